"""Standard error: notes, warnings and the progress bar."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from mcpde.api import Observer
from mcpde.output.tables import printable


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
