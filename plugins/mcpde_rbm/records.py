"""Record-breakers of the wavelet construction of Brownian motion (Blanchet and Chen, 2015, section 4.2).

Halving an interval of length h moves its midpoint off the chord by √h/2 times a standard normal coefficient. Each
interval has a `level` that grows by LEVEL_STEP at each halving, and its coefficient breaks the record if it passes
`threshold(level)`. Finitely many ever do. They are found before the path is drawn, and all others are drawn given that
they break nothing, so the part of the path not yet drawn has a bound that is certain.

Algorithm 2w finds the record-breakers one index after another. Here each interval instead gets Poisson(exp(-level))
marks, and only a marked one can break its record. The marks under an interval are then Poisson too, and their depth is
memoryless, so a count for each interval is all there is to keep.
"""

import math

from mcpde.plugin import Stream, exponential, hot, inlined, uniform

ROOT_LEVEL = 3.0
LEVEL_STEP = 1.25 * math.log(2)
_DEEPER = 2 * math.exp(-LEVEL_STEP)  # the chance that a mark under an interval belongs to one of its halves
MARKS_BELOW = 1 / (1 - _DEEPER)  # the marks of a whole tree, for each of its root's
# The tents of all depths, weighted by 2^(-depth/2)/2, add up to at most this, which they reach at 1/3.
TENTS = 1 / (3 * (1 - math.sqrt(0.5)))
_TENTS_BY_DEPTH = 0.5 * math.sqrt(0.5) / (1 - math.sqrt(0.5)) ** 2


@inlined
def threshold(level: float, tails: int) -> float:
    """So high that `tails` normal tails beyond it together are less likely than a mark."""
    return math.sqrt(2 * (level + math.log(tails)))


@inlined
def remainder_bound(level: float, tails: int) -> float:
    """How far a path can leave the chord of a unit interval with no record-breaker under it."""
    limit = threshold(level, tails)
    return TENTS * limit + _TENTS_BY_DEPTH * LEVEL_STEP / limit  # thresholds lie below their tangent


@hot
def mark_is_real(level: float, tails: int, stream: Stream) -> bool:
    """Thin a marked interval, so that the chance of passing is that of the `tails` added up."""
    beyond = 0.5 * math.erfc(threshold(level, tails) / math.sqrt(2))
    return uniform(stream) * -math.expm1(-math.exp(-level)) < tails * beyond


@hot
def poisson(mean: float, stream: Stream) -> int:
    count, arrival = 0, exponential(stream)
    while arrival < mean:
        count, arrival = count + 1, arrival + exponential(stream)
    return count


@hot
def share_marks(marks: int, stream: Stream) -> tuple[int, int, int]:
    """How many of the marks under an interval are its own, its left half's and its right half's."""
    left, right = 0, 0
    for _ in range(marks):
        chance = uniform(stream)
        left += chance < _DEEPER / 2
        right += _DEEPER / 2 <= chance < _DEEPER
    return marks - left - right, left, right
