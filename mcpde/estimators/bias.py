"""Bias control for a kernel that is not exact: ever finer runs, until their differences show that the bias is small.

A kernel's bias is about proportional to its `level`, coarseness ** order. Two runs give the constant, and a third
at a finer level, which is the answer, checks it. Each query point stops at a level of its own. A kernel that refines
cheaply leaps from a loose first run to a far finer one, which is the answer if that leaves little room for a bias.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from mcpde.errors import format_point
from mcpde.estimators.estimator import Found
from mcpde.estimators.plain import PlainWalks
from mcpde.plugin.kernel import Kernel
from mcpde.problem.posed import Posed
from mcpde.problem.settings import Settings
from mcpde.problem.starts import Starts
from mcpde.runtime.chunks import Job
from mcpde.runtime.probabilities import unknown_interval
from mcpde.runtime.report import Estimate
from mcpde.runtime.runner import Runner
from mcpde.runtime.stopping import Goal
from mcpde.schema import Table

RATIO = 4.0  # between levels
LEAST_RATIO, LARGEST_RATIO = 2.5, 10.0  # for the run that should be the last, which goes no finer than it must
LEAP, LOOSER = 16.0, 2.0  # the second level, and the first run's tolerance, for a kernel that refines cheaply
MOST_RUNS = 12
AIM = 0.85  # of the tolerance
SAFETY = 1.2  # the bias of a long step falls somewhat short of proportion
DEFAULT_RTOL = 5e-3
FINEST_UNASKED = 1e-5  # with a number of samples alone: walks of next to no variance would refine for ever
SHARE_OF_TIME = (1 / 12, 1 / 4)  # of what is left, for the first run and for any other that will not be the last

TOO_BIASED = "the bias may exceed the standard error asked for"
UNKNOWN_BIAS = "the run ended before the bias could be estimated, so there is no interval; allow it more time"

AtOneStep = Callable[[Kernel, Starts, Goal], Found]
RowsAtOneStep = Callable[[Kernel, list[int], Goal], Found]


class FixedStep(Table):
    """Keys of [solver.options] for every kernel that is not exact."""

    step: float | None = Field(None, gt=0)  # the longest time step, in the user's units
    coarseness: float | None = Field(None, gt=0, le=1e6)


class Run(NamedTuple):
    level: float
    estimate: Estimate


def step_options(kind: type[Kernel], settings: Settings) -> dict[str, object]:
    keys = FixedStep.model_fields.keys() - kind.Options.model_fields.keys()
    return {key: value for key, value in settings.options.items() if key in keys}


def has_fixed_step(kernel: Kernel, settings: Settings) -> bool:
    return bool(step_options(type(kernel), settings))


def coarsest_level(posed: Posed, kernel: Kernel) -> float:
    # Strong absorption ends walks within a distance that the kernel does not know of.
    rate = float(np.abs(posed.payoff.absorption(posed.interior, posed.clocks)).mean())
    return min(1.0, 8 / math.sqrt(rate or 1.0)) ** kernel.order


def estimate_with_bias(posed: Posed, kernel: Kernel, starts: Starts, runner: Runner, at_one_step: AtOneStep) -> Found:
    """Estimates from `at_one_step`, each with its bias."""
    job, names = PlainWalks(posed, kernel, starts.place), [format_point(point) for point in starts.points]
    return rows_with_bias(
        posed, kernel, job, names, runner, lambda finer, rows, goal: at_one_step(finer, starts.only(rows), goal)
    )


def rows_with_bias(
    posed: Posed,
    kernel: Kernel,
    job: Job,
    names: Sequence[str],
    runner: Runner,
    at_one_step: RowsAtOneStep,
    top: float | None = None,
) -> Found:
    """For any estimates that have `names`, of which `at_one_step` gives some by their rows. `job` sets the goal.

    An estimate may come with a bound on its bias. `top` is the first level.
    """
    job.default_rtol = DEFAULT_RTOL
    ladder = _Ladder(posed, kernel, names, Goal.of(runner.settings, job), runner, at_one_step, top)
    return ladder.hold_step() if has_fixed_step(kernel, runner.settings) else ladder.descend()


class _Ladder:
    def __init__(
        self,
        posed: Posed,
        kernel: Kernel,
        names: Sequence[str],
        goal: Goal,
        runner: Runner,
        at_one_step: RowsAtOneStep,
        top: float | None,
    ) -> None:
        self.at_one_step, self.goal = at_one_step, goal
        self.posed, self.kernel, self.names, self.runner = posed, kernel, names, runner
        self.runs: list[list[Run]] = [[] for _ in names]  # those with samples
        self.found: dict[float, Found] = {}  # by level
        self.latest: dict[int, Run] = {}
        # So many standard errors of a difference are put down to chance: more if there are many points.
        self.chance = 1 + math.sqrt(2 * math.log(len(self.runs)))
        self.top = top or coarsest_level(posed, kernel)

    def descend(self) -> Found:
        rows, level, is_last = list(range(len(self.runs))), self.top, False
        for _ in range(MOST_RUNS):
            done = min(len(self.runs[row]) for row in rows)
            goal = self.goal if is_last else self._hurried(SHARE_OF_TIME[done > 0])
            if leaps := self.kernel.refines_cheaply and not done:
                goal = replace(goal, rtol=LOOSER * goal.rtol, atol=LOOSER * goal.atol)
            found = self._run(rows, level, goal)
            rows = [row for row in rows if not self._is_settled(self.runs[row])]
            if not rows or self._is_over():
                break
            if not all(math.isfinite(estimate.value) for estimate in found.estimates):
                is_last = True  # its share of the time was too short for a single chunk, so try again
                continue
            if leaps:
                level, is_last = level / LEAP, True
                continue
            needed = max(self._bias(self.runs[row]) / (AIM * self._tolerance(self.runs[row])) for row in rows)
            was_hurried = goal.seconds is not None and self.runner.seconds > goal.seconds
            is_last = done > 0 and (needed <= LARGEST_RATIO or was_hurried)
            level /= max(needed, LEAST_RATIO) if is_last and needed <= LARGEST_RATIO else RATIO
        answers = [self._best(row) for row in range(len(self.runs))]
        return self._found(answers, "allow more time, or ask for less accuracy")

    def hold_step(self) -> Found:
        """The bias comes from coarser runs where those are fine enough to tell, and else from a finer one."""
        rows, level = list(range(len(self.runs))), self.kernel.coarseness**self.kernel.order
        has_coarser = level * RATIO**2 <= self.top * (1 + 1e-9)
        for factor, share in zip((RATIO**2, RATIO), SHARE_OF_TIME, strict=True) if has_coarser else ():
            self._run(rows, level * factor, self._hurried(share))
        found = self._run(rows, level, self.goal if has_coarser else self._hurried(SHARE_OF_TIME[1]))
        if has_coarser:
            biases = [self._bias(runs) if runs and runs[-1].level == level else math.nan for runs in self.runs]
        else:
            self._run(rows, level / RATIO, self.goal)
            biases = [_slope(runs[0], runs[1], 1.0) * level if len(runs) == 2 else math.nan for runs in self.runs]
        answers = [(Run(level, estimate), bias) for estimate, bias in zip(found.estimates, biases, strict=True)]
        return self._found(answers, None)

    def _kernel_at(self, level: float) -> Kernel:
        coarseness = level ** (1 / self.kernel.order)
        if math.isclose(coarseness, self.kernel.coarseness):
            return self.kernel
        return type(self.kernel)(self.kernel.process, self.kernel.options, coarseness)

    def _run(self, rows: list[int], level: float, goal: Goal) -> Found:
        self.found[level] = found = self.at_one_step(self._kernel_at(level), rows, goal)
        for row, estimate in zip(rows, found.estimates, strict=True):
            self.latest[row] = run = Run(level, estimate)
            if math.isfinite(estimate.value):
                self.runs[row] = [*(other for other in self.runs[row] if other.level != level), run]
        return found

    def _hurried(self, share: float) -> Goal:
        if self.goal.seconds is None or (now := self.runner.seconds) >= self.goal.seconds:
            return self.goal
        return replace(self.goal, seconds=round(now + share * (self.goal.seconds - now), 2) or 0.01)

    def _is_over(self) -> bool:
        """Only the user's own limit may leave a bias unknown."""
        late = self.goal.seconds is not None and self.runner.seconds > self.goal.seconds
        return self.runner.interrupted or (late and (self.goal.seconds_given or min(map(len, self.runs)) > 1))

    def _tolerance(self, runs: list[Run]) -> float:
        estimate = runs[-1].estimate
        rtol = self.goal.rtol or (0.0 if self.goal.atol else FINEST_UNASKED)
        return max(self.goal.atol, rtol * abs(estimate.value), estimate.stderr, 1e-300)

    def _bias(self, runs: list[Run]) -> float:
        """Of the last run: the bound that came with it, if that is less than the runs show."""
        bound = runs[-1].estimate.bias if runs else None
        return (
            self._shown_bias(runs)
            if bound is None or math.isinf(bound)
            else float(np.fmin(bound, self._shown_bias(runs)))
        )

    def _shown_bias(self, runs: list[Run]) -> float:
        """What the last run's differences from the two before it show, and theirs from each other."""
        if len(runs) < 3:
            return SAFETY * _slope(runs[0], runs[1], 1) * runs[1].level if len(runs) == 2 else math.nan
        coarse, middle, fine = runs[-3:]
        predicted = SAFETY * max(_slope(coarse, middle, 1), _slope(coarse, fine, 1))
        return max(predicted, _slope(middle, fine, -self.chance)) * fine.level

    def _is_settled(self, runs: list[Run]) -> bool:
        """Runs that come with a bound sample only a small correction, so that fewer of them will do."""
        if len(runs) > 2:
            return self._bias(runs) <= self._tolerance(runs)
        if not runs or ((bound := runs[-1].estimate.bias) is None and not self.kernel.refines_cheaply):
            return False
        tolerance = self._tolerance(runs)
        return (bound is not None and bound <= tolerance) or self._bias(runs) <= AIM * tolerance / SAFETY

    def _best(self, row: int) -> tuple[Run, float]:
        """The last run, unless it was cut so short that the one before is better."""
        runs = self.runs[row] or [self.latest[row]]
        last, bias = runs[-1], self._bias(runs)
        if len(runs) > 2 and self._is_over():
            before, its_bias = runs[-2], self._bias(runs[:-1])
            if math.hypot(before.estimate.stderr, its_bias) < last.estimate.stderr / 2:
                return before, its_bias
        return last, bias

    def _found(self, answers: list[tuple[Run, float]], remedy: str | None) -> Found:
        estimates, kernel = [], self.kernel
        used = [self.found[level] for level in sorted({run.level for run, _ in answers})]
        warnings, notes = [text for run in used for text in run.warnings], [text for run in used for text in run.notes]
        troubled: dict[str, list[str]] = {}
        for (run, bias), name in zip(answers, self.names, strict=True):
            coarseness = run.level ** (1 / kernel.order)
            details = {**run.estimate.details, "coarseness": coarseness}
            if kernel.time_step is not None:
                step = kernel.time_step * kernel.process.frame.capacity
                details["step"] = step * (coarseness / kernel.coarseness) ** 2
            ci = unknown_interval(self.posed.payoff.is_probability) if math.isnan(bias) else run.estimate.ci
            estimates.append(replace(run.estimate, ci=ci, bias=bias, details=details))
            # From one finer run, chance alone makes up a bias of several standard errors.
            if not bias <= self._tolerance([run]) * (1 if remedy else 2 * (1 + self.chance)):
                advice = remedy or "shorten the step in [solver.options], or leave it to the run"
                trouble = UNKNOWN_BIAS if math.isnan(bias) else f"{TOO_BIASED}; {advice}"
                troubled.setdefault(trouble, []).append(name)
        for trouble, names in troubled.items():
            warnings.append(f"{', '.join(names[:3])}{' and others' * (len(names) > 3)}: {trouble}")
        return Found(estimates, list(dict.fromkeys(warnings)), list(dict.fromkeys(notes)))


def _slope(coarse: Run, fine: Run, errors: float) -> float:
    """The bias per unit of level, with some standard errors added."""
    noise = math.hypot(coarse.estimate.stderr, fine.estimate.stderr)
    return (abs(coarse.estimate.value - fine.estimate.value) + errors * noise) / (coarse.level - fine.level)
