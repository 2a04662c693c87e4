"""Levels for splitting in many dimensions: how near a walker is to the data. Only their order matters."""

import math

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot, inlined
from mcpde.geometry.boxes import meets
from mcpde.guides.guide import Guide, reach_for
from mcpde.problem.data import may_pay, wall_data
from mcpde.problem.posed import Posed

MOST_BOXES = 200  # beyond it, distances are taken in a straight line
MOST_TARGETS = 64


class Nearness(Guide):
    """What it costs to get to the data by way of the doors between boxes, or to last, if that is enough.

    In a single box, the slowest mode along each axis adds what it costs to be near a wall that pays nothing.
    """

    def __init__(self, posed: Posed, starts: Floats) -> None:
        process, space, targets = posed.process, posed.process.space, _targets(posed)
        self.horizon, self.by_clock = process.horizon, not len(targets)
        boxes = space.boxes if len(space.boxes) <= MOST_BOXES else space.bounds[None]
        self.boxes, aims = np.ascontiguousarray(boxes + np.array([[-1e-12], [1e-12]])), _aims(boxes, targets)
        self.first_aims = np.cumsum([0, *map(len, aims)])
        self.aims = np.array([aim for own in aims for aim, _ in own]).reshape(-1, 2, space.dimension)
        self.rests = np.array([rest for own in aims for _, rest in own])

        pays_nothing = np.zeros((2, space.dimension), bool)
        if space.faces and len(space.boxes) == 1:
            sides = (1 - space.faces.inward) // 2, space.faces.axis
            pays_nothing[:] = True
            np.logical_and.at(pays_nothing, sides, process.absorbs & (self.by_clock | ~may_pay(posed)))
            if not self.by_clock:
                pays_nothing[:, space.faces.axis[may_pay(posed)]] = False
        self.axes = np.flatnonzero(pays_nothing.any(axis=0))
        self.waves = (np.pi / 2 * pays_nothing.sum(axis=0) / np.ptp(space.bounds, axis=0))[self.axes]
        self.roots = np.where(pays_nothing[0], *space.bounds)[self.axes]

        drift = process.drift(posed.interior, posed.clocks)
        absorption = max(float(posed.payoff.absorption(posed.interior, posed.clocks).mean()), 0.0)
        # The rate of decay with distance. Where nothing tells it, any will do, since then only the order counts.
        self.decay = math.sqrt((self.waves**2).sum() + (drift**2).sum(axis=1).mean() + 2 * absorption) or 1e-3
        hurry = 0.0 if self.by_clock else float(self._distance(starts).max()) / self.horizon
        self.step = float(reach_for(np.array(self.decay + hurry)))

    def log_at(self, place: Floats, clock: Floats, wanted: Bools | None = None) -> Floats:
        left = np.maximum(self.horizon - clock, 1e-3 * self.horizon)
        shapes = np.sin(self.waves * np.abs(place[:, self.axes] - self.roots))
        if self.by_clock:
            # Shortly before the horizon, only the nearest walls can still be reached.
            shapes = np.minimum(shapes / np.minimum(1.25 * self.waves * np.sqrt(left)[:, None], 1), 1)
            level = clock * self.decay**2 / 2
        else:
            distance = self._distance(place)
            duration = np.clip(distance / self.decay, 1e-300, left)
            level = -(distance**2) / (2 * duration) - self.decay**2 * duration / 2
        return level + np.log(np.maximum(shapes, 1e-300)).sum(axis=1) if len(self.axes) else level

    def reach(self, place: Floats, clock: Floats) -> Floats:
        return np.full(len(place), self.step)

    def _distance(self, place: Floats) -> Floats:
        distance = np.full(len(place), 1e6)
        _lower_distances(
            np.require(place, float, ["C", "W"]), self.boxes, self.first_aims, self.aims, self.rests, distance
        )
        return distance


@hot
def _lower_distances(place: Floats, boxes: Floats, firsts: Ints, aims: Floats, rests: Floats, distance: Floats) -> None:
    for row in range(len(place)):
        for box in range(len(boxes)):
            if len(boxes) == 1 or _squared_gap(place, row, boxes, box) == 0:
                for aim in range(firsts[box], firsts[box + 1]):
                    distance[row] = min(distance[row], math.sqrt(_squared_gap(place, row, aims, aim)) + rests[aim])


@inlined
def _squared_gap(place: Floats, row: int, boxes: Floats, box: int) -> float:
    total = 0.0
    for axis in range(place.shape[1]):
        total += max(boxes[box, 0, axis] - place[row, axis], place[row, axis] - boxes[box, 1, axis], 0.0) ** 2
    return total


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
    whole &= bool(space.faces or space.round_pieces)  # other pieces are no boxes
    faces = space.corners[whole] if whole.any() else np.empty((0, 2, space.dimension))
    balls = np.flatnonzero(whole) >= len(whole) - space.round_pieces
    faces[balls] = faces[balls].mean(axis=1, keepdims=True)  # only the order counts, so the centre will do
    rich &= ~whole[walls.piece]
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
