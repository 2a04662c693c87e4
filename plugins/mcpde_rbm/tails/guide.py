"""How far a state has come on the likeliest way to a level, in e-folds of probability.

The stationary law has a finite E exp(θ·Y) if the tilt θ does not make the input grow, and at each face either its push
lowers θ·Y or the other stations' own tails allow θ (Dai and Miyazawa, 2011, for two stations). The steepest such θ
gives a subsolution θ·y (Dean and Dupuis, 2009). The guide only steers: a poor one costs time, and adds no bias.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from mcpde.plugin import Floats

MOST_STATIONS = 30  # that a tail depends on
RARE = 7.0  # e-folds; draws serve well enough for any chance above that
ENOUGH_HITS = 100  # of a fixed number of draws
MOST_FOLDS = 600  # beyond which weights would underflow
DEEPEST_DOUBT = 6.0  # e-folds
HASTE = 2.0  # e-folds by which a steeper leg is put off, since the leg before gives it many chances
# The share of an outlook's slope that a walker is given, on a direct way and on one with turns. Too steep a tilt costs
# more than too slight.
TRUST, TRUST_WITH_TURNS = 0.8, 0.7
PATIENCE = 3.5  # intervals of an unlikely way that may pass unwatched
TURNOVER = 0.7  # the own times in an interval at which a station is given half of its own slope
_SWEEPS = 12


class Input(NamedTuple):
    """What the guide needs to know of a network."""

    growth: Callable[[Floats], float]  # log E exp(θ·X) in unit time, for the input X
    reflection: Floats
    unit: Floats  # about 1 / each station's mean
    steepest: Floats  # tilts that are worth trying
    rate: float  # about how fast its slowest station forgets


class Guide(NamedTuple):
    """Planes offset + tilt·y. The height is that of the best way to the level, or of the lowest ceiling.

    The ceilings come first. The very first has no tilt, and is the height of the level itself.
    """

    tilts: Floats
    offsets: Floats
    boldness: float  # the share of its plane's tilt that a walker is given; splitting does the rest
    ceilings: int
    interval: float  # in which the height changes by about 1 on the likely ways
    briefest: float  # the same on any way
    unit: Floats  # the rate at which each station's own tail falls
    needed: Floats  # by station: the steepest tilt that a likely way can need
    lasting: Floats  # the matrix that turns a slope into the tilt for an interval

    @property
    def summit(self) -> float:
        return float(self.offsets[0])

    @property
    def main_tilt(self) -> Floats:
        """It overrates no state."""
        return np.asarray(self.tilts[1])


class Climb(NamedTuple):
    """The exponent of a tail, from which its guide is built."""

    source: Input
    weights: Floats
    level: float
    limits: Floats  # the rate at which each station's own tail falls
    tilt: Floats
    decay: float

    @classmethod
    def of(cls, source: Input, weights: Floats, level: float) -> "Climb":
        limits = _decay_rates(source)
        return cls(source, weights, level, limits, *_steepest(source, weights, limits))

    @property
    def folds(self) -> float:
        return self.decay * self.level


def is_followed(folds: float, samples: int | None) -> bool:
    return RARE < folds < MOST_FOLDS and (samples or 0) * math.exp(-folds) <= ENOUGH_HITS


def guide_for(climb: Climb) -> Guide:
    (source, weights, level, limits, tilt, decay), summit = climb, climb.folds
    ceilings = [(np.zeros(len(tilt)), summit), (tilt, 0.0)]
    # Another station helps only up to some length. Planes that see this keep the walkers from piling work up there.
    for station in np.flatnonzero((weights == 0) & (tilt > 0)) if np.count_nonzero(weights) == 1 else ():
        for share in (0.3, 1.0):
            state = np.eye(len(tilt))[station] * share * summit / tilt[station]
            other, slower = _steepest(source, weights, limits, state / level)
            if (offset := summit - slower * level) + other @ state < min(own @ state + at for own, at in ceilings) - 1:
                ceilings.append((other, max(offset, 0.0)))
    ways = _last_legs(source, weights, limits, decay)
    if not (is_direct := any(loss <= 0.01 * decay for _, loss in ways)):
        ways += [(own, 0.0) for own in _first_legs(source, weights, limits, tilt)]
    # The ways may miss the likeliest, so they lower the height only so far.
    planes = [*ceilings, (tilt, -DEEPEST_DOUBT)]
    planes += [(own, -loss * level - HASTE * (loss * level > 0.5)) for own, loss in ways]
    tilts, offsets = map(np.array, zip(*planes, strict=True))
    boldness = 1.0 if len(ways) == 1 else 0.5
    # Unless others must fill first, walkers take the likely ways, whose tilts are far slighter than the main one.
    likely = [own for own, loss in ways if loss < max(DEEPEST_DOUBT / level, 0.02 * decay)] if is_direct else [tilt]
    interval, briefest = (min(_interval(source, own) for own in some) for some in (likely, [tilt]))
    # A way that is less than twice as steep adds little to the chance, but can give the weights an infinite variance.
    interval = min([interval, *(PATIENCE * _interval(source, own) for own, loss in ways if loss < decay)])
    interval, unit = max(interval, briefest), np.maximum(limits, tilt)
    lasting = (TRUST if is_direct else TRUST_WITH_TURNS) * _lasting(source, unit, interval)
    needed = np.max(likely if is_direct else tilts, axis=0)
    return Guide(tilts, offsets, boldness, len(ceilings), interval, briefest, unit, needed, lasting)


def _lasting(source: Input, unit: Floats, interval: float) -> Floats:
    """A station that empties often in an interval keeps no input. Its tilt is then that of those that it feeds.

    Its own slope is mostly the noise of the fit, which would fill the weights with noise too.
    """
    slight = 0.01 * np.diag(np.minimum(unit, source.steepest))
    turnovers = 1e4 * interval * np.array([source.growth(own) - 2 * source.growth(own / 2) for own in slight])
    kept = 1 / (1 + (turnovers / TURNOVER) ** 2)
    feeds = source.reflection.T / source.reflection.diagonal()[:, None]
    return np.linalg.solve(np.diag(kept) + (1 - kept[:, None]) * feeds, np.diag(kept))


def _interval(source: Input, tilt: Floats) -> float:
    return float(1 / max(4 * (source.growth(tilt) - 2 * source.growth(tilt / 2)), source.rate))


def _last_legs(source: Input, weights: Floats, limits: Floats, decay: float) -> list[tuple[Floats, float]]:
    """Tilts under which some stations of the sum rise together, each with how much steeper than `decay` it is."""
    summed, stations = np.flatnonzero(weights), np.eye(len(weights), dtype=bool)
    summed = summed[np.argsort(limits[summed] / weights[summed])]
    likely = [stations[station] for station in summed if limits[station] < 1.3 * decay * weights[station]]
    groups = [*likely[1:], *np.logical_or.accumulate(stations[summed])]
    legs = [_steepest(source, weights * group, source.steepest) for group in groups]
    return [(own, max(steeper - decay, 0.0)) for own, steeper in legs if steeper]


def _first_legs(source: Input, weights: Floats, limits: Floats, tilt: Floats) -> list[Floats]:
    """Tilts under which the stations that help fill up."""
    helpers = np.eye(len(weights), dtype=bool)[(tilt > 0.99 * limits) & (tilt > 0)]
    fills = [*helpers, *[helpers.any(axis=0)] * (len(helpers) > 1)]
    fills = [fill & (weights == 0) if np.count_nonzero(weights) == 1 else fill for fill in fills]
    return [_steepest(source, tilt * fill, limits)[0] for fill in fills if fill.any()] or [tilt]


def _decay_rates(source: Input) -> Floats:
    """Of each station's own tail: the least fixed point, since each may fill up to help another."""
    size = len(source.unit)
    rates = np.zeros(size)
    for _ in range(_SWEEPS):
        before = rates.copy()
        for station, alone in enumerate(np.eye(size)):
            limits = np.where(alone, source.steepest, rates)
            rates[station] = max(rates[station], _steepest(source, alone, limits)[1])
        if np.allclose(rates, before, rtol=2e-3, atol=0):
            break
    return rates


