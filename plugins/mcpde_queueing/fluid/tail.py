"""The tail of a fluid network: tilted excursions, event by event, from exact stationary draws. It has no bias."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mcpde.plugin import Draws, Floats, Ints, Sampler, Stream, hot, new_stream
from mcpde_queueing.fluid.draws import Stationary
from mcpde_queueing.fluid.events import PLAIN, Events, Pools, Supply, build_events, next_event
from mcpde_queueing.fluid.flow import Flow, Scratch, build_flow, drain
from mcpde_queueing.fluid.laws import WorkLaw
from mcpde_queueing.fluid.network import Event, Network
from mcpde_queueing.fluid.past import DONE
from mcpde_queueing.routing import fed_from
from mcpde_rbm.tails.excursions import Excursions, Motion, Steering, starts_for
from mcpde_rbm.tails.guide import MOST_STATIONS, Input, guide_if_rare
from mcpde_rbm.tails.pilots import PILOT_STARTS, trained

PILOT_DRAWS = 256
STEEPEST = 8.0  # e-folds by which a tilt may raise the rate of an amount of work
STARTS, COPIES = 8, 4  # stationary draws in a sample, and walkers from each
WALKER, PART, PARTS_END = range(3)  # where a move stands between calls


def tail_sampler(
    whole: Sampler, network: Network, stationary: Stationary, weights: Floats, level: float, samples: int | None
) -> "Tail | None":
    """None unless the event is rare, and depends on few enough stations."""
    part = np.flatnonzero(fed_from(network.routing.T, weights > 0))
    pilot = stationary.draw(PILOT_DRAWS, np.random.default_rng(0))[0]
    if len(part) > MOST_STATIONS or (pilot @ weights > level).sum() > 2 or not network.inflow()[:, part].any():
        return None
    growth, held = partial(_growth, network, part), pilot[:, part]
    laws = [[own.law for event in network.arrivals for own in event.parts if own.station == i] for i in part]
    typical = max(law.mean() for own in laws for law in own)
    unit = ((held > 0).sum(axis=0) + 1) / (held.sum(axis=0) + typical)
    steepest = np.array([_steepest(own, 200 * guess) for own, guess in zip(laws, unit, strict=True)])
    flows, capacities = network.loads()
    rate = float(((capacities - flows)[part] * unit).min()) / 2
    source = Input(growth, network.reflection[np.ix_(part, part)], np.minimum(unit, steepest), steepest, rate)
    if not (guide := guide_if_rare(source, weights[part], level, samples)):
        return None
    excursions = Excursions(guide, part, weights[part], level)
    return Tail(
        whole, network, stationary, excursions, starts_for(samples, STARTS), f"{weights.tolist()} past {level!r}"
    )


def _log_growth(law: WorkLaw, tilt: float) -> float:
    try:
        return law.log_mgf(tilt) if tilt > 0 else 0.0
    except OverflowError:  # from a user's law
        return np.inf


def _steepest(laws: list[WorkLaw], most: float) -> float:
    low, high = 0.0, most
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if all(_log_growth(law, middle) <= STEEPEST for law in laws) else (low, middle)
    return low


def _log_gain(event: Event, tilt: Floats) -> float:
    """By how much a tilt raises an event's rate."""
    return min(sum(_log_growth(part.law, tilt[part.station]) for part in event.parts), 100.0)


def _tilted_generator(network: Network, tilt: Floats) -> Floats:
    """Its largest eigenvalue is the growth of E exp(tilt·input), and its eigenvector tilts the environment."""
    diagonal = -network.service @ (tilt @ network.reflection)
    for event in network.arrivals:
        diagonal[event.state] += event.rate * np.expm1(_log_gain(event, tilt))
    return np.asarray(network.generator + np.diag(diagonal))


def _growth(network: Network, stations: Ints, own: Floats) -> float:
    tilt = np.zeros(network.size)
    tilt[stations] = own
    matrix = _tilted_generator(network, tilt)
    return float(matrix[0, 0] if len(matrix) == 1 else np.linalg.eigvals(matrix).real.max())


class Tilts(NamedTuple):
    """By plane of the guide. The first is plain."""

    tilt: Floats  # by station
    log_weight: Floats  # by state of the environment
    extra_rate: Floats  # by state: of all its events


