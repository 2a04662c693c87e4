"""The exit from a disc about a vertex at which sectors of different conductivities meet.

In the coordinates (log r, angle) the two motions are independent. The first is Brownian, so it reaches the rim after
a time with Lévy's law. The second is Brownian within a sector, and at a ray takes each side in proportion to its
conductivity. It is followed for that time, unless that is so long that it has forgotten where it began.
"""

import math

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import hot, inlined
from mcpde.laws import centred
from mcpde.laws.quantile_table import quantile
from mcpde.laws.stream import Stream, normal, normal_pair, uniform

# The columns of a ray. CONDUCTIVITY is that of the sector after it, and END says what it does at the end of a fan.
ANGLE, CONDUCTIVITY, END = range(3)
JOINS, REFLECTS, ABSORBS = range(3)
ON_RAY = 1e-12
FORGOTTEN = 45.0  # in units of the bound on 1 / λ², after which exp(-λ² t / 2) is below 1e-9


@hot
def mixing_time(rays: Floats, first: int, last: int) -> float:
    """From the sum of 1 / λ² over the modes of the angle, in a fan that is cut open at its first ray."""
    if rays[first, END] == ABSORBS or rays[last, END] == ABSORBS:
        return math.inf
    whole, before, bound = _mass(rays, first, last), 0.0, 0.0
    for ray in range(first, last):
        width, conductivity = rays[ray + 1, ANGLE] - rays[ray, ANGLE], rays[ray, CONDUCTIVITY]
        own = width * conductivity
        middle = before + own / 2
        bound += (middle * (whole - middle) - own * own / 12) * width / (whole * conductivity)
        before += own
    return FORGOTTEN * bound


@inlined
def _mass(rays: Floats, first: int, last: int) -> float:
    total = 0.0
    for ray in range(first, last):
        total += (rays[ray + 1, ANGLE] - rays[ray, ANGLE]) * rays[ray, CONDUCTIVITY]
    return total


@hot
def turn(
    rays: Floats, first: int, last: int, mixing: float, angle: float, depth: float, times: Floats, stream: Stream
) -> tuple[float, int, float]:
    """From `angle`, until log r has risen by `depth`. Returns the angle, the ray before it, and 1.

    If a ray absorbs it first, returns that ray's angle, that ray, and r as a share of the rim's, which is below 1.
    """
    left = total = (depth / normal(stream)) ** 2
    ray = first
    if total > mixing:
        mass = uniform(stream) * _mass(rays, first, last)
        while ray + 1 < last and mass > (rays[ray + 1, ANGLE] - rays[ray, ANGLE]) * rays[ray, CONDUCTIVITY]:
            mass, ray = mass - (rays[ray + 1, ANGLE] - rays[ray, ANGLE]) * rays[ray, CONDUCTIVITY], ray + 1
        return rays[ray, ANGLE] + mass / rays[ray, CONDUCTIVITY], ray, 1.0
    while ray + 1 < last and rays[ray + 1, ANGLE] < angle:
        ray += 1
    spent, is_closed = 0.0, rays[first, END] == JOINS
    while left > 0:
        half = min(angle - rays[ray, ANGLE], rays[ray + 1, ANGLE] - angle)
        sign = 1.0 if uniform(stream) < 0.5 else -1.0
        if half <= ON_RAY:
            at = ray + int(angle - rays[ray, ANGLE] > half)
            if rays[at, END] == ABSORBS:
                return rays[at, ANGLE], at, _radius_on_the_way(depth, spent, total, stream)
            before = at - 1 if at > first else last - 1 if is_closed else at
            after = at if at < last else first if is_closed else at - 1
            half = min(rays[before + 1, ANGLE] - rays[before, ANGLE], rays[after + 1, ANGLE] - rays[after, ANGLE])
            goes_back = uniform(stream) * (rays[before, CONDUCTIVITY] + rays[after, CONDUCTIVITY])
            if (goes_back < rays[before, CONDUCTIVITY]) if is_closed or first < at < last else at == last:
                ray, angle, sign = before, rays[before + 1, ANGLE], -1.0
            else:
                ray, angle, sign = after, rays[after, ANGLE], 1.0
        time = half * half * quantile(times, uniform(stream))
        angle += sign * half * (1.0 if time < left else abs(centred.place_at(left / (half * half), 0.0, stream)))
        left, spent = left - time, spent + time
    return angle, ray, 1.0


@inlined
def _radius_on_the_way(depth: float, time: float, total: float, stream: Stream) -> float:
    """Given when it first reaches the rim, -log r is the length of a Brownian bridge in three dimensions."""
    rest = max(1 - time / total, 0.0)
    spread, (one, other) = math.sqrt(time * rest), normal_pair(stream)
    length = math.sqrt((depth * rest + spread * normal(stream)) ** 2 + spread * spread * (one * one + other * other))
    return min(math.exp(-length), 1 - 1e-15)


@inlined
def green_radius(share: float, stream: Stream) -> tuple[float, float]:
    """For a point with the density of the unit disc's Green function, whose mass is (1 - share²) / 2: its radius, and
    the `depth` that gives its angle. On a circle, that function is a mixture of exit laws."""
    radius = math.sqrt((share * share + uniform(stream) * (1 - share * share)) * uniform(stream))
    start, end = log_of(share), math.log(radius)
    return radius, abs(start - end) - 2 * uniform(stream) * max(start, end)


@inlined
def log_of(share: float) -> float:
    return float(np.log(share)) if share > 0 else -1e100
