"""SVG drawings, in the user units of the root."""

import gzip
import io
import re
import zlib
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import shapely

from mcpde.arrays import Complexes
from mcpde.errors import InputError
from mcpde.geometry.plane.curves import Line, Stroke, flatten, size_of
from mcpde.geometry.plane.overlay import polygons_of, united
from mcpde.geometry.plane.painting import Painted, area_of, region_of_painting
from mcpde.geometry.plane.reading import Reading, check_vertex_count
from mcpde.geometry.plane.region import Region
from mcpde.geometry.plane.segments import as_complex, welded_lines
from mcpde.geometry.plane.sheet_frame import warn_of_a_frame
from mcpde.geometry.readers.svg_coordinates import Box
from mcpde.geometry.readers.svg_document import parse_xml
from mcpde.geometry.readers.svg_scene import Scene, Shape
from mcpde.geometry.readers.svg_tree import Tree, page_of
from mcpde.geometry.text import decode, read_bytes, read_limited


def read(path: Path, reading: Reading) -> Region:
    root = parse_xml(_text(read_bytes(path), reading), reading)
    scene = Scene(Tree(root, reading).top, reading)
    shapes = scene.wanted()
    lines = flatten(_strokes(shapes), reading)
    points = np.concatenate([line.points for line in lines])
    size = size_of(points)
    clips = scene.clips_of(shapes)
    clipping = [shape for clip in clips for shape in clip.shapes]
    lines = _welded([*lines, *flatten(_strokes(clipping), reading, size)], points[0], size)
    remaining = iter(lines)
    own = {id(shape): list(islice(remaining, len(shape.node.strokes))) for shape in (*shapes, *clipping)}

    def painted(shape: Shape) -> Painted:
        assert shape.node.paint is not None
        return Painted(shape.node.paint, own[id(shape)], shape.clip and shape.clip.around(own[id(shape)]))

    for clip in clips:
        area = united([area_of(painted(shape), size, reading) for shape in clip.shapes])
        clip.area = area if clip.outer is None else polygons_of(area.intersection(clip.outer.area))
        shapely.prepare(clip.area)
    region = region_of_painting([painted(shape) for shape in shapes], size, reading)
    scene.warn([*shapes, *clipping, *scene.unpainted])
    if ({"viewBox", "width"} & set(root.keys())) and _is_off_the_page(as_complex(region.bounds), page_of(root)):
        reading.notes.append("the shapes reach beyond the page, and were read whole")
    paints = {shape.node.paint for shape in shapes}
    if any(paint and paint.stroked and (paint.white or not paint.filled) for paint in paints):
        warn_of_a_frame(region, reading)
    return region


def _text(data: bytes, reading: Reading) -> str:
    if data.startswith(b"\x1f\x8b"):
        try:
            data = read_limited(gzip.GzipFile(fileobj=io.BytesIO(data)))  # type: ignore[arg-type]
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"the compressed file is damaged ({error}); save it again") from None
    declared = re.search(rb"<\?xml[^>]*encoding=[\"']((?!utf)[\w-]+)", data[:200], re.IGNORECASE)
    return decode(data, reading.notes, declared[1].decode() if declared else None)


def _strokes(shapes: Sequence[Shape]) -> list[Stroke]:
    check_vertex_count(sum(len(shape.node.strokes) for shape in shapes))
    return [Stroke(own.pieces, own.closed, one.labels, one.transform) for one in shapes for own in one.node.strokes]


def _welded(lines: list[Line], near: complex, size: float) -> list[Line]:
    """A vast clip is left as it is, since it would coarsen what counts as rounding."""
    vast = [np.abs(line.points - near).max() > 1000 * size for line in lines]
    welded = iter(welded_lines([line for line, skipped in zip(lines, vast, strict=True) if not skipped]))
    return [line if skipped else next(welded) for line, skipped in zip(lines, vast, strict=True)]


def _is_off_the_page(corners: Complexes, page: Box) -> bool:
    offsets, size = corners - page[0] - page[1] / 2, page[1]
    return bool(np.abs(offsets.real).max() > 0.501 * size.real or np.abs(offsets.imag).max() > 0.501 * size.imag)
