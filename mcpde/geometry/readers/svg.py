"""SVG drawings, in the user units of the root: what is visible, and how it is painted."""

import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import svgelements

from mcpde.errors import InputError
from mcpde.geometry.curves import Affine, Stroke, flatten
from mcpde.geometry.painting import Paint, Painted, region_of_painting
from mcpde.geometry.readers.svg_document import Styles, check_size, parse_xml
from mcpde.geometry.readers.svg_shapes import NUMBER, SHAPES, length, strokes_of, transform_of
from mcpde.geometry.reading import Reading, check_vertex_count, counted, listed
from mcpde.geometry.region import Region
from mcpde.geometry.text import decode, read_bytes, read_limited

GROUPS = ("svg", "g", "a", "switch")
CONTENT = ("text", "image", "foreignObject", "flowRoot")
AUTOMATIC_ID = re.compile(r"(svg|g|use|path|rect|circle|ellipse|line|polyline|polygon)[-_]?\d[-\d]*")
WHITE = re.compile(r"white|#fff(f|fff|fffff)?|rgba?\((255|100%)([, ]+(255|100%)){2}([, ]+1)?\)")
CLEAR = re.compile(r"none|transparent|rgba\(.*[, /]0*\.?0+\s*\)|#[0-9a-f]{6}00")


class Context(NamedTuple):
    transform: Affine
    page: complex
    style: dict[str, str]
    labels: tuple[str, ...] = ()
    hidden: bool = False


def read(path: Path, reading: Reading) -> Region:
    root = parse_xml(_text(read_bytes(path), reading))
    drawing = _Drawing(root, reading)
    drawing.size(root, 0)
    shapes = list(drawing.shapes(root, Context(Affine(), _page(root), {"fill": "black"})))
    chosen = reading.chosen_layers(name for _, context in shapes for name in context.labels)
    strokes: list[Stroke] = []
    painted, count = [], 0
    for element, context in shapes:
        paint = _paint(element, context.style)
        if chosen is not None and not chosen.intersection(context.labels):
            drawing.ignored["shape(s) on other layers"] += 1
        elif context.hidden or paint is None:
            drawing.ignored["hidden shape(s)"] += 1
        else:
            try:
                own = strokes_of(element, context.page)
            except InputError as error:
                raise InputError(f"<{element.tag} id={element.get('id', '')[:40]!r}>: {error}") from None
            drawing.ignored["empty shape(s)"] += not own
            check_vertex_count(count := count + sum(len(piece) - 1 for stroke in own for piece in stroke.pieces))
            painted += [(paint, slice(len(strokes), len(strokes) + len(own)))] * bool(own)
            strokes += [stroke._replace(labels=context.labels, transform=context.transform) for stroke in own]
    if not strokes:
        found = f", only {counted(+drawing.ignored)}" if +drawing.ignored else ""
        raise InputError(f"the drawing shows no shape{found}; draw the outline, or convert it to a path")
    if +drawing.ignored:
        reading.notes.append(f"ignored {counted(+drawing.ignored)}")
    if drawing.clipped:
        reading.warnings.append(
            f"clipping and masks were not applied to {listed(dict.fromkeys(drawing.clipped))}; "
            "if they shape the region, intersect the shapes in the editor"
        )
    lines = flatten(strokes, reading)
    return region_of_painting([Painted(paint, lines[own]) for paint, own in painted], reading)


def _text(data: bytes, reading: Reading) -> str:
    if data.startswith(b"\x1f\x8b"):
        try:
            data = read_limited(gzip.GzipFile(fileobj=io.BytesIO(data)))  # type: ignore[arg-type]
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"the compressed file is damaged ({error}); save it again") from None
    declared = re.search(rb"<\?xml[^>]*encoding=[\"']((?!utf)[\w-]+)", data[:200], re.IGNORECASE)
    return decode(data, reading.notes, declared[1].decode() if declared else None)


def _view_box(element: Element) -> list[float] | None:
    box = [float(number) for number in re.findall(NUMBER, element.get("viewBox", ""))]
    return box if len(box) == 4 and min(box[2:]) > 0 else None


def _page(root: Element) -> complex:
    if box := _view_box(root):
        return complex(*box[2:])
    return complex(length(root, "width", 300, "100%"), length(root, "height", 150, "100%"))


def _paint(element: Element, style: dict[str, str]) -> Paint | None:
    colours = {}
    for key in ("fill", "stroke"):
        colour = style.get(key, "none")
        colour = style.get("color", "black") if colour == "currentcolor" else colour
        if not CLEAR.fullmatch(colour) and not _is_zero(style.get(f"{key}-opacity")):
            colours[key] = colour
    if element.tag == "line":
        colours.pop("fill", None)
    if not colours:
        return None
    white = bool(WHITE.fullmatch(colours.get("fill", "")))
    return Paint("fill" in colours, white, "stroke" in colours, style.get("fill-rule") == "evenodd")


