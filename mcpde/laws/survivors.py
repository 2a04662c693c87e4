"""Where standard Brownian motion from 0 is at a time, given that it has not left (-1, 1), by inversion in lanes.

With θ = πx / 2 and q = exp(-π² t), the density is in proportion to the sum of q^(k(k+1)/2) cos((2k + 1)θ). Its
integral is a polynomial in sin θ, which is concave for x > 0, so Newton's method climbs to the root from 0.
"""

import math

from mcpde.compiled import inlined
from mcpde.lanes import Lanes, count_of, fused_multiply_add
from mcpde.laws import elementary

SHORTEST = 0.08  # from this time on, the modes that are left out add up to less than 1e-13
LAST_STEP = 3e-7  # Newton's next one would be about its square

Modes = tuple[Lanes, ...]


@inlined
def _modes(time: Lanes) -> tuple[Modes, Modes]:
    """The sizes of modes 7 down to 1 in the density, and in its integral."""
    q1 = elementary.exp(-(math.pi**2) * max(SHORTEST, time))
    q3 = q1 * q1 * q1
    q6 = q3 * q3
    q10, q15 = q6 * q3 * q1, q6 * q6 * q3
    q21 = q15 * q6
    q28 = q21 * q6 * q1
    integral = (q28 * (1 / 15), q21 * (1 / 13), q15 * (1 / 11), q10 * (1 / 9), q6 * (1 / 7), q3 * 0.2, q1 * (1 / 3))
    return (q28, q21, q15, q10, q6, q3, q1), integral


@inlined
def _clenshaw(sizes: Modes, twice_cos: Lanes) -> tuple[Lanes, Lanes]:
    """Their sum is the series of sines over sin θ, and their difference the series of cosines over cos θ."""
    before, last = sizes[0], fused_multiply_add(twice_cos, sizes[0], sizes[1])
    for size in sizes[2:]:
        before, last = last, fused_multiply_add(twice_cos, last, size - before)
    return fused_multiply_add(twice_cos, last, 1 - before), last


@inlined
def _newton_step(density: Modes, integral: Modes, sine: Lanes, target: Lanes) -> Lanes:
    twice_cos = 2 - 4 * sine * sine
    value, slope = _clenshaw(integral, twice_cos), _clenshaw(density, twice_cos)
    return (target - sine * (value[0] + value[1])) / (slope[0] - slope[1])


@inlined
def _place(sine: Lanes) -> Lanes:
    return elementary.atan2(sine, math.sqrt(abs((1 - sine) * (1 + sine)))) * (2 / math.pi)


@inlined
def _total_and_flatness(density: Modes, integral: Modes) -> tuple[Lanes, Lanes]:
    at_edge, at_centre = _clenshaw(integral, 0 * density[0] - 2), _clenshaw(density, 0 * density[0] + 2)
    return at_edge[0] + at_edge[1], 1 / (at_centre[0] - at_centre[1])


@inlined
def one_survivor(time: Lanes, variate: Lanes) -> Lanes:
    """The quantile of a variate in [0, 1]. A time below SHORTEST is taken as that."""
    density, integral = _modes(time)
    total, flatness = _total_and_flatness(density, integral)
    target = (2 * variate - 1) * total
    sine = target * flatness
    while True:
        step = _newton_step(density, integral, sine, target)
        sine = sine + step
        if not count_of(abs(step) > LAST_STEP):
            return _place(sine)


@inlined
def survivors(time: Lanes, first_variate: Lanes, second_variate: Lanes) -> tuple[Lanes, Lanes]:
    """Two at the same time, found side by side."""
    density, integral = _modes(time)
    total, flatness = _total_and_flatness(density, integral)
    first_target, second_target = (2 * first_variate - 1) * total, (2 * second_variate - 1) * total
    first, second = first_target * flatness, second_target * flatness
    while True:
        first_step = _newton_step(density, integral, first, first_target)
        second_step = _newton_step(density, integral, second, second_target)
        first, second = first + first_step, second + second_step
        if not count_of(max(abs(first_step), abs(second_step)) > LAST_STEP):
            return _place(first), _place(second)
