"""The computed styles of SVG elements, and the paint that follows from them."""

import re
from collections import ChainMap
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple
from xml.etree.ElementTree import Element

from mcpde.geometry.plane.painting import Paint
from mcpde.geometry.plane.reading import Reading
from mcpde.geometry.readers.svg_colours import CLEAR, Colour, colour_of, opacity_of
from mcpde.geometry.readers.svg_coordinates import NUMBER, PIXELS, TRANSFORMS, quantity
from mcpde.geometry.readers.svg_document import Links, href_of, url_in
from mcpde.geometry.readers.svg_sheets import Declaration, Sheets

MARKERS = ("marker", "marker-start", "marker-mid", "marker-end")
INHERITED = {
    **{"fill": "black", "fill-rule": "nonzero", "fill-opacity": "1", "clip-rule": "nonzero", "color": "black"},
    **{"stroke": "none", "stroke-opacity": "1", "stroke-width": "1", "visibility": "visible", "font-size": "16"},
    **dict.fromkeys((*MARKERS, "context-fill", "context-stroke"), "none"),
}  # with their initial values
# What would change the picture, and is not applied.
EFFECTS = ("mask", "mask-image", "filter", "mix-blend-mode", "clip", "offset", "offset-path", "zoom", "all")
ANIMATIONS = ("animation", "animation-name")
ATTRIBUTES = {
    *(key for key in INHERITED if not key.startswith("context-")),
    *("display", "opacity", "overflow", "clip-path", "mask", "filter", "clip", "stop-color", "stop-opacity"),
    *("transform", "transform-origin", "transform-box"),
}
GEOMETRY = {
    **dict.fromkeys(("svg", "symbol", "use"), ("x", "y", "width", "height")),
    **{"rect": ("x", "y", "width", "height", "rx", "ry"), "path": ("d",)},
    **{"circle": ("cx", "cy", "r"), "ellipse": ("cx", "cy", "rx", "ry")},
}
PROPERTIES = {*ATTRIBUTES, *EFFECTS, *ANIMATIONS, *TRANSFORMS, "font"}.union(*GEOMETRY.values())
KEYWORDS = {
    **dict.fromkeys(("fill-rule", "clip-rule"), ("nonzero", "evenodd")),
    "visibility": ("visible", "hidden", "collapse"),
}
TRANSLUCENT = "a translucent white fill was read as opaque"
INHERITING = ("inherit", "unset", "revert", "revert-layer")
VARIABLE = re.compile(r"var\(\s*+(--[\w-]++)\s*+(?:,((?>(?:[^()]++|\([^()]*+\))*)))?\)")
NO_VARIABLES: ChainMap[str, str] = ChainMap()
EMS = re.compile(rf"(?<![\d.])({NUMBER})em\b")


class Style(NamedTuple):
    values: Mapping[str, str] = INHERITED
    variables: ChainMap[str, str] = NO_VARIABLES
    doubts: tuple[str, ...] = ()  # what was not understood


