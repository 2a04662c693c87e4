"""What an SVG file renders, as a tree in which clones share their nodes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from mcpde.errors import InputError
from mcpde.geometry.plane.curves import Affine, Stroke, flatten, size_of
from mcpde.geometry.plane.painting import Paint
from mcpde.geometry.plane.reading import Reading, ReadOptions
from mcpde.geometry.readers.svg_colours import opacity_of
from mcpde.geometry.readers.svg_coordinates import Box, fitted, length, position, transform_of, view_box
from mcpde.geometry.readers.svg_document import Links, check_size, href_of, url_in
from mcpde.geometry.readers.svg_shapes import SHAPES, rectangle, strokes_of
from mcpde.geometry.readers.svg_styles import ANIMATIONS, EFFECTS, TRANSLUCENT, Style, Styles, with_geometry

GROUPS = ("svg", "g", "a", "switch")
CONTENT = ("text", "image", "foreignObject", "flowRoot")
DRAWN = (*GROUPS, *SHAPES, *CONTENT, "use")
DEFINITIONS = ("defs", "symbol", "clipPath", "mask", "marker", "pattern", "font", "metadata", "desc")
ANIMATING = ("animate", "animateTransform", "animateMotion", "animateColor", "set", "discard", "script")
NO_VIEWPORT = "viewport(s) of no size"
IDENTITY = Affine()
SOLID = Paint(filled=True, white=False, stroked=False, even_odd=False)


@dataclass(eq=False, slots=True)
class Node:
    tag: str
    name: str = ""
    transform: Affine = IDENTITY
    children: Sequence["Node"] = ()
    strokes: Sequence[Stroke] = ()
    paint: Paint | None = None
    clip: "Node | None" = None  # in the coordinates after `transform`
    hidden: bool = False
    doubts: tuple[str, ...] = ()  # for the user, if a shape at or below it is read
    fault: str = ""  # why the shape cannot be read, which matters only if it is wanted
    levels: int = 1
    count: int = 1  # with clones expanded, which is known before they are, so that a few cannot make billions
    whites: frozenset[bool] = frozenset()  # whether the fills at and below it are white

    def totalled(self) -> "Node":
        below = [*self.children, self.clip] if self.clip else self.children
        self.levels = bool(self.tag) + max((node.levels for node in below), default=0)
        self.count = bool(self.tag) + sum(node.count for node in self.children)
        own = [self.paint.white] if self.paint and self.paint.filled else []
        self.whites = frozenset(own).union(*(node.whites for node in self.children))
        check_size(self.levels, self.count)
        return self


def page_of(root: Element) -> Box:
    if (box := view_box(root)) and box[1].real and box[1].imag:
        return box
    sized = with_geometry(root, Style())
    return 0, complex(length(sized, "width", 300, "100%"), length(sized, "height", 150, "100%"))


class Tree:
    def __init__(self, root: Element, reading: Reading) -> None:
        self.root, self.reading, self.links = root, reading, Links(root)
        self.styles = Styles(root, self.links, reading)
        self.nodes: dict[tuple[object, ...], Node] = {}
        self.shapes: dict[tuple[object, ...], list[Stroke]] = {}
        self.depth = 0
        if animating := sorted({element.tag for element in root.iter()}.intersection(ANIMATING)):
            reading.warnings.append(f"<{animating[0]}> was not run, so the drawing was read as it is before it moves")
        self.top = self._node(root, Style(), page_of(root)[1])

    def _node(
        self, element: Element, parent: Style, page: complex, clone: Element | None = None, clipping: bool = False
    ) -> Node:
        """`clone` is the <use> that shows it. With `clipping`, it is a part of a clip path."""
        if element.tag in CONTENT:
            return Node(element.tag)
        sizes = (clone.get("width"), clone.get("height")) if clone is not None else ()
        if (key := (element, self.styles.heritage(element, parent), page, sizes, clipping)) not in self.nodes:
            self.depth += 1
            check_size(self.depth, len(self.nodes))
            self.nodes[key] = self._built(element, self.styles.of(element, parent), page, clone, clipping)
            self.depth -= 1
        return self.nodes[key]

    def _built(self, element: Element, style: Style, page: complex, clone: Element | None, clipping: bool) -> Node:
        values, given, tag = style.values, with_geometry(element, style), element.tag
        node = Node(tag, element.get("inkscape:label") or element.get("data-name") or element.get("id", ""))
        opacity, doubts = 1 if clipping else opacity_of(values.get("opacity", "1")), list(style.doubts)
        node.hidden = (values.get("display") == "none" and tag not in ("symbol", "clipPath")) or not opacity
        if tag in SHAPES:
            self._shape(node, element, given, page)
            if values["visibility"] == "visible":
                as_clip = SOLID._replace(even_odd=values["clip-rule"] == "evenodd")
                node.paint = as_clip if clipping else self.styles.paint(element, style, doubts)
        elif tag in ("svg", "symbol") and element is not self.root:
            node.children = self._viewport(element, given, style, page, clone)
        else:
            using = given if tag == "use" else None
            node.children = [self._node(own, style, page, using, clipping) for own in self._children(element)]
        shift = complex(length(given, "x", page.real), length(given, "y", page.imag)) if tag == "use" else 0
        by_page = values.get("transform-box", "view-box") == "view-box"
        if values.get("transform-box") in ("stroke-box", "border-box"):
            doubts.append("the transform-box was taken without the width of the stroke")
        node.transform = transform_of(values, lambda: (0, page) if by_page else _bounding_box(node, shift))
        if element is self.root and node.transform != IDENTITY:
            node.transform = IDENTITY
            doubts.append("the transform of the root was not applied, as coordinates are its user units")
        node.transform = node.transform.after(Affine(origin=shift)) if shift else node.transform
        if values.get("clip-path", "none") != "none":
            node.clip = self._clip_path(values["clip-path"], node, page, doubts)
        for key in (*EFFECTS, *ANIMATIONS):
            if values.get(key, "none") not in ("none", "normal", "auto", "1"):
                doubts.append(f"the property {key!r} was not applied")
        if node.totalled().whites == {True} and 0 < opacity < 1:
            doubts.append(TRANSLUCENT)
        if "systemLanguage" in element.attrib:
            doubts.append("a shape that is shown only in English was read")
        node.doubts = tuple(doubts)
        return node

    def _shape(self, node: Node, element: Element, given: Element, page: complex) -> None:
        try:
            if (key := (element, *given.attrib.values(), page)) not in self.shapes:
                self.shapes[key] = strokes_of(given, page)
            node.strokes = self.shapes[key]
        except InputError as error:
            node.fault = f"<{element.tag} id={element.get('id', '')[:40]!r}>: {error}"

    def _children(self, element: Element) -> Iterator[Element]:
        if element.tag == "use":
            if (target := self.links.target(address := href_of(element))) is None:
                self.reading.warnings.append(
                    f"left out the clone of {address[:60]!r}, which is not in this file; embed it"
                )
            elif target.tag in (*DRAWN, "symbol") and self._is_shown(target):
                yield target
            return
        for child in element:
            if child.tag in DRAWN and self._is_shown(child):
                yield child
                if element.tag == "switch":
                    return
            elif child.tag not in (*DRAWN, *DEFINITIONS) and any(inner.tag in SHAPES for inner in child.iter()):
                self.reading.warnings.append(f"left out the shapes in <{child.tag[:40]}>, which is no element of SVG")

    def _is_shown(self, element: Element) -> bool:
        """As in a viewer that is set to English and has no extensions."""
        languages = element.get("systemLanguage", "en").lower().split(",")
        if any(language.strip().partition("-")[0] == "en" for language in languages):
            return "requiredExtensions" not in element.attrib
        if any(inner.tag in (*SHAPES, "use") for inner in element.iter()):
            self.reading.warnings.append(
                f"left out a <{element.tag}> that is shown only for systemLanguage={','.join(languages)[:40]!r}"
            )
        return False

    def _viewport(
        self, element: Element, given: Element, style: Style, page: complex, clone: Element | None
    ) -> list[Node]:
        """A nested <svg> or a <symbol> fits its view box to a rectangle, which clips unless `overflow` is visible."""
        width, height = (
            length(clone if clone is not None and clone.get(key, "auto") != "auto" else given, key, whole, "100%")
            for key, whole in (("width", page.real), ("height", page.imag))
        )
        corner, size = complex(length(given, "x", page.real), length(given, "y", page.imag)), complex(width, height)
        box = view_box(element) or (0, size)
        if min(width, height, box[1].real, box[1].imag) <= 0:
            return [Node(NO_VIEWPORT)]
        fit = fitted(box, size, element.get("preserveAspectRatio", ""))
        if element.tag == "symbol" and {"refX", "refY"} & set(element.keys()):
            corner -= _reference_point(given, box, fit)
        inner = Node("", transform=fit, children=[self._node(own, style, box[1]) for own in self._children(element)])
        clips = style.values.get("overflow", "hidden") not in ("visible", "auto")
        window = Node("rect", strokes=rectangle(0, size), paint=SOLID) if clips else None
        return [Node("", transform=Affine(origin=corner), children=[inner.totalled()], clip=window).totalled()]

    def _clip_path(self, value: str, node: Node, page: complex, doubts: list[str]) -> Node | None:
        element = self.links.target(url[0]) if (url := url_in(value)) else None
        if element is None or element.tag != "clipPath":
            doubts.append(f"clipping by {value[:40]!r} was not applied, as that is no <clipPath> of this file")
            return None
        clip = self._node(element, self.styles.in_place(self.styles.sheets.parents[element]), page, clipping=True)
        if any(child.tag == "text" for child in clip.children):
            doubts.append("clipping by text was not applied")
            return None
        if element.get("clipPathUnits") != "objectBoundingBox":
            return clip
        corner, size = _bounding_box(node)
        units = Affine(size.real, 1j * size.imag, corner)
        scaled = Node("", transform=units, children=clip.children).totalled()
        return Node("", transform=clip.transform, children=[scaled], clip=clip.clip).totalled()


def _reference_point(symbol: Element, box: Box, fit: Affine) -> complex:
    """Where in its viewport the point of a symbol lies that is put at the place of its <use>."""
    try:
        point = position(f"{symbol.get('refX', '0')} {symbol.get('refY', '0')}", box[1])
    except ValueError:
        raise InputError("the refX or refY of a <symbol> is not a length; correct it") from None
    placed = fit.after(Affine(origin=point)).origin
    return complex(placed.real * ("refX" in symbol.attrib), placed.imag * ("refY" in symbol.attrib))


def _strokes_within(node: Node, transform: Affine) -> Iterator[Stroke]:
    yield from (stroke._replace(transform=transform) for stroke in node.strokes)
    for child in node.children:
        if not child.hidden:
            yield from _strokes_within(child, transform.after(child.transform))


def _bounding_box(node: Node, shift: complex = 0) -> Box:
    """Of its geometry, before its own transform."""
    check_size(0, sum(child.count for child in node.children))
    if not (strokes := list(_strokes_within(node, Affine(origin=shift)))):
        return shift, 0
    points = np.concatenate([line.points for line in flatten(strokes, Reading(ReadOptions()))])
    if len(points) < 10_000 and (size := size_of(points)):
        finely = Reading(ReadOptions(curve_tolerance=1e-6 * size))
        points = np.concatenate([line.points for line in flatten(strokes, finely)])
    return complex(points.real.min(), points.imag.min()), complex(np.ptp(points.real), np.ptp(points.imag))
