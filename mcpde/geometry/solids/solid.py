"""A solid with flat faces: any number of parts and cavities."""

import atexit
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError
from mcpde.geometry.solids.triangles import (
    area_vectors,
    centroids,
    compacted,
    components,
    lengths,
    members,
    shell_volumes,
    sides,
    to_manifold,
    unit,
    windings,
)

ON_SURFACE = 1e-12  # of the largest coordinate
DIAGONALS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) * [1.0, 0.93, 0.87]
# Kept apart, since a Manifold cannot be pickled, and its library reports one that is alive at exit as a leak.
_MANIFOLDS: "WeakKeyDictionary[Solid, Any]" = WeakKeyDictionary()
atexit.register(_MANIFOLDS.clear)


@dataclass(frozen=True, eq=False)
class Solid:
    """Build one with `mending.solid_of`, or from `primitives`.

    The triangles run anticlockwise seen from outside, and every side has a partner that runs the other way. Parts
    that merely touch share no vertex numbers. `labels` maps a name to a mask over the triangles.
    """

    vertices: Floats
    triangles: Ints
    labels: Mapping[str, Bools] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    flattening_error: float = 0.0
    dimension = 3

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def mapped(self, matrix: Floats, shift: Floats | float = 0.0) -> "Solid":
        """With each vertex v at matrix @ v + shift. The triangles keep their order."""
        triangles = self.triangles if np.linalg.slogdet(matrix)[0] > 0 else self.triangles[:, ::-1].copy()
        error = self.flattening_error * float(np.linalg.norm(matrix, 2))
        return replace(self, vertices=self.vertices @ matrix.T + shift, triangles=triangles, flattening_error=error)

    def scaled(self, x: float, y: float) -> "Solid":
        """As for a plane region. The third axis is scaled like the first."""
        if x != abs(y):
            raise InputError("scale: a solid takes one factor for all three axes; give one number")
        if not (float(np.abs(self.bounds).max()) * x < 1e50 and self.size * x > 1e-50):
            raise InputError("scale: the scaled solid is too large or too small to compute with; correct it")
        return self.mapped(np.diag([x, y, x]))

    @property
    def corners(self) -> Floats:
        """Shape (triangles, 3, 3): the places of each one's vertices."""
        return self.vertices[self.triangles]

    @cached_property
    def areas(self) -> Floats:
        return lengths(area_vectors(self.vertices, self.triangles))

    @cached_property
    def normals(self) -> Floats:
        """Unit and outward."""
        return unit(area_vectors(self.vertices, self.triangles))

    @cached_property
    def bounds(self) -> Floats:
        """Shape (2, 3): the lowest and the highest corner."""
        return np.array([self.vertices.min(axis=0), self.vertices.max(axis=0)])

    @property
    def size(self) -> float:
        return float(np.ptp(self.bounds, axis=0).max())

    @cached_property
    def shells(self) -> tuple[Ints, Floats]:
        """Each triangle's connected surface, and the volumes of those, which are negative for cavities."""
        shell = components(len(self.vertices), *sides(self.triangles))[self.triangles[:, 0]]
        return shell, shell_volumes(self.vertices, self.triangles, shell)

    @property
    def volume(self) -> float:
        return float(self.shells[1].sum())

    @property
    def parts(self) -> int:
        return int(np.count_nonzero(self.shells[1] > 0))

    @property
    def cavities(self) -> int:
        return int(np.count_nonzero(self.shells[1] < 0))

    @cached_property
    def part_of(self) -> Ints:
        """For each triangle, the connected part that it bounds, numbered from 0."""
        shell, volumes = self.shells
        part = np.maximum(np.cumsum(volumes > 0) - 1, 0)
        if self.parts > 1 and self.cavities:
            rows, cavities = members(shell), np.flatnonzero(volumes < 0)
            places = centroids(self.vertices, self.triangles[[rows[cavity][0] for cavity in cavities]])
            for outer in np.argsort(-volumes)[: self.parts]:  # so that the smallest one around a cavity comes last
                own = self.vertices[self.triangles[rows[outer]]].reshape(-1, 3)
                near = ((own.min(axis=0) <= places) & (places <= own.max(axis=0))).all(axis=1)
                if near.any():
                    skin = to_manifold(self.vertices, self.triangles[rows[outer]])
                    part[cavities[near][windings(skin, places[near]) > 0]] = part[outer]
        return np.asarray(part[shell])

    def only(self, rows: Ints) -> "Solid":
        """These triangles, which must make up whole shells."""
        vertices, triangles = compacted(self.vertices, self.triangles[rows])
        labels = {name: own for name, mask in self.labels.items() if (own := mask[rows]).any()}
        return replace(self, vertices=vertices, triangles=triangles, labels=labels)

    def split(self) -> list["Solid"]:
        """Its connected parts."""
        return [self.only(rows) for rows in members(self.part_of)]

    @property
    def manifold(self) -> Any:
        if self not in _MANIFOLDS:
            _MANIFOLDS[self] = to_manifold(self.vertices, self.triangles)
        return _MANIFOLDS[self]

    def facts(self) -> dict[str, Any]:
        """What `mcpde inspect` prints."""
        return {
            "volume": self.volume,
            "surface_area": float(self.areas.sum()),
            "parts": self.parts,
            "cavities": self.cavities,
            "bounds": (self.bounds.ravel() + 0.0).tolist(),
            "triangles": len(self.triangles),
            "labels": list(self.labels),
            "flattening_error": self.flattening_error,
        }

    def encloses(self, points: Floats) -> Bools:
        """Whether each point is inside. For one on the surface, either answer may come."""
        return windings(self.manifold, points) > 0

    def contains(self, points: Floats) -> Bools:
        """Whether each point is inside, or on the surface to within rounding."""
        inside, step = self.encloses(points), ON_SURFACE * float(np.abs(self.bounds).max())
        near = ((self.bounds[0] - step <= points) & (points <= self.bounds[1] + step)).all(axis=1)
        rows = np.flatnonzero(near & ~inside)
        around = points[rows, None] + step * np.r_[DIAGONALS, -DIAGONALS]
        inside[rows] = self.encloses(around.reshape(-1, 3)).reshape(-1, 8).any(axis=1)
        return inside

    def interior_points(self, tries: int = 4096) -> Floats:
        """A fixed spread of points, with some in every part, however little of the bounds it fills."""
        generator, (low, high) = np.random.default_rng(0), self.bounds
        points = low + (high - low) * generator.random((tries, 3))
        by_area = np.lexsort((self.areas, self.part_of))
        largest = by_area[np.cumsum(np.bincount(self.part_of)) - 1]
        drawn = generator.choice(len(self.areas), tries // 16, p=self.areas / self.areas.sum())
        return np.concatenate([self.points_behind(np.r_[largest, drawn]), points[self.encloses(points)]])

    def points_behind(self, rows: Ints) -> Floats:
        """A point inside, a little way behind each of these triangles. None behind a mere sheet."""
        middles = np.array([0.31, 0.33, 0.36]) @ self.vertices[self.triangles[rows]]
        depth = 0.2 * np.minimum(np.sqrt(self.areas[rows]), self.volume / self.areas.sum())
        found, waiting = np.empty_like(middles), np.ones(len(rows), bool)
        for share in 8.0 ** -np.arange(9):
            found[waiting] = (middles - share * depth[:, None] * self.normals[rows])[waiting]
            waiting[waiting] = ~self.encloses(found[waiting])
        return found[~waiting]
