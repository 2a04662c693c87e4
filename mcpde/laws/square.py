"""Standard Brownian motion from the centre of [-1, 1]², until it leaves.

Sides 0, 1, 2, 3 face +u, +v, -u, -v. A `variate` in (0, 1) runs once round the square, so near ones give near exits.
"""

import functools
import math

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import hot, inlined
from mcpde.lanes import Numbers, where
from mcpde.laws.elementary import horner
from mcpde.laws.quantile_table import quantile, quantile_table
from mcpde.laws.stream import Stream, normal, uniform

SHORT_TIME = 0.08  # below it, images converge faster than eigenfunctions


def _corner_polynomial() -> tuple[float, ...]:
    """By Schwarz–Christoffel, a share v of the exits through half a side lie within √v P(v²) of the corner."""
    nodes, weights = np.polynomial.legendre.leggauss(16)

    def integral(square: Floats) -> Floats:
        return np.sinc(np.sqrt(square)[:, None] * ((nodes + 1) / 2) ** 2 / 2) ** -0.5 @ weights

    squares = (1 + np.cos(np.pi * np.arange(9) / 8)) / 2
    return tuple(np.linalg.solve(np.vander(squares), integral(squares) / integral(np.ones(1))).tolist())


def _modes(count: int) -> tuple[Floats, Floats]:
    """The chance of not having left [-1, 1] by t is the sum of sizes * exp(-rates * t)."""
    odd = 2.0 * np.arange(count) + 1
    return 4 / np.pi * (-1.0) ** np.arange(count) / odd, (np.pi * odd) ** 2 / 8


def _mean_exit_time() -> float:
    sizes, rates = _modes(16)
    return float(1 - sizes / rates @ (1 / np.cosh(np.sqrt(2 * rates))))


CORNER_POLYNOMIAL = _corner_polynomial()
MEAN_EXIT_TIME = _mean_exit_time()


@functools.cache
def exit_time_table() -> Floats:
    sizes, rates = _modes(10)
    erfc = np.vectorize(math.erfc)

    def tails(time: Floats) -> tuple[Floats, Floats]:
        stays = np.exp(-time[..., None] * rates) @ sizes
        leaves, short = 1 - stays, time < 0.15
        leaves[short] = 2 * erfc(1 / np.sqrt(2 * np.r_[time[short], 1]))[:-1]
        leaves[short] -= 2 * erfc(3 / np.sqrt(2 * np.r_[time[short], 1]))[:-1]
        return leaves * (2 - leaves), np.where(short, 1 - leaves, stays) ** 2

    return quantile_table(tails, 0.01, 20)


@inlined
def on_side(side: Numbers, along: Numbers) -> tuple[Numbers, Numbers]:
    """The point of a side that lies `along` from its middle, counter-clockwise."""
    across_u, sign = (side == 0) | (side == 2), where(side < 2, 1.0, -1.0)
    return sign * where(across_u, 1.0, -along), sign * where(across_u, along, 1.0)


@inlined
def exit_place(variate: Numbers) -> tuple[Numbers, Numbers]:
    """It is on side int(4 * variate)."""
    side = np.floor(4 * variate)
    offset = 8 * variate - 2 * side - 1
    share = 1 - abs(offset)
    return on_side(side, math.copysign(1 - math.sqrt(share) * horner(CORNER_POLYNOMIAL, share * share), offset))


@hot
def bridge_stays(time: float, end: float) -> float:
    """The chance that a bridge from 0 to `end` stays within (-1, 1)."""
    total, sign, image = 1.0, -1.0, 1
    while 2 * image * (image - abs(end)) < 40 * time:
        total += sign * (math.exp(-2 * image * (image - end) / time) + math.exp(-2 * image * (image + end) / time))
        sign, image = -sign, image + 1
    return total


@hot
def survivor(time: float, variate: float, stream: Stream) -> float:
    """One coordinate at `time`, given that it has not left (-1, 1). By rejection; the first try follows `variate`."""
    if time < SHORT_TIME:
        while True:
            place = math.sqrt(time) * normal(stream)
            if abs(place) < 1 and uniform(stream) < bridge_stays(time, place):
                return place
    decay = math.exp(-(math.pi**2) * time)
    while True:
        # Propose from the first mode. The ratios cos((2k + 1)θ) / cos θ of the others obey Chebyshev's recurrence.
        sine = 2 * variate - 1
        twice_cos, before, ratio = 2 - 4 * sine * sine, 1.0, 1.0
        density, peak, size, shrink = 1.0, 1.0, decay, decay
        while size > 1e-13:
            before, ratio = ratio, twice_cos * ratio - before
            density, peak = density + size * ratio, peak + size
            shrink *= decay
            size *= shrink
        if uniform(stream) * peak < density:
            return math.asin(sine) * (2 / math.pi)
        variate = uniform(stream)


@hot
def timed_exit(
    table: Floats, limit: float, drift_u: float, drift_v: float, variate: float, time_variate: float, stream: Stream
) -> tuple[float, float, float, int]:
    """Time, place and side of the exit; or the place at `limit`, with side -1. The drift should be about 1 at most."""
    drifts = drift_u != 0 or drift_v != 0
    while True:
        time = min(quantile(table, time_variate), limit)
        side = int(4 * variate) if time < limit else -1
        # Girsanov's factor is exp(drift · place - decay), and a draw is kept if its loss is within the allowance.
        decay = (drift_u * drift_u + drift_v * drift_v) * time / 2
        allowance = -math.log(uniform(stream)) - decay if drifts else 0.0
        normal_u, normal_v = on_side(side, 0.0) if side >= 0 else (0.0, 0.0)
        if _loss(drift_u * abs(normal_u), normal_u) + _loss(drift_v * abs(normal_v), normal_v) <= allowance:
            if side >= 0:
                u, v = on_side(side, survivor(time, 4 * variate - side, stream))
            else:
                u, v = survivor(limit, variate, stream), survivor(limit, uniform(stream), stream)
            if _loss(drift_u, u) + _loss(drift_v, v) <= allowance:
                return time, u, v, side
        variate, time_variate = uniform(stream), uniform(stream)


@inlined
def _loss(drift: float, place: float) -> float:
    return abs(drift) - drift * place


@hot
def drifted_survivor(time: float, drift: float, stream: Stream) -> float:
    while True:
        place = survivor(time, uniform(stream), stream)
        if drift == 0 or uniform(stream) < math.exp(drift * place - abs(drift)):
            return place


@hot
def green_point(stream: Stream) -> tuple[float, float]:
    """A point with the density of the Green function: where the motion spends its time.

    The time is drawn by thinning the first mode's exponential law, which the true survival never exceeds.
    """
    while True:
        time = -math.log(uniform(stream)) * 4 / math.pi**2
        first = math.exp(-(math.pi**2) * time / 8)
        share = math.pi / 4 / first  # at first no path has left
        if time > 0.02:
            decay = first**8
            share, size, shrink, odd = 1.0, decay, decay, 3.0
            while abs(size) > 1e-13:
                share -= size / odd
                shrink *= decay
                size, odd = -size * shrink, odd + 2
        if uniform(stream) < share * share:
            return survivor(time, uniform(stream), stream), survivor(time, uniform(stream), stream)
