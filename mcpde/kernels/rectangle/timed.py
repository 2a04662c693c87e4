"""Walks with a clock, a drift or Robin walls.

The walkers under way take one step a pass. Most cross a square in their cell's tile, in lanes. Those that it
does not serve, as near a corner, go one at a time.
"""

import math

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, inlined, unsigned, widened
from mcpde.geometry.plane.edge_tree import STACK
from mcpde.kernels.rectangle.batch import STEPS_PER_CALL, Batch, goes_on, takes_probe
from mcpde.kernels.rectangle.block import BLOCK, Block, land_queue, locate_block, own_block, set_reach
from mcpde.kernels.rectangle.motion import LIGHT, Motion, motion_of, takes_timed_source
from mcpde.kernels.rectangle.order import (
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
from mcpde.kernels.rectangle.pushes import axes_of
from mcpde.kernels.rectangle.timed_probes import Square, probe_source, probe_wall, square_of
from mcpde.kernels.rectangle.timed_single import cross_tile
from mcpde.kernels.rectangle.timed_squares import ACCEPTANCE, DEPTH, TIME, cross_timed_squares
from mcpde.laws.stream import SILVER
from mcpde.tiling.cover import NOTHING, Cover
from mcpde.tiling.tiles import COS, KINDS, SIN, gaps_in

LATTICE_STEPS = (SILVER, math.sqrt(3) - 1, math.sqrt(13) - 3, math.sqrt(7) - 2, math.sqrt(19) - 4)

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
        _deal_variates(motion, batch, order.waiting, variates, count)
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
                cover, motion, batch, order, variates, start, size, block, alive
            )
            if batch.has_probes:
                _probe_squares(cover, motion, batch, order.waiting, start, size, block)
            for i in range(size):
                row = unsigned(order.waiting.rows[unsigned(start + i)])
                batch.clock[row] = block.clock[i]
                if motion.has_pushes:
                    batch.weight[row] = block.weight[i]
            leave(batch, block.stopped, stopped)
            alive = land_queue(motion.edges, cover.walls, batch, block.landed, landed, order.moved, alive)
            alive = _serve_singly(cover, motion, batch, order, variates[TIME], block.listed[:listed], alive, stack)
        count, entered = top_up(batch, order.moved, alive, entered)
    leave(batch, order.moved, count)
    return steps


@inlined
def _deal_variates(motion: Motion, batch: Batch, waiting: Line, variates: Floats, count: int) -> None:
    for purpose in range(len(variates) if motion.has_pushes else DEPTH):
        if purpose == ACCEPTANCE and motion.drift_x == 0 and motion.drift_y == 0:
            continue
        if is_balancing(batch, count):
            fill_lattice(variates[purpose], count, LATTICE_STEPS[purpose], batch.stream)
        else:
            fill_uniform(variates[purpose], count, batch.stream)
    for i in range(count if len(batch.time_variate) else 0):
        variates[TIME, i] = batch.time_variate[waiting.rows[i]]


@hot
def _probe_squares(
    cover: Cover, motion: Motion, batch: Batch, waiting: Line, start: int, count: int, block: Block
) -> None:
    for i in range(count if batch.source.size else 0):
        row = widened(waiting.rows[unsigned(start + i)])
        if takes_timed_source(batch, row, block.time[i]):
            step = _square(cover, motion, waiting, start, i, block)
            probe_source(motion, batch, row, step, block.time[i] / (step.half * step.half))
    if motion.has_pushes:
        for i in range(count if batch.flux.size else 0):
            for is_across, mass in enumerate((block.mass_u[i], block.mass_v[i])):
                if mass > 0:
                    row = widened(waiting.rows[unsigned(start + i)])
                    step = _square(cover, motion, waiting, start, i, block)
                    has_flux = motion.has_flux[step.across.edge if is_across else step.along.edge]
                    if has_flux and takes_probe(batch.flux, row, batch.weight[row] * mass, batch.stream):
                        probe_wall(motion, batch, row, step, is_across > 0, mass)


@inlined
def _square(cover: Cover, motion: Motion, waiting: Line, start: int, index: int, block: Block) -> Square:
    tile, x, y = unsigned(block.tile[index]), waiting.x[unsigned(start + index)], waiting.y[unsigned(start + index)]
    axes = axes_of(gaps_in(cover.tiles, tile, x, y), widened(motion.tiles[tile + 1, KINDS]))
    cos, sin = cover.tiles[tile, COS], cover.tiles[tile, SIN]
    return square_of(motion, x, y, cos, sin, axes, cover.walls[tile], block.half[index])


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
