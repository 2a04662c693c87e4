"""The end of `solve` and `sample`: the result goes to standard output and to files."""

from dataclasses import dataclass
from pathlib import Path

import typer

from mcpde.atomic import check_writable, replacing
from mcpde.cli.options import Format
from mcpde.cli.terminal import tell
from mcpde.errors import InputError
from mcpde.output.canvas import check_picture_path, picture
from mcpde.output.domain_plot import draw_estimates
from mcpde.output.result import Result
from mcpde.output.tables import FORMATS


@dataclass(frozen=True)
class Delivery:
    """Checks its paths when it is made, so that no run is wasted."""

    format: Format
    output: Path | None
    plot: Path | None

    def __post_init__(self) -> None:
        if self.output:
            if self.output.suffix.lower() not in (".json", ".csv"):
                raise InputError(f"{self.output}: the name must end in .json or .csv")
            check_writable(self.output)
        if self.plot:
            check_picture_path(self.plot)

    def deliver(self, result: Result) -> None:
        print(FORMATS[self.format](result), flush=True)
        for kind, messages in (("note", result.notes), ("warning", result.warnings)):
            for message in messages:
                tell(kind, message)
        if self.output:
            with replacing(self.output) as draft:
                draft.write_text(FORMATS[self.output.suffix.lower()[1:]](result) + "\n", encoding="utf-8")
        if self.plot and result._posed:
            with picture(self.plot) as axis:
                draw_estimates(axis, result._posed, result.estimates)
        if result.interrupted:
            raise typer.Exit(130)
