"""Steps of up to three copies of a network on the same noise. The second and third show the biases of the first.

In a step each face pushes by the minimum of its own Brownian bridge, to which the other faces' pushes add a straight
line. That is exact while only one face pushes.

The paths of a block run side by side, so the last two axes of an array here are the stations and those paths. Their
number is a multiple of WIDTH. A station waits for the push of the one before it, and a wider block fills that wait.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from mcpde.plugin import Floats, Ints, hot, inlined
from mcpde.plugin_lanes import (
    WIDTH,
    Lanes,
    aligned_zeros,
    by_reference,
    exponentials,
    flags_of,
    fused_multiply_add,
    load,
    new_streams,
    normal_pairs,
    store,
    unsigned,
)
from mcpde_rbm.sparse import Matrix, SparseRBM

# The copies: with the step itself, with twice the step, and with a later start.
FINE, COARSE, YOUNG = range(3)
# Pushes below this share of a step's noise are passed on, but what they set off waits for the next step.
NEGLIGIBLE = 1e-2


class Columns(NamedTuple):
    """Of a sparse matrix."""

    first: Ints
    row: Ints
    value: Floats

    @classmethod
    def of(cls, matrix: Matrix) -> "Columns":
        matrix = matrix.tocsc()
        return cls(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data.astype(float))


@by_reference
class Stepper(NamedTuple):
    spread: Floats  # each station's variance in a step
    negligible: Floats
    factor: Columns  # of the covariance in a step, with an even number of noises
    taken: Columns  # R - I
    order: Ints  # of the stations, upstream first

    @classmethod
    def of(cls, model: SparseRBM, step: float) -> "Stepper":
        factor, spread = model.factor * math.sqrt(step), model.variance * step
        factor.resize(len(spread), factor.shape[1] + factor.shape[1] % 2)
        order = np.argsort(csgraph.connected_components(model.shares, connection="strong")[1], kind="stable")
        return cls(
            spread, NEGLIGIBLE * spread**0.5, Columns.of(factor), Columns.of(-model.shares), order.astype(np.uint32)
        )


@by_reference
class Room(NamedTuple):
    """What one thread's steps write to."""

    streams: Ints
    moves: Floats  # of the input in two steps
    depths: Floats  # likewise: a bridge from a to b goes below 0 if a·b is less than this
    ends: Floats  # of a step, but for each station's own push
    bearable: Floats  # the least end for which that push will do
    pushes: Floats
    waiting: Ints  # stations whose pushes are to be found again

    @classmethod
    def of(cls, stations: int, width: int, generator: np.random.Generator) -> "Room":
        moves, depths, (ends, bearable, pushes) = (aligned_zeros(count, stations, width) for count in (2, 2, 3))
        return cls(new_streams(generator), moves, depths, ends, bearable, pushes, np.zeros(stations + 1, np.uint32))


@hot
def take_pairs(stepper: Stepper, room: Room, states: Floats, drifts: Floats, inputs: Floats, pairs: int) -> None:
    """Pairs of steps from `states`, of shape (blocks, copies, stations, width).

    `drifts` are the input's means in a step, in one block for all or in one for each. Its moves are added to `inputs`.
    """
    moves, depths, numbers = room.moves, room.depths, room.ends.size
    for block in range(len(states)):
        copies = states[block]
        is_apart = len(copies) > YOUNG and _differ(stepper, copies[YOUNG], copies[FINE])
        for _ in range(pairs):
            for half in range(2):
                _draw(stepper, room.streams, drifts[block % len(drifts)], moves[half], depths[half])
                for copy in range(FINE, YOUNG + is_apart, YOUNG):
                    _step(stepper, room, copies[copy], moves[half], depths[half])
            for at in range(0, numbers, WIDTH):
                both = load(moves[0], at) + load(moves[1], at)
                store(inputs[block], at, load(inputs[block], at) + both)
                store(moves[0], at, both)
                # Twice the lesser of two exponentials is one too, and twice the spread doubles it again.
                store(depths[0], at, 4 * min(load(depths[0], at), load(depths[1], at)))
            if len(copies) > COARSE:
                _step(stepper, room, copies[COARSE], moves[0], depths[0])
        if len(copies) > YOUNG and not is_apart:
            for at in range(0, numbers, WIDTH):
                store(copies[YOUNG], at, load(copies[FINE], at))


@inlined
def _differ(stepper: Stepper, one: Floats, other: Floats) -> bool:
    size, width = one.shape
    flags = 0
    for station in range(size):
        for at in range(station * width, (station + 1) * width, WIDTH):
            flags |= flags_of(abs(load(one, at) - load(other, at)) > stepper.negligible[station])
    return flags != 0


@inlined
def _spread(matrix: Columns, column: int, amount: Lanes, into: Floats, lane: int) -> None:
    for entry in range(matrix.first[unsigned(column)], matrix.first[unsigned(column + 1)]):
        at = matrix.row[entry] * into.shape[1] + lane
        store(into, at, fused_multiply_add(matrix.value[entry], amount, load(into, at)))


@inlined
def _draw(stepper: Stepper, streams: Ints, drifts: Floats, moves: Floats, depths: Floats) -> None:
    size, width = moves.shape
    for station in range(size):
        for at in range(station * width, (station + 1) * width, WIDTH):
            store(moves, at, load(drifts, at))
            store(depths, at, 0.5 * stepper.spread[station] * exponentials(streams))
    for noise in range(0, len(stepper.factor.first) - 1, 2):
        for lane in range(0, width, WIDTH):
            one, other = normal_pairs(streams)
            _spread(stepper.factor, noise, one, moves, lane)
            _spread(stepper.factor, noise + 1, other, moves, lane)


@hot
def _step(stepper: Stepper, room: Room, y: Floats, moves: Floats, depths: Floats) -> None:
    """Raises the pushes in rounds, until they agree with each other."""
    (count, width), ends, pushes, waiting = y.shape, room.ends, room.pushes, stepper.order
    for at in range(0, y.size, WIDTH):
        store(ends, at, load(y, at) + load(moves, at))
        store(pushes, at, 0.0)
    while count:
        for station in waiting[:count]:
            for lane in range(0, width, WIDTH):
                at = station * width + lane
                start, end, before = load(y, at), load(ends, at), load(pushes, at)
                root = math.sqrt(fused_multiply_add(end - start, end - start, 4 * load(depths, at)))
                more = max(fused_multiply_add(0.5, root, -0.5 * (start + end) - before), 0.0)
                store(pushes, at, before + more)
                store(room.bearable, at, end - stepper.negligible[station])
                _spread(stepper.taken, station, more, ends, lane)
        count, waiting = 0, room.waiting
        for station in stepper.order:
            flags = 0
            for at in range(station * width, (station + 1) * width, WIDTH):
                end = load(ends, at)
                is_pushed = (load(y, at) * end < load(depths, at)) | (end < 0)
                flags |= flags_of(is_pushed & (end < load(room.bearable, at)))
            waiting[unsigned(count)] = station
            count += flags != 0
    for at in range(0, y.size, WIDTH):
        store(y, at, load(ends, at) + load(pushes, at))
