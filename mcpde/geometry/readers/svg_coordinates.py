"""SVG's lengths, transforms and view boxes. A size is a complex number of width and height."""

import cmath
import math
import re
from collections.abc import Callable, Mapping
from xml.etree.ElementTree import Element

from mcpde.errors import InputError
from mcpde.geometry.plane.curves import Affine

# Before Python 3.11.5 a possessive group may keep part of a failed match, so these readers use atomic ones.
NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?>[eE][-+]?\d++|)"
QUANTITY = re.compile(rf"({NUMBER})\s*+([a-z]*+%?)")
PIXELS = {"": 1, "px": 1, "in": 96, "cm": 96 / 2.54, "mm": 96 / 25.4, "q": 96 / 101.6, "pt": 96 / 72, "pc": 16}
DEGREES = {"": 1, "deg": 1, "grad": 0.9, "rad": 180 / math.pi, "turn": 360}
FUNCTION = re.compile(r"[\s,]*+(\w++)\s*+\(([^()]*+)\)")
SIDES = {"left": "0%", "top": "0%", "center": "50%", "right": "100%", "bottom": "100%"}
ALIGNED = {"min": 0.0, "mid": 0.5, "max": 1.0}
TRANSFORMS = ("translate", "rotate", "scale", "transform")  # the properties, from the outermost

Box = tuple[complex, complex]  # the lowest corner and the size


def quantity(text: str, units: Mapping[str, float]) -> float:
    found = QUANTITY.fullmatch(text)
    if not found or found[2] not in units or not math.isfinite(value := float(found[1]) * units[found[2]]):
        raise ValueError(text)
    return value


def _pixels(text: str, whole: float) -> float:
    return quantity(text, {**PIXELS, "%": whole / 100} if text.endswith("%") else PIXELS)


def length(element: Element, key: str, whole: float, default: str = "0") -> float:
    """In user units. A percentage is of `whole`."""
    text = element.get(key, "").strip().lower()
    try:
        return _pixels(default if text in ("", "auto") else text, whole)
    except ValueError:
        raise InputError(f"{key}={text[:40]!r} is not a length; correct it, with a decimal point") from None


def view_box(element: Element) -> Box | None:
    numbers = [float(number) for number in re.findall(NUMBER, element.get("viewBox", ""))]
    return (complex(*numbers[:2]), complex(*numbers[2:])) if len(numbers) == 4 and min(numbers[2:]) >= 0 else None


def fitted(box: Box, size: complex, aspect: str) -> Affine:
    """From a view box to a viewport at the origin, by `preserveAspectRatio`."""
    (corner, extent), words = box, aspect.lower().split()
    x, y = size.real / extent.real, size.imag / extent.imag
    if "none" not in words:
        x = y = max(x, y) if "slice" in words else min(x, y)
    found = re.search(r"x(min|mid|max)y(min|mid|max)", aspect.lower())
    across, down = (ALIGNED[found[1]], ALIGNED[found[2]]) if found else (0.5, 0.5)
    spare = complex(across * (size.real - x * extent.real), down * (size.imag - y * extent.imag))
    return Affine(x, 1j * y, spare - complex(x * corner.real, y * corner.imag))


def transform_of(style: Mapping[str, str], reference: Callable[[], Box]) -> Affine:
    """All of an element's transform properties, about its origin. `reference` gives its transform box."""
    given = [(key, style[key]) for key in TRANSFORMS if style.get(key, "none") != "none"]
    if not given:
        return Affine()
    corner, size = reference()
    transform, text = Affine(), ""
    try:
        for key, text in given:
            transform = transform.after(_functions(text if key == "transform" else f"{key}({text})", size))
        text = style.get("transform-origin", "0 0")
        origin = corner + position(text, size)
    except (ValueError, OverflowError):
        raise InputError(f"the transform {text[:60]!r} is not understood; correct or apply it") from None
    return Affine(origin=origin).after(transform).after(Affine(origin=-origin)) if origin else transform


def position(text: str, size: complex) -> complex:
    x, y = [*text.split(), "center", "center"][:2]
    if x in ("top", "bottom") or y in ("left", "right"):
        x, y = y, x
    return complex(_pixels(SIDES.get(x, x), size.real), _pixels(SIDES.get(y, y), size.imag))


def _functions(text: str, size: complex) -> Affine:
    transform, at = Affine(), 0
    while found := FUNCTION.match(text, at):
        arguments = [number + unit for number, unit in re.findall(rf"({NUMBER})([a-z]*+%?)", found[2])]
        if re.sub(r"[\s,]", "", found[2]) != "".join(arguments):
            raise ValueError
        transform, at = transform.after(_function(found[1], arguments, size)), found.end()
    if text[at:].strip(" ,\n\t"):
        raise ValueError
    return transform


def _function(name: str, arguments: list[str], size: complex) -> Affine:
    def angle(text: str) -> float:
        return math.radians(quantity(text, DEGREES))

    def factor(text: str) -> float:
        return quantity(text, {"": 1, "%": 0.01})

    match name, arguments:
        case "matrix", [_, _, _, _, _, _]:
            a, b, c, d, e, f = map(factor, arguments)
            return Affine(complex(a, b), complex(c, d), complex(e, f))
        case ("translate", [x, y]) | ("translate3d", [x, y, _]):
            return Affine(origin=complex(_pixels(x, size.real), _pixels(y, size.imag)))
        case ("scale", [x, y]) | ("scale3d", [x, y, _]):
            return Affine(factor(x), 1j * factor(y))
        case "skew", [x, y]:
            return Affine(complex(1, math.tan(angle(y))), complex(math.tan(angle(x)), 1))
        case "rotate" | "rotatez", [by]:
            turn = cmath.rect(1, angle(by))
            return Affine(turn, 1j * turn)
        case "rotate", [by, x, y]:
            centre = _function("translate", [x, y], size)
            return centre.after(_function(name, [by], size)).after(Affine(origin=-centre.origin))
        case "scale", [both]:
            return _function(name, [both, both], size)
        case "translate" | "translatex" | "translatey" | "skew" | "skewx" | "skewy" | "scalex" | "scaley", [one]:
            pair = [one, "1" if name.startswith("scale") else "0"]
            return _function(name.rstrip("xy"), pair[::-1] if name.endswith("y") else pair, size)
        case "translatez", [_]:
            return Affine()
    raise ValueError
