"""Standard Brownian motion in a wedge whose two sides reflect, in polar coordinates about its vertex.

The power z ** (π / opening) opens the wedge to a half plane, and a mirror image completes it to the whole plane.
"""

import math

from mcpde.compiled import hot, inlined
from mcpde.lanes import Numbers, where
from mcpde.laws import elementary
from mcpde.laws.stream import Stream, exponential, normal_pair, uniform


@inlined
def fold_angle(angle: Numbers, opening: Numbers) -> Numbers:
    turns = angle / (2 * opening)
    return 2 * opening * abs(turns - elementary.nearest_integer(turns))


@inlined
def polar_angle(along: Numbers, height: Numbers, opening: Numbers) -> Numbers:
    """Within [0, opening], even if rounding has put the point just outside."""
    angle = elementary.atan2(height, along)
    angle += where(angle < opening / 2 - math.pi, math.tau, 0.0)
    return min(max(angle, 0.0), opening)


@inlined
def _poisson_angle(angle: Numbers, log_radius: Numbers, opening: Numbers, variate: Numbers) -> Numbers:
    """The exit from the unit disc, from the opened point at exp(log_radius), taken back to the wedge."""
    radius = elementary.exp(log_radius)
    sine, cosine = elementary.near_sin_cos(math.pi * (variate - 0.5))
    turn = elementary.atan2((1 - radius) * sine, (1 + radius) * cosine)
    return fold_angle(angle + turn * opening * (2 / math.pi), opening)


@inlined
def exit_angle(share_squared: Numbers, angle: Numbers, opening: Numbers, variate: Numbers) -> Numbers:
    """Where the motion leaves a sector, from a point whose radius is √share_squared of the sector's."""
    return _poisson_angle(angle, elementary.log(share_squared) * (math.pi / 2) / opening, opening, variate)


@hot
def green_point(share: float, angle: float, opening: float, stream: Stream) -> tuple[float, float]:
    """A point with the density of the unit sector's Green function, whose mass is (1 - share²) / 2.

    On a circle, the Green function is a mixture of Poisson kernels whose log radius is uniform.
    """
    radius = math.sqrt((share * share + uniform(stream) * (1 - share * share)) * uniform(stream))
    start, end = math.log(max(share, 1e-300)), math.log(radius)
    log_radius = -abs(start - end) + 2 * uniform(stream) * max(start, end)
    return radius, _poisson_angle(angle, log_radius * math.pi / opening, opening, uniform(stream))


@hot
def local_time_density(share: Numbers, angle: Numbers, opening: Numbers, radius: Numbers) -> Numbers:
    """The mean local time in the unit sector, per unit length at `radius` on the side at angle 0."""
    power = math.pi / opening
    inner, outer = elementary.log(min(share, radius)), elementary.log(max(share, radius))
    sine = elementary.sin_cos(angle * power / 2)[0]
    product, ratio = elementary.exp(power * (inner + outer)), elementary.exp(power * (inner - outer))
    far = (1 - product) * (1 - product) + 4 * product * sine * sine
    near = (1 - ratio) * (1 - ratio) + 4 * ratio * sine * sine
    return elementary.log(far / max(near, 1e-300)) * (1 / math.tau) - outer / opening


@hot
def _reaching(share: float, angle: float, opening: float, end: float, end_angle: float) -> float:
    """The unit sector's Green function between two points, up to a constant; with `end` at 1, its Poisson kernel."""
    total, power = 0.0, math.pi / opening
    for turn in (angle - end_angle, angle + end_angle):
        if end < 1:
            total += local_time_density(share, turn, opening, end)
        else:
            opened = share**power
            total += (1 - opened * opened) / ((1 - opened) ** 2 + 4 * opened * math.sin(turn * power / 2) ** 2)
    return total


@hot
def kept_weight(
    share: float, angle: float, opening: float, end: float, end_angle: float, leaks: tuple[float, float], stream: Stream
) -> float:
    """An unbiased estimate of exp(-leak × local time) in the unit sector, given that the path reaches a point.

    It sums the Neumann series over visits to the two sides, and plays roulette with the later terms. The leaks
    should be well below the opening, so that the terms fall fast.
    """
    if max(leaks) == 0:
        return 1.0
    total, term = 1.0, 1 / _reaching(share, angle, opening, end, end_angle)
    go_on = min(4 * max(leaks) / opening, 0.5)
    while True:
        side, radius = int(uniform(stream) < 0.5), uniform(stream)
        term *= -2 * leaks[side] * local_time_density(share, opening - angle if side else angle, opening, radius)
        share, angle = radius, side * opening
        total += term * _reaching(share, angle, opening, end, end_angle)
        if uniform(stream) > go_on:
            return total
        term /= go_on


@hot
def after_time(radius: float, angle: float, opening: float, time: float, stream: Stream) -> tuple[float, float]:
    """The place after `time` in an endless wedge, exactly.

    Move in the plane and fold the angle that the path has wound. Given the radii, that angle has the characteristic
    function I_|ν|(z) / I_0(z) with z = r r' / t. Schläfli's integral splits it into the end point's own angle and,
    for paths that came near the vertex, a Cauchy variable on top.
    """
    outward, sideways = normal_pair(stream)
    outward, sideways = radius + math.sqrt(time) * outward, math.sqrt(time) * sideways
    end, turn = math.sqrt(outward * outward + sideways * sideways), math.atan2(sideways, outward)
    if exponential(stream) > radius * (end + outward) / time:
        spread = math.acosh(1 + exponential(stream) / max(radius * end / time, 1e-200))
        turn += spread * math.tan(math.pi * (uniform(stream) - 0.5))
    return end, fold_angle(angle + turn, opening)
