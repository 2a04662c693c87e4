"""A guide that the user gives."""

import math
from typing import Any

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.errors import InputError, format_point
from mcpde.guides.guide import Guide, reach_for
from mcpde.problem.data import wall_data
from mcpde.problem.formula import Coefficient, Formula
from mcpde.problem.posed import Posed

TINY = 1e-320
SHIFT = 1e-4
STEEPEST = 2000.0  # per width of the domain; a steeper slope is a jump, which shorter steps would not help


class FormulaGuide(Guide):
    """Only its ratios matter: it is scaled to match the data."""

    def __init__(self, posed: Posed, given: Any) -> None:
        process = self.process = posed.process
        timed = math.isfinite(process.horizon) or posed.problem.query.kind != "solution"
        self.function = Coefficient(Formula("solver.guide", given, process.dimension, timed), process.units)
        if self.function.formula.uses_time and "time" not in process.features:
            raise InputError("solver.guide: it depends on t, but nothing else in the problem does; remove t")
        values = self.function(posed.interior, posed.clocks)
        # A guide that is meant to be positive may still underflow.
        vanishes = values.min(where=values > 0, initial=np.inf) > 1e-200
        for row in np.flatnonzero((values < 0) | (values == 0) & vanishes)[:1]:
            raise InputError(
                f"solver.guide: it is {values[row]:.3g} at {format_point(process.frame.to_user(posed.interior[row]))}; "
                "make it positive everywhere inside the domain"
            )
        place, clock, _, data = wall_data(posed)
        if math.isfinite(process.horizon):
            place, clock = np.r_[place, posed.interior], np.r_[clock, np.full(len(values), process.horizon)]
            data = np.r_[data, np.abs(posed.payoff.final(posed.interior, process.horizon))]
        promised = np.abs(self.function(place[data > 0], clock[data > 0])).sum()
        self.offset = math.log(data.sum()) - math.log(promised) if promised else -math.log(max(values.max(), TINY))

    def log_at(self, place: Floats, clock: Floats, wanted: Bools | None = None) -> Floats:
        rows, logs = slice(None) if wanted is None else wanted, np.zeros(len(place))
        logs[rows] = np.log(np.maximum(self.function(place[rows], clock[rows]), TINY)) + self.offset
        return logs

    def reach(self, place: Floats, clock: Floats) -> Floats:
        here, squares = self.log_at(place, clock), np.zeros(len(place))
        room = np.minimum(self.process.space.nearest(place).distance, SHIFT) / 2
        for step in np.eye(place.shape[1]):
            squares += ((self.log_at(place + room[:, None] * step, clock) - here) / np.maximum(room, 1e-300)) ** 2
        in_time = np.zeros(len(place))
        if self.function.formula.uses_time:
            pause = np.minimum(SHIFT * (self.process.horizon - clock), SHIFT**2)
            in_time = (self.log_at(place, clock + pause) - here) / np.maximum(pause, 1e-300)
        return reach_for(np.minimum(np.sqrt(squares), STEEPEST), np.clip(in_time, -(STEEPEST**2), STEEPEST**2))
