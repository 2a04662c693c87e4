"""A mesh of any space, from the cells of a grid whose middles are inside. Walls that are not along it become steps."""

import itertools
import math

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.problem.space import Space
from mcpde.tiling.meshes.mesh import Mesh, TooFine


def staircase_mesh(space: Space, cells: Ints) -> Mesh:
    """About so many cells along each axis, through the faces of boxes."""
    ticks = []
    for axis, count in enumerate(cells.tolist()):
        breaks = np.unique(space.faces.corners[:, :, axis]) if space.faces else space.bounds[:, axis]
        parts = np.ceil(np.diff(breaks) / np.ptp(breaks) * count).astype(int)
        ticks.append(np.interp(np.arange(parts.sum() + 1), np.r_[0, parts.cumsum()], breaks))
    if math.prod(map(len, ticks)) > 8 * cells.prod():
        raise TooFine
    middles = np.stack(np.meshgrid(*((own[1:] + own[:-1]) / 2 for own in ticks), indexing="ij"), axis=-1)
    inside = space.contains(middles.reshape(-1, len(ticks))).reshape(middles.shape[:-1])
    return mesh_of_cells(space, ticks, np.pad(inside, (0, 1)))


def mesh_of_cells(space: Space, ticks: list[Floats], inside: Bools) -> Mesh:
    """`inside` marks the lowest corner of each cell, among all crossings of the ticks."""
    strides = np.array([math.prod(inside.shape[axis + 1 :]) for axis in range(len(ticks))])
    chains = np.array([np.cumsum([0, *order]) for order in itertools.permutations(strides)])
    nodes, simplices = np.unique(np.flatnonzero(inside)[:, None, None] + chains, return_inverse=True)
    points = np.column_stack([own[at] for own, at in zip(ticks, np.unravel_index(nodes, inside.shape), strict=True)])
    return Mesh.of(points, simplices.reshape(-1, len(ticks) + 1), space)
