"""A table of rates against time, whose columns the coefficients use as variables."""

from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, model_validator

from mcpde.plugin import Floats, InputError, Table
from mcpde_queueing.columns import Columns, given_columns, pick
from mcpde_queueing.keys import under
from mcpde_queueing.varying.time_column import read_times


class Source(Table):
    """`[model.table]`, or just the name of its file."""

    file: Path | None = None
    columns: dict[str, Any] | None = None
    time: str | None = None  # the column of times; by default the first
    time_unit: Literal["seconds", "minutes", "hours", "days"] | None = None  # of t, for clock times and dates
    step: float | None = Field(None, gt=0)  # in place of such a column
    interpolation: Literal["step", "linear"] = "step"

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str | Path) else given


class Column(NamedTuple):
    times: Floats
    values: Floats
    slopes: Floats

    def _row(self, times: Floats) -> np.ndarray:
        return np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)

    def at(self, times: Floats) -> Floats:
        row = self._row(times)
        return np.asarray(self.values[row] + self.slopes[row] * (times - self.times[row]))

    def steepness(self, times: Floats) -> Floats:
        return np.asarray(np.abs(self.slopes[self._row(times)]))


class Schedule:
    def __init__(self, source: Source, folder: Path, period: float | None) -> None:
        self.period, self._linear = period, source.interpolation == "linear"
        self.notes: tuple[str, ...] = ()
        with under("model.table"):
            if (source.file is None) == (source.columns is None) or (source.time and source.step):
                raise InputError("give either file or columns, and at most one of time and step")
            columns = Columns(folder / source.file) if source.file else given_columns(source.columns or {})
            if isinstance(columns, Columns) and not source.step:
                self._times, self.notes = read_times(columns, source.time, source.time_unit)
            elif source.time_unit:
                raise InputError("time_unit applies only to a file's clock times and dates; remove it")
            else:
                times = pick(columns, source.time or next(iter(columns)))
                self._times = np.asarray(source.step * np.arange(len(times))) if source.step else times
                self.notes = columns.notes() if isinstance(columns, Columns) else ()
            self.texts = columns.texts if isinstance(columns, Columns) else {}
            self._columns = {name: values for name, values in columns.items() if name != "t"}
            self.names = tuple(self._columns)
            self._check_times()

    def _check_times(self) -> None:
        times = self._times
        for row in np.flatnonzero(np.diff(times) <= 0)[:1]:
            raise InputError(
                f"the times must rise, but row {row + 2} has {times[row + 1]:g} after {times[row]:g}; sort the rows, "
                "name the column of times with `time`, or give the `step` between rows"
            )
        if self.period and times[-1] - times[0] > self.period * (1 + 1e-12):
            raise InputError(
                f"its times run from {times[0]:g} to {times[-1]:g}, which is longer than the period {self.period:g}; "
                "keep the rows of one period, or correct the period"
            )
        if not self.period and times[0] > 0:
            raise InputError(f"its first time is {times[0]:g}, but the queue starts at 0; add a row, or give a period")

    def require_until(self, time: float) -> None:
        """With steps, the last row lasts as long as the one before."""
        times = self._times
        end = times[-1] if self._linear or len(times) == 1 else 2 * times[-1] - times[-2]
        if time > end * (1 + 1e-12):
            raise InputError(
                f"model.table: it ends at t = {end:g}, before the query's time {time:g}; add rows, or give a period"
            )

    def column(self, name: str) -> Column:
        """A periodic one reaches from before 0 to past the period."""
        times, values, period = self._times, self._columns[name], self.period
        if period:
            if times[-1] - times[0] >= period * (1 - 1e-12):
                if values[-1] != values[0]:
                    raise InputError(
                        f"model.period: the column {name} does not have the period {period:g}: it is {values[0]:g} at "
                        f"t = {times[0]:g}, but {values[-1]:g} at t = {times[-1]:g}; correct or remove the last row"
                    )
                times, values = times[:-1], values[:-1]
            times = (times - times[0] // period * period + period * np.arange(-1, 2)[:, None]).ravel()
            times, values = np.append(times, times[0] + 3 * period), np.append(np.tile(values, 3), values[0])
        slopes = np.append(np.diff(values) / np.diff(times), 0.0) if self._linear else np.zeros(len(times))
        return Column(np.asarray(times), values, slopes)
