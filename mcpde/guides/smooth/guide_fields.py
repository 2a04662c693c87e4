"""A guide G that the user gives as an expression, as the envelope G + δ times the rest, G / (G + δ)."""

import math
from dataclasses import dataclass

import numpy as np

from mcpde.arrays import Floats
from mcpde.guides.formula import FormulaGuide
from mcpde.guides.smooth.envelope import FLOOR
from mcpde.problem.derivatives import derivative, times
from mcpde.problem.expression import Expression
from mcpde.problem.formula import Units, axis_names
from mcpde.problem.posed import Posed


@dataclass(frozen=True, eq=False)
class GuideField:
    """The envelope's logarithm, or the rest. It takes only the coordinates in `axes`, of a frame that scales each."""

    parts: list[Expression]  # the jet of G, and then its derivative by the clock
    axes: list[int]
    units: Units
    floor: float
    is_rest: bool

    def at(self, place: Floats, clock: Floats) -> tuple[Floats, Floats]:
        frame, size = self.units.frame, len(self.axes)
        columns = dict(
            zip(self.axes, (place * np.diag(frame.inverse)[self.axes] + frame.centre[self.axes]).T, strict=True)
        )
        values = {name: columns[axis] for name, axis in axis_names(len(frame.centre)).items() if axis in columns}
        jet = np.array([part(**values, t=self.units.time(clock)) for part in self.parts])
        whole = np.maximum(jet[0], 0) + self.floor
        jet /= whole
        squares = (jet[1 : 1 + size, None] * jet[1 : 1 + size]).reshape(-1, len(place))
        jet[1 + size : -1] -= squares * (1 + self.is_rest)
        jet[1:] *= self.floor / whole if self.is_rest else 1.0
        jet[0] = jet[0] if self.is_rest else np.log(whole)
        return jet[:-1], jet[-1]


def fields_of_guide(posed: Posed, given: str, starts: Floats) -> tuple[GuideField, GuideField]:
    guide, units = FormulaGuide(posed, given), posed.process.units
    formula, names = guide.function.formula, axis_names(posed.process.dimension)

    def by(tree: object, axis: int) -> object:
        return times(float(units.frame.inverse[axis, axis]), derivative(tree, {n for n in names if names[n] == axis}))

    scaled = times(math.exp(guide.offset), formula.tree)
    slopes = [by(scaled, axis) for axis in formula.axes]
    rate = times(units.direction * units.frame.duration_unit, derivative(scaled, {"t"}))
    trees = [scaled, *slopes, *(by(slope, axis) for slope in slopes for axis in formula.axes), rate]
    parts = [Expression.of_tree(tree, given) for tree in trees]
    floor = FLOOR * math.exp(guide.log_at(starts, np.zeros(len(starts))).min())
    return GuideField(parts, formula.axes, units, floor, False), GuideField(parts, formula.axes, units, floor, True)
