"""Long runs of numbers in the text formats of solids."""

import warnings
from typing import Any

import numpy as np

from mcpde.errors import InputError


def numbers(text: str, kind: type) -> Any:
    """Those between blanks, as `int` or `float`."""
    try:
        with warnings.catch_warnings(action="error"):
            return np.fromstring(text, kind, sep=" ") if text.strip() else np.empty(0, kind)
    except (ValueError, DeprecationWarning):
        word = next((word for word in text.split() if not _reads_as(word, kind)), text.strip())
        remedy = "export it with decimal points" if "," in word else "correct it, or export the file again"
        raise InputError(f"{word[:40]!r} is not a {'whole ' * (kind is int)}number; {remedy}") from None


def _reads_as(word: str, kind: type) -> bool:
    try:
        kind(word)
    except ValueError:
        return False
    return word.isascii() and "_" not in word
