"""Settling what lies on either side of a plane that several solids share.

There a Boolean operation may leave sheets and cracks of no real thickness. But each region's surface is closed, so
adding up its triangles by the way that they face cancels those, and leaves one region on each side of every place.
"""

from typing import NamedTuple

import numpy as np
import shapely

from mcpde.arrays import Bools, Floats, Ints
from mcpde.geometry.solids.triangles import area_vectors, lengths, members, row_numbers, sides, unit

OUTSIDE = -1
BLOCK = 4_000_000  # pairs of a place and an edge


class Faces(NamedTuple):
    """A triangle's normal points from the region `behind` to the one `ahead`."""

    triangles: Ints
    behind: Ints
    ahead: Ints
    source: Ints

    def only(self, rows: Ints | Bools) -> "Faces":
        return Faces(*(column[rows] for column in self))


def chained(parts: list[Faces]) -> Faces:
    return Faces(*map(np.concatenate, zip(*parts, strict=True)))


def settled(vertices: Floats, faces: Faces, plane: Ints, kind: Ints) -> tuple[Floats, Faces]:
    """`faces` know only what is behind them, which may be OUTSIDE. `plane` and `kind` are given for each source.

    A new triangle's source is one of the same plane and kind as an old one there: the lowest, so a wall's if it is one.
    """
    pairs, faces = _paired(faces, plane)
    found, points = [pairs], [vertices]
    for rows in members(np.unique(plane[faces.source], return_inverse=True)[1]) if len(faces.source) else ():
        own = faces.only(rows)
        new, own = _overlaid(vertices, own, kind[own.source], sum(map(len, points)))
        found, points = [*found, own], [*points, new]
    faces = chained(found)
    is_inward = faces.behind == OUTSIDE
    triangles = np.where(is_inward[:, None], faces.triangles[:, ::-1], faces.triangles)
    behind, ahead = np.where(is_inward, [faces.ahead, faces.behind], [faces.behind, faces.ahead])
    return np.concatenate(points), Faces(triangles, behind, ahead, faces.source)


def _paired(faces: Faces, plane: Ints) -> tuple[Faces, Faces]:
    """The planes that hold just two triangles back to back, as those of a shared curved face do; and the others."""
    number = row_numbers(np.c_[np.sort(faces.triangles, axis=1), plane[faces.source]])[1]
    is_even = (faces.triangles < np.roll(faces.triangles, -1, axis=1)).sum(axis=1) == 2
    own = row_numbers(np.c_[faces.behind, number])[1]
    net = np.bincount(own, 2.0 * is_even - 1)[own]
    kept = np.flatnonzero(net * (2.0 * is_even - 1) > 0)  # what a region's own triangles do not cancel
    kept = kept[np.argsort(own[kept], kind="stable")]
    kept = kept[np.arange(len(kept)) - np.searchsorted(own[kept], own[kept]) < np.abs(net[kept])]
    faces, number, is_even = faces.only(kept), number[kept], is_even[kept]
    is_pair = ((np.bincount(number) == 2) & (np.bincount(number, is_even) == 1))[number]
    is_pair &= (np.bincount(plane[faces.source]) == 2)[plane[faces.source]]
    one, other = np.flatnonzero(is_pair)[np.argsort(number[is_pair])].reshape(-1, 2).T
    source = np.minimum(faces.source[one], faces.source[other])
    return Faces(faces.triangles[one], faces.behind[one], faces.behind[other], source), faces.only(~is_pair)


