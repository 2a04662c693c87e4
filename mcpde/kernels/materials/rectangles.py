"""A step with a clock: each axis has an interval about the walker, and the first motion to leave its own ends it.

Across an axis there may be a wall, or an interface on which the walker stands. From an interface the motion is that
beside a mirror, on a side that is drawn in proportion to √(D c), with lengths in proportion to √(D / c). A wall that is
no mirror pushes: by Skorokhod's formula, its local time is the depth that the free motion reaches beyond it.
"""

import math

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, inlined, widened
from mcpde.kernels.materials.state import (
    CLOCK,
    FACTOR,
    PIECE,
    PLACE,
    Batch,
    Medium,
    advance_clock,
    takes_probe,
    takes_source,
)
from mcpde.laws import centred
from mcpde.laws.depth import depth_beyond
from mcpde.laws.quantile_table import quantile
from mcpde.laws.stream import Stream, uniform

# The rows of a plan, which has a column for each axis. A wall lies GAP away towards FACING, unless that is 0.
HALF, FACING, GAP, PACE, SHIFT, LOCAL = range(6)
PLAN_ROWS = 6
OUT_OF_REACH = 45.0  # a wall that a bridge meets with a chance of exp(-45) is not met
MARGIN = 2e-14  # a walker stays this far from a wall, so that rounding cannot take it across

Frame = tuple[float, float]  # in the plane, the cosine and sine of the plan's first axis


@inlined
def pushes(medium: Medium, piece: int) -> bool:
    return bool(medium.leak[piece] > 0 or medium.has_flux[piece])


@inlined
def room_across(medium: Medium, low: int, high: int, room: float) -> float:
    """The half width of a step from an interface."""
    return room if medium.pace[low] == medium.pace[high] else medium.shrink * min(room, medium.longest)


@hot
def cross_rectangle(
    medium: Medium, batch: Batch, row: int, plan: Floats, walls: Ints, frame: Frame, across: int, low: int, high: int
) -> None:
    """The walker is on an interface across the axis `across`, between the materials `low` and `high`. Or it is within
    one, which is then both, and `across` is -1. `walls` has the piece for each axis that faces one."""
    dimension, stream, flip, side = plan.shape[1], batch.stream, 1.0, -1
    below, above = medium.conductivity[low] / medium.pace[low], medium.conductivity[high] / medium.pace[high]
    chance = above / (below + above)
    along = math.sqrt(chance * medium.pace[high] ** 2 + (1 - chance) * medium.pace[low] ** 2)
    if len(batch.lead):
        # Leads that are a quarter apart share their random numbers, and take opposite directions and sides.
        quarter = int(4 * batch.lead[row])
        flip, side = 1.0 - 2 * (quarter & 1), quarter >> 1
        stream = _stream_of(batch.led_stream, 4 * batch.lead[row] - quarter + side * (across < 0))

    left = time = batch.deadline[row] - batch.clock[row]
    leaver, runner_up, none = widened(-1), math.inf, widened(-1)
    for axis in range(dimension):
        plan[PACE, axis] = max(medium.pace[low], medium.pace[high]) if axis == across else along
        own = (plan[HALF, axis] / plan[PACE, axis]) ** 2 * quantile(medium.exit_times, uniform(stream))
        if own < time:
            leaver, time, runner_up = axis, own, time
        else:
            runner_up = min(runner_up, own)

    # A probe is a fresh path, given only that it lasts until the time, or reaches the depth, that is drawn for it.
    if len(batch.source):
        is_high = uniform(stream) < chance
        material, moment = high if is_high else low, time * uniform(stream)
        if takes_source(medium, batch, row, time, material):
            _draw_shifts(medium, plan, walls, moment, none, flip, batch.stream)
            _take_side(medium, plan, across, material, is_high)
            _set_probe(medium, batch, row, plan, walls, frame, low, batch.source[row], moment)
    _draw_shifts(medium, plan, walls, time, leaver, flip, stream)
    is_high = uniform(stream) < chance if side < 0 else side == 1
    _take_side(medium, plan, across, high if is_high else low, is_high)
    factor = _kept(medium, plan, walls, low)
    if side >= 0 and across >= 0:
        factor *= 2 * (chance if is_high else 1 - chance)
    for axis in range(dimension):  # the flux's probe needs these rows
        plan[PLAN_ROWS, axis], plan[PLAN_ROWS + 1, axis] = plan[SHIFT, axis], plan[LOCAL, axis]

    for axis in range(dimension if len(batch.flux) else 0):
        local, piece = plan[PLAN_ROWS + 1, axis], walls[axis]
        if local > 0 and medium.has_flux[piece]:
            leak = medium.leak[piece] / medium.conductivity[low]
            mass = -math.expm1(-leak * local) / leak if leak else local
            if takes_probe(batch.flux, row, batch.weight[row] * mass / medium.conductivity[low], stream):
                level, half, unit = mass * uniform(stream), plan[HALF, axis], (plan[HALF, axis] / along) ** 2
                depth = plan[GAP, axis] + (-math.log1p(-leak * level) / leak if leak else level)
                limit = (runner_up if axis == leaver else time) / unit  # when the others end the step
                moment = unit * centred.first_visit(depth / half, limit, 0.0, stream)
                _draw_shifts(medium, plan, walls, moment, axis, flip, stream)
                plan[SHIFT, axis], plan[LOCAL, axis] = plan[FACING, axis] * plan[GAP, axis], 0.0
                batch.flux[row, FACTOR], batch.flux[row, PIECE] = 1.0, piece
                _set_probe(medium, batch, row, plan, walls, frame, low, batch.flux[row], moment)

    _shifted(batch.place[row], plan[PLAN_ROWS], frame, batch.place[row])
    batch.weight[row] *= factor
    advance_clock(batch, row, min(time, left))


