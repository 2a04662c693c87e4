"""Cubes in which walkers stop, if a step happens to end there. They are no walls, so they shorten no step."""

import itertools
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import inlined

GRID_BITS = 15  # shared among the axes


class Stops(NamedTuple):
    """A grid lists the cubes that meet each of its cells."""

    cubes: Floats  # (count, 2, d)
    origin: Floats
    scale: Floats  # to the grid's cells
    side: int  # how many of those it has along each axis
    first: Ints  # for each cell, and one more: where its cubes begin in `members`
    members: Ints
    pieces: int  # of the boundary. The faces of the cubes are numbered after them


def stops_in(cubes: Floats, bounds: Floats, pieces: int) -> Stops:
    dimension = cubes.shape[2]
    side = 2 ** (GRID_BITS // dimension) if len(cubes) else 1
    scale = side / (bounds[1] - bounds[0])
    ranges = ((cubes - bounds[0]) * scale).astype(np.int64).clip(0, side - 1).transpose(0, 2, 1).tolist()
    met = [
        (*cell, cube)
        for cube, own in enumerate(ranges)
        for cell in itertools.product(*(range(low, high + 1) for low, high in own))
    ]
    table = np.array(sorted(met), np.int64).reshape(-1, dimension + 1)
    counts = np.bincount(table[:, :-1] @ side ** np.arange(dimension)[::-1], minlength=side**dimension)
    return Stops(cubes, bounds[0].copy(), scale, side, np.r_[0, np.cumsum(counts)], table[:, -1].copy(), pieces)


@inlined
def stop_at(stops: Stops, place: Floats, row: int) -> int:
    """The first face of the cube that holds the place, or -1."""
    if not len(stops.cubes):
        return -1
    cell, dimension = 0, place.shape[1]
    for axis in range(dimension):
        along = int((place[row, axis] - stops.origin[axis]) * stops.scale[axis])
        cell = cell * stops.side + min(max(along, 0), stops.side - 1)
    for entry in range(stops.first[cell], stops.first[cell + 1]):
        cube, is_inside = stops.members[entry], True
        for axis in range(dimension):
            is_inside &= stops.cubes[cube, 0, axis] <= place[row, axis] <= stops.cubes[cube, 1, axis]
        if is_inside:
            return int(stops.pieces + 2 * dimension * cube)
    return -1
