"""Steered walks as an estimator."""

import contextlib
import copy
import functools
import math
from typing import Self

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.bias import DEFAULT_RTOL
from mcpde.estimators.estimator import Declined, Estimator, Request, describe_walks
from mcpde.estimators.steered.cycles import Cycles, Solver
from mcpde.estimators.steered.long_stays import LongStays
from mcpde.estimators.steered.many_axes import along_axis, from_guide, passage_axis
from mcpde.estimators.steered.paths import Solution
from mcpde.estimators.steered.refinement import solution_for
from mcpde.estimators.steered.restated import as_steady, depends_on_time
from mcpde.estimators.steered.wells import find_wells
from mcpde.guides.smooth.splines import AXES
from mcpde.kernels.frozen.stepper import Stepper
from mcpde.problem.posed import Posed
from mcpde.runtime.chunks import Schedule
from mcpde.runtime.description import VALUE, Description
from mcpde.runtime.tally import Tally

MOST_FOR_MISFIT = 2**18  # walks


class SteeredWalks(Estimator):
    """One task for each of `starts`. `misfits` are what a walk could earn in a place to which none has gone."""

    name = "steered walks"
    purpose = "a smooth solution pulls walkers along the ways that matter, and they add only what it has missed"
    schedule = Schedule(first=1024, largest=8192, per_size=1)
    default_rtol = DEFAULT_RTOL
    span = 0.0

    def __init__(self, posed: Posed, kernel: Stepper, starts: Floats, rtol: float, guide: str | None) -> None:
        self.kernel, self.starts, self.tasks, self.rows = kernel, starts, len(starts), np.arange(len(starts))
        solve: Solver = solution_for
        if len(axes := list(range(starts.shape[1]))) > AXES and not guide:
            axes = [passage_axis(posed)]
            solve = functools.partial(along_axis, axis=axes[0])
        self.method = (
            from_guide(posed, kernel, starts, guide) if guide else _method(posed, kernel, starts, rtol, solve, axes)
        )
        if isinstance(self.method, Cycles | LongStays):
            self.schedule = Schedule(first=4096, largest=32768, per_size=1)
        else:
            unit, fitted = self.method.at(starts, np.zeros(len(starts)))
            self.misfits = unit * self.method.misfit
            wanted = 3 * self.method.misfit / (rtol * max(float(np.abs(fitted).min()), 0.01))
            wanted = max(wanted, (self.method.spread / rtol) ** 2 / 4)  # the pilot may have seen what few walks miss
            self.fewest_samples = int(np.clip(wanted, self.fewest_samples, MOST_FOR_MISFIT))

    @classmethod
    def of(cls, request: Request) -> Self:
        posed, settings = request.posed, request.settings
        if not (steady := posed if math.isfinite(posed.process.horizon) else as_steady(posed)):
            raise Declined("with no horizon, only a payoff like t or exp(-t) may depend on the time")
        assert isinstance(request.kernel, Stepper)
        rtol = settings.rtol or (settings.atol / (posed.span or 1.0) if settings.atol else DEFAULT_RTOL)
        return cls(steady, request.kernel, request.starts, rtol, settings.guide)

    def at_step(self, kernel: Stepper, rows: list[int]) -> Self:
        job = copy.copy(self)
        job.kernel, job.rows, job.tasks = kernel, np.array(rows), len(rows)
        return job

    def describe(self) -> Description:
        method = self.name + " in cycles" * isinstance(self.method, Cycles | LongStays)
        return describe_walks(VALUE, method, self.kernel, self.starts[self.rows])

    def run(self, task: int, count: int, generator: np.random.Generator) -> Tally:
        assert self.rows is not None
        start = self.starts[self.rows[task], None].repeat(count, axis=0)
        if isinstance(self.method, Cycles | LongStays):
            return Tally.of(self.method.scores(self.rows[task], self.kernel, start, generator))
        return Tally.of(self.method.scores(self.kernel, start, generator))

    def bias_bounds(self, row: int, tally: Tally) -> tuple[float, float]:
        """About the most that the kernel's step can do, which is all that a walk adds; and what no step changes."""
        if isinstance(self.method, Cycles | LongStays):
            return math.inf, float(self.method.lasting_bias[row])
        fitted = np.prod(self.method.at(self.starts[row, None], np.zeros(1)))
        return math.hypot(tally.mean[0] - fitted, tally.deviation[0]), float(self.misfits[row]) / tally.count


def _method(
    posed: Posed, kernel: Stepper, starts: Floats, rtol: float, solve: Solver, axes: list[int]
) -> Solution | Cycles | LongStays:
    if math.isinf(posed.process.horizon):
        wells = find_wells(posed, kernel, starts, axes)
        return Cycles(posed, kernel, starts, wells, rtol, solve) if wells else solve(posed, kernel, starts, rtol)
    stays = None
    with contextlib.suppress(Declined):
        if not depends_on_time(posed) and (wells := find_wells(posed, kernel, starts, axes)):
            stays = LongStays(posed, kernel, starts, wells, rtol, solve)
    if stays and (stays.lasting_bias < rtol * np.abs(stays.values)).all():
        return stays
    try:
        return solve(posed, kernel, starts, rtol)
    except Declined:
        if stays:
            return stays
        raise
