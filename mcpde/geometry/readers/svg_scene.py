"""The shapes of an SVG drawing that are seen, each where it is drawn, with its labels and its clip."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import shapely

from mcpde.errors import InputError
from mcpde.geometry.plane.curves import Affine, Line
from mcpde.geometry.plane.overlay import polygons_of
from mcpde.geometry.plane.reading import Reading, counted, listed
from mcpde.geometry.plane.segments import as_xy
from mcpde.geometry.readers.svg_document import check_size
from mcpde.geometry.readers.svg_shapes import SHAPES
from mcpde.geometry.readers.svg_tree import CONTENT, NO_VIEWPORT, Node

AUTOMATIC_ID = re.compile(r"(svg|g|use|path|rect|circle|ellipse|line|polyline|polygon)[-_]?\d[-\d]*")


@dataclass(eq=False)
class Clip:
    """A clip path or a viewport, where it is used."""

    node: Node
    transform: Affine
    outer: "Clip | None"
    shapes: list["Shape"] = field(default_factory=list)
    area: Any = None

    @cached_property
    def parts(self) -> Any:
        return shapely.STRtree(shapely.get_parts(self.area))

    def around(self, lines: Sequence[Line]) -> Any:
        """The parts of its area that matter to a shape, so that each shape need not meet them all."""
        if len(self.parts.geometries) < 10:
            return self.area
        points = as_xy(np.concatenate([line.points for line in lines]))
        return polygons_of(self.parts.geometries[self.parts.query(shapely.box(*points.min(0), *points.max(0)))])


class Shape(NamedTuple):
    node: Node
    transform: Affine
    labels: tuple[str, ...] = ()
    hidden: bool = False
    clip: Clip | None = None
    doubtful: tuple[Node, ...] = ()  # those at and above it that have doubts


class Scene:
    def __init__(self, top: Node, reading: Reading) -> None:
        self.top, self.reading = top, reading
        self.asked = {name.casefold() for name in reading.options.layers or ()}
        self.clip_at = cache(Clip)  # one for all shapes that it clips alike
        self.ignored: Counter[str] = Counter()
        self.unpainted: list[Shape] = []  # perhaps because their paint was not understood

    def wanted(self) -> list[Shape]:
        """The shapes that are seen and on the chosen layers. All others are accounted for."""
        every: list[Shape] = []
        self._collect(self.top, Shape(self.top, Affine()), every)
        chosen = self.reading.chosen_layers(name for shape in every for name in shape.labels)
        shapes = []
        for shape in every:
            if chosen is not None and chosen.isdisjoint(shape.labels):
                self.ignored["shape(s) on other layers"] += 1
            elif shape.hidden or shape.node.paint is None:
                self.ignored["hidden shape(s)"] += 1
                self.unpainted += [shape] * (not shape.hidden)
            elif shape.node.fault:
                raise InputError(shape.node.fault)
            elif not shape.node.strokes:
                self.ignored["empty shape(s)"] += 1
            else:
                shapes.append(shape)
        if not shapes:
            found = f", only {counted(self.ignored)}" if self.ignored else ""
            raise InputError(f"the drawing shows no shape{found}; draw the outline, or convert it to a path")
        if self.ignored:
            self.reading.notes.append(f"ignored {counted(self.ignored)}")
        return shapes

    def clips_of(self, shapes: Sequence[Shape]) -> list[Clip]:
        """With their shapes, and each after those that it depends on."""
        found: dict[Clip, None] = {}
        count = self.top.count

        def add(clip: Clip | None) -> None:
            nonlocal count
            if clip is None or clip in found:
                return
            check_size(0, count := count + clip.node.count)
            add(clip.outer)
            self._collect(clip.node, Shape(clip.node, clip.transform), clip.shapes)
            seen = [shape for shape in clip.shapes if not shape.hidden and shape.node.paint]
            clip.shapes = [shape for shape in seen if shape.node.strokes]
            for shape in seen:
                if shape.node.fault:
                    raise InputError(shape.node.fault)
                add(shape.clip)
            found[clip] = None

        for shape in shapes:
            add(shape.clip)
        return list(found)

    def warn(self, shapes: Sequence[Shape]) -> None:
        names = defaultdict(list)
        for node in dict.fromkeys(node for shape in shapes for node in shape.doubtful):
            for doubt in node.doubts:
                names[doubt].append(node.name or node.tag)
        self.reading.warnings += [
            f"in {listed(dict.fromkeys(own))}, {doubt}; check it with a plot"
            for doubt, own in islice(names.items(), 20)
        ]
        if len(names) > 20:
            self.reading.warnings.append(f"{len(names) - 20} more properties were not applied as they were written")

    def _collect(self, node: Node, outer: Shape, shapes: list[Shape]) -> None:
        _, transform, labels, hidden, clip, doubtful = outer
        transform = transform.after(node.transform)
        asked = node.name.casefold() in self.asked
        if asked or (node.name and node is not self.top and not AUTOMATIC_ID.fullmatch(node.name)):
            labels = (*labels, node.name)
        if node.clip:
            clip = self.clip_at(node.clip, transform, clip)
        hidden = hidden or (node.hidden and not asked)
        here = Shape(node, transform, labels, hidden, clip, (*doubtful, node) if node.doubts else doubtful)
        if node.tag in SHAPES:
            shapes.append(here)
        elif node.tag in CONTENT:
            self.ignored[f"<{node.tag}>"] += 1
        elif node.tag == NO_VIEWPORT:
            self.ignored[NO_VIEWPORT] += 1
        for child in node.children:
            self._collect(child, here, shapes)
