"""From the keys that give a shape to a region, or to a line where a body has no thickness."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.geometry.boxes import BoxUnion
from mcpde.geometry.plane.bodies import disc
from mcpde.geometry.plane.region import Region
from mcpde.geometry.readers import Reader, read_region
from mcpde.problem.files import naming
from mcpde.problem.spec import Problem
from mcpde.problem.tables import METRES, Shape

if TYPE_CHECKING:
    from mcpde.geometry.regions import AnyRegion


@dataclass(frozen=True)
class Shapes:
    """Reads the shapes of one problem. `key` names a table in messages."""

    problem: Problem
    readers: Iterable[type[Reader]]
    window: Floats | None = None  # (2, d): where infinite sides are cut off

    def around(self, bounds: Floats) -> Shapes:
        """For shapes that matter only within these bounds."""
        return replace(self, window=bounds + np.ptp(bounds, axis=0) * [[-1.0], [1.0]])

    def boxes(self, table: Shape, may_be_flat: bool = False) -> Floats:
        """Shape (boxes, 2, d), and finite. A box that begins beyond the window still lies beyond it."""
        boxes = boxes_of(table, may_be_flat)
        if np.isfinite(boxes).all():
            return boxes
        if self.window is None:
            raise InputError("an infinite side is not offered for this problem; give a finite one")
        if boxes.shape[2] != self.window.shape[1]:
            raise InputError(f"it has {boxes.shape[2]} dimension(s), but the domain has {self.window.shape[1]}")
        (low, high), (first, last), width = boxes.transpose(1, 0, 2), self.window, np.ptp(self.window, axis=0)
        ends = np.stack([np.where(high > first, first, high - width), np.where(low < last, last, low + width)], axis=1)
        return np.where(np.isinf(boxes), ends, boxes)

    def region(self, key: str, table: Shape, size: float = 0.0) -> AnyRegion:
        """Curves are flattened to a share of the shape's own size, or of `size` if that is larger."""
        return _extruded(key, table, self._section(key, table, size))

    def _section(self, key: str, table: Shape, size: float) -> AnyRegion:
        with naming(f"{key}.{table.shape_key}"):
            if table.mesh is not None:
                from mcpde.geometry.solids.mending import solid_of_triangles

                return solid_of_triangles(table.mesh.vertices, table.mesh.faces, table)
            if table.file is not None:
                metres = METRES[self.problem.domain.unit]
                return read_region(self.problem.locate(table.file), table.in_units(metres), self.readers)
            if isinstance(table.polygon, Region):
                return table.polygon
            if isinstance(table.polygon, shapely.Geometry):
                return Region.from_shapely(table.polygon)
            if table.polygon is not None:
                return Region.from_polygon(table.polygon, table.holes or ())
            if table.ball is not None:
                return _ball(np.array(table.ball.center), table.ball.radius, table.curve_tolerance, size)
            boxes = self.boxes(table)
            if boxes.shape[2] != 2:
                return BoxUnion.of(boxes)
            return Region.from_shapely(shapely.union_all(shapely.box(*boxes[:, 0].T, *boxes[:, 1].T)))

    def labelled(self, key: str, label: str) -> AnyRegion:
        """The part of the domain's file that has this name."""
        domain = self.problem.domain
        with naming(f"{key}.label"):
            if domain.file is None:
                raise InputError(f"{label!r} would name a region of the domain's file, but it has none; give a shape")
            options = domain.model_copy(update={"layers": (label,)})
            try:
                found = replace(read_region(self.problem.locate(domain.file), options, self.readers), notes=())
            except InputError as error:
                cause = str(error).replace("layers: ", "").replace("layers does not", "the label does not")
                raise InputError(cause) from None
        return _extruded(key, domain, found)

    def lines(self, key: str, table: Shape) -> list[Any] | None:
        """The Shapely parts of a plane shape, if some of them have no thickness."""
        with naming(f"{key}.{table.shape_key}"):
            if table.box is not None or table.boxes is not None:
                boxes = self.boxes(table, may_be_flat=True)
                flat = (boxes[:, 0] == boxes[:, 1]).sum(axis=1)
                if flat.any() and (boxes.shape[2] != 2 or flat.max() > 1):
                    raise InputError(
                        "a body of no thickness must be a line in the plane, for now; give it a small thickness"
                    )
                parts = zip(boxes, flat, strict=True)
                return [shapely.LineString(b) if n else shapely.box(*b.flat) for b, n in parts] if flat.any() else None
            if isinstance(table.polygon, shapely.LineString | shapely.MultiLineString) and not table.extrude:
                return [table.polygon]
            return None if table.holes or table.extrude else _path(table.polygon)


def _path(vertices: Any) -> list[Any] | None:
    """Two vertices, or a path that runs back along itself."""
    try:
        ring = np.array(vertices, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return None
    if ring.ndim != 2 or ring.shape[1] != 2 or not (np.abs(ring) < 1e100).all() or not np.ptp(ring, axis=0).any():
        return None
    closed = np.r_[ring, ring[:1], ring[:1]]
    return None if shapely.make_valid(shapely.Polygon(closed)).area else [shapely.LineString(closed[:-1])]


def _ball(centre: Floats, radius: float, tolerance: float | None, size: float) -> AnyRegion:
    if len(centre) == 1:
        return BoxUnion.of(np.array([[centre - radius, centre + radius]]))
    if len(centre) > 3:
        raise InputError("beyond three dimensions, only a [[body]] may be a ball; build this shape from boxes")
    if len(centre) == 3:
        from mcpde.geometry.solids.primitives import ball

        return ball(centre, radius, tolerance, size)
    region = disc(centre, radius, tolerance, size)
    note = f"a circle was flattened to within {region.flattening_error:.2g}; for less, set curve_tolerance"
    return replace(region, notes=(note,))


def _extruded(key: str, table: Shape, section: AnyRegion) -> AnyRegion:
    """Boxes get their third axis from `boxes_of`, and stay boxes."""
    if table.extrude is None or table.shape_key in ("box", "boxes"):
        return section
    from mcpde.geometry.solids.primitives import prism

    with naming(f"{key}.extrude"):
        if not isinstance(section, Region):
            raise InputError(f"it needs a plane shape, but this one has {section.dimension} dimension(s); remove it")
        if table.extrude[0] == table.extrude[1]:
            raise InputError("only a body in a box may be a sheet; give low below high")
        return prism(section, *table.extrude)


def boxes_of(table: Shape, may_be_flat: bool = False) -> Floats:
    """Shape (boxes, 2, d). A low side may be -inf, and a high one inf."""
    try:
        boxes = np.array([table.box] if table.boxes is None else table.boxes, dtype=float)
    except (TypeError, ValueError, OverflowError):
        boxes = np.empty(0)
    if boxes.ndim != 3 or boxes.shape[2] != 2 or not boxes.size:
        raise InputError("a box is [[low, high], ...], one pair for each axis, and all boxes have the same axes")
    if table.extrude is not None:
        if boxes.shape[1] != 2:
            raise InputError(f"extrude needs a plane shape, but this one has {boxes.shape[1]} dimension(s); remove it")
        boxes = np.concatenate([boxes, np.tile(table.extrude, (len(boxes), 1, 1))], axis=1)
    low, high = boxes[:, :, 0], boxes[:, :, 1]
    is_side = (np.abs(boxes) < 1e100) | (boxes == [-np.inf, np.inf])
    if not (is_side.all() and (low <= high if may_be_flat else low < high).all()):
        raise InputError("each pair must have low below high, and each side be finite, -inf or inf; correct it")
    return boxes.transpose(0, 2, 1)
