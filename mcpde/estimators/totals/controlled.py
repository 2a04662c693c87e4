"""A solution for totals that is mostly the rough one: only a share of the starts take a walk to find its error."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.controlled.walks import ControlledWalks
from mcpde.estimators.totals.solution import Solution, WithOtherWalks
from mcpde.plugin.kernel import Kernel


class ControlledSolution(WithOtherWalks):
    """It has controlled walks for `each` of its columns."""

    def __init__(self, plain: Solution, each: Sequence[ControlledWalks], share: float) -> None:
        super().__init__(plain)
        self.each, self.share, self.walks = each, share, max(each, key=lambda walks: walks.jump)

    def with_kernel(self, kernel: Kernel) -> Self:
        return type(self)(self.plain, [walks.with_kernel(kernel) for walks in self.each], self.share)

    def at(self, place: Floats, clock: Floats, generator: np.random.Generator) -> Floats:
        return self.rough_at(place) + self.errors(place, np.ones(len(place)), generator)

    def rough_at(self, place: Floats) -> Floats:
        return np.array([walks.control.rough.value.at(place) for walks in self.each])

    def errors(self, place: Floats, factor: Floats, generator: np.random.Generator) -> Floats:
        """`factor` times what the rough solution lacks at each place. The larger ones are likelier to take a walk."""
        # A stream of their own leaves the starts the same at every share.
        found, own = np.zeros((self.columns, len(place))), np.random.default_rng(generator.integers(2**63))
        chance = np.minimum(self.share * np.abs(factor) / (np.abs(factor).mean() if factor.any() else 1.0), 1.0)
        if len(rows := np.flatnonzero(own.random(len(place)) < chance)):
            scores = np.array([walks.scores(place[rows], np.zeros(len(rows)), own) for walks in self.each])
            found[:, rows] = (scores - self.rough_at(place[rows])) * factor[rows] / chance[rows]
        return found
