"""The curves of SVG elements, in their own coordinates."""

import cmath
import math
import re
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import svgelements

from mcpde.errors import InputError
from mcpde.geometry.plane.curves import Affine, Arc, Piece, Stroke, beziers
from mcpde.geometry.plane.reading import check_vertex_count
from mcpde.geometry.plane.region import MAX_VERTICES
from mcpde.geometry.readers.svg_coordinates import length

SHAPES = ("path", "rect", "circle", "ellipse", "line", "polyline", "polygon")


def strokes_of(element: Element, page: complex) -> list[Stroke]:
    """`page` has the width and the height that percentages refer to."""

    def point(x: str, y: str) -> complex:
        return complex(length(element, x, page.real), length(element, y, page.imag))

    if element.tag == "path":
        return [] if (data := element.get("d", "")).strip() == "none" else _path(data)
    if element.tag in ("polyline", "polygon"):
        points = element.get("points", "").strip()
        return _path(f"M{points}" + "Z" * (element.tag == "polygon")) if points else []
    if element.tag == "line":
        return [Stroke([np.array([point("x1", "y1"), point("x2", "y2")])])]
    radii = point("rx", "ry")
    has_x, has_y = (element.get(key, "").strip().lower() not in ("", "auto") for key in ("rx", "ry"))
    has_x, has_y = has_x and radii.real >= 0, has_y and radii.imag >= 0  # a negative radius is as none
    rx, ry = radii.real if has_x else radii.imag, radii.imag if has_y else radii.real
    if element.tag == "rect":
        return rectangle(point("x", "y"), point("width", "height"), rx, ry)
    if element.tag == "circle":
        rx = ry = length(element, "r", abs(page) / math.sqrt(2))
    return [Stroke([Arc.around(point("cx", "cy"), rx, 1j * ry)], True)] if min(rx, ry) > 0 else []


def rectangle(corner: complex, size: complex, rx: float = 0, ry: float = 0) -> list[Stroke]:
    width, height = size.real, size.imag
    if min(width, height) <= 0:
        return []
    if min(rx, ry) <= 0:
        return [Stroke([corner + np.array([0, width, size, 1j * height])], True)]
    rx, ry = min(rx, width / 2), min(ry, height / 2)
    centres = [(width - rx, height - ry), (rx, height - ry), (rx, ry), (width - rx, ry)]
    pieces: list[Piece] = []
    for quarter, centre in enumerate(centres):
        arc = Arc.around(corner + complex(*centre), rx, 1j * ry, quarter * math.pi / 2, math.pi / 2)
        pieces += [arc, np.repeat(arc.at(np.array([arc.sweep])), 2)]
    return [Stroke(pieces, True)]


def _path(data: str) -> list[Stroke]:
    if len(data) > MAX_VERTICES:  # counted before the slow reading: a segment takes at most seven numbers
        check_vertex_count(sum(map(data.count, "LlHhVvCcSsQqTtAa")))
        check_vertex_count((data.count(" ") + data.count(",")) / 8)
    data = re.sub(r"(?<=\d)\.(?![\d.])", "", data)  # svgelements stops at a number that ends in its point
    pen, lexer = _Pen(), svgelements.SVGLexicalParser()
    try:
        lexer.parse(pen, data)
        if data[lexer.pos :].strip():
            raise ValueError
    except (ValueError, TypeError, ArithmeticError):
        near = data[max(lexer.pos - 15, 0) : lexer.pos + 15]
        raise InputError(f"the coordinates are faulty near {near!r}; correct them") from None
    pen.lift()
    return pen.strokes


class _Pen:
    """Takes the commands that svgelements reads. Its own Path would cost an object for each point."""

    def __init__(self) -> None:
        self.strokes: list[Stroke] = []
        self.pieces: list[Piece] = []
        self.points: list[complex] = []  # of the straight run under way
        self.cubics: list[tuple[complex, ...]] = []  # of the curved run under way
        self.here = self.first = 0j
        self.mirrored: dict[int, complex] = {}  # by degree: the control point that a smooth curve starts with

    @property
    def current_point(self) -> Any:
        return svgelements.Point(self.here.real, self.here.imag)

    def start(self) -> None:
        """The lexer's call before the first command."""

    def lift(self, closed: bool = False) -> None:
        self._end_run()
        if self.pieces:
            self.strokes.append(Stroke([*self.pieces, np.array([self.here])], closed))
        self.pieces, self.mirrored = [], {}

    def move(self, to: Any, relative: bool) -> None:
        self.lift()
        self.here = self.first = self._point(to)

    def closed(self, relative: bool) -> None:
        self.lift(closed=True)
        self.here = self.first

    def line(self, to: Any, relative: bool = False) -> None:
        if not self.points:
            self._end_run()
            self.points = [self.here]
        self.here, self.mirrored = self._point(to), {}
        self.points.append(self.here)

    def horizontal(self, x: float, relative: bool) -> None:
        self.line((x + relative * self.here.real, self.here.imag))

    def vertical(self, y: float, relative: bool) -> None:
        self.line((self.here.real, y + relative * self.here.imag))

    def cubic(self, first: Any, second: Any, to: Any, relative: bool) -> None:
        self._curve(self._point(first), self._point(second), self._point(to))
        self.mirrored = {3: 2 * self.here - self._point(second)}

    def smooth_cubic(self, second: Any, to: Any, relative: bool) -> None:
        self.cubic(self.mirrored.get(3, self.here), second, to, relative)

    def quad(self, control: Any, to: Any, relative: bool) -> None:
        control, to = self._point(control), self._point(to)
        self._curve((self.here + 2 * control) / 3, (to + 2 * control) / 3, to)
        self.mirrored = {2: 2 * to - control}

    def smooth_quad(self, to: Any, relative: bool) -> None:
        self.quad(self.mirrored.get(2, self.here), to, relative)

    def arc(self, rx: float, ry: float, degrees: float, large: bool, positive: bool, to: Any, relative: bool) -> None:
        """Solved on the unit circle, of which the ellipse is the image. Radii that are too small grow to fit."""
        to = self._point(to)
        if not rx or not ry or to == self.here:
            self.line(to)
            return
        axis = cmath.exp(1j * math.radians(degrees))
        half = (to - self.here) / 2 / axis
        half = complex(half.real / abs(rx), half.imag / abs(ry))
        growth = abs(half) if abs(half) > 1 - 1e-14 else 1.0
        angle = math.asin(min(abs(half) / growth, 1))
        sweep = 2 * (math.pi - angle if large else angle) * (1 if positive else -1)
        start = half / abs(half) * cmath.exp(-0.5j * sweep) * (-1j if positive else 1j)
        u, v, _ = Affine(growth * abs(rx) * axis, 1j * growth * abs(ry) * axis).after(Affine(start, 1j * start))
        self._end_run()
        self.pieces.append(Arc(self.here, u, v, sweep))
        self.here, self.mirrored = to, {}

    def _point(self, given: Any) -> complex:
        if isinstance(given, str):  # a Z in place of the last point
            return self.first
        return given if isinstance(given, complex) else complex(*given)

    def _curve(self, first: complex, second: complex, to: complex) -> None:
        if not self.cubics:
            self._end_run()
        self.cubics.append((self.here, first, second, to))
        self.here = to

    def _end_run(self) -> None:
        if self.points:
            self.pieces.append(np.array(self.points))
        if self.cubics:
            self.pieces.append(beziers(np.array(self.cubics)))
        self.points, self.cubics = [], []
