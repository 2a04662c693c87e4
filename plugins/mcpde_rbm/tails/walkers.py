"""Walkers are the columns of one table, so that lanes load them and splitting copies them whole."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcpde.plugin import Bools, Floats, Ints, Stream, hot, uniform
from mcpde.plugin_lanes import WIDTH, unsigned

# Its rows. The first hold for one move only. GAIN is the logarithm of the move's weight, and PROMISE the logarithm of
# the chance of reaching the level before the base, which the guide allows to be from LOWEST to HIGHEST.
GAIN, PROMISE, LOWEST, HIGHEST, IS_OUT, IS_PAST, IS_MET, WANTED, OFFSPRING = range(9)
# Offspring inherit the rest. From TILTS on there is a row for each of the guide's stations; the states come last.
WEIGHT, OWNER, ORIGIN, PLANE, TILTS = range(9, 14)
BLOCK = 2 * WIDTH  # walkers that a motion may take at once; those that fill the last block are valid, but idle
WINDOW = 2.0  # a walker is left alone while its weight is within this factor of what suits its promise

# Moves the first so many walkers under their tilts for the guide's interval, and sets their gains.
Motion = Callable[[Floats, int], None]


def table_for(rows: int, count: int) -> Floats:
    """Rows of an odd number of lanes do not compete for the same lines of the cache."""
    return np.zeros((rows, (count // BLOCK + 1) * BLOCK + WIDTH))


def walkers_at(states: Floats, stations: int) -> Floats:
    """From states of shape (walkers, copies, columns). The first copy is the one that is followed."""
    walkers = table_for(TILTS + stations + states.shape[1] * states.shape[2], len(states))
    walkers[TILTS + stations :, : len(states)] = states.reshape(len(states), len(walkers) - TILTS - stations).T
    return walkers


class Trails(NamedTuple):
    """The states that walkers met outside the base. Each comes after the one that it was reached from."""

    states: Floats  # (stations, states)
    parents: Ints  # -1 if it was reached from the base
    gains: Floats
    weights: Floats  # of the walker that met it
    promises: Floats
    lowest: Floats
    highest: Floats
    is_past: Bools
    moves: Ints  # that were made from it, also those into the base

    @classmethod
    def empty(cls, stations: int, room: int) -> "Trails":
        (parents, moves), (gains, weights, promises, low, high) = np.empty((2, room), np.int64), np.empty((5, room))
        states, is_past = np.empty((stations, room)), np.empty(room, bool)
        return cls(states, parents, gains, weights, promises, low, high, is_past, moves)

    def first(self, count: int) -> "Trails":
        return Trails._make(part[..., :count] for part in self)

    def followed_by(self, other: "Trails") -> "Trails":
        other = other._replace(parents=np.where(other.parents < 0, -1, other.parents + len(self.parents)))
        return Trails._make(np.concatenate(parts, axis=-1) for parts in zip(self, other, strict=True))


@hot
def select(walkers: Floats, count: int, most: float, goes_past: bool, stream: Stream) -> int:
    """Systematic resampling in each family, which keeps to `most` walkers. Returns the number of offspring.

    Kin are neighbours in the table, so their number varies little.
    """
    first, total = 0, 0
    while first < count:
        end, family = first, 0.0
        while end < count and walkers[OWNER, unsigned(end)] == walkers[OWNER, unsigned(first)]:
            wanted = walkers[WANTED, unsigned(end)] * (goes_past | (walkers[IS_PAST, unsigned(end)] == 0))
            walkers[WANTED, unsigned(end)] = wanted = 1.0 if (wanted > 1 / WINDOW) & (wanted < WINDOW) else wanted
            end, family = end + 1, family + wanted
        share, reached, given = most / max(family, most), uniform(stream), 0
        for walker in range(unsigned(first), unsigned(end)):
            walkers[WANTED, walker] *= share
            reached += walkers[WANTED, walker]
            walkers[OFFSPRING, walker], given = int(reached) - given, int(reached)
        first, total = end, total + given
    return total


@hot
def multiply(walkers: Floats, count: int, offspring: Floats, parents: Ints) -> None:
    total = 0
    for walker in range(count):
        # Most have one child or none, and a branch on which would be missed often.
        parents[unsigned(total)], number = walker, int(walkers[OFFSPRING, walker])
        for child in range(1, number):
            parents[unsigned(total + child)] = walker
        walkers[WEIGHT, walker] /= max(walkers[WANTED, walker], 1e-300)
        total += number
    filled = -(-total // BLOCK) * BLOCK
    for idle in range(total, filled):
        parents[idle] = parents[total - 1]
    for row in range(WEIGHT, len(walkers)):
        for child in range(filled):
            offspring[row, child] = walkers[row, unsigned(parents[child])]


@hot
def keep_visits(walkers: Floats, count: int, visits: Floats, kept: int) -> int:
    for walker in range(count):
        if walkers[IS_MET, walker]:
            for row in range(WEIGHT, len(walkers)):
                visits[row, unsigned(kept)] = walkers[row, walker]
            kept += 1
    return kept


@hot
def keep_trails(walkers: Floats, count: int, rows: Ints, trails: Trails, kept: int) -> int:
    """`rows` hold the guide's stations."""
    for walker in range(count):
        if walkers[IS_OUT, walker]:
            at = unsigned(kept)
            for station in range(len(rows)):
                trails.states[station, at] = walkers[unsigned(rows[station]), walker]
            trails.parents[at], trails.moves[at] = walkers[ORIGIN, walker], walkers[OFFSPRING, walker]
            trails.gains[at], trails.weights[at] = walkers[GAIN, walker], walkers[WEIGHT, walker]
            trails.lowest[at], trails.highest[at] = walkers[LOWEST, walker], walkers[HIGHEST, walker]
            trails.promises[at], trails.is_past[at] = walkers[PROMISE, walker], walkers[IS_PAST, walker] != 0
            walkers[ORIGIN, walker], kept = kept, kept + 1
    return kept