def _is_zero(opacity: str | None) -> bool:
    return bool(opacity and re.fullmatch(r"[0.]+%?", opacity))


class _Drawing:
    def __init__(self, root: Element, reading: Reading) -> None:
        self.root, self.reading, self.styles = root, reading, Styles(root, reading)
        self.by_id = {f"#{element.get('id')}": element for element in reversed(list(root.iter()))}
        self.sizes: dict[Element, tuple[int, int]] = {}
        self.ignored: Counter[str] = Counter()
        self.clipped: list[str] = []

    def size(self, element: Element, depth: int) -> tuple[int, int]:
        """The levels and the elements below, counted without expanding, so that a few clones cannot make billions."""
        check_size(depth, 0)
        if element not in self.sizes:
            below = [self.size(child, depth + 1) for child in self._children(element)]
            self.sizes[element] = 1 + max((levels for levels, _ in below), default=0), 1 + sum(n for _, n in below)
            check_size(*self.sizes[element])
        return self.sizes[element]

    def _children(self, element: Element) -> list[Element]:
        if element.tag == "use":
            target = next((value.strip() for key, value in element.items() if key.endswith("href")), "")
            if target in self.by_id:
                return [self.by_id[target]]
            self.reading.warnings.append(f"left out the clone of {target[:60]!r}, which is not in this file; embed it")
            return []
        if element.tag == "switch":
            return [child for child in element if "requiredExtensions" not in child.attrib and _drawn(child)][:1]
        return [child for child in element if _drawn(child)] if element.tag in (*GROUPS, "symbol") else []

    def shapes(
        self, element: Element, outer: Context, clone: Element | None = None
    ) -> Iterator[tuple[Element, Context]]:
        if element.tag in CONTENT:
            self.ignored[f"<{element.tag}>"] += 1
            return
        context = self._enter(element, outer, clone)
        if element.tag in SHAPES:
            unseen = context.style.get("visibility") in ("hidden", "collapse")
            yield element, context._replace(hidden=context.hidden or unseen)
        for child in self._children(element):
            yield from self.shapes(child, context, element if element.tag == "use" else None)

    def _enter(self, element: Element, outer: Context, clone: Element | None) -> Context:
        style, page = self.styles.of(element, outer.style), outer.page
        name = element.get("inkscape:label") or element.get("data-name") or element.get("id", "")
        named = name and element is not self.root and not AUTOMATIC_ID.fullmatch(name)
        asked = name.casefold() in map(str.casefold, self.reading.options.layers or ())
        hidden = outer.hidden or ((style.get("display") == "none" or _is_zero(style.get("opacity"))) and not asked)
        if not hidden and {style.get("clip-path", "none"), style.get("mask", "none")} != {"none"}:
            self.clipped.append(name or element.tag)
        transform = outer.transform
        if "transform" in style and element is not self.root:
            transform = transform.after(_own_transform(style, page))
        if element.tag in ("use", "svg", "symbol") and element is not self.root:
            corner = complex(length(element, "x", page.real), length(element, "y", page.imag))
            transform = transform.after(Affine(origin=corner))
            if element.tag != "use" and (box := _view_box(element)):
                transform, page = transform.after(_viewport(element, clone, box, page)), complex(*box[2:])
        return Context(transform, page, style, (*outer.labels, name) if named or asked else outer.labels, hidden)


def _drawn(element: Element) -> bool:
    return element.tag in (*GROUPS, *SHAPES, *CONTENT, "use")


def _own_transform(style: dict[str, str], page: complex) -> Affine:
    transform = transform_of(style["transform"])
    if not (words := style.get("transform-origin", "").replace("center", "50%").split()):
        return transform
    given = Element("origin", {"x": words[0], "y": (*words, "50%")[1]})
    origin = complex(length(given, "x", page.real), length(given, "y", page.imag))
    return Affine(origin=origin).after(transform).after(Affine(origin=-origin))


def _viewport(element: Element, clone: Element | None, box: list[float], page: complex) -> Affine:
    width, height = (
        length(clone if clone is not None and key in clone.attrib else element, key, whole, "100%")
        for key, whole in (("width", page.real), ("height", page.imag))
    )
    aspect = element.get("preserveAspectRatio")
    return transform_of(svgelements.Viewbox.viewbox_transform(0, 0, width, height, *box, aspect).lower())
