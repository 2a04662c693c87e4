"""A fluid network under a tilt that each walker chooses anew at each move.

Amounts of work come from pools, so each station's tilt is rounded to a rung of a ladder. The environment is tilted as
suits the walker's plane of the guide.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpde.plugin import Bools, Floats, Ints, Stream, exponential, hot, inlined, new_stream, uniform
from mcpde.plugin_lanes import WIDTH, by_reference, flags_of, fused_multiply_add, load, store, unsigned
from mcpde_queueing.fluid.events import Events, build_events, draw_amounts
from mcpde_queueing.fluid.flow import Flow, Scratch, build_flow, drain
from mcpde_queueing.fluid.laws import WorkLaw
from mcpde_queueing.fluid.past import DONE
from mcpde_queueing.fluid.strata import SELDOM, Stratum, largest_tilt, log_growth
from mcpde_rbm.skorokhod import inverses_by_set
from mcpde_rbm.tails.guide import Guide
from mcpde_rbm.tails.walkers import GAIN, PLANE, TILTS, Motion

RUNGS = 16  # above the plain one; they lie at the squares of even steps
POOL, ALL_POOLS = 4096, 2**21  # amounts
LEAPS = 0.15  # that a walker is given in an interval
STATE, HAS_LEAPT, IS_BARRED = range(3)
WALKER, PART, PARTS_END, IS_BEGUN = range(4)  # where a move stands between calls


@by_reference
class Tables(NamedTuple):
    """Stations are in the order of the flow, but for the guide's."""

    flow: Flow
    events: Events  # with a row of pools for each rung
    velocity: Floats  # (states, lanes)
    projections: Floats  # see `_projections`
    rates: Floats  # (whether it has leapt, planes, events), before the amounts are tilted
    boosts: Floats  # the logarithms of those over the true rates
    losses: Floats  # by state: the rate of the events that belong to other strata
    is_leap: Bools
    head_starts: Floats
    hidden: float
    barred: Floats  # by state: 1 if it is never in the base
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
    """A walker's state is its workloads in the order of the flow, and then STATE, HAS_LEAPT and IS_BARRED.

    Its weight is too large by its state's head start, and after a leap by all that is hidden. Splitting then sees a
    rare move that brings it nearer to the level as no loss.
    """

    def __init__(self, stratum: Stratum, guide: Guide, stations: Ints, barred: Floats) -> None:
        network, events = stratum.network, stratum.events
        flow, planes = build_flow(network), np.zeros((len(guide.tilts), network.size))
        planes[:, stations] = guide.tilts
        rates, boosts = np.array([event.rate for event in events]), _boosts(stratum, planes, guide)
        losses = np.zeros(network.states)
        for event in network.events(network.generator):
            losses[event.state] += event.rate * (event not in events)
        tops = planes.max(axis=0)
        ladder = [dict(enumerate((tops * (rung / RUNGS) ** 2).tolist())) for rung in range(1, RUNGS + 1)]
        compiled, self._recipes = build_events(events, network.states, flow.rank, rates[None], ladder)
        self._recipes = [own._replace(tilt=_within_reach(own.part.law, own.tilt, guide)) for own in self._recipes]
        tilts, gains = np.array([(tilt, log_growth(part.law, tilt)) for part, tilt, _ in self._recipes]).T.copy()
        planes[:, stations] = np.minimum(guide.tilts, guide.needed)
        lowest = np.ceil(RUNGS * np.sqrt(_least_tilts(stratum, planes) / (tops + 1e-300))).astype(int)
        self._tables = Tables(
            flow,
            compiled,
            np.pad(flow.velocity, ((0, 0), (0, -network.size % WIDTH))).copy(),
            _projections(flow),
            rates * np.exp(boosts),
            boosts,
            losses,
            np.array([event in stratum.leaps for event in events]),
            stratum.head_starts,
            stratum.hidden,
            barred,
            flow.rank[stations],
            tops[stations],
            lowest[:, stations].copy(),
            tilts,
            np.exp(gains),
            guide.interval,
        )

    def motion(self, generator: np.random.Generator) -> Motion:
        size, pools = len(self._tables.flow.rank), len(self._recipes)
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


def _within_reach(law: WorkLaw, tilt: float, guide: Guide) -> float:
    """The tilt, lowered if need be until the mean amount under it climbs no more than the whole way."""

    def reaches(own: float) -> bool:
        return log_growth(law, own) - log_growth(law, own * (1 - 1e-6)) <= 1e-6 * guide.summit

    return largest_tilt(reaches, tilt)


def _boosts(stratum: Stratum, planes: Floats, guide: Guide) -> Floats:
    """The environment moves by its eigenvector. Until a walker has leapt, what leads to a leap is made common."""
    events, ahead = stratum.events, stratum.head_starts
    boosts = np.zeros((2, len(planes), len(events)))
    sources, targets = np.array([(event.state, event.target) for event in events]).T
    leads = np.array([event in stratum.leaps for event in events]) | (ahead[targets] > ahead[sources] + SELDOM)
    for plane, tilt in enumerate(planes[1:], 1):
        # The eigenvector is for a level without end. Near a real one, a move back may still lead there.
        weights, most = stratum.log_weights(guide.boldness * tilt), math.log(max(guide.summit / 2, 2))
        boosts[:, plane] = np.clip(weights[targets] - weights[sources], -most, most)
        for number in np.flatnonzero(leads):
            event, rivals = events[number], (leads & (sources == sources[number])).sum()
            gain = sum(log_growth(law, _within_reach(law, tilt[station], guide)) for station, law, _ in event.parts)
            wanted = math.log(LEAPS / rivals / guide.interval / event.rate) - gain
            boosts[0, plane, number] = max(boosts[0, plane, number], wanted)
    return boosts


