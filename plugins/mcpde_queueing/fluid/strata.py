"""A tail in parts, by the rare event that leads to it.

A very large arrival, or a breakdown, can set the exponent of a tail while it is so rare that ordinary arrivals give as
much of the chance. One guide would see only one of these ways. So the excursions that make such a *leap* are counted
apart, with their own guide; the rest are those of a network in which a walker that would leap is lost instead.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mcpde.plugin import Floats, Ints
from mcpde_queueing.fluid.laws import WorkLaw
from mcpde_queueing.fluid.network import Event, Network
from mcpde_rbm.tails.guide import Climb, Input

STEEPEST = 8.0  # e-folds by which a tilt may raise the rate of an amount of work
LEAP = 0.7  # e-folds that a large arrival climbs on average
SELDOM = 2.0  # e-folds by which a leap is rarer than the network forgets, or a rare state is ahead of the common ones
RARE_STATE = 0.02  # of the time
MOST_STRATA = 8


@dataclass(frozen=True)
class Stratum:
    network: Network
    events: list[Event]  # that its walkers outlive
    states: Ints  # of the environment, that those reach
    head_starts: Floats  # by state: the e-folds by which a rare one is nearer to a leap than the common ones
    leaps: tuple[Event, ...] = ()  # if there are any, a visit counts only after one of them
    hidden: float = 0.0  # e-folds of the chance, beside the exponent, that a leap costs

    @property
    def arrivals(self) -> list[Event]:
        return [event for event in self.events if event.parts]

    def tilted_generator(self, tilt: Floats) -> Floats:
        """Its largest eigenvalue is the growth of E exp(tilt·input), and its eigenvector tilts the environment."""
        diagonal = -self.network.service @ (tilt @ self.network.reflection)
        for event in self.arrivals:
            gain = sum(log_growth(part.law, tilt[part.station]) for part in event.parts)
            diagonal[event.state] += event.rate * math.expm1(min(gain, 100.0))
        return np.asarray((self.network.generator + np.diag(diagonal))[self.states][:, self.states])

    def log_weights(self, tilt: Floats) -> Floats:
        """The logarithm of that eigenvector."""
        weights, (values, vectors) = np.zeros(self.network.states), np.linalg.eig(self.tilted_generator(tilt))
        weights[self.states] = np.abs(vectors[:, values.real.argmax()])
        return np.asarray(np.log(np.maximum(weights, 1e-30)))


def log_growth(law: WorkLaw, tilt: float) -> float:
    try:
        return law.log_mgf(tilt) if tilt > 0 else 0.0
    except OverflowError:  # from a user's law
        return np.inf


def largest_tilt(is_allowed: Callable[[float], bool], most: float) -> float:
    if is_allowed(most):
        return most
    low, high = 0.0, most
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if is_allowed(middle) else (low, middle)
    return low


def strata_of(
    network: Network, stations: Ints, unit: Floats, weights: Floats, level: float
) -> Iterator[tuple[Stratum, Climb]]:
    """From the least exponent to the greatest. `unit` and `weights` are for the `stations` that the tail depends on."""
    (flows, capacities), shares = network.loads(), network.shares()
    rate, reflection = float(((capacities - flows)[stations] * unit).min()) / 2, network.reflection
    rest = Stratum(network, network.events(network.generator), np.arange(network.states), np.zeros(network.states))
    for number in range(1, MOST_STRATA + 1):
        parts = [part for event in rest.arrivals for part in event.parts]
        laws = [[part.law for part in parts if part.station == station] for station in stations]
        if not any(laws):
            return
        steepest = np.array([_steepest(own, 200 * guess) for own, guess in zip(laws, unit, strict=True)])
        growth, tilt = partial(_growth, rest, stations), np.zeros(network.size)
        source = Input(growth, reflection[np.ix_(stations, stations)], np.minimum(unit, steepest), steepest, rate)
        climb = Climb.of(source, weights, level)
        tilt[stations] = climb.tilt
        stratum = rest if number == MOST_STRATA else _with_leaps(rest, tilt, shares, rate)
        yield stratum, climb
        if not stratum.leaps:
            return
        lost = [leap.target for leap in stratum.leaps if not leap.parts]
        events = [e for e in rest.events if e not in stratum.leaps and e.state not in lost and e.target not in lost]
        rest = replace(rest, events=events, states=np.setdiff1d(rest.states, lost))


def _with_leaps(stratum: Stratum, tilt: Floats, shares: Floats, rate: float) -> Stratum:
    weights, is_common = stratum.log_weights(tilt), shares >= min(RARE_STATE, shares.max() / 4)
    ahead = weights - weights[is_common].max()
    ahead *= ahead > SELDOM
    if ahead.any():
        is_top = (ahead > 0) & (ahead > ahead.max() - SELDOM)
        leaps = tuple(event for event in stratum.events if is_top[event.target] and not is_top[event.state])
        return replace(stratum, head_starts=ahead, leaps=leaps, hidden=float(ahead.max()))
    rarities = {
        number: math.log(rate / event.rate)
        for number, event in enumerate(stratum.events)
        if sum(part.law.mean() * tilt[part.station] for part in event.parts) > LEAP
    }
    rare = {number: folds for number, folds in rarities.items() if folds > SELDOM}
    return replace(stratum, leaps=tuple(stratum.events[k] for k in rare), hidden=min(rare.values(), default=0.0))


def _steepest(laws: list[WorkLaw], most: float) -> float:
    return largest_tilt(lambda tilt: all(log_growth(law, tilt) <= STEEPEST for law in laws), most)


def _growth(stratum: Stratum, stations: Ints, own: Floats) -> float:
    tilt = np.zeros(stratum.network.size)
    tilt[stations] = own
    matrix = stratum.tilted_generator(tilt)
    return float(matrix[0, 0] if len(matrix) == 1 else np.linalg.eigvals(matrix).real.max())
