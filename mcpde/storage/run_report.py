"""A report with all that is known of its run. It is plain data: tables, files and pictures are functions of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcpde.runtime.field import Field
from mcpde.runtime.report import Report
from mcpde.storage.sketch import Sketch
from mcpde.version import VERSION

FORMAT_VERSION = 1  # of every file that holds a report or its draws


@dataclass(frozen=True, repr=False, eq=False)
class RunReport(Report):
    """`Result` inherits these fields. An underscore hides one from users, but not from storage/ and plots/."""

    problem: Mapping[str, Any] | None = None  # its tables, as JSON values
    file: Path | None = None  # that the problem came from
    version: str = VERSION
    _sketch: Sketch | None = None
    _inputs: tuple[Path, ...] = ()  # the files that it came from, which saving it must not replace
    _loaded_from: Path | None = None

    @property
    def _field(self) -> Field | None:
        return self.estimates if isinstance(self.estimates, Field) else None