def _least_tilts(stratum: Stratum, planes: Floats) -> Floats:
    """Where one arrival can climb several e-folds, the outlook's slope at its foot is no guide.

    If a plane's tilt raises a rate M times, it is lowered by a share of at most 1 / (4M - 4). With exponential work the
    weights then have the fourth moment that an error bar needs. Otherwise the jumps that matter may never be seen.
    """
    growths = np.zeros(planes.shape)
    for part in (part for event in stratum.arrivals for part in event.parts):
        own = [log_growth(part.law, tilt) for tilt in planes[:, part.station]]
        growths[:, part.station] = np.maximum(growths[:, part.station], own)
    return planes * (1 - 1 / np.maximum(4 * np.expm1(growths), 1.0))


def _projections(flow: Flow) -> Floats:
    """By set of empty stations and by station: what its shortfall adds to each workload. Only for a few stations."""
    size = len(flow.rank)
    table = np.zeros((2**size * (size <= WIDTH), size, WIDTH))
    if size <= WIDTH:
        sets, inverses = inverses_by_set(flow.reflection)
        # An empty station must end at 0 exactly, and not only up to rounding.
        table[:, :, :size] = -np.where(sets[:, :, None], np.eye(size), flow.reflection @ inverses).transpose(0, 2, 1)
    return table


@hot
def _move(tables: Tables, workings: Workings, walkers: Floats, count: int) -> int:
    """Returns DONE, or a pool that ran dry; the next call then goes on."""
    events, place, y, rungs = tables.events, workings.place, workings.y, workings.rungs
    size, first_row = len(rungs), TILTS + len(tables.guided)
    marks = walkers[first_row + size :]
    for walker in range(place[WALKER], count):
        plane, state = unsigned(walkers[PLANE, walker]), int(marks[STATE, walker])
        has_leapt = unsigned(marks[HAS_LEAPT, walker])
        if not place[IS_BEGUN]:
            for station in range(size):
                y[station] = walkers[first_row + station, walker]
            for i, top in enumerate(tables.tops):
                rung = int(RUNGS * math.sqrt(min(walkers[TILTS + i, walker], top) / (top + 1e-300)) + 0.5)
                rungs[tables.guided[i]] = max(rung, tables.lowest[plane, i])
            walkers[GAIN, walker], workings.left[0] = 0.0, tables.interval
        gain, left, parts, parts_end = walkers[GAIN, walker], workings.left[0], place[PART], place[PARTS_END]
        rated, first, end, total, extra = -1, 0, 0, 0.0, 0.0
        while left > 0:
            for part in range(parts, parts_end):
                station = unsigned(events.station[unsigned(part)])
                pool = unsigned(events.pool[unsigned(rungs[station]), unsigned(part)])
                if workings.used[pool] == workings.amounts.shape[1]:
                    place[WALKER], place[PART], place[PARTS_END], place[IS_BEGUN] = walker, part, parts_end, 1
                    walkers[GAIN, walker], marks[STATE, walker], workings.left[0] = gain, state, left
                    return int(pool)
                amount = workings.amounts[pool, unsigned(workings.used[pool])]
                y[station], gain = y[station] + amount, gain - tables.tilts[pool] * amount
                workings.used[pool] += 1
            if rated != state:
                rated, first, end, total = state, events.first[state], events.first[state + 1], 0.0
                for event in range(unsigned(first), unsigned(end)):
                    rate = tables.rates[has_leapt, plane, event]
                    for part in range(unsigned(events.first_part[event]), unsigned(events.first_part[event + 1])):
                        rung = unsigned(rungs[unsigned(events.station[part])])
                        rate *= tables.gains[unsigned(events.pool[rung, part])]
                    workings.cumulative[event] = total = total + rate
                extra = (total - events.cumulative[0, end - 1] if first < end else 0.0) - tables.losses[state]
            wait = exponential(workings.stream) / total if first < end else math.inf
            _drain(tables, y, state, min(wait, left), workings.scratch)
            gain, left = gain + extra * min(wait, left), left - wait
            if left > 0:
                level, chosen = total * uniform(workings.stream), first
                for event in range(unsigned(first), unsigned(end - 1)):
                    chosen += workings.cumulative[event] <= level
                target = events.target[unsigned(chosen)]
                gain -= tables.boosts[has_leapt, plane, unsigned(chosen)]
                if not has_leapt:
                    is_leap = tables.is_leap[unsigned(chosen)]
                    gain += (tables.hidden if is_leap else tables.head_starts[target]) - tables.head_starts[state]
                    if is_leap:
                        has_leapt, marks[HAS_LEAPT, walker], rated = unsigned(1), 1.0, -1
                state = target
                parts, parts_end = events.first_part[unsigned(chosen)], events.first_part[unsigned(chosen + 1)]
        for station in range(size):
            walkers[first_row + station, walker] = y[station]
        walkers[GAIN, walker], marks[STATE, walker], marks[IS_BARRED, walker] = gain, state, tables.barred[state]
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
