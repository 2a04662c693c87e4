"""A batch of walkers as compiled code sees it, and the uniform numbers that steer them."""

import functools
import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, inlined, unsigned
from mcpde.laws.stream import Stream, random_bits, to_uniform, uniform
from mcpde.tiling.cover import Cover

CURVE_BITS = 8
FEWEST_TO_SORT = 32
GOLDEN, SILVER = (math.sqrt(5) - 1) / 2, math.sqrt(2) - 1
STEPS_PER_CALL = 2_000_000  # so that a run can be stopped promptly

# The columns of a walker's probe.
TOTAL, FACTOR, PROBE_X, PROBE_Y, PROBE_CLOCK, PROBE_PIECE = range(6)
PROBE_WIDTH = 6


class Batch(NamedTuple):
    """Changed in place. An array that the problem does not need is empty."""

    place: Floats
    piece: Ints
    clock: Floats
    weight: Floats
    deadline: Floats
    reach: Floats
    lead: Floats
    time_lead: Floats
    source: Floats  # (PROBE_WIDTH, n)
    flux: Floats
    place_probes: bool  # False if the source is the same everywhere
    curve: Ints  # empty for independent walks
    stream: Stream


class Order(NamedTuple):
    """Who is still walking and where, in the order of their turns; and room to sort them."""

    rows: Ints
    x: Floats
    y: Floats
    leads: Floats
    spare_rows: Ints
    spare_x: Floats
    spare_y: Floats
    keys: Ints
    starts: Ints


def new_order(batch: Batch) -> Order:
    count = len(batch.place)
    sorting = count if len(batch.curve) else 0
    spare_rows, keys = np.empty((2, sorting), np.int32)
    spare_x, spare_y = np.empty((2, sorting))
    starts = np.empty(min(len(batch.curve), sorting) + 1, np.int32)
    x, y = batch.place[:, 0].copy(), batch.place[:, 1].copy()
    return Order(np.arange(count, dtype=np.int32), x, y, np.empty(count), spare_rows, spare_x, spare_y, keys, starts)


@inlined
def takes_probe(probes: Floats, row: int, mass: float, stream: Stream) -> bool:
    """One step of all in a move holds the probe, chosen in proportion to its mass."""
    probes[TOTAL, row] += mass
    return uniform(stream) * probes[TOTAL, row] < mass


@inlined
def set_probe(probes: Floats, row: int, x: float, y: float, clock: float, factor: float, piece: int) -> None:
    probes[PROBE_X, row], probes[PROBE_Y, row], probes[PROBE_CLOCK, row] = x, y, clock
    probes[FACTOR, row], probes[PROBE_PIECE, row] = factor, piece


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
    curve, keys, starts, shift = batch.curve, order.keys, order.starts, 0
    while (len(curve) >> shift) > count:
        shift += 1
    buckets = len(curve) >> shift
    for bucket in range(buckets + 1):
        starts[bucket] = 0
    scale = cover.cells_per_unit * 2**CURVE_BITS
    scale_x, scale_y, last = scale / cover.columns, scale / cover.rows, 2**CURVE_BITS - 1
    for i in range(count):
        x, y = int((order.x[i] - cover.origin_x) * scale_x), int((order.y[i] - cover.origin_y) * scale_y)
        keys[i] = (y & last) << CURVE_BITS | (x & last)
    for i in range(count):
        keys[i] = curve[unsigned(keys[i])] >> shift
    if len(batch.deadline) and batch.deadline[0] < np.inf:
        last = (1 << (2 * CURVE_BITS - shift) // 3) - 1  # a third of the key's bits
        for i in range(count):
            row = unsigned(order.rows[i])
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
        turn = unsigned(starts[key])
        order.spare_rows[turn], order.spare_x[turn], order.spare_y[turn] = order.rows[i], order.x[i], order.y[i]
        starts[key] = turn + 1
    for i in range(count):
        order.rows[i], order.x[i], order.y[i] = order.spare_rows[i], order.spare_x[i], order.spare_y[i]


@hot
def fill_lattice(leads: Floats, count: int, step: float, stream: Stream) -> None:
    """Each number is uniform, and any run of them is spread evenly."""
    shift = uniform(stream)
    for i in range(count):
        value = shift + np.int32(i) * step
        leads[i] = value - np.floor(value)


@hot
def fill_uniform(leads: Floats, count: int, stream: Stream) -> None:
    """By SplitMix64 (Steele, Lea and Flood, 2014) from a fresh start, which vectorises as a stream cannot."""
    start = random_bits(stream)
    for i in range(count):
        word = start + np.uint64(i) * np.uint64(0x9E3779B97F4A7C15)
        word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        leads[i] = to_uniform(word ^ (word >> np.uint64(31)))


@hot
def line_up(cover: Cover, batch: Batch, order: Order, count: int) -> None:
    """Puts the first `count` walkers in the order of their turns, and fills order.leads to match."""
    if is_balancing(batch, count):
        _sort_along_curve(cover, batch, order, count)
        fill_lattice(order.leads, count, GOLDEN, batch.stream)
    elif len(batch.lead):
        for i in range(count):
            order.leads[i] = min(batch.lead[i], 1 - 2.0**-53)
    else:
        fill_uniform(order.leads, count, batch.stream)
