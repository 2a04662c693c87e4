"""Standard Brownian motion in the unit half disc whose diameter reflects, from a `height` above the centre."""

import math

from mcpde.compiled import hot, inlined
from mcpde.lanes import Numbers
from mcpde.laws import elementary
from mcpde.laws.stream import Stream, uniform


@inlined
def exit_place(height: Numbers, variate: Numbers) -> tuple[Numbers, Numbers]:
    """Along the diameter and above it: the exit from the whole disc, by Poisson's kernel, folded upwards."""
    sine, cosine = elementary.near_sin_cos(math.pi * (variate - 0.5))
    sine, cosine = (1 - height) * sine, (1 + height) * cosine
    scale = 1 / (sine * sine + cosine * cosine)
    return 2 * sine * cosine * scale, abs(cosine * cosine - sine * sine) * scale


@inlined
def mean_local_time(height: Numbers) -> Numbers:
    """The integral over the diameter of the Green function, log((1 + h²x²) / (h² + x²)) / 2π."""
    height = max(height, 1e-100)
    angle = elementary.atan2(height, 1 + 0 * height)
    return (angle / height - height * (math.pi / 2 - angle)) * (2 / math.pi)


@hot
def wall_point(height: float, stream: Stream) -> float:
    """A point of the diameter, with the density of the local time. By rejection from that for a height of 0."""
    while True:
        sign, place = uniform(stream) - 0.5, uniform(stream) * uniform(stream)
        green = math.log((1 + (height * place) ** 2) / (height * height + place * place))
        if -2 * math.log(place) * uniform(stream) <= green:
            return math.copysign(place, sign)