def _steepest(source: Input, weights: Floats, limits: Floats, cost: Floats | float = 0.0) -> tuple[Floats, float]:
    """The θ within `limits` and the s that make s - θ·cost largest, with θ ≥ s·weights."""
    size, unit, summed = len(weights), source.unit, weights > 0
    decay_unit = float((unit[summed] / weights[summed]).min())
    passes_on = np.column_stack([np.eye(size), -decay_unit * weights / unit])[summed]
    pushes_down = np.column_stack([-source.reflection.T * unit / unit[:, None], np.zeros(size)])[~summed]
    linear = np.vstack([passes_on, pushes_down])
    # A slight price on θ picks the least of equal ones.
    price = np.append(cost * unit / decay_unit + 1e-4, -1.0)
    found = minimize(
        lambda x: price @ x,
        np.append(np.minimum(limits / unit, 1.0) / 2, 0.0),
        jac=lambda _: price,
        method="SLSQP",
        bounds=[*((0, limit + 1e-9) for limit in limits / unit), (0, None)],
        constraints=[
            {"type": "ineq", "fun": lambda x: linear @ x, "jac": lambda _: linear},
            {"type": "ineq", "fun": lambda x: -source.growth(np.minimum(x[:-1] * unit, limits)) / source.rate},
        ],
        options={"ftol": 1e-7, "maxiter": 200},
    )
    tilt = np.minimum(found.x[:-1] * unit, limits)
    if not source.growth(tilt) < 1e-2 * source.rate:
        return np.zeros(size), 0.0
    tilt[tilt < 1e-6 * unit] = 0.0
    return tilt, float((tilt[summed] / weights[summed]).min())
