"""Walkers as compiled code sees them, and what a step does in the same way on every kind of domain."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import by_reference, hot, inlined
from mcpde.lanes import WIDTH, Lanes, count_of, first_lanes, gather, load, to_int32
from mcpde.laws.stream import Stream, uniform

SKIN = 1e-12  # walkers stop this far short of a wall, so that rounding never puts one beyond it
PECLET = 1.5  # drift times step, in units of the diffusion, at coarseness 1
CREEP = 1e-3  # a step may always drift about this far, or walks would stall where the diffusivity fades
BIOT = 0.5  # the same as PECLET for a Robin wall's rate, times the depth by which a step may overshoot it
OVERLAP = 1e-13  # walls count as this much wider, so that no ray slips through a corner
TIP = 0.15  # the share of a step that is left at a singular corner, at coarseness 1
SINGULAR = 1e-13  # a pivot below this share of its diagonal entry
LANES = np.arange(WIDTH)

# The columns of a walker's probe. Its place follows them.
MASS, CLOCK, PIECE, PLACE = range(4)


@by_reference
class Pairs(NamedTuple):
    """Walkers with steps of two lengths, driven by one Brownian path. The one behind in time takes the next step."""

    partner: Ints  # or -1
    stride: Floats  # a factor on the length of its steps
    ahead: Floats  # for how long beyond its clock the partner has drawn the path,
    known: Floats  # (n, d): and how far the path has gone by then


UNPAIRED = Pairs(np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty((0, 0)))


@by_reference
class Population(NamedTuple):
    """Changed in place. An array that the problem does not need is empty."""

    place: Floats
    clock: Floats
    deadline: Floats
    reach: Floats
    variates: Floats  # (2, n), by position among the rows: uniform numbers for a step's direction, and its size
    piece: Ints  # that absorbed the walker
    weight: Floats
    rest: Floats  # what is left of its step
    wall: Ints  # the reflecting piece that it has come up against; in boxes, -1 for a step that meets none
    clearance: Floats  # no wall is nearer
    source: Floats
    flux: Floats
    place_probes: np.bool  # False if the source is the same everywhere
    stream: Stream
    pairs: Pairs = UNPAIRED


@by_reference
class Sizes(NamedTuple):
    """The limits of a step. Each is in proportion to the coarseness, so that no part of the bias can hide from it."""

    lengths: Floats  # a flattened grid
    across: int
    low: Floats
    cells_per_unit: Floats
    root_duration: float
    coarseness: float


def tips(sizes: Sizes, is_mixed_and_reflex: Bools) -> Floats:
    """The shortest step at each singular corner.

    A solution like r ** λ costs a bias of step ** 2λ there. λ is at least ½, or ¼ at a reflex corner between an
    absorbing and a reflecting wall.
    """
    share = TIP * min(sizes.coarseness, 1.0)
    return sizes.lengths.min() * np.where(is_mixed_and_reflex, share**3, share)


def overshoots(sizes: Sizes, absorbs: Bools, leak: Floats) -> Floats:
    """How far a step may go beyond each piece, over the variance across it."""
    give = np.divide(BIOT * sizes.coarseness, leak, out=np.full(len(leak), np.inf), where=leak > 0)
    return np.where(absorbs, 0.0, give)


@inlined
def lanes_from(rows: Ints, first: int) -> tuple[Lanes, Lanes]:
    """Some positions among the rows, and those rows. Idle lanes repeat the last."""
    turn = min(load(LANES, 0) + first, len(rows) - 1)
    return turn, gather(rows, turn)


@inlined
def first_of(mask: Lanes) -> int:
    lane = 0
    while not count_of(mask & first_lanes(lane + 1)):
        lane += 1
    return lane


@inlined
def entries(table: Floats, line: int, turn: Lanes) -> Lanes:
    """Of a table of coefficients, which has a single column if they do not vary."""
    return gather(table, min(turn, table.shape[1] - 1) + line * table.shape[1])


@inlined
def step_size(sizes: Sizes, population: Population, row: Lanes, spread: Lanes, speed: Lanes) -> Lanes:
    """In units of the diffusion, whose largest standard deviation after unit time is `spread`; so is `speed`."""
    cell, size = 0 * spread, len(sizes.low)
    for axis in range(size if sizes.across > 1 else 0):
        index = (gather(population.place, row * size + axis) - sizes.low[axis]) * sizes.cells_per_unit[axis]
        cell = cell * sizes.across + min(max(0.0, np.floor(index)), sizes.across - 1.0)
    length = gather(sizes.lengths, to_int32(cell))
    if len(population.reach):
        length = min(length, gather(population.reach, row) * min(sizes.coarseness, 1.0))
    drifting = max(PECLET / speed, math.sqrt(CREEP / (speed * spread)))
    return min(min(length / spread, sizes.root_duration), drifting * sizes.coarseness)


@inlined
def column(table: Floats, i: int) -> int:
    return i if table.shape[1] > 1 else 0


@inlined
def advance_clock(population: Population, row: int, elapsed: float) -> None:
    left = population.deadline[row] - population.clock[row]
    population.clock[row] = (
        population.deadline[row] if elapsed >= left * (1 - 1e-12) else population.clock[row] + elapsed
    )


@inlined
def takes_source(population: Population, row: int, elapsed: float) -> bool:
    """One step of all in a move holds the probe, chosen in proportion to its mass."""
    if not len(population.source):
        return False
    mass = population.weight[row] * elapsed
    population.source[row, MASS] += mass
    return bool(population.place_probes) and uniform(population.stream) * population.source[row, MASS] < mass


@hot
def mirror(
    population: Population, rows: Ints, normals: Floats, has_flux: Bools, covariance: Floats, leak: Floats
) -> int:
    """Turns the rest of each step back from its wall, along the conormal there. Returns a faulty entry of `rows`.

    Counting twice the overshoot as local time leaves an error of third order in the step, even with drift.
    """
    size = population.place.shape[1]
    full = len(covariance) > size
    for i in range(len(rows)):
        row, at = rows[i], column(covariance, i)
        wall, depth, variance = population.wall[row], 0.0, 0.0
        for axis in range(size):
            depth -= population.rest[row, axis] * normals[wall, axis]
            variance += normals[wall, axis] * _conormal(covariance, at, full, normals, wall, axis)
        if not 0 < variance < math.inf:
            return i
        local = 2 * max(depth, 0.0) / variance
        for axis in range(size):
            population.rest[row, axis] += local * _conormal(covariance, at, full, normals, wall, axis)
        lost = -math.expm1(-leak[i] * local) if leak[i] else 0.0
        if has_flux[wall]:
            mass = population.weight[row] * (lost / leak[i] if leak[i] else local)
            population.flux[row, MASS] += mass
            if uniform(population.stream) * population.flux[row, MASS] < mass:
                population.flux[row, CLOCK], population.flux[row, PIECE] = population.clock[row], wall
                for axis in range(size):
                    population.flux[row, PLACE + axis] = population.place[row, axis] - SKIN * normals[wall, axis]
        population.weight[row] *= 1 - lost
    return -1


@inlined
def _conormal(covariance: Floats, at: int, full: bool, normals: Floats, wall: int, axis: int) -> float:
    if not full:
        return covariance[axis, at] * normals[wall, axis]
    size, total = normals.shape[1], 0.0
    for other in range(size):
        total += covariance[axis * size + other, at] * normals[wall, other]
    return total


@hot
def keep_walking(population: Population, rows: Ints) -> int:
    """Moves the rows that have not ended to the front, and counts them."""
    count = 0
    for i in range(len(rows)):
        row = rows[i]
        rows[count] = row
        count += (population.piece[row] < 0) & (population.clock[row] < population.deadline[row])
    return count


@hot
def take_turns(population: Population, rows: Ints, due: Ints) -> int:
    """Lists and counts the rows that step next. One whose partner was absorbed stops once it has caught up."""
    pairs, count = population.pairs, 0
    for i in range(len(rows)):
        row = due[count] = rows[i]
        other = pairs.partner[row] if len(pairs.partner) else -1
        if other < 0 or pairs.ahead[row] > 0:
            count += 1
        elif pairs.ahead[other] == 0 and population.piece[other] < 0:
            count += (row < other) | (population.clock[other] >= population.deadline[other])
    return count
