"""Walks in a union of boxes.

The motions along the axes are independent. Each has an interval of its own about the walker, and the step ends when
the first of them leaves. The others are then drawn given only that they have not. A wall that is no mirror pushes:
by Skorokhod's formula its local time is the depth that the free motion reaches beyond it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import by_reference, hot, inlined
from mcpde.kernels.rectangle import box_lanes
from mcpde.kernels.rectangle.batch import PLACE as VISITED_PLACE
from mcpde.kernels.rectangle.batch import Batch, visit
from mcpde.kernels.rectangle.box_plan import (
    DRIFT,
    FACING,
    GAP,
    HALF,
    LEAK,
    MOVE,
    MOVE_LOCAL,
    PLAN_ROWS,
    PROBE,
    PUSHING,
    Motion,
    kept,
    land,
    leave_corner,
    plan_correlated,
    plan_independent,
)
from mcpde.kernels.rectangle.box_wedge import Wedge, draw_in_wedge, fit_wedge, no_wedge
from mcpde.laws import centred
from mcpde.laws.depth import depth_beyond
from mcpde.laws.quantile_table import quantile
from mcpde.laws.stream import Stream, uniform
from mcpde.tiling.box_tiles import LocalTiles, fit_tile, is_leaving

LIGHT = 1 / 16  # a walker with less weight goes back to the estimator, which may thin it out
OUT_OF_REACH = 45.0  # a wall that a bridge meets with a chance of exp(-45) is not met

# Numba compiles a callee anew for each constant that it is called with, unless that is made a plain integer.
index = cast(Callable[[int], int], np.int64)

# Here each probe is a row, since its place has any length. It starts with these, and ends with the place.
TOTAL, FACTOR, CLOCK, PIECE, PLACE = range(5)

Drawn = tuple[int, float, float]  # the axis that ends a step or -1, its time, and when the others would have ended it


@by_reference
class Crew(NamedTuple):
    """The walkers that are under way, one in each seat. With a single seat, no step is drawn in lanes."""

    row: Ints  # in the batch, or -1
    steps: Ints
    needs_room: Bools
    waiting: Ints  # the seats whose steps are being drawn
    plans: Floats  # for each seat, and a last one for wedges
    walls: Ints


def new_crew(seats: int, dimension: int) -> Crew:
    row, steps, waiting = np.full((3, seats), -1)
    plans, walls = np.zeros((seats + 1, PLAN_ROWS, dimension)), np.zeros((seats + 1, PUSHING + 1, dimension), np.int64)
    return Crew(row, steps, np.ones(seats, bool), waiting, plans, walls)


@hot
def walk(
    local_tiles: LocalTiles, motion: Motion, batch: Batch, most_steps: int, crew: Crew, gang: box_lanes.Gang
) -> int:
    """Takes up to `most_steps` for each walker, and returns how many it took in all.

    Each seat of the crew holds a walker until it stops. A pass brings each to a step that lanes can draw.
    """
    total, entered, seats = 0, 0, len(crew.row)
    while True:
        count = index(0)
        for seat in range(seats):
            while crew.row[seat] >= 0 or entered < len(batch.place):
                if crew.row[seat] < 0:
                    crew.row[seat], crew.steps[seat], crew.needs_room[seat], entered = entered, 0, True, entered + 1
                if _until_lanes(local_tiles, motion, batch, most_steps, crew, seat):
                    _join_gang(batch, crew.row[seat], crew.plans[seat], gang, count)
                    crew.waiting[count], count = seat, count + 1
                    break
                crew.row[seat], total = -1, total + crew.steps[seat]
        if not count:
            return total
        box_lanes.draw_gang(gang, count, motion.exit_times, len(batch.variate) > 0, batch.stream)
        for column in range(count):
            seat = crew.waiting[column]
            row, plan, walls = crew.row[seat], crew.plans[seat], crew.walls[seat]
            _finish(motion, batch, row, index(-1), no_wedge(), plan, walls, *_leave_gang(gang, column, plan))
            crew.needs_room[seat] = len(batch.visits) > 0 or is_leaving(batch.place[row], plan, walls)


@inlined
def _until_lanes(local_tiles: LocalTiles, motion: Motion, batch: Batch, most_steps: int, crew: Crew, seat: int) -> bool:
    """Takes the walker's steps until it stops, or else plans one for the lanes and returns True."""
    row, nothing, is_traced = crew.row[seat], index(-1), len(batch.visits) > 0
    place, reach = batch.place[row], batch.reach[row] if len(batch.reach) else math.inf
    while True:
        plan, walls, crease, first = crew.plans[seat], crew.walls[seat], nothing, nothing
        if crew.needs_room[seat]:
            batch.piece[row], crease = fit_tile(local_tiles, place, plan, walls, nothing)
        if batch.piece[row] >= 0 or crew.steps[seat] == most_steps:
            return False
        if batch.clock[row] >= batch.deadline[row] or batch.weight[row] < LIGHT:
            return False
        wedge = no_wedge()
        if crease >= 0:
            wedge = fit_wedge(local_tiles, crease, place, reach, crew.plans[-1], crew.walls[-1], crew.plans[-1, MOVE])
        if wedge.along_axis >= 0:
            plan, walls = crew.plans[-1], crew.walls[-1]
        if not len(motion.mix):
            plan_independent(motion, place, plan, walls, reach, wedge.along_axis, wedge.height_axis)
        elif leave_corner(place, plan, walls, local_tiles.tip):
            continue
        else:
            first = plan_correlated(motion, place, plan, walls, reach)
        if is_traced:
            at = visit(batch, row)
            for axis in range(len(place)):
                batch.visits[at, VISITED_PLACE + axis] = place[axis]
        crew.steps[seat] += 1
        if len(crew.row) > 1 and wedge.along_axis < 0:
            return True
        _finish(motion, batch, row, first, wedge, plan, walls, *_draw_alone(motion, batch, row, wedge, plan))
        # A parallelepiped seldom reaches the side of its tile, so it does better in a fresh one.
        is_fresh = is_traced or first >= 0 or wedge.along_axis >= 0
        crew.needs_room[seat] = is_fresh or is_leaving(place, plan, walls)


