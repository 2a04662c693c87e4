"""Tables of names and numbers, as a spreadsheet saves them or as rows in a model file."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from mcpde.plugin import InputError, read_text
from mcpde_queueing.keys import numbers

DELIMITERS = (";", "\t", ",", "|")
MOST_ROWS = 1_000_000
MOST_TITLE_ROWS = 50
BLANK = ("", "-", "–", "—")


def plain_name(cell: Any) -> str:
    text = f"{cell:.15g}" if isinstance(cell, float) else str(cell)
    return " ".join(re.sub("[\u200b-\u200d\u2060]", "", unicodedata.normalize("NFC", text)).split())


def plain_heading(cell: str) -> str:
    """ "Service rate (1/h)" and "serviceRates" are both servicerate."""
    bare = re.sub(r"\(.*\)|\[.*\]|/\s*\w+$|[\s_]per[\s_]\w+$", "", unicodedata.normalize("NFKC", cell).casefold())
    return re.sub(r"(?<=\w\w)s(?=[\W_]|$)|[\W_]", "", bare.strip())


class NoHeadings(InputError):
    pass


class Row(NamedTuple):
    place: str  # for messages
    cells: Mapping[str, Any]  # those that are not blank


class Sheet:
    """`rows` are keyed by what their headings mean. Headings that mean nothing are `ignored`."""

    def __init__(self, key: str) -> None:
        self.key, self.rows, self.ignored, self.notes = key, list[Row](), list[str](), list[str]()
        self.units: dict[str, str] = {}  # as the headings give them
        self._mark = "."  # the decimal sign, or none if the numbers do not show it

    @classmethod
    def inline(cls, key: str, rows: Sequence[Any], meaning: Callable[[str], str | None], known: str) -> "Sheet":
        sheet = cls(key)
        for number, row in enumerate(rows, 1):
            if not isinstance(row, Mapping):
                raise InputError(f"{key}[{number}]: should be a table with the keys {known}")
            for heading in (heading for heading in row if not meaning(str(heading))):
                raise InputError(f"{key}[{number}]: unknown key {heading!r}; choose from {known}")
            sheet._add(
                f"{key}[{number}]", sheet._distinct(list(row), [meaning(str(each)) for each in row]), list(row.values())
            )
        return sheet

    @classmethod
    def read(
        cls, key: str, path: Path, keys_of: Callable[[list[str]], list[str | None] | None], wanted: str
    ) -> "Sheet":
        """The header is the first row that `keys_of` understands, under any of the delimiters."""
        sheet, notes = cls(f"{key}: {path.name}"), list[str]()
        try:
            text = read_text(path, notes)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        if text.count("\n") > MOST_ROWS:
            raise InputError(f"{sheet.key}: has more than {MOST_ROWS:,} rows; leave out the routes with no share")
        sheet.notes = [f"{path.name}: {note}" for note in notes]
        lines = text.split("\n")
        for first, line in enumerate(lines[:MOST_TITLE_ROWS]):
            for delimiter in DELIMITERS:
                headings = next(iter(sheet._split(line[:100_000].lstrip("#"), delimiter)), (0, []))[1]
                if keys := keys_of(headings):
                    sheet._fill(
                        headings, sheet._distinct(headings, keys), "\n".join(lines[first + 1 :]), delimiter, first + 1
                    )
                    return sheet
        raise NoHeadings(
            f"{sheet.key}: has no row of headings; give it {wanted}, separated by commas, semicolons or tabs"
        )

    def _split(self, text: str, delimiter: str) -> list[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            return [(reader.line_num, [_unwrapped(cell) for cell in row]) for row in reader]
        except csv.Error as error:
            raise InputError(f"{self.key}: is no table ({error}); close every quote") from None

    def _fill(self, headings: list[str], keys: list[str | None], body: str, delimiter: str, skipped: int) -> None:
        self.ignored = [heading for heading, key in zip(headings, keys, strict=True) if heading and not key]
        for heading, key in zip(headings, keys, strict=True):
            if key and (unit := re.search(r"[(\[](.*)[)\]]|(?:/|[\s_]per[\s_])\s*(\w+)$", heading)):
                self.units[key] = (unit[1] or unit[2] or "").strip()
        for line, cells in self._split(body, delimiter):
            is_comment = bool(cells) and cells[0].startswith("#") and not any(cells[1:])
            if is_comment or cells == headings or all(re.fullmatch(r"[-:=\s]*", cell) for cell in cells):
                continue
            place = f"{self.key}, line {line + skipped}"
            if any(cells[len(keys) :]):
                raise InputError(
                    f"{place}: has {len(cells)} cells under {len(keys)} headings; correct it "
                    "(with decimal commas, separate the columns by semicolons)"
                )
            self._add(place, keys, cells)
        cells = [cell for row in self.rows for key, cell in row.cells.items() if key not in ("name", "from", "to")]
        marks = {found[1] for cell in cells if (found := re.search(r"\d*([.,])\d", cell)) and not _may_be_grouped(cell)}
        self._mark = "." if not marks and delimiter == "," else marks.pop() if len(marks) == 1 else ""

    def _distinct(self, headings: list[Any], keys: list[str | None]) -> list[str | None]:
        seen: dict[str | None, Any] = {}
        for heading, key in zip(headings, keys, strict=True):
            if key and key in seen:
                raise InputError(f"{self.key}: {seen[key]!r} and {heading!r} mean the same; keep one")
            seen[key] = heading
        return keys

    def _add(self, place: str, keys: list[str | None], cells: list[Any]) -> None:
        pairs = zip(keys, cells, strict=False)
        self.rows.append(Row(place, {key: cell for key, cell in pairs if key and not _is_blank(cell)}))

    def number(self, row: Row, key: str, what: str) -> float:
        cell, place, scale = row.cells[key], f"{row.place}: {what}", 1.0
        if isinstance(cell, str):
            cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("⁄", "/").strip()
            cell = re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", cell)
            if _may_be_grouped(cell) and not self._mark:
                raise InputError(
                    f"{place}: {cell!r} may have a decimal sign or a thousands sign; add or remove a digit"
                )
            if self._mark and re.fullmatch(
                rf"[1-9]\d{{0,2}}([{'.' if self._mark == ',' else ','}]\d{{3}})+([.,]\d*)?", cell
            ):
                cell = cell.replace("." if self._mark == "," else ",", "")
            cell, scale = cell.replace(",", ".").removesuffix("%"), 0.01 if cell.endswith("%") else 1.0
        elif isinstance(cell, bool) or not isinstance(cell, Real):
            raise InputError(f"{place}: should be a number")
        return float(numbers(cell, place)) * (0.01 if self.units.get(key) == "%" else scale)


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and cell in BLANK)


def _may_be_grouped(cell: str) -> bool:
    return bool(re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell))


def _unwrapped(cell: str) -> str:
    """Spreadsheets write ="007" to keep a cell as text."""
    cell = cell.strip()
    return wrapped[1] or wrapped[2] or "" if (wrapped := re.fullmatch(r"""="(.*)"|'(.*)'""", cell)) else cell
