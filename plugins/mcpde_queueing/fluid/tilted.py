"""A fluid network under a tilt that each walker chooses anew at each move.

Amounts of work come from pools, so each station's tilt is rounded to a rung of a ladder. The environment is tilted as
suits the walker's plane of the guide.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from mcpde.plugin import Floats, Ints, Stream, exponential, hot, inlined, new_stream, uniform
from mcpde.plugin_lanes import WIDTH, by_reference, flags_of, fused_multiply_add, load, store, unsigned
from mcpde_queueing.fluid.events import Events, build_events, draw_amounts
from mcpde_queueing.fluid.flow import Flow, Scratch, build_flow, drain
from mcpde_queueing.fluid.laws import WorkLaw
from mcpde_queueing.fluid.network import Event, Network
from mcpde_queueing.fluid.past import DONE
from mcpde_rbm.tails.guide import Guide
from mcpde_rbm.tails.walkers import GAIN, PLANE, TILTS, Motion

RUNGS = 16  # above the plain one; they lie at the squares of even steps
POOL, ALL_POOLS = 4096, 2**21  # amounts
WALKER, PART, PARTS_END, IS_BEGUN = range(4)  # where a move stands between calls


def log_growth(law: WorkLaw, tilt: float) -> float:
    try:
        return law.log_mgf(tilt) if tilt > 0 else 0.0
    except OverflowError:  # from a user's law
        return np.inf


def _log_gain(event: Event, tilt: Floats) -> float:
    """By how much a tilt raises an event's rate."""
    return min(sum(log_growth(part.law, tilt[part.station]) for part in event.parts), 100.0)


def tilted_generator(network: Network, tilt: Floats) -> Floats:
    """Its largest eigenvalue is the growth of E exp(tilt·input), and its eigenvector tilts the environment."""
    diagonal = -network.service @ (tilt @ network.reflection)
    for event in network.arrivals:
        diagonal[event.state] += event.rate * np.expm1(_log_gain(event, tilt))
    return np.asarray(network.generator + np.diag(diagonal))


@by_reference
class Tables(NamedTuple):
    """Stations are in the order of the flow, but for the guide's."""

    flow: Flow
    events: Events  # with a row of pools for each rung
    velocity: Floats  # (states, lanes)
    projections: Floats  # see `_projections`
    rates: Floats  # (planes, events), before the arrivals are tilted
    log_weights: Floats  # (planes, states)
    guided: Ints  # the guide's stations
    tops: Floats  # of their ladders
    lowest: Ints  # rungs, by plane and by those stations
    tilts: Floats  # by pool
    gains: Floats  # by pool: the factor on its event's rate
    interval: float


@by_reference
class Workings(NamedTuple):
    stream: Stream
    amounts: Floats  # by pool
    used: Ints  # of those
    place: Ints
    left: Floats  # of the walker's interval, alone
    y: Floats  # which fills at least a set of lanes
    rungs: Ints
    cumulative: Floats  # the rates of the events of the walker's state
    scratch: Scratch


