"""Green functions of ½Δ - rate in free space. With G_d for d dimensions, the gradient of G_d is -2π x G_(d+2)."""

import math

import numpy as np

from mcpde.arrays import Floats

LENGTH = 0.5  # at which the logarithm of the plane is 0; any would do


def green(dimension: int, rate: float, squared: Floats, duration: Floats | None, tilt: Floats | float) -> Floats:
    """At squared distances, times exp(tilt): the heat kernel after a `duration`, or else the steady function."""
    if duration is not None:
        return np.exp(tilt - rate * duration - squared / (2 * duration) - dimension / 2 * np.log(math.tau * duration))
    order = dimension / 2 - 1
    if rate:
        decay, distance = math.sqrt(2 * rate), np.sqrt(squared)
        scale = 2 * math.tau ** (-dimension / 2) * (decay / distance) ** order
        return np.asarray(scale * _scaled_bessel(order, decay * distance) * np.exp(tilt - decay * distance))
    if dimension == 2:
        return np.exp(tilt) * np.log(squared / LENGTH**2) / -math.tau
    return np.asarray(np.exp(tilt) * math.gamma(order) / (2 * math.pi ** (dimension / 2)) * squared**-order)


def _scaled_bessel(order: float, z: Floats) -> Floats:
    """exp(z) K(z), for a whole or half order. The recurrence is ten times as fast as the general function."""
    if order % 1:
        reached, lower = 0.5, np.sqrt(math.pi / 2 / z)
        value = lower
    else:
        from scipy.special import k0e, k1e

        reached, lower, value = 0.0, k1e(z) if order else z, k0e(z)
    while reached < order:
        reached, lower, value = reached + 1, value, lower + 2 * reached / z * value
    return value
