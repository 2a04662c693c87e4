"""From the polygons of a map to their union."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from mcpde.errors import InputError
from mcpde.geometry.curves import Line, size_of
from mcpde.geometry.labels import labelled
from mcpde.geometry.linework import REPAIR, find_crossing, region_of_lines
from mcpde.geometry.reading import Reading, check_vertex_count, counted, place
from mcpde.geometry.region import Region
from mcpde.geometry.segments import Segments, points_of

SLIVER = 1e-8  # of the size: a hole this thin is an accident of rounding


def members(geometry: Any) -> Any:
    """The points, lines and polygons in any nest of collections."""
    parts = np.atleast_1d(np.array(geometry, dtype=object))
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts = shapely.get_parts(parts)
    return parts[~shapely.is_empty(parts)]


def region_of_features(geometries: Sequence[Any], reading: Reading, lines: Sequence[Line] = ()) -> Region:
    """The union of the polygons, on which named `lines` are labels. Without polygons, what the lines enclose."""
    parts = members(geometries)
    check_vertex_count(shapely.get_num_coordinates(parts).sum())
    size_of(points_of(parts))
    if shapely.has_z(parts).any():
        reading.notes.append("z coordinates were dropped")
    dimension = shapely.get_dimensions(parts)
    polygons = shapely.force_2d(parts[dimension == 2])
    lines = [*lines, *(Line(points_of(line)) for line in parts[dimension == 1])]
    ignored = Counter({"point(s)": int((dimension == 0).sum())})
    if len(polygons):
        ignored["line(s)"] = sum(not line.labels for line in lines)
    if +ignored:
        reading.notes.append(f"ignored {counted(+ignored)}")
    if not len(polygons):
        if not lines:
            raise InputError("the file holds no polygon and no line; export the outline as a polygon")
        return region_of_lines(lines, reading)
    region = _union(polygons, reading)
    if named := [line for line in lines if line.labels]:
        return labelled(region, Segments.of(named), [line.labels for line in named], reading)
    return region


def _union(polygons: Any, reading: Reading) -> Region:
    shape = shapely.multipolygons(polygons)
    if shape.is_valid and not reading.options.gap:
        return Region.from_shapely(shape)
    if len(polygons) == 1 and reading.options.crossings == "refuse" and not reading.options.gap:
        return _checked(polygons[0], "")
    slits = repairs = 0
    for index in np.flatnonzero(~shapely.is_valid(polygons)):
        length = polygons[index].length
        try:
            polygons[index] = _checked(polygons[index], f"polygon {index + 1}: " * (len(polygons) > 1)).shape
            slits += polygons[index].length < length * (1 - 1e-9)
        except InputError:
            if reading.options.crossings == "refuse":
                raise
            polygons[index] = shapely.make_valid(polygons[index], method="structure", keep_collapsed=False)
            repairs += 1
    if repairs:
        reading.warnings.append(f"repaired {repairs} polygon(s) whose rings cross; check the result with a plot")
    if slits:
        reading.warnings.append(f"slits in {slits} polygon(s) were closed in forming the union")
    shape = shapely.union_all(polygons)
    if (joined := len(polygons) - shapely.get_num_geometries(shape)) > 0:
        reading.notes.append(f"{len(polygons)} polygons that adjoin or overlap became {len(polygons) - joined} part(s)")
    if gap := reading.options.gap:
        before = shape.area
        shape = shape.buffer(gap / 2, join_style="mitre").buffer(-gap / 2, join_style="mitre")
        reading.notes.append(f"closing gaps up to {gap:g} wide changed the area by {shape.area - before:.3g}")
    elif len(polygons) > 1:
        _warn_of_slivers(shape, reading)
    return Region.from_shapely(shape)


def _checked(polygon: Any, name: str) -> Region:
    try:
        return Region.from_shapely(polygon)
    except InputError as error:
        if (crossing := find_crossing(shapely.get_rings(polygon))) is not None:
            raise InputError(f"{name}the outline crosses itself at {place(crossing)}; {REPAIR}") from None
        raise InputError(f"{name}{error}") from None


def _warn_of_slivers(shape: Any, reading: Reading) -> None:
    rings = shapely.get_rings(shapely.get_parts(shape))
    thin = SLIVER * size_of(points_of(shape))
    slivers = rings[2 * shapely.area(shapely.polygons(rings)) < thin * shapely.length(rings)]
    if len(slivers):
        reading.warnings.append(
            f"the polygons leave {len(slivers)} hairline crack(s), as at {place(points_of(slivers[0])[0])}, "
            f"which are walls; to close them, set gap = {10 * thin:.1g}"
        )
