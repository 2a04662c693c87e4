"""The integrals of the drift and of the variance, backwards in time, with bounds on how far they bend.

Row DRIFT of each array is about A = ∫drift, and row VARIANCE about V = ∫sigma². The input over the last s units of time
is A(s) plus a Brownian motion at time V(s). A periodic clock's pieces are numbered on through its periods.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from mcpde.plugin import Floats, inlined
from mcpde_queueing.varying.pieces import TERMS, Pieces

DRIFT, VARIANCE = 0, 1

_TO_POWERS = np.array([np.pad(chebyshev.cheb2poly(row), (0, TERMS - k)) for k, row in enumerate(np.eye(TERMS + 1))])


class Clock(NamedTuple):
    knots: Floats
    totals: Floats  # (2, knots)
    powers: Floats  # (2, pieces, TERMS + 1): the integral from the piece's start, in x from -1 to 1
    degrees: np.ndarray  # (2, pieces)
    curvature: Floats  # (2, pieces): a bound on the second derivative
    bands: Floats  # (2, nodes): the width of a straight strip that holds the integral over a node of a binary tree
    levels: np.ndarray  # the first node of each level; node k of level l has the pieces whose number >> l is k


def build_clock(pieces: Pieces) -> Clock:
    knots = pieces.knots
    half = np.diff(knots) / 2
    powers = chebyshev.chebint(pieces.series, lbnd=-1, axis=2) @ _TO_POWERS * half[:, None]
    gains = powers.sum(axis=2)
    gains[VARIANCE] = np.maximum(gains[VARIANCE], 0)
    totals = np.concatenate([np.zeros((2, 1)), np.cumsum(gains, axis=1)], axis=1)
    orders = np.arange(TERMS + 1)
    curvature = np.abs(pieces.series) @ orders[:-1] ** 2.0 / half  # Markov's inequality, term by term
    degrees = np.maximum(((powers != 0) * orders).max(axis=2), 1)

    above, below = np.zeros_like(gains), np.zeros_like(gains)
    for x in np.linspace(-1, 1, 9)[1:-1]:
        bend = powers @ x**orders - gains * (x + 1) / 2
        above, below = np.maximum(above, bend), np.minimum(below, bend)
    between = curvature * (half / 4) ** 2 / 8
    bands = _bands(knots, totals, above + between, below - between)
    levels = np.cumsum([0, *(band.shape[1] for band in bands)])
    parts = (knots, totals, powers, degrees, curvature, np.concatenate(bands, axis=1), levels)
    return Clock(*map(np.ascontiguousarray, parts))


def _bands(knots: Floats, totals: Floats, above: Floats, below: Floats) -> list[Floats]:
    """From how far each piece strays from its chord, the same for each node."""
    count, bands = len(knots) - 1, [above - below]
    while 2 ** (len(bands) - 1) < count:
        level = len(bands)
        first = np.arange(count) >> level << level
        last = np.minimum(first + 2**level, count)
        slope = (totals[:, last] - totals[:, first]) / (knots[last] - knots[first])
        left, right = (totals[:, s] - totals[:, first] - slope * (knots[s] - knots[first]) for s in np.s_[:-1, 1:])
        starts = np.arange(0, count, 2**level)
        top = np.maximum.reduceat(np.maximum(left, right) + above, starts, axis=1)
        bands.append(top - np.minimum.reduceat(np.minimum(left, right) + below, starts, axis=1))
    return bands


def integrals(clock: Clock, places: Floats) -> Floats:
    """A and V at `places`, shape (2, places). Beyond its end the clock repeats."""
    laps, within = np.divmod(places, clock.knots[-1])
    piece = np.searchsorted(clock.knots, within, side="right") - 1
    x = 2 * (within - clock.knots[piece]) / np.diff(clock.knots)[piece] - 1
    gains = polynomial.polyval(x, np.moveaxis(clock.powers[:, piece], 2, 0), tensor=False)
    return np.asarray(laps * clock.totals[:, -1:] + clock.totals[:, piece] + gains)


@inlined
def lap_of(clock: Clock, piece: int) -> tuple[int, int]:
    """The period that a piece is in, and its number there. Most draws end in the first, which needs no division."""
    count = len(clock.knots) - 1
    lap = 0 if piece < count else int(np.int64(np.uint64(piece) // np.uint64(count)))
    return lap, piece - lap * count


@inlined
def knot(clock: Clock, piece: int) -> tuple[float, float, float]:
    """The place, A and V at the start of a piece."""
    count = len(clock.knots) - 1
    laps, own = lap_of(clock, piece)
    return (
        laps * clock.knots[count] + clock.knots[own],
        laps * clock.totals[DRIFT, count] + clock.totals[DRIFT, own],
        laps * clock.totals[VARIANCE, count] + clock.totals[VARIANCE, own],
    )


@inlined
def gain(clock: Clock, row: int, own: int, x: float) -> tuple[float, float]:
    """An integral from the start of a piece of the first period, and its derivative in x."""
    value = slope = 0.0
    for order in range(clock.degrees[row, own], -1, -1):
        slope = slope * x + value
        value = value * x + clock.powers[row, own, order]
    return value, slope


@inlined
def solve_variance(clock: Clock, own: int, wanted: float, low: float, high: float, x: float) -> float:
    """The x between `low` and `high` at which V has gained `wanted`, by Newton's method from `x`, or by halving."""
    for _ in range(100):
        value, slope = gain(clock, VARIANCE, own, x)
        if value < wanted:
            low = x
        else:
            high = x
        step = (wanted - value) / slope if slope > 0 else math.inf
        if not low <= x + step <= high:
            x = (low + high) / 2
            if high - low < 1e-15:
                break
        else:
            x += step
            if abs(step) < 1e-8 or clock.degrees[VARIANCE, own] == 1:
                break
    return x
