"""Stationary draws by dominated coupling from the past.

The input is drawn backwards in stages. Each stage ends with a ceiling, known for certain, on all that the lone queues'
inputs do before it, and later stages are drawn under that ceiling. If the lone queues were ever all empty, so was the
network, and it is run from then (Algorithm 1 of Blanchet and Chen). With many lone queues that is rare. So the network
is also run both from empty and from their ceiling, and the draw is done when the two agree.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpde.plugin import Floats, Ints, Stream, hot, inlined, uniform
from mcpde_queueing.fluid.dominating import MARGIN, Dominating
from mcpde_queueing.fluid.events import PLAIN, Events, Pools, next_event
from mcpde_queueing.fluid.flow import Flow, Scratch, drain

# A status of 0 or more is the number of a pool that ran dry.
DONE, NO_ROOM = -1, -2
AGREEMENT = 1e-13  # relative to the ceiling; round a loop, two runs may only ever converge


class History(NamedTuple):
    """Events, the latest first. Before event k, going backwards, the environment spent `wait[k]` in `state[k]`."""

    wait: Floats
    event: np.ndarray
    state: np.ndarray
    first_amount: np.ndarray
    amounts: Floats

    @classmethod
    def of(cls, room: int, parts: float) -> "History":
        event, state, first_amount = np.zeros((3, room + 1), np.int32)
        return cls(np.empty(room), event, state, first_amount, np.empty(int(room * parts)))


class Workings(NamedTuple):
    levels: Floats  # rows, each with a number for each lone queue
    runs: Floats  # the lower and the upper workloads
    stream: Stream  # as it was when this draw began
    next: Ints  # likewise, of the pools
    scratch: Scratch


Z, CEILING, Z_AT_STAGE, BAR, LONE = range(5)


@hot
def draw_stationary(
    flow: Flow,
    lone: Dominating,
    events: Events,
    pools: Pools,
    history: History,
    workings: Workings,
    stream: Stream,
    ys: Floats,
    states: Ints,
    done: int,
) -> tuple[int, int]:
    """Fill `ys` and `states` from row `done` on. Returns the rows now done, and a status.

    A draw that runs short leaves the stream and the pools as it found them, so that it is resumed and not redrawn.
    """
    for draw in range(done, len(ys)):
        _copy(stream, workings.stream)
        _copy(pools.next, workings.next)
        level, state = uniform(stream), 0
        while state + 1 < len(lone.shares) and level > lone.shares[state]:
            state += 1
        states[draw] = history.state[0] = state
        for queue in range(len(lone.tilt)):
            workings.levels[Z, queue], workings.levels[CEILING, queue] = 0.0, math.inf
        count, stage = 0, 0
        while True:
            count, status = _extend(lone, events, pools, history, workings.levels, stream, count)
            if status != DONE:
                _copy(workings.stream, stream)
                _copy(workings.next, pools.next)
                return draw, status
            stage += 1
            if _couple(flow, lone, events, history, workings, count, len(lone.tilt) > 1 or stage > 2):
                break
        for station in range(ys.shape[1]):
            ys[draw, station] = workings.runs[0, flow.rank[station]]
    return len(ys), DONE


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@hot
def _extend(
    lone: Dominating, events: Events, pools: Pools, history: History, levels: Floats, stream: Stream, known: int
) -> tuple[int, int]:
    """Add a stage to the `known` events, and lower the ceiling on Z + weight. Returns the events now known."""
    queues = len(lone.tilt)
    z, ceiling, bar = levels[Z], levels[CEILING], levels[BAR]
    _copy(z, levels[Z_AT_STAGE])
    count, least = known, known + max(known // 2, lone.first_stage)
    while True:
        # Go on under the true law, until a new ceiling would lie under the old one.
        rejected, clear = False, False
        while not (rejected or (clear and count >= least)):
            status = _step(lone, events, pools, history, z, stream, count, -1)
            if status != DONE:
                return count, status
            count, clear = count + 1, True
            for queue in range(queues):
                room = ceiling[queue] - z[queue] - lone.weight[history.state[count], queue]
                rejected |= room <= 0
                clear &= room >= lone.headroom[queue]
        if not rejected:
            # Does any queue ever reach the new ceiling? Propose a path on which one does, and accept it with the
            # likelihood ratio, which is below exp(-MARGIN). It is then a true path; else no queue ever does.
            for queue in range(queues):
                bar[queue] = z[queue] + lone.weight[history.state[count], queue] + lone.headroom[queue]
            chance, reached = uniform(stream) * math.exp(MARGIN), False
            if chance >= 1:
                break
            _copy(z, levels[LONE])
            tilted, proposed = int(uniform(stream) * queues), count
            while not reached:
                status = _step(lone, events, pools, history, z, stream, proposed, tilted)
                if status != DONE:
                    return count, status
                proposed += 1
                for queue in range(queues):
                    reached |= z[queue] + lone.weight[history.state[proposed], queue] >= bar[queue]
            ratio = 0.0
            for queue in range(queues):
                height = z[queue] + lone.weight[history.state[proposed], queue]
                ratio += math.exp(lone.tilt[queue] * (height - bar[queue]))
                rejected |= height >= ceiling[queue]
            if chance * ratio >= 1:
                _copy(levels[LONE], z)
                break
            count = proposed
        if rejected:
            count = known
            _copy(levels[Z_AT_STAGE], z)
    _copy(bar, ceiling)
    return count, DONE


@inlined
def _step(
    lone: Dominating, events: Events, pools: Pools, history: History, z: Floats, stream: Stream, at: int, tilted: int
) -> int:
    """Draw event number `at`, under the tilt of the queue `tilted`, or the true law if that is -1."""
    state, filled = history.state[at], history.first_amount[at]
    wait, event = next_event(events, PLAIN + 1 + tilted, state, stream)
    first, end = events.first_part[event], events.first_part[event + 1]
    if at == len(history.wait) or filled + end - first > len(history.amounts):
        return NO_ROOM
    for queue in range(len(z)):
        z[queue] -= lone.drain[state, queue] * wait
    for part in range(first, end):
        queue = lone.queue[events.station[part]]
        pool = events.pool[int(queue == tilted), part]
        if pools.next[pool] == pools.end[pool]:
            return int(pool)
        history.amounts[filled + part - first] = amount = pools.amounts[pools.next[pool]]
        pools.next[pool] += 1
        if queue >= 0:
            z[queue] += amount
    history.wait[at], history.event[at] = wait, event
    history.state[at + 1], history.first_amount[at + 1] = events.target[event], filled + end - first
    return DONE


@hot
def _couple(
    flow: Flow, lone: Dominating, events: Events, history: History, workings: Workings, count: int, sandwich: bool
) -> bool:
    """Whether `count` events settle the workloads now. If so they are in the first of the runs."""
    queued, lower, upper = workings.levels[LONE], workings.runs[0], workings.runs[1]
    for station in range(len(lower)):
        lower[station] = upper[station] = 0.0
    tolerance = 0.0
    for queue in range(len(queued)):
        queued[queue] = upper[lone.station[queue]] = workings.levels[CEILING, queue] - workings.levels[Z, queue]
        tolerance += AGREEMENT * queued[queue]

    empty = -1  # the latest moment at which every lone queue is sure to be empty
    for at in range(count - 1, -1, -1):
        first, end = events.first_part[history.event[at]], events.first_part[history.event[at] + 1]
        for part in range(first, end):
            queue = lone.queue[events.station[part]]
            if queue >= 0:
                queued[queue] += history.amounts[history.first_amount[at] + part - first]
        busy = False
        for queue in range(len(queued)):
            queued[queue] = max(queued[queue] - lone.drain[history.state[at], queue] * history.wait[at], 0.0)
            busy |= queued[queue] > 0
        if not busy:
            empty = at
    if empty < 0 and not sandwich:
        return False

    apart = empty < 0
    for at in range((count if apart else empty) - 1, -1, -1):
        first, end = events.first_part[history.event[at]], events.first_part[history.event[at] + 1]
        for run in range(1 + apart):
            y = workings.runs[run]
            for part in range(first, end):
                y[events.station[part]] += history.amounts[history.first_amount[at] + part - first]
            drain(flow, y, history.state[at], history.wait[at], workings.scratch)
        if apart and at % 8 == 0:
            gap = 0.0
            for station in range(len(lower)):
                gap += abs(upper[station] - lower[station])
            apart = gap > tolerance
    return not apart
