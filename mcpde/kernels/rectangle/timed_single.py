"""Steps with a clock, a drift or Robin walls, for one walker at a time.

Each step is the exit of the free motion from a square. A wall that only reflects is a mirror. Any other wall
pushes: by Skorokhod's formula its local time is the depth that the free motion reaches beyond it.
"""

import math
from typing import NamedTuple

from mcpde.arrays import Ints
from mcpde.compiled import hot, inlined
from mcpde.kernels.rectangle.batch import Batch, set_probe, takes_probe
from mcpde.kernels.rectangle.block import land
from mcpde.kernels.rectangle.motion import NO_DRIFT, PECLET, Motion, advance_clock, takes_timed_source
from mcpde.kernels.rectangle.timed_corners import cross_corner
from mcpde.laws import depth, square
from mcpde.laws.stream import Stream, uniform
from mcpde.tiling.cover import Cover
from mcpde.tiling.growth import SLACK, outward
from mcpde.tiling.local_tiles import settle_between, tile_at
from mcpde.tiling.tiles import FAR, INTERIOR, mirrored


class Axis(NamedTuple):
    """One axis of a step."""

    behind: float
    ahead: float
    drift: float
    facing: float  # -1 or 1 towards the wall that pushes, or 0
    gap: float  # to that wall
    edge: int
    leak: float


@inlined
def _pushes(motion: Motion, wall: int) -> bool:
    return wall < INTERIOR and (motion.leak[mirrored(wall)] > 0 or motion.has_flux[mirrored(wall)])


@inlined
def _axis(motion: Motion, behind: float, ahead: float, back: int, front: int, drift: float) -> tuple[Axis, float]:
    """The axis, and the largest half side that it allows."""
    if min(back, front) >= INTERIOR or not (drift or _pushes(motion, back) or _pushes(motion, front)):
        largest = min(behind if back >= INTERIOR else FAR, ahead if front >= INTERIOR else FAR)
        return Axis(behind, ahead, drift, 0.0, FAR, 0, 0.0), largest
    if back < INTERIOR and (behind <= ahead or front >= INTERIOR):
        facing, gap, far, edge = -1.0, behind, ahead, mirrored(back)
    else:
        facing, gap, far, edge = 1.0, ahead, behind, mirrored(front)
    # Pushed all the way from one side of the square, the walker can end twice the half side from the wall.
    return Axis(behind, ahead, drift, facing, gap, edge, motion.leak[edge]), min(far, (gap + far) / 2)


@inlined
def _reflect(motion: Motion, axis: Axis, half: float, time: float, free: float, stream: Stream) -> tuple[float, float]:
    """The walker's shift and its local time, from the free motion's place and time in the unit square."""
    local = 0.0
    if motion.has_mirrors and axis.gap < half:
        local = half * depth.depth_beyond(axis.gap / half, time, -axis.facing * free, stream)
    return settle_between(half * free - axis.facing * local, axis.behind, axis.ahead), local


