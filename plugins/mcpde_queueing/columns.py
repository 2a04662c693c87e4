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


def read_columns(path: Path) -> tuple[dict[str, Floats], tuple[str, ...]]:
    """The columns, and notes on what was left out. Those without a usable heading are column1, column2 and so on."""
    table = read_table(path)
    columns: dict[str, Floats] = {}
    for index, position in enumerate(table.positions):
        name = as_name(table.names[index]) if table.names else ""
        if name in columns:
            raise InputError(f"{path}: two columns are named {name!r}; rename one")
        columns[name if name.isidentifier() else f"column{position}"] = table.values[:, index]
    return columns, tuple(f"{path.name}: {note}" for note in table.notes)


def given_columns(given: Mapping[str, Any]) -> dict[str, Floats]:
    columns = {as_name(name): numbers(values, as_name(name), -MAX_MAGNITUDE) for name, values in given.items()}
    shapes = {np.shape(values) for values in columns.values()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or not shape[0]:
        raise InputError("the columns should be lists of numbers, all of the same length")
    return columns


def pick(columns: Mapping[str, Floats], heading: str) -> Floats:
    if as_name(heading) not in columns:
        raise InputError(f"there is no column of numbers named {heading!r}; choose from {', '.join(columns)[:300]}")
    return columns[as_name(heading)]
