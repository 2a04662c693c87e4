"""How deep a motion from 0 went while within (-1, 1). By Skorokhod's formula, that is its local time on a wall."""

import math

from mcpde.compiled import hot, inlined
from mcpde.lanes import Numbers, count_of, where
from mcpde.laws import elementary
from mcpde.laws.square import bridge_stays
from mcpde.laws.stream import Stream, exponential, normal, uniform

AT_THE_TOP = 1e-12  # an exit at 1 is the limit of ending just below it
NEGLIGIBLE = 1e-16


@inlined
def _either(first: Numbers, second: Numbers) -> Numbers:
    """1 - (1 - first)(1 - second), which keeps its precision where both are tiny."""
    return first + second * (1 - first)


@inlined
def _density_above(depth: Numbers, rate: Numbers, below_top: Numbers, misses: Numbers) -> tuple[Numbers, Numbers]:
    """The density of ending `below_top` under 1 within (-depth, 1), over the free density; and its slope in `depth`.

    `rate` is 2 / time, and `misses` the density with no lower side. Each image of the start, at a distance of 2k
    widths ∓ 1 from the top, is paired with its own image in the top. Their sizes follow from three exponentials.
    """
    width = 1 + depth
    near, far = (
        elementary.exp(rate * depth * (below_top - width)),
        elementary.exp(rate * width * (below_top - 1 - width)),
    )
    extra = -elementary.expm1(-2 * rate * depth * below_top)
    near_pair = _either(misses, extra)
    per_image = _either(misses, near_pair)
    shrink = near * far * (1 - near_pair)
    far_pair, near_ratio, far_ratio = _either(misses, per_image), near * near * far * (1 - extra), far * shrink
    total, slope, image = misses, 0 * misses, 1.0
    while True:
        total += far * far_pair - near * near_pair
        middle = 2 * image * width + below_top
        slope += image * (
            2 * below_top * (far - near) + (middle - 1) * near * near_pair - (middle + 1) * far * far_pair
        )
        near, far = near * near_ratio, far * far_ratio
        if not count_of(near > NEGLIGIBLE):
            return total, slope * rate
        near_ratio, far_ratio, image = near_ratio * shrink, far_ratio * shrink, image + 1
        near_pair, far_pair = _either(near_pair, per_image), _either(far_pair, per_image)


@hot
def depth_quantile(wall: Numbers, time: Numbers, end: Numbers, chance: Numbers) -> Numbers:
    """How far below -wall the motion has been, given that at `time` > 0 it is at `end` and has not left before.

    `wall` lies in [0, 1], and `chance` is the uniform number that is inverted.
    """
    rate, below_top, high = 2 / time, max(1 - end, AT_THE_TOP), 1 + 0 * wall
    misses, low = -elementary.expm1(-rate * below_top), min(max(wall, -end), high)
    target = chance * _density_above(high, rate, below_top, misses)[0]
    is_open = (low < high) & ((low > wall) | (_density_above(low, rate, below_top, misses)[0] < target))
    if not count_of(is_open):
        return low - wall
    # The start is exact for a bridge that is kept above -1 and is free above.
    beyond = -elementary.log(1 + chance * elementary.expm1(-rate * (1 + end))) / rate
    depth = where(is_open, math.sqrt(abs(end * end / 4 + beyond)) - end / 2, low)
    while count_of(is_open):
        depth = where(is_open, where((low < depth) & (depth < high), depth, (low + high) / 2), depth)
        value, slope = _density_above(depth, rate, below_top, misses)
        low, high = where(is_open & (value < target), depth, low), where(is_open & (value >= target), depth, high)
        step = (value - target) / slope
        depth = where(is_open, min(high, max(low, depth - step)), depth)
        # Newton's next step would be the square of this one.
        is_open &= where(abs(step) < 1e-6 * min(time, 1.0), 0.0, high - low) > 1e-12
    return depth - wall


@inlined
def may_reach(wall: Numbers, time: Numbers, end: Numbers, chance: Numbers) -> Numbers:
    """If not, `depth_quantile` is 0. A bound on the first image settles most that do not reach the wall."""
    top = 2 * max(1 - end, AT_THE_TOP) / time
    reaches = elementary.exp(-2 * wall * max(wall + end, 0.0) / time) * min(1.0, (1 + 2 * wall) * top)
    return reaches * (1 + top) >= (1 - chance) * top


@inlined
def depth_beyond(wall: float, time: float, end: float, stream: Stream) -> float:
    """A draw of `depth_quantile`."""
    if time <= 0:
        return 0.0
    chance = uniform(stream)
    return depth_quantile(wall, time, end, chance) if may_reach(wall, time, end, chance) else 0.0


@hot
def first_visit(depth: float, limit: float, drift: float, drift_across: float, stream: Stream) -> tuple[float, float]:
    """The time when one coordinate first reaches -depth, and the other coordinate then, given that this comes
    before `limit` and before the exit from the square."""
    least = depth / math.sqrt(limit)
    while True:
        time = (depth / normal_beyond(least, stream)) ** 2
        across = math.sqrt(time) * normal(stream)
        if abs(across) >= 1 or time > 30:  # staying for so long has a chance of 1e-32
            continue
        girsanov = drift_across * across - abs(drift_across) - (drift * drift + drift_across * drift_across) * time / 2
        if uniform(stream) < bridge_stays(time, across) * misses_top(depth, time) * math.exp(girsanov):
            return time, across


@hot
def misses_top(depth: float, time: float) -> float:
    """The chance of not having reached 1, given the first visit to -depth at `time`."""
    total, image = 1.0, 1
    while True:
        shift = 2 * image * (1 + depth)
        nearer = shift * (shift - 2 * depth) / (2 * time)
        if nearer > 40:
            return total
        both = math.expm1(-2 * shift * depth / time)
        total += math.exp(-nearer) * (2 + both + shift / depth * both)
        image += 1


@hot
def normal_beyond(least: float, stream: Stream) -> float:
    while True:
        if least < 1:
            value = abs(normal(stream))
            if value > least:
                return value
        else:  # Marsaglia (1964)
            value = math.sqrt(least * least + 2 * exponential(stream))
            if uniform(stream) * value < least:
                return value
