"""How deep a motion from 0 went while within (-1, 1). By Skorokhod's formula, that is its local time on a wall."""

import math

from mcpde.compiled import hot
from mcpde.laws.square import bridge_stays
from mcpde.laws.stream import Stream, exponential, normal, uniform

AT_THE_TOP = 1e-12  # an exit at 1 is the limit of ending just below it


@hot
def _density_above(depth: float, time: float, end: float) -> tuple[float, float]:
    """The density of ending at `end` within (-depth, 1), over the free density; and its slope in `depth`."""
    below_top, total, slope = max(1 - end, AT_THE_TOP), 0.0, 0.0
    for direction in (1, -1):
        image = 0 if direction > 0 else 1
        while True:
            distance = direction + 2 * image * (1 + depth)
            exponent = ((distance - below_top) ** 2 - (1 - below_top) ** 2) / (2 * time)
            if exponent > 36:
                break
            size, pair = math.exp(-exponent), -math.expm1(-2 * distance * below_top / time)
            total += direction * size * pair
            slope += direction * 2 * image * size * (2 * below_top - (distance + below_top) * pair) / time
            image += 1
    return total, slope


@hot
def depth_beyond(wall: float, time: float, end: float, stream: Stream) -> float:
    """How far below -wall the motion has been, given that at `time` it is at `end` and has not left before."""
    if end <= -1:
        return 1 - wall
    if time <= 0:
        return 0.0
    chance = uniform(stream)
    target = chance * _density_above(1.0, time, end)[0]
    low, high = max(wall, -end), 1.0
    if low == wall and _density_above(wall, time, end)[0] >= target:
        return 0.0
    depth = (math.sqrt(end * end - 2 * time * math.log1p(-chance)) - end) / 2  # as if there were no sides
    while high - low > 1e-12:
        if not low < depth < high:
            depth = (low + high) / 2
        value, slope = _density_above(depth, time, end)
        low, high = (depth, high) if value < target else (low, depth)
        step = (value - target) / slope
        depth -= step
        if abs(step) < 1e-6 * min(time, 1.0):  # Newton's next step would be its square
            break
    return min(max(depth, low), high) - wall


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
