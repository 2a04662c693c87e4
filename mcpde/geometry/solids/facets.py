"""The flat facets of a triangulated surface, and the edges at which triangles meet."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.geometry.solids.triangles import area_vectors, components, edge_keys, sides

FLAT = 2e-7  # of the domain's size: single precision, as in an STL file, bends a plane by about so much


class Edges(NamedTuple):
    ends: Ints  # (edges, 2): vertices
    meeting: Ints  # the number of triangles that meet there
    triangles: Ints  # (edges, 2): the first and the last of them
    opposite: Ints  # (edges, 2): their third vertices


def edges_of(triangles: Ints) -> Edges:
    (start, end), third, keys = sides(triangles), np.roll(triangles, -2, axis=1).ravel(), edge_keys(triangles)
    order = np.argsort(keys)
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    count = np.diff(firsts, append=len(keys))
    pairs = order[np.column_stack([firsts, firsts + count - 1])]
    return Edges(np.column_stack([start[pairs[:, 0]], end[pairs[:, 0]]]), count, pairs // 3, third[pairs])


def flat_facets(vertices: Floats, triangles: Ints, edges: Edges) -> tuple[Ints, Floats]:
    """A facet for each triangle, shared by neighbours in one plane; and that plane's normal for each triangle."""
    vectors, count = area_vectors(vertices, triangles), len(triangles)
    areas = np.linalg.norm(vectors, axis=1)
    # A sliver's own plane is ill defined, so it is held against its larger neighbour's.
    rows, larger = np.arange(len(edges.meeting)), areas[edges.triangles].argmax(axis=1)
    large, small = edges.triangles[rows, larger], edges.triangles[rows, 1 - larger]
    offsets = vertices[edges.opposite[rows, 1 - larger]] - vertices[edges.ends[:, 0]]
    joins = (edges.meeting == 2) & (np.abs(np.einsum("nd,nd->n", offsets, vectors[large])) < FLAT * areas[large])
    joins &= np.einsum("nd,nd->n", vectors[large], vectors[small]) > 0
    # One that is thinner than the tolerance lies in the planes of all its neighbours, and must not join them up.
    lengths = np.linalg.norm(np.subtract(*vertices[edges.ends.T]), axis=1)
    joins &= (areas[small] > FLAT * lengths) | (
        np.einsum("nd,nd->n", vectors[large], vectors[small]) > 0.999 * areas[large] * areas[small]
    )
    facet = components(count, large[joins], small[joins])

    def normals(facet: Ints) -> Floats:
        sums = np.column_stack([np.bincount(facet, column) for column in vectors.T])
        return np.asarray((sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-300))[facet])

    # Many small turns can add up to a curve, whose triangles must stay apart.
    levels = np.einsum("ncd,nd->nc", vertices[triangles], normals(facet))
    lowest, highest = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(lowest, facet, levels.min(axis=1))
    np.maximum.at(highest, facet, levels.max(axis=1))
    is_curved = (highest - lowest)[facet] > 4 * FLAT
    facet = np.unique(np.where(is_curved, count + np.arange(count), facet), return_inverse=True)[1]
    return facet, normals(facet)


def facet_widths(vertices: Floats, triangles: Ints, edges: Edges, facet: Ints) -> Floats:
    """For each triangle: twice its facet's area over its perimeter, which is the width of a strip."""
    areas, beside = np.linalg.norm(area_vectors(vertices, triangles), axis=1), facet[edges.triangles]
    is_rim = (beside[:, 0] != beside[:, 1]) | (edges.meeting != 2)
    lengths = np.linalg.norm(np.subtract(*vertices[edges.ends[is_rim].T]), axis=1) / np.where(
        edges.meeting[is_rim] == 1, 2, 1
    )
    perimeters = np.bincount(beside[is_rim].ravel(), lengths.repeat(2), facet.max(initial=0) + 1)
    return np.asarray((2 * np.bincount(facet, areas) / np.maximum(perimeters, 1e-300))[facet])
