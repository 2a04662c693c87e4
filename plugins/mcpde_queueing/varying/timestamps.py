"""Clock times and dates in a table, as seconds from the midnight that begins its first day."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from mcpde.plugin import Floats, InputError

SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400}
DAY = SECONDS["days"]
CLOCK = re.compile(
    r"(?i)(?:^|(?<=[\sT]))(?P<hour>\d{1,6})(?=[:h]|\s*[ap]\.?m)(?:[:h](?P<minute>[0-5]\d))?"
    r"(?::(?P<second>[0-5]\d(?:[.,]\d{1,9})?))?\s*(?:(?P<half>[ap])\.?m\.?|h|uhr)?"
    r"\s*(?:Z|UTC|GMT)?(?:\s*(?P<sign>[-+–])\s*(?P<hours>\d\d?):?(?P<minutes>[0-5]\d)?)?$"
)
# Every way to read a date is tried, so that 01/02/2024 is never guessed.
DATE_ORDERS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"),
    *("%d %b %Y", "%d %b %y", "%b %d %Y", "%d %B %Y", "%B %d %Y"),
)


def has_clock(cell: str) -> bool:
    return len(cell) < 80 and bool(CLOCK.search(cell))


def is_date(cell: str) -> bool:
    return bool(_days([cell]))


def is_timestamp(cell: str) -> bool:
    return is_date(_split(cell)[0]) or (has_clock(cell) and not _split(cell)[0])


def seconds_of(cells: Sequence[str], lines: Sequence[int]) -> Floats:
    """Without dates, a clock that falls by more than half a day has passed midnight."""
    dates, clocks = zip(*map(_split, cells), strict=True)
    for cell, line, date, clock in zip(cells, lines, dates, clocks, strict=True):
        if bool(date) != bool(dates[0]) or not (date or clock) or (clock and _is_impossible(clock, bool(date))):
            raise _unreadable(cell, line, cells[0])
    seconds = np.array([_seconds(clock) if clock else 0.0 for clock in clocks])
    if not dates[0]:
        midnights = (np.diff(seconds, prepend=0) < -DAY / 2) & (seconds.max() <= DAY)
        return np.asarray(seconds + DAY * np.cumsum(midnights))
    # After a date, "+01:00" is a time zone. After a clock alone, "-09:00" ends the row's interval.
    zones = np.array([_zone(clock) if clock else 0 for clock in clocks])
    if len(set(zones)) > 2 or np.ptp(zones) > SECONDS["hours"]:  # more than summer time explains
        raise InputError("the times are in several time zones, or are intervals; give each row's start, in one zone")
    readings = [DAY * (days - days[0]) + seconds - (zones - zones[0]) for days in _days(dates)]
    if not readings:
        row = next((row for row, date in enumerate(dates) if not is_date(date)), len(dates) - 1)
        raise _unreadable(cells[row], lines[row], cells[0])
    rising = [times for times in readings if (np.diff(times) > 0).all()] or readings[:1]
    for other in rising[1:]:
        for row in np.flatnonzero(other != rising[0])[:1]:
            raise InputError(
                f"line {lines[row]}: {cells[row]!r} is ambiguous, as the day or the month may come first; "
                "write dates like 2024-01-31"
            )
    return np.asarray(rising[0])


def _split(cell: str) -> tuple[str, re.Match[str] | None]:
    clock = CLOCK.search(cell) if len(cell) < 80 else None
    return (cell[: clock.start()].rstrip("T, ") if clock else cell), clock


def _is_impossible(clock: re.Match[str], dated: bool) -> bool:
    return int(clock["hour"]) > (12 if clock["half"] else 24 if dated else 10**6)


def _seconds(clock: re.Match[str]) -> float:
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    return 3600 * hour + 60 * int(clock["minute"] or 0) + float((clock["second"] or "0").replace(",", "."))


def _zone(clock: re.Match[str]) -> int:
    return (3600 * int(clock["hours"] or 0) + 60 * int(clock["minutes"] or 0)) * (1 if clock["sign"] == "+" else -1)


def _days(dates: Sequence[str]) -> list[Floats]:
    """The numbers of the days, in each order that fits all the dates."""
    found = []
    for order in DATE_ORDERS:
        if order.startswith("%m") and "." in dates[0]:  # with dots the day comes first everywhere
            continue
        try:
            days = {d: datetime.strptime(re.sub(r"[-/., ]+", " ", d).strip(), order).toordinal() for d in set(dates)}
        except ValueError:
            continue
        found.append(np.array([days[date] for date in dates], dtype=float))
    return found


def _unreadable(cell: str, line: int, first: str) -> InputError:
    return InputError(
        f"line {line}: {cell[:40]!r} is not a time in the form of the first, {first[:40]!r}; "
        "write all like 13:30, or all like 2024-01-31 13:30"
    )