class Styles:
    def __init__(self, root: Element, links: Links, reading: Reading) -> None:
        self.links = links
        self.sheets = Sheets(root, lambda key: key in PROPERTIES or key.startswith("--"), reading)
        self.declared = cache(self._declared)
        self.in_place = cache(self._in_place)
        self.gradient = cache(self._gradient)
        self.scopes: dict[tuple[Element, int], ChainMap[str, str]] = {}

    def heritage(self, element: Element, parent: Style) -> tuple[object, ...]:
        """All of the parent's style that the element's depends on."""
        asked = [key for key, value in self.declared(element) if value.lower() == "inherit" or "var(" in value]
        return *map(parent.values.get, (*INHERITED, *asked)), id(parent.variables)

    def of(self, element: Element, parent: Style) -> Style:
        values = {key: parent.values[key] for key in INHERITED}
        declared, variables, doubts = self.declared(element), parent.variables, []
        if own := {key: value for key, value in declared if key.startswith("--")}:
            variables = self.scopes.setdefault((element, id(variables)), variables.new_child(own))
        for key, value in declared:
            if key.startswith("--"):
                continue
            value = _substituted(value, variables)
            value = value if key == "d" or "url(" in value.lower() else value.lower()
            if key == "font":
                key, value = "font-size", next(iter(re.findall(r"(?<![\w.])[\d.]++[a-z%]++", value)), "inherit")
            if value in INHERITING or value == "initial" or (key, value) == ("color", "currentcolor"):
                inherits = value == "inherit" or (key in INHERITED and value != "initial")
                source = parent.values if inherits else INHERITED
                values[key] = source.get(key, "auto" if key in GEOMETRY.get(element.tag, ()) else "")
            elif key == "font-size":
                values[key] = _font_size(value, parent.values[key])
            elif _is_valid(key, value):
                values[key] = parent.values[value] if value.startswith("context-") and value in INHERITED else value
            else:
                doubts.append(f"the value {value[:40]!r} of {key} is not understood, and was ignored")
        if element.tag == "use":
            values |= {"context-fill": values["fill"], "context-stroke": values["stroke"]}
        values = {key: _without_ems(value, values) if key != "d" else value for key, value in values.items() if value}
        return Style(values, variables, tuple(doubts))

    def paint(self, element: Element, style: Style, doubts: list[str]) -> Paint | None:
        fill = CLEAR if element.tag == "line" else self._colour("fill", style.values, doubts)
        stroke = self._colour("stroke", style.values, doubts)
        if not fill.alpha and not stroke.alpha:
            return None
        if fill.white and 0 < fill.alpha < 1:
            doubts.append(TRANSLUCENT)
        if not fill.alpha and re.fullmatch(r"[0.]++[a-z%]*+", style.values["stroke-width"]):
            doubts.append("a stroke of width 0, which viewers do not show, was read as an outline")
        if element.tag not in ("rect", "circle", "ellipse") and any(style.values[key] != "none" for key in MARKERS):
            doubts.append("markers, such as arrowheads, were left out")
        return Paint(fill.alpha > 0, fill.white, stroke.alpha > 0, style.values["fill-rule"] == "evenodd")

    def _declared(self, element: Element) -> list[tuple[str, str]]:
        """The weakest first."""
        found = [Declaration(False, (0,), key, value.strip()) for key, value in element.items() if key in ATTRIBUTES]
        return [(own.key, own.value) for own in sorted(found + self.sheets.declarations(element)) if own.value]

    def _in_place(self, element: Element) -> Style:
        """As it inherits where it is defined, not where it is used."""
        parent = self.sheets.parents.get(element)
        return self.of(element, Style() if parent is None else self.in_place(parent))

    def _colour(self, key: str, values: Mapping[str, str], doubts: list[str]) -> Colour:
        text = values[key]
        if (url := url_in(text)) is None:
            colour = _plain_colour(text, values)
        elif (server := self.links.target(url[0])) is None:
            colour = _plain_colour(url[1].lower() or "none", values)
            doubts += [f"the {key} {url[0][:40]!r} is not in this file, so it paints nothing"] * (not url[1])
        elif server.tag.endswith("Gradient"):
            colour, fades = self.gradient(server)
            doubts += ["a gradient that fades out was read as a solid fill"] * (fades and key == "fill")
        else:
            colour = Colour(False)
            doubts += ["a pattern was read as a solid fill"] * (key == "fill")
        return colour._replace(alpha=colour.alpha * opacity_of(values[f"{key}-opacity"]))

    def _gradient(self, server: Element) -> tuple[Colour, bool]:
        """One colour for it, and whether it is clear only in part. It may borrow its stops from another."""
        for _ in range(20):
            if server.find("stop") is None and (other := self.links.target(href_of(server))) is not None:
                server = other
        styles = [self.in_place(stop).values for stop in server.iterfind("stop")]
        stops = [(_plain_colour(own.get("stop-color", "black"), own), own.get("stop-opacity", "1")) for own in styles]
        alphas = [colour.alpha * opacity_of(opacity) for colour, opacity in stops]
        white = all(colour.white for (colour, _), alpha in zip(stops, alphas, strict=True) if alpha)
        return (Colour(white, max(alphas)), not all(alphas)) if any(alphas) else (CLEAR, False)


def with_geometry(element: Element, style: Style) -> Element:
    """The element, with the geometry that CSS gives it in place of its attributes."""
    given = {key: style.values[key] for key in GEOMETRY.get(element.tag, ()) if key in style.values}
    if path := re.fullmatch(r"(?is)path\(\s*+([\"'])(.*)\1\s*+\)", given.get("d", "")):
        given["d"] = path[2].replace("\\\n", "")
    given = element.attrib | given
    return Element(element.tag, {k: _without_ems(v, style.values) if k != "d" else v for k, v in given.items()})


def _without_ems(text: str, values: Mapping[str, str]) -> str:
    """Under a font size that is not known they stay, and are refused where a length is needed."""
    if "em" not in text or "url(" in text or values["font-size"] == "unknown":
        return text
    return EMS.sub(lambda found: f"{float(found[1]) * float(values['font-size'])!r}px", text)


def _font_size(text: str, outer: str) -> str:
    relative = {} if outer == "unknown" else {"em": float(outer), "%": float(outer) / 100}
    try:
        return repr(quantity("16" if text == "medium" else text, PIXELS | relative))
    except ValueError:
        return "unknown"


def _substituted(text: str, variables: Mapping[str, str]) -> str:
    """The bounds stop variables that refer to themselves. What is left unresolved is not understood later."""
    for _ in range(10):
        if "var(" not in text or len(text) > 2000:
            break
        text = VARIABLE.sub(lambda found: variables.get(found[1], found[2] or "unset"), text).strip()
    return text


def _plain_colour(text: str, values: Mapping[str, str]) -> Colour:
    return colour_of(values["color"] if text == "currentcolor" else text)


def _is_valid(key: str, value: str) -> bool:
    try:
        if key in ("fill", "stroke") and value not in ("context-fill", "context-stroke"):
            _plain_colour(url[1].lower() or "none" if (url := url_in(value)) else value, INHERITED)
        elif key.endswith("color"):
            _plain_colour(value, INHERITED)
        elif key.endswith("opacity"):
            opacity_of(value)
    except ValueError:
        return False
    return key not in KEYWORDS or value in KEYWORDS[key]
