"""Walks with a clock, a drift or Robin walls.

The walkers under way take one step a pass. Most cross a square in their cell's tile, in lanes. Those near a
corner or a wall that pushes go one at a time.
"""

import math

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, inlined, unsigned, widened
from mcpde.geometry.plane.edge_tree import STACK
from mcpde.kernels.rectangle.batch import STEPS_PER_CALL, Batch, goes_on, set_probe
from mcpde.kernels.rectangle.block import BLOCK, Block, land_queue, locate_block, own_block, set_reach
from mcpde.kernels.rectangle.motion import Motion, motion_of, takes_timed_source
from mcpde.kernels.rectangle.order import (
    SILVER,
    Line,
    Order,
    fill_lattice,
    fill_uniform,
    is_balancing,
    join,
    leave,
    line_up,
    new_orders,
    top_up,
)
from mcpde.kernels.rectangle.timed_single import cross_tile
from mcpde.kernels.rectangle.timed_squares import ACCEPTANCE, TIME, cross_timed_squares
from mcpde.laws.square import drifted_survivor
from mcpde.laws.stream import uniform
from mcpde.tiling.cover import NOTHING, Cover
from mcpde.tiling.growth import outward
from mcpde.tiling.local_tiles import settle_between
from mcpde.tiling.tiles import COS, SIN, gaps_in

LIGHT = 1 / 16  # a walker with less weight goes back to the estimator, which may thin it out
LATTICE_STEPS = (SILVER, math.sqrt(3) - 1, math.sqrt(13) - 3)

prepare = motion_of


def walk(cover: Cover, motion: Motion, batch: Batch) -> int:
    """Returns the number of steps taken."""
    order, swapped = new_orders(batch)
    variates = np.empty((len(LATTICE_STEPS), len(order.variates)))
    return _walk(cover, motion, batch, order, swapped, variates, own_block(), np.empty(STACK, np.int64))


@hot
def _walk(
    cover: Cover,
    motion: Motion,
    batch: Batch,
    order: Order,
    swapped: Order,
    variates: Floats,
    blocks: Block,
    stack: Ints,
) -> int:
    block = blocks[0]
    count, entered = top_up(batch, order.moved, widened(0), widened(0))
    steps, has_drift = 0, motion.drift_x != 0 or motion.drift_y != 0
    while goes_on(batch, steps, count, STEPS_PER_CALL // 2):
        order, swapped = line_up(cover, batch, order, swapped, count)
        _deal_variates(batch, order.waiting, variates[: ACCEPTANCE + has_drift], count)
        steps, alive = steps + count + 16, widened(0)
        for start in range(0, count, BLOCK):
            size = min(BLOCK, count - start)
            locate_block(cover, motion.tiles, order.waiting, start, size, block)
            # A steered step cannot wait for a next pass.
            if has_drift and (len(batch.reach) or len(batch.time_variate)):
                for i in range(size):
                    block.tile[i] = NOTHING
            set_reach(batch, order.waiting.rows, start, size, block)
            alive, landed, stopped, listed = cross_timed_squares(
                motion, cover.cell_corner, batch, order, variates, start, size, block, alive
            )
            if batch.has_probes and batch.source.size:
                _probe_squares(cover.tiles, motion, batch, order.waiting, start, size, block)
            for i in range(size):
                batch.clock[unsigned(order.waiting.rows[unsigned(start + i)])] = block.clock[i]
            leave(batch, block.stopped, stopped)
            alive = land_queue(motion.edges, cover.walls, batch, block.landed, landed, order.moved, alive)
            alive = _serve_singly(cover, motion, batch, order, variates[TIME], block.listed[:listed], alive, stack)
        count, entered = top_up(batch, order.moved, alive, entered)
    leave(batch, order.moved, count)
    return steps


@inlined
def _deal_variates(batch: Batch, waiting: Line, variates: Floats, count: int) -> None:
    for purpose in range(len(variates)):
        if is_balancing(batch, count):
            fill_lattice(variates[purpose], count, LATTICE_STEPS[purpose], batch.stream)
        else:
            fill_uniform(variates[purpose], count, batch.stream)
    for i in range(count if len(batch.time_variate) else 0):
        variates[TIME, i] = batch.time_variate[waiting.rows[i]]


@inlined
def _probe_squares(
    tiles: Floats, motion: Motion, batch: Batch, waiting: Line, start: int, count: int, block: Block
) -> None:
    """A probe is a fresh path, given only that it lasts until the time that is drawn for it."""
    for i in range(count):
        row, stream = widened(waiting.rows[start + i]), batch.stream
        if takes_timed_source(batch, row, block.time[i]):
            tile, half, x, y = block.tile[i], block.half[i], waiting.x[start + i], waiting.y[start + i]
            cos, sin, gaps = tiles[tile, COS], tiles[tile, SIN], gaps_in(tiles, tile, x, y)
            drift_u, drift_v, _, _ = outward(cos, sin, motion.drift_x * half, motion.drift_y * half)
            moment = block.time[i] * uniform(stream)
            u = settle_between(half * drifted_survivor(moment / half**2, drift_u, stream), gaps[2], gaps[0])
            v = settle_between(half * drifted_survivor(moment / half**2, drift_v, stream), gaps[3], gaps[1])
            set_probe(
                batch.source, row, x + cos * u - sin * v, y + sin * u + cos * v, batch.clock[row] + moment, 1.0, -1
            )


@inlined
def _serve_singly(
    cover: Cover,
    motion: Motion,
    batch: Batch,
    order: Order,
    time_variates: Floats,
    turns: Ints,
    alive: int,
    stack: Ints,
) -> int:
    for turn in turns:
        row = widened(order.waiting.rows[turn])
        batch.place[row, 0], batch.place[row, 1] = order.waiting.x[turn], order.waiting.y[turn]
        if batch.clock[row] < batch.deadline[row]:
            cross_tile(cover, motion, batch, row, order.variates[turn], time_variates[turn], stack)
        if batch.piece[row] < 0 and batch.clock[row] < batch.deadline[row] and batch.weight[row] >= LIGHT:
            alive = join(order.moved, alive, row, batch.place[row, 0], batch.place[row, 1])
    return alive