@inlined
def _join_gang(batch: Batch, row: int, plan: Floats, gang: box_lanes.Gang, column: int) -> None:
    gang.singles[box_lanes.TIME, column] = batch.deadline[row] - batch.clock[row]
    gang.singles[box_lanes.LEAD, column] = batch.variate[row] if len(batch.variate) else 0.0
    for axis in range(plan.shape[1]):
        half, facing = plan[HALF, axis], plan[FACING, axis]
        gang.axes[box_lanes.HALF, axis, column], gang.axes[box_lanes.FACING, axis, column] = half, facing
        gang.axes[box_lanes.WALL, axis, column] = plan[GAP, axis] / half if facing else 1.0


@inlined
def _leave_gang(gang: box_lanes.Gang, column: int, plan: Floats) -> Drawn:
    for axis in range(plan.shape[1]):
        free, local = gang.axes[box_lanes.FREE, axis, column], gang.axes[box_lanes.LOCAL, axis, column]
        plan[MOVE, axis] = plan[HALF, axis] * (free - plan[FACING, axis] * local)
        plan[MOVE_LOCAL, axis] = plan[HALF, axis] * local
    time, runner_up = gang.singles[box_lanes.TIME, column], gang.singles[box_lanes.RUNNER_UP, column]
    return int(gang.singles[box_lanes.LEAVER, column]), time, runner_up


@inlined
def _draw_alone(motion: Motion, batch: Batch, row: int, wedge: Wedge, plan: Floats) -> Drawn:
    """Fills in the plan's MOVE and MOVE_LOCAL."""
    place, stream, left = batch.place[row], batch.stream, batch.deadline[row] - batch.clock[row]
    move, none = index(MOVE), index(-1)
    leaver, time, runner_up = none, min(left, wedge.longest), math.inf
    # A time variate sets the least of the axes' uniform numbers, and so about when the step ends.
    led, least, earliest = len(batch.time_variate) > 0, 0.0, 0
    if led:
        least, earliest = (
            -math.expm1(math.log1p(-batch.time_variate[row]) / len(place)),
            int(uniform(stream) * len(place)),
        )
    for axis in range(len(place)):
        half = plan[HALF, axis]
        if led and plan[DRIFT, axis] == 0:
            share = least + (1 - least) * uniform(stream) * (axis != earliest)
            own = half * half * quantile(motion.exit_times, min(max(share, 2.0**-53), 1 - 2.0**-53))
        else:
            own = half * half * centred.exit_time(motion.exit_times, plan[DRIFT, axis] * half, stream)
        if own < time:
            leaver, time, runner_up = axis, own, time
        else:
            runner_up = min(runner_up, own)
    _draw_shifts(plan, move, wedge, time, leaver, batch.variate[row] if len(batch.variate) else -1.0, stream)
    return leaver, time, runner_up


