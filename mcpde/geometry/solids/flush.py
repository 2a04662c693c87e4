"""Finding the faces of different solids that lie in one plane, as nearly as files can say."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.geometry.solids.solid import Solid
from mcpde.geometry.solids.triangles import components, edge_keys, row_numbers, unit

FLUSH = 4e-7  # of the size: faces that are closer coincide. Most files hold seven digits.
PARALLEL = 1e-3  # radians
NEIGHBOURS = 16


class Planes(NamedTuple):
    number: Ints  # for each triangle: the plane that it shares with another solid, or -1
    mismatch: float  # how far apart such triangles lie, at most


def tolerance_of(bounds: Floats) -> float:
    """Far from the origin digits are lost, but there a file of any use has more of them."""
    size = float(np.ptp(bounds, axis=0).max())
    return FLUSH * float(np.clip(np.abs(bounds).max(), size, 8 * size))


def aligned(solids: Sequence[Solid], tolerance: float) -> list[Solid]:
    """Coordinates that all but equal the level of a face of an earlier solid are set to it."""
    known, moved = [np.array([-np.inf, np.inf])] * 3, []
    for solid in solids:
        vertices = solid.vertices.copy()
        for axis, values in enumerate(vertices.T):
            after = np.searchsorted(known[axis], values)
            below, above = known[axis][after - 1], known[axis][after]
            nearest = np.where(values - below < above - values, below, above)
            values[:] = np.where(np.abs(nearest - values) <= tolerance, nearest, values)
            levels = values[solid.triangles]
            known[axis] = np.union1d(known[axis], levels[(levels == levels[:, :1]).all(axis=1), 0])
        moved.append(replace(solid, vertices=vertices))
    return moved


def shared_planes(whole: Solid, owner: Ints | None, tolerance: float) -> Planes:
    """`whole` lists the triangles of several solids, and `owner` tells whose each is. With none, each face counts."""
    from scipy.spatial import KDTree

    facet = _facets(whole, tolerance)
    owner = facet if owner is None else owner
    areas, middles = np.bincount(facet, whole.areas), whole.corners.mean(axis=1) - whole.bounds.mean(axis=0)
    normals, centres = (
        np.column_stack([np.bincount(facet, whole.areas * column).astype(float) for column in values.T])
        for values in (whole.normals, middles)
    )
    normals, centres = unit(normals), centres / np.maximum(areas, 1e-300)[:, None]
    levels = np.einsum("nd,nd->n", normals, centres)
    planes = np.c_[normals, levels / whole.size]
    first, same = row_numbers(np.round(planes / 1e-11))
    tree = KDTree(np.r_[planes[first], -planes[first]])
    near = tree.query(planes[first], NEIGHBOURS, distance_upper_bound=PARALLEL, p=np.inf)[1]
    rows, columns = np.nonzero(near < tree.n)
    one, other = first[rows], first[near[rows, columns] % len(first)]
    small, large = np.where(areas[one] < areas[other], [one, other], [other, one])
    largest = np.lexsort((whole.areas, facet))[np.cumsum(np.bincount(facet)) - 1]
    corners = whole.vertices[whole.triangles[largest[small]]] - whole.bounds.mean(axis=0)
    gaps = np.abs(np.einsum("nkd,nd->nk", corners, normals[large]) - levels[large, None]).max(axis=1)
    is_flush = (gaps <= tolerance) & (areas[small] > tolerance**2)
    plane = components(len(first), same[small[is_flush]], same[large[is_flush]])[same]
    owners = np.bincount(plane[facet[row_numbers(np.c_[plane[facet], owner])[0]]])
    mismatch = gaps[is_flush & (owners[plane[small]] > 1)].max(initial=0)
    return Planes(np.where(owners[plane] > 1, plane, -1)[facet], float(mismatch))


def _facets(solid: Solid, tolerance: float) -> Ints:
    """For each triangle, the connected flat face that it is in."""
    one, other = (np.argsort(edge_keys(solid.triangles), kind="stable") // 3).reshape(-1, 2).T
    is_parallel = np.einsum("nd,nd->n", solid.normals[one], solid.normals[other]) > 1 - 50 * PARALLEL**2
    one, other = one[is_parallel], other[is_parallel]
    small, large = np.where(solid.areas[one] < solid.areas[other], [one, other], [other, one])
    offsets = solid.vertices[solid.triangles[small]] - solid.vertices[solid.triangles[large, :1]]
    is_flat = np.abs(np.einsum("nkd,nd->nk", offsets, solid.normals[large])).max(axis=1, initial=0) <= tolerance
    return components(len(solid.triangles), small[is_flat], large[is_flat])
