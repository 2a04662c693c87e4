"""A solid as a space. Each piece of its boundary is a triangle."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.geometry.layout import Layout
from mcpde.geometry.solids.facets import edges_of, flat_facets
from mcpde.geometry.solids.searches import nearest_triangles, seen_triangles
from mcpde.geometry.solids.solid import Solid
from mcpde.geometry.solids.triangle_tree import build_tree, frames_of
from mcpde.geometry.solids.triangles import lengths, unit
from mcpde.problem.frame import Frame
from mcpde.problem.selection import Selector
from mcpde.problem.space import TOUCHING, Nearest, Panels, Rim, Space
from mcpde.problem.triangle_selection import split_triangles

NEEDLE = 1e-13  # a triangle no wider than this is covered by its neighbours
PAST_RIM = 1e-9
AROUND = unit(np.delete(np.indices((3, 3, 3)).reshape(3, -1).T, 13, axis=0) - np.array([0.97, 1.02, 1.05]))
SAMPLES = 4096


class TrianglePanels(Panels):
    """Each is the triangle in its box that has the first side as its base. `apex` is along that side."""

    apex: Floats

    def with_apex(self, apex: Floats) -> Self:
        self.apex = apex
        return self

    def only(self, rows: Ints) -> "TrianglePanels":
        return TrianglePanels(*super().only(rows)).with_apex(self.apex[rows])

    @property
    def are_boxes(self) -> bool:
        return False

    @property
    def areas(self) -> Floats:
        return super().areas / 2

    def along(self, rows: Ints, shares: Floats) -> Floats:
        (base, height), left = self.lengths[rows].T, np.sqrt(1 - shares[:, 1])
        rise = shares[:, 1] / (1 + left)
        return np.column_stack([self.apex[rows] * rise + shares[:, 0] * left * base, rise * height])

    def hold(self, rows: Ints, along: Floats) -> Bools:
        (base, height), apex, (x, y) = self.lengths[rows].T, self.apex[rows], along.T
        return np.asarray((y * apex <= x * height) & (y * (base - apex) <= (base - x) * height))

    def outward(self, rows: Ints, axis: Ints, is_end: Bools) -> Floats:
        base, height = self.lengths[rows].T
        ways = np.where(axis[:, None] == 0, np.column_stack([height, base * is_end - self.apex[rows]]), [0.0, 1.0])
        return np.asarray(np.einsum("n,nm,nmd->nd", 2.0 * is_end - 1, unit(ways), self.axes[rows]))


class SolidSpace(Space):
    """`solid` is the region in working coordinates. A piece is its triangle `parent`, or a part of that.

    The corners of `triangles` run anticlockwise seen from inside. Pieces that adjoin in one plane, and have the same
    condition and labels, share a `facet`.
    """

    feature = "solid"
    mixes_axes = is_gridded = True

    def __init__(self, solid: Solid, triangles: Floats, parent: Ints, tags: Ints) -> None:
        self.solid, self.dimension, self.bounds, self.slack = solid, 3, solid.bounds, solid.flattening_error
        self.boxes, self.edges = self.bounds[None], edges_of(solid.triangles)
        self.planes, self.plane_normals = flat_facets(solid.vertices, solid.triangles, self.edges)
        origin, axes, shape = frames_of(triangles)
        kept = shape[:, 2] > NEEDLE
        self.triangles, self.parent, self.condition = triangles[kept], parent[kept], tags[kept]
        self._panels = TrianglePanels(origin[kept], axes[kept, :2], shape[kept][:, [0, 2]]).with_apex(shape[kept, 1])
        self.normal = -self.plane_normals[self.parent]
        self.facet = np.unique(self.planes[self.parent] * (tags.max() + 1) + self.condition, return_inverse=True)[1]
        self.corners = np.stack([self.triangles.min(axis=1), self.triangles.max(axis=1)], axis=1)
        self.tree = build_tree(self.triangles, self.facet)

    @classmethod
    def place(cls, region: Solid, select: Selector, covariance: Floats) -> tuple[Frame, Self]:
        frame = Frame.fit(region.vertices, covariance)
        corners, parent, tags = split_triangles(region.corners, select)
        triangles = frame.to_working(corners[:, ::-1].reshape(-1, 3)).reshape(-1, 3, 3)
        solid = region.mapped(np.eye(3), -frame.centre).mapped(frame.matrix)
        space = cls(solid, triangles, parent, tags)
        space.condition, space.labels = select.untagged(space.condition)
        space._rounding = TOUCHING + float((np.abs(frame.matrix) @ frame.rounding).max())
        return frame, space

    _rounding = TOUCHING

    @cached_property
    def volume(self) -> float:
        return self.solid.volume

    @cached_property
    def area(self) -> float:
        return float(self._panels.areas.sum())

    def panels(self, pieces: Ints) -> Panels:
        return self._panels.only(pieces)

    def nearest(self, places: Floats) -> Nearest:
        return Nearest(*nearest_triangles(self.tree, places))

    def contains(self, places: Floats) -> Bools:
        inside = seen_triangles(self.tree, places)[1]
        near = ((self.bounds[0] - self._rounding <= places) & (places <= self.bounds[1] + self._rounding)).all(axis=1)
        rows = np.flatnonzero(near & ~inside)
        inside[rows] = nearest_triangles(self.tree, places[rows], within=self._rounding)[1] >= 0
        return inside

    def lay_out(self, shapes: list[Any]) -> Layout:
        from mcpde.geometry.solids.layout import SolidLayout

        return SolidLayout(self.solid, shapes)

    def touching(self, place: Floats) -> Ints:
        return np.unique(self.nearest(place + 10 * TOUCHING * AROUND).piece)

    def inward(self, place: Floats) -> Floats | None:
        normals = self.normal[self.touching(place)]
        if (normals @ normals.T).min() < -1 + 1e-9:
            return None
        ways = np.r_[unit(np.unique(normals.round(6), axis=0).sum(axis=0, keepdims=True)), AROUND]
        tried = place + PAST_RIM * ways
        return np.asarray(ways[np.argmax(self.nearest(tried).distance * seen_triangles(self.tree, tried)[1])])

    def boundary_samples(self) -> tuple[Floats, Ints]:
        return self._samples

    @cached_property
    def _samples(self) -> tuple[Floats, Ints]:
        generator = np.random.default_rng(0)
        piece = np.sort(np.r_[np.arange(len(self.parent)), self.scatter(SAMPLES, generator)[1]])
        return self._panels.places(piece, self._panels.along(piece, generator.random((len(piece), 2)))), piece

    def scatter(self, count: int, generator: np.random.Generator) -> tuple[Floats, Ints]:
        piece = generator.choice(len(self.parent), count, p=self._panels.areas / self.area)
        return self._panels.places(piece, self._panels.along(piece, generator.random((count, 2)))), piece

    def scatter_inside(self, count: int, generator: np.random.Generator) -> Floats:
        found, (lows, size) = np.empty((0, 3)), self._cover
        while len(found) < count:
            tries = min(int((count - len(found)) * len(lows) * size.prod() / self.volume * 1.05) + 16, 1 << 20)
            places = lows[generator.integers(len(lows), size=tries)] + size * generator.random((tries, 3))
            found = np.r_[found, places[seen_triangles(self.tree, places)[1]]]
        return found[:count]

    @cached_property
    def _cover(self) -> tuple[Floats, Floats]:
        """The low corners and the size of some equal boxes that hold the solid, and not much else."""
        lows, size = self.bounds[:1], self.bounds[1] - self.bounds[0]
        while len(lows) * size.prod() > 3 * self.volume and len(lows) < 100_000:
            step = np.eye(3)[size.argmax()] * size.max() / 2
            lows, size = np.r_[lows, lows + step], size - step
            is_near = nearest_triangles(self.tree, lows + size / 2, within=float(lengths(size)) * 0.501)[1] >= 0
            lows = lows[is_near | seen_triangles(self.tree, lows + size / 2)[1]]
        return lows, size

    def headroom(self, places: Floats, pieces: Ints) -> Floats:
        return np.asarray(nearest_triangles(self.tree, places, self.facet[pieces])[0] / np.sqrt(3))

    def beyond_rim(self, places: Floats, pieces: Ints, outward: Floats) -> Rim:
        distance, beyond, _ = nearest_triangles(self.tree, places + PAST_RIM * outward, self.facet[pieces])
        beyond = np.where(distance < 2 * PAST_RIM, beyond, pieces)
        turned = (np.einsum("nd,nd->n", self.normal[beyond], way) for way in (-outward, self.normal[pieces]))
        return Rim(np.pi - np.arctan2(*turned), beyond)

    def cut_off(self, places: Floats, pieces: Bools) -> Bools:
        part_of = self.solid.part_of[self.parent]
        return ~np.isin(part_of[self.nearest(places).piece], part_of[pieces])

    def stranded(self, absorbs: Bools) -> Floats | None:
        part_of = self.solid.part_of[self.parent]
        closed = np.flatnonzero(~np.isin(part_of, part_of[absorbs]))
        return self.triangles[closed[0]].mean(axis=0) if len(closed) else None
