"""Which simplex holds a place: a grid whose cells split until few simplices meet each."""

import itertools
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, inlined, unsigned
from mcpde.tiling.meshes.mesh import Mesh

TOP_BITS = 12  # shared among the axes
DEPTH = 30
FEW = 4


class Locator(NamedTuple):
    origin: Floats
    scale: Floats  # to whole numbers below 2 ** DEPTH
    top: int  # bits of each axis that the first grid takes
    child: Ints  # for each cell: its first child, or -1
    first: Ints  # for each cell, and one more: where its simplices begin in `members`
    members: Ints  # the likeliest first
    planes: Floats  # (simplices, d + 1, d + 1): each barycentric coordinate's gradient, then its value at 0


def build_locator(mesh: Mesh) -> Locator:
    dimension, corners = mesh.points.shape[1], mesh.points[mesh.simplices]
    offsets = 1 - (mesh.gradients * corners).sum(axis=2)
    origin, extent = mesh.points.min(axis=0), np.ptp(mesh.points, axis=0) * (1 + 1e-9)
    top, widths = TOP_BITS // dimension, np.ptp(corners, axis=1)
    size = extent / 2**top

    low, high = (((ends - origin) / size).astype(np.int64) for ends in (corners.min(axis=1), corners.max(axis=1)))
    counts = (high - low + 1).prod(axis=1)
    simplex = np.repeat(np.arange(len(corners)), counts)
    rest, cell = np.arange(len(simplex)) - (np.cumsum(counts) - counts)[simplex], np.zeros(len(simplex), np.int64)
    centre = np.empty((dimension, len(simplex)))
    for axis in range(dimension):
        rest, step = np.divmod(rest, (high - low + 1)[simplex, axis])
        cell = cell << top | (low[simplex, axis] + step)
        centre[axis] = origin[axis] + (low[simplex, axis] + step + 0.5) * size[axis]

    # The long axis comes last, since NumPy is slow along short ones.
    gradients = np.ascontiguousarray(mesh.gradients.T)
    shares = (gradients.take(simplex, axis=2) * centre[:, None]).sum(axis=0) + offsets.T.take(simplex, axis=1)
    halves = np.array(list(itertools.product((-0.25, 0.25), repeat=dimension)))
    sweep, span = np.tensordot(extent / 2, np.abs(gradients), 1), (widths / extent).max(axis=1)
    cells, before, children, leaves = 2 ** (top * dimension), 0, [], []
    for level in range(top, DEPTH + 1):
        meets = np.flatnonzero((shares + sweep.take(simplex, axis=1) / 2**level).min(axis=0) > 1e-9)
        simplex, cell, shares = simplex.take(meets), cell.take(meets), shares.take(meets, axis=1)
        crowd, small = np.bincount(cell, minlength=cells), span.take(simplex) < 2.0**-level
        split = (crowd > FEW) & (np.bincount(cell, small, cells) > 1) & (level < DEPTH)
        rank, stays, goes = (np.cumsum(split) - 1) * len(halves), ~split[cell], np.flatnonzero(split[cell])
        children.append(np.where(split, before + cells + rank, -1))
        leaves.append((simplex[stays], shares.min(axis=0)[stays], before + cell[stays]))
        shifts = np.tensordot(halves * size, gradients.take(simplex[goes], axis=2), 1)
        shares = np.hstack(shares.take(goes, axis=1) + shifts)
        simplex, cell = (
            np.tile(simplex[goes], len(halves)),
            (np.arange(len(halves))[:, None] + rank[cell[goes]]).ravel(),
        )
        before, cells, size = before + cells, int(split.sum()) * len(halves), size / 2
        if not cells:
            break
    simplex, depth, cell = map(np.concatenate, zip(*leaves, strict=True))
    first = np.r_[0, np.cumsum(np.bincount(cell, minlength=before))]
    lists = (np.concatenate(children), first, simplex[np.argsort(cell - np.arctan(depth) / 4)])
    child, first, members = (values.astype(np.int32) for values in lists)
    planes = np.ascontiguousarray(np.concatenate([mesh.gradients, offsets[:, :, None]], axis=2))
    return Locator(origin, 2**DEPTH / extent, top, child, first, members, planes)


@inlined
def _whole(locator: Locator, place: Floats, row: int, axis: int) -> int:
    return int(min(max((place[row, axis] - locator.origin[axis]) * locator.scale[axis], 0.0), 2.0**DEPTH - 1))


@inlined
def share_of(locator: Locator, axes: tuple[int, ...], simplex: int, corner: int, place: Floats, row: int) -> float:
    """A barycentric coordinate. `axes` has one entry for each axis, so that the compiler knows their number."""
    share = locator.planes[simplex, corner, len(axes)]
    for axis in range(len(axes)):
        share += locator.planes[simplex, corner, axis] * place[row, axis]
    return share


@inlined
def locate(locator: Locator, axes: tuple[int, ...], place: Floats, row: int) -> int:
    """The simplex that holds the place, or else one near it, or else -1."""
    cell, shift = 0, DEPTH - locator.top
    for axis in range(len(axes)):
        cell = cell << locator.top | _whole(locator, place, row, axis) >> shift
    while locator.child[unsigned(cell)] >= 0:
        shift, part = shift - 1, 0
        for axis in range(len(axes)):
            part = part << 1 | (_whole(locator, place, row, axis) >> shift) & 1
        cell = locator.child[unsigned(cell)] + part
    found, deepest = -1, -np.inf
    for entry in range(locator.first[unsigned(cell)], locator.first[unsigned(cell + 1)]):
        simplex, depth = locator.members[unsigned(entry)], 1.0
        for corner in range(len(axes) + 1):
            depth = min(depth, share_of(locator, axes, unsigned(simplex), corner, place, row))
        if depth >= 0:
            return simplex
        if depth > deepest:
            found, deepest = simplex, depth
    return found


def simplices_at(locator: Locator, places: Floats) -> Ints:
    """For a few places. One that the mesh misses gets the first."""
    places, found = np.require(places, float, ["C", "W"]), np.empty(len(places), np.int64)
    _locate_all(locator, (0,) * places.shape[1], places, found)
    return found


@hot
def _locate_all(locator: Locator, axes: tuple[int, ...], places: Floats, found: Ints) -> None:
    for row in range(len(places)):
        found[row] = max(locate(locator, axes, places, row), 0)
