"""The terminal: its encoding, and notes, warnings and the progress bar on standard error."""

import codecs
import io
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mcpde.api import Observer
from mcpde.storage.text import printable

FIRST_LINE_SECONDS, MOST_LINE_SECONDS = 1.2, 60.0  # between lines of progress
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
    print(f"{kind}: {printable(message)}\n", end="", file=sys.stderr, flush=True)  # one write, as threads may tell


def _note(message: str) -> None:
    tell("note", message)


def announce_compiling() -> None:
    _note("compiling for this kind of problem; later runs start at once")


@contextmanager
def _progress_in_lines() -> Iterator[Callable[[float], None]]:
    """For a log, where a bar cannot be redrawn."""
    shares, over, started = deque([0.0], maxlen=1), threading.Event(), time.monotonic()

    def report() -> None:
        wait = FIRST_LINE_SECONDS
        while not over.wait(wait):
            _note(f"about {min(shares[0], 0.99):.0%} done after {time.monotonic() - started:.0f} s")
            wait = min(4 * wait, MOST_LINE_SECONDS)

    (thread := threading.Thread(target=report, daemon=True)).start()
    try:
        yield shares.append
    finally:
        over.set()
        thread.join()


@contextmanager
def watching() -> Iterator[Observer]:
    """Once sampling has begun, Ctrl-C ends a run with a result, and so does not get here."""
    try:
        with _showing_progress() as observer:
            yield observer
    except KeyboardInterrupt:
        tell("warning", "interrupted during the set-up, so there is no estimate")
        raise


@contextmanager
def _showing_progress() -> Iterator[Observer]:
    if not sys.stderr.isatty():
        with _progress_in_lines() as on_progress:
            yield Observer(on_progress, announce_compiling, _note)
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = ("sampling", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        bar = progress.add_task("", total=1)
        yield Observer(lambda share: progress.update(bar, completed=share), announce_compiling, _note)
