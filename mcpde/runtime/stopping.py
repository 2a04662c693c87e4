"""When a task has enough samples, and what can be said of its error."""

from dataclasses import dataclass

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.problem.settings import Settings
from mcpde.problem.unseen import allowance
from mcpde.runtime.chunks import Job
from mcpde.runtime.tally import Tally

# Time limits in seconds, when the user sets none.
SECONDS_BY_DEFAULT = 10  # with no accuracy given
SECONDS_FOR_ACCURACY = 600
SECONDS_FOR_ZERO = 20  # for a relative accuracy of a value that cannot be told from 0

TRUSTED_VARIANCE_OF_VARIANCE = 0.02  # the standard error is then good to about 7%
AFFORDABLE_WALKS = 2e8
ROUNDING = 1e-13
OUTLYING = 30  # standard deviations of a sample; data beyond a smaller jump are within the usual error


@dataclass(frozen=True)
class Goal:
    rtol: float
    atol: float
    samples: int | None
    seconds: float | None
    accuracy_given: bool
    seconds_given: bool

    @classmethod
    def of(cls, settings: Settings, job: Job) -> "Goal":
        return cls.asked(settings, job.default_rtol)

    @classmethod
    def asked(cls, settings: Settings, default_rtol: float) -> "Goal":
        given = settings.rtol is not None or settings.atol is not None
        rtol = settings.rtol or (0.0 if given or settings.samples else default_rtol)
        limit = None if settings.samples else SECONDS_FOR_ACCURACY if given else SECONDS_BY_DEFAULT
        seconds = settings.max_seconds or limit
        return cls(rtol, settings.atol or 0.0, settings.samples, seconds, given, settings.max_seconds is not None)

    def tolerance(self, mean: Floats) -> Floats:
        return np.maximum(self.atol, self.rtol * np.abs(mean))

    def progress(self, tally: Tally, job: Job) -> float:
        """About the share of the work that is done; 1 if the task is to stop."""
        counted = tally.count / self.samples if self.samples else 0.0
        if counted >= 1 or not (self.rtol or self.atol):
            return counted
        error, wanted = honest_stderr(tally, job), self.tolerance(tally.mean)
        wanted = within_reach(wanted, job, tally.count)
        short = error > wanted
        if short.any():
            return max(counted, min(float((wanted[short] / error[short]).min()) ** 2, 0.99))
        return 1.0 if tally.count >= job.fewest_samples and self.trusts(tally) else 0.99

    def trusts(self, tally: Tally) -> bool:
        """Whether the standard error is known well enough."""
        return bool(trusted(tally).all())

    def is_hopeless(self, tally: Tally, job: Job, seconds: float) -> bool:
        if self.seconds_given or self.samples or self.atol or seconds < SECONDS_FOR_ZERO:
            return False
        if allowance(job.unseen, tally.count) > tally.stderr.min():
            return False
        error, mean = honest_stderr(tally, job), tally.mean
        settled = (error <= self.tolerance(mean)) | (np.abs(mean) < 4 * error)
        return tally.count >= 100 * job.fewest_samples and bool(settled.all() and (np.abs(mean) < 4 * error).any())


class WithMargin(Goal):
    """For samples that are small corrections to a known value. If few of them make up the spread, it is enough that
    the error would still be within the tolerance, were it larger by ten times its own uncertainty."""

    def trusts(self, tally: Tally) -> bool:
        most = tally.stderr * (1 + 5 * np.sqrt(tally.variance_of_variance.clip(0)))
        return super().trusts(tally) or bool((most <= self.tolerance(tally.mean)).all())


def within_reach(wanted: Floats, job: Job, walks: int) -> Floats:
    """If no affordable run would meet a spot, the error that allows for it is no reason to go on."""
    return np.where(allowance(job.unseen, AFFORDABLE_WALKS) > wanted, allowance(job.unseen, walks), wanted)


def all_alike(tally: Tally) -> Bools:
    return tally.stderr <= ROUNDING * np.abs(tally.mean) / tally.count**0.5


def honest_stderr(tally: Tally, job: Job) -> Floats:
    """No less than one different sample would make it if all are alike, or two from beyond an outlying jump."""
    jump = np.where(job.jump / OUTLYING > tally.deviation, job.jump, 0.0)
    least = np.where(all_alike(tally), job.span / tally.count, jump / tally.count * 2)
    return np.maximum(tally.stderr, np.maximum(least, allowance(job.unseen, tally.count)))


def is_widened(tally: Tally, job: Job) -> Bools:
    """Whether the error is far more than the samples show, for a jump that none has crossed."""
    return ~all_alike(tally) & (honest_stderr(tally, job) / 3 > tally.stderr)


def trusted(tally: Tally) -> Bools:
    """Whether enough samples share in the spread for the standard error to be known."""
    doubt = tally.variance_of_variance
    if tally.linked and tally.uses_replicates:  # their spread may be a small part of the error
        own = tally.deviation / tally.count**0.5
        doubt = doubt * np.divide(own, tally.stderr, out=np.ones(len(own)), where=own < tally.stderr) ** 4
    return all_alike(tally) | (doubt <= TRUSTED_VARIANCE_OF_VARIANCE)
