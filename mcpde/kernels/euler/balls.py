"""Absorbing balls among boxes, in lanes. The bridge test is made on the distance from the centre, in radii."""

import math

from mcpde.arrays import Floats
from mcpde.compiled import inlined
from mcpde.kernels.euler.faces import Faces
from mcpde.kernels.euler.noise import Noise
from mcpde.lanes import WIDTH, Lanes, load, store, where

BESIDE, AWAY = 0.5, 0.3  # a step's deviation at coarseness 1: of the radius over √d, and of the height above the ball


@inlined
def size_at(faces: Faces, ball: int, place: Floats, offset: Floats, share: float) -> Lanes:
    """The distance from the centre in radii, after that share of the offset."""
    total = 0 * load(place, 0)
    for axis in range(len(place)):
        way = load(place, axis * WIDTH) - faces.centres[ball, axis]
        way = (way + share * load(offset, axis * WIDTH) if share else way) / faces.radii[ball, axis]
        total += way * way
    return math.sqrt(total)


@inlined
def longest_beside(faces: Faces, place: Floats, noise: Noise, coarseness: Lanes) -> Lanes:
    """The root of a duration in which no step jumps over a ball, or goes far round it."""
    longest = math.inf * coarseness
    for ball in range(len(faces.radii)):
        spread = 0 * coarseness
        for axis in range(len(place)):
            spread = max(spread, load(noise.deviation, axis * WIDTH) / faces.radii[ball, axis])
        height = max(size_at(faces, ball, place, place, 0.0) - 1, 0.0)
        longest = min(longest, coarseness * (BESIDE / math.sqrt(len(place)) + AWAY * height) / spread)
    return longest


@inlined
def deviation_across(faces: Faces, ball: int, place: Floats, noise: Noise, start: Lanes) -> Lanes:
    """Of the distance in radii after unit time, where that is `start`."""
    size, total = len(place), 0 * start
    for column in range(size):
        part = 0 * start
        for axis in range(column, size if len(noise.root) else column + 1):
            slope = (load(place, axis * WIDTH) - faces.centres[ball, axis]) / faces.radii[ball, axis] ** 2
            entry = (
                load(noise.root, (axis * size + column) * WIDTH)
                if len(noise.root)
                else load(noise.deviation, axis * WIDTH)
            )
            part += slope * entry
        total += part * part
    return math.sqrt(total) / start


@inlined
def onto_ball(faces: Faces, ball: int, place: Floats, offset: Floats, mask: Lanes) -> None:
    """Moves the ends of those offsets towards the centre or away from it, until they are on the surface."""
    scale = 1 / size_at(faces, ball, place, offset, 1.0)
    for axis in range(len(place)):
        way, old = load(place, axis * WIDTH) - faces.centres[ball, axis], load(offset, axis * WIDTH)
        store(offset, axis * WIDTH, where(mask, (way + old) * scale - way, old))
