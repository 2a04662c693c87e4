"""Steps with a clock, a drift or Robin walls, for one walker at a time: where the cover offers no tile, about a
corner, and where a drift is steered."""

import math

from mcpde.arrays import Ints
from mcpde.compiled import hot, inlined
from mcpde.kernels.rectangle.batch import Batch, takes_probe
from mcpde.kernels.rectangle.block import land
from mcpde.kernels.rectangle.motion import PECLET, Motion, advance_clock, drift_along, takes_timed_source
from mcpde.kernels.rectangle.pushes import axes_of, weighted_time
from mcpde.kernels.rectangle.timed_corners import cross_corner
from mcpde.kernels.rectangle.timed_probes import probe_source, probe_wall, reflect, square_of
from mcpde.laws import square
from mcpde.tiling.cover import Cover
from mcpde.tiling.growth import SLACK
from mcpde.tiling.local_tiles import tile_at
from mcpde.tiling.tiles import FAR, INTERIOR, PUSHES, REFLECTS, mirrored


@inlined
def _kinds(motion: Motion, walls: tuple[int, int, int, int], drifts: tuple[float, float]) -> int:
    """The bits of the sides that reflect, and of those that push."""
    kinds = 0
    for side, wall in enumerate(walls):
        if wall < INTERIOR:
            pushes = motion.leak[mirrored(wall)] > 0 or motion.has_flux[mirrored(wall)] or drifts[side % 2] != 0
            kinds |= (1 << REFLECTS | pushes << PUSHES) << side
    return kinds


@hot
def cross_tile(
    cover: Cover, motion: Motion, batch: Batch, row: int, variate: float, time_variate: float, stack: Ints
) -> None:
    """One step by any means, from batch.place."""
    x, y, stream = batch.place[row, 0], batch.place[row, 1], batch.stream
    cos, sin, gaps, walls, corner = tile_at(cover, x, y, stack)
    drifts = drift_along(motion, cos, sin), drift_along(motion, -sin, cos)
    along, across = axes_of(gaps, _kinds(motion, walls, drifts))
    speed = abs(drifts[0]) + abs(drifts[1])
    half = min(along.largest, across.largest, PECLET / speed, batch.reach[row] if len(batch.reach) else FAR)
    if motion.has_mirrors and corner >= 0 and cross_corner(cover, motion, batch, row, corner, half, variate):
        return

    step, area = square_of(motion, x, y, cos, sin, (along, across), walls, half), max(half * half, 1e-200)
    limit = (batch.deadline[row] - batch.clock[row]) / area
    drifts = step.along.drift, step.across.drift
    # Rejection would undo the even spread of a guide's variates, so for those the drift is Girsanov's weight.
    drawn, time_variate = ((0.0, 0.0), batch.time_variate[row]) if len(batch.time_variate) else (drifts, time_variate)
    time, free_u, free_v, side = square.timed_exit(motion.exit_times, limit, *drawn, variate, time_variate, stream)
    if len(batch.time_variate) and speed:
        slowing = (drifts[0] * drifts[0] + drifts[1] * drifts[1]) * time / 2
        batch.weight[row] *= math.exp(drifts[0] * free_u + drifts[1] * free_v - slowing)
    u, local_u = reflect(motion, along, half, time, free_u, stream)
    v, local_v = reflect(motion, across, half, time, free_v, stream)

    if batch.has_probes and takes_timed_source(batch, row, time * area):
        probe_source(motion, batch, row, step, time)
    for is_across, course, local in ((False, step.along, local_u), (True, step.across, local_v)):
        if batch.has_probes and motion.has_pushes and local > 0 and motion.has_flux[course.edge]:
            mass = weighted_time(local, course.leak)
            if takes_probe(batch.flux, row, batch.weight[row] * mass, stream):
                probe_wall(motion, batch, row, step, is_across, mass)

    lost = step.along.leak * local_u + step.across.leak * local_v
    if lost:
        batch.weight[row] *= math.exp(-lost)
    batch.place[row, 0], batch.place[row, 1] = x + (cos * u - sin * v), y + (sin * u + cos * v)
    advance_clock(batch, row, time * area, side < 0)
    if side >= 0 and walls[side] >= 0 and gaps[side] - half <= SLACK:
        land(cover.tree.lines, batch, walls[side], row, batch.place[row, 0], batch.place[row, 1])
