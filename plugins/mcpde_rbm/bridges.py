"""Laws of the Brownian bridge. A bridge's `spread` is its variance rate times its length.

A minimum is held as the `fall` from the bridge's start down to it, and the `rise` from it up to the end. Both keep
their precision however far the bridge lies from the origin, and however steep it is.
"""

import math

import numpy as np

from mcpde.plugin import Stream, exponential, hot, inlined, normal_pair, uniform
from mcpde.plugin_lanes import Numbers, where

Chances = tuple[Numbers, Numbers, Numbers, Numbers]  # two normal numbers, a uniform and an exponential one


@inlined
def trough(step: Numbers, spread: Numbers, rarity: Numbers) -> tuple[Numbers, Numbers]:
    """The (fall, rise) of the level that a bridge passes with probability exp(-rarity).

    With an exponential `rarity`, this is the bridge's minimum.
    """
    product = 0.5 * spread * rarity
    larger = 0.5 * (abs(step) + math.sqrt(step * step + 4 * product))
    return where(step > 0, product / larger, larger), where(step > 0, larger, product / larger)


@inlined
def exponential_below(limit: float, stream: Stream) -> float:
    value = exponential(stream)
    return value if value < limit else -math.log1p(uniform(stream) * math.expm1(-limit))


@hot
def normal_above(limit: float, stream: Stream) -> float:
    """A standard normal given that it exceeds `limit` > 0 (Marsaglia, 1964)."""
    while True:
        value = math.sqrt(limit * limit + 2 * exponential(stream))
        if uniform(stream) * value < limit:
            return value


@inlined
def chances_for_halving(stream: Stream) -> Chances:
    first, second = normal_pair(stream)
    return first, second, uniform(stream), exponential(stream)


@inlined
def halve_at_minimum(fall: Numbers, rise: Numbers, spread: Numbers, chances: Chances) -> tuple[Numbers, Numbers]:
    """A bridge's height above its known minimum at half its length, and whether the minimum comes earlier."""
    first, second, share, rarity = chances
    # With s² = (time after the minimum) / (time before), fall·s - rise/s is normal but for a weight on its sign.
    distance = abs(first) * math.sqrt(spread)
    root = 0.5 * (distance + math.sqrt(distance * distance + 4 * fall * rise))
    after, before = root * root, fall * fall
    turns = share * (fall * after + rise * before) * (fall + rise) > (after + before) * fall * rise
    after, before = where(turns, rise * rise, after), where(turns, after, before)
    earlier = before < after
    # From its minimum to either end the path is a Bessel bridge: the length of a bridge in three dimensions.
    way = 0.5 * abs(after - before) / max(after, before)  # the share of that bridge that is behind the middle
    variance = 0.5 * spread * way
    along = where(earlier, rise, fall) * way + math.sqrt(variance) * second
    return math.sqrt(along * along + 2 * variance * rarity), earlier


@inlined
def halves_of(
    fall: Numbers, rise: Numbers, spread: Numbers, chances: Chances, rarity: Numbers
) -> tuple[Numbers, Numbers, Numbers, Numbers]:
    """The (fall, rise) of each half of a bridge whose minimum is known. `spread` is that of a half."""
    height, earlier = halve_at_minimum(fall, rise, 2 * spread, chances)
    start, end = where(earlier, height, fall), where(earlier, rise, height)
    # The other half stays above the minimum. An exponential has no memory, so its remainder is one below the limit.
    limit = max(2 * start * end / spread, 1e-290)
    down, up = trough(end - start, spread, limit * (rarity / limit - np.floor(rarity / limit)))
    return (
        where(earlier, fall, down),
        where(earlier, height, up),
        where(earlier, down, height),
        where(earlier, up, rise),
    )


@hot
def passage_share(start: float, end: float, spread: float, stream: Stream) -> float:
    """After what share of its length a bridge first reaches a level, given that it does; the ends are this far off."""
    # (time before) / (time after) is inverse Gaussian, drawn as by Michael, Schucany and Haas (1976).
    distance = abs(normal_pair(stream)[0]) * math.sqrt(spread)
    root = (0.5 * (distance + math.sqrt(distance * distance + 4 * start * end))) ** 2
    if uniform(stream) * (root + start * end) <= root:
        return start * start / (start * start + root)
    return root / (root + end * end)


@hot
def stay_probability(low: float, high: float, start: float, end: float, spread: float) -> float:
    """The chance that a bridge stays between `low` and `high`, by images, to rounding."""
    width, a, b = high - low, start - low, end - low
    if min(a, b) <= 0 or max(a, b) >= width or width * width < 0.02 * spread:  # the last is below 1e-100
        return 0.0
    rate = -2 / spread
    total, reach = -math.expm1(rate * a * b), 0.0
    while True:
        reach += width
        leading = math.exp(rate * (reach - a) * (reach - b))
        total += math.exp(rate * reach * (reach + a - b)) + math.exp(rate * reach * (reach - a + b))
        total -= leading + math.exp(rate * (reach + a) * (reach + b))
        if leading < 1e-6 and rate * reach * reach < -42:
            return max(total, 0.0)
