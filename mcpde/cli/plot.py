"""`mcpde plot`"""

from pathlib import Path
from typing import Annotated

import typer

from mcpde.api import load_result
from mcpde.cli import options
from mcpde.cli.delivery import writing
from mcpde.cli.terminal import tell
from mcpde.file_guard import check_apart

_OUTPUT_HELP = "The picture's file (.png, .svg or .pdf); by default the result's name with .png."


def plot(
    result: Annotated[Path, typer.Argument(help="A result that -o wrote.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", "--plot", help=_OUTPUT_HELP)] = None,
    show: options.Show = None,
    time: Annotated[float | None, typer.Option(help="One of a field's times; by default several.")] = None,
    log: Annotated[bool | None, typer.Option("--log/--linear", help="By default, log for small probabilities.")] = None,
    plugin: options.Plugin = None,
) -> None:
    """Draw a stored result."""
    from mcpde.plots.canvas import check_picture_path
    from mcpde.plots.pictures import check_pictures, save_picture

    shown = options.pictures(show)
    check_pictures(shown)
    stored, path = load_result(result), output or result.with_suffix(".png")
    check_picture_path(path)
    check_apart(path, stored._inputs)
    with writing():
        save_picture(path, stored, shown, time, log, stored._replay)
    for warning in stored.warnings:
        tell("warning", warning)
    if output is None:
        tell("note", f"wrote {path}")
