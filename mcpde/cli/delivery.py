"""The end of `solve` and `sample`: the result goes to standard output and to files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import typer

from mcpde.cli.options import Format
from mcpde.cli.terminal import tell
from mcpde.errors import InputError, McpdeError
from mcpde.output.canvas import check_picture_path
from mcpde.output.pictures import check_pictures, save_picture
from mcpde.output.result import Result
from mcpde.output.stored import check_result_path, write_result
from mcpde.output.tables import FORMATS


@contextmanager
def writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise McpdeError(f"the result could not be written ({error}); make room, and run again") from None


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

    def deliver(self, result: Result) -> None:
        """The result's file is written whatever becomes of standard output."""
        try:
            print(FORMATS[self.format](result), flush=True)
            for kind, messages in (("note", result.notes), ("warning", result.warnings)):
                for message in messages:
                    tell(kind, message)
        finally:
            with writing():
                if self.output:
                    write_result(self.output, result)
                if self.plot:
                    save_picture(self.plot, result, self.shown)
        if result.interrupted:
            raise typer.Exit(130)
