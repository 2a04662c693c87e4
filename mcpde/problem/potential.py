"""A potential V, in units of kT, and the drift -D grad V that it adds."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.errors import InputError, format_point
from mcpde.problem.derivatives import derivative, plus, times
from mcpde.problem.expression import Expression
from mcpde.problem.formula import TIME, Formula, axis_names

KEY = "equation.potential"
SHIFT = 1e-5  # of the domain's extent, for a central difference
CHORDS, POINTS_ON_CHORD, SUSPECTS, HALVINGS = 128, 256, 64, 36
LEAST_JUMP = 1e-4  # in kT

Mobility = Sequence[tuple[int, float, Formula | None]]  # a row of D: terms of a column, a factor and a formula


class Potential:
    """From an expression, a function, or a pair of a function and its gradient."""

    def __init__(self, given: Any, timed: bool, extent: Floats) -> None:
        self._gradient: Callable[..., Any] | None = None
        if isinstance(given, list | tuple):
            if len(given) != 2 or not all(map(callable, given)):
                raise InputError(f"{KEY}: give one expression or function, or a pair of a function and its gradient")
            given, self._gradient = given
        self._given = given
        self.energy, self._shifts = Formula(KEY, given, len(extent), timed), SHIFT * extent

    def added_to(self, drift: Formula, mobility: Mobility) -> Formula:
        """One component of the whole drift."""
        formulas = [self.energy, drift, *(formula for _, _, formula in mobility if formula)]
        if any(formula.is_function for formula in formulas):
            return _Pulled(self, drift, mobility, any(formula.uses_time for formula in formulas))
        names, tree = axis_names(drift.dimension), drift.tree
        for axis, factor, formula in mobility:
            slope = derivative(self.energy.tree, {name for name in names if names[name] == axis})
            tree = plus(tree, times(-factor, formula.tree if formula else 1.0, slope))
        force = Expression.of_tree(tree, f"the force of {self.energy.expression and self.energy.expression.text}")
        return Formula(KEY, force, drift.dimension, timed=True)

    def slope(self, axis: int, points: Floats, time: Floats) -> Floats:
        """Unchecked. Beside a wall, where the function may have no value on one side, from the other."""
        still = np.zeros(points.shape[1])
        if self._gradient:
            return self._given_slope(axis, points, time)
        shift = self._shifts * (np.arange(len(still)) == axis)
        ahead, behind = (self.energy.unchecked(points + side * shift, time, still) for side in (1, -1))
        with np.errstate(invalid="ignore"):
            slope = (ahead - behind) / (2 * shift[axis])
            if len(rows := np.flatnonzero(~np.isfinite(slope))):
                here = self.energy.unchecked(points[rows], time[rows], still)
                slope[rows] = np.where(np.isfinite(ahead[rows]), ahead[rows] - here, here - behind[rows]) / shift[axis]
        return np.asarray(slope)

    def _given_slope(self, axis: int, points: Floats, time: Floats) -> Floats:
        assert self._gradient
        try:
            parts = self._gradient(*(time if own == TIME else points[:, own] for own in self.energy.arguments))
            axes = [own for own in self.energy.arguments if own != TIME]
            parts = [parts] if len(axes) == 1 and not isinstance(parts, list | tuple) and np.ndim(parts) < 2 else parts
            slope = dict(zip(axes, parts, strict=True)).get(axis, 0.0)
            return np.broadcast_to(np.asarray(slope, dtype=float), len(points))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{KEY}: its gradient failed ({error}); let it take the same arrays as the potential, and return "
                "one array for each coordinate among them"
            ) from error

    def check(self, interior: Floats, contains: Callable[[Floats], Bools], time: float, rounding: Floats) -> None:
        """Along chords of the domain: that it has a value, does not jump, and has the gradient that was given."""
        generator, size = np.random.default_rng(0), interior.shape[1]
        ends = interior[generator.integers(len(interior), size=(2, max(CHORDS * 3 // max(size, 3), 2), 1))]
        chords = ends[0] + (ends[1] - ends[0]) * np.linspace(0, 1, POINTS_ON_CHORD)[:, None]
        inside = contains(chords.reshape(-1, size)).reshape(chords.shape[:2])
        self.energy.at(np.concatenate([interior, chords[inside]]), time, rounding)
        if self._gradient:
            self._check_gradient(interior, np.full(len(interior), time))
        if self.energy.may_jump:
            links = inside[:, 1:] & inside[:, :-1]
            self._check_continuous(chords[:, :-1][links], chords[:, 1:][links], contains, time)

    def _check_gradient(self, points: Floats, time: Floats) -> None:
        differenced = Potential(self._given, True, self._shifts / SHIFT)
        for axis in range(points.shape[1]):
            given, found = self.slope(axis, points, time), differenced.slope(axis, points, time)
            slack = 1e-3 * (np.abs(found) + np.median(np.abs(found))) + 1e-9 / self._shifts[axis]
            wrong = np.abs(given - found) > slack
            if wrong.mean() > 0.01:
                row = int(np.argmax(wrong))
                raise InputError(
                    f"{KEY}: along axis {axis + 1} at {format_point(points[row])}, its gradient gives {given[row]:.6g} "
                    f"but its slope is {found[row]:.6g}; correct the gradient (it is not the force), or leave it out"
                )

    def _check_continuous(self, low: Floats, high: Floats, contains: Callable[[Floats], Bools], time: float) -> None:
        def at(points: Floats) -> Floats:
            return self.energy.unchecked(points, np.full(len(points), time), np.zeros(points.shape[1]))

        def bend(low: Floats, high: Floats) -> Floats:
            with np.errstate(invalid="ignore"):
                return np.nan_to_num(np.abs(at(low) + at(high) - 2 * at((low + high) / 2)))

        # Beside a jump, the bend stays as the link is halved. Anywhere else it fades.
        first, middle = bend(low, high), (low + high) / 2
        kept = np.maximum(bend(low, middle), bend(middle, high))
        rows = np.argsort(-kept * (kept > 0.6 * first))[:SUSPECTS]
        low, high = low[rows], high[rows]
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            is_left = (bend(low, middle) > bend(middle, high))[:, None]
            low, high = np.where(is_left, low, middle), np.where(is_left, middle, high)
        jumps = bend(low, high)
        for row in np.flatnonzero((jumps > LEAST_JUMP * (1 + 1e-6 * np.abs(at(low)))) & contains(low))[:1]:
            raise InputError(
                f"{KEY}: it jumps by {jumps[row]:.3g} at {format_point(low[row])}, where the force would be infinite; "
                "smooth the step, as with tanh"
            )


class _Pulled(Formula):
    """A component of the drift in which some Python function takes part."""

    def __init__(self, potential: Potential, drift: Formula, mobility: Mobility, uses_time: bool) -> None:
        super().__init__(KEY, 0, drift.dimension, timed=True)
        self._potential, self._drift, self._mobility = potential, drift, mobility
        self.constant, self._function = None, self._value
        self._axes = {f"x{axis + 1}": axis for axis in range(drift.dimension)} | ({"t": TIME} if uses_time else {})

    def __str__(self) -> str:
        return f"the force of {self._potential.energy}"

    def _raw(self, arguments: Mapping[str, Floats], slack: Mapping[str, float], count: int) -> Floats:
        points = np.column_stack([values for name, values in arguments.items() if name != "t"])
        return self._value(points, arguments.get("t", np.zeros(count)), np.array(list(slack.values())))

    def _value(self, points: Floats, time: Floats, rounding: Floats) -> Floats:
        total = self._drift.unchecked(points, time, rounding)
        for axis, factor, formula in self._mobility:
            mobility = factor * formula.unchecked(points, time, rounding) if formula else factor
            total = total - mobility * self._potential.slope(axis, points, time)
        return total