class Tail(Sampler):
    name, weighted, fewest_samples, default_rtol = "fluid-network", True, 200, 0.03

    def __init__(
        self, whole: Sampler, network: Network, stationary: Stationary, excursions: Excursions, starts: int, event: str
    ) -> None:
        super().__init__(replace(whole.request, method="splitting"))
        self.variables, self.notes, self.details = whole.variables[: network.size], whole.notes, whole.details
        self.chunk_size, self.variant = (
            int(np.clip(whole.chunk_size // starts, 1, 512)),
            f"{event}, from {starts} starts",
        )
        self._stationary, self._excursions, self._starts, self._flow = (
            stationary,
            excursions,
            starts,
            build_flow(network),
        )
        tilts = np.zeros((len(excursions.guide.tilts), network.size))
        tilts[:, excursions.columns] = excursions.guide.boldness * excursions.guide.tilts
        events, log_weights, rates = network.events(network.generator), [], []
        for tilt in tilts:
            values, vectors = np.linalg.eig(_tilted_generator(network, tilt))
            log_weights.append(own := np.log(np.maximum(np.abs(vectors[:, values.real.argmax()]), 1e-12)) * tilt.any())
            rates.append([e.rate * np.exp(_log_gain(e, tilt) + own[e.target] - own[e.state]) for e in events])
        by_station = [dict(enumerate(tilt.tolist())) for tilt in tilts[1:]]
        self._events, self._recipes = build_events(events, network.states, self._flow.rank, np.array(rates), by_station)
        totals = np.array([np.bincount([event.state for event in events], own, network.states) for own in rates])
        ranked = np.ascontiguousarray(tilts[:, np.argsort(self._flow.rank)])
        self._tilts = Tilts(ranked, np.array(log_weights), totals - totals[PLAIN])
        generator = np.random.default_rng(0)
        pilots = self._walkers(2 * PILOT_DRAWS, PILOT_STARTS // (2 * PILOT_DRAWS), generator)
        self._excursions = trained(excursions, pilots, self._motion(generator), generator)

    def draw(self, count: int, generator: np.random.Generator) -> Draws:
        starts = self._walkers(count * self._starts, COPIES, generator)
        states, weights, owner = self._excursions.visits(starts, count, self._motion(generator), generator)
        return Draws(dict(zip(self.variables, states[:, 0].T, strict=False)), weights, owner)

    def _walkers(self, count: int, copies: int, generator: np.random.Generator) -> Floats:
        """The state of the environment follows the workloads."""
        states = np.column_stack(self._stationary.draw(count, generator)).astype(float)
        return states.repeat(copies, axis=0)[:, None]

    def _motion(self, generator: np.random.Generator) -> Motion:
        size, interval = len(self.variables), self._excursions.guide.interval
        stream, supply, scratch = new_stream(generator), Supply(self._recipes, generator, 2**14), Scratch.of(size)
        order = np.append(np.argsort(self._flow.rank), size)

        def move(states: Floats, steering: Steering, _: np.random.Generator) -> Floats:
            ranked, place = np.ascontiguousarray(states[:, 0, order]), np.zeros(3, np.int64)
            left, log_weights = np.full(len(states), interval), np.zeros(len(states))
            constants = self._flow, self._events, self._tilts, scratch, stream
            planes = steering.planes
            while (short := _move(*constants, supply.pools, ranked, planes, left, log_weights, place)) != DONE:
                supply.refill(short)
            states[:, 0, order] = ranked
            return log_weights

        return move


@hot
def _move(
    flow: Flow,
    events: Events,
    tilts: Tilts,
    scratch: Scratch,
    stream: Stream,
    pools: Pools,
    states: Floats,
    planes: Ints,
    left: Floats,
    log_weights: Floats,
    place: Ints,
) -> int:
    """Run each walker for the time it has left. Returns DONE, or a pool that ran dry; the next call then goes on."""
    while place[WALKER] < len(states):
        walker = place[WALKER]
        y, plane, state = states[walker, :-1], planes[walker], int(states[walker, -1])
        while place[PART] < place[PARTS_END]:
            pool, station = events.pool[plane, place[PART]], events.station[place[PART]]
            if pools.next[pool] == pools.end[pool]:
                return int(pool)
            y[station] += pools.amounts[pools.next[pool]]
            log_weights[walker] -= tilts.tilt[plane, station] * pools.amounts[pools.next[pool]]
            pools.next[pool] += 1
            place[PART] += 1
        wait, event = next_event(events, plane, state, stream)
        time = min(wait, left[walker])
        drain(flow, y, state, time, scratch)
        log_weights[walker] += tilts.extra_rate[plane, state] * time
        if wait < left[walker]:
            left[walker] -= wait
            states[walker, -1] = target = events.target[event]
            log_weights[walker] += tilts.log_weight[plane, state] - tilts.log_weight[plane, target]
            place[PART], place[PARTS_END] = events.first_part[event], events.first_part[event + 1]
        else:
            place[WALKER] += 1
    return DONE
