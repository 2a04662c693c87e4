"""A mesh of simplices in any dimension, and the places where it should be fine."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.geometry.solids.triangles import components
from mcpde.problem.space import Space


class SizeHints(NamedTuple):
    """Near each place, cells should be no larger than its size."""

    place: Floats
    size: Floats

    @classmethod
    def joined(cls, *parts: "SizeHints") -> "SizeHints":
        return cls(np.concatenate([part.place for part in parts]), np.concatenate([part.size for part in parts]))


class TooFine(Exception):
    """The mesh would have more nodes than it may."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """The two sides of a slit have nodes of their own."""

    points: Floats  # (nodes, d)
    simplices: Ints  # (simplices, d + 1)
    facets: Ints  # (facets, d): those on the boundary
    piece: Ints  # for each facet
    facet_size: Floats

    @classmethod
    def of(cls, points: Floats, simplices: Ints, space: Space, cuts: Ints | None = None) -> "Mesh":
        """Simplices are joined across every facet that they share, but for the `cuts`."""
        dimension = points.shape[1]
        corners = np.arange(simplices.size).reshape(simplices.shape)
        faces = np.concatenate([np.delete(corners, apex, axis=1) for apex in range(dimension + 1)])
        faces = np.take_along_axis(faces, np.argsort(simplices.ravel()[faces], axis=1), axis=1)
        keys = _keys(simplices.ravel()[faces], len(points))
        order = np.argsort(keys, kind="stable")
        shared = np.flatnonzero(np.diff(keys[order]) == 0)
        if cuts is not None:
            shared = shared[~np.isin(keys[order[shared]], _keys(np.sort(cuts, axis=1), len(points)))]
        one, other = order[shared], order[shared + 1]
        node = components(simplices.size, faces[one].ravel(), faces[other].ravel())
        places = np.empty((node.max() + 1, dimension))
        places[node] = points[simplices.ravel()]

        outer = np.delete(faces, np.r_[one, other], axis=0)
        facets, inner = node[outer], points[simplices[outer[:, 0] // (dimension + 1)]].mean(axis=1)
        middle, sides = places[facets].mean(axis=1), places[facets[:, 1:]] - places[facets[:, :1]]
        size = np.sqrt(np.abs(np.linalg.det(sides @ sides.transpose(0, 2, 1)))) / math.factorial(dimension - 1)
        nudge = np.minimum(size ** (1 / max(dimension - 1, 1)) / np.linalg.norm(inner - middle, axis=1), 1) / 1000
        piece = space.nearest(middle + nudge[:, None] * (inner - middle)).piece
        return cls(places, node.reshape(simplices.shape), facets, piece, size)

    @cached_property
    def _sides(self) -> Floats:
        return self.points[self.simplices[:, 1:]] - self.points[self.simplices[:, :1]]

    @cached_property
    def volume(self) -> Floats:
        return np.abs(np.linalg.det(self._sides)) / math.factorial(self.points.shape[1])

    @cached_property
    def gradients(self) -> Floats:
        """Shape (simplices, d + 1, d): of each barycentric coordinate."""
        others = np.linalg.inv(self._sides).transpose(0, 2, 1)
        return np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)

    @cached_property
    def mass(self) -> Floats:
        """The volume that belongs to each node."""
        return self.share_out(self.simplices, self.volume)

    @cached_property
    def spacing(self) -> Floats:
        return self.mass ** (1 / self.points.shape[1])

    def share_out(self, cells: Ints, amounts: Floats) -> Floats:
        """The sum at each node, if each cell's amount goes to its corners in equal parts."""
        corners = cells.shape[1]
        return np.bincount(cells.ravel(), np.repeat(amounts / corners, corners), len(self.points)).astype(float)

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints]:
        first, second = self.corner_pairs
        return np.unique(self.simplices[:, first] * len(self.points) + self.simplices[:, second], return_inverse=True)

    @property
    def corner_pairs(self) -> tuple[Ints, ...]:
        return np.nonzero(~np.eye(self.simplices.shape[1], dtype=bool))

    @cached_property
    def links(self) -> tuple[Ints, Ints]:
        """Every edge in both directions, as its tail and its head, sorted."""
        return np.divmod(self._pairs[0], len(self.points))

    @property
    def link_of_pair(self) -> Ints:
        """Shape (simplices, corner pairs)."""
        return self._pairs[1].reshape(len(self.simplices), -1)

    def link_between(self, tail: Ints, head: Ints) -> Ints:
        return np.searchsorted(self._pairs[0], tail * len(self.points) + head)

    @cached_property
    def _lengths(self) -> Any:
        from scipy.sparse import csr_matrix

        tail, head = self.links
        lengths = np.linalg.norm(self.points[head] - self.points[tail], axis=1)
        return csr_matrix((lengths, (tail, head)), shape=(len(self.points),) * 2)

    def nearest_of(self, nodes: Ints) -> tuple[Floats, Ints]:
        """For each node: the distance along edges to the nearest of `nodes`, and that node; or infinity and 0."""
        from scipy.sparse.csgraph import dijkstra

        if not len(nodes):
            return np.full(len(self.points), np.inf), np.zeros(len(self.points), int)
        distance, _, source = dijkstra(self._lengths, indices=nodes, min_only=True, return_predecessors=True)
        return distance, np.maximum(source, 0)

    def lower_envelope(self, values: Floats, slope: float) -> Floats:
        """For each node: the least, over all nodes, of that one's positive value plus `slope` times the distance."""
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import dijkstra

        links, count = self._lengths, len(values)
        rows = np.r_[links.indptr, links.nnz + count]
        graph = csr_matrix((np.r_[slope * links.data, values], np.r_[links.indices, :count], rows), (count + 1,) * 2)
        return np.asarray(dijkstra(graph, indices=count)[:-1])


def _keys(facets: Ints, nodes: int) -> Ints:
    return facets.astype(np.int64) @ nodes ** np.arange(facets.shape[1], dtype=np.int64)
