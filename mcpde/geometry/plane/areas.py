"""From the polygons of a map to their union."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from mcpde.errors import InputError
from mcpde.geometry.plane.cracks import without_hairlines
from mcpde.geometry.plane.curves import Line, size_of
from mcpde.geometry.plane.labels import labelled
from mcpde.geometry.plane.linework import REPAIR, find_crossing, region_of_lines
from mcpde.geometry.plane.nesting import check_nesting
from mcpde.geometry.plane.reading import Reading, check_vertex_count, counted, place
from mcpde.geometry.plane.region import Region
from mcpde.geometry.plane.segments import Segments, as_xy, points_of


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
    _warn_of_loops(lines, region, reading)
    if named := [line for line in lines if line.labels]:
        return labelled(region, Segments.of(named), [line.labels for line in named], reading)
    return region


def _warn_of_loops(lines: Sequence[Line], region: Region, reading: Reading) -> None:
    """Beside polygons, a closed line that leaves their boundary may be meant as a hole or as a further part."""
    if loops := [line.points for line in lines if len(line.points) > 3 and line.points[0] == line.points[-1]]:
        points, boundary = np.concatenate(loops), region.shape.boundary
        shapely.prepare(boundary)
        near = shapely.dwithin(boundary, shapely.points(as_xy(points)), reading.gap(size_of(points)))
        for point in points[~near][:1]:
            reading.warnings.append(
                f"closed lines, as at {place(point)}, bound nothing in a file that has polygons; make them polygons"
            )


def _union(polygons: Any, reading: Reading) -> Region:
    check_nesting(shapely.polygons(shapely.get_exterior_ring(polygons[shapely.get_num_interior_rings(polygons) > 0])))
    shape, gap = shapely.multipolygons(polygons), reading.options.gap
    # The check of validity compares all overlapping pairs, so a heap that must overlap is spared it.
    if (len(polygons) > 1 and shape.area > 2 * shape.envelope.area) or not shape.is_valid:
        if len(polygons) == 1 and reading.options.crossings == "refuse" and not gap:
            return _checked(polygons[0], "")
        shape = _dissolved(polygons, reading)
    if gap:
        before = shape.area
        shape = shape.buffer(gap / 2, join_style="mitre").buffer(-gap / 2, join_style="mitre")
        reading.notes.append(f"closing gaps up to {gap:g} wide changed the area by {shape.area - before:.3g}")
    return Region.from_shapely(shape if gap == 0 or shape.is_empty else without_hairlines(shape, polygons, reading))


def _dissolved(polygons: Any, reading: Reading) -> Any:
    """Invalid ones are replaced in `polygons`."""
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
        _warn_of_swallowed(polygons, reading)
    return shape


def _checked(polygon: Any, name: str) -> Region:
    try:
        return Region.from_shapely(polygon)
    except InputError as error:
        if (crossing := find_crossing(shapely.get_rings(polygon))) is not None:
            raise InputError(f"{name}the outline crosses itself at {place(crossing)}; {REPAIR}") from None
        raise InputError(f"{name}{error}") from None


def _warn_of_swallowed(polygons: Any, reading: Reading) -> None:
    """A lake that is drawn on top of a park is no hole in it."""
    polygons = polygons[
        np.unique(np.c_[-shapely.area(polygons), shapely.bounds(polygons)], axis=0, return_index=True)[1]
    ]
    tree = shapely.STRtree(polygons)
    for block in np.array_split(polygons, len(polygons) // 16 + 1):  # the largest first, and one find is enough
        for inner in tree.query(block, predicate="contains_properly")[1, :1]:
            reading.warnings.append(
                f"polygons that lie inside others, as at {place(points_of(polygons[inner])[0])}, are not holes; "
                "to cut one out, make it an inner ring"
            )
            return
