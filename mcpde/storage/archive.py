"""The formats that read back."""

from abc import abstractmethod
from pathlib import Path
from typing import Any, ClassVar

from mcpde.plugin.writer import Writer
from mcpde.storage.record import Columns


class Archive(Writer):
    """Each holds the same record, so that any of them reads back whole."""

    companions: ClassVar[tuple[str, ...]] = ()  # endings for further files, whose drafts `write` gets after the result

    @abstractmethod
    def read(self, path: Path) -> tuple[dict[str, Any], Columns]:
        """The record, and a field's columns unless they are in it."""
