"""Walks with a clock, a drift or Robin walls.

Each step is the exit of the free motion from a square. A wall that only reflects is a mirror. Any other wall
pushes: by Skorokhod's formula its local time is the depth that the free motion reaches beyond it.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot, inlined
from mcpde.geometry.edge_tree import STACK, edge_coordinates
from mcpde.kernels.rectangle.batch import (
    SILVER,
    STEPS_PER_CALL,
    TOTAL,
    Batch,
    Order,
    fill_lattice,
    fill_uniform,
    is_balancing,
    line_up,
    new_order,
    set_probe,
    takes_probe,
)
from mcpde.kernels.rectangle.sectors import from_edge, length, sector_offset
from mcpde.laws import depth, square, wedge
from mcpde.laws.square import MEAN_EXIT_TIME
from mcpde.laws.stream import Stream, uniform
from mcpde.tiling.cover import Cover
from mcpde.tiling.growth import SLACK, outward
from mcpde.tiling.rooms import absorb, room_at, settle_between
from mcpde.tiling.tiles import FAR, INTERIOR, mirrored

PECLET = 1.5  # the most drift across half a square; beyond it, rejection costs more than a larger square gains
LIGHT = 1 / 16  # a walker with less weight goes back to the estimator, which may thin it out
ESCAPE = 52.0  # within a² / ESCAPE, the motion strays further than a with a chance of 1e-11


class Motion(NamedTuple):
    drift_x: float
    drift_y: float
    leak: Floats  # for each edge
    has_flux: Bools
    tip: Floats  # for each corner with drift or local time: the radius within which they are too weak to bend a path
    exit_times: Floats


class Axis(NamedTuple):
    """One axis of a step."""

    behind: float
    ahead: float
    drift: float
    facing: float  # -1 or 1 towards the wall that pushes, or 0
    gap: float  # to that wall
    edge: int
    leak: float


def walk(cover: Cover, motion: Motion, batch: Batch) -> int:
    """Returns the number of steps taken."""
    return _walk(cover, motion, batch, new_order(batch), np.empty(len(batch.place)), np.empty(STACK, np.int64))


@hot
def _walk(cover: Cover, motion: Motion, batch: Batch, order: Order, time_leads: Floats, stack: Ints) -> int:
    count, steps = len(batch.place), 0
    while count and steps < (1 if len(batch.reach) else STEPS_PER_CALL // 4):
        line_up(cover, batch, order, count)
        if is_balancing(batch, count):
            fill_lattice(time_leads, count, SILVER, batch.stream)
        else:
            fill_uniform(time_leads, count, batch.stream)
        steps, alive = steps + count, 0
        for i in range(count):
            row = order.rows[i] + 0
            if batch.clock[row] < batch.deadline[row]:
                _step(cover, motion, batch, row, order.leads[i], time_leads[i], stack)
            order.rows[alive], order.x[alive], order.y[alive] = row, batch.place[row, 0], batch.place[row, 1]
            alive += batch.piece[row] < 0 and batch.clock[row] < batch.deadline[row] and batch.weight[row] >= LIGHT
        count = alive
    return steps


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


@hot
def _reflect(axis: Axis, half: float, time: float, free: float, stream: Stream) -> tuple[float, float]:
    """The walker's shift and its local time, from the free motion's place and time in the unit square."""
    local = half * depth.depth_beyond(axis.gap / half, time, -axis.facing * free, stream) if axis.gap < half else 0.0
    return settle_between(half * free - axis.facing * local, axis.behind, axis.ahead), local


@inlined
def _advance_clock(batch: Batch, row: int, elapsed: float, to_deadline: bool) -> None:
    batch.clock[row] = batch.deadline[row] if to_deadline else min(batch.clock[row] + elapsed, batch.deadline[row])


@inlined
def _takes_source(batch: Batch, row: int, elapsed: float) -> bool:
    if not batch.source.size:
        return False
    if batch.place_probes:
        return takes_probe(batch.source, row, batch.weight[row] * elapsed, batch.stream)
    batch.source[TOTAL, row] += elapsed
    return False


@inlined
def _step(cover: Cover, motion: Motion, batch: Batch, row: int, lead: float, time_lead: float, stack: Ints) -> None:
    x, y, stream = batch.place[row, 0], batch.place[row, 1], batch.stream
    cos, sin, gaps, walls, corner = room_at(cover, x, y, stack)
    drift_u, drift_v, _, _ = outward(cos, sin, motion.drift_x, motion.drift_y)
    speed = abs(drift_u) + abs(drift_v)
    along, half = _axis(motion, gaps[2], gaps[0], walls[2], walls[0], drift_u if abs(drift_u) > 1e-13 * speed else 0.0)
    across, other = _axis(
        motion, gaps[3], gaps[1], walls[3], walls[1], drift_v if abs(drift_v) > 1e-13 * speed else 0.0
    )
    half = min(half, other, PECLET / speed, batch.reach[row] if len(batch.reach) else FAR)
    if corner >= 0 and _cross_corner(cover, motion, batch, row, corner, half):
        return

    area = max(half * half, 1e-200)
    limit = (batch.deadline[row] - batch.clock[row]) / area
    drifts = (along.drift * half, across.drift * half)
    # Rejection would undo the even spread of a guide's leads, so for those the drift is Girsanov's weight.
    drawn, time_lead = ((0.0, 0.0), batch.time_lead[row]) if len(batch.time_lead) else (drifts, time_lead)
    time, free_u, free_v, side = square.timed_exit(motion.exit_times, limit, *drawn, lead, time_lead, stream)
    if len(batch.time_lead) and speed:
        slowing = (drifts[0] * drifts[0] + drifts[1] * drifts[1]) * time / 2
        batch.weight[row] *= math.exp(drifts[0] * free_u + drifts[1] * free_v - slowing)
    u, local_u = _reflect(along, half, time, free_u, stream)
    v, local_v = _reflect(across, half, time, free_v, stream)

    # A probe is a fresh path, given only that it lasts until the time, or reaches the depth, that is drawn for it.
    if _takes_source(batch, row, time * area):
        moment = time * uniform(stream)
        probe_u, lost_u = _reflect(along, half, moment, square.drifted_survivor(moment, drifts[0], stream), stream)
        probe_v, lost_v = _reflect(across, half, moment, square.drifted_survivor(moment, drifts[1], stream), stream)
        probe = (x + cos * probe_u - sin * probe_v, y + sin * probe_u + cos * probe_v)
        kept = math.exp(-along.leak * lost_u - across.leak * lost_v)
        set_probe(batch.source, row, *probe, batch.clock[row] + moment * area, kept, -1)
    if local_u > 0 and motion.has_flux[along.edge]:
        _probe_wall(batch, row, along, across, cos, sin, -sin, cos, half, limit, local_u)
    if local_v > 0 and motion.has_flux[across.edge]:
        _probe_wall(batch, row, across, along, -sin, cos, cos, sin, half, limit, local_v)

    lost = along.leak * local_u + across.leak * local_v
    if lost:
        batch.weight[row] *= math.exp(-lost)
    batch.place[row, 0], batch.place[row, 1] = x + (cos * u - sin * v), y + (sin * u + cos * v)
    _advance_clock(batch, row, time * area, side < 0)
    reached = side >= 0 and walls[side] >= 0 and gaps[side] - half <= SLACK
    if reached and absorb(cover.tree.lines, walls[side], batch.place, row):
        batch.piece[row] = walls[side]


@hot
def _probe_wall(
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
    shift, lost = _reflect(other, half, time, free, stream)
    x = batch.place[row, 0] + axis.facing * axis.gap * axis_x + shift * other_x
    y = batch.place[row, 1] + axis.facing * axis.gap * axis_y + shift * other_y
    set_probe(batch.flux, row, x, y, batch.clock[row] + time * half * half, math.exp(-other.leak * lost), axis.edge)


@hot
def _cross_corner(cover: Cover, motion: Motion, batch: Batch, row: int, corner: int, half: float) -> bool:
    """Takes a step about the corner's vertex, if that goes further than a square with this half side."""
    lines, stream = cover.tree.lines, batch.stream
    along, height = edge_coordinates(lines, corner, batch.place[row, 0], batch.place[row, 1])
    start, opening, tip = length(along, height), cover.corners.opening[corner], motion.tip[corner]
    room = min((tip or cover.corners.radius[corner]) - start, batch.reach[row] if len(batch.reach) else FAR)
    if room < half if tip else room * room < ESCAPE * MEAN_EXIT_TIME * half * half:
        return False
    angle, left = wedge.polar_angle(along, height, opening), batch.deadline[row] - batch.clock[row]
    if tip:
        end, elapsed = tip, (tip * tip - start * start) / 2
        end_angle = wedge.exit_angle((start / tip) ** 2, angle, opening, uniform(stream))
    else:
        elapsed = min(room * room / ESCAPE, left)
        end, end_angle = wedge.after_time(start, angle, opening, elapsed, stream)
    if _takes_source(batch, row, elapsed):
        moment = elapsed * uniform(stream)
        inner, turn = (start, angle) if tip else wedge.after_time(start, angle, opening, moment, stream)
        x, y = from_edge(lines, corner, *sector_offset(min(inner, start + room), turn, opening))
        set_probe(batch.source, row, x, y, batch.clock[row] + moment, 1.0, -1)
    if tip:
        local = (tip - start) / opening  # its mean on each edge
        for edge in (corner, cover.corners.before[corner]):
            if motion.has_flux[edge] and takes_probe(batch.flux, row, batch.weight[row] * local, stream):
                x, y = from_edge(lines, edge, tip / 2 if edge == corner else lines[edge, 4] - tip / 2, 0.0)
                set_probe(batch.flux, row, x, y, batch.clock[row], 1.0, edge)
            batch.weight[row] *= np.exp(-motion.leak[edge] * local)
    end = end if tip else min(end, start + room)
    batch.place[row, 0], batch.place[row, 1] = from_edge(lines, corner, *sector_offset(end, end_angle, opening))
    _advance_clock(batch, row, elapsed, elapsed >= left)
    return True
