"""The faces of a union of boxes, as steps meet them. Tables of lanes have a row for each axis."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import by_reference, hot, inlined, unsigned
from mcpde.kernels.euler.bridge import DEVIATION, RANGE
from mcpde.kernels.frozen.population import OVERLAP, SKIN, Population, Sizes, overshoots, tips
from mcpde.lanes import WIDTH, Lanes, count_of, first_lanes, load, store, where
from mcpde.problem.box_space import BoxSpace
from mcpde.problem.hollowed_space import HollowedSpace
from mcpde.problem.process import Process


@by_reference
class Faces(NamedTuple):
    corners: Floats  # (faces, 2, d)
    axis: Ints
    inward: Floats
    absorbs: Bools
    give: Floats  # how far a step may overshoot each face, over the variance across it
    ridges: Floats  # (ridges, 2, d): where faces meet so that the solution is singular
    tip: Floats  # steps shrink towards each ridge down to this length
    centres: Floats = np.empty((0, 0))  # of the balls, whose numbers as pieces follow those of the faces
    radii: Floats = np.empty((0, 0))  # along each axis


@by_reference
class Sight(NamedTuple):
    """Where some walkers are, and what they see."""

    place: Floats  # (d, WIDTH)
    gaps: Floats  # (d, 2, WIDTH): to the first face in each direction
    deadly: Floats  # those faces if they absorb, or else -1


def build_faces(process: Process, sizes: Sizes, leak: Floats, diagonal: bool) -> Faces:
    space = process.space
    flat, *balls = (space.flat, space.centres, space.radii) if isinstance(space, HollowedSpace) else (space,)
    assert isinstance(flat, BoxSpace)
    faces, absorbs = flat.faces, process.absorbs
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
    return Faces(
        corners,
        axis,
        inward,
        absorbs,
        give,
        np.concatenate(ridges),
        np.concatenate(tip),
        *map(np.ascontiguousarray, balls),
    )


@inlined
def _squared_gap(boxes: Floats, box: int, place: Floats) -> Lanes:
    total = 0 * load(place, 0)
    for axis in range(len(place)):
        value = load(place, axis * WIDTH)
        gap = max(max(boxes[box, 0, axis] - value, value - boxes[box, 1, axis]), 0.0)
        total += gap * gap
    return total


@inlined
def _height(faces: Faces, face: int, place: Floats) -> Lanes:
    axis = unsigned(faces.axis[face])
    return (load(place, axis * WIDTH) - faces.corners[face, 0, axis]) * faces.inward[face]


@inlined
def look_around(faces: Faces, sight: Sight, radius: Lanes, deviations: Floats, spread: Lanes, stride: Lanes) -> Lanes:
    """Finds the first face along each axis within `radius`. Returns the most that ridges and Robin walls allow."""
    longest = math.inf * stride
    for at in range(0, sight.gaps.size, WIDTH):
        store(sight.gaps, at, radius)
        store(sight.deadly, at, -1.0)
    for face in range(len(faces.axis)):
        at, height = (2 * faces.axis[face] + (faces.inward[face] < 0)) * WIDTH, _height(faces, face, sight.place)
        is_first = (height > 0) & (height < load(sight.gaps, at))
        if not count_of(is_first):
            continue
        if not _is_whole(faces):  # the faces of a single box need no look at their extent
            is_first &= _squared_gap(faces.corners, face, sight.place) <= height * height
        store(sight.gaps, at, where(is_first, height, load(sight.gaps, at)))
        store(sight.deadly, at, where(is_first, face if faces.absorbs[face] else -1, load(sight.deadly, at)))
        if 0 < faces.give[face] < math.inf:
            deviation = load(deviations, faces.axis[face] * WIDTH)
            room = max(height / (RANGE * deviation), DEVIATION * faces.give[face] * deviation * stride)
            longest = where(is_first, min(longest, room), longest)
    for ridge in range(len(faces.tip)):
        distance = math.sqrt(_squared_gap(faces.ridges, ridge, sight.place))
        longest = min(longest, max(distance / RANGE, faces.tip[ridge] * stride) / spread)
    return longest


@inlined
def may_meet(faces: Faces, place: Floats, offset: Floats) -> Lanes:
    """Whether each ray reaches the plane of a face."""
    meets = first_lanes(0)
    for face in range(len(faces.axis)):
        height, descent = _height(faces, face, place), -load(offset, faces.axis[face] * WIDTH) * faces.inward[face]
        meets |= (height > 0) & (height - SKIN < descent)
    return meets


@inlined
def _is_whole(faces: Faces) -> bool:
    return len(faces.axis) == 2 * faces.corners.shape[2]


@hot
def first_face(faces: Faces, place: Floats, row: int, offset: Floats) -> tuple[int, float]:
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
        row = unsigned(rows[i])
        if population.wall[row] < 0:
            for axis in range(population.place.shape[1]):
                population.place[row, axis] += population.rest[row, axis]
            continue
        face, share = first_face(faces, population.place, rows[i], population.rest[row])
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
