"""Brownian motion with a drift in the square [-1, 1]², for a block of walkers in lanes.

A draw without drift is kept by Girsanov's factor. Those that are not kept go on a list, and try again together.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import by_reference, hot, inlined, unsigned, widened
from mcpde.kernels.frozen.population import lanes_from
from mcpde.kernels.rectangle.order import fill_uniform
from mcpde.kernels.rectangle.timed_squares import free_exits
from mcpde.lanes import WIDTH, Lanes, count_of, gather, load, store, where
from mcpde.laws import elementary, square
from mcpde.laws.stream import Stream
from mcpde.laws.survivors import SHORTEST, survivors
from mcpde.laws.variates import normals_of

BLOCK = 256
# The rows of the squares' table. A motion ends at U and V after TIME, which is at most LIMIT.
DRIFT_U, DRIFT_V, LIMIT, VARIATE, TIME_VARIATE, TIME, U, V, MOMENT, PROBE_U, PROBE_V = range(11)


@by_reference
class Squares(NamedTuple):
    exit_times: Floats
    table: Floats  # a column for each walker
    pending: Ints
    chances: Floats
    each: Floats  # (4, WIDTH): numbers that leave the lanes
    scratch: Floats


def new_squares(exit_times: Floats) -> Squares:
    table, pending = np.empty((PROBE_V + 1, BLOCK)), np.empty(BLOCK, np.int64)
    return Squares(exit_times, table, pending, np.empty(4 * WIDTH), np.empty((4, WIDTH)), np.empty(2 * WIDTH))


@hot
def draw_exits(s: Squares, count: int, stream: Stream) -> None:
    """The first try follows each walker's variates."""
    table, left, is_first = s.table, widened(0), True
    for i in range(count):
        if table[LIMIT, i] < SHORTEST:  # too brief for the law in lanes
            table[TIME, i], table[U, i], table[V, i], _ = square.timed_exit(
                s.exit_times,
                table[LIMIT, i],
                table[DRIFT_U, i],
                table[DRIFT_V, i],
                table[VARIATE, i],
                table[TIME_VARIATE, i],
                stream,
            )
        else:
            s.pending[unsigned(left)] = i
            left += 1
    while left:
        pending, left = s.pending[:left], widened(0)
        for i in range(0, len(pending), WIDTH):
            at = lanes_from(pending, i)[1]
            fill_uniform(s.chances, len(s.chances), stream)
            variate = gather(table[VARIATE], at) if is_first else load(s.chances, 0)
            time_variate = gather(table[TIME_VARIATE], at) if is_first else load(s.chances, WIDTH)
            variates = variate, time_variate, load(s.chances, 2 * WIDTH)
            time, u, v = free_exits(s.exit_times, gather(table[LIMIT], at), variates, s.scratch, stream)
            drift_u, drift_v = gather(table[DRIFT_U], at), gather(table[DRIFT_V], at)
            slowing = (drift_u * drift_u + drift_v * drift_v) * time / 2
            loss = abs(drift_u) + abs(drift_v) - drift_u * u - drift_v * v + slowing
            store(s.each, 0, time)
            store(s.each, WIDTH, u)
            store(s.each, 2 * WIDTH, v)
            store(s.each, 3 * WIDTH, elementary.exp(-loss) - load(s.chances, 3 * WIDTH))
            for lane in range(min(WIDTH, len(pending) - i)):
                own = unsigned(pending[unsigned(i + lane)])
                table[TIME, own], table[U, own], table[V, own] = s.each[0, lane], s.each[1, lane], s.each[2, lane]
                s.pending[unsigned(left)] = own
                left += s.each[3, lane] < 0
        is_first = False


@hot
def draw_probes(s: Squares, count: int, stream: Stream) -> None:
    """For the first `count` of `pending`: a place at MOMENT, given that the motion has not left by then."""
    table, left = s.table, count
    for i in range(count):
        table[PROBE_U, s.pending[i]] = table[PROBE_V, s.pending[i]] = np.nan
    while left:
        pending, left = s.pending[:left], widened(0)
        for i in range(0, len(pending), WIDTH):
            at = lanes_from(pending, i)[1]
            fill_uniform(s.chances, len(s.chances), stream)
            time, first, second = gather(table[MOMENT], at), load(s.chances, 0), load(s.chances, WIDTH)
            late, early = survivors(time, first, second), normals_of(first, second)
            for axis in range(2):  # which are independent, so each keeps its first success
                drift, chance = gather(table[DRIFT_U + axis], at), load(s.chances, (2 + axis) * WIDTH)
                place, known = (
                    _survivor(time, drift, late[axis], early[axis], chance),
                    gather(table[PROBE_U + axis], at),
                )
                store(s.each, axis * WIDTH, where(known == known, known, place))
            for lane in range(min(WIDTH, len(pending) - i)):
                own = unsigned(pending[unsigned(i + lane)])
                table[PROBE_U, own], table[PROBE_V, own] = s.each[0, lane], s.each[1, lane]
                s.pending[unsigned(left)] = own
                left += np.isnan(s.each[0, lane] + s.each[1, lane])


@inlined
def _survivor(time: Lanes, drift: Lanes, late: Lanes, normal: Lanes, chance: Lanes) -> Lanes:
    """One of two proposals, or NaN if it fails. Early on, a bridge leaves by its nearest two images alone."""
    place, is_early = late, time < SHORTEST
    kept = elementary.exp(drift * late - abs(drift))
    if count_of(is_early):
        free = drift * time + math.sqrt(time) * normal
        stays = 1 - elementary.exp(-2 * max(1 - free, 0.0) / time) - elementary.exp(-2 * max(1 + free, 0.0) / time)
        place, kept = where(is_early, free, late), where(is_early, where(abs(free) < 1, stays, 0.0), kept)
    return where(chance < kept, place, np.nan)
