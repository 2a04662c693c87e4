"""What a writer is: it puts a result into a file."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar


class Writer(ABC):
    """Set `name` and `suffixes`, and write `write`. The suffix of `-o FILE` or of `Result.save` chooses it."""

    name: ClassVar[str]
    suffixes: ClassVar[tuple[str, ...]]

    @abstractmethod
    def write(self, path: Path, result: Any) -> None:
        """Write a `mcpde.Result`, or raise InputError if the format cannot hold it.

        `path` is an empty draft, which takes the place of the user's file only if this returns.
        """
