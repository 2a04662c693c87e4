"""Estimates as rows and columns, for every format."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mcpde.arrays import Floats
from mcpde.problem.grid import coordinate_names
from mcpde.problem.query import MATRICES
from mcpde.runtime.field import Field
from mcpde.runtime.report import Estimate, Report

ROWS_AT_ONCE = 2**14


def about_keys(report: Report) -> list[str]:
    estimates = report.estimates[:1] if isinstance(report.estimates, Field) else report.estimates
    return list(dict.fromkeys(key for estimate in estimates for key in estimate.about))


def flat_about(estimate: Estimate) -> dict[str, Any]:
    """With a key for each coordinate of its point, and for the row and the column of a matrix's entry."""
    row: dict[str, Any] = {}
    for key, value in estimate.about.items():
        parts = coordinate_names(len(value)) if key == "point" else [key, "held"] if key in MATRICES else None
        row |= dict(zip(parts, value, strict=True)) if parts else {key: value}
    return row


def field_lines(field: Field, pattern: str) -> Iterator[str]:
    """`pattern` takes the coordinates, the time if there are several, and the columns."""
    for moment, time in enumerate(field.times or [0.0]):
        columns = [column.reshape(-1, len(field.points))[moment] for column in field.columns.values()]
        table = np.column_stack([field.points, *[np.full(len(field.points), time)] * bool(field.times), *columns])
        for first in range(0, len(table), ROWS_AT_ONCE):
            yield "".join(pattern % tuple(row) for row in table[first : first + ROWS_AT_ONCE].tolist())


def field_axes(field: Field) -> dict[str, Floats]:
    """By name, in the order of the axes of the field's arrays."""
    return ({"time": np.array(field.times)} if field.times else {}) | dict(reversed(field.grid.free.items()))
