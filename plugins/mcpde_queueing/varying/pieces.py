"""A drift and a variance as polynomials on short pieces of time, good to about 1e-12.

A function that is analytic and at most M on a disc `REACH` half-widths round a piece differs from its interpolant at
16 Chebyshev nodes by less than 2e-14·M (Bernstein). Disc arithmetic finds M, so no spike can hide between the nodes.
A piece that may hold a step or a kink is halved until what it adds to the integral is lost in rounding.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from mcpde.plugin import Bools, Floats, InputError
from mcpde_queueing.varying.coefficients import Coefficient

TERMS = 16
NODES = chebyshev.chebpts1(TERMS)
REACH = 4
MAX_PIECES = 2**20
FEWEST_PIECES = 64  # short pieces need few terms
SAMPLED_PIECES = 2**12  # to start from, where there are no bounds

_TO_SERIES = np.linalg.inv(chebyshev.chebvander(NODES, TERMS - 1)).T
_ENDS = np.array([-1.0, 1.0])
_AT_ONCE = 2**14


class Pieces(NamedTuple):
    """The clock runs backwards: at `knots[i]` the time is `end - knots[i]`."""

    end: float
    knots: Floats
    series: Floats  # (2, pieces, TERMS): Chebyshev coefficients of the drift and of the variance
    proved: bool  # whether the error is bounded, and not just sampled


def cut(coefficients: tuple[Coefficient, Coefficient], end: float, length: float, most: int, remedy: str) -> Pieces:
    """At most `most` pieces, which cover the `length` of time before `end`."""
    probes = end - length * ((np.arange(1, 4097) * 0.6180339887498949) % 1)
    typical = [float(np.median(np.abs(coefficient(probes)))) for coefficient in coefficients]
    proved = all(coefficient.spread(probes[:1], np.zeros(1)) is not None for coefficient in coefficients)
    fewest = 1 if all(coefficient.repeats for coefficient in coefficients) else FEWEST_PIECES
    given = [end - coefficient.knots(end) for coefficient in coefficients]
    knots = np.unique(np.concatenate([np.linspace(0, length, 1 + (fewest if proved else SAMPLED_PIECES)), *given]))
    knots = knots[knots <= length]
    waiting, starts, kept, count = np.stack([knots[:-1], knots[1:]], axis=1), [], [], 0
    while len(waiting):
        if count + len(waiting) > most:
            raise InputError(
                f"model: drift and sigma vary too often up to t = {end:g} for {MAX_PIECES:,} pieces; {remedy}"
            )
        (low, high), waiting = waiting[:_AT_ONCE].T, waiting[_AT_ONCE:]
        middle, half = (low + high) / 2, (high - low) / 2
        fits = [_fit(*pair, end, end - middle, half) for pair in zip(coefficients, typical, strict=True)]
        good = fits[0][1] & fits[1][1]
        starts.append(low[good])
        kept.append(np.stack([series[good] for series, _ in fits]))
        count += good.sum()
        halves = np.stack([low, middle, middle, high], axis=1)[~good].reshape(-1, 2)
        waiting = np.concatenate([waiting, halves])
    order = np.argsort(lows := np.concatenate(starts))
    return Pieces(end, np.append(lows[order], length), np.concatenate(kept, axis=1)[:, order], proved)


def _fit(coefficient: Coefficient, typical: float, end: float, time: Floats, half: Floats) -> tuple[Floats, Bools]:
    """The series on each piece, and whether it is good enough."""
    values = coefficient(time[:, None] - half[:, None] * NODES)
    series, size = values @ _TO_SERIES, np.abs(values).max(axis=1)
    resolution = np.spacing(end)
    rounding = 1e-14 * size + 4 * resolution * np.ptp(values, axis=1) / half
    if (bounds := coefficient.spread(time, REACH * half)) is None:
        spread = np.ptp(values, axis=1)
        ends = coefficient(time[:, None] - np.maximum(half - 2 * resolution, 0)[:, None] * _ENDS)
        misfit = np.abs(series @ chebyshev.chebvander(_ENDS, TERMS - 1).T - ends).max(axis=1)
        spread = np.maximum(spread, misfit)
        smooth = np.maximum(misfit, np.abs(series[:, -3:]).max(axis=1)) <= 1e-12 * (size + typical) + 10 * rounding
    else:
        spread, analytic = bounds
        smooth = analytic & (spread <= 50 * (np.median(np.abs(values), axis=1) + typical))
    finest = half <= 64 * resolution
    smooth &= ~finest
    for place in time[finest & ~np.isfinite(spread) & (size > 1e4 * (typical or np.inf))][:1]:
        raise InputError(f"{coefficient.key}: it has no bound near t = {place:.6g}; cap it with min or max")
    series[~smooth, 1:] = 0
    series[:, 1:][np.abs(series[:, 1:]) <= 0.1 * rounding[:, None]] = 0
    return series, smooth | finest | (spread * half <= typical * resolution)


def check_period(coefficient: Coefficient, pieces: Pieces, times: Floats) -> None:
    """Compare the first period with later ones: all up to the last of `times` if they are few, else a selection."""
    period = pieces.end
    if coefficient.repeats:
        return
    # A spike has pieces of its own, so their middles see it. The weights forgive a step that rounding has moved.
    knots = np.unique(np.concatenate([pieces.knots, np.linspace(0, period, 258)]))
    weights = np.diff(knots) / period
    places = period - knots[:-1] - 0.4142135623730951 * np.diff(knots)
    first = coefficient(places)
    last = int(min(np.ceil(times.max() / period), 2**20))
    few = max(2**20 // len(places), 4)
    shifts = {*range(1, min(max(last, 2), few) + 1), *np.geomspace(1, max(last, 1), 12).astype(int).tolist()}
    for shift in sorted(shifts):
        gaps = np.abs(coefficient(places + shift * period) - first) * weights
        if gaps.sum() > (1e-8 + 1e-9 * shift) * (np.abs(first) @ weights):
            place = places[np.argmax(gaps)]
            now, later = coefficient.raw(np.array([place, place + shift * period]))
            raise InputError(
                f"model.period: {coefficient.key} does not have the period {period:.10g}: it is {now:.10g} at "
                f"t = {place:.6g}, but {later:.10g} at t = {place + shift * period:.6g}; correct the period "
                '(it may be an expression, such as "2*pi"), or remove it and ask for a fixed time'
            )
