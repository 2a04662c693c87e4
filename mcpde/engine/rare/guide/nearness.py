"""Levels for splitting in many dimensions: how near a walker is to the data. Only their order means anything."""

import math

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.engine.rare.data import wall_data
from mcpde.engine.rare.guide import Guide, reach_for
from mcpde.geometry.boxes import meets
from mcpde.problem.box_space import BoxSpace
from mcpde.problem.posed import Posed

MOST_BOXES = 200  # beyond it, distances are taken in a straight line
MOST_TARGETS = 64


class Nearness(Guide):
    """Minus the distance to the data, by way of the doors between boxes; or the clock, if lasting is enough."""

    def __init__(self, posed: Posed) -> None:
        process, space = posed.process, posed.process.space
        self.horizon, self.speed = process.horizon, 0.0
        if "drift" in process.features:
            self.speed = float(np.linalg.norm(process.drift(posed.interior, posed.clocks), axis=1).mean())
        self.speed += math.sqrt(2 * max(float(posed.payoff.absorption(posed.interior, posed.clocks).mean()), 0.0))
        targets = _targets(posed)
        self.by_clock = not len(targets)
        is_simple = isinstance(space, BoxSpace) and len(space.boxes) <= MOST_BOXES
        boxes = space.boxes if isinstance(space, BoxSpace) and is_simple else space.bounds[None]
        self.boxes, self.aims = boxes + np.array([[-1e-12], [1e-12]]), _aims(boxes, targets)

    def log_at(self, place: Floats, clock: Floats, wanted: Bools | None = None) -> Floats:
        if self.by_clock:
            return np.array(clock)
        distance = self._distance(place)
        if math.isinf(self.horizon):
            return -distance
        return -(distance**2) / (2 * self._left(clock))

    def reach(self, place: Floats, clock: Floats) -> Floats:
        in_space = np.full(len(place), self.speed)
        if math.isfinite(self.horizon) and not self.by_clock:
            in_space += self._distance(place) / self._left(clock)
        return reach_for(in_space)

    def _left(self, clock: Floats) -> Floats:
        return np.maximum(self.horizon - clock, 1e-3 * self.horizon)

    def _distance(self, place: Floats) -> Floats:
        distance = np.full(len(place), 1e6)
        for box, aims in zip(self.boxes, self.aims, strict=True):
            inside = ((box[0] <= place) & (place <= box[1])).all(axis=1) if len(self.boxes) > 1 else slice(None)
            for aim, rest in aims:
                distance[inside] = np.minimum(distance[inside], _gap(place[inside], aim) + rest)
        return distance


def _gap(place: Floats, box: Floats) -> Floats:
    outside = place - np.clip(place, box[0], box[1])
    return np.sqrt(np.einsum("nd,nd->n", outside, outside))


def _targets(posed: Posed) -> Floats:
    """Boxes, perhaps flat or mere points, that hold the largest data. None if data are all over the domain."""
    payoff, space, walls = posed.payoff, posed.process.space, wall_data(posed)
    inner = np.abs(payoff.source(posed.interior, posed.clocks))
    if math.isfinite(posed.process.horizon):
        inner = inner + np.abs(payoff.final(posed.interior, posed.process.horizon))
    least = 1e-3 * max(inner.max(), walls.size.max())
    if (inner > least).mean() > 0.5:
        return np.empty((0, 2, space.dimension))
    rich = walls.size > least
    whole = np.bincount(walls.piece, rich) > np.bincount(walls.piece) / 2
    faces = space.faces.corners[whole] if isinstance(space, BoxSpace) else np.empty((0, 2, space.dimension))
    rich &= ~whole[walls.piece] | (not len(faces))
    points = np.concatenate([posed.interior[inner > least], walls.place[rich]])
    return np.concatenate([faces, points[:: len(points) // MOST_TARGETS + 1, None].repeat(2, axis=1)])


def _aims(boxes: Floats, targets: Floats) -> list[list[tuple[Floats, float]]]:
    """For each box: what a walker in it can head for, each with the distance that is left from there."""
    aims = [[(target, 0.0) for target in targets[meets(targets, box)]] for box in boxes]
    doors = {}
    for one, box in enumerate(boxes):
        for other in np.flatnonzero(meets(boxes, box)).tolist():
            low, high = np.maximum(box[0], boxes[other, 0]), np.minimum(box[1], boxes[other, 1])
            if other != one and (low == high).sum() <= 1:
                doors[one, other] = (low + high) / 2
    left = dict.fromkeys(doors, math.inf)
    changed = {index for index, found in enumerate(aims) if found}
    while left:
        for (one, other), door in doors.items():
            if other in changed and (one, other) in left:
                left[one, other] = min(float(_gap(door[None], aim)[0]) + rest for aim, rest in aims[other])
        nearest = min(left, key=left.__getitem__)
        if math.isinf(rest := left.pop(nearest)):
            break
        aims[nearest[0]].append((doors[nearest][None].repeat(2, axis=0), rest))
        left.pop(nearest[::-1], None)
        changed = {nearest[0]}
    return aims
