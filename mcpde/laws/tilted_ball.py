"""Standard Brownian motion from the centre of the unit ball, in up to three dimensions, with durations that are drawn
about in proportion to their true density times exp(tilt × time).

The proposal is a table, and need not be accurate: each draw has the exact weight, true density over proposed.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import by_reference, hot
from mcpde.lanes import WIDTH, count_of, gather, load, store, to_int32, where
from mcpde.laws.elementary import exp, log

MODES = 28
EARLIEST = 0.012  # an exit before this has a chance below 1e-16, and from then on the modes suffice
LATEST = 600.0  # e-folds of the slowest mode, beyond which the density is 0 in floating point
NEGLIGIBLE = 42.0  # e-folds by which a mode has decayed
TILTS, KNOTS = 128, 128
ODDS = 8.0  # the knots span log odds from minus this to this, and the end pieces run on
TAIL = 0.4  # the last piece's power of the odds, so that long times are drawn even under a steep tilt
SLOWEST, FASTEST = 0.2, 30.0  # the tilted law's decay: as a share of the true one at least, and at most


@by_reference
class BallLaw(NamedTuple):
    rates: Floats  # the time's density is the sum of sizes × exp(-rates × time)
    sizes: Floats
    log_times: Floats  # (TILTS, KNOTS + 1): quantiles, for decays that are even in their logarithm
    first_decay: float  # the logarithm of that of row 0
    rows_per_decay: float


@functools.cache
def _modes(dimension: int) -> tuple[Floats, Floats]:
    """Wave numbers k, and sizes c: the chance to be inside still is the sum of c exp(-k² time / 2)."""
    order = np.arange(MODES)
    if dimension == 2:
        from scipy.special import j1, jn_zeros

        waves = jn_zeros(0, MODES)
        return waves, 2 / (waves * j1(waves))
    waves = np.pi * (order + (dimension + 1) / 4)
    return waves, 2 * (-1.0) ** order / (waves if dimension == 1 else 1.0)


@functools.cache
def ball_law(dimension: int) -> BallLaw:
    waves, shares = _modes(dimension)
    rates, edges = waves**2 / 2, np.linspace(math.log(0.02), math.log(80), 1200)
    times, odds = np.exp((edges[1:] + edges[:-1]) / 2), np.linspace(-ODDS, ODDS, KNOTS + 1)
    levelled = times * (np.exp(times[:, None] * (rates[0] - rates)) @ (shares * rates))
    decays, spacing = np.linspace(math.log(SLOWEST * rates[0]), math.log(FASTEST), TILTS, retstep=True)
    masses = levelled * np.exp(-np.minimum(np.exp(decays)[:, None] * times, 600))
    below, above = masses.cumsum(axis=1)[:, :-1], masses[:, ::-1].cumsum(axis=1)[:, -2::-1]
    table = np.array([np.interp(odds, row, edges[1:-1]) for row in np.log(below / above)])
    table[:, -1] = table[:, -2] + TAIL * (odds[1] - odds[0])
    return BallLaw(rates, shares * rates, table, float(decays[0]), 1 / float(spacing))


@hot
def tilted_times(law: BallLaw, tilts: Floats, variates: Floats, times: Floats, weights: Floats) -> None:
    """From variates in (0, 1). The arrays' length is a multiple of WIDTH."""
    per_odds, latest = KNOTS / (2 * ODDS), LATEST / law.rates[0]
    for start in range(0, len(tilts), WIDTH):
        decay, variate = log(max(law.rates[0] - load(tilts, start), 1e-9)), load(variates, start)
        row = np.floor(min(max((decay - law.first_decay) * law.rows_per_decay + 0.5, 0.0), TILTS - 1.0))
        position = (log(variate / (1 - variate)) + ODDS) * per_odds
        knot = np.floor(min(max(position, 0.0), KNOTS - 1.0))
        entry = to_int32(row * (KNOTS + 1) + knot)
        first = gather(law.log_times, entry)
        slope = gather(law.log_times, entry + 1) - first
        time = min(exp(first + slope * (position - knot)), latest)
        density = 0 * time
        for mode in range(MODES):
            density += law.sizes[mode] * exp(-law.rates[mode] * time)
            if not count_of(law.rates[mode] * time < NEGLIGIBLE):
                break
        stretch = time * slope * per_odds / (variate * (1 - variate))
        store(times, start, time)
        store(weights, start, where((time > EARLIEST) & (time < latest), max(density, 0.0) * stretch, 0.0))


def green_radii(dimension: int, count: int, generator: np.random.Generator) -> Floats:
    """With the density of the time that is spent at each, which is 1 / dimension in all."""
    return np.asarray(generator.random(count) ** (1 / dimension) * np.sqrt(generator.random(count)))


def survivor_radii(dimension: int, times: Floats, generator: np.random.Generator) -> Floats:
    """At times of 0.25 or more, given that the motion has not left. Its density is highest at the centre."""
    from scipy.special import j0

    waves, shares = (values[:6] for values in _modes(dimension))
    shape = (np.cos, j0, lambda phase: np.sinc(phase / np.pi))[dimension - 1]
    sizes = (shares * waves) ** 2 * np.exp(-times[:, None] * (waves**2 - waves[0] ** 2) / 2)
    radii, open_rows = np.empty(len(times)), np.arange(len(times))
    while len(open_rows):
        radii[open_rows] = tried = generator.random(len(open_rows)) ** (1 / dimension)
        heights = (sizes[open_rows] * shape(tried[:, None] * waves)).sum(axis=1) / sizes[open_rows].sum(axis=1)
        open_rows = open_rows[generator.random(len(open_rows)) > heights]
    return radii
