"""The common step of a walk with a clock, a drift or Robin walls: one square, in lanes."""

import math

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import hot, inlined, widened
from mcpde.kernels.rectangle.batch import Batch
from mcpde.kernels.rectangle.block import COUNTING, Block, in_tiles, out_of_tiles, reaches_wall
from mcpde.kernels.rectangle.motion import LIGHT, PECLET, Motion
from mcpde.kernels.rectangle.order import Order, join_lanes
from mcpde.kernels.rectangle.pushes import axes_of, local_times, weighted_time
from mcpde.kernels.rectangle.sectors import length
from mcpde.lanes import WIDTH, Lanes, append, count_of, first_lanes, gather, gather_rows, load, store, to_int32, where
from mcpde.laws import elementary, square
from mcpde.laws.quantile_table import quantile
from mcpde.laws.stream import Stream, uniform
from mcpde.laws.survivors import SHORTEST, survivors
from mcpde.tiling.cover import Cover
from mcpde.tiling.growth import outward
from mcpde.tiling.tiles import largest_square, mirrored

# Near a deadline a square shrinks until this much of its time is left, which keeps clear of the law at short times.
LEAST_LIMIT = 1.25 * SHORTEST

# The rows of a pass's further variates.
TIME, SECOND_PLACE, ACCEPTANCE, DEPTH, SECOND_DEPTH = range(5)


@inlined
def _prefers_corner(vertices: Floats, corner: Lanes, x: Lanes, y: Lanes, half: Lanes) -> Lanes:
    vertex_x, vertex_y, radius, factor = gather_rows(vertices, corner + 1)[:4]
    return radius - length(x - vertex_x, y - vertex_y) > factor * half


@inlined
def _leak(cover: Cover, motion: Motion, side: Lanes) -> Lanes:
    """For 4 × tile + side. It means nothing unless that side reflects."""
    return gather(motion.leak, max(mirrored(gather(cover.walls, side)), 0))


@hot
def _mend_early_exits(times: Floats, places: Floats, stream: Stream) -> None:
    """One exit in 600 comes too soon for `survivors`."""
    for lane in range(WIDTH):
        if times[lane] < SHORTEST:
            places[lane] = square.survivor(times[lane], uniform(stream), stream)


@inlined
def free_exits(
    table: Floats, limit: Lanes, variates: tuple[Lanes, Lanes, Lanes], scratch: Floats, stream: Stream
) -> tuple[Lanes, Lanes, Lanes]:
    """Time and place of the exit from the unit square, through side int(4 × variate); or `limit` and the place then."""
    variate, time_variate, second_variate = variates
    time, side = min(quantile(table, time_variate), limit), np.floor(4 * variate)
    exits = time < limit
    first, second = survivors(time, where(exits, 4 * variate - side, variate), second_variate)
    if count_of(time < SHORTEST):
        store(scratch, 0, time)
        store(scratch, WIDTH, first)
        _mend_early_exits(scratch, scratch[WIDTH:], stream)
        first = load(scratch, WIDTH)
    u, v = square.on_side(side, first)
    return time, where(exits, u, first), where(exits, v, second)


