"""A polygon as a space: its boundary as one-sided edges, with the domain on their left."""

import copy
import math
import threading
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely

from mcpde.arrays import Bools, Floats, Ints
from mcpde.geometry.layout import Layout
from mcpde.geometry.plane.bodies import opening
from mcpde.geometry.plane.edge_tree import build_tree, edges_near, nearest_edges
from mcpde.geometry.plane.headroom import Headroom
from mcpde.geometry.plane.region import Region
from mcpde.problem.frame import Frame
from mcpde.problem.selection import Selector, split_edges
from mcpde.problem.space import TOUCHING, Nearest, Panels, Rim, Space

SHORTEST = 1e-13  # an edge shorter than this is rounding
STRAIGHT = 1e-12  # a turn smaller than this is no corner
_LOCATING = threading.Lock()  # Shapely builds its index on first use, which two threads must not do at once


class Outline(Space):
    """`edges` has shape (pieces, 2, 2). Edges meet only at their ends."""

    feature = "polygon"
    dimension = 2
    mixes_axes = True

    def __init__(self, edges: Floats, condition: Ints, region: Region, frame: Frame) -> None:
        self._region, self._frame = region, frame
        self.slack = region.flattening_error * float(np.linalg.norm(frame.matrix, 2))
        self._take_edges(*_cut_at_touching_vertices(*_join_straight_runs(edges, condition)))

    def _take_edges(self, edges: Floats, condition: Ints) -> None:
        self.edges, self.condition, self.tree = edges, condition, build_tree(edges)
        along = self.edges[:, 1] - self.edges[:, 0]
        self.length = np.hypot(*along.T)
        self.tangent = along / self.length[:, None]
        self.normal = self.tangent[:, ::-1] * [-1, 1]
        self.bounds = np.array([self.edges.min(axis=(0, 1)), self.edges.max(axis=(0, 1))])
        self.corners, self.boxes = self.edges, self.bounds[None]

    @classmethod
    def place(cls, region: Region, select: Selector, covariance: Floats) -> tuple[Frame, Self]:
        frame = Frame.fit(region.edges[:, 0], covariance)
        pieces, tags = split_edges(region.edges, select)
        space = cls(frame.to_working(pieces), tags, region, frame)
        space.condition, space.labels = select.untagged(space.condition)
        return frame, space

    @property
    def volume(self) -> float:
        return self._region.area * abs(float(np.linalg.det(self._frame.matrix)))

    @property
    def area(self) -> float:
        return float(self.length.sum())

    def panels(self, pieces: Ints) -> Panels:
        return Panels(self.edges[pieces, 0], self.tangent[pieces, None], self.length[pieces, None])

    def nearest(self, places: Floats) -> Nearest:
        return Nearest(*nearest_edges(self.tree, np.ascontiguousarray(places, dtype=float)))

    def contains(self, places: Floats) -> Bools:
        with _LOCATING:
            inside = self._region.contains(self._frame.to_user(places))
        rounding = TOUCHING + float(np.abs(self._frame.matrix @ self._frame.rounding).max())
        inside[~inside] = self.nearest(np.clip(places[~inside], -1e6, 1e6)).distance <= rounding
        return inside

    def surrounds(self, point: Floats) -> bool:
        """Whether a point in the user's coordinates is inside or in a hole."""
        shells = shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(self._region.shape)))
        return bool(shapely.intersects_xy(shells, *point).any())

    def perforated(self, cubes: Floats, condition: int) -> Self:
        """Whether a place is inside is still told as without the holes."""
        clockwise = np.stack([cubes[:, [0, 0, 1, 1], 0], cubes[:, [0, 1, 1, 0], 1]], axis=2)
        rims = np.stack([clockwise, np.roll(clockwise, -1, axis=1)], axis=2).reshape(-1, 2, 2)
        space = copy.copy(self)
        space._take_edges(np.concatenate([self.edges, rims]), np.r_[self.condition, np.full(len(rims), condition)])
        return space

    def lay_out(self, shapes: list[Any]) -> Layout:
        from mcpde.geometry.plane.layout import PlaneLayout

        return PlaneLayout(self.edges, self.contains, shapes)

    def plane_boundary(self) -> tuple[tuple[Floats, ...], Floats]:
        return self._region.rings, self._frame.to_user(self.edges)

    def touching(self, place: Floats) -> Ints:
        return edges_near(self.tree, np.array([place], dtype=float), TOUCHING)[1]

    def inward(self, place: Floats) -> Floats | None:
        pieces = self.touching(place)
        gaps = np.linalg.norm(self.edges[pieces] - place, axis=2)
        leaving, arriving = pieces[gaps[:, 1] > TOUCHING], pieces[gaps[:, 0] > TOUCHING]
        if len(leaving) != 1 or len(arriving) != 1:
            return None
        first, second = complex(*self.tangent[leaving[0]]), -complex(*self.tangent[arriving[0]])
        bisector = first * np.exp(0.5j * opening(-second, first))
        return np.array([bisector.real, bisector.imag])

    def boundary_samples(self) -> tuple[Floats, Ints]:
        counts = np.ceil(self.length * (2048 / self.length.sum())).astype(int)
        piece = np.repeat(np.arange(len(counts)), counts)
        share = (np.arange(len(piece)) - np.repeat(np.cumsum(counts) - counts, counts) + 0.4817) / counts[piece]
        return self.edges[piece, 0] + (share * self.length[piece])[:, None] * self.tangent[piece], piece

    def scatter(self, count: int, generator: np.random.Generator) -> tuple[Floats, Ints]:
        shares = generator.random((count, 1))
        piece = generator.choice(len(self.length), count, p=self.length / self.length.sum())
        return self.edges[piece, 0] + shares * (self.edges[piece, 1] - self.edges[piece, 0]), piece

    @cached_property
    def _triangles(self) -> Floats:
        with _LOCATING:
            triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(self._region.shape))
        return self._frame.to_working(shapely.get_coordinates(triangles)).reshape(-1, 4, 2)[:, :3]

    def scatter_inside(self, count: int, generator: np.random.Generator) -> Floats:
        corner, sides = self._triangles[:, 0], self._triangles[:, 1:] - self._triangles[:, :1]
        areas = np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0])
        chosen, shares = generator.choice(len(areas), count, p=areas / areas.sum()), generator.random((count, 2))
        shares = np.where(shares.sum(axis=1, keepdims=True) > 1, 1 - shares, shares)
        return np.asarray(corner[chosen] + np.einsum("nm,nmd->nd", shares, sides[chosen]))

    @cached_property
    def _headroom(self) -> Headroom:
        return Headroom(self.edges)

    def headroom(self, places: Floats, pieces: Ints) -> Floats:
        return self._headroom.at(places, pieces)

    @cached_property
    def _rims(self) -> Rim:
        """Arrays of shape (2, pieces): at the start of each edge, and at its end."""
        edge, other = edges_near(self.tree, np.ascontiguousarray(self.edges[:, 1]), TOUCHING)
        follows = np.linalg.norm(self.edges[other, 0] - self.edges[edge, 1], axis=1) <= TOUCHING
        edge, other, direction = edge[follows], other[follows], self.tangent @ [1, 1j]
        angle = opening(direction[edge], direction[other])
        order = np.argsort(-angle)  # where several meet, the sharpest turn is written last, and stands
        rims = Rim(np.full((2, len(direction)), math.pi), np.tile(np.arange(len(direction)), (2, 1)))
        for end, (own, beyond) in enumerate([(other[order], edge[order]), (edge[order], other[order])]):
            rims.angle[end, own], rims.piece[end, own] = angle[order], beyond
        return rims

    def beyond_rim(self, places: Floats, pieces: Ints, outward: Floats) -> Rim:
        end = (np.einsum("nd,nd->n", outward, self.tangent[pieces]) > 0).astype(int)
        return Rim(self._rims.angle[end, pieces], self._rims.piece[end, pieces])

    def cut_off(self, places: Floats, pieces: Bools) -> Bools:
        to_user, found = self._frame.to_user, np.zeros(len(places), bool)
        # Slits can wall off a part, so the parts are the faces that all the edges enclose.
        parts = shapely.get_parts(shapely.polygonize([shapely.union_all(shapely.linestrings(self._region.edges))]))
        beside = self.edges.mean(axis=1) + np.maximum(1e-7 * self.length, 1e-10)[:, None] * self.normal
        tree = shapely.STRtree(parts)
        located, reached = tree.query(shapely.points(to_user(beside[pieces])), predicate="intersects")
        row, part = tree.query(shapely.points(to_user(places)), predicate="within")
        if len(np.unique(located)) == pieces.sum():
            found[row] = ~np.isin(part, reached)
        return found

    def stranded(self, absorbs: Bools) -> Floats | None:
        region = self._region
        parts = shapely.get_parts(region.shape)
        if np.hypot(*(region.edges[:, 1] - region.edges[:, 0]).T).sum() > region.shape.length * (1 + 1e-9):
            # Slits can wall off a part.
            lines = shapely.union_all(shapely.linestrings(region.edges))
            parts = shapely.get_parts(shapely.polygonize([lines]))
            parts = parts[region.contains(shapely.get_coordinates(shapely.point_on_surface(parts)))]
        if len(parts) > 1 or not absorbs.any():
            beside = self.edges.mean(axis=1) + np.maximum(1e-5 * self.length, 1e-9)[:, None] * self.normal
            doors = shapely.STRtree(shapely.points(self._frame.to_user(beside[absorbs])))
            for part in np.delete(parts, doors.query(parts, predicate="intersects")[0])[:1]:
                return self._frame.to_working(shapely.get_coordinates(part.point_on_surface()))[0]
        return None