class Tilted:
    """A walker's state is its workloads in the order of the flow, and then the state of the environment."""

    def __init__(self, network: Network, guide: Guide, stations: Ints) -> None:
        flow, events = build_flow(network), network.events(network.generator)
        planes = np.zeros((len(guide.tilts), network.size))
        planes[:, stations] = guide.tilts
        log_weights = np.zeros((len(planes), network.states))
        for own, tilt in zip(log_weights[1:], guide.boldness * planes[1:], strict=True):
            values, vectors = np.linalg.eig(tilted_generator(network, tilt))
            own[:] = np.log(np.maximum(np.abs(vectors[:, values.real.argmax()]), 1e-12))
        sources, targets = np.array([(event.state, event.target) for event in events]).T
        rates = np.array([event.rate for event in events]) * np.exp(log_weights[:, targets] - log_weights[:, sources])
        tops = planes.max(axis=0)
        ladder = [dict(enumerate((tops * (rung / RUNGS) ** 2).tolist())) for rung in range(1, RUNGS + 1)]
        compiled, self._recipes = build_events(events, network.states, flow.rank, rates[:1], ladder)
        tilts, gains = np.array([(tilt, log_growth(part.law, tilt)) for part, tilt, _ in self._recipes]).T.copy()
        planes[:, stations] = np.minimum(guide.tilts, guide.needed)
        lowest = np.ceil(RUNGS * np.sqrt(_least_tilts(network, planes) / (tops + 1e-300))).astype(int)
        self.rank = flow.rank
        self._tables = Tables(
            flow,
            compiled,
            np.pad(flow.velocity, ((0, 0), (0, -network.size % WIDTH))).copy(),
            _projections(flow),
            rates.copy(),
            log_weights,
            flow.rank[stations],
            tops[stations],
            lowest[:, stations].copy(),
            tilts,
            np.exp(gains),
            guide.interval,
        )

    def motion(self, generator: np.random.Generator) -> Motion:
        size, pools = len(self.rank), len(self._recipes)
        each = int(np.clip(ALL_POOLS // pools, 64, POOL))
        workings = Workings(
            new_stream(generator),
            np.empty((pools, each)),
            np.full(pools, each),
            np.zeros(4, np.int64),
            np.zeros(1),
            np.zeros(max(size, WIDTH)),
            np.zeros(size, np.int64),
            np.empty(len(self._tables.events.target)),
            Scratch.of(size),
        )

        def move(walkers: Floats, count: int) -> None:
            while (dry := _move(self._tables, workings, walkers, count)) != DONE:
                workings.amounts[dry], workings.used[dry] = draw_amounts(self._recipes[dry], each, generator), 0

        return move


def _least_tilts(network: Network, planes: Floats) -> Floats:
    """Where one arrival can climb several e-folds, the outlook's slope at its foot is no guide.

    If a plane's tilt raises a rate M times, it is lowered by a share of at most 1 / (4M - 4). With exponential work the
    weights then have the fourth moment that an error bar needs. Otherwise the jumps that matter may never be seen.
    """
    growths = np.zeros(planes.shape)
    for part in (part for event in network.arrivals for part in event.parts):
        own = [log_growth(part.law, tilt) for tilt in planes[:, part.station]]
        growths[:, part.station] = np.maximum(growths[:, part.station], own)
    return planes * (1 - 1 / np.maximum(4 * np.expm1(growths), 1.0))


def _projections(flow: Flow) -> Floats:
    """By set of empty stations and by station: what its shortfall adds to each workload. Only for a few stations."""
    size = len(flow.rank)
    table = np.zeros((2**size * (size <= WIDTH), size, WIDTH))
    for own, flags in zip(table, itertools.product((False, True), repeat=size), strict=False):
        empty = np.flatnonzero(flags[::-1])
        own[empty, :size] = -np.linalg.solve(flow.reflection[np.ix_(empty, empty)].T, flow.reflection[:, empty].T)
        own[np.ix_(empty, empty)] = -np.eye(len(empty))
    return table


@hot
def _move(tables: Tables, workings: Workings, walkers: Floats, count: int) -> int:
    """Returns DONE, or a pool that ran dry; the next call then goes on."""
    events, place, y, rungs = tables.events, workings.place, workings.y, workings.rungs
    size, first_row = len(rungs), TILTS + len(tables.guided)
    for walker in range(place[WALKER], count):
        plane, state = unsigned(walkers[PLANE, walker]), int(walkers[first_row + size, walker])
        if not place[IS_BEGUN]:
            for station in range(size):
                y[station] = walkers[first_row + station, walker]
            for i, top in enumerate(tables.tops):
                rung = int(RUNGS * math.sqrt(min(walkers[TILTS + i, walker], top) / (top + 1e-300)) + 0.5)
                rungs[tables.guided[i]] = max(rung, tables.lowest[plane, i])
            walkers[GAIN, walker], workings.left[0] = tables.log_weights[plane, state], tables.interval
        gain, left, parts, parts_end = walkers[GAIN, walker], workings.left[0], place[PART], place[PARTS_END]
        rated, first, end, total, extra = -1, 0, 0, 0.0, 0.0
        while left > 0:
            for part in range(parts, parts_end):
                station = unsigned(events.station[unsigned(part)])
                pool = unsigned(events.pool[unsigned(rungs[station]), unsigned(part)])
                if workings.used[pool] == workings.amounts.shape[1]:
                    place[WALKER], place[PART], place[PARTS_END], place[IS_BEGUN] = walker, part, parts_end, 1
                    walkers[GAIN, walker], walkers[first_row + size, walker], workings.left[0] = gain, state, left
                    return int(pool)
                amount = workings.amounts[pool, unsigned(workings.used[pool])]
                y[station], gain = y[station] + amount, gain - tables.tilts[pool] * amount
                workings.used[pool] += 1
            if rated != state:
                rated, first, end, total = state, events.first[state], events.first[state + 1], 0.0
                for event in range(unsigned(first), unsigned(end)):
                    rate = tables.rates[plane, event]
                    for part in range(unsigned(events.first_part[event]), unsigned(events.first_part[event + 1])):
                        rung = unsigned(rungs[unsigned(events.station[part])])
                        rate *= tables.gains[unsigned(events.pool[rung, part])]
                    workings.cumulative[event] = total = total + rate
                extra = total - events.cumulative[0, end - 1] if first < end else 0.0
            wait = exponential(workings.stream) / total if first < end else math.inf
            _drain(tables, y, state, min(wait, left), workings.scratch)
            gain, left = gain + extra * min(wait, left), left - wait
            if left > 0:
                level, chosen = total * uniform(workings.stream), first
                for event in range(unsigned(first), unsigned(end - 1)):
                    chosen += workings.cumulative[event] <= level
                state = events.target[unsigned(chosen)]
                parts, parts_end = events.first_part[unsigned(chosen)], events.first_part[unsigned(chosen + 1)]
        for station in range(size):
            walkers[first_row + station, walker] = y[station]
        walkers[GAIN, walker], walkers[first_row + size, walker] = gain - tables.log_weights[plane, state], state
        place[PART] = place[PARTS_END] = place[IS_BEGUN] = 0
    place[WALKER] = 0
    return DONE


@inlined
def _drain(tables: Tables, y: Floats, state: int, time: float, scratch: Scratch) -> None:
    """As `drain`, whose branches cost several times as much as the table of projections."""
    size = len(tables.flow.rank)
    if size > WIDTH:
        drain(tables.flow, y, state, time, scratch)
        return
    held, empty = fused_multiply_add(load(tables.velocity, state * WIDTH), time, load(y, 0)), 0
    store(y, 0, held)
    while flags_of(held < 0):
        empty |= flags_of(held < 0)
        for station in range(size):
            held = fused_multiply_add(y[station], load(tables.projections, (empty * size + station) * WIDTH), held)
        store(y, 0, held)
