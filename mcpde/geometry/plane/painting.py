"""From filled and stroked shapes to the region that they show."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from mcpde.arrays import Bools, Complexes, Ints
from mcpde.errors import InputError
from mcpde.geometry.plane.curves import DEFAULT_TOLERANCE, Line
from mcpde.geometry.plane.labels import labelled
from mcpde.geometry.plane.linework import check_crossings, faces_between, find_crossing, region_of_lines
from mcpde.geometry.plane.overlay import check_nesting, overlaid, polygons_of, united
from mcpde.geometry.plane.reading import Reading, place
from mcpde.geometry.plane.region import Region, signed_area
from mcpde.geometry.plane.segments import Segments, as_xy, points_of

MAX_WINDING_WORK = 500_000_000  # faces times edges, for a path that crosses itself
CLIPPED = "shapes were cut to their clip paths or nested viewports"


class Paint(NamedTuple):
    filled: bool
    white: bool
    stroked: bool
    even_odd: bool


class Painted(NamedTuple):
    paint: Paint
    lines: Sequence[Line]
    clip: Any = None  # the area outside which it is not seen


def region_of_painting(shapes: Sequence[Painted], size: float, reading: Reading) -> Region:
    """Colour adds to the region and white takes from it, in order. Unfilled outlines nest, with each other and that."""
    gap = reading.gap(size)
    fills = np.array([area_of(shape, size, reading) for shape in shapes], dtype=object)
    filled = ~shapely.is_empty(fills)
    white, stroked = np.array([(shape.paint.white, shape.paint.stroked) for shape in shapes]).T
    unfilled = np.array([not (full or _encloses(shape)) for shape, full in zip(shapes, filled, strict=True)])
    if flat := (~filled & ~(stroked & unfilled)).sum():
        reading.notes.append(f"ignored {flat} filled shape(s) that show no area")
    if not (filled & ~white).any() and not stroked.any():
        white[:] = False
    # White on the bare page is a background, or the inside of an outline.
    bare = _on_the_bare_page(fills, filled & white, stroked)
    if blank := (bare & ~stroked).sum():
        reading.notes.append(f"ignored {blank} white shape(s) in the background")
    areas = np.flatnonzero(filled & ~bare)
    outlines = {
        at: _seen_lines(shapes[at], gap, reading) for at in np.flatnonzero(stroked & (bare | unfilled)).tolist()
    }
    _warn_of_hidden_outlines(outlines, fills, np.flatnonzero(filled & white), reading)
    lines = [line for own in outlines.values() for line in own]
    if not len(areas):
        return region_of_lines(lines, reading)
    region = Region.from_shapely(_composed(fills[areas], white[areas], reading))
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
    named = [_closed(line, gap) for at in areas.tolist() for line in shapes[at].lines if line.labels]
    named += [line for line in lines if line.labels]
    return labelled(region, Segments.of(named), [line.labels for line in named], reading) if named else region


def area_of(shape: Painted, size: float, reading: Reading) -> Any:
    """What its fill covers, within its clip."""
    if not _encloses(shape):
        return shapely.Polygon()
    area = _fill([_closed(line, reading.gap(size)).points for line in shape.lines], shape.paint.even_odd, size, reading)
    if shape.clip is None or shape.clip.covers(area):
        return area
    reading.notes.append(CLIPPED)
    return polygons_of(area.intersection(shape.clip)) if shape.clip.intersects(area) else shapely.Polygon()


def _seen_lines(shape: Painted, gap: float, reading: Reading) -> list[Line]:
    """A clip would leave an outline open, so one that it cuts is kept whole."""
    if shape.clip is None:
        return list(shape.lines)
    seen = []
    for line in shape.lines:
        path = shapely.LineString(as_xy(line.points))
        if not shape.clip.dwithin(path, gap):
            reading.notes.append(CLIPPED)
            continue
        seen.append(line)
        if not shape.clip.covers(path) and not shape.clip.buffer(gap).covers(path):
            reading.warnings.append(
                "a clip path or a nested viewport cuts an unfilled outline, which was read whole; "
                "fill the shape, or intersect it in the editor"
            )
    return seen


def _on_the_bare_page(fills: Any, white: Bools, stroked: Bools) -> Bools:
    """The white shapes with no colour below them. Only those with a stroke are worth a search."""
    coloured = ~white & ~shapely.is_empty(fills)
    bare = white & (np.cumsum(coloured) == 0)
    tree = shapely.STRtree(np.where(coloured, fills, None))
    for at in np.flatnonzero(white & stroked & ~bare):
        below = fills[(near := tree.query(fills[at]))[near < at]]
        shapely.prepare(below)
        if not shapely.intersects(below, fills[at].point_on_surface()).any():
            bare[at] = not shapely.intersects(below, fills[at]).any()
    return bare


def _warn_of_hidden_outlines(outlines: dict[int, list[Line]], fills: Any, white: Ints, reading: Reading) -> None:
    if not outlines or not len(white := white[white > min(outlines)]):
        return
    owner = np.array([at for at, own in outlines.items() for _ in own], dtype=int)
    paths = np.array([shapely.LineString(as_xy(line.points)) for own in outlines.values() for line in own], object)
    cover, path = shapely.STRtree(paths).query(fills[white], predicate="contains_properly")
    for hidden in path[owner[path] < white[cover]][:1]:
        reading.warnings.append(
            f"an outline at {place(points_of(paths[hidden])[0])} is hidden under a white shape, but was read; "
            "if it is not meant, delete it"
        )


def _encloses(shape: Painted) -> bool:
    for line in shape.lines if shape.paint.filled else ():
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


def _composed(fills: Any, white: Bools, reading: Reading) -> Any:
    shape = overlaid(fills, white)
    if shape.is_empty:
        raise InputError("the shapes leave no area; check their fills")
    if white.any():
        reading.notes.append("white shapes were cut out of those below them")
    if len(fills) > 1:
        shapely.prepare(shape)
        if covered := int(shapely.contains_properly(shape, shapely.boundary(fills[~white])).sum()):
            reading.warnings.append(
                f"{covered} filled shape(s) lie within others and add nothing; to make holes, fill them white"
            )
    return shape


def _fill(rings: Sequence[Complexes], even_odd: bool, size: float, reading: Reading) -> Any:
    rings = [ring for ring in rings if len(ring) > 3]
    outlines = np.array([shapely.LineString(as_xy(ring)) for ring in rings], dtype=object)
    simple = shapely.is_simple(outlines)
    if len(rings) == 1 and simple[0]:
        return shapely.Polygon(as_xy(rings[0]))
    check_nesting(outlines)
    if not simple.all() and (crossing := find_crossing(outlines[~simple])) is not None:
        reading.warnings.append(
            f"a filled path crosses itself at {place(crossing)}; its fill rule decides what is inside"
        )
    apart = shapely.multilinestrings(outlines).is_simple if len(rings) else False
    if len(rings) and not apart:
        check_crossings(outlines)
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
    return united(faces[inside])
