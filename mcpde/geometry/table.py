"""Tables of numbers: vertex lists, query points and rates."""

import csv
import re
from collections import Counter
from pathlib import Path

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.geometry.number_table import NumberTable, TextColumn
from mcpde.geometry.numerals import decimal_mark, is_number, tidy, to_float
from mcpde.geometry.text import read_text

MAX_ROWS = 10_000_000
MAX_LINE = 100_000  # characters
MAX_TEXTS = 100  # columns of text whose cells are kept
DELIMITERS = ";\t,| "  # in order of preference; a space stands for any run of blanks
COMMENT = ("#", "%", "//", "!")
EMPTY = re.compile(r"[\s,;|\"]*")
MISSING = re.compile(r"(?i)|nan|n/?a|null|none|[-+]?inf(inity)?|#.*|[-+.]*\d.*|[-?.]+")
TOTAL = re.compile(r"(?i)\b(totals?|totale|sum|summe|somme|gesamt|mean|average)\b")
MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
DATE_IN_WORDS = re.compile(rf"(?i)\b(\d\d?\.? {MONTH}|{MONTH} \d\d?),? \d\d(\d\d)?\b")  # its blanks part no cells
SEPARATOR = re.compile(r"(?i)(nan[\s,;|]*){2,}")


def read_table(path: Path) -> NumberTable:
    notes: list[str] = []
    text = read_text(path, notes)
    try:
        return parse_table(text, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_points(path: Path, dimension: int, notes: list[str] | None = None) -> Floats:
    """Adds to `notes` what was left out of the file."""
    table = read_table(path)
    if notes is not None:
        notes += [f"{path.name}: {note}" for note in table.notes]
    try:
        if axes := table.axes(dimension):
            return table.values[:, axes]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if (count := table.values.shape[1]) != dimension:
        names = ", ".join("xyz"[:dimension]) if dimension <= 3 else f"x1 ... x{dimension}"
        commas = " (with decimal commas, separate columns by semicolons)" * (count == 2 * dimension)
        raise InputError(
            f"{path}: the table has {count} column(s) of numbers, but a point has {dimension}; "
            f"give just those, or a header that names them {names}{commas}"
        )
    return table.values


def parse_table(text: str, notes: list[str], separators: bool = False) -> NumberTable:
    """With `separators`, rows of NaN count as empty."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"the table has more than {MAX_ROWS:,} lines; split it")
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE:
        raise InputError(f"a line has more than {MAX_LINE:,} characters; put each row on a line of its own")
    used = [
        index
        for index, line in enumerate(lines)
        if not (EMPTY.fullmatch(line) or _is_comment(line) or (separators and SEPARATOR.fullmatch(line.strip())))
    ]
    sample = [lines[index] for index in used[:: len(used) // 100 + 1]]
    delimiter = max((d for d in DELIMITERS if d == " " or _common(d, sample)), key=lambda d: _digits_read(d, sample))
    columns = _number_columns([_cells(line, delimiter) for line in sample])

    def is_row(index: int) -> bool:
        return _is_row(_cells(lines[index], delimiter), columns, delimiter)

    first = next((at for at, index in enumerate(used) if is_row(index)), None)
    if first is None:
        raise InputError("the file holds no rows of numbers; give one row a line, such as 0.5, 1.25")
    above = _cells(lines[used[first - 1]], delimiter) if first and used[first - 1] + 1 == used[first] else []
    as_wide = columns[-1] < len(above) <= max(columns[-1] + 1, len(_cells(lines[used[first]], delimiter)))
    if delimiter != " " and as_wide and any(is_number(above[column]) for column in columns):
        first -= 1  # half numbers, so more likely a mistyped row than a title
    elif any(map(is_number, above)):
        notes.append(f"line {used[first - 1] + 1} was taken for a title")
    last = next(at for at in reversed(range(len(used))) if not _is_footer(_cells(lines[used[at]], delimiter)))
    body = used[first : last + 1]
    if last + 1 < len(used):
        notes.append(f"ignored the text from line {used[last + 1] + 1} on")
    if total := TOTAL.search(lines[body[-1]]):
        raise InputError(f"line {body[-1] + 1} looks like a summary ({total[0]!r}), not a row of data; remove it")
    cells = _cells(lines[body[0]], delimiter)
    header = _header(lines[: body[0]], delimiter, len(cells))
    values = _plain_values(lines, body, delimiter, columns) if len(columns) == len(cells) else None
    texts: tuple[TextColumn, ...] = ()
    if values is None:
        values, others = _values(lines, body, delimiter, columns, max(len(cells), len(header or ())))
        texts = tuple(
            TextColumn(header[column] if header and column < len(header) else "", column + 1, tuple(own))
            for column, own in others.items()
            if any(own)
        )
    for row in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
        raise InputError(f"line {body[row] + 1}: a number is not finite; correct or remove the row")
    names = tuple(header[column] for column in columns) if header and len(header) > columns[-1] else None
    positions = tuple(column + 1 for column in columns)
    return NumberTable(values, names, np.array(body) + 1, positions, tuple(notes), texts)


def _is_comment(line: str) -> bool:
    """A spreadsheet's #N/A or #DIV/0! is a fault, not a comment."""
    line = line.lstrip()
    return line.startswith(COMMENT) and not re.match(r"#(N/A|NV|[A-Z/0]+[!?]|##+[,;\t])", line)


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        line = re.split(r"\s(?:#(?![A-Z#])|//)", line, maxsplit=1)[0]
        if bracketed := re.fullmatch(r"\s*[(\[]+([^()\[\]]*[,; ][^()\[\]]*)[)\]]+[,;\s]*", line):
            line = bracketed[1]
        cells = line.split(None if delimiter == " " else delimiter)
    else:
        line = line.replace("\t", " ").strip() if delimiter == " " else line
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _common(delimiter: str, sample: list[str]) -> bool:
    rows = [line for line in sample if re.search(r"\d", line)]
    return 2 * sum(delimiter in line for line in rows) >= len(rows)


def _digits_read(delimiter: str, sample: list[str]) -> tuple[int, bool]:
    """The right delimiter leaves the most digits in cells that are numbers. Tabs that only align are blanks."""
    rows = [_cells(DATE_IN_WORDS.sub("date", line), delimiter) for line in sample]
    numbers = [cell for row in rows for cell in row if is_number(cell) and not (delimiter == "," and " " in cell)]
    ragged = delimiter == "\t" and len({len(row) for row in rows if any(map(is_number, row))}) > 1
    return sum(character.isdigit() for cell in numbers for character in cell), not ragged


def _number_columns(rows: list[list[str]]) -> list[int]:
    """Those with numbers in at least half the rows, so that a bad cell is a fault and does not hide its column."""
    found = [columns for row in rows if (columns := [at for at, cell in enumerate(row) if is_number(cell)])]
    counts = Counter(column for columns in found for column in columns)
    return sorted(column for column, count in counts.items() if 2 * count >= len(found))


def _is_row(cells: list[str], columns: list[int], delimiter: str) -> bool:
    """Whether a line is meant as data, even if faulty. A title such as 'NACA 2412' or '2024' is not."""
    if not columns or (len(cells) <= columns[-1] and delimiter == " "):
        return False
    chosen = [cells[column] if column < len(cells) else "" for column in columns]
    if delimiter != " " and len(cells) == columns[-1] + 1 and is_number(chosen[0]):
        return True
    return any(map(is_number, chosen)) and all(is_number(cell) or MISSING.fullmatch(cell) for cell in chosen)


def _is_footer(cells: list[str]) -> bool:
    return not any(map(is_number, cells)) and not all(
        re.fullmatch(r"(?i)|nan?|[-+]?inf|#.*|[-+.]*\d.*", c) for c in cells
    )


def _header(lines: list[str], delimiter: str, width: int) -> list[str] | None:
    """The last line above the data with a name for each column. It may be a comment, or have a row of units below."""
    found = []
    for line in lines[-20:]:
        line = line.strip(" ").lstrip("#%/!")
        cells = _cells(re.sub(r"\s+(?=[(\[])", "", line) if delimiter == " " else line, delimiter)
        if (len(cells) == width or (len(cells) > width > 1 and delimiter != " ")) and not any(map(is_number, cells)):
            found.append(cells)
    units = re.compile(r"|[(\[].*|[cmkuµ]?m|in|ft|deg|°|s|h|min|1/\w+|-")
    return next((cells for cells in reversed(found) if not all(map(units.fullmatch, cells))), None)


def _plain_values(lines: list[str], body: list[int], delimiter: str, columns: list[int]) -> Floats | None:
    try:
        rows = (lines[index] for index in body)
        values = np.loadtxt(rows, delimiter=None if delimiter == " " else delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if values.shape == (len(body), len(columns)) else None


def _values(
    lines: list[str], body: list[int], delimiter: str, columns: list[int], width: int
) -> tuple[Floats, dict[int, list[str]]]:
    """The numbers, and the cells of the other columns."""
    found = []
    others: dict[int, list[str]] = {column: [] for column in sorted(set(range(width)) - set(columns))[:MAX_TEXTS]}
    for index in body:
        cells = _cells(lines[index], delimiter)
        if any(map(is_number, cells[width:])):
            raise InputError(
                f"line {index + 1} has {len(cells)} cells where the first row has {width}; correct it "
                "(with decimal commas, separate columns by semicolons)"
            )
        for column in columns:
            cell = cells[column] if column < len(cells) else ""
            if not is_number(cell):
                fault = f"{cell[:40]!r} is not a number" if cell else "the number is missing"
                raise InputError(f"line {index + 1}, column {column + 1}: {fault}; correct or remove the row")
            found.append(tidy(cell))
        for column, own in others.items():
            own.append(cells[column] if column < len(cells) else "")
    mark = decimal_mark(((body[at // len(columns)] + 1, cell) for at, cell in enumerate(found)), delimiter == ";")
    return np.array([to_float(cell, mark) for cell in found]).reshape(len(body), len(columns)), others
