"""Euler steps in a union of boxes. With a diagonal covariance, a step costs in proportion to the dimension."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot, inlined
from mcpde.kernels.euler.bridge import DEVIATION, RANGE, touches, touching_time
from mcpde.kernels.frozen.population import (
    CLOCK,
    OVERLAP,
    PLACE,
    SINGULAR,
    SKIN,
    Population,
    Sizes,
    advance_clock,
    column,
    overshoots,
    step_size,
    takes_source,
    tips,
)
from mcpde.laws.stream import Stream, normal_pair, uniform
from mcpde.problem.box_space import BoxSpace
from mcpde.problem.process import Process


class Faces(NamedTuple):
    corners: Floats  # (faces, 2, d)
    axis: Ints
    inward: Floats
    absorbs: Bools
    give: Floats  # how far a step may overshoot each face, over the variance across it
    ridges: Floats  # (ridges, 2, d): where faces meet so that the solution is singular
    tip: Floats  # steps shrink towards each ridge down to this length


class Scratch(NamedTuple):
    root: Floats  # (d, d) Cholesky factor, or (0, 0) if the covariance is diagonal
    deviation: Floats  # of each coordinate after unit time
    noise: Floats
    gaps: Floats  # (d, 2): to the first face in each direction
    ahead: Ints  # those faces, or -1


def build_faces(process: Process, sizes: Sizes, leak: Floats, diagonal: bool) -> Faces:
    assert isinstance(process.space, BoxSpace)
    faces, absorbs = process.space.faces, process.absorbs
    corners, axis, inward = np.array(faces.corners, order="C"), faces.axis.astype(np.int64), faces.inward.astype(float)
    ridges, tip = [], []
    for face in range(len(axis)):
        low, high = np.maximum(corners[face, 0], corners[:face, 0]), np.minimum(corners[face, 1], corners[:face, 1])
        others = np.flatnonzero((low <= high).all(axis=1) & ((low == high).sum(axis=1) == 2))
        own, outer = axis[face], int(inward[face] < 0)
        reflex = corners[others, outer, own] != corners[face, 0, own]
        mixed = absorbs[others] != absorbs[face]
        # A right angle between walls of two kinds is smooth, unless correlation skews it.
        sharp = reflex | (mixed & ((axis[others] == own) | (not diagonal)))
        ridges.append(np.stack([low[others[sharp]], high[others[sharp]]], axis=1))
        tip.append(tips(sizes, (reflex & mixed)[sharp]))
    give = overshoots(sizes, absorbs, leak)
    return Faces(corners, axis, inward, absorbs, give, np.concatenate(ridges), np.concatenate(tip))


def new_scratch(size: int, diagonal: bool) -> Scratch:
    root = np.zeros((0, 0) if diagonal else (size, size))
    return Scratch(root, np.empty(size), np.empty(size + 1), np.empty((size, 2)), np.empty((size, 2), np.int64))


@hot
def propose(
    faces: Faces, sizes: Sizes, population: Population, rows: Ints, covariance: Floats, drift: Floats, s: Scratch
) -> int:
    size, stream = population.place.shape[1], population.stream
    for i in range(len(rows)):
        row, at, drift_at = rows[i], column(covariance, i), column(drift, i)
        if at == i and not _factorise(covariance, at, s):
            return i
        spread, speed = 0.0, 0.0
        for axis in range(size):
            spread, speed = max(spread, s.deviation[axis]), speed + (drift[axis, drift_at] / s.deviation[axis]) ** 2
        speed = math.sqrt(speed)
        root = DEVIATION * step_size(sizes, population, row, spread, speed)
        root = min(root, math.sqrt(population.deadline[row] - population.clock[row]))
        root = _look_around(faces, population.place, row, root, (RANGE + speed * root) * root * spread, spread, s)

        elapsed = root * root
        _draw(s, stream)
        for axis in range(size):
            population.rest[row, axis] = root * s.noise[axis] + elapsed * drift[axis, drift_at]
        share, hit = 1.0, -1
        for axis in range(size):
            for side in range(2):
                face = s.ahead[axis, side]
                if face >= 0 and faces.absorbs[face]:
                    scale = 1 / (root * s.deviation[axis])
                    start = s.gaps[axis, side] * scale
                    end = start + faces.inward[face] * population.rest[row, axis] * scale
                    if touches(start, end, stream):
                        moment = touching_time(start, end, stream)
                        if moment <= share:
                            share, hit = moment, face
        if hit >= 0:
            _aim_at(faces, population, row, hit, share, root, covariance, at, s)
        if takes_source(population, row, share * elapsed):
            _probe_source(faces, population, row, share * elapsed, hit < 0, s)
        advance_clock(population, row, share * elapsed)
    return -1


@hot
def _factorise(covariance: Floats, at: int, s: Scratch) -> bool:
    """Whether the covariance is symmetric and positive definite."""
    size = len(s.deviation)
    for i in range(size):
        variance = covariance[i * (size + 1) if len(s.root) else i, at]
        if not 0 < variance < math.inf:
            return False
        s.deviation[i] = math.sqrt(variance)
    for i in range(len(s.root)):
        for j in range(i + 1):
            total, scale = covariance[i * size + j, at], s.deviation[i] * s.deviation[j]
            if abs(total - covariance[j * size + i, at]) > 1e-9 * scale:
                return False
            for k in range(j):
                total -= s.root[i, k] * s.root[j, k]
            if i == j and not total > SINGULAR * scale:
                return False
            s.root[i, j] = math.sqrt(total) if i == j else total / s.root[j, j]
    return True


@hot
def _draw(s: Scratch, stream: Stream) -> None:
    """The motion after unit time, without drift."""
    size = len(s.deviation)
    for axis in range(0, size, 2):
        s.noise[axis], s.noise[axis + 1] = normal_pair(stream)
    for axis in range(size - 1, -1, -1):
        total = 0.0 if len(s.root) else s.deviation[axis] * s.noise[axis]
        for other in range(min(axis + 1, len(s.root))):
            total += s.root[axis, other] * s.noise[other]
        s.noise[axis] = total


@inlined
def _squared_gap(boxes: Floats, box: int, place: Floats, row: int, enough: float) -> float:
    total, axis = 0.0, 0
    while axis < place.shape[1] and total <= enough:
        total += max(boxes[box, 0, axis] - place[row, axis], place[row, axis] - boxes[box, 1, axis], 0.0) ** 2
        axis += 1
    return total


@hot
def _look_around(faces: Faces, place: Floats, row: int, root: float, radius: float, spread: float, s: Scratch) -> float:
    """Finds the first face along each axis within `radius`. Returns `root`, or less beside a ridge or a Robin wall."""
    for axis in range(place.shape[1]):
        for side in range(2):
            s.gaps[axis, side], s.ahead[axis, side] = radius, -1
    for face in range(len(faces.axis)):
        axis, side = faces.axis[face], int(faces.inward[face] < 0)
        height = (place[row, axis] - faces.corners[face, 0, axis]) * faces.inward[face]
        if not 0 < height < s.gaps[axis, side]:
            continue
        # The faces of a single box need no look at their extent.
        if not _is_whole(faces) and _squared_gap(faces.corners, face, place, row, height * height) > height * height:
            continue
        s.gaps[axis, side], s.ahead[axis, side] = height, face
        if faces.give[face] > 0:
            deviation = s.deviation[axis]
            root = min(root, max(height / (RANGE * deviation), DEVIATION * faces.give[face] * deviation))
    for ridge in range(len(faces.tip)):
        distance = math.sqrt(_squared_gap(faces.ridges, ridge, place, row, radius * radius))
        root = min(root, max(distance / RANGE, faces.tip[ridge]) / spread)
    return root


@inlined
def _is_whole(faces: Faces) -> bool:
    return len(faces.axis) == 2 * faces.corners.shape[2]


@hot
def _aim_at(
    faces: Faces,
    population: Population,
    row: int,
    face: int,
    share: float,
    root: float,
    covariance: Floats,
    at: int,
    s: Scratch,
) -> None:
    """Ends the step where the bridge first meets the face's plane. The walls on the way there still count."""
    size, own, noise = len(s.deviation), faces.axis[face], root * math.sqrt(share * (1 - share))
    _draw(s, population.stream)
    for axis in range(size):
        population.rest[row, axis] = share * population.rest[row, axis] + noise * s.noise[axis]
    target = faces.corners[face, 0, own] - population.place[row, own]
    miss = (target - population.rest[row, own]) / s.deviation[own] ** 2
    for axis in range(len(s.root)):
        population.rest[row, axis] += miss * covariance[axis * size + own, at]
    population.rest[row, own] = target


