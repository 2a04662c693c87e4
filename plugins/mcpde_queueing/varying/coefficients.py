"""The drift or the variance as a function of time: from a number, an expression, a table's columns or a callable."""

import math
import re
from numbers import Real
from typing import Any

import numpy as np

from mcpde.plugin import Bools, Expression, Floats, InputError
from mcpde_queueing.keys import MAX_MAGNITUDE, under
from mcpde_queueing.varying.schedule import Schedule


def _expression(source: str, schedule: Schedule | None) -> Expression:
    try:
        return Expression(source, ["t", *(schedule.names if schedule else ())])
    except InputError:
        for name in re.findall(r"\w+", source):
            if schedule and name != "t" and name in schedule.texts:
                raise InputError(
                    f"the table's {schedule.texts[name]} is not plain numbers; "
                    "write a number in every row, without a unit; the time is t"
                ) from None
        raise


class Coefficient:
    """What the user gave, or with `squared` its square."""

    def __init__(self, key: str, given: Any, schedule: Schedule | None, squared: bool = False) -> None:
        self.key, self._given, self._squared = key, given, squared
        self._expression: Expression | None = None
        with under(key):
            if isinstance(given, Real | str) and not isinstance(given, bool):
                self._expression = _expression(str(given), schedule)
            elif not callable(given):
                raise InputError(
                    "should be a number or an expression in quotes; for rates from a CSV file, set model.table "
                    "and use its columns in the expression"
                )
        used = self._expression.variables if self._expression else {"t"}
        self.constant = not used
        self._period = schedule.period if schedule else None
        self.repeats = "t" not in used  # a table repeats with any period
        self._columns = {name: schedule.column(name) for name in sorted(used - {"t"})} if schedule else {}

    def raw(self, times: Floats) -> Floats:
        if self._expression:
            within = times % self._period if self._period else times
            return self._expression(t=times, **{name: column.at(within) for name, column in self._columns.items()})
        try:
            with np.errstate(all="ignore"):
                return np.broadcast_to(np.asarray(self._given(times.ravel()), float), times.size).reshape(times.shape)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{self.key}: the function failed on an array of times ({error}); "
                "write it with NumPy, so that it returns one number for each time"
            ) from error

    def __call__(self, times: Floats) -> Floats:
        values = self.raw(times)
        if (wrong := ~(np.abs(values) <= MAX_MAGNITUDE)).any():
            value = values[wrong][0]
            raise InputError(
                f"{self.key}: it is {'not a number (NaN)' if math.isnan(value) else format(value, 'g')} at "
                f"t = {times[wrong][0]:.6g}; make it a finite number of size at most {MAX_MAGNITUDE:g} at all times"
            )
        return values**2 if self._squared else values

    def knots(self, end: float) -> Floats:
        """The times of the table's rows, between 0 and `end`."""
        times = next((column.times for column in self._columns.values()), np.empty(0))
        return times[(times > 0) & (times < end)]

    def ceiling(self, edges: Floats) -> tuple[Floats, float] | None:
        """A rate between each of `edges` and the next, whose integral plus the second number bounds this one's."""
        if not self._expression or self._columns:
            return None
        if (found := self._expression.bounds("t", edges, waves=not self._squared)) is None:
            return None
        low, high, swing = found
        return (np.maximum(-low, high) ** 2 if self._squared else high), swing

    def spread(self, times: Floats, radii: Floats) -> tuple[Floats, Bools] | None:
        """As `Expression.spread`. A column counts as the straight line that it follows at each of `times`."""
        if not self._expression:
            return None
        discs = {name: (column.at(times), radii * column.steepness(times)) for name, column in self._columns.items()}
        if (found := self._expression.spread({"t": (times, radii), **discs})) is None or not self._squared:
            return found
        radius, analytic = found
        with np.errstate(all="ignore"):
            return np.fmin(radius * (2 * np.abs(self.raw(times)) + radius), np.inf), analytic
