"""The order in which walkers take their turns, and the uniform numbers that steer them."""

import functools
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import by_reference, hot, inlined, unsigned
from mcpde.kernels.rectangle.batch import PLACE, Batch, visit
from mcpde.lanes import WIDTH, Lanes, append, count_of
from mcpde.laws.stream import GOLDEN, Stream, random_bits, to_uniform, uniform
from mcpde.tiling.cover import Cover

CURVE_BITS = 8
FEWEST_TO_SORT = 32
POOL = 2048  # independent walkers under way at one time, few enough to stay in the cache


@by_reference
class Line(NamedTuple):
    """Walkers, by their rows in the batch, and where they are."""

    rows: Ints
    x: Floats
    y: Floats


@by_reference
class Order(NamedTuple):
    """In a pass, each walker of `waiting` takes a step, and joins `moved` unless it stops."""

    waiting: Line
    moved: Line
    variates: Floats
    keys: Ints
    starts: Ints


def new_orders(batch: Batch) -> tuple[Order, Order]:
    """Two that share their arrays, with the lines swapped."""
    in_step = len(batch.curve) or len(batch.reach)
    size = (len(batch.place) if in_step else min(len(batch.place), POOL)) + WIDTH
    sorting = size if len(batch.curve) else 0
    rows, places = np.empty((2, size), np.int32), np.empty((2, 2, size))
    waiting, moved = (Line(rows[side], *places[side]) for side in range(2))
    starts = np.empty(min(len(batch.curve), sorting) + 1, np.int32)
    shared = np.empty(size), np.empty(sorting, np.int32), starts
    return Order(waiting, moved, *shared), Order(moved, waiting, *shared)


@inlined
def top_up(batch: Batch, line: Line, count: int, entered: int) -> tuple[int, int]:
    """Fills the line with the batch's next walkers. Returns its length, and how many have entered so far."""
    more = min(len(line.rows) - WIDTH - count, len(batch.place) - entered)
    for i in range(more):
        row = unsigned(entered + i)
        join(line, count + i, row, batch.place[row, 0], batch.place[row, 1])
    return count + more, entered + more


@inlined
def leave(batch: Batch, line: Line, count: int) -> None:
    for i in range(count):
        batch.place[unsigned(line.rows[i]), 0], batch.place[unsigned(line.rows[i]), 1] = line.x[i], line.y[i]


@inlined
def join(line: Line, count: int, row: int, x: float, y: float) -> int:
    """Adds a walker after the first `count`, and returns how many there then are."""
    line.rows[unsigned(count)], line.x[unsigned(count)], line.y[unsigned(count)] = row, x, y
    return count + 1


@inlined
def join_lanes(line: Line, count: int, mask: Lanes, rows: Lanes, x: Lanes, y: Lanes) -> int:
    append(line.rows, count, rows, mask)
    append(line.x, count, x, mask)
    append(line.y, count, y, mask)
    return count + count_of(mask)


@functools.cache
def hilbert_curve() -> Ints:
    """The rank of each cell of a square grid along the curve, row by row."""
    rank = np.zeros((1, 1), np.int32)
    for _ in range(CURVE_BITS):
        rank = np.block([[rank.T, 4 * rank.size - 1 - rank.T[:, ::-1]], [rank + rank.size, rank + 2 * rank.size]])
    return rank.ravel()


@inlined
def is_balancing(batch: Batch, count: int) -> bool:
    return len(batch.curve) > 0 and count >= FEWEST_TO_SORT


@hot
def _sort_along_curve(cover: Cover, batch: Batch, order: Order, count: int) -> None:
    """A counting sort, so that neighbours in the order are neighbours in the plane, and near a deadline in time."""
    curve, keys, starts, moved, shift = batch.curve, order.keys, order.starts, order.moved, 0
    while (len(curve) >> shift) > count:
        shift += 1
    buckets = len(curve) >> shift
    for bucket in range(buckets + 1):
        starts[bucket] = 0
    scale = cover.cells_per_unit * 2**CURVE_BITS
    scale_x, scale_y, last = scale / cover.columns, scale / cover.rows, 2**CURVE_BITS - 1
    for i in range(count):
        x, y = int((moved.x[i] - cover.origin_x) * scale_x), int((moved.y[i] - cover.origin_y) * scale_y)
        keys[i] = (y & last) << CURVE_BITS | (x & last)
    for i in range(count):
        keys[i] = curve[unsigned(keys[i])] >> shift
    if len(batch.deadline) and batch.deadline[0] < np.inf:
        last = (1 << (2 * CURVE_BITS - shift) // 3) - 1  # a third of the key's bits
        for i in range(count):
            row = unsigned(moved.rows[i])
            phase = int((last + 1) * batch.clock[row] / max(batch.deadline[row], 1e-300))
            keys[i] = keys[i] & ~last | min(max(phase, 0), last)
    for i in range(count):
        starts[unsigned(keys[i] + 1)] += 1
    total = 0
    for bucket in range(buckets):
        total += starts[bucket]
        starts[bucket] = total
    for i in range(count):
        key = unsigned(keys[i])
        starts[key] = join(order.waiting, starts[key], moved.rows[i], moved.x[i], moved.y[i])


@hot
def fill_lattice(variates: Floats, count: int, step: float, stream: Stream) -> None:
    """Each number is uniform, and any run of them is spread evenly."""
    shift = uniform(stream)
    for i in range(count):
        value = shift + np.int32(i) * step
        variates[i] = value - np.floor(value)


@hot
def fill_uniform(variates: Floats, count: int, stream: Stream) -> None:
    """By SplitMix64 (Steele, Lea and Flood, 2014) from a fresh start, which vectorises as a stream cannot."""
    start = random_bits(stream)
    for i in range(count):
        word = start + np.uint64(i) * np.uint64(0x9E3779B97F4A7C15)
        word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        variates[i] = to_uniform(word ^ (word >> np.uint64(31)))


@inlined
def line_up(cover: Cover, batch: Batch, order: Order, swapped: Order, count: int) -> tuple[Order, Order]:
    """The orders for the next pass: the `count` walkers that have moved are waiting, each with a variate."""
    if is_balancing(batch, count):
        _sort_along_curve(cover, batch, order, count)
        fill_lattice(order.variates, count, GOLDEN, batch.stream)
        return order, swapped
    for i in range(count if len(batch.visits) else 0):
        at = visit(batch, order.moved.rows[i])
        batch.visits[at, PLACE], batch.visits[at, PLACE + 1] = order.moved.x[i], order.moved.y[i]
    if len(batch.variate):
        for i in range(count):
            order.variates[i] = min(batch.variate[i], 1 - 2.0**-53)
    else:
        fill_uniform(order.variates, count, batch.stream)
    return swapped, order
