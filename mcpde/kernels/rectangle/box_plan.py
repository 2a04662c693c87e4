"""The shape of one step in a union of boxes: for each of d independent motions, an interval about the walker."""

import math
from typing import NamedTuple

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import by_reference, hot, inlined
from mcpde.tiling.box_tiles import OPEN
from mcpde.tiling.local_tiles import fold

ENDLESS = 1e3  # the half width along an axis with a mirror at both ends

# The rows of a plan, which has a column for each axis. The first two are the sides of the walker's tile.
LOW, HIGH, HALF, DRIFT, FACING, GAP, LEAK, MOVE, MOVE_LOCAL, PROBE, PROBE_LOCAL = range(11)
PLAN_ROWS = 11
PUSHING = 2  # a row of the walls, after the two sides: the face that lies GAP away towards FACING


@by_reference
class Motion(NamedTuple):
    """With correlation, mix[a] turns independent motions into the coordinates, and only motion a moves coordinate a.
    A wall across axis a then reflects motion a alone, which is conormal reflection. Without, `mix` is empty."""

    drift: Floats  # (1, d); with correlation, (d, d): that of the motions behind each mix[a]
    mix: Floats
    spread: Floats  # for each a and coordinate: the sum of |mix[a]| over the motions other than a
    leak: Floats  # for each face
    has_flux: Bools
    exit_times: Floats


@inlined
def _pushes(motion: Motion, wall: int, drift: float) -> bool:
    """A wall that does no more than reflect a motion without drift is a mirror."""
    return wall != OPEN and (drift != 0 or motion.leak[wall] > 0 or motion.has_flux[wall])


@inlined
def _plan_axis(motion: Motion, place: Floats, plan: Floats, walls: Ints, axis: int, drift: float) -> float:
    """Returns the largest half width that the axis allows."""
    behind, ahead = max(place[axis] - plan[LOW, axis], 0.0), max(plan[HIGH, axis] - place[axis], 0.0)
    back, front = walls[LOW, axis], walls[HIGH, axis]
    plan[DRIFT, axis], plan[FACING, axis] = drift, 0.0
    if not (_pushes(motion, back, drift) or _pushes(motion, front, drift)):
        return min(behind if back == OPEN else ENDLESS, ahead if front == OPEN else ENDLESS)
    if back != OPEN and (behind <= ahead or front == OPEN):
        facing, gap, far, wall = -1.0, behind, ahead, back
    else:
        facing, gap, far, wall = 1.0, ahead, behind, front
    plan[FACING, axis], plan[GAP, axis], plan[LEAK, axis], walls[PUSHING, axis] = facing, gap, motion.leak[wall], wall
    return min(far, (gap + far) / 2)  # pushed all the way, the walker can end twice the half width from the wall


@inlined
def plan_independent(motion: Motion, place: Floats, plan: Floats, walls: Ints, reach: float, u: int, v: int) -> None:
    """The axes `u` and `v`, unless they are -1, are left to a wedge."""
    for axis in range(len(place)):
        plan[HALF, axis] = min(_plan_axis(motion, place, plan, walls, axis, motion.drift[0, axis]), reach)
    if u >= 0:
        plan[HALF, u], plan[HALF, v], plan[FACING, u], plan[FACING, v] = ENDLESS, ENDLESS, 0.0, 0.0


@inlined
def _clearance(place: Floats, plan: Floats, axis: int) -> float:
    return min(place[axis] - plan[LOW, axis], plan[HIGH, axis] - place[axis])


@inlined
def leave_corner(place: Floats, plan: Floats, walls: Ints, tip: float) -> bool:
    """With correlation, two reflecting walls do not meet at a right angle, so their edge traps walks as a crease does.
    Returns whether the walker was within the tip of one, and has been moved."""
    count = 0
    for axis in range(len(place)):
        for side in range(2):
            count += walls[side, axis] != OPEN and abs(place[axis] - plan[side, axis]) < tip
    for axis in range(len(place) if count > 1 else 0):
        for side in range(2):
            if walls[side, axis] != OPEN and abs(place[axis] - plan[side, axis]) < tip:
                place[axis] = plan[side, axis] + 4 * tip * (1 - 2 * side)
    return count > 1


@hot
def plan_correlated(motion: Motion, place: Floats, plan: Floats, walls: Ints, reach: float) -> int:
    """A parallelepiped in the tile, with a side along the nearest side of the tile. Returns the axis across those."""
    first = 0
    for axis in range(len(place)):
        if _clearance(place, plan, axis) < _clearance(place, plan, first):
            first = axis
    half, rest = min(_plan_axis(motion, place, plan, walls, first, motion.drift[first, first]), reach), reach
    stretch = 2.0 if plan[FACING, first] else 1.0
    for axis in range(len(place)):
        if axis != first:
            sweep = stretch * abs(motion.mix[first, axis, first]) + motion.spread[first, axis]
            half = min(half, _clearance(place, plan, axis) / sweep)
    for axis in range(len(place)):
        if axis != first:
            used = stretch * abs(motion.mix[first, axis, first]) * half
            rest = min(rest, (_clearance(place, plan, axis) - used) / motion.spread[first, axis])
    for axis in range(len(place)):
        plan[HALF, axis] = half if axis == first else rest
        if axis != first:
            plan[DRIFT, axis], plan[FACING, axis] = motion.drift[first, axis], 0.0
    return first


@inlined
def _folded(value: float, plan: Floats, axis: int) -> float:
    low, high = plan[LOW, axis], plan[HIGH, axis]
    if low <= value <= high:
        return value
    value = 2 * low - value if value < low else 2 * high - value
    if not low <= value <= high:
        value = fold(value, low, high, 0.5 / (high - low))
    return min(max(value, low), high)


@hot
def land(motion: Motion, first: int, place: Floats, plan: Floats, row: int, out: Floats) -> None:
    """Where the motions' shifts in a row of the plan take the walker. `out` may be `place`."""
    if first < 0:
        for axis in range(len(place)):
            out[axis] = _folded(place[axis] + plan[row, axis], plan, axis)
        return
    end = _folded(place[first] + plan[row, first], plan, first)
    plan[row, first] = end - place[first]
    for axis in range(len(place)):
        value = place[axis]
        for other in range(len(place)):
            value += motion.mix[first, axis, other] * plan[row, other]
        out[axis] = end if axis == first else min(max(value, plan[LOW, axis]), plan[HIGH, axis])


@inlined
def kept(plan: Floats, row: int) -> float:
    """The share of its weight that the walker keeps on Robin walls, with the shifts in a row of the plan."""
    lost = 0.0
    for axis in range(plan.shape[1]):
        lost += plan[LEAK, axis] * plan[row + 1, axis]
    return math.exp(-lost) if lost else 1.0