def _overlaid(vertices: Floats, faces: Faces, kind: Ints, next_vertex: int) -> tuple[Floats, Faces]:
    """For one plane: the new vertices, and triangles that do not overlap."""
    vectors = area_vectors(vertices, faces.triangles)
    facing = np.where(vectors @ vectors[lengths(vectors).argmax()] < 0, -1, 1)
    normal = unit(facing @ vectors)
    up = int(np.abs(normal).argmax())
    axes = [(up + 1) % 3, (up + 2) % 3][:: 1 if normal[up] > 0 else -1]
    first, layer = row_numbers(np.c_[kind, facing, faces.behind])
    start, end, weight, edge_layer = _outlines(faces.triangles, layer)
    flat = np.stack([vertices[start][:, axes], vertices[end][:, axes]], axis=1)
    cells = shapely.get_parts(shapely.polygonize(shapely.get_parts(shapely.union_all(shapely.linestrings(flat)))))
    places = shapely.get_coordinates(shapely.point_on_surface(cells))
    lowest = np.full(len(first), np.iinfo(np.int64).max)
    np.minimum.at(lowest, layer, faces.source)
    behind, ahead, source = _sides(
        len(cells), *_crossings(places, flat, weight, edge_layer), faces.behind[first], lowest
    )

    kept = np.flatnonzero(behind != ahead)
    pieces, cell = shapely.get_parts(shapely.constrained_delaunay_triangles(cells[kept]), return_index=True)
    corners = shapely.get_coordinates(shapely.orient_polygons(pieces)).reshape(-1, 4, 2)[:, :3].reshape(-1, 2)
    distinct, number = np.unique(np.r_[flat.reshape(-1, 2), corners] @ [1, 1j], return_inverse=True)
    vertex = np.full(len(distinct), -1)
    vertex[number[: 2 * len(flat)]] = np.c_[start, end].ravel()
    is_new, origin = vertex < 0, vertices[faces.triangles[0, 0]]
    vertex[is_new], new = next_vertex + np.arange(is_new.sum()), np.tile(origin, (is_new.sum(), 1))
    new[:, axes] = np.c_[distinct.real, distinct.imag][is_new]
    new[:, up] -= (new - origin) @ normal / normal[up]
    cell = kept[cell]
    return new, Faces(vertex[number[2 * len(flat) :]].reshape(-1, 3), behind[cell], ahead[cell], source[cell])


def _outlines(triangles: Ints, layer: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """The edges that do not cancel within a layer: their ends, how often they run that way, and their layers."""
    start, end = sides(triangles)
    low, high, layer = np.minimum(start, end), np.maximum(start, end), np.repeat(layer, 3)
    first, edge = row_numbers(np.c_[low, high, layer])
    weight = np.bincount(edge, np.where(start < end, 1, -1)).astype(np.int64)
    rows = first[weight != 0]
    return low[rows], high[rows], weight[weight != 0], layer[rows]


def _crossings(places: Floats, edges: Floats, weight: Ints, layer: Ints) -> tuple[Ints, Ints, Ints]:
    """Places, layers, and how often the layer's outline runs round the place anticlockwise, where that is not 0."""
    found, step = [np.empty((3, 0), np.int64)], max(1, BLOCK // max(len(edges), 1))
    for first in range(0, len(places), step):
        is_above = edges[:, :, 1] > places[first : first + step, 1, None, None]
        rows, own = np.nonzero(is_above[:, :, 0] != is_above[:, :, 1])
        (ax, ay), (bx, by) = (edges[own] - places[first + rows, None]).transpose(1, 2, 0)
        rise = np.sign(by - ay).astype(np.int64)
        pair, number = row_numbers(np.c_[rows, layer[own]])
        turns = np.bincount(number, weight[own] * rise * (rise * (ax * by - ay * bx) > 0)).astype(np.int64)
        found.append(np.array([first + rows[pair], layer[own[pair]], turns])[:, turns != 0])
    place, own, turns = np.concatenate(found, axis=1)
    return place, own, turns


def _sides(count: int, cell: Ints, layer: Ints, turns: Ints, region: Ints, lowest: Ints) -> tuple[Ints, Ints, Ints]:
    """For each cell: the regions behind it and ahead, and its source. `region` and `lowest` are given by layer."""
    number = row_numbers(np.c_[cell, region[layer]])[1]
    net = np.bincount(number, turns)[number]
    behind, ahead, source = np.full(count, OUTSIDE), np.full(count, OUTSIDE), np.full(count, lowest.max())
    behind[cell[net > 0]], ahead[cell[net < 0]] = region[layer[net > 0]], region[layer[net < 0]]
    np.minimum.at(source, cell[net * turns > 0], lowest[layer[net * turns > 0]])
    return behind, ahead, source