@hot
def _probe_source(faces: Faces, population: Population, row: int, elapsed: float, is_free: bool, s: Scratch) -> None:
    """A point of the bridge, or half way to a wall if there is one in between."""
    moment, offset = uniform(population.stream), s.noise
    noise = math.sqrt(elapsed * moment * (1 - moment)) * is_free
    _draw(s, population.stream)
    for axis in range(len(s.deviation)):
        offset[axis] = moment * population.rest[row, axis] + noise * offset[axis]
    face, share = _first_face(faces, population.place, row, offset)
    for axis in range(len(s.deviation)):
        population.source[row, PLACE + axis] = population.place[row, axis] + offset[axis] * (
            share / 2 if face >= 0 else 1.0
        )
    population.source[row, CLOCK] = population.clock[row] + moment * elapsed


@hot
def _first_face(faces: Faces, place: Floats, row: int, offset: Floats) -> tuple[int, float]:
    """The first face that stops a ray, or -1; and the share of the ray that is free."""
    found, share = -1, 1.0
    for face in range(len(faces.axis)):
        own = faces.axis[face]
        height = (place[row, own] - faces.corners[face, 0, own]) * faces.inward[face]
        descent = -offset[own] * faces.inward[face]
        if not ((height > 0) & (descent > 0) & (height - SKIN < descent * share)):
            continue
        crossing, within = min(height / descent, 1.0), True
        for axis in range(0 if _is_whole(faces) else place.shape[1]):
            value = place[row, axis] + crossing * offset[axis]
            low, high = faces.corners[face, 0, axis] - OVERLAP, faces.corners[face, 1, axis] + OVERLAP
            within &= axis == own or low <= value <= high
        if within:
            found, share = face, max(height - SKIN, 0.0) / descent
    return found, share


@hot
def travel(faces: Faces, population: Population, rows: Ints, stopped: Ints) -> int:
    count = 0
    for i in range(len(rows)):
        row = rows[i]
        face, share = _first_face(faces, population.place, row, population.rest[row])
        for axis in range(population.place.shape[1]):
            population.place[row, axis] += share * population.rest[row, axis]
            population.rest[row, axis] *= 1 - share
        if face >= 0 and faces.absorbs[face]:
            population.piece[row] = face
            for axis in range(population.place.shape[1]):
                value = max(population.place[row, axis], faces.corners[face, 0, axis])
                population.place[row, axis] = min(value, faces.corners[face, 1, axis])
        elif face >= 0:
            population.wall[row], stopped[count] = face, row
            count += 1
    return count
