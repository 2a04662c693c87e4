"""The nodes about a place, each with its share in an interpolated value."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import by_reference, hot, inlined, unsigned
from mcpde.tiling.meshes.locator import Locator, build_locator, locate, share_of
from mcpde.tiling.meshes.mesh import Mesh

BINS = 512  # along an axis, from which the search for a tick starts
ON_FACE = 1e-9  # of a cell


class Corners(NamedTuple):
    """A place that is not wanted, or that the mesh misses, has -1 for its first node."""

    nodes: Ints  # (n, corners)
    shares: Floats

    @classmethod
    def empty(cls, count: int, corners: int) -> "Corners":
        return cls(np.empty((count, corners), np.int32), np.empty((count, corners)))


class Simplices:
    """Linear in each simplex."""

    def __init__(self, mesh: Mesh) -> None:
        self.locator, self.simplices = build_locator(mesh), mesh.simplices.astype(np.int32)

    def about(self, place: Floats, wanted: Bools) -> Corners:
        found = Corners.empty(len(place), place.shape[1] + 1)
        _in_simplices(self.locator, (0,) * place.shape[1], self.simplices, place, wanted, *found)
        return found


@by_reference
class Bricks(NamedTuple):
    """Trilinear in each cell of a grid in space. Unlike its simplices, that holds the product of the distances from
    two walls, which is how a solution vanishes at their edge."""

    ticks: Floats  # (3, most), filled up with infinity, which also stands for the last one
    inverse_widths: Floats
    per_length: Floats  # bins
    first_tick: Ints  # (3, BINS)
    brick: Ints  # for each cell of the grid: its row in `nodes`, or -1
    nodes: Ints  # (bricks, 8)

    @classmethod
    def of(cls, mesh: Mesh) -> "Bricks":
        """For a mesh that was cut from a grid."""
        own, indices = zip(*(np.unique(column, return_inverse=True) for column in mesh.points.T), strict=True)
        index, shape = np.column_stack(indices)[mesh.simplices], [len(ticks) - 1 for ticks in own]
        low = index.min(axis=1)
        cells, row = np.unique(np.ravel_multi_index(tuple(low.T), shape), return_inverse=True)
        brick, nodes = np.full(shape, -1, np.int32), np.empty((len(cells), 8), np.int32)
        brick.flat[cells], nodes[row[:, None], (index - low[:, None]) @ [4, 2, 1]] = (
            np.arange(len(cells)),
            mesh.simplices,
        )
        ticks, inverse_widths = np.full((2, 3, max(shape) + 1), np.inf)
        first_tick = np.empty((3, BINS), np.int32)
        for axis, values in enumerate(own):
            ticks[axis, : shape[axis]], inverse_widths[axis, : shape[axis]] = values[:-1], 1 / np.diff(values)
            first_tick[axis] = values.searchsorted(np.linspace(values[0], values[-1], BINS + 1)[:-1], "right") - 1
        return cls(ticks, inverse_widths, BINS / np.ptp(mesh.points, axis=0), first_tick, brick, nodes)

    def about(self, place: Floats, wanted: Bools) -> Corners:
        found = Corners.empty(len(place), 8)
        _in_bricks(self, place, wanted, *found)
        return found


@hot
def _in_simplices(
    locator: Locator, axes: tuple[int, ...], simplices: Ints, place: Floats, wanted: Bools, nodes: Ints, shares: Floats
) -> None:
    for row in range(len(place)):
        simplex = locate(locator, axes, place, row) if wanted[row] else -1
        if simplex < 0:
            nodes[row, 0] = -1
            continue
        total = 0.0
        for corner in range(len(axes) + 1):
            nodes[row, corner] = simplices[unsigned(simplex), corner]
            shares[row, corner] = max(share_of(locator, axes, unsigned(simplex), corner, place, row), 0.0)
            total += shares[row, corner]
        for corner in range(len(axes) + 1 if total > 1 + 1e-9 else 0):
            shares[row, corner] /= total


@inlined
def _along(bricks: Bricks, axis: int, value: float) -> tuple[int, float]:
    """The cell, and how far through it the value lies."""
    position = min(max((value - bricks.ticks[axis, 0]) * bricks.per_length[axis], 0.0), BINS - 1.0)
    cell = unsigned(bricks.first_tick[axis, unsigned(position)])
    while value >= bricks.ticks[axis, unsigned(cell + 1)]:
        cell = unsigned(cell + 1)
    return cell, min(max((value - bricks.ticks[axis, cell]) * bricks.inverse_widths[axis, cell], 0.0), 1.0)


@hot
def _in_bricks(bricks: Bricks, place: Floats, wanted: Bools, nodes: Ints, shares: Floats) -> None:
    for row in range(len(place)):
        (i, x), (j, y) = _along(bricks, 0, place[row, 0]), _along(bricks, 1, place[row, 1])
        k, z = _along(bricks, 2, place[row, 2])
        brick = bricks.brick[i, j, k]
        for corner in range(1, 8 if brick < 0 and wanted[row] else 0):  # a place on a wall may be in a cell below
            a, b, c = corner >> 2, corner >> 1 & 1, corner & 1
            is_beside = a * x + b * y + c * z < ON_FACE and min(i - a, j - b, k - c) >= 0
            if is_beside and bricks.brick[i - a, j - b, k - c] >= 0:
                brick, x, y, z = bricks.brick[i - a, j - b, k - c], max(x, a), max(y, b), max(z, c)
                break
        if brick < 0 or not wanted[row]:
            nodes[row, 0] = -1
            continue
        for corner in range(8):
            nodes[row, corner] = bricks.nodes[unsigned(brick), corner]
            shares[row, corner] = (
                (x if corner & 4 else 1 - x) * (y if corner & 2 else 1 - y) * (z if corner & 1 else 1 - z)
            )
