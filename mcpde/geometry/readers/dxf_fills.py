"""The region that hatches and solids fill, and how it compares with the one that the curves enclose."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from mcpde.errors import InputError
from mcpde.geometry.plane.curves import Line, Stroke, flatten, size_of
from mcpde.geometry.plane.labels import labelled
from mcpde.geometry.plane.linework import nesting_depths, region_of_lines, unnested
from mcpde.geometry.plane.overlay import united
from mcpde.geometry.plane.reading import DEFAULT_GAP, Reading, place
from mcpde.geometry.plane.region import Region
from mcpde.geometry.plane.segments import Segments, as_xy, points_of, welded_lines

# The faces that each style of hatch fills: every other one, the outermost, or all.
STYLES = {0: unnested, 1: lambda faces: nesting_depths(faces) == 0, 2: lambda faces: np.ones(len(faces), bool)}


class Fill(NamedTuple):
    strokes: Sequence[Stroke]
    style: int


def region_of_fills(fills: Sequence[Fill], reading: Reading, others: Sequence[Line] = ()) -> Region:
    """Loops nest within one fill, and fills are united. `others` only lend their labels."""
    lines = flatten([stroke for fill in fills for stroke in fill.strokes], reading)
    if not lines:
        raise InputError("the hatches have no boundary; draw the outline with lines, arcs or curves")
    lines = welded_lines(lines)
    gap = reading.gap(size_of(np.concatenate([line.points for line in lines])))
    each = Reading(reading.options.model_copy(update={"gap": gap}), reading.notes, reading.warnings)
    shapes, remaining = [], iter(lines)
    for fill in fills:
        own = [Line(next(remaining).points) for _ in fill.strokes]
        if own and (shape := _shape(own, fill.style, each)) is not None:
            shapes.append(shape)
    if flat := len(fills) - len(shapes):
        reading.notes.append(f"ignored {flat} fill(s) of no area")
    if not shapes:
        raise InputError("the fills enclose no area; draw a closed outline in the xy plane")
    named = [*lines, *others]
    return labelled(Region.from_shapely(united(shapes)), Segments.of(named), [line.labels for line in named], reading)


def _shape(lines: Sequence[Line], style: int, reading: Reading) -> Any:
    points = lines[0].points
    if len(lines) == 1 and points[0] == points[-1]:
        if len(points) < 4 or not shapely.multipoints(as_xy(points)).convex_hull.area:
            return None
        if (polygon := shapely.Polygon(as_xy(points))).is_valid:
            return polygon
    return region_of_lines(lines, reading, STYLES.get(style, unnested)).shape


def region_of_both(lines: Sequence[Line], fills: Sequence[Fill], reading: Reading) -> Region:
    """The curves decide, unless they only trace a part of the boundary of what is filled."""
    of_fills, of_lines = Reading(reading.options), Reading(reading.options)
    try:
        filled = region_of_fills(fills, of_fills, lines)
    except InputError as error:
        reading.warnings.append(f"ignored {len(fills)} hatch(es) or solid(s) that cannot be read: {error}")
        return region_of_lines(lines, reading)
    size = float(np.ptp(filled.bounds, axis=0).max())
    slack = 2 * (reading.flattening_error + of_fills.flattening_error) + max(reading.gap(size), DEFAULT_GAP * size)
    traced = _runs_along(lines, filled, slack)
    try:
        region = region_of_lines(lines, of_lines)
        beyond = _place_outside(filled.shape, region.shape, slack)
    except InputError:
        if not traced:
            raise
        beyond = lines[0].points[0]
    if traced and beyond is not None:
        region, chosen = filled, of_fills
        reading.warnings.append(
            "the curves trace only a part of the hatched area's boundary, so the hatched area was read; "
            "check it with a plot, or choose with `layers`"
        )
    else:
        chosen = of_lines
        reading.notes.append(f"ignored {len(fills)} hatch(es) or solid(s), as the curves give the outline")
        if beyond is not None:
            reading.warnings.append(
                f"a hatch or solid lies outside the region, as at {place(beyond)}; "
                "if it shows the part, name only its layer in `layers`"
            )
        elif traced and (bare := _place_outside(region.shape, filled.shape, slack)) is not None:
            reading.warnings.append(f"the hatch leaves out {place(bare)}, but no curve does, so that is no hole")
    reading.notes += chosen.notes
    reading.warnings += chosen.warnings
    reading.flattening_error = max(reading.flattening_error, chosen.flattening_error)
    return region


def _runs_along(lines: Sequence[Line], region: Region, slack: float) -> bool:
    ends = Segments.of(lines).ends
    probes = shapely.points(as_xy(np.r_[ends.ravel(), ends.mean(axis=1)]))
    near, _ = shapely.STRtree(shapely.linestrings(region.edges)).query(probes, predicate="dwithin", distance=slack)
    return len(np.unique(near)) == len(probes)


def _place_outside(shape: Any, other: Any, slack: float) -> complex | None:
    """Slivers between two flattenings of one curve do not count."""
    parts = shapely.get_parts(shape.difference(other))
    thick = parts[shapely.area(parts) > slack * shapely.length(parts) / 2]
    return complex(points_of(thick[0].point_on_surface())[0]) if len(thick) else None
