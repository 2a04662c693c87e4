"""The covariance and the drift at a batch of places, in working coordinates and with a place to a column."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError, format_point
from mcpde.kernels.frozen.program import Program
from mcpde.problem.derivatives import derivative, plus, times
from mcpde.problem.formula import Formula, axis_names
from mcpde.problem.process import Process

SHIFT = 1e-6  # of the domain's extent, for a difference quotient
ABRUPT = 1e-2  # a relative change over that shift which suggests that it has left the domain
MOST_PRODUCTS = 4096  # in a sigma times its transpose, beyond which NumPy is as quick

Values = Mapping[tuple[int, int], Floats]


class Coefficients:
    """A covariance has d rows if it is `diagonal`, and else d². What does not vary has a single column."""

    def __init__(self, process: Process) -> None:
        self.process, self.diffusion, self.frame = process, process.diffusion, process.frame
        matrix, size = self.frame.matrix, process.dimension
        self.diagonal = self.diffusion.diagonal and not process.space.mixes_axes
        self._uses_time = any(f.uses_time for f in [*self.diffusion.formulas.values(), *process.advection.formulas])
        self._velocity = matrix * self.frame.time_unit
        if process.space.mixes_axes:
            self._transform = np.kron(matrix, self._velocity)
            if self.diffusion.diagonal:
                self._transform = self._transform[:, :: size + 1]
            if self.diffusion.scalar:
                self._transform = self._transform.sum(axis=1, keepdims=True)
        else:  # the frame of a box only scales its axes
            scales = np.outer(np.diag(matrix), np.diag(self._velocity))
            self._transform = (np.diag(scales) if self.diagonal else scales).reshape(-1, 1)
        entries = self.diffusion.formulas.items() if self.diffusion.divergence_form else ()
        # The divergence form has the drift Σ_j ∂D_ij/∂x_j besides b. These are its terms: i, j and the entry of D.
        self._slopes = [
            (axis if self.diffusion.scalar else entry[0], axis, entry)
            for entry, formula in entries
            for axis in formula.axes
            if self.diffusion.scalar or axis == entry[1]
        ]
        origin = np.zeros((1, size))
        self._fixed_covariance = self._fixed_drift = None
        if not self.diffusion.varies:
            self._fixed_covariance = self.covariance(origin, origin[:, 0])
        if not (self._slopes or process.advection.varies):
            self._fixed_drift = process.constant_drift.reshape(-1, 1).copy()
        self.program = self._compiled()

    def covariance(self, place: Floats, clock: Floats) -> Floats:
        if self._fixed_covariance is not None:
            return self._fixed_covariance
        return self._covariance(self._values(*self._user(place, clock)), len(place))

    def at(self, place: Floats, clock: Floats) -> tuple[Floats, Floats]:
        """The covariance, and the drift of the Itô form."""
        covariance, drift = self._fixed_covariance, self._fixed_drift
        if covariance is not None and drift is not None:
            return covariance, drift
        if self.program and (table := self.program(place, clock)) is not None:
            return self.parts_of(table)
        columns, time = self._user(place, clock)
        values = self._values(columns, time) if covariance is None else {}
        if covariance is None:
            covariance = self._covariance(values, len(place))
        if drift is None:
            drift = np.array([self._evaluate(formula, columns, time) for formula in self.process.advection.formulas])
            for row, axis, entry in self._slopes:
                drift[row] += self._slope(entry, axis, columns, time, values)
            drift = self._velocity @ drift
        return covariance, drift

    def parts_of(self, table: Floats) -> tuple[Floats, Floats]:
        """The covariance and the drift, from the program's results."""
        covariance, drift = self._fixed_covariance, self._fixed_drift
        first = self.process.dimension * (drift is None)
        return table[first:] if covariance is None else covariance, table[:first] if drift is None else drift

    def refuse(self, place: Floats, clock: float) -> NoReturn:
        """For a place where a step found no square root of the covariance."""
        self.process.covariance(place[None], clock)
        where = format_point(self.frame.to_user(place))
        raise InputError(f"{self.diffusion.key}: the diffusivity is singular at {where}; it must be positive definite")

    def _compiled(self) -> Program | None:
        """For the drift of the Itô form and then the covariance, where they vary."""
        drift, entries, size = self.process.advection.formulas, self.diffusion.formulas, self.process.dimension
        if any(formula.is_function for formula in (*drift, *entries.values())):
            return None
        trees, names, units = [formula.tree for formula in drift], axis_names(size), self.process.units
        working = [*{axis: name for name, axis in names.items()}.items()]
        place = _product(self.frame.inverse, [name for _, name in sorted(working)])
        time = plus(float(units.start_time), times(float(units.direction * self.frame.duration_unit), "t"))
        variables = [*map(plus, place, self.frame.centre.tolist())]
        variables.append(times(0.5, plus(time, ("abs", time))) if self._uses_time else 0.0)
        try:
            for row, axis, entry in self._slopes:
                trees[row] = plus(trees[row], derivative(entries[entry].tree, {n for n in names if names[n] == axis}))
            trees = _product(self._velocity, trees) if self._fixed_drift is None else []
            return Program(trees + (self._covariance_trees() if self.diffusion.varies else []), size, variables)
        except (NotImplementedError, RecursionError):
            return None

    def _covariance_trees(self) -> list[Any]:
        diffusion, axes = self.diffusion, range(self.process.dimension)
        entry = {at: formula.tree for at, formula in diffusion.formulas.items()}
        if diffusion.diagonal:
            given = [entry[axis, axis] for axis in ([0] if diffusion.scalar else axes)]
            given = [times(2.0 if diffusion.divergence_form else tree, tree) for tree in given]
        elif diffusion.divergence_form:
            given = [times(2.0, entry[i, j]) for i in axes for j in axes]
        elif len(entry) * len(axes) <= MOST_PRODUCTS:
            columns = range(diffusion.columns)
            given = [plus(*(times(entry[i, k], entry[j, k]) for k in columns)) for i in axes for j in axes]
        else:
            raise NotImplementedError
        if self._transform.shape[1] > 1:
            return _product(self._transform, given)
        return [times(scale, given[row % len(given)]) for row, scale in enumerate(self._transform[:, 0].tolist())]

    def _user(self, place: Floats, clock: Floats) -> tuple[list[Floats], Floats | float]:
        columns = [self.frame.coordinate(place, axis) for axis in range(place.shape[1])]
        return columns, self.process.units.time(clock) if self._uses_time else 0.0

    def _evaluate(self, formula: Formula, columns: list[Floats], time: Floats | float) -> Floats:
        return formula.evaluate(columns.__getitem__, time, len(columns[0]), self.frame.rounding)

    def _values(self, columns: list[Floats], time: Floats | float) -> Values:
        return {entry: self._evaluate(formula, columns, time) for entry, formula in self.diffusion.formulas.items()}

    def _covariance(self, values: Values, count: int) -> Floats:
        given = self.diffusion.covariance_of(values, count)
        return self._transform * given if self._transform.shape[1] == 1 else self._transform @ given

    def _slope(
        self, entry: tuple[int, int], axis: int, columns: list[Floats], time: Floats | float, values: Values
    ) -> Floats:
        formula, here, shift = self.diffusion.formulas[entry], columns[axis], SHIFT * self.frame.extent[axis]
        moved = [*columns[:axis], here + shift, *columns[axis + 1 :]]
        try:
            change = self._evaluate(formula, moved, time) - values[entry]
            if (np.abs(change) <= ABRUPT * values[entry[0], entry[0]]).all():
                return change / shift
        except InputError:
            pass
        # A formula need not make sense outside the domain, so beside a wall shift the other way, or not at all.
        for back in (-shift, 0.0):
            outside = ~self.process.space.contains(self.frame.to_working(np.column_stack(moved)))
            moved[axis][outside] = here[outside] + back
        return (self._evaluate(formula, moved, time) - values[entry]) / np.where(moved[axis] < here, -shift, shift)


def _product(matrix: Any, trees: list[Any]) -> list[Any]:
    return [
        plus(*(times(entry, tree) for entry, tree in zip(row, trees, strict=True) if entry)) for row in matrix.tolist()
    ]
