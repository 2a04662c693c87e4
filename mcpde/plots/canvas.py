"""Pictures as files, drawn without a display, and the legends and colours that they share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mcpde.atomic import check_writable, replacing
from mcpde.errors import InputError
from mcpde.storage.text import printable

SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
MOST_LABELS = 12
SOLID_SIZE = (10.0, 4.8)  # inches, for views side by side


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


def cold_to_hot() -> Any:
    """From blue to red, without the darkest ends, on which a black line would be lost."""
    from matplotlib import colormaps, colors

    return colors.ListedColormap(colormaps["coolwarm"](np.linspace(0.1, 0.94, 256)))


def add_legend(axis: Any, handles: Sequence[Any], labels: Sequence[str], beside: bool = False) -> None:
    """A long legend is cut short, and says so."""
    if handles:
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "handlelength": 2.8} if beside else {}
        title = f"the first {MOST_LABELS} of {len(labels):,}" if len(labels) > MOST_LABELS else None
        shown = [literal(label) for label in labels[:MOST_LABELS]]
        axis.legend(handles[:MOST_LABELS], shown, title=title, frameon=False, fontsize=9, **place)


def add_colour_bar(axis: Any, scale: Any, label: str, extend: str = "neither") -> None:
    """Below the axis, since the legend is beside it."""
    axis.figure.colorbar(scale, ax=axis, location="bottom", shrink=0.7, aspect=30, pad=0.04, label=label, extend=extend)
