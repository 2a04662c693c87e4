"""A batch of walkers as compiled code sees it, and the uniform numbers that steer them."""

import functools
import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, inlined, unsigned
from mcpde.laws.stream import Stream, uniform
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
    """Who is still walking, and room to sort them."""

    rows: Ints
    leads: Floats
    keys: Ints
    starts: Ints


def new_order(batch: Batch) -> Order:
    count = len(batch.place)
    keys = np.empty(2 * count if len(batch.curve) else 0, np.int32)
    starts = np.empty(min(len(batch.curve), 2 * count) + 1, np.int32)
    return Order(np.arange(count, dtype=np.int32), np.empty(count), keys, starts)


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
def _sort_along_curve(cover: Cover, batch: Batch, rows: Ints, count: int, keys: Ints, starts: Ints) -> None:
    """A counting sort of rows[:count], so that neighbours in it are neighbours in the plane."""
    shift = 0
    while (len(batch.curve) >> shift) > 2 * count:
        shift += 1
    buckets = len(batch.curve) >> shift
    for bucket in range(buckets + 1):
        starts[bucket] = 0
    scale = cover.cells_per_unit * 2**CURVE_BITS
    scale_x, scale_y, last = scale / cover.columns, scale / cover.rows, 2**CURVE_BITS - 1
    for i in range(count):
        row = unsigned(rows[i])
        x = int((batch.place[row, 0] - cover.origin_x) * scale_x) & last
        y = int((batch.place[row, 1] - cover.origin_y) * scale_y) & last
        key = batch.curve[unsigned(y << CURVE_BITS | x)] >> shift
        keys[2 * i], keys[2 * i + 1] = key, row
        starts[unsigned(key + 1)] += 1
    total = 0
    for bucket in range(buckets):
        total += starts[bucket]
        starts[bucket] = total
    for i in range(count):
        key = unsigned(keys[2 * i])
        rows[unsigned(starts[key])] = keys[2 * i + 1]
        starts[key] += 1


@hot
def fill_lattice(leads: Floats, count: int, step: float, stream: Stream) -> None:
    """Each number is uniform, and any run of them is spread evenly."""
    shift = uniform(stream)
    for i in range(count):
        value = shift + np.int32(i) * step
        leads[i] = value - np.floor(value)


@hot
def fill_uniform(leads: Floats, count: int, stream: Stream) -> None:
    for i in range(count):
        leads[i] = uniform(stream)


@hot
def line_up(cover: Cover, batch: Batch, order: Order, count: int) -> None:
    """Puts the first `count` of order.rows in the order of their turns, and fills order.leads to match."""
    if is_balancing(batch, count):
        _sort_along_curve(cover, batch, order.rows, count, order.keys, order.starts)
        fill_lattice(order.leads, count, GOLDEN, batch.stream)
    elif len(batch.lead):
        for i in range(count):
            order.leads[i] = min(batch.lead[i], 1 - 2.0**-53)
    else:
        fill_uniform(order.leads, count, batch.stream)
