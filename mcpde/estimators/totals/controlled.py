"""A solution for totals that is mostly the rough one: only a share of the starts take a walk to find its error."""

import copy
import math
from typing import Self

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.controlled.walks import FEWEST_WALKS, ControlledWalks
from mcpde.estimators.totals.job import TotalWalks
from mcpde.estimators.totals.solution import OwnSolution
from mcpde.estimators.totals.total import Total
from mcpde.plugin.kernel import Kernel
from mcpde.runtime.chunks import Schedule

PILOT = 512
START_COST = 10.0  # of a start with no walk, in the units of estimators/controlled/effort.py
WALKS_IN_A_CHUNK, LARGEST_CHUNK = 128, 2**16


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
        # A stream of their own leaves the starts the same at every share.
        values, own = self.walks.control.rough.value.at(place), np.random.default_rng(generator.integers(2**63))
        if len(rows := np.flatnonzero(own.random(len(place)) < self.share)):
            values[rows] += (self.walks.scores(place[rows], clock[rows], own) - values[rows]) / self.share
        return values[None]


def controlled_total(total: Total, own: OwnSolution, walks: ControlledWalks, tolerance: float) -> TotalWalks:
    """With the share of walks that reaches the tolerance soonest, and gives enough of them to tell their spread."""

    def samples(share: float, count: int) -> Floats:
        solution, generator = ControlledSolution(own, walks, share), np.random.default_rng(0)
        return np.asarray(np.sum([term.samples(solution, count, generator) for term in total.terms], axis=0)[0])

    rough = float(samples(0.0, 32 * PILOT).var()) + 1e-300
    walked = float(np.mean((samples(1.0, PILOT) - samples(0.0, PILOT)) ** 2))
    best = math.sqrt(walked / rough * START_COST / walks.control.effort.each)
    share = 2.0 ** min(round(math.log2(max(best, 2 * FEWEST_WALKS * tolerance**2 / rough, 2.0**-16))), 0)
    job = TotalWalks(total, ControlledSolution(own, walks, share))
    largest = int(min(WALKS_IN_A_CHUNK / share, LARGEST_CHUNK))
    job.schedule, job.fewest_samples = Schedule(largest // 2, largest, 8), int(2 * FEWEST_WALKS / share)
    job.jump, job.variant = job.jump / share, f" with {walks.method} at {share} ({walks.describe().settings})"
    return job
