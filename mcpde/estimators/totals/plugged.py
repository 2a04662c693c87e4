"""Solutions for totals whose samples come from a plugin's estimator."""

import copy
from typing import Self

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.estimator import Request
from mcpde.estimators.plugged import PluggedWalks
from mcpde.estimators.totals.solution import HeldSolutions, OwnSolution, WithOtherWalks, holding
from mcpde.plugin.estimator import Estimator
from mcpde.plugin.kernel import Kernel
from mcpde.problem.posed import Posed
from mcpde.problem.settings import Settings


class PluggedSolution(OwnSolution):
    def __init__(self, posed: Posed, kernel: Kernel, kind: type[Estimator], settings: Settings) -> None:
        # Of the settings only the options are kept, since a scheduler cannot be pickled.
        self.kind, self.settings = kind, Settings.model_validate({"options": settings.options})
        super().__init__(posed, kernel)
        self.variant = f" by {self.walks.method} ({self.walks.describe().settings})"

    def _walks(self, posed: Posed, kernel: Kernel) -> PluggedWalks:
        return PluggedWalks(self.kind, Request(posed, kernel, posed.interior[:1], self.settings))


class PluggedColumns(WithOtherWalks):
    """An estimator gives one number for each walker, so each column of a matrix takes walks of its own."""

    def __init__(self, held: HeldSolutions, kind: type[Estimator], settings: Settings) -> None:
        super().__init__(held)
        self.held = held
        self.each = [
            PluggedSolution(holding(held.posed, held.column == own), held.walks.kernel, kind, settings)
            for own in range(held.columns)
        ]
        self.walks, self.variant = copy.copy(self.each[0].walks), self.each[0].variant
        self.walks.span, self.walks.jump = held.walks.span, held.walks.jump

    def with_kernel(self, kernel: Kernel) -> Self:
        return type(self)(self.held.with_kernel(kernel), self.each[0].kind, self.each[0].settings)

    def at(self, place: Floats, clock: Floats, generator: np.random.Generator) -> Floats:
        return np.concatenate([column.at(place, clock, generator) for column in self.each])
