"""A walk scores the rough solution at its start, and that solution's defects along the way."""

import functools
from dataclasses import replace
from typing import Self

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.controlled.control import Control, Prospect, defects_of
from mcpde.estimators.controlled.effort import Pilot
from mcpde.estimators.controlled.paths import Traceable, traced
from mcpde.estimators.estimator import Declined, Request, describe_walks
from mcpde.estimators.plain import PlainWalks
from mcpde.plugin.kernel import Kernel
from mcpde.problem.posed import Posed
from mcpde.runtime.chunks import Schedule
from mcpde.runtime.description import Description
from mcpde.runtime.stopping import Goal

FEWEST_WALKS, FEWEST_WITH_BALANCE = 256, 64  # the latter are long, and so average themselves
UNRESOLVED = 20  # the pilot cannot tell a mean from one this many times smaller than a walk's deviation
CANDIDATES_IN_A_CHUNK = 2**20
# Of the solution's size. Without it, a solution that the elements hold exactly would have an error bar of rounding
# alone, which is less than the kernel's own tables are good for.
NOISE = 3e-8


class ControlledWalks(PlainWalks):
    name = "controlled walks"
    purpose = "a rough finite-element solution is the control variate, so that walks need only find its error"
    method = "walks on defects"
    fewest_samples = FEWEST_WALKS

    def __init__(self, posed: Posed, kernel: Kernel, starts: Floats, control: Control) -> None:
        super().__init__(posed, kernel, starts)
        self.posed, self.control, self.jump = posed, control, control.rough.misfit
        self.fewest_samples = fewest = FEWEST_WITH_BALANCE if control.balance else FEWEST_WALKS
        largest = 2 ** int(np.clip(np.log2(CANDIDATES_IN_A_CHUNK / control.effort.each), np.log2(fewest / 4), 14))
        self.schedule = Schedule(first=min(fewest // 2, largest), largest=largest, per_size=4)

    @classmethod
    def refusal(cls, request: Request) -> str | None:
        return _prospect(request).refusal()

    @classmethod
    def of(cls, request: Request) -> Self:
        control = _prospect(request).build()
        if not (is_safe := control.is_safe(request.starts)).any():
            raise Declined(control.UNSAFE)
        job = cls(request.posed, request.kernel, request.starts[is_safe], control)
        job.rows = np.flatnonzero(is_safe)
        return job

    def with_kernel(self, kernel: Kernel, rows: list[int] | None = None) -> Self:
        """The same rough solution and effort, at another step and for some of the starts."""
        assert isinstance(kernel, Traceable)
        control = replace(self.control, defects=defects_of(self.posed, kernel, self.control.rough))
        return type(self)(self.posed, kernel, self.starts if rows is None else self.starts[rows], control)

    def describe(self) -> Description:
        effort = self.control.effort
        settings = {
            "nodes": self.control.rough.nodes,
            "candidates": effort.candidates,
            "share": effort.share,
            "reach": effort.reach,
        } | ({"emphasis": True} if self.control.emphasis else {})
        settings |= {"balance": True} if self.control.balance else {}
        return describe_walks(self.quantity, self.method, self.kernel, self.starts, **settings)

    def scores(self, place: Floats, clock: Floats, generator: np.random.Generator) -> Floats:
        rough, balance = self.control.rough.value, self.control.balance
        scores = rough.at(place) + NOISE * max(-rough.low, rough.high) * generator.standard_normal(len(place))
        scores, weights = self._legs(place, clock, generator, scores)
        if balance:

            def legs(starts: Floats) -> tuple[Floats, Floats]:
                return self._legs(starts, np.zeros(len(starts)), generator, np.zeros(len(starts)))

            rows = np.flatnonzero(weights)
            scores[rows] += weights[rows] * balance.levels(len(rows), legs, generator)
        return scores

    def _legs(
        self, place: Floats, clock: Floats, generator: np.random.Generator, scores: Floats
    ) -> tuple[Floats, Floats]:
        """The scores with each walk's defects added, and its weight if it has restarted."""
        defects, effort, weights = self.control.defects, self.control.effort, np.zeros(len(place))
        for stretch in traced(defects.kernel, defects.formula, place, clock, generator, effort.reach):
            rows, chance = self.control.pick(stretch.visits, stretch.ends, generator)
            owner, weight, walkers = stretch.steps(rows, defects.formula.discount_rate)
            scores += np.bincount(
                owner, weight / chance * defects.at(walkers, effort.candidates, generator), len(scores)
            )
            weights[stretch.owner] += stretch.passed_on
        return scores, weights


@functools.lru_cache(1)
def _prospect(request: Request) -> Prospect:
    """One pilot serves both the refusal and the set-up."""

    def tolerance(pilot: Pilot) -> float:
        # A start from which no walk has earned anything is rare, and so is left to other estimators.
        sizes = np.abs(pilot.means[pilot.means != 0] if pilot.means.any() else pilot.means)
        goal = Goal.asked(request.settings, ControlledWalks.default_rtol)
        return float(np.median(goal.tolerance(np.maximum(sizes, pilot.deviation / UNRESOLVED))))

    return Prospect(request, tolerance, FEWEST_WALKS)
