"""Notices, while plain sampling runs, that it will not do."""

from dataclasses import dataclass

from mcpde.engine.chunks import Job
from mcpde.engine.stopping import Goal, honest_stderr
from mcpde.engine.tally import Tally

PILOT = 4096  # walks before any verdict
ONE_IN = 200  # an outcome less likely than this is rare
AFFORDABLE = 2e6  # walks
TINY = 1e-4  # if no walk earned this share of the largest prize, the walks that win it may be all that matters


@dataclass(frozen=True)
class Watchful(Goal):
    """A goal that also ends a task which turns out to be rare."""

    prize: float = 0.0

    def progress(self, tally: Tally, job: Job) -> float:
        return 1.0 if self.is_rare(tally, job) else super().progress(tally, job)

    def is_rare(self, tally: Tally, job: Job) -> bool:
        count, largest = tally.count, float(tally.largest[0])
        if count < min(PILOT, self.samples or PILOT):
            return False
        if 0 < largest < TINY * self.prize and self.prize / count > self.atol:
            return True
        if not (self.rtol or self.atol):
            # A guided walk costs far more, so a count that plain walks can do something with is left to them.
            return _one_in(tally) > max((self.samples or 0) / 30, 50)
        if _one_in(tally) < ONE_IN:
            return False
        error, wanted = float(honest_stderr(tally, job)[0]), float(self.tolerance(tally.mean)[0])
        budget = min(AFFORDABLE, self.samples or AFFORDABLE) / count
        return error >= wanted * (budget**0.5 if largest else budget)


def _one_in(tally: Tally) -> float:
    """About 1 / p, if a share p of the walks make up both the mean and the spread."""
    if not tally.nonzero[0]:
        return tally.count
    mean, error = abs(float(tally.mean[0])), float(tally.stderr[0])
    by_mean = 1.0 if error >= mean else (error / mean) ** 2
    return tally.count * min(by_mean, 2 * float(tally.variance_of_variance[0]))
