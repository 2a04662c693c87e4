"""A saved estimate that could not be continued, together with a fresh and independent one of the same quantity."""

import copy
from dataclasses import fields

import numpy as np

from mcpde.arrays import Floats
from mcpde.rounding import with_error
from mcpde.runtime.chunks import Job
from mcpde.runtime.stopping import ROUNDING, all_alike, honest_stderr, trusted
from mcpde.runtime.tally import CHUNK_M2, CHUNK_MEAN, M2, M3, M4, MEAN, SCALE, Tally

# The saved estimate is believed only as far as the fresh one can check it, so that has at least this share.
FRESH_SHARE = 1 / 4
FALSE_ALARMS = 6e-5  # for a whole stage; the chance of 4 standard errors
ENOUGH_TO_JUDGE = 1000  # samples, to tell whether a few of them make up the spread


def is_informative(saved: Tally) -> bool:
    """Not so if its walks met the data seldom or never, as in the pilot of a rare event."""
    return bool((~all_alike(saved) & (trusted(saved) | (saved.count < ENOUGH_TO_JUDGE))).any())


def can_combine(saved: Tally, fresh: Tally) -> bool:
    """Raw draws, if they are wanted, must have been kept alike."""
    room = getattr(fresh, "room", None)
    has_draws = room is None or room == getattr(saved, "room", None)
    return saved.moments.shape == fresh.moments.shape and has_draws and is_informative(saved)


def combined(saved: Tally, fresh: Tally) -> Tally:
    """Weighted by their precisions, or by their counts where an error is not well known."""
    if not can_combine(saved, fresh):
        return fresh
    whole = type(fresh)(**{field.name: copy.copy(getattr(saved, field.name)) for field in fields(fresh)})
    whole.add(fresh)
    whole.balanced = saved.uses_replicates or fresh.uses_replicates
    moments, scale = whole.moments, whole.moments[SCALE]
    new = (fresh.stderr / scale) ** 2
    old = np.maximum((saved.stderr / scale) ** 2, new * FRESH_SHARE / (1 - FRESH_SHARE))
    is_known = trusted(saved) & trusted(fresh) & ~all_alike(saved) & ~all_alike(fresh)
    by_count = np.full(len(scale), min(saved.count / whole.count, 1 - FRESH_SHARE))
    weight = np.divide(new, new + old, out=by_count, where=is_known & (new > 0))
    moments[MEAN] = moments[CHUNK_MEAN] = (fresh.mean + weight * (saved.mean - fresh.mean)) / scale
    _set_variance(whole, weight**2 * old + (1 - weight) ** 2 * new)
    return whole


def _set_variance(tally: Tally, variance: Floats) -> None:
    """Of its mean, in units of its scale. The shape of the samples' law stays."""
    moments, count = tally.moments, float(tally.count)
    moments[CHUNK_M2] = variance * (count**2 - tally.squared_sizes)
    wanted = variance * count * (count - 1)
    if tally.uses_replicates:  # the spread of single samples then only sets a floor to the error
        wanted = np.minimum(moments[M2], wanted * count / tally.chunks)
    ratio = np.divide(wanted, moments[M2], out=np.ones(len(variance)), where=moments[M2] > 0)
    for row, power in ((M2, 1.0), (M3, 1.5), (M4, 2.0)):
        moments[row] *= ratio**power


def disagreement(saved: Tally, fresh: Tally, job: Job) -> str | None:
    """The two estimates in words, if they lie further apart than chance allows."""
    from scipy.special import stdtrit

    if saved.moments.shape != fresh.moments.shape:
        return None
    # Where one of them may have missed a rare outcome, the other's spread tells its error better.
    errors = [
        np.where(
            all_alike(one) | ~trusted(one), np.maximum(error, other.stderr * (other.count / one.count) ** 0.5), error
        )
        for one, other, error in ((saved, fresh, saved.stderr), (fresh, saved, honest_stderr(fresh, job)))
    ]
    degrees = max(min(saved.degrees_of_freedom, fresh.degrees_of_freedom), 1)
    allowed = -stdtrit(degrees, FALSE_ALARMS / 2 / job.tasks / len(fresh.mean)) * np.hypot(*errors)
    excess = np.abs(saved.mean - fresh.mean) - allowed - 1000 * ROUNDING * np.abs(fresh.mean).max()
    if excess[worst := excess.argmax()] <= 0:
        return None
    return " against ".join(with_error(tally.mean[worst], tally.stderr[worst]) for tally in (saved, fresh))
