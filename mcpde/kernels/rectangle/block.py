"""A block of waiting walkers on their way through one step: their tiles, and queues for those that need more."""

import threading
from typing import Any, NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints, aligned
from mcpde.compiled import hot, inlined, unsigned
from mcpde.kernels.rectangle.batch import Batch
from mcpde.kernels.rectangle.order import Line, join_lanes
from mcpde.lanes import (
    ROW,
    WIDTH,
    Lanes,
    append,
    count_of,
    first_lanes,
    gather,
    gather_rows,
    load,
    prefetch_row,
    store,
    to_int32,
    where,
)
from mcpde.tiling.cover import DEPTH, NOTHING, Cover, descend, grid_position
from mcpde.tiling.growth import SLACK, Four, outward
from mcpde.tiling.local_tiles import fold, keep_inside, onto_edge, onto_line
from mcpde.tiling.tiles import ABSORBS, FAR, is_usable

BLOCK = 512  # few enough to stay in the fastest cache
CACHED_TILES = 4096  # more than these are fetched from memory, which pays to do ahead

# One record of fixed arrays, so that all are reached from one address.
_SIZE = BLOCK + WIDTH
_QUEUE = [
    ("rows", np.int32, _SIZE),
    ("tag", np.int32, _SIZE),
    *((name, float, _SIZE) for name in ("x", "y", "variate")),
]
_LAYOUT = np.dtype(
    [(name, np.int32, _SIZE) for name in ("cell", "tile", "column", "row", "listed", "floor")]
    + [
        (name, float, _SIZE)
        for name in ("half", "time", "clock", "weight", "mass_u", "mass_v", "radius", "height", "scratch")
    ]
    + [(name, _QUEUE) for name in ("landed", "aside", "unserved", "stopped")],
    align=True,
)
COUNTING = np.arange(_SIZE, dtype=np.int32)
Block = Any
Queue = Any  # a line with a variate and a whole number for each walker


_THREAD = threading.local()


def own_block() -> Any:
    """This thread's, as an array of one. Making one costs as much as thousands of steps."""
    if not hasattr(_THREAD, "block"):
        _THREAD.block = aligned(np.zeros(_LAYOUT.itemsize, np.uint8)).view(_LAYOUT)
    return _THREAD.block


def plain_tiles(cover: Cover) -> Floats:
    """An unusable tile for NOTHING, then a copy of the cover's."""
    return aligned(np.vstack([np.zeros(ROW), cover.tiles]))


def edge_table(cover: Cover) -> Floats:
    """The cover's lines, as whole rows."""
    lines = cover.tree.lines
    return aligned(np.pad(lines, [(0, 0), (0, ROW - lines.shape[1])]))


@inlined
def enqueue(queue: Queue, count: int, mask: Lanes, rows: Lanes, x: Lanes, y: Lanes, variate: Lanes, tag: Lanes) -> int:
    if not count_of(mask):
        return count
    append(queue.variate, count, variate, mask)
    append(queue.tag, count, tag, mask)
    return join_lanes(queue, count, mask, rows, x, y)


@hot
def locate_block(cover: Cover, tiles: Floats, line: Line, start: int, count: int, block: Block) -> None:
    """Fills in cell and tile, going down a level at a time with those that need it."""
    entries, deeper, bit = cover.cell_tile, 0, DEPTH - 1
    for i in range(0, count, WIDTH):
        cell, column, row = grid_position(cover, load(line.x, start + i), load(line.y, start + i))
        entry = where(first_lanes(count - i), gather(entries, cell), NOTHING)
        store(block.cell, i, cell)
        store(block.tile, i, entry)
        store(block.column, i, column)
        store(block.row, i, row)
        append(block.listed, deeper, load(COUNTING, i), entry < NOTHING)
        deeper += count_of(entry < NOTHING)
    while deeper:
        waiting, deeper = deeper, 0
        for k in range(waiting):
            j = unsigned(block.listed[k])
            block.cell[j] = child = descend(block.tile[j], block.column[j], block.row[j], bit)
            block.tile[j] = found = entries[unsigned(child)]
            block.listed[unsigned(deeper)] = j
            deeper += found < NOTHING
        bit -= 1
    for i in range(count if len(tiles) > CACHED_TILES else 0):
        prefetch_row(tiles, block.tile[i] + 1)


