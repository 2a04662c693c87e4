"""The end of `solve` and `sample`: the result goes to standard output and to files."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import typer

from mcpde.cli.options import Format
from mcpde.cli.terminal import tell
from mcpde.errors import InputError, McpdeError
from mcpde.output.canvas import check_picture_path
from mcpde.output.pictures import check_pictures, save_picture
from mcpde.output.result import Result
from mcpde.output.stored import check_result_path, files_of, write_result
from mcpde.output.tables import FORMATS


@dataclass(frozen=True)
class Delivery:
    """Checks its paths when it is made, so that no run is wasted."""

    format: Format
    output: Path | None
    plot: Path | None
    shown: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.output:
            check_result_path(self.output)
        if self.plot:
            check_picture_path(self.plot)
        if self.shown and not self.plot:
            raise InputError("--show chooses what --plot draws; add --plot FILE")
        check_pictures(self.shown or ())

    @property
    def files(self) -> list[Path]:
        return [*(files_of(self.output) if self.output else ()), *([self.plot] if self.plot else ())]

    def deliver(self, result: Result) -> None:
        """The result's file is written whatever becomes of standard output."""
        try:
            print(FORMATS[self.format](result), flush=True)
            for kind, messages in (("note", result.notes), ("warning", result.warnings)):
                for message in messages:
                    tell(kind, message)
        finally:
            try:
                if self.output:
                    write_result(self.output, result)
                if self.plot:
                    save_picture(self.plot, result, self.shown)
            except OSError as error:
                raise McpdeError(f"the result could not be written ({error}); make room, and run again") from None
        if result.interrupted:
            raise typer.Exit(130)


def check_apart(written: Iterable[Path | None], read: Iterable[Path]) -> None:
    """No file of a run may take the place of another, or of its input."""
    taken = {os.path.realpath(path) for path in read}
    for path in filter(None, written):
        if os.path.realpath(path) in taken:
            raise InputError(f"{path}: the run reads or writes this file for something else; choose another name")
        taken.add(os.path.realpath(path))
