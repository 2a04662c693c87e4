"""Square matrices that are given in full, or as rows of i, j and value."""

from pathlib import Path
from typing import Any

import numpy as np

from mcpde.plugin import Floats, InputError, read_table
from mcpde_rbm.matrices import Entries
from mcpde_rbm.model import numbers, sized


def read_covariance(given: Any, size: int, folder: Path) -> Entries:
    """As rows, one of two equal entries is enough."""
    table = _table(given, "covariance", folder)
    # Three rows for three stations can only be the variances, and those never look like a symmetric matrix.
    is_full = table.shape == (size, size) and (size != 3 or np.allclose(table, table.T, rtol=1e-6, atol=0))
    if is_full or not has_places(table):
        return Entries.of(sized(table, "covariance", (size, size), "drift"))
    entries = from_rows(table, "covariance", size)
    return entries.with_defaults(entries.columns, entries.rows, entries.values)


def read_reflection(given: Any, size: int, folder: Path) -> Entries:
    """As rows, the diagonal is 1 unless it is given. No full matrix of the class has two positive columns."""
    if not has_places(table := _table(given, "reflection", folder)):
        return Entries.of(sized(table, "reflection", (size, size), "drift"))
    return from_rows(table, "reflection", size).with_defaults(np.arange(size), np.arange(size), np.ones(size))


def _table(given: Any, key: str, folder: Path) -> Floats:
    if isinstance(given, str | Path):
        try:
            given = read_table(folder / given).values
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    table = numbers(given, key)
    return table if table.size else np.empty((0, 3))


def has_places(table: Floats) -> bool:
    """Whether it is meant as rows of i, j and value. Only three rows could be a full matrix instead."""
    if table.ndim != 2 or table.shape[1] != 3:
        return False
    return len(table) != 3 or bool(((table[:, :2] >= 1) & (table[:, :2] % 1 == 0)).all())


def from_rows(table: Floats, key: str, size: int) -> Entries:
    places = table[:, :2]
    for row in np.flatnonzero(((places < 1) | (places > size) | (places % 1 != 0)).any(axis=1))[:1]:
        raise InputError(
            f"{key}: as a row of i, j and value, row {row + 1} names ({places[row, 0]:g}, {places[row, 1]:g}); "
            f"number the stations from 1 to {size}, or give a full matrix of the size {size} × {size}"
        )
    rows, columns = places.T.astype(np.int64) - 1
    distinct, counts = np.unique(rows * size + columns, return_counts=True)
    for place in distinct[counts > 1][:1]:
        raise InputError(f"{key}: the entry ({place // size + 1}, {place % size + 1}) is given twice; keep one")
    return Entries(rows, columns, table[:, 2].copy(), size)
