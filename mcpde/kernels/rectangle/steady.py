"""Walks with no clock and no drift, where only places matter.

The walkers under way take one step a pass. Most cross their cell's tile, in lanes. Those that it does not serve try the
cell's sector, in lanes too, and the few that are left go one at a time.
"""

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, inlined, unsigned, widened
from mcpde.geometry.plane.edge_tree import STACK, edge_coordinates
from mcpde.kernels.rectangle.batch import STEPS_PER_CALL, TOTAL, Batch, goes_on, takes_probe
from mcpde.kernels.rectangle.block import (
    BLOCK,
    Block,
    land_queue,
    locate_block,
    own_block,
    set_reach,
)
from mcpde.kernels.rectangle.flux_discs import probe_discs
from mcpde.kernels.rectangle.order import Line, Order, leave, line_up, new_orders, top_up
from mcpde.kernels.rectangle.sectors import cross_sectors
from mcpde.kernels.rectangle.squares import cross_squares
from mcpde.kernels.rectangle.steady_single import cross_tile, probe_edge, probe_sector, probe_square
from mcpde.kernels.rectangle.steady_tables import SteadyTables, steady_tables
from mcpde.laws.square import MEAN_EXIT_TIME
from mcpde.tiling.cover import Cover
from mcpde.tiling.tiles import COS, SIN, gaps_in

prepare = steady_tables


def walk(cover: Cover, tables: SteadyTables, batch: Batch) -> int:
    """Returns the number of steps taken."""
    return _walk(cover, tables, batch, *new_orders(batch), own_block(), np.empty(STACK, np.int64))


@hot
def _walk(
    cover: Cover, tables: SteadyTables, batch: Batch, order: Order, swapped: Order, blocks: Block, stack: Ints
) -> int:
    block = blocks[0]
    (count, entered), steps = top_up(batch, order.moved, widened(0), widened(0)), 0
    # A half disc saves steps, but its far exits are rare, which balances badly; and its mean time is not at hand.
    with_discs = not (len(batch.reach) or batch.source.size or (len(batch.curve) and not tables.has_short_walls))
    while goes_on(batch, steps, count, STEPS_PER_CALL):
        order, swapped = line_up(cover, batch, order, swapped, count)
        steps, alive = steps + count + 16, widened(0)
        for start in range(0, count, BLOCK):
            size = min(BLOCK, count - start)
            locate_block(cover, tables.tiles, order.waiting, start, size, block)
            set_reach(batch, order.waiting.rows, start, size, block)
            alive, landed, aside, listed = cross_squares(cover, tables, with_discs, order, start, size, block, alive)
            if tables.any_flux:
                probe_discs(cover, batch, order.waiting, start, listed, block)
            if batch.has_probes and batch.source.size:
                _probe_squares(cover.tiles, batch, order.waiting, start, size, block)
            alive = land_queue(tables.edges, cover.walls, batch, block.landed, landed, order.moved, alive)
            if aside:
                alive = _serve_aside(cover, tables, batch, block, aside, order.moved, alive, stack)
        count, entered = top_up(batch, order.moved, alive, entered)
    leave(batch, order.moved, count)
    return steps


@inlined
def _probe_squares(tiles: Floats, batch: Batch, line: Line, start: int, count: int, block: Block) -> None:
    if not batch.place_probes:
        for i in range(count):
            batch.source[TOTAL, unsigned(line.rows[unsigned(start + i)])] += MEAN_EXIT_TIME * block.half[i] ** 2
        return
    for i in range(count):
        turn, half = unsigned(start + i), block.half[i]
        if takes_probe(batch.source, line.rows[turn], MEAN_EXIT_TIME * half * half, batch.stream):
            row, tile, x, y = widened(line.rows[turn]), block.tile[i], line.x[turn], line.y[turn]
            probe_square(batch, row, x, y, tiles[tile, COS], tiles[tile, SIN], half, gaps_in(tiles, tile, x, y))


@inlined
def _probe_sectors(cover: Cover, tables: SteadyTables, batch: Batch, block: Block, count: int) -> None:
    lines, queue = cover.tree.lines, block.aside
    for i in range(count):
        if not block.half[i]:
            continue
        row, corner, radius = widened(queue.rows[i]), widened(cover.cell_corner[queue.tag[i]]), block.half[i]
        if batch.source.size:
            along, height = edge_coordinates(lines, corner, queue.x[i], queue.y[i])
            probe_sector(lines, batch, row, corner, 0.0, along, height, cover.corners.opening[corner], radius)
        if tables.any_flux:
            before, distance = cover.corners.before[corner], block.height[i] * radius
            probe_edge(lines, tables.has_flux, batch, row, corner, distance, block.mass_u[i])
            probe_edge(lines, tables.has_flux, batch, row, before, lines[before, 4] - distance, block.mass_v[i])


@inlined
def _serve_aside(
    cover: Cover, tables: SteadyTables, batch: Batch, block: Block, count: int, moved: Line, alive: int, stack: Ints
) -> int:
    queue = block.aside
    if tables.has_mirrors:
        set_reach(batch, queue.rows, widened(0), count, block)
        alive, unserved = cross_sectors(tables.sectors, cover.cell_corner, batch, block, count, moved, alive)
        if batch.has_probes:
            _probe_sectors(cover, tables, batch, block, count)
        queue, count = block.unserved, unserved
    for i in range(count):
        row, x, y = widened(queue.rows[i]), queue.x[i], queue.y[i]
        alive = cross_tile(cover, tables, batch, row, x, y, queue.variate[i], moved, alive, stack)
    return alive
