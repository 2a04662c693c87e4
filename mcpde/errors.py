"""The errors that mcpde raises on purpose."""

import difflib
from collections.abc import Iterable


class McpdeError(Exception):
    """A run cannot go on, for a reason that the message explains."""


class InputError(McpdeError, ValueError):
    """The input is at fault. The message names the key or the place, the cause and the remedy."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else all of them."""
    names = sorted(known)
    if nearest := difflib.get_close_matches(word, names, n=1):
        return f"did you mean {nearest[0]!r}?"
    return f"choose from {', '.join(names)}" if names else "there are none"


def format_point(point: Iterable[float]) -> str:
    return "(" + ", ".join(f"{value + 0.0:.10g}" for value in point) + ")"
