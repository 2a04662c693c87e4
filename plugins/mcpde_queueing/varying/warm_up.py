"""How far back a simulation must start (Mousavi and Glynn, section 2).

A queue started empty u before a moment agrees with the true one at that moment unless the true one's age is above u.
So P(age > u) bounds the distance in total variation between their laws.
"""

import math

import numpy as np

from mcpde.plugin import Floats
from mcpde_queueing.varying.clock import DRIFT, VARIANCE, Clock, integrals

DRAWS_BEYOND = 100  # the draws that a run should see beyond the quantile


def from_draws(ages: Floats, tolerance: float) -> tuple[float, float] | None:
    """The quantile of the age, and an upper limit for it at 95% confidence. None if the draws are too few."""
    from scipy.special import bdtr

    ordered, count = np.sort(ages), len(ages)
    expected = int(count * tolerance)
    allowed = np.count_nonzero(bdtr(np.arange(expected + 1), count, tolerance) <= 0.05)
    return (float(ordered[-1 - expected]), float(ordered[-allowed])) if allowed else None


def from_bound(clock: Clock, periodic: bool, origin: float, horizon: float, start: float, tolerance: float) -> float:
    """The least u for which Proposition 3.3 proves P(age > u) ≤ tolerance; infinite if there is none.

    It needs a line with A ≤ d - γ·V. A periodic clock takes its mean slope; any other the best of a range of slopes.
    """
    from scipy.special import ndtr

    if not horizon:
        return math.inf if start else 0.0
    now = integrals(clock, np.array([origin]))
    drift, variance = (integrals(clock, np.array([origin + horizon])) - now)[:, 0]
    if start > 0:  # the queue may never have emptied
        tolerance -= ndtr((start + drift) / math.sqrt(variance)) if variance > 0 else float(start + drift > 0)
    if tolerance <= 0:
        return math.inf
    if periodic:
        drift, variance = clock.totals[:, -1]
    if not drift < 0 < variance:
        return horizon
    places, slack = _grid(clock, origin, min(horizon, clock.knots[-1]))
    gains = integrals(clock, places) - now
    needed = math.inf
    for slope in -drift / variance * (np.ones(1) if periodic else 2.0 ** np.arange(-6, 6.1, 0.5)):
        height = gains[DRIFT] + slope * gains[VARIANCE]
        offset = (np.maximum(height[1:], height[:-1]) + slack[DRIFT] + slope * slack[VARIANCE]).max()
        needed = min(needed, _last_passage_quantile(slope, offset, tolerance))
    low, high = 0.0, horizon
    for _ in range(100):
        middle = (low + high) / 2
        reached = (integrals(clock, np.array([origin + middle])) - now)[VARIANCE, 0]
        low, high = (middle, high) if reached < needed else (low, middle)
    return high


def _grid(clock: Clock, origin: float, length: float) -> tuple[Floats, Floats]:
    """Places from `origin` on, and how far A and V can stray from their chords between each and the next."""
    knots, end = clock.knots, clock.knots[-1]
    parts = max(min(2**16 // len(knots), 64), 1)
    fine = (knots[:-1, None] + np.diff(knots)[:, None] * np.arange(parts) / parts).ravel()
    places = np.unique(np.clip(np.concatenate([fine, fine + end, [2 * end]]), origin, origin + length))
    piece = np.searchsorted(knots, (places[1:] + places[:-1]) / 2 % end, side="right") - 1
    return places, clock.curvature[:, piece] * np.diff(places) ** 2 / 8


def last_passage_tail(slope: float, offset: float, time: float) -> float:
    """The chance that offset - slope·s + B(s) is positive for some s after `time`."""
    from scipy.special import log_ndtr, ndtr

    root = math.sqrt(time)
    returns = math.exp(2 * slope * offset + log_ndtr(-(slope * time + offset) / root))
    return float(ndtr((offset - slope * time) / root) + returns)


def _last_passage_quantile(slope: float, offset: float, tolerance: float) -> float:
    low, high = 0.0, 1e4 / slope**2 + 2 * offset / slope
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if last_passage_tail(slope, offset, middle) > tolerance else (low, middle)
    return high
