"""A table as it was read: its numbers, its text, and the columns that hold coordinates."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.errors import InputError

AXES = (
    ("x", "lon", "long", "lng", "longitude", "easting", "east"),
    ("y", "lat", "latitude", "northing", "north"),
    ("z",),
)
QUANTITY = re.compile(r"[-+−$€£¥<>~(]? ?[.,]?\d")


class TextColumn(NamedTuple):
    name: str  # from the header, or empty
    position: int  # where it stands in the file, from 1
    cells: tuple[str, ...]

    @property
    def holds_quantities(self) -> bool:
        """Such as 12 mm, 45% or 08:30. No other column may silently take the place of this one."""
        filled = [cell for cell in self.cells[:1000] if cell]
        return 2 * sum(bool(QUANTITY.match(cell)) for cell in filled) > len(filled)

    def __str__(self) -> str:
        name = repr(self.name[:40]) if self.name else self.position
        return f"column {name} (such as {next(filter(None, self.cells))[:40]!r})"


@dataclass(frozen=True, eq=False)
class NumberTable:
    """Columns of text are not among the `values`, and `notes` says so."""

    values: Floats  # rows by columns
    names: tuple[str, ...] | None  # from the header
    lines: Ints  # where each row stands in the file, from 1
    positions: tuple[int, ...]  # where each column stands in the file, from 1
    remarks: tuple[str, ...] = ()  # the notes on all but the columns of text
    texts: tuple[TextColumn, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        return self.notes_using()

    def notes_using(self, *used: TextColumn) -> tuple[str, ...]:
        """The notes for a caller that makes use of some columns of text."""
        ignored = ", ".join(str(text.position) for text in self.texts if text not in used)
        return (*self.remarks, f"ignored the text in column {ignored}") if ignored else self.remarks

    def axes(self, dimension: int) -> list[int] | None:
        """The columns that the header names as coordinates. Refuses coordinates that are not plain numbers."""
        words = [_axis_word(name) for name in self.names or ()]
        numbered = [(f"x{axis + 1}",) for axis in range(dimension)]
        for choices in (numbered, AXES[:dimension]):
            found = [next((words.index(word) for word in axis if word in words), -1) for axis in choices]
            if len(found) == dimension and min(found) >= 0:
                return found
        coordinates = {word for axis in (*numbered, *AXES[:dimension]) for word in axis}
        for text in self.texts:
            among_first = not text.name and text.position <= dimension and text.holds_quantities
            if among_first or _axis_word(text.name) in coordinates:
                raise InputError(
                    f"{text} is not plain numbers; write coordinates without units, "
                    "or name the columns that hold them in a header"
                )
        return None

    @property
    def numbered(self) -> bool:
        """Whether the first column only counts the rows."""
        first = self.values[:, 0]
        return len(first) > 2 and first[0] in (0, 1) and bool((np.diff(first) == 1).all())


def _axis_word(name: str) -> str:
    return re.sub(r"[(\[].*|^point[ _]|[ _](coord\w*|[cmk]?m)$", "", name.lower()).strip()
