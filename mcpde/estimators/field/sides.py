"""What a tile's points get through one side: the solution on it, weighted by the exact law of the exit.

The solution is sampled on a random lattice of places and times: by the data on an absorbing wall, and else by walks.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.laws.modes import CUTOFF, Exit, Lattice, fill_from_side, first_passage, lattice_size, time_levels
from mcpde.problem.payoff import Payoff
from mcpde.problem.space import NUDGE
from mcpde.tiling.grid_tiles import Side, Tile

FEWEST_POINTS = 16
FEWEST_LEVELS, MOST_LEVELS = 16, 48


class Sampled(NamedTuple):
    """One replicate's samples of a side. `values` has yet to get the scores of the walks at `walked`."""

    lattice: Lattice
    times: Floats
    weights: Floats
    values: Floats  # (levels, points); a single level if they are all the same
    walked: Ints  # points
    place: Floats
    clock: Floats


def tile_rates(tile: Tile, payoff: Payoff) -> tuple[float, float, float]:
    """The discount with the drift's share, the cutoff that allows for the drift, and the time by which all is over."""
    rate = (payoff.absorption.constant or 0.0) + sum(interval.drift**2 for interval in tile.intervals) / 2
    cutoff = CUTOFF + sum(abs(interval.drift) * interval.length for interval in tile.intervals)
    slowest = rate + sum(float(interval.frequencies(1)[0]) ** 2 for interval in tile.intervals) / 2
    return rate, cutoff, cutoff / slowest if slowest else math.inf


class SideSampler:
    """`density` is the number of walks for each unit of length."""

    def __init__(self, tile: Tile, side: Side, payoff: Payoff, is_timed: bool, density: float, spacing: float) -> None:
        self.side, self.payoff, self.is_timed = side, payoff, is_timed
        across, self.along = tile.intervals[side.axis], tile.intervals[1 - side.axis]
        rate, cutoff, over = tile_rates(tile, payoff)
        along, far_is_mirror = self.along, across.mirrors[1 - side.end]
        self.exit = Exit(along.length, along.lowest, along.phase, across.length, far_is_mirror, rate, cutoff)
        self.level, self.order = (across.high if side.end else across.low), 1 - 2 * side.end
        lines, offsets = tile.lines[side.axis][:: self.order], tile.lines[1 - side.axis]
        self.depths, self.offsets = np.abs(lines - self.level), offsets - along.low
        self.tilts = np.exp(across.drift * (self.level - lines))[:, None], 1 / along.tilt(offsets)
        nearest = float(self.depths[0])
        self.modes = along.modes_below(cutoff / nearest)
        self.first, self.last = nearest**2 / (2 * cutoff + 16), min(payoff.process.horizon, over)

        walls = payoff.process.space.condition[side.pieces[side.pieces >= 0]]
        data = [value for wall in sorted(set(walls.tolist())) if (value := payoff.values[wall])]
        is_walked = bool((side.pieces < 0).any())
        self.is_void = (is_timed and self.last <= self.first) or not (is_walked or any(d.constant != 0 for d in data))
        self.varies = is_timed and (is_walked or any(value.uses_time for value in data))
        walks = density * along.length * is_walked
        self.levels = MOST_LEVELS if data else int(np.clip(math.sqrt(walks / 2), FEWEST_LEVELS, MOST_LEVELS))
        levels = self.levels if self.varies else 1
        self.points = max(walks / levels, FEWEST_POINTS)
        if data:
            # Data are cheap, and the point next to a jump in them sees only the few samples that are near.
            jumps = len(side.pieces) > 1 or any(value.may_jump for value in data)
            fine = 48 * along.length / max(nearest, spacing) * jumps
            self.points = max(self.points, fine / levels, (3 if self.varies else 8) * along.length / nearest)
        self.one_walk = is_walked / (self.points * levels)  # about its share of the side's weight

    def sample(self, generator: np.random.Generator) -> Sampled:
        side, along = self.side, self.along
        lattice = along.lattice(lattice_size(self.points, generator), generator)
        times = weights = np.empty(0)
        if self.is_timed:
            times, weights = time_levels(self.first, self.last, self.levels, generator)
        clocks = times if self.varies else np.zeros(1)
        piece = side.pieces[side.cuts[1:-1].searchsorted(lattice.places)]
        values, known, walked = (
            np.zeros((len(clocks), len(piece))),
            np.flatnonzero(piece >= 0),
            np.flatnonzero(piece < 0),
        )
        if len(known):
            place, clock = self._places(lattice.places[known], clocks, 0.0)
            found = self.payoff.at_wall(place, clock, np.tile(piece[known], len(clocks)), generator)
            values[:, known] = found.reshape(len(clocks), -1)
        offsets = lattice.places[walked].clip(along.low + NUDGE, along.high - NUDGE)
        return Sampled(lattice, times, weights, values, walked, *self._places(offsets, clocks, NUDGE))

    def _places(self, offsets: Floats, clocks: Floats, inward: float) -> tuple[Floats, Floats]:
        place = np.empty((len(clocks), len(offsets), 2))
        place[:, :, self.side.axis], place[:, :, 1 - self.side.axis] = self.level + inward * self.order, offsets
        return place.reshape(-1, 2), clocks.repeat(len(offsets))

    def fill(self, sampled: Sampled, scores: Floats) -> Floats:
        """Shape (y, x), on the tile's block."""
        sampled.values[:, sampled.walked] = scores.reshape(len(sampled.values), -1)
        coefficients = self.along.coefficients(sampled.values, sampled.lattice, self.modes)
        density, out = np.empty((len(sampled.times), len(self.depths))), np.zeros((len(self.depths), len(self.offsets)))
        if self.is_timed:
            first_passage(self.exit, self.depths, sampled.times, sampled.weights, density)
        scratch = np.empty((5, max(out.shape)))
        fill_from_side(self.exit, self.depths, self.offsets, coefficients, sampled.times, density, scratch, out)
        if self.payoff.process.constant_drift.any():
            out *= self.tilts[0] * self.tilts[1]
        return out[:: self.order] if self.side.axis else out[:: self.order].T

    def weight_of_one_walk(self) -> Floats:
        """Roughly, at each point of the block."""
        sampled = self.sample(np.random.default_rng(0))
        sampled.values[:] = 0
        return np.abs(self.fill(sampled, np.full(len(sampled.clock), self.one_walk)))

    def narrow_pieces(self) -> tuple[Floats, float]:
        """For those that fit between the lattice's points: the mean weight of a point that falls on one, at each point
        of the block, and how many do in a replicate."""
        sampled = self.sample(np.random.default_rng(0))
        places = (self.side.cuts - self.along.low) * (len(sampled.lattice.places) / self.along.length)
        narrow = (np.diff(places) < 1) & (self.side.pieces >= 0)
        hits = np.diff(places)[narrow]
        if not hits.sum():
            return np.zeros(1), 0.0
        nearest = (places[:-1][narrow].clip(0) / 2).astype(int)  # the lattice goes there and back
        sampled.values[:] = np.bincount(nearest, hits / hits.sum(), sampled.values.shape[1])
        return np.abs(self.fill(sampled, np.zeros(len(sampled.clock)))), float(hits.sum())
