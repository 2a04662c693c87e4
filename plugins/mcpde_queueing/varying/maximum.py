"""The maximum of the reversed input Z = A + B(V), and its place: the state, and the time since the queue was empty.

A span is a stretch of time with Z known at both ends. Against the clock V, Z is there a Brownian bridge plus at most
`bend`. The bridge's first passage to `bend` below the best value so far is drawn exactly. If there is none, the span
cannot hold the maximum. If there is, the part before it cannot, and the rest is a fresh bridge, which is cut in two.
So the whole past, however long, is dismissed by one draw. Bends shrink with the square of a span's length, and once a
bend is below `STRAIGHT` of the span's noise, the bridge's own maximum is drawn.
"""

import math
from typing import NamedTuple

from mcpde.plugin import Floats, Stream, exponential, hot, inlined, normal, normal_pair, uniform
from mcpde_queueing.varying.clock import DRIFT, VARIANCE, Clock, gain, knot, lap_of, solve_variance

STRAIGHT = 1e-8
CUT = 0.25  # of a span, from its higher end
SPAN_NUMBERS = 10


class Point(NamedTuple):
    piece: int
    x: float  # from -1 to 1 across the piece
    drift: float  # A
    variance: float  # V
    z: float


@hot
def draw_states(
    clock: Clock, origin: float, horizon: float, start: float, stream: Stream, spans: Floats, ys: Floats, ages: Floats
) -> bool:
    """Fill `ys` and `ages` for a queue that held `start`, `horizon` before the clock's place `origin`.

    `spans` is scratch space, a power of two long. Returns False if it is too short.
    """
    now, first = _locate(clock, origin), _locate(clock, origin + horizon)
    deviation = math.sqrt(max(first.variance - now.variance, 0.0))
    ring = len(spans) - 1
    for draw in range(len(ys)):
        z = first.drift - now.drift + deviation * normal(stream)
        best, age = 0.0, 0.0
        if start + z > 0:
            best, age = start + z, (math.inf if start > 0 else horizon)
        _store(spans, 0, now, Point(first.piece, first.x, first.drift, first.variance, z))
        head, tail = 0, 1
        while head < tail:  # breadth first, so that `best` is good before spans are short
            near, far = _load(spans, head & ring, 0), _load(spans, head & ring, 5)
            head += 1
            bend, length = _bend(clock, near, far), max(far.variance - near.variance, 0.0)
            near_gap, far_gap = best - bend - near.z, best - bend - far.z
            if _is_straight(clock, near, far, bend, length):
                top, share = _bridge_maximum(near.z, far.z, length, stream)
                if top > best:
                    best, age = top, _place_at_share(clock, near, far, share) - origin
                continue
            if near_gap > 0 and far_gap > 0 and 2 * near_gap * far_gap >= length * exponential(stream):
                continue
            passage_noise, cut_noise = normal_pair(stream)
            if near_gap > 0 and length > 0:
                share = _passage(near_gap, abs(far_gap), length, passage_noise, stream)
                hit = _at_share(clock, near, far, share)
                z = best - bend + hit.drift - near.drift - share * (far.drift - near.drift)
                near = Point(hit.piece, hit.x, hit.drift, hit.variance, z)
            middle = _cut(clock, near, far, bend, cut_noise)
            if middle.z > best:
                best, age = middle.z, _place(clock, middle) - origin
            if tail + 2 - head > ring:
                return False
            before = middle
            if middle.x == -1 and middle.piece > near.piece:
                before = Point(middle.piece - 1, 1.0, middle.drift, middle.variance, middle.z)
            _store(spans, tail & ring, near, before)
            _store(spans, (tail + 1) & ring, middle, far)
            tail += 2
        ys[draw], ages[draw] = best, max(age, 0.0)
    return True


@inlined
def _store(spans: Floats, row: int, near: Point, far: Point) -> None:
    spans[row, 0], spans[row, 1], spans[row, 2], spans[row, 3], spans[row, 4] = near
    spans[row, 5], spans[row, 6], spans[row, 7], spans[row, 8], spans[row, 9] = far


@inlined
def _load(spans: Floats, row: int, at: int) -> Point:
    return Point(int(spans[row, at]), spans[row, at + 1], spans[row, at + 2], spans[row, at + 3], spans[row, at + 4])


@inlined
def _point(clock: Clock, piece: int, x: float) -> Point:
    _, drift, variance = knot(clock, piece)
    own = lap_of(clock, piece)[1]
    return Point(piece, x, drift + gain(clock, DRIFT, own, x)[0], variance + gain(clock, VARIANCE, own, x)[0], 0.0)


@inlined
def _width(clock: Clock, piece: int) -> float:
    own = lap_of(clock, piece)[1]
    return float(clock.knots[own + 1] - clock.knots[own])


@inlined
def _place(clock: Clock, point: Point) -> float:
    return knot(clock, point.piece)[0] + (point.x + 1) / 2 * _width(clock, point.piece)


@hot
def _place_at_share(clock: Clock, near: Point, far: Point, share: float) -> float:
    return _place(clock, _at_share(clock, near, far, share))


@hot
def _locate(clock: Clock, place: float) -> Point:
    count = len(clock.knots) - 1
    laps, within = divmod(place, clock.knots[count])
    if laps and not within:
        laps, within = laps - 1, clock.knots[count]
    low, high = 0, count - 1
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if clock.knots[middle] <= within else (low, middle - 1)
    return _point(clock, int(laps) * count + low, 2 * (within - clock.knots[low]) / _width(clock, low) - 1)


