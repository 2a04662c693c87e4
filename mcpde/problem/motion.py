"""The diffusivity and the drift, in the user's units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError, format_point
from mcpde.problem.formula import Formula
from mcpde.problem.tables import Equation

MAX_ANISOTROPY = 1e12


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) or np.ndim(given) > 0


class Diffusion:
    """The covariance 2D per unit time, from `diffusivity` or from `sigma`: a scalar, a diagonal or a matrix."""

    def __init__(self, equation: Equation, dimension: int, timed: bool) -> None:
        self.divergence_form = equation.sigma is None
        name = equation.diffusivity_key
        self.key, self.name = f"equation.{name}", name if self.divergence_form else "diffusivity"
        given: Any = 1 if getattr(equation, name) is None else getattr(equation, name)
        self.dimension, self.columns = dimension, dimension
        self.scalar = not _is_list(given)
        if self.scalar:
            entries = {(0, 0): given}
        elif len(given) == dimension and not any(map(_is_list, given)):
            entries = {(i, i): entry for i, entry in enumerate(given)}
        else:
            widths = {len(row) if _is_list(row) else 0 for row in given}
            if not self.divergence_form and len(widths) == 1 and 0 not in widths:
                self.columns = min(widths)
            if len(given) != dimension or widths != {self.columns}:
                raise InputError(
                    f"{self.key}: in {dimension} dimension(s), give one value, {dimension} values for a diagonal, "
                    f"or {dimension} rows of {dimension}"
                )
            entries = {(i, j): entry for i, row in enumerate(given) for j, entry in enumerate(row)}
        self.formulas = {place: Formula(self.key, entry, dimension, timed) for place, entry in entries.items()}
        self.varies = any(formula.constant is None for formula in self.formulas.values())
        self.diagonal = self.columns == dimension and all(
            row == column or formula.constant == 0 for (row, column), formula in self.formulas.items()
        )

    def rows(self) -> list[list[tuple[int, float, Formula | None]]]:
        """Of D, each as terms of a column, a factor and perhaps a formula."""
        axes = range(self.dimension)
        if self.divergence_form:
            entries = {(axis, axis): self.formulas[0, 0] for axis in axes} if self.scalar else self.formulas
            return [[(j, 1.0, entries[i, j]) for j in axes if (i, j) in entries] for i in axes]
        if self.varies:
            raise InputError(
                "equation.potential: beside a sigma that varies, the stationary density would not be exp(-potential); "
                "give diffusivity, which is sigma² / 2, or write the force as a drift"
            )
        origin = np.zeros(self.dimension)
        halves = self.at(origin[None], 0.0, origin)[0] / 2
        return [[(j, float(row[j]), None) for j in axes if row[j]] for row in halves]

    def covariance_of(self, values: Mapping[tuple[int, int], Floats], count: int) -> Floats:
        """Unchecked, from the formulas' values, a point to a column: 1 row for a scalar, d for a diagonal, else d²."""
        size = self.dimension
        if self.diagonal:
            table = np.array([values[axis, axis] for axis in range(1 if self.scalar else size)])
            return 2 * table if self.divergence_form else table * table
        table = np.array([[values[row, column] for column in range(self.columns)] for row in range(size)])
        return (2 * table if self.divergence_form else np.einsum("ikn,jkn->ijn", table, table)).reshape(-1, count)

    def at(self, points: Floats, time: Floats | float, tolerance: Floats) -> Floats:
        """Shape (n, d, d), checked to be symmetric and positive definite."""
        matrix = np.zeros((len(points), self.dimension, self.columns))
        for (row, column), formula in self.formulas.items():
            matrix[:, row, column] = formula.at(points, time, tolerance)
        if self.scalar:
            matrix = matrix[:, :1, :1] * np.eye(self.dimension)
        covariance = 2 * matrix if self.divergence_form else matrix @ matrix.transpose(0, 2, 1)
        size = np.abs(covariance).max(axis=(1, 2))
        skew = np.abs(covariance - covariance.transpose(0, 2, 1)).max(axis=(1, 2))
        for faulty, wanted in (
            (skew > 1e-12 * size, "symmetric"),
            (~(np.linalg.eigvalsh(covariance)[:, 0] * MAX_ANISOTROPY > size), "positive definite"),
        ):
            if faulty.any():
                row = int(np.argmax(faulty))
                place = f" at {format_point(points[row])}" if self.varies else ""
                found = f"{covariance[row, 0, 0] / 2:.6g}" if self.scalar else (covariance[row] / 2).tolist()
                raise InputError(f"{self.key}: the {self.name} is {found}{place}; it must be {wanted}")
        return covariance


def capacity_of(equation: Equation, dimension: int, timed: bool) -> float:
    """It only sets the pace of the clock, so a steady problem may have any."""
    formula = Formula("equation.capacity", equation.capacity, dimension, timed)
    if formula.constant is None and timed:
        raise InputError(f"equation.capacity: {formula} varies, which is not offered with a time yet; give one number")
    if formula.constant is not None and not 1e-100 < formula.constant < 1e100:
        raise InputError(f"equation.capacity: it is {formula.constant:g}, but must be positive; correct it")
    return formula.constant if formula.constant and timed else 1.0


class Drift:
    """With the pull of the potential, if there is one. `extent` is about the size of the domain along each axis."""

    def __init__(self, equation: Equation, dimension: int, timed: bool, extent: Floats | None = None) -> None:
        given = equation.drift
        if given is None or (not _is_list(given) and (dimension == 1 or given == 0)):
            given = [0 if given is None else given] * dimension
        if not _is_list(given) or len(given) != dimension:
            raise InputError(f"equation.drift: give a list of {dimension} values, one for each axis")
        self.formulas = [Formula("equation.drift", entry, dimension, timed) for entry in given]
        self.potential = None
        if equation.potential is not None:
            from mcpde.problem.potential import Potential

            self.potential = Potential(equation.potential, timed, np.ones(dimension) if extent is None else extent)
            rows = Diffusion(equation, dimension, timed).rows()
            self.formulas = list(map(self.potential.added_to, self.formulas, rows))
        self.varies = any(formula.constant is None for formula in self.formulas)

    def at(self, points: Floats, time: Floats | float, tolerance: Floats) -> Floats:
        return np.stack([formula.at(points, time, tolerance) for formula in self.formulas], axis=1)
