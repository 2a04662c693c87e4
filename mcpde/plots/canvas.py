"""Pictures as files, drawn without a display."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mcpde.atomic import check_writable, replacing
from mcpde.errors import InputError
from mcpde.storage.text import printable

SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def check_picture_path(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: a picture's name must end in one of {', '.join(SUFFIXES)}")
    check_writable(path)


@contextmanager
def figure_file(path: Path, size: tuple[float, float] = (7.5, 5.5)) -> Iterator[Any]:
    """Yields a Matplotlib figure, and saves it afterwards."""
    from matplotlib.figure import Figure

    figure = Figure(size, layout="constrained")
    yield figure
    with replacing(path) as draft:
        figure.savefig(draft, dpi=130, bbox_inches="tight")


@contextmanager
def picture(path: Path) -> Iterator[Any]:
    """Yields a single axis."""
    with figure_file(path) as figure:
        yield figure.add_subplot()


def literal(text: str) -> str:
    """Users' text, which Matplotlib is not to read as mathematics."""
    return printable(text if len(text) <= 60 else text[:57] + "...").replace("$", r"\$")
