"""The colours of CSS Color 4. All that matters of one is whether it is white, and how opaque."""

import re
from functools import lru_cache
from typing import NamedTuple

import svgelements

from mcpde.geometry.readers.svg_coordinates import DEGREES, quantity

NEAR = 0.002  # of a channel's range: what rounds to the same byte
RGB_SPACES = ("srgb", "srgb-linear", "display-p3", "a98-rgb", "prophoto-rgb", "rec2020")
WHITE_POINTS = {"xyz": (0.9505, 1, 1.0891), "xyz-d65": (0.9505, 1, 1.0891), "xyz-d50": (0.9643, 1, 0.8251)}
# The number that 100% stands for in each channel; None for a hue.
RANGES: dict[str, tuple[float | None, ...]] = {
    **dict.fromkeys(("rgb", "rgba"), (255, 255, 255)),
    **dict.fromkeys(("hsl", "hsla", "hwb"), (None, 100, 100)),
    **dict.fromkeys((*RGB_SPACES, *WHITE_POINTS), (1, 1, 1)),
    **{"lab": (100, 125, 125), "lch": (100, 150, None), "oklab": (1, 0.4, 0.4), "oklch": (1, 0.4, None)},
}


class Colour(NamedTuple):
    white: bool
    alpha: float = 1.0


CLEAR = Colour(False, 0.0)


def opacity_of(text: str) -> float:
    return min(max(quantity(text, {"": 1, "%": 0.01}), 0.0), 1.0)


@lru_cache(maxsize=1024)
def colour_of(text: str) -> Colour:
    """Raises ValueError if the text, in lower case, is no colour."""
    text = text.partition("icc-color")[0].strip()
    if light := re.match(r"light-dark\(([^(),]++(?:\([^()]*+\))?)\s*+,", text):
        text = light[1].strip()
    if text in ("none", "transparent"):
        return CLEAR
    if re.fullmatch(r"#([0-9a-f]{3,4}|[0-9a-f]{6}|[0-9a-f]{8})", text):
        digits = text[1:] if len(text) > 5 else "".join(2 * digit for digit in text[1:])
        return Colour(digits[:6] == "ffffff", int(digits[6:] or "ff", 16) / 255)
    if call := re.fullmatch(r"(\w++)\(([^()]*+)\)", text):
        words = re.split(r"[\s,/]+", call[2].strip())
        return _of_channels(words[0], words[1:]) if call[1] == "color" else _of_channels(call[1], words)
    lookup = svgelements.Color.parse_color_lookup  # which gives black for a name that it does not know
    if text in ("black", "canvas", "canvastext", "rebeccapurple") or lookup(text) != lookup("black"):
        return Colour(text in ("white", "canvas"))
    raise ValueError(text)


def _of_channels(space: str, words: list[str]) -> Colour:
    if space not in RANGES or len(words) not in (3, 4):
        raise ValueError(space)
    words = ["0" if word == "none" else word for word in words]
    a, b, c = (
        0 * quantity(word, DEGREES) if whole is None else quantity(word, {"": 1 / whole, "%": 0.01})
        for word, whole in zip(words, RANGES[space], strict=False)
    )
    if space in WHITE_POINTS:
        off = max(abs(mine - white) for mine, white in zip((a, b, c), WHITE_POINTS[space], strict=True))
    elif space.startswith("hsl"):
        off = 1 - c
    elif space == "hwb":
        off = max(1 - b, c)
    elif space.endswith(("lab", "lch")):
        off = max(1 - a, abs(b), abs(c))
    else:
        off = 1 - min(a, b, c)
    return Colour(off < NEAR, opacity_of(words[3]) if words[3:] else 1.0)
