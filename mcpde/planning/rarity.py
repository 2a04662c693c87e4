"""Notices, while plain sampling runs, that it will not do."""

from dataclasses import dataclass

import numpy as np

from mcpde.arrays import Ints
from mcpde.estimators.estimator import describe_walks
from mcpde.estimators.plain import PlainWalks
from mcpde.runtime.chunks import Job, Schedule
from mcpde.runtime.description import Description
from mcpde.runtime.runner import Runner
from mcpde.runtime.stage import Outcome
from mcpde.runtime.stopping import Goal, all_alike, honest_stderr
from mcpde.runtime.tally import Tally

PILOT = 4096  # walks before any verdict
LATE = 2**17  # after so many, a long tail is no reason to start again
ONE_IN = 200  # an outcome less likely than this is rare
MOST_IN_A_TRIAL = 50_000  # about as costly as the shortest balanced run, whose small chunks are slow
MANY_POINTS = 32
CANCELLING = 15  # standard deviations of a score, over its mean
AFFORDABLE = 2e6  # walks
TINY = 1e-4  # if no walk earned this share of the largest payoff, the walks that win it may be all that matters


@dataclass(frozen=True)
class UntilRare(Goal):
    """A goal that also ends a task which turns out to be rare."""

    payoff_bound: float = 0.0
    cancels: bool = False  # whether a small value shows as scores that cancel, as when a potential was subtracted

    def progress(self, tally: Tally, job: Job) -> float:
        if self.is_rare(tally, job):
            return 1.0
        return min(super().progress(tally, job), 0.99 if self.is_tiny(tally) else 1.0)

    def is_tiny(self, tally: Tally) -> bool:
        return bool(0 < tally.largest[0] < TINY * self.payoff_bound and self.payoff_bound / tally.count > self.atol)

    def is_rare(self, tally: Tally, job: Job) -> bool:
        count = tally.count
        if count < min(PILOT, self.samples or PILOT):
            return False
        if self.is_tiny(tally):
            return True
        if isinstance(job, PlainWalks) and job.is_common:
            return False
        if count > LATE and not self.cancels and tally.nonzero[0] * ONE_IN > count:
            return False
        if self.cancels and abs(tally.mean[0]) * CANCELLING < tally.deviation[0]:
            return self._is_unaffordable(tally, job)
        if not (self.rtol or self.atol):
            # A guided walk costs far more, so a count that plain walks can do something with is left to them.
            return _one_in(tally) > max((self.samples or 0) / 30, 50)
        return _one_in(tally) >= ONE_IN and self._is_unaffordable(tally, job)

    def _is_unaffordable(self, tally: Tally, job: Job) -> bool:
        count, largest = tally.count, float(tally.largest[0])
        error, wanted = float(honest_stderr(tally, job)[0]), float(self.tolerance(tally.mean)[0])
        budget = min(AFFORDABLE, self.samples or AFFORDABLE) / count
        return error >= wanted * (budget**0.5 if largest else budget)


class TrialGoal(UntilRare):
    """Also ends a task that is rare, that shows no spread, or that would need too many walks."""

    def progress(self, tally: Tally, job: Job) -> float:
        share = super().progress(tally, job)
        is_lost = all_alike(tally).all() or tally.count > share * MOST_IN_A_TRIAL
        return 1.0 if is_lost and tally.count >= job.fewest_samples else share

    def is_met(self, tally: Tally, job: Job) -> bool:
        return super().progress(tally, job) >= 1 and not (self.is_rare(tally, job) or all_alike(tally).all())


def served_by_plain(pilot: Outcome, rows: Ints) -> Ints:
    """Among many points, some are always small. With no accuracy asked for, that is worth no walks that cost a
    hundred times as much, so long as plain ones have found something there."""
    watch = pilot.goal
    if not isinstance(watch, UntilRare) or watch.rtol or watch.atol or len(pilot.tasks) < MANY_POINTS:
        return rows[:0]
    tallies = [pilot.tasks[row].tally for row in rows]
    return rows[[bool(tally and tally.nonzero[0] and not watch.is_tiny(tally)) for tally in tallies]]


def false_alarms(pilot: Outcome, rows: Ints, runner: Runner) -> Ints:
    """A mean can also be small because signs cancel, which no guide helps. The scores' sizes tell the two apart."""
    watch, job = pilot.goal, pilot.job
    assert isinstance(job, PlainWalks)
    if not isinstance(watch, UntilRare) or job.formula.payoff.is_probability:
        return rows[:0]
    tallies = [pilot.tasks[row].tally for row in rows]
    rows = rows[[bool(t and t.nonzero[0] * ONE_IN > t.count and not watch.is_tiny(t)) for t in tallies]]
    if not len(rows):
        return rows
    sizes = runner.run(_Sizes(job, rows), Goal(0.0, 0.0, PILOT, watch.seconds, False, watch.seconds_given))
    return rows[[task.tally is not None and _one_in(task.tally) < ONE_IN / 8 for task in sizes.tasks]]


class _Sizes(Job):
    schedule = Schedule(first=PILOT, largest=PILOT)

    def __init__(self, walks: PlainWalks, rows: Ints) -> None:
        self.walks, self.starts, self.tasks = walks, walks.starts[rows], len(rows)

    def describe(self) -> Description:
        return describe_walks(f"size of {self.walks.method}", self.walks.method, self.walks.kernel, self.starts)

    def run(self, task: int, count: int, generator: np.random.Generator) -> Tally:
        place = self.starts[task : task + 1].repeat(count, axis=0)
        return Tally.of(np.abs(self.walks.scores(place, np.zeros(count), generator)))


def _one_in(tally: Tally) -> float:
    """About 1 / p, if a share p of the walks make up both the mean and the spread."""
    if not tally.nonzero[0]:
        return tally.count
    mean, error = abs(float(tally.mean[0])), float(tally.stderr[0])
    by_mean = 1.0 if error >= mean else (error / mean) ** 2
    return tally.count * min(by_mean, 2 * float(tally.variance_of_variance[0]))