@hot
def cross_tile(
    cover: Cover, motion: Motion, batch: Batch, row: int, variate: float, time_variate: float, stack: Ints
) -> None:
    """One step by any means, from batch.place."""
    x, y, stream = batch.place[row, 0], batch.place[row, 1], batch.stream
    cos, sin, gaps, walls, corner = tile_at(cover, x, y, stack)
    drift_u, drift_v, _, _ = outward(cos, sin, motion.drift_x, motion.drift_y)
    speed = abs(drift_u) + abs(drift_v)
    drift_u, drift_v = drift_u * (abs(drift_u) > NO_DRIFT * speed), drift_v * (abs(drift_v) > NO_DRIFT * speed)
    along, half = _axis(motion, gaps[2], gaps[0], walls[2], walls[0], drift_u)
    across, other = _axis(motion, gaps[3], gaps[1], walls[3], walls[1], drift_v)
    half = min(half, other, PECLET / speed, batch.reach[row] if len(batch.reach) else FAR)
    if motion.has_mirrors and corner >= 0 and cross_corner(cover, motion, batch, row, corner, half, variate):
        return

    area = max(half * half, 1e-200)
    limit = (batch.deadline[row] - batch.clock[row]) / area
    drifts = (along.drift * half, across.drift * half)
    # Rejection would undo the even spread of a guide's variates, so for those the drift is Girsanov's weight.
    drawn, time_variate = ((0.0, 0.0), batch.time_variate[row]) if len(batch.time_variate) else (drifts, time_variate)
    time, free_u, free_v, side = square.timed_exit(motion.exit_times, limit, *drawn, variate, time_variate, stream)
    if len(batch.time_variate) and speed:
        slowing = (drifts[0] * drifts[0] + drifts[1] * drifts[1]) * time / 2
        batch.weight[row] *= math.exp(drifts[0] * free_u + drifts[1] * free_v - slowing)
    u, local_u = _reflect(motion, along, half, time, free_u, stream)
    v, local_v = _reflect(motion, across, half, time, free_v, stream)

    # A probe is a fresh path, given only that it lasts until the time, or reaches the depth, that is drawn for it.
    if batch.has_probes and takes_timed_source(batch, row, time * area):
        moment = time * uniform(stream)
        probe_u, lost_u = _reflect(
            motion, along, half, moment, square.drifted_survivor(moment, drifts[0], stream), stream
        )
        probe_v, lost_v = _reflect(
            motion, across, half, moment, square.drifted_survivor(moment, drifts[1], stream), stream
        )
        probe = (x + cos * probe_u - sin * probe_v, y + sin * probe_u + cos * probe_v)
        kept = math.exp(-along.leak * lost_u - across.leak * lost_v)
        set_probe(batch.source, row, *probe, batch.clock[row] + moment * area, kept, -1)
    if batch.has_probes and local_u > 0 and motion.has_flux[along.edge]:
        _probe_wall(motion, batch, row, along, across, cos, sin, -sin, cos, half, limit, local_u)
    if batch.has_probes and local_v > 0 and motion.has_flux[across.edge]:
        _probe_wall(motion, batch, row, across, along, -sin, cos, cos, sin, half, limit, local_v)

    lost = along.leak * local_u + across.leak * local_v
    if lost:
        batch.weight[row] *= math.exp(-lost)
    batch.place[row, 0], batch.place[row, 1] = x + (cos * u - sin * v), y + (sin * u + cos * v)
    advance_clock(batch, row, time * area, side < 0)
    if side >= 0 and walls[side] >= 0 and gaps[side] - half <= SLACK:
        land(cover.tree.lines, batch, walls[side], row, batch.place[row, 0], batch.place[row, 1])


@hot
def _probe_wall(
    motion: Motion,
    batch: Batch,
    row: int,
    axis: Axis,
    other: Axis,
    axis_x: float,
    axis_y: float,
    other_x: float,
    other_y: float,
    half: float,
    limit: float,
    local: float,
) -> None:
    stream = batch.stream
    mass = -math.expm1(-axis.leak * local) / axis.leak if axis.leak else local
    if not takes_probe(batch.flux, row, batch.weight[row] * mass, stream):
        return
    level = mass * uniform(stream)
    level = -math.log1p(-axis.leak * level) / axis.leak if axis.leak else level
    time, free = depth.first_visit((axis.gap + level) / half, limit, axis.drift * half, other.drift * half, stream)
    shift, lost = _reflect(motion, other, half, time, free, stream)
    x = batch.place[row, 0] + axis.facing * axis.gap * axis_x + shift * other_x
    y = batch.place[row, 1] + axis.facing * axis.gap * axis_y + shift * other_y
    set_probe(batch.flux, row, x, y, batch.clock[row] + time * half * half, math.exp(-other.leak * lost), axis.edge)
