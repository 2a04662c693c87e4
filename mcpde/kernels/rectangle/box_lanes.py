"""The draws of a step in a union of boxes, for a gang of walkers in lanes. It serves motions without drift."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import by_reference, hot, inlined, widened
from mcpde.kernels.rectangle.order import fill_uniform
from mcpde.lanes import WIDTH, Lanes, append, count_of, first_lanes, gather, load, store, where
from mcpde.laws import elementary
from mcpde.laws.depth import depth_quantile, may_reach
from mcpde.laws.quantile_table import quantile
from mcpde.laws.square import bridge_stays, survivor
from mcpde.laws.stream import Stream, uniform
from mcpde.laws.survivors import SHORTEST, one_survivor

GANG = 4 * WIDTH
STEERED_AXES = 12
COUNTING = np.arange(GANG, dtype=np.int32)

# The tables of a gang that have a row for each axis. Lengths are in half widths, and times in their squares.
HALF, WALL, FACING, OWN_TIME, FREE, LOCAL, CHANCE = range(7)
# Its single rows. TIME holds the longest that the step may take, until it is drawn. LEAVER is an axis, or -1.
TIME, RUNNER_UP, LEAVER, LEAD, FIRST, SECOND, THIRD = range(7)


@by_reference
class Gang(NamedTuple):
    """A column for each walker that is about to step."""

    axes: Floats  # (tables, d, GANG)
    singles: Floats  # (rows, GANG)
    listed: Ints  # the entries of a table at which a wall may have been reached


def new_gang(dimension: int) -> Gang:
    """Idle lanes are worked on too, so they start with harmless values."""
    tables, singles = np.full((CHANCE + 1, dimension, GANG), 0.5), np.full((THIRD + 1, GANG), 0.5)
    return Gang(tables, singles, np.zeros(dimension * GANG + WIDTH, np.int32))


@hot
def draw_gang(gang: Gang, count: int, exit_times: Floats, is_led: bool, stream: Stream) -> None:
    """From HALF, WALL, FACING, TIME and LEAD, fills in TIME, RUNNER_UP, LEAVER, FREE and LOCAL."""
    axes, singles, listed = gang.axes, gang.singles, widened(0)
    _draw_times(gang, count, exit_times, stream)
    for axis in range(axes.shape[1]):
        for row in range(FIRST, THIRD + 1):
            fill_uniform(singles[row], count, stream)
        fill_uniform(axes[CHANCE, axis], count, stream)
        for i in range(0, count, WIDTH):
            valid, half = first_lanes(count - i), load(axes[HALF, axis], i)
            time, leaves = load(singles[TIME], i) / (half * half), load(singles[LEAVER], i) == axis
            store(axes[OWN_TIME, axis], i, time)
            free = _places(gang, axis, i, time, valid & ~leaves, stream)
            free = where(leaves, math.copysign(1.0, load(singles[FIRST], i) - 0.5), free)
            if is_led and axis < STEERED_AXES:
                lead = 2 * load(singles[LEAD], i)
                free = where(lead < 1, abs(free), -abs(free))
                store(singles[LEAD], i, where(lead < 1, lead, lead - 1))
            store(axes[FREE, axis], i, free)
            store(axes[LOCAL, axis], i, 0.0)
            wall = load(axes[WALL, axis], i)
            if count_of(valid & (wall < 1)):
                end, chance = -load(axes[FACING, axis], i) * free, load(axes[CHANCE, axis], i)
                is_near = valid & (wall < 1) & (time > 0) & may_reach(wall, time, end, chance)
                append(gang.listed, listed, load(COUNTING, i) + axis * GANG, is_near)
                listed += count_of(is_near)
    _draw_local_times(gang, listed)


@inlined
def _draw_times(gang: Gang, count: int, exit_times: Floats, stream: Stream) -> None:
    singles = gang.singles
    for i in range(0, count, WIDTH):
        store(singles[RUNNER_UP], i, math.inf)
        store(singles[LEAVER], i, -1.0)
    for axis in range(gang.axes.shape[1]):
        fill_uniform(singles[FIRST], count, stream)
        for i in range(0, count, WIDTH):
            half, time = load(gang.axes[HALF, axis], i), load(singles[TIME], i)
            own = half * half * quantile(exit_times, load(singles[FIRST], i))
            store(singles[RUNNER_UP], i, min(load(singles[RUNNER_UP], i), max(own, time)))
            store(singles[LEAVER], i, where(own < time, float(axis), load(singles[LEAVER], i)))
            store(singles[TIME], i, min(own, time))


@inlined
def _places(gang: Gang, axis: int, i: int, time: Lanes, stays: Lanes, stream: Stream) -> Lanes:
    """Of motions that have not left. After a brief time, a bound shows for most free paths that they have not."""
    singles, is_brief = gang.singles, time < SHORTEST
    place = variate = load(singles[FIRST], i)
    if count_of(stays & ~is_brief):
        is_long = stays & ~is_brief
        place = one_survivor(where(is_long, time, 1.0), where(is_long, variate, 0.5))
    if count_of(stays & is_brief):
        sine = elementary.near_sin_cos(math.pi * (load(singles[SECOND], i) - 0.5))[0]
        place = where(is_brief, math.sqrt(-2 * time * elementary.log(variate)) * sine, place)
        z = 2 * (1 - abs(place)) / time
        root = 1 + z * (0.25 + z * (1 / 32))
        is_doubtful = stays & is_brief & ~((z > 0) & ((1 - load(singles[THIRD], i)) * root * root * root * root > 2))
        if count_of(is_doubtful):
            store(gang.axes[FREE, axis], i, place)
            store(singles[SECOND], i, where(is_doubtful, time, 0.0))
            _settle_doubts(singles[SECOND], singles[THIRD], gang.axes[FREE, axis], i, stream)
            place = load(gang.axes[FREE, axis], i)
    return place


@hot
def _settle_doubts(times: Floats, chances: Floats, places: Floats, first: int, stream: Stream) -> None:
    """Where there is a time. A path that has left is drawn again."""
    for lane in range(first, first + WIDTH):
        time, place = times[lane], places[lane]
        if time > 0 and not (abs(place) < 1 and chances[lane] < bridge_stays(time, place)):
            places[lane] = survivor(time, uniform(stream), stream)


@inlined
def _draw_local_times(gang: Gang, count: int) -> None:
    axes = gang.axes
    for i in range(0, count, WIDTH):
        entry = where(first_lanes(count - i), load(gang.listed, i), gang.listed[i])
        end = -gather(axes[FACING], entry) * gather(axes[FREE], entry)
        time, chance = gather(axes[OWN_TIME], entry), gather(axes[CHANCE], entry)
        store(gang.singles[FIRST], 0, depth_quantile(gather(axes[WALL], entry), time, end, chance))
        for lane in range(min(WIDTH, count - i)):
            axis, column = divmod(gang.listed[i + lane], GANG)
            axes[LOCAL, axis, column] = gang.singles[FIRST, lane]
