"""From filled and stroked shapes to the region that they show."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import shapely

from mcpde.arrays import Complexes
from mcpde.errors import InputError
from mcpde.geometry.curves import DEFAULT_TOLERANCE, Line, size_of
from mcpde.geometry.labels import labelled
from mcpde.geometry.linework import faces_between, find_crossing, region_of_lines
from mcpde.geometry.reading import Reading, place
from mcpde.geometry.region import Region, signed_area
from mcpde.geometry.segments import Segments, as_xy, points_of, welded

MAX_WINDING_WORK = 500_000_000  # faces times edges, for a path that crosses itself


class Paint(NamedTuple):
    filled: bool
    white: bool
    stroked: bool
    even_odd: bool


class Painted(NamedTuple):
    paint: Paint
    lines: Sequence[Line]


def region_of_painting(shapes: Sequence[Painted], reading: Reading) -> Region:
    """Colour adds to the region and white takes from it, in order. Unfilled outlines nest, with each other and that."""
    shapes = _welded(shapes)
    size = size_of(np.concatenate([line.points for shape in shapes for line in shape.lines]))
    areas = [shape for shape in shapes if shape.paint.filled and _encloses(shape)]
    outlines = [shape for shape in shapes if shape.paint.stroked and not (shape.paint.filled and _encloses(shape))]
    if flat := len(shapes) - len(areas) - len(outlines):
        reading.notes.append(f"ignored {flat} filled shape(s) of no area")
    # White on the bare page is a background, or the inside of an outline.
    first = next((at for at, shape in enumerate(areas) if not shape.paint.white), len(areas))
    if first < len(areas) or outlines or any(shape.paint.stroked for shape in areas):
        outlines += [shape for shape in areas[:first] if shape.paint.stroked]
        if blank := sum(not shape.paint.stroked for shape in areas[:first]):
            reading.notes.append(f"ignored {blank} white shape(s) in the background")
        areas = areas[first:]
    else:
        areas = [Painted(shape.paint._replace(white=False), shape.lines) for shape in areas]
    lines = [line for shape in outlines for line in shape.lines]
    if not areas:
        return region_of_lines(lines, reading)
    filled = [_closed(line, reading.gap(size)) for shape in areas for line in shape.lines]
    region = Region.from_shapely(_composed(areas, size, reading))
    if lines:
        before = region.area
        region = region_of_lines(
            [*(Line(points_of(r)) for r in shapely.get_rings(shapely.get_parts(region.shape))), *lines], reading
        )
        if abs(region.area - before) > 1e-6 * before:
            reading.warnings.append(
                "the drawing mixes filled shapes and unfilled outlines, and nested ones were taken as holes; "
                "check it with a plot, or choose shapes with `layers`"
            )
    named = [line for line in (*filled, *lines) if line.labels]
    return labelled(region, Segments.of(named), [line.labels for line in named], reading) if named else region


def _welded(shapes: Sequence[Painted]) -> list[Painted]:
    """Shapes that abut must do so exactly, however their coordinates were summed."""
    runs = [line.points for shape in shapes for line in shape.lines]
    own = iter(np.split(welded(np.concatenate(runs)), np.cumsum([len(run) for run in runs])))
    return [Painted(shape.paint, [Line(next(own), line.labels) for line in shape.lines]) for shape in shapes]


def _encloses(shape: Painted) -> bool:
    for line in shape.lines:
        offsets = line.points - line.points[0]
        if np.abs((offsets[:-1].conj() * offsets[1:]).imag).sum() > 1e-12 * np.abs(offsets).max() ** 2:
            return True
    return False


def _closed(line: Line, gap: float) -> Line:
    """A fill closes its path. One that ends a rounding away from its start would get a tiny edge, or a tiny loop."""
    points = line.points[:-1] if line.points[-1] == line.points[0] else line.points
    if len(points) > 3 and abs(points[-1] - points[0]) <= min(gap, abs(points[-1] - points[-2]) / 10):
        points = points[:-1]
    return Line(np.append(points, line.points[0]), line.labels)


def _composed(areas: Sequence[Painted], size: float, reading: Reading) -> Any:
    shape, gap = shapely.Polygon(), reading.gap(size)
    for white, run in groupby(areas, key=lambda area: area.paint.white):
        fills = [_fill([_closed(line, gap).points for line in a.lines], a.paint.even_odd, size, reading) for a in run]
        if white:
            shape = shape.difference(shapely.union_all(fills))
            reading.notes.append("white shapes were cut out of those below them")
            continue
        shape = shapely.union_all([shape, *fills]) if len(fills) > 1 or not shape.is_empty else fills[0]
        if len(areas) > 1:
            edge = shape.boundary
            shapely.prepare(edge)
            if covered := int((~shapely.intersects(edge, fills)).sum()):
                reading.warnings.append(
                    f"{covered} filled shape(s) lie within others and add nothing; to make holes, fill them white"
                )
    if shape.is_empty:
        raise InputError("the shapes leave no area; check their fills")
    return shape


def _fill(rings: Sequence[Complexes], even_odd: bool, size: float, reading: Reading) -> Any:
    rings = [ring for ring in rings if len(ring) > 3]
    outlines = np.array([shapely.LineString(as_xy(ring)) for ring in rings], dtype=object)
    simple = shapely.is_simple(outlines)
    if len(rings) == 1 and simple[0]:
        return shapely.Polygon(as_xy(rings[0]))
    if not simple.all() and (crossing := find_crossing(outlines[~simple])) is not None:
        reading.warnings.append(
            f"a filled path crosses itself at {place(crossing)}; its fill rule decides what is inside"
        )
    apart = shapely.multilinestrings(outlines).is_simple if len(rings) else False
    faces = shapely.get_parts(shapely.polygonize(outlines)) if apart else faces_between(outlines)
    spots = shapely.point_on_surface(faces)
    winding, tree = np.zeros(len(faces), int), shapely.STRtree(spots)
    for ring, plain in zip(rings, simple, strict=True):
        polygon = shapely.Polygon(as_xy(ring))
        if plain:
            winding[tree.query(polygon, predicate="contains")] += 1 if signed_area(as_xy(ring)) > 0 else -1
            continue
        near = tree.query(polygon)
        if len(near) * len(ring) > MAX_WINDING_WORK:
            raise InputError(f"a path crosses itself into {len(near):,} faces; simplify it, or unite it in the editor")
        for face, spot in zip(near, points_of(spots[near]), strict=True):
            winding[face] += round(np.angle((ring[1:] - spot) * (ring[:-1] - spot).conj()).sum() / (2 * np.pi))
    inside = winding % 2 == 1 if even_odd else winding != 0
    if not apart and (specks := inside & (shapely.area(faces) < (DEFAULT_TOLERANCE * size) ** 2)).any():
        lone = specks & ~shapely.relate_pattern(faces, shapely.union_all(faces[inside & ~specks]), "****1****")
        if lone.any():
            reading.notes.append(f"dropped {lone.sum()} speck(s) where a path overshoots its own corner")
        inside &= ~lone
    return shapely.union_all(faces[inside]) if inside.any() else shapely.Polygon()
