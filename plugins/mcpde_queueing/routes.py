"""Routes between named stations: rows of from, to and share, or a matrix, in the model file or in a CSV file."""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mcpde.plugin import InputError, read_table
from mcpde_queueing.keys import numbers
from mcpde_queueing.routing import numbered_routes
from mcpde_queueing.sheets import NoHeadings, Row, Sheet, plain_heading, plain_name
from mcpde_rbm.matrices import Entries

_WORDS = {
    "from": "from fromstation source origin",
    "to": "to tostation target destination next",
    "share": "share fraction probability prob p proportion",
}
_KEYS = {word: key for key, words in _WORDS.items() for word in words.split()}
_OUTSIDE = ("exit", "out", "outside", "leave", "sink")  # unless a station has the name


def read_routes(given: Any, key: str, names: tuple[str, ...], size: int, folder: Path, notes: list[str]) -> Entries:
    routes = _Routes(names or tuple(map(str, range(1, size + 1))))
    if isinstance(given, str | Path):
        try:
            sheet = Sheet.read(
                key, folder / given, routes.keys_of, "the columns from, to and share, or one for each station"
            )
        except NoHeadings:
            if (matrix := _bare_matrix(folder / given, size)) is None:
                raise
            return numbered_routes(matrix, size, key)
    elif _are_rows(given, bool(names)):
        rows = [_keyed(row, f"{key}[{number}]") for number, row in enumerate(given, 1)]
        sheet = Sheet.inline(key, rows, lambda heading: _KEYS.get(plain_heading(heading)), "from, to and share")
    else:
        return numbered_routes(given, size, key)
    notes += [
        *sheet.notes,
        *[f"{sheet.key}: there are no routes, so every job leaves after one station"] * (not sheet.rows),
    ]
    return routes.entries(sheet)


def _bare_matrix(path: Path, size: int) -> Any:
    """Names that were not understood must not be taken for decoration."""
    try:
        table = read_table(path)
    except InputError:
        return None
    return table.values if table.values.shape == (size, size) and not table.names and not table.texts else None


def _are_rows(given: Any, are_named: bool) -> bool:
    """A matrix may hold numbers in quotes, and a station's name may be a number."""
    if not isinstance(given, list | tuple) or not given:
        return False
    if isinstance(first := given[0], Mapping):
        return True
    if not are_named or not isinstance(first, list | tuple):
        return False
    try:
        total = numbers(list(first), "").sum()
    except InputError:
        return any(isinstance(cell, str) for cell in first)
    return len(first) == 3 and (len(given) != 3 or (total >= 2 and min(map(bool, first[:2]))))


def _keyed(row: Any, place: str) -> Any:
    if isinstance(row, Mapping):
        return row
    if not isinstance(row, list | tuple) or len(row) != 3:
        raise InputError(f'{place}: should be a row of from, to and share, like ["Saw", "Lathe", 0.4]')
    return dict(zip(_WORDS, row, strict=True))


class _Routes:
    def __init__(self, names: tuple[str, ...]) -> None:
        self._names, self._index = names, {name.casefold(): number for number, name in enumerate(names)}
        self._is_matrix = False

    def keys_of(self, headings: list[str]) -> list[str | None] | None:
        """A matrix has the stations that jobs come from in its first column, and a station atop each other one."""
        keys = [_KEYS.get(plain_heading(heading)) for heading in headings]
        if set(_WORDS) <= set(keys):
            return keys
        known = [plain_name(heading).casefold() in self._index for heading in headings]
        self._is_matrix = any(known[1:]) and not known[0] and sum(known) >= len(self._names) / 2
        return ["from", *(f"to {name}" if name else None for name in headings[1:])] if self._is_matrix else None

    def entries(self, sheet: Sheet) -> Entries:
        shares: dict[tuple[int, int], float] = {}
        for row in sheet.rows:
            source = self._station(row, row.cells.get("from", ""))
            in_matrix = [(key[3:], key) for key in row.cells if key != "from"]
            for name, key in in_matrix if self._is_matrix else [(row.cells.get("to", ""), "share")]:
                if (word := plain_name(name).casefold()) in _OUTSIDE and word not in self._index:
                    continue
                target = self._station(row, name)
                route = f"the route from {self._names[source]!r} to {self._names[target]!r}"
                if (source, target) in shares:
                    raise InputError(f"{row.place}: {route} is given twice; keep one")
                if key not in row.cells:
                    raise InputError(f"{row.place}: {route} has no share; give it one, such as 1 or 25%")
                shares[source, target] = sheet.number(row, key, f"the share of {route}")
        sources, targets = np.array(list(shares), np.int64).reshape(-1, 2).T
        return Entries(sources, targets, np.array(list(shares.values())), len(self._names))

    def _station(self, row: Row, cell: Any) -> int:
        if (number := self._index.get((name := plain_name(cell)).casefold())) is not None:
            return number
        close = difflib.get_close_matches(name, self._names, 1)
        remedy = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(self._names[:12])}"
        raise InputError(f"{row.place}: there is no station named {name[:80]!r}; {remedy}")
