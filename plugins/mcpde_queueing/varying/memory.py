"""How much of the past can matter to a queue."""

import math
from typing import TYPE_CHECKING

import numpy as np

from mcpde.plugin import InputError
from mcpde_queueing.varying.coefficients import Coefficient

if TYPE_CHECKING:
    from mcpde_queueing.varying.clock import Clock

DEVIATIONS = 12  # the chance that the noise makes up for so many is below 1e-30
_SHARES = np.unique([*np.linspace(0, 1, 65), *np.geomspace(1e-12, 1, 120)])


def endless(clock: "Clock") -> float:
    """A horizon that stands for the infinite past: by Proposition 3.3 the age passes it with chance below 1e-500."""
    (drift, variance), period = clock.totals[:, -1], clock.knots[-1]
    if drift >= -1e-12 * np.abs(np.diff(clock.totals[0])).sum():
        raise InputError(
            f"model.drift: the queue is not stable, so it has no steady state: the mean drift is "
            f"{round(drift / period, 12) + 0.0:.6g}, and must be negative; lower it, or ask for a fixed time"
        )
    swing = np.ptp(clock.totals[0]) + clock.bands[0, -1] - drift
    return float(period * math.ceil(2 + 1e4 * variance / drift**2 + 4 * swing / -drift))


def memory(drift: Coefficient, variance: Coefficient, time: float, start: float) -> float:
    """A length of time before `time` in which the queue is all but sure to have been empty; infinite if none is known.

    It needs no table of the coefficients. The past is cut into a few hundred stretches. The age can lie in one only if
    the reversed input is positive there, which is ruled out where its mean is many deviations below 0.
    """
    edges = np.unique(time * np.append(_SHARES, 1 - _SHARES))
    if not time or (drifts := drift.ceiling(edges)) is None or (variances := variance.ceiling(edges)) is None:
        return math.inf
    widths = np.diff(edges)[::-1]
    with np.errstate(all="ignore"):
        means = np.append(0, np.cumsum(drifts[0][::-1] * widths)) + drifts[1]
        means[-1] += start
        deviations = np.sqrt(np.cumsum(variances[0][::-1] * widths))
        harmless = np.maximum(means[1:], means[:-1]) + DEVIATIONS * deviations < 0
    last = np.flatnonzero(~harmless)[-1]  # the first stretch never is
    return math.inf if last == len(widths) - 1 else float(time - edges[::-1][last + 1])
