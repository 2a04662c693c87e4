"""Standard Brownian motion in three dimensions, from the centre of the unit ball until it leaves.

Its direction is uniform, and independent of its time and its radius.
"""

import functools
import math

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import hot, inlined
from mcpde.laws.elementary import sin_cos
from mcpde.laws.quantile_table import quantile_table
from mcpde.laws.stream import Stream, exponential, normal, uniform

MEAN_TIME = 1 / 3
BRIEF = 0.25  # up to this time, most free paths have not left


@functools.cache
def ball_time_table() -> Floats:
    modes = np.arange(1.0, 12)

    def tails(time: Floats) -> tuple[Floats, Floats]:
        stays = np.exp(-time[..., None] * (np.pi * modes) ** 2 / 2) @ (-2 * (-1) ** modes)
        leaves = np.sqrt(8 / (np.pi * time)) * np.exp(-((2 * modes - 1) ** 2) / (2 * time[..., None])).sum(axis=-1)
        return np.where(time < BRIEF, leaves, 1 - stays), np.where(time < BRIEF, 1 - leaves, stays)

    return quantile_table(tails, 0.01, 10)


@inlined
def direction(first: float, second: float) -> tuple[float, float, float]:
    """A uniform one, from two uniform numbers."""
    (sine, cosine), across = sin_cos(math.tau * second), 2 * math.sqrt(first * (1 - first))
    return across * cosine, across * sine, 1 - 2 * first


@inlined
def green_radius(stream: Stream) -> float:
    """With the density 6 r (1 - r) of the time spent there, which is that of the median of three."""
    a, b, c = uniform(stream), uniform(stream), uniform(stream)
    return max(min(a, b), min(max(a, b), c))


@hot
def survivor_radius(time: float, stream: Stream) -> float:
    """At `time`, given that the motion has not left."""
    while time < BRIEF:
        radius, stays = math.sqrt(time * (normal(stream) ** 2 + 2 * exponential(stream))), 1.0
        for image in (-4.0, -2.0, 2.0, 4.0):
            stays += (1 + image / max(radius, 1e-9)) * math.exp(-image * (2 * min(radius, 1.0) + image) / (2 * time))
        if radius < 1 and uniform(stream) < stays:
            return radius
    while True:
        radius, density = uniform(stream), 0.0
        for mode in range(1, 6):
            density += mode * math.sin(mode * math.pi * radius) * math.exp((1 - mode * mode) * math.pi**2 * time / 2)
        if uniform(stream) * 0.6 < radius * density:  # the density over its first mode's decay is at most 0.58
            return radius
