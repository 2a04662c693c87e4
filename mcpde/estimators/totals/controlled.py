"""A solution for totals that is mostly the rough one: only a share of the starts take a walk to find its error."""

import copy
from typing import Self

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.controlled.walks import ControlledWalks
from mcpde.estimators.totals.solution import OwnSolution
from mcpde.plugin.kernel import Kernel


class ControlledSolution(OwnSolution):
    walks: ControlledWalks

    def __init__(self, own: OwnSolution, walks: ControlledWalks, share: float) -> None:
        vars(self).update(vars(own), walks=walks)
        self.share = share

    def with_kernel(self, kernel: Kernel) -> Self:
        other = copy.copy(self)
        other.walks = self.walks.with_kernel(kernel)
        return other

    def at(self, place: Floats, clock: Floats, generator: np.random.Generator) -> Floats:
        return (self.walks.control.rough.value.at(place) + self.errors(place, np.ones(len(place)), generator))[None]

    def errors(self, place: Floats, factor: Floats, generator: np.random.Generator) -> Floats:
        """`factor` times what the rough solution lacks at each place. The larger ones are likelier to take a walk."""
        # A stream of their own leaves the starts the same at every share.
        found, own = np.zeros(len(place)), np.random.default_rng(generator.integers(2**63))
        chance = np.minimum(self.share * np.abs(factor) / (np.abs(factor).mean() if factor.any() else 1.0), 1.0)
        if len(rows := np.flatnonzero(own.random(len(place)) < chance)):
            scores = self.walks.scores(place[rows], np.zeros(len(rows)), own)
            found[rows] = (scores - self.walks.control.rough.value.at(place[rows])) * factor[rows] / chance[rows]
        return found
