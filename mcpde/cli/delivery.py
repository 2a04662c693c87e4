"""The end of `solve` and `sample`: the result goes to standard output and to files.

Writers and pictures are imported when they are asked for, so that a plain run starts sooner.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import typer

from mcpde.api import registry
from mcpde.cli.options import Format
from mcpde.cli.terminal import tell
from mcpde.errors import InputError, McpdeError
from mcpde.result import Result


@contextmanager
def writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise McpdeError(f"the result could not be written ({error}); make room, and run again") from None


def check_picture(path: Path, shown: Sequence[str] | None = None) -> None:
    from mcpde.plots.canvas import check_picture_path
    from mcpde.plots.pictures import check_pictures

    check_picture_path(path)
    check_pictures(shown or ())


def _printed(result: Result, format: Format) -> str:
    if format == Format.json:
        from mcpde.storage.json_format import as_json

        return as_json(result)
    if format == Format.csv:
        from mcpde.storage.csv_format import as_csv

        return as_csv(result)
    from mcpde.storage.table import as_text

    return as_text(result)


@dataclass(frozen=True)
class Delivery:
    """Checks its paths when it is made, so that no run is wasted."""

    format: Format
    output: Path | None
    plot: Path | None
    shown: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.output:
            from mcpde.storage.files import check_result_path

            check_result_path(self.output, registry().all("writer"))
        if self.plot:
            check_picture(self.plot, self.shown)
        elif self.shown:
            raise InputError("--show chooses what --plot draws; add --plot FILE")

    def deliver(self, result: Result) -> None:
        """The result's file is written whatever becomes of standard output."""
        try:
            print(_printed(result, self.format), flush=True)
            for kind, messages in (("note", result.notes), ("warning", result.warnings)):
                for message in messages:
                    tell(kind, message)
        finally:
            with writing():
                if self.output:
                    result.save(self.output)
                if self.plot:
                    from mcpde.plots.pictures import save_picture

                    save_picture(self.plot, result, self.shown, replay=result._replay)
        if result.interrupted:
            raise typer.Exit(130)