@inlined
def _level(first: int, last: int) -> int:
    """Of the lowest node that has both pieces."""
    level = 0
    while first >> level != last >> level:
        level += 1
    return level


@inlined
def _bend(clock: Clock, near: Point, far: Point) -> float:
    """A bound on how far A strays from its chord against V."""
    count = len(clock.knots) - 1
    own = lap_of(clock, near.piece)[1]
    if near.piece == far.piece:
        square = ((far.x - near.x) * _width(clock, own)) ** 2 / 32
        drift, variance = clock.curvature[DRIFT, own] * square, clock.curvature[VARIANCE, own] * square
    else:
        node, last = clock.bands.shape[1] - 1, own + far.piece - near.piece
        if last < count:
            level = _level(own, last)
            node = clock.levels[level] + (own >> level)
        drift, variance = clock.bands[DRIFT, node], clock.bands[VARIANCE, node]
    if variance > 0:
        drift += abs(far.drift - near.drift) * variance / max(far.variance - near.variance, variance)
    return float(drift)


@inlined
def _is_straight(clock: Clock, near: Point, far: Point, bend: float, length: float) -> bool:
    if near.piece != far.piece:
        return False
    noise = min(math.sqrt(length), length / abs(far.z - near.z)) if length > 0 else 0.0
    own = lap_of(clock, near.piece)[1]
    rounding = 1e-16 * (abs(near.drift) + abs(clock.powers[DRIFT, own, 0]) + abs(clock.powers[DRIFT, own, 1]))
    return bool(bend <= max(STRAIGHT * noise, rounding) or far.x - near.x < 1e-14)


@inlined
def _at_share(clock: Clock, near: Point, far: Point, share: float) -> Point:
    """The point at which V has made `share` of its way across a span."""
    wanted = near.variance + share * (far.variance - near.variance)
    count, piece, last = len(clock.knots) - 1, near.piece, far.piece
    if last - piece > count and clock.totals[VARIANCE, count] > 0:
        lap = int(wanted / clock.totals[VARIANCE, count]) * count
        piece, last = min(max(piece, lap), last), max(min(last, lap + count - 1), piece)
    while piece < last:
        middle = (piece + last + 1) // 2
        piece, last = (middle, last) if knot(clock, middle)[2] <= wanted else (piece, middle - 1)
    low, high = (near.x if piece == near.piece else -1.0), (far.x if piece == far.piece else 1.0)
    _, drift, variance = knot(clock, piece)
    own, x = lap_of(clock, piece)[1], low + share * (high - low)
    if far.variance > near.variance:
        x = solve_variance(clock, own, wanted - variance, low, high, x)
    return Point(piece, x, drift + gain(clock, DRIFT, own, x)[0], wanted, 0.0)


@inlined
def _cut(clock: Clock, near: Point, far: Point, bend: float, noise: float) -> Point:
    """Z at a point within a span. A span of several pieces is cut where the tree parts it, or between periods."""
    count, length = len(clock.knots) - 1, far.variance - near.variance
    if near.piece == far.piece:
        point = _point(clock, near.piece, near.x + (far.x - near.x) * (CUT if near.z >= far.z else 1 - CUT))
    else:
        (lap, own), (last_lap, last) = lap_of(clock, near.piece), lap_of(clock, far.piece)
        if lap == last_lap:
            level = _level(own, last) - 1
            piece = lap * count + (last >> level << level)
        else:
            # Cut where Z should have fallen well below the higher end. Halving would cost the log of the horizon.
            fall = abs(far.z - near.z)
            share = min((length / fall + 2 * bend) / fall, 0.5) if fall > 0 else 0.5
            laps = int(share * (last_lap - lap))
            piece = count * (lap + 1 + laps if near.z >= far.z else last_lap - laps)
        _, drift, variance = knot(clock, piece)
        point = Point(piece, -1.0, drift, variance, 0.0)
    variance = max(min(point.variance, far.variance), near.variance)
    z = near.z + point.drift - near.drift
    if length > 0:
        share = (variance - near.variance) / length
        z += share * (far.z - near.z - far.drift + near.drift)
        z += math.sqrt(share * (far.variance - variance)) * noise
    return Point(point.piece, point.x, point.drift, variance, z)


@inlined
def _passage(near_gap: float, far_gap: float, length: float, noise: float, stream: Stream) -> float:
    """The share of its length at which a bridge first meets a level, given that it does. The gaps are from its ends.

    share / (1 - share) is inverse Gaussian, drawn as by Michael, Schucany and Haas in a form that nothing overflows.
    """
    spread = length * noise * noise / (2 * near_gap)
    root = far_gap + spread + math.sqrt(spread * (spread + 2 * far_gap))
    if uniform(stream) * (root + far_gap) <= root:
        return near_gap / (near_gap + root)
    return near_gap * root / (near_gap * root + far_gap * far_gap)


@inlined
def _bridge_maximum(near: float, far: float, length: float, stream: Stream) -> tuple[float, float]:
    """The maximum of a Brownian bridge, and the share of its length at which it lies."""
    rise, spread = abs(far - near), 2 * length * exponential(stream)
    over = spread / (2 * (rise + math.sqrt(rise * rise + spread))) if spread > 0 else 0.0
    if not over > 0:
        return max(near, far), 1.0 if far > near else 0.0
    near_gap, far_gap = over + max(far - near, 0.0), over + max(near - far, 0.0)
    # The place's density is a mixture of those of the first passage from either end.
    if uniform(stream) * (near_gap + far_gap) < far_gap:
        return near + near_gap, _passage(near_gap, far_gap, length, normal(stream), stream)
    return near + near_gap, 1 - _passage(far_gap, near_gap, length, normal(stream), stream)