@inlined
def set_reach(batch: Batch, rows: Ints, start: int, count: int, block: Block) -> None:
    """Puts the limit on each walker's step into block.half."""
    for i in range(0, count, WIDTH):
        store(block.half, i, FAR)
    for i in range(count if len(batch.reach) else 0):
        block.half[i] = batch.reach[unsigned(rows[unsigned(start + i)])]


class InTiles(NamedTuple):
    """Lanes of walkers, in the frames of their tiles."""

    cos: Lanes
    sin: Lanes
    sides: Four
    kinds: Lanes
    u: Lanes
    v: Lanes
    gaps: Four
    usable: Lanes


@inlined
def in_tiles(tiles: Floats, tile: Lanes, x: Lanes, y: Lanes) -> InTiles:
    cos, sin, right, above, left, below, kinds, clearance = gather_rows(tiles, tile + 1)
    u, v, _, _ = outward(cos, sin, x, y)
    gaps, bits = (right - u, above - v, left + u, below + v), to_int32(kinds)
    return InTiles(cos, sin, (right, above, left, below), bits, u, v, gaps, is_usable(gaps, bits, clearance))


@inlined
def has_kind(walkers: InTiles, kind: int, side: Lanes) -> Lanes:
    return walkers.kinds >> (kind + side) & 1 != 0


@inlined
def reaches_wall(walkers: InTiles, half: Lanes, side: Lanes) -> Lanes:
    """Whether that side of the square lies on the line of an absorbing edge."""
    gaps, behind = walkers.gaps, side & 2 != 0
    gap = where(side & 1 != 0, where(behind, gaps[3], gaps[1]), where(behind, gaps[2], gaps[0]))
    return has_kind(walkers, ABSORBS, side) & (gap - half <= SLACK)


@inlined
def out_of_tiles(walkers: InTiles, u: Lanes, v: Lanes, has_mirrors: bool) -> tuple[Lanes, Lanes]:
    """From a place in the tile or among its mirror images to x and y, clear of the sides."""
    right, above, left, below = walkers.sides
    if has_mirrors:
        u, v = fold(u, -left, right, 0.5 / (right + left)), fold(v, -below, above, 0.5 / (above + below))
    u, v = keep_inside(u, -left, right), keep_inside(v, -below, above)
    return walkers.cos * u - walkers.sin * v, walkers.sin * u + walkers.cos * v


@inlined
def land(lines: Floats, batch: Batch, edge: int, row: int, x: float, y: float) -> bool:
    """A walker has reached the line of an absorbing edge. Its walk ends if that is on the edge."""
    reached, x, y = onto_edge(lines, unsigned(edge), x, y)
    if reached:
        batch.place[unsigned(row), 0], batch.place[unsigned(row), 1], batch.piece[unsigned(row)] = x, y, edge
    return reached


@hot
def land_queue(edges: Floats, walls: Ints, batch: Batch, queue: Queue, count: int, moved: Line, alive: int) -> int:
    """For walkers tagged with 4 × tile + side. Those that miss the edge join `moved`, whose length is returned."""
    for i in range(0, count, WIDTH):
        valid, x, y = first_lanes(count - i), load(queue.x, i), load(queue.y, i)
        edge = max(gather(walls, where(valid, load(queue.tag, i), 0)), 0)
        reached, foot_x, foot_y = onto_line(gather_rows(edges, edge)[:5], x, y)
        alive = join_lanes(moved, alive, valid & ~reached, load(queue.rows, i), x, y)
        store(queue.x, i, foot_x)
        store(queue.y, i, foot_y)
        store(queue.tag, i, where(reached, edge, -1))
    for i in range(count):  # those that missed get their own place when they stop
        row = unsigned(queue.rows[i])
        batch.place[row, 0], batch.place[row, 1], batch.piece[row] = queue.x[i], queue.y[i], queue.tag[i]
    return alive
