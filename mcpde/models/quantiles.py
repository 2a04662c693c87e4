"""Quantiles of raw draws, with their errors."""

import math
from typing import NamedTuple

from mcpde.arrays import Floats
from mcpde.runtime.estimates import NORMAL_975

FEWEST_BEYOND = 20  # draws on the far side of a quantile, for its error bar to be trusted


class Quantile(NamedTuple):
    value: float
    stderr: float
    ci: tuple[float, float]
    trusted: bool


def quantile_of(ordered: Floats, level: float) -> Quantile:
    """The interval lies between order statistics, so it holds for any law, atoms and all."""
    count = len(ordered)
    centre, spread = count * level, math.sqrt(count * level * (1 - level))

    def at(rank: float) -> float:
        return float(ordered[min(max(math.ceil(rank), 1), count) - 1])

    first, last = centre - NORMAL_975 * spread - 0.5, centre + NORMAL_975 * spread + 0.5
    ci = (at(first) if first > 0 else -math.inf, at(last) if last <= count else math.inf)
    # The slope of the quantile function is read over a window that widens with the sample, to steady it.
    window = max(NORMAL_975, 1.5 * spread ** (1 / 3))
    stderr = (at(centre + window * spread) - at(centre - window * spread)) / (2 * window)
    return Quantile(at(centre), stderr, ci, count * min(level, 1 - level) >= FEWEST_BEYOND)
