"""Queues that dominate the network, and the changes of measure under which they overflow.

Let each station's outside work feed a lone queue that drains at the rate μ = R·r + z, where R⁻¹z ≤ 0. Then
R⁻¹Y ≤ R⁻¹Y⁺ for the lone queues Y⁺ (Kella; lemma 1 of Blanchet and Chen). Backwards in time Y⁺ is the all-time
maximum of Z = work - ∫μ, and exp(θZ)·h(state) is a martingale for the θ and h found here. A station with no outside
work and a steady μ needs no such queue.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcpde.plugin import Floats, InputError, Ints
from mcpde_queueing.fluid.events import Events, Recipe, build_events
from mcpde_queueing.fluid.laws import is_built_in
from mcpde_queueing.fluid.network import Event, Network, Part
from mcpde_queueing.routing import require_stable

MARGIN = 1.2  # a test for new records finds one with chance below exp(-MARGIN)
STEEPEST_TILT = 30  # in e-folds of an arrival rate


class Dominating(NamedTuple):
    """The lone queues."""

    station: Ints
    queue: Ints  # of each station, or -1
    tilt: Floats  # θ
    drain: Floats  # (states, queues): at most μ, and such that the martingale is exact whether or not θ is a root
    weight: Floats  # (states, queues): log(h)/θ, which is at least 0
    headroom: Floats  # the rise of Z + weight that a test looks for
    shares: Floats  # cumulative, of the environment's states
    first_stage: int  # events


def build_dominating(network: Network, rank: Ints) -> tuple[Dominating, Events, list[Recipe], float]:
    """Also the events of the reversed environment, their pools, and about how many events a draw needs."""
    for part in {id(part.law): part for event in network.arrivals for part in event.parts}.values():
        _require_light_tail(part)
        if not is_built_in(part.law):
            _require_true_tilts(part)
    require_stable(*network.loads())
    shares = network.shares()
    backwards = network.generator.T * shares / shares[:, None]
    events = network.events(backwards)
    stations, drains = _choose_drains(network, shares, backwards)

    rates, tilts, exact_drains, weights = [np.array([event.rate for event in events])], [], [], []
    sources, targets = (np.array([event[k] for event in events], np.int64) for k in (0, 1))
    pace = float(shares[sources] @ rates[0])
    slowest = 0.0
    for station, drain, inflow in zip(stations, drains.T, network.inflow().T[stations], strict=True):
        queue = _LoneQueue(station, events, backwards, drain)
        tilt = queue.find_tilt(100 * pace / (shares @ inflow or np.abs(drain).max()))
        growth, log_h = queue.log_growth(tilt), queue.log_eigenvector(tilt)
        extra = rates[0] * np.expm1(growth + log_h[targets] - log_h[sources])
        rates.append(rates[0] * np.exp(growth + log_h[targets] - log_h[sources]))
        exact_drains.append(np.bincount(sources, extra, network.states) / tilt)
        tilts.append(tilt)
        weights.append(log_h / tilt)
        slowest = max(slowest, (1 + shares @ log_h / 4) / tilt / (shares @ (exact_drains[-1] - inflow)))

    threshold = math.log(max(len(stations), 1)) + MARGIN
    needed = 1 + pace * slowest * threshold
    queue_of = np.full(network.size, -1)
    queue_of[rank[stations]] = np.arange(len(stations))
    drain_table, weight_table = (
        np.ascontiguousarray(np.reshape(table, (-1, network.states)).T) for table in (exact_drains, weights)
    )
    dominating = Dominating(
        rank[stations],
        queue_of,
        np.array(tilts),
        drain_table,
        weight_table,
        threshold / np.array(tilts),
        np.cumsum(shares),
        int(min(needed * min(len(stations) / 2, 2), 2**40)) + 1,
    )
    tilt_of = dict(zip(stations.tolist(), tilts, strict=True))
    return dominating, *build_events(events, network.states, rank, np.array(rates), [tilt_of]), needed


def _require_light_tail(part: Part) -> None:
    mean = part.law.mean()
    if mean and not (mean < math.inf and part.law.log_mgf(1e-9 / mean) < math.inf):
        raise InputError(
            f"{part.key}: the law has no exponential moment (its tail is heavy), and exact stationary draws need one; "
            "use a gamma or an empirical law, or ask for a fixed time"
        )


def _require_true_tilts(part: Part) -> None:
    """A law whose draws disagree with its transform would bias the result, and nothing else would show it."""
    law = part.law
    if not law.mean():
        return
    tilt, generator = 0.25 / law.mean(), np.random.default_rng(0)
    while not law.log_mgf(2 * tilt) < 1 and tilt * law.mean() > 1e-9:
        tilt /= 2
    below, at, above = (law.log_mgf(share * tilt) for share in (0.95, 1, 1.05))
    error = math.sqrt(abs(above - 2 * at + below) / 4096) / (0.05 * tilt)
    for tried, mean in ((0.0, law.mean()), (tilt, (above - below) / (0.1 * tilt))):
        found = np.median([np.mean(law.draw(4096, generator, tried)) for _ in range(5)])
        if not abs(found - mean) <= 6 * error + 0.01 * mean:
            raise InputError(
                f"{part.key}: at the tilt {tried:.3g} the law's draws have the mean {found:.4g}, but its "
                f"{'log_mgf' if tried else 'mean'} gives {mean:.4g}; make its three methods describe the same law"
            )


def _choose_drains(network: Network, shares: Floats, backwards: Floats) -> tuple[Ints, Floats]:
    """The stations that need a lone queue, and its μ in each state.

    The spare capacity is dealt out in proportion to each queue's noise, so that all forget at the same pace, until a
    station downstream has none left; the queues that do not feed that station go on.
    """
    inflow = network.inflow()
    swings = (network.service - shares @ network.service) @ network.reflection.T
    swings[:, np.ptp(swings, axis=0) <= 1e-14 * network.service.max()] = 0
    stations = np.flatnonzero(inflow.any(axis=0) | swings.any(axis=0))
    surplus = inflow - shares @ inflow - swings
    pace = np.abs(backwards).max() or 1.0
    variance = 2 * shares @ (surplus * np.linalg.solve(pace * shares - backwards, surplus))
    for event in network.arrivals:
        for part in event.parts:
            variance[part.station] += shares[event.state] * event.rate * _second_moment(part)
    noise = np.sqrt(np.abs(variance[stations]))
    noise = np.maximum(noise, 1e-6 * noise.max(initial=0))

    flows, capacities = network.loads()
    feeds = np.linalg.inv(network.reflection)[:, stations]
    feeds[feeds < 1e-15] = 0
    spare, extra = capacities - flows, np.zeros(len(stations))
    while noise.any():
        use = feeds @ noise
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.where(use > 0, np.maximum(spare - feeds @ extra, 0) / use, np.inf)
        extra += room.min() * noise
        noise = np.where(feeds[room.argmin()] > 0, 0.0, noise)
    return stations, (shares @ inflow + swings)[:, stations] + extra


def _second_moment(part: Part) -> float:
    """Roughly; it affects only the speed."""
    if not (mean := part.law.mean()):
        return 0.0
    tilt = 1e-3 / mean
    while not part.law.log_mgf(tilt) < 0.01 and tilt * mean > 1e-9:
        tilt /= 2
    return max(2 * (math.expm1(min(part.law.log_mgf(tilt), 1)) - tilt * mean) / tilt**2, mean**2)


class _LoneQueue:
    """The Markov additive process Z of one station."""

    def __init__(self, station: int, events: Sequence[Event], backwards: Floats, drain: Floats) -> None:
        self._count, self._backwards, self._drain = len(events), backwards, drain
        self._own = [
            (index, event, laws)
            for index, event in enumerate(events)
            if (laws := [part.law for part in event.parts if part.station == station])
        ]

    def log_growth(self, tilt: float) -> Floats:
        """Of each event's rate, from the tilt of its work."""
        growth = np.zeros(self._count)
        for index, _, laws in self._own:
            growth[index] = sum(law.log_mgf(tilt) for law in laws)
        return growth

    def _matrix(self, tilt: float, growth: Floats) -> Floats:
        diagonal = -tilt * self._drain
        for index, event, _ in self._own:
            diagonal[event.state] += event.rate * math.expm1(growth[index])
        return self._backwards + np.diag(diagonal)

    def _is_safe(self, tilt: float) -> bool:
        try:
            growth = self.log_growth(tilt)
        except OverflowError:  # from a user's law
            return False
        return bool((growth <= STEEPEST_TILT).all() and np.linalg.eigvals(self._matrix(tilt, growth)).real.max() <= 0)

    def find_tilt(self, steepest: float) -> float:
        """Just below the Cramér root, or where there is none, a tilt beyond which little is gained."""
        low, high = 0.0, steepest
        for _ in range(90):
            middle = (low + high) / 2
            low, high = (middle, high) if self._is_safe(middle) else (low, middle)
            if high - low < 1e-5 * low:
                return low
        raise InputError("model: the load is too near to 1 for exact stationary draws; lower it")

    def log_eigenvector(self, tilt: float) -> Floats:
        """log h, least 0. Solving G·h = -ε·h₀ keeps h positive and G·h below 0 in every state, however small h is."""
        matrix = self._matrix(tilt, self.log_growth(tilt))
        if len(matrix) == 1:
            return np.zeros(1)
        shifted = matrix - 1e-13 * np.diag(np.abs(np.diag(matrix)))
        shifted -= (1 - 1e-3) * np.linalg.eigvals(matrix).real.max() * np.eye(len(matrix))
        h = np.ones(len(matrix))
        for _ in range(4):
            h = np.linalg.solve(-shifted, h / h.max())
        return np.asarray(np.log(h / h.min()))