def _join_straight_runs(edges: Floats, condition: Ints) -> tuple[Floats, Ints]:
    """Longer edges carry larger tiles."""
    keep = np.hypot(*(edges[:, 1] - edges[:, 0]).T) > SHORTEST
    edges, condition = edges[keep], condition[keep]
    along = (edges[:, 1] - edges[:, 0]) @ [1, 1j]
    straight = np.abs(np.angle(along[1:] / along[:-1])) < STRAIGHT
    continues = straight & (condition[1:] == condition[:-1]) & (edges[1:, 0] == edges[:-1, 1]).all(axis=1)
    first, last = np.r_[True, ~continues], np.r_[~continues, True]
    return np.stack([edges[first, 0], edges[last, 1]], axis=1), condition[first]


def _cut_at_touching_vertices(edges: Floats, condition: Ints) -> tuple[Floats, Ints]:
    """Where a hole or a slit touches the middle of an edge, that is a corner too."""
    vertices = np.ascontiguousarray(edges[:, 0])
    vertex, edge = edges_near(build_tree(edges), vertices, SHORTEST)
    gaps = np.linalg.norm(edges[edge] - vertices[vertex, None], axis=2)
    middle = gaps.min(axis=1) > 2 * SHORTEST
    if not middle.any():
        return edges, condition
    starts = np.concatenate([vertices, vertices[vertex[middle]]])
    edge, offset = np.r_[np.arange(len(edges)), edge[middle]], np.r_[np.zeros(len(edges)), gaps[middle, 0]]
    order = np.lexsort((offset, edge))
    starts, edge = starts[order], edge[order]
    ends = np.where(np.r_[edge[1:] == edge[:-1], False][:, None], np.roll(starts, -1, axis=0), edges[edge, 1])
    keep = np.hypot(*(ends - starts).T) > SHORTEST
    return np.stack([starts, ends], axis=1)[keep], condition[edge[keep]]
