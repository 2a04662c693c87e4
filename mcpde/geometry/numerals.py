"""Numbers as spreadsheets and people write them."""

import re
from collections.abc import Iterable

from mcpde.errors import InputError

_SPELLING = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019dD", "--   'ee")
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}")


WITH_POINT, WITH_COMMA = _pattern(".", ","), _pattern(",", ".")


def tidy(cell: str) -> str:
    """With plain signs and spaces, and e for Fortran's D."""
    return cell.translate(_SPELLING).strip()


def is_number(cell: str) -> bool:
    cell = tidy(cell)
    return not cell.endswith(",") and bool(WITH_POINT.fullmatch(cell) or WITH_COMMA.fullmatch(cell))


def decimal_mark(cells: Iterable[tuple[int, str]], semicolons: bool) -> str:
    """The mark that all of a table's numbers, given with their lines, agree on."""
    proof: dict[str, tuple[int, str]] = {}
    doubt: dict[str, tuple[int, str]] = {}  # 1,234 and 1.234 can be read both ways
    grouped = False
    for line, cell in cells:
        point, comma = WITH_POINT.fullmatch(cell), WITH_COMMA.fullmatch(cell)
        if bool(point) != bool(comma):
            proof.setdefault("." if point else ",", (line, cell))
            grouped = grouped or ("," if point else ".") in cell
        elif point and ("." in cell or "," in cell):
            doubt.setdefault("." if "." in cell else ",", (line, cell))
    seen = doubt | proof
    if len(proof) == 2 or (len(seen) == 2 and not grouped):
        (first, one), (second, other) = seen["."], seen[","]
        raise InputError(
            f"line {first} has {one!r} and line {second} has {other!r}, so the decimal mark is ambiguous; "
            "use one mark throughout, and no thousands separators"
        )
    if not proof and "," in doubt and not semicolons:
        line, cell = doubt[","]
        raise InputError(
            f"line {line}: {cell!r} is ambiguous, as the comma may mark decimals or thousands; "
            "write decimal points, and no thousands separators"
        )
    return next(iter(proof or doubt), ".")


def to_float(cell: str, mark: str) -> float:
    """Of a tidy cell that is a number."""
    return float(re.sub("[ ',]" if mark == "." else "[ '.]", "", cell).replace(",", "."))
