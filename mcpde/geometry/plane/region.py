"""A plane region with straight edges: any number of parts, holes and slits."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from mcpde.arrays import Bools, Floats
from mcpde.errors import InputError, format_point

MAX_VERTICES = 5_000_000


@dataclass(frozen=True, eq=False)
class Region:
    """Build one with `from_polygon` or `from_shapely`, which check it.

    `rings` hold each vertex once and have the region on their left. Edges count through the rings in order, and
    `labels` maps a name to a mask over them. `shape` is the same region for Shapely, which knows no slits.
    """

    rings: tuple[Floats, ...]
    shape: Any
    labels: Mapping[str, Bools] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    flattening_error: float = 0.0
    dimension = 2

    @classmethod
    def from_shapely(cls, geometry: Any) -> "Region":
        if geometry.geom_type not in ("Polygon", "MultiPolygon") or geometry.is_empty:
            found = "empty" if geometry.is_empty else f"a {geometry.geom_type}"
            raise InputError(f"the geometry is {found}; give a Polygon or a MultiPolygon")
        parts = [[shapely.get_coordinates(ring) for ring in shapely.get_rings(p)] for p in shapely.get_parts(geometry)]
        return cls._from_parts([part for part in parts if part])

    @classmethod
    def from_polygon(cls, outline: Any, holes: Sequence[Any] = ()) -> "Region":
        """Rings may run either way. One that doubles back on itself draws a slit, as does a hole of two vertices."""
        return cls._from_parts([[outline, *holes]])

    @classmethod
    def _from_parts(cls, parts: list[list[Any]]) -> "Region":
        if sum(len(ring) for part in parts for ring in part) > MAX_VERTICES:
            raise InputError(f"the region has more than {MAX_VERTICES:,} vertices; simplify it")
        oriented = [[_clean(ring, hole=index > 0) for index, ring in enumerate(part)] for part in parts]
        polygons = [shapely.Polygon(_closed(part[0]), [_closed(hole) for hole in part[1:]]) for part in oriented]
        shape = polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)
        rings = tuple(ring for part in oriented for ring in part)
        return cls(rings, shape if shape.is_valid else _without_slits(shape, rings))

    def scaled(self, x: float, y: float) -> "Region":
        """A negative factor mirrors it."""
        factors = np.array([x, y])
        if not ((np.abs(self.bounds * factors) < 1e100).all() and abs(self.area * x * y) > 1e-200):
            raise InputError("scale: the scaled region is too large or too small to compute with; correct it")
        rings, labels = [ring * factors + 0.0 for ring in self.rings], self.labels
        if x * y < 0:  # each ring is reversed about its first vertex, and so its edges come in reverse order
            rings = [np.roll(ring[::-1], 1, axis=0) for ring in rings]
            order = np.concatenate(
                [own[::-1] for own in np.split(np.arange(len(self.edges)), np.cumsum([len(ring) for ring in rings]))]
            )
            labels = {name: mask[order] for name, mask in labels.items()}
        shape = shapely.transform(self.shape, lambda points: points * factors + 0.0)
        error = self.flattening_error * max(abs(x), abs(y))
        return replace(self, rings=tuple(rings), shape=shape, labels=labels, flattening_error=error)

    @cached_property
    def edges(self) -> Floats:
        """Shape (edges, 2, 2): the start and the end of each."""
        return _edges(self.rings)

    @property
    def bounds(self) -> Floats:
        """Shape (2, 2): the lowest and the highest corner."""
        return np.reshape(self.shape.bounds, (2, 2))

    @property
    def area(self) -> float:
        return float(self.shape.area)

    @property
    def parts(self) -> int:
        return int(shapely.get_num_geometries(self.shape))

    @property
    def holes(self) -> int:
        return int(shapely.get_num_interior_rings(shapely.get_parts(self.shape)).sum())

    def facts(self) -> dict[str, Any]:
        """What `mcpde inspect` prints. Every kind of region has this."""
        return {
            "area": self.area,
            "parts": self.parts,
            "holes": self.holes,
            "bounds": self.bounds.ravel().tolist(),
            "edges": len(self.edges),
            "labels": list(self.labels),
            "flattening_error": self.flattening_error,
        }

    def interior_points(self) -> Floats:
        """A fixed spread of points, of which there is at least one."""
        low, high = self.bounds
        points = low + (high - low) * np.random.default_rng(0).random((2048, self.dimension))
        return np.concatenate([[self.shape.point_on_surface().coords[0][:2]], points[self.contains(points)]])

    def contains(self, points: Floats) -> Bools:
        """Whether each point is inside or on the boundary."""
        shapely.prepare(self.shape)
        return shapely.intersects_xy(self.shape, points[:, 0], points[:, 1])


def _edges(rings: Sequence[Floats]) -> Floats:
    starts = np.concatenate(rings)
    last = np.cumsum([len(ring) for ring in rings]) - 1
    following = np.arange(1, len(starts) + 1)
    following[last] = np.r_[0, last[:-1] + 1]
    return np.stack([starts, starts[following]], axis=1)


def _closed(ring: Floats) -> Floats:
    return np.concatenate([ring, ring[:1], ring[:1]] if len(ring) == 2 else [ring, ring[:1]])


def signed_area(ring: Floats) -> float:
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - y[:-1] @ x[1:]) / 2


def _clean(vertices: Any, hole: bool) -> Floats:
    try:
        ring = np.array(vertices, dtype=float)
    except (TypeError, ValueError):
        ring = np.empty(0)
    if ring.ndim != 2 or ring.shape[1] != 2:
        raise InputError("a ring must be a list of [x, y] vertices")
    if not (np.abs(ring) < 1e100).all():
        raise InputError("a vertex is not a finite number below 1e100; correct it")
    ring = ring[(ring != np.roll(ring, 1, axis=0)).any(axis=1)]
    if len(ring) < (2 if hole else 3):
        raise InputError("an outline needs at least three distinct vertices, and a hole at least two")
    return ring[::-1].copy() if (signed_area(ring) > 0) == hole else ring


def first_crossing(edges: Floats) -> Floats | None:
    """A point where two edges pass through each other, by more than rounding."""
    lines = shapely.linestrings(edges)
    tree = shapely.STRtree(lines)
    rounding = 16 * np.spacing(np.abs(edges).max())
    # In blocks that start small, as vertices in no order have crossings by the million.
    for block in np.split(lines, [2**power for power in range(9)] + list(range(512, len(lines), 512))):
        first, second = tree.query(block, predicate="crosses")
        one, other = block[first], lines[second]
        clear = np.minimum(
            shapely.distance(shapely.boundary(one), other), shapely.distance(one, shapely.boundary(other))
        )
        for pair in np.flatnonzero(clear > rounding)[:1]:
            return np.asarray(shapely.get_coordinates(shapely.intersection(one[pair], other[pair]))[0])
    return None


def _without_slits(shape: Any, rings: tuple[Floats, ...]) -> Any:
    """The valid shape of rings that only touch themselves or run back along themselves. Refuses any other."""
    edges = _edges(rings)
    if (place := first_crossing(edges)) is not None:
        raise InputError(f"the boundary intersects itself at {format_point(place)}; reorder or move the vertices there")
    pieces = shapely.get_parts(shapely.get_parts(shapely.make_valid(shape)))
    valid = shapely.union_all(pieces[shapely.get_dimensions(pieces) == 2])
    if valid.is_empty:
        raise InputError("the outline encloses no area: its vertices lie on a line; correct them")
    shapely.prepare(valid)
    # Just left of every edge there must be region: not so for a spike that points outward, or a hole outside.
    along = edges[:, 1] - edges[:, 0]
    beside = edges.mean(axis=1) + 1e-6 * along[:, ::-1] * [-1, 1]
    enclosed = sum(signed_area(ring) for ring in rings)
    if abs(enclosed - valid.area) > 1e-9 * valid.area or not shapely.intersects_xy(valid, *beside.T).all():
        reason = re.sub(r"\[(\S+) (\S+)\]", r" at (\1, \2)", shapely.is_valid_reason(shape)).lower()
        raise InputError(
            f"the rings do not bound a region ({reason}); keep holes inside the outline and apart, "
            "and let no ring intersect itself"
        )
    return valid
