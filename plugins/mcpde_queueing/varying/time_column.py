"""Which column of a file holds the times, and what they are."""

import re

import numpy as np

from mcpde.plugin import Floats, InputError
from mcpde_queueing.columns import Columns, as_name, pick
from mcpde_queueing.varying.timestamps import SECONDS, has_clock, is_date, is_timestamp, seconds_of

TIME_NAME = re.compile(r"(?i)(t|h|times?|hours?|hrs?|min(ute)?s?|sec(ond)?s?|days?|weeks?|start)(_[a-z]{1,7})?")
ROW_NUMBER = re.compile(r"(?i)column1|Unnamed_0|id|index|row|no?|nr")


def read_times(columns: Columns, heading: str | None, unit: str | None) -> tuple[Floats, tuple[str, ...]]:
    """The times, and the notes on the file."""
    name = as_name(heading) if heading else _default(columns)
    if name in columns or name not in columns.texts or not is_timestamp(columns.texts[name].cells[0]):
        times = pick(columns, heading or name)
        if unit:
            raise InputError(f"time_unit applies to clock times and dates, but {name} holds numbers; remove it")
        first = columns.table.positions[0] == 1 and name == next(iter(columns))
        evident = first and (not columns.table.names or TIME_NAME.fullmatch(name))
        note = f"{columns.path.name}: the times are the column {name}; for others, set `time` or `step`"
        return times, (*columns.notes(), *[note] * (not heading and not evident))
    used = _date_and_clock(columns, name)
    cells = [" ".join(row) for row in zip(*(columns.texts[own].cells for own in used), strict=True)]
    seconds = seconds_of(cells, columns.table.lines.tolist())
    unit = unit or ("hours" if any(map(has_clock, cells)) else "days")
    times = seconds / SECONDS[unit]
    note = (
        f"{columns.path.name}: t is in {unit} from the first midnight, so {cells[-1]!r} is t = {times[-1]:g}, "
        f"and rates are per {unit[:-1]}; for another unit, set time_unit"
    )
    return times, (*columns.notes(*used), note)


def _default(columns: Columns) -> str:
    """The first column. No later one takes its place unless its name or its cells show that it holds times."""
    first = next(iter(columns))
    stamps = [name for name, text in columns.texts.items() if is_timestamp(text.cells[0])]
    before = [name for name, text in columns.texts.items() if text.position < columns.table.positions[0]]
    if TIME_NAME.fullmatch(first) and not any(has_clock(columns.texts[name].cells[0]) for name in stamps):
        return first
    if stamps and stamps[0] in before:
        return stamps[0]
    if before:
        raise InputError(
            f"the first column should hold the times, but {columns.texts[before[0]]} is neither numbers, clock times "
            "nor dates; name the column of times with `time`, or give the `step` between rows"
        )
    rivals = stamps + [
        name for name in columns if TIME_NAME.fullmatch(name) and (columns[name] != columns[first]).any()
    ]
    if rivals and (np.diff(columns[first]) <= 0).any():
        return rivals[0]
    if rivals and (ROW_NUMBER.fullmatch(first) or rivals[0].lower() in ("t", "time")):
        raise InputError(f"the times may be in {first} or in {rivals[0]}; name their column with `time`")
    return first


def _date_and_clock(columns: Columns, name: str) -> list[str]:
    """A date and its clock time may stand in two columns."""
    names = list(columns.texts)
    at = names.index(name)
    for pair in (names[at : at + 2], names[max(at - 1, 0) : at + 1]):
        cells = [columns.texts[own].cells[0] for own in pair]
        if len(pair) == 2 and is_date(cells[0]) and has_clock(cells[1]) and is_timestamp(" ".join(cells)):
            return pair
    return [name]