@hot
def _finish(
    motion: Motion,
    batch: Batch,
    row: int,
    first: int,
    wedge: Wedge,
    plan: Floats,
    walls: Ints,
    leaver: int,
    time: float,
    runner_up: float,
) -> None:
    """Leaves the probes of a step that has been drawn, and takes it."""
    place, stream, weight, clock = batch.place[row], batch.stream, batch.weight[row], batch.clock[row]
    left, move, probe, none = batch.deadline[row] - clock, index(MOVE), index(PROBE), index(-1)
    # A probe is a fresh path, given only that it lasts until the time, or reaches the depth, that is drawn for it.
    if batch.has_probes and len(batch.source) and not batch.place_probes:
        batch.source[row, TOTAL] += time
    elif batch.has_probes and len(batch.source) and _takes_probe(batch.source, row, weight * time, stream):
        moment = time * uniform(stream)
        _draw_shifts(plan, probe, wedge, moment, none, -1.0, stream)
        _set_probe(motion, first, place, plan, batch.source[row], clock + moment, none)
    for axis in range(len(place) if len(batch.flux) else 0):
        local, leak, half = plan[MOVE_LOCAL, axis], plan[LEAK, axis], plan[HALF, axis]
        if local > 0 and motion.has_flux[walls[PUSHING, axis]]:
            mass = -math.expm1(-leak * local) / leak if leak else local
            if _takes_probe(batch.flux, row, weight * mass, stream):
                level = mass * uniform(stream)
                depth = plan[GAP, axis] + (-math.log1p(-leak * level) / leak if leak else level)
                limit = (runner_up if axis == leaver else time) / (half * half)  # when the others end the step
                moment = half * half * centred.first_visit(depth / half, limit, plan[DRIFT, axis] * half, stream)
                _draw_shifts(plan, probe, wedge, moment, axis, -1.0, stream)
                plan[PROBE, axis], plan[PROBE + 1, axis] = plan[FACING, axis] * plan[GAP, axis], 0.0
                _set_probe(motion, first, place, plan, batch.flux[row], clock + moment, walls[PUSHING, axis])

    batch.weight[row] *= kept(plan, move)
    batch.clock[row] = batch.deadline[row] if time == left else min(clock + time, batch.deadline[row])
    land(motion, first, place, plan, move, place)


@hot
def _draw_shifts(
    plan: Floats, row: int, wedge: Wedge, time: float, leaver: int, variate: float, stream: Stream
) -> None:
    """Each motion's shift at `time`, and in the next row its local time. Only `leaver` is at an end of its interval.

    A `variate` that is not negative picks the orthant.
    """
    for axis in range(plan.shape[1]):
        half, facing = plan[HALF, axis], plan[FACING, axis]
        drift, own = plan[DRIFT, axis] * half, time / (half * half)
        free = 1.0 if axis == leaver else centred.place_at(own, drift, stream)
        if variate >= 0 and axis < box_lanes.STEERED_AXES:
            chance = centred.chance_of_plus(abs(free), drift)
            free = abs(free) if variate < chance else -abs(free)
            variate = min(variate / chance if variate < chance else (variate - chance) / (1 - chance), 1 - 2.0**-53)
        elif axis == leaver and uniform(stream) > centred.chance_of_plus(1.0, drift):
            free = -1.0
        local, wall = 0.0, plan[GAP, axis] / half
        if facing and wall < 1 and 2 * wall * (wall - facing * free) < OUT_OF_REACH * own:
            local = half * depth_beyond(wall, own, -facing * free, stream)
        plan[row, axis], plan[row + 1, axis] = half * free - facing * local, local
    if wedge.along_axis >= 0:
        draw_in_wedge(wedge, time, plan[row], stream)


@inlined
def _takes_probe(probes: Floats, row: int, mass: float, stream: Stream) -> bool:
    """One step of all in a move holds the probe, chosen in proportion to its mass."""
    probes[row, TOTAL] += mass
    return uniform(stream) * probes[row, TOTAL] < mass


@hot
def _set_probe(
    motion: Motion, first: int, place: Floats, plan: Floats, probe: Floats, clock: float, piece: int
) -> None:
    probe[FACTOR], probe[CLOCK], probe[PIECE] = kept(plan, index(PROBE)), clock, piece
    land(motion, first, place, plan, index(PROBE), probe[PLACE:])
