"""The uniform numbers of a step: independent ones, or balanced ones that need no sorting.

Walkers that are about to take the same kind of step join one queue, where each draws a ticket. A ticket is a term
of a Kronecker sequence, so a queue's steps spread out evenly. Every pass shifts the sequence afresh, so that each
walker's numbers are uniform whatever its past. A walker of negative weight hands a ticket back, and so takes the step
of one that it cancels.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import by_reference, hot, inlined, unsigned
from mcpde.kernels.open_space import state
from mcpde.kernels.open_space.state import STRIP, Crowd, load_vector, store_vector, uniform_pair
from mcpde.lanes import WIDTH, Lanes, bits_of, load, store, to_float, to_int32, where
from mcpde.laws.stream import GOLDEN, SILVER

QUEUES = 4096  # two kinds of step that share one lose some balance, and nothing else
PLASTIC = 0.7548776662466927  # with its square, it fills a square as GOLDEN fills a line
# Unrelated irrational numbers, which scatter the traits of steps over the queues.
HOST, KIND, SIZE, HEIGHT, X, Y, Z = (math.sqrt(prime) % 1 for prime in (2, 3, 5, 7, 11, 13, 17))
HEIGHTS, DISTANCES = 2, 16  # classes of a walker's height in its ball, and of its chance to return from afar


@by_reference
class Dealer(NamedTuple):
    weight: Floats  # of each walker; empty if they are to be independent
    counters: Ints  # the next ticket of each queue
    tickets: Ints  # of a strip, and at first its queues; free for other use once dealt
    shifts: Floats

    @classmethod
    def of(cls, weight: Floats | None, generator: np.random.Generator) -> "Dealer":
        counters = generator.integers(2**16, size=0 if weight is None else QUEUES, dtype=np.int32)
        return cls(np.empty(0) if weight is None else weight, counters, np.zeros(STRIP, np.int32), np.zeros(WIDTH))


@inlined
def begin_pass(dealer: Dealer, streams: Ints) -> None:
    store(dealer.shifts, 0, uniform_pair(streams)[0])


@hot
def deal(dealer: Dealer, crowd: Crowd, start: int, count: int, streams: Ints, plan: Floats) -> None:
    """Two numbers for the exit, and two chances."""
    if not len(dealer.weight):
        for lane in range(0, count, WIDTH):
            (polar, turn), (touch, side) = uniform_pair(streams), uniform_pair(streams)
            store_vector(plan, state.EXIT + lane, (polar, turn, 0.0))
            store_vector(plan, state.CHANCES + lane, (touch, side, 0.0))
        return
    _join_queues(dealer, crowd, start, count, plan)
    for own in range(count):
        # The sign, the exponent and two more bits: like weights share a queue.
        mark = bits_of(dealer.weight[unsigned(crowd.walker[unsigned(start + own)])]) >> 50
        queue, is_negative = unsigned((dealer.tickets[own] + 997 * mark) & (QUEUES - 1)), (mark >> 13) & 1
        ticket = dealer.counters[queue] - is_negative
        dealer.tickets[own], dealer.counters[queue] = ticket, ticket + 1 - is_negative
    shifts = dealer.shifts
    for lane in range(0, count, WIDTH):
        term = to_float(load(dealer.tickets, lane))
        polar, turn = _fraction(term * GOLDEN + shifts[0]), _fraction(term * PLASTIC + shifts[1])
        touch, side = _fraction(term * SILVER + shifts[2]), _fraction(term * PLASTIC**2 + shifts[3])
        # Folding leaves a number uniform, and takes away the jump between its ends.
        store_vector(plan, state.EXIT + lane, (abs(2 * polar - 1), turn, 0.0))
        store_vector(plan, state.CHANCES + lane, (abs(2 * touch - 1), side, 0.0))


@inlined
def _join_queues(dealer: Dealer, crowd: Crowd, start: int, count: int, plan: Floats) -> None:
    for lane in range(0, count, WIDTH):
        (size, height, kind), (x, y, z) = (
            load_vector(plan, state.BALL + lane),
            load_vector(plan, state.AXIS + lane),
        )
        key = to_float(load(crowd.item, start + lane)) * HOST + kind * KIND + to_float(bits_of(size) >> 52) * SIZE
        key += np.floor(abs(height) * HEIGHTS) * HEIGHT
        key += np.floor(x + 0.5) * X + np.floor(y + 0.5) * Y + np.floor(z + 0.5) * Z
        key = where(kind == state.FROM_AFAR, np.floor(height * DISTANCES) * HEIGHT, key)
        store(dealer.tickets, lane, to_int32(_fraction(key) * QUEUES))


@inlined
def _fraction(number: Lanes) -> Lanes:
    return number - np.floor(number)
