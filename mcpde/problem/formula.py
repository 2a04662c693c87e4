"""A number, an expression or a callable of the user's, as one function of arrays whose values are checked."""

import inspect
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError, format_point
from mcpde.problem.expression import Expression
from mcpde.problem.files import naming
from mcpde.problem.frame import Frame

TIME = -1


def axis_names(dimension: int) -> dict[str, int]:
    return dict(zip("xyz", range(dimension), strict=False)) | {f"x{axis + 1}": axis for axis in range(dimension)}


class Formula:
    """A function of the user's coordinates and time. `key` names it in messages.

    A callable gets the variables that its parameters name (x, y, t, ...), or else the coordinates in order.
    """

    def __init__(self, key: str, given: Any, dimension: int, timed: bool) -> None:
        self.key, self.dimension = key, dimension
        self.constant: float | None = None
        self.expression: Expression | None = None
        self._function: Callable[..., Any] | None = None
        known = axis_names(dimension) | {"t": TIME}
        with naming(key):
            if isinstance(given, numbers.Real):
                if not -1e308 < given < 1e308:  # type: ignore[operator]
                    raise InputError(f"{given} is not a finite number; correct it")
                self.constant, self._axes = float(given), {}
            elif isinstance(given, str | Expression):
                self.expression = Expression(given, known) if isinstance(given, str) else given
                self.constant = self.expression.constant
                self._axes = {name: known[name] for name in sorted(self.expression.variables)}
            elif callable(given):
                self._function, self._axes = given, _arguments(given, known, dimension)
            else:
                raise InputError(f"should be a number or an expression in quotes, not a {type(given).__name__}")
            if self.uses_time and not timed:
                raise InputError(f"{self} depends on t, but the problem is steady; add time to [query], or remove t")

    def __str__(self) -> str:
        return repr(self.expression) if self.expression else getattr(self._function, "__name__", str(self.constant))

    @property
    def uses_time(self) -> bool:
        return TIME in self._axes.values()

    @property
    def axes(self) -> list[int]:
        """The coordinates that it reads."""
        return sorted(set(self._axes.values()) - {TIME})

    @property
    def tree(self) -> Any:
        """Of a number or an expression."""
        return self.expression.tree if self.expression else self.constant

    @property
    def arguments(self) -> list[int]:
        """The axes that it takes, in order, with TIME among them."""
        return list(self._axes.values())

    @property
    def may_jump(self) -> bool:
        return self._function is not None or (self.expression is not None and self.expression.may_jump)

    def at(self, points: Floats, time: Floats | float, tolerance: Floats) -> Floats:
        """Values at points in the user's coordinates."""
        return self.evaluate(lambda axis: points[:, axis], time, len(points), tolerance)

    def evaluate(self, column: Callable[[int], Floats], time: Floats | float, count: int, tolerance: Floats) -> Floats:
        if self.constant is not None:
            return np.full(count, self.constant)
        times = np.broadcast_to(time, count) if self.uses_time else np.empty(0)
        arguments = {name: times if axis == TIME else column(axis) for name, axis in self._axes.items()}
        slack = {name: float(tolerance[axis]) for name, axis in self._axes.items() if axis != TIME}
        values = self._raw(arguments, slack, count)
        if np.isfinite(values).all():
            return values
        values = values.copy()
        # Rounding can put a point of the boundary just outside a formula's range, as for sqrt(x) at x = 0.
        for name, shift in [(name, sign * shift) for name, shift in slack.items() for sign in (1, -1)]:
            if len(rows := np.flatnonzero(np.isnan(values))):
                moved = {other: value[rows] + shift * (other == name) for other, value in arguments.items()}
                values[rows] = self._raw(moved, slack, len(rows))
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            place = format_point(column(axis)[row] for axis in range(self.dimension))
            place += f" and t = {times[row]:.6g}" if self.uses_time else ""
            found = "not a number (NaN)" if math.isnan(values[row]) else "infinite"
            raise InputError(f"{self.key}: {self} is {found} at {place}; make it finite wherever it applies")
        return values

    def unchecked(self, points: Floats, time: Floats, tolerance: Floats) -> Floats:
        """Like `at`, for points that may lie outside the domain: NaN or infinite where it has no value."""
        if self.constant is not None:
            return np.full(len(points), self.constant)
        arguments = {name: time if axis == TIME else points[:, axis] for name, axis in self._axes.items()}
        slack = {name: float(tolerance[axis]) for name, axis in self._axes.items() if axis != TIME}
        return self._raw(arguments, slack, len(points))

    @property
    def is_function(self) -> bool:
        """Whether it is a Python callable, which can be tried but not bounded."""
        return self._function is not None

    @property
    def functions(self) -> list[str]:
        """The keys of the Python callables in it."""
        return [self.key] * self.is_function

    def extremes(self, low: Floats, high: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        """Bounds on boxes, whose corners have a column for each coordinate and a last one for the time."""
        if self.constant is not None:
            return np.full(len(low), self.constant), np.full(len(low), self.constant)
        assert self.expression
        ranges = {name: (low[:, axis], high[:, axis]) for name, axis in self._axes.items()}
        return self.expression.extremes(ranges, float(tolerance.min()) if self.axes else 0.0)

    def _raw(self, arguments: Mapping[str, Floats], slack: Mapping[str, float], count: int) -> Floats:
        if self.expression:
            return self.expression.within(slack, arguments)
        assert self._function
        with np.errstate(all="ignore"):
            try:
                return np.broadcast_to(np.asarray(self._function(*arguments.values()), dtype=float), count)
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"{self.key}: {self} failed on arrays of {', '.join(arguments)} ({error}); "
                    "write it with NumPy, so that it returns one number for each point"
                ) from error


def _arguments(function: Callable[..., Any], known: Mapping[str, int], dimension: int) -> dict[str, int]:
    in_order = {f"x{axis + 1}": axis for axis in range(dimension)}
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return in_order
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    names = [p.name for p in positional if p.default is p.empty]
    if names and all(name in known for name in names):
        return {name: known[name] for name in names}
    return in_order | ({"t": TIME} if len(names) == dimension + 1 else {})


@dataclass(frozen=True)
class Units:
    """From a walker's place and clock to the user's x and t. A PDE's t runs back from the query's time."""

    frame: Frame
    start_time: float
    direction: int

    def time(self, clock: Any) -> Any:
        return np.maximum(self.start_time + self.direction * self.frame.duration_unit * clock, 0.0)


@dataclass(frozen=True)
class Coefficient:
    """A formula seen from working coordinates, times `factor`. Call it with places (n, d) and clocks (n,)."""

    formula: Formula
    units: Units
    factor: float = 1.0

    @property
    def constant(self) -> float | None:
        return None if self.formula.constant is None else self.formula.constant * self.factor

    @property
    def uses_time(self) -> bool:
        return self.formula.uses_time

    @property
    def may_jump(self) -> bool:
        return self.formula.may_jump

    def __call__(self, place: Floats, clock: Floats | float) -> Floats:
        frame = self.units.frame
        time = self.units.time(clock) if self.formula.uses_time else 0.0
        values = self.formula.evaluate(lambda axis: frame.coordinate(place, axis), time, len(place), frame.rounding)
        return values if self.factor == 1 else values * self.factor
