"""Named columns of numbers, from a CSV file or from the user's arrays."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mcpde.plugin import Floats, InputError, read_table
from mcpde_queueing.keys import MAX_MAGNITUDE, numbers


def as_name(heading: str) -> str:
    """A heading as a variable of an expression: "Calls per hour" is Calls_per_hour."""
    return re.sub(r"\W+", "_", heading, flags=re.ASCII).strip("_")


class Columns(dict[str, Floats]):
    """A file's columns of numbers. Those without a usable heading are column1, column2 and so on."""

    def __init__(self, path: Path) -> None:
        self.path, self.table = path, read_table(path)
        for index, position in enumerate(self.table.positions):
            name = _name(self.table.names[index] if self.table.names else "", position)
            if name in self:
                raise InputError(f"{path}: two columns are named {name!r}; rename one")
            self[name] = self.table.values[:, index]
        self.texts = {_name(text.name, text.position): text for text in self.table.texts}

    def notes(self, *used: str) -> tuple[str, ...]:
        """On what was left out, given the columns of text that were `used`."""
        return tuple(f"{self.path.name}: {note}" for note in self.table.notes_using(*map(self.texts.__getitem__, used)))


def _name(heading: str, position: int) -> str:
    return name if (name := as_name(heading)).isidentifier() else f"column{position}"


def given_columns(given: Mapping[str, Any]) -> dict[str, Floats]:
    columns = {as_name(name): numbers(values, as_name(name), -MAX_MAGNITUDE) for name, values in given.items()}
    shapes = {np.shape(values) for values in columns.values()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or not shape[0]:
        raise InputError("the columns should be lists of numbers, all of the same length")
    return columns


def pick(columns: Mapping[str, Floats], heading: str) -> Floats:
    if as_name(heading) not in columns:
        if isinstance(columns, Columns) and (text := columns.texts.get(as_name(heading))):
            raise InputError(f"{text} is not plain numbers; write a number in every row, without a unit")
        raise InputError(f"there is no column of numbers named {heading!r}; choose from {', '.join(columns)[:300]}")
    return columns[as_name(heading)]
