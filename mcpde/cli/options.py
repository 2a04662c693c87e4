"""The flags that commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from mcpde.api import registry
from mcpde.errors import InputError


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


Samples = Annotated[
    str | None, typer.Option(metavar="N", help="Take this many samples, such as 1e6; with an accuracy, at most.")
]
Rtol = Annotated[float | None, typer.Option(help="Stop when each standard error is below this share of its value.")]
Atol = Annotated[float | None, typer.Option(help="Stop when each standard error is below this.")]
Seed = Annotated[int | None, typer.Option(help="The same seed gives the same bits. By default a new one is drawn.")]
Threads = Annotated[int | None, typer.Option(help="By default, one for each core; workers, with --scheduler local.")]
MaxSeconds = Annotated[float | None, typer.Option(help="Stop after this long, with the results so far.")]
FormatFlag = Annotated[Format, typer.Option("--format", help="Of standard output.")]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="Also write the result here (.json, .csv, .nc, .vtu, .vtk, ...).")
]
Plot = Annotated[Path | None, typer.Option(help="Draw a picture into this file (.png, .svg or .pdf).")]
Show = Annotated[
    list[str] | None,
    typer.Option(help="What to draw: value, error, convergence, walks, exit-times, guide; or several."),
]
Checkpoint = Annotated[Path | None, typer.Option(help="Save the run here as it goes, and go on from what is here.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster; with 'local', on one started here.")
]


def _load_plugins(paths: list[Path] | None) -> list[Path] | None:
    for path in dict.fromkeys(paths or ()):
        registry().add_file(path)
    return paths


# The flag does its work as it is read, so a command only has to declare it.
Plugin = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE.py", callback=_load_plugins, help="Load a plugin from this file or folder."),
]


def sample_count(text: str | None) -> int | None:
    if text is None:
        return None
    try:
        if text.isdigit() or float(text).is_integer():
            return int(text if text.isdigit() else float(text))
    except ValueError:
        pass
    raise InputError(f"--samples: {text!r} is not a whole number; write it like 100000 or 1e5")


def pictures(given: list[str] | None) -> list[str]:
    return [name.strip() for names in given or () for name in names.split(",")]