@hot
def cross_timed_squares(
    cover: Cover,
    motion: Motion,
    batch: Batch,
    order: Order,
    variates: Floats,
    start: int,
    count: int,
    block: Block,
    alive: int,
) -> tuple[int, int, int, int]:
    """Steps with squares no larger than block.half. Leaves there their sizes, in block.time the time taken, and in
    block.clock the clocks. Returns the lengths of order.moved, block.landed, block.stopped and block.listed, which
    holds the turns of walkers that need another kind of step. If walls push, block.weight gets the weights, and
    block.mass_u and block.mass_v the weighted local times on the walls of the two axes.

    With drift, a walker whose draw Girsanov's factor rejects stays where it is, and tries again in the next pass.
    """
    waiting, landed, stopped, listed = order.waiting, widened(0), widened(0), widened(0)
    has_drift = motion.drift_x != 0 or motion.drift_y != 0
    for i in range(0, count, WIDTH):
        valid, turn, tile = first_lanes(count - i), start + i, load(block.tile, i)
        rows, x, y = where(valid, load(waiting.rows, turn), 0), load(waiting.x, turn), load(waiting.y, turn)
        variate, clock, deadline = load(order.variates, turn), gather(batch.clock, rows), gather(batch.deadline, rows)
        walkers, left = in_tiles(motion.tiles, tile, x, y), deadline - clock
        drift_u, drift_v, _, _ = outward(walkers.cos, walkers.sin, motion.drift_x, motion.drift_y)
        if motion.has_pushes:
            axes = axes_of(walkers.gaps, walkers.kinds)
            half = min(min(axes[0].largest, axes[1].largest), load(block.half, i))
        else:
            half = min(largest_square(walkers.gaps, walkers.kinds), load(block.half, i))
        if has_drift:
            half = min(half, PECLET / (abs(drift_u) + abs(drift_v)))
        served = walkers.usable & (left > 1e-200)
        if motion.has_mirrors:
            served &= ~_prefers_corner(motion.vertices, gather(cover.cell_corner, load(block.cell, i)), x, y, half)
        append(block.listed, listed, load(COUNTING, i) + start, valid & ~served)
        listed += count_of(valid & ~served)

        half = min(half, math.sqrt(left * (1 / LEAST_LIMIT)))
        limit = where(served, left / (half * half), 1.0)
        # All lanes share Newton's loop and the stream, so idle ones must not hold whatever lay in memory.
        time_variate, second_variate = load(variates[TIME], turn), load(variates[SECOND_PLACE], turn)
        steering = (where(served, variate, 0.5), where(served, time_variate, 0.9), where(served, second_variate, 0.5))
        time, u, v = free_exits(motion.exit_times, limit, steering, block.scratch, batch.stream)
        moves = served
        if has_drift:
            drift_u, drift_v = drift_u * half, drift_v * half
            slowing = (drift_u * drift_u + drift_v * drift_v) * time / 2
            loss = abs(drift_u) + abs(drift_v) - drift_u * u - drift_v * v + slowing
            moves = served & (load(variates[ACCEPTANCE], turn) < elementary.exp(-loss))

        elapsed, side = where(moves, time * half * half, 0.0), to_int32(4 * variate)
        clock = where(moves & (time >= limit), deadline, min(clock + elapsed, deadline))
        store(block.half, i, half)
        store(block.time, i, elapsed)
        store(block.clock, i, clock)
        shift_u, shift_v, is_due = half * u, half * v, clock >= deadline
        if motion.has_pushes:
            chances = load(variates[DEPTH], turn), load(variates[SECOND_DEPTH], turn)
            local_u, local_v = local_times(axes, moves, half, time, (u, v), chances)
            shift_u, shift_v = shift_u - axes[0].facing * local_u, shift_v - axes[1].facing * local_v
            first_side = 4 * where(served, tile, 0)
            leak_u = _leak(cover, motion, first_side + where(axes[0].facing < 0, 2, 0))
            leak_v = _leak(cover, motion, first_side + where(axes[1].facing < 0, 3, 1))
            lost = leak_u * local_u + leak_v * local_v
            weight = gather(batch.weight, rows) * where(lost > 0, elementary.exp(-lost), 1.0)
            is_due |= weight < LIGHT
            store(block.weight, i, weight)
            if batch.has_probes:
                store(block.mass_u, i, weighted_time(local_u, leak_u))
                store(block.mass_v, i, weighted_time(local_v, leak_v))
        new_x, new_y = out_of_tiles(walkers, walkers.u + shift_u, walkers.v + shift_v, motion.has_mirrors)
        x, y = where(moves, new_x, x), where(moves, new_y, y)
        reached = moves & (time < limit) & reaches_wall(walkers, half, side)
        append(block.landed.tag, landed, 4 * tile + side, reached)
        landed = join_lanes(block.landed, landed, reached, rows, x, y)
        stopped = join_lanes(block.stopped, stopped, served & ~reached & is_due, rows, x, y)
        alive = join_lanes(order.moved, alive, served & ~reached & ~is_due, rows, x, y)
    return alive, landed, stopped, listed
