"""The errors that mcpde raises on purpose."""

import difflib
import traceback
from collections.abc import Iterable
from pathlib import Path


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


def described(error: BaseException) -> str:
    """An exception in a plugin's code, with the last line of that code that it passed through."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if _is_foreign(Path(frame.filename))]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{'' if isinstance(error, InputError) else f'{type(error).__name__}: '}{error}{where}"


def _is_foreign(source: Path) -> bool:
    """Not mcpde's own code, nor the machinery through which it calls a plugin's."""
    packages = {"importlib", "importlib_metadata", "pluggy", "concurrent"}
    machinery = source.name.startswith("<frozen") or packages & set(source.parts[-3:-1])
    return not machinery and Path(__file__).parent not in source.parents
