"""The terminal: its encoding, and notes, warnings and the progress bar on standard error."""

import codecs
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from mcpde.api import Observer
from mcpde.storage.text import printable

_IN_ASCII = {"×": "x", "±": "+/-", "·": "*", "−": "-", "–": "-", "≤": "<=", "≥": ">=", "°": " deg", "²": "^2"}


def tolerate_code_pages() -> None:
    """Redirected output on Windows has few letters. Any other is spelt in ASCII, or shown as an escape."""
    codecs.register_error("mcpde", _spelt_in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="mcpde")


def _spelt_in_ascii(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    letters = error.object[error.start : error.end]
    return "".join(_IN_ASCII.get(letter) or ascii(letter)[1:-1] for letter in letters), error.end


def tell(kind: str, message: str) -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr, flush=True)


def _note(message: str) -> None:
    tell("note", message)


def announce_compiling() -> None:
    _note("compiling for this kind of problem; later runs start at once")


@contextmanager
def watching() -> Iterator[Observer]:
    if not sys.stderr.isatty():
        yield Observer(on_compile=announce_compiling, on_note=_note)
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = ("sampling", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        bar = progress.add_task("", total=1)
        yield Observer(lambda share: progress.update(bar, completed=share), announce_compiling, _note)