def new_plan(dimension: int) -> tuple[Floats, Ints]:
    return np.zeros((PLAN_ROWS + 2, dimension)), np.zeros(dimension, np.int64)


@hot
def _draw_shifts(
    medium: Medium, plan: Floats, walls: Ints, time: float, leaver: int, flip: float, stream: Stream
) -> None:
    """Each axis's shift at `time`, and its local time. Only `leaver` is at an end of its interval."""
    for axis in range(plan.shape[1]):
        half, facing, gap, local = plan[HALF, axis], plan[FACING, axis], plan[GAP, axis], 0.0
        own = time * (plan[PACE, axis] / half) ** 2
        free = math.copysign(1.0, uniform(stream) - 0.5) if axis == leaver else centred.place_at(own, 0.0, stream)
        if facing == 0:
            shift = flip * half * free
        elif pushes(medium, walls[axis]):
            if gap < half and 2 * gap * (gap - half * free) < OUT_OF_REACH * own * half * half:
                local = half * depth_beyond(gap / half, own, -free, stream)
            shift = facing * min(half * free - local, gap - MARGIN)
        else:
            shift = facing * (gap - max(abs(gap - half * free), MARGIN))
        plan[SHIFT, axis], plan[LOCAL, axis] = shift, local


@inlined
def _take_side(medium: Medium, plan: Floats, across: int, material: int, is_high: bool) -> None:
    if across >= 0:
        distance = abs(plan[SHIFT, across]) * medium.pace[material] / plan[PACE, across]
        plan[SHIFT, across] = distance if is_high else -distance


@inlined
def _kept(medium: Medium, plan: Floats, walls: Ints, material: int) -> float:
    """The share of its weight that the walker keeps on Robin walls."""
    lost = 0.0
    for axis in range(plan.shape[1]):
        if plan[LOCAL, axis]:
            lost += medium.leak[walls[axis]] * plan[LOCAL, axis]
    return math.exp(-lost / medium.conductivity[material]) if lost else 1.0


@inlined
def _set_probe(
    medium: Medium,
    batch: Batch,
    row: int,
    plan: Floats,
    walls: Ints,
    frame: Frame,
    material: int,
    probe: Floats,
    moment: float,
) -> None:
    probe[FACTOR] *= _kept(medium, plan, walls, material)
    probe[CLOCK] = batch.clock[row] + moment
    _shifted(batch.place[row], plan[SHIFT], frame, probe[PLACE:])


@inlined
def _shifted(place: Floats, shift: Floats, frame: Frame, out: Floats) -> None:
    if len(place) == 2:
        out[0] = place[0] + (frame[0] * shift[0] - frame[1] * shift[1])
        out[1] = place[1] + (frame[1] * shift[0] + frame[0] * shift[1])
    else:
        for axis in range(len(place)):
            out[axis] = place[axis] + shift[axis]


@inlined
def _stream_of(scratch: Stream, number: float) -> Stream:
    """A stream that depends only on the batch's key and on the first bits of `number`, by SplitMix64."""
    state = scratch[4] + np.uint64(number * 2.0**36) * np.uint64(0xD1342543DE82EF95)
    for word in range(4):
        state += np.uint64(0x9E3779B97F4A7C15)
        mixed = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        scratch[word] = mixed ^ (mixed >> np.uint64(31))
    return scratch
