"""The grid of a field, and where its walkers start."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError, suggestion
from mcpde.geometry.plane.region import Region
from mcpde.problem.formula import axis_names
from mcpde.problem.process import Process
from mcpde.problem.query import Query
from mcpde.problem.space import TOUCHING
from mcpde.problem.starts import Starts, place_starts

if TYPE_CHECKING:
    from mcpde.geometry.regions import AnyRegion
    from mcpde.geometry.scenes.scene import Scene

MAX_VALUES = 2**22  # grid points, times the number of times


def coordinate_names(dimension: int) -> list[str]:
    return list("xyz"[:dimension]) if dimension <= 3 else [f"x{axis + 1}" for axis in range(dimension)]


@dataclass(frozen=True, eq=False)
class Grid:
    """An array over the grid has its axes reversed, as in (y, x), and none for a coordinate that a slice fixes."""

    axes: tuple[Floats, ...]  # for each of the problem's coordinates; a fixed one has a single value

    @classmethod
    def of(cls, query: Query, bounds: Floats) -> Grid:
        counts, dimension = query.grid or [], bounds.shape[1]
        fixed, window = (_by_axis(key, getattr(query, key), dimension) for key in ("slice", "window"))
        free = [axis for axis in range(dimension) if axis not in fixed]
        if not 1 <= len(counts) <= min(len(free), 3) or min(counts) < 2:
            raise InputError(f"query.grid: give 1 to {min(len(free), 3)} counts of at least 2 each, like [64, 64]")
        if math.prod(counts) * len(query.times or [0]) > MAX_VALUES:
            raise InputError(f"query.grid: the field would have more than {MAX_VALUES:,} values; split it by window")
        axes = [np.array([fixed.get(axis, middle)], float) for axis, middle in enumerate(bounds.mean(axis=0))]
        for axis, count in zip(free, counts, strict=False):
            low, high = window.pop(axis, bounds[:, axis])
            axes[axis] = np.linspace(low, high, count)
            if not (np.diff(axes[axis]) > 0).all():
                raise InputError("query.window: each range is [low, high], with low well below high; correct it")
        for axis in window:
            raise InputError(f"query.window: {coordinate_names(dimension)[axis]} is no axis of the grid; use slice")
        return cls(tuple(axes))

    @property
    def free(self) -> dict[str, Floats]:
        """The grid's own axes, x first."""
        named = zip(coordinate_names(len(self.axes)), self.axes, strict=True)
        return {name: values for name, values in named if len(values) > 1}

    @property
    def fixed(self) -> dict[str, float]:
        named = zip(coordinate_names(len(self.axes)), self.axes, strict=True)
        return {name: float(values[0]) for name, values in named if len(values) == 1}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.free.values()))[::-1]

    def points(self, indices: np.ndarray) -> Floats:
        """Of flat indices, in which x runs fastest."""
        found = np.empty((len(indices), len(self.axes)))
        for axis, values in enumerate(self.axes):
            indices, along = np.divmod(indices, len(values))
            found[:, axis] = values[along]
        return found


@dataclass(frozen=True, eq=False)
class SurfaceGrid(Grid):
    """The vertices of some triangles on a solid's surface. Each of its `axes` holds one coordinate of them all."""

    triangles: Ints

    @property
    def free(self) -> dict[str, Floats]:
        return {"vertex": np.arange(len(self.axes[0]), dtype=float)}

    @property
    def fixed(self) -> dict[str, float]:
        return {}

    def points(self, indices: np.ndarray) -> Floats:
        return np.column_stack(self.axes)[indices]


def grid_of(query: Query, region: AnyRegion | Scene) -> Grid:
    if not query.surface:
        return Grid.of(query, region.bounds)
    from mcpde.geometry.regions import AnyRegion

    if not isinstance(region, AnyRegion):
        raise InputError("query.surface: it is not offered in open space or among sheets; give a slice")
    if isinstance(region, Region) or region.dimension != 3:
        raise InputError("query.surface: it is offered in three dimensions; remove it, and give grid two counts")
    if len(counts := query.grid or []) != 1 or not 4 <= counts[0] * len(query.times or [0]) <= MAX_VALUES:
        raise InputError(f"query.grid: on a surface, give one count of 4 to {MAX_VALUES:,} values, like [2000]")
    from mcpde.geometry.solids.primitives import as_solid
    from mcpde.geometry.solids.sections import even_mesh

    vertices, triangles = even_mesh(as_solid(region), counts[0])
    return SurfaceGrid(tuple(vertices.T), triangles)


def _by_axis(key: str, table: dict | None, dimension: int) -> dict:
    known = axis_names(dimension)
    for name in sorted(set(table or ()) - set(known)):
        raise InputError(f"query.{key}: {name!r} is no coordinate here; {suggestion(name, known)}")
    return {known[name]: value for name, value in (table or {}).items()}


def grid_starts(grid: Grid, process: Process) -> tuple[Bools, Starts, int]:
    """Which points have a value, their starts, and how many are left out for lying on a slit or a pinch."""
    space, total = process.space, math.prod(grid.shape)
    if total * len(grid.axes) > 16 * MAX_VALUES:
        raise InputError(f"query.grid: {total:,} points are too many in {len(grid.axes)} dimensions; take fewer")
    points = grid.points(np.arange(total))
    place = process.frame.to_working(points)
    inside = space.contains(place)
    rows, piece = np.flatnonzero(inside), np.full(total, -1)
    # `contains` forgives rounding, which is large far from the origin; the boundary's points need care.
    rounding = TOUCHING + float(np.abs(process.frame.matrix @ process.frame.rounding).max())
    for row in rows[space.nearest(place[rows]).distance <= rounding] if len(rows) else ():
        try:
            foot = process.frame.to_user(space.nearest(place[row : row + 1]).foot)
            start = place_starts(foot, process)
            place[row], piece[row] = start.place[0], start.piece[0]
        except InputError:
            inside[row] = False
    if not inside.any():
        raise InputError("query.grid: none of its points is in the domain; refine it, or move the window or the slice")
    return (
        inside.reshape(grid.shape),
        Starts(points[inside], place[inside], piece[inside]),
        len(rows) - int(inside.sum()),
    )
