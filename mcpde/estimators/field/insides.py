"""What a tile's points earn before they leave it: the source, and the state at the horizon."""

import functools
import math

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.field.sides import tile_rates
from mcpde.laws.modes import Interval, lattice_size, product, time_levels
from mcpde.problem.formula import Coefficient
from mcpde.problem.payoff import Payoff
from mcpde.tiling.grid_tiles import Tile

SOURCE_LEVELS = 24
STEPS_BESIDE_A_SIDE = 16  # there few survive, and one step alone would make the error bar skew
POINTS_FOR_A_CONSTANT = 2048


class InsideSampler:
    """The series for a source converges slowly at short times. So up to a time `brief`, within which a walker feels
    only the nearest sides, each point has its mean stay in closed form, and one step of its own for how the source
    varies; the series does the rest."""

    def __init__(self, tile: Tile, payoff: Payoff, spacing: float) -> None:
        self.tile, self.payoff, self.horizon = tile, payoff, payoff.process.horizon
        self.rate, self.cutoff, self.over = tile_rates(tile, payoff)
        self.has_source = payoff.source.constant != 0
        self.has_final = math.isfinite(self.horizon) and payoff.final.constant != 0
        shortest, longest = sorted(interval.length for interval in tile.intervals)
        self.spacing, modes = spacing, min(max(longest / spacing / 2, 1), 128)
        self.brief = min(shortest**2 / 80, 2 * self.cutoff * (longest / math.pi / modes) ** 2, self.horizon)
        self.is_void = not (self.has_source or self.has_final)
        self.at_start = self.at_first = np.zeros(len(tile.rows))
        if self.has_source:
            # Any value near the source's own will do, and a grid point may be just where the source is singular.
            starts, middle = self._starts(), [(part.low + part.high) / 2 for part in tile.intervals]
            self.at_start = payoff.source(starts + np.copysign(0.0137 * min(spacing, shortest), middle - starts), 0.0)
            self.at_first = self.at_start * self._mean_stay()

    def sample(self, generator: np.random.Generator) -> Floats:
        """At the points that the tile serves."""
        tile, source, terms = self.tile, self.payoff.source, []
        if self.has_final:
            coefficients, rates = self._expand(self.payoff.final, self.horizon, generator)
            terms.append(coefficients * np.exp(-rates * self.horizon))
        if self.has_source and self.brief < (last := min(self.horizon, self.over)):
            if source.uses_time:
                for time, weight in zip(*time_levels(self.brief, last, SOURCE_LEVELS, generator), strict=True):
                    coefficients, rates = self._expand(source, float(time), generator)
                    terms.append(coefficients * np.exp(-rates * time) * weight)
            else:
                coefficients, rates = self._expand(source, self.brief, generator)
                rates = np.maximum(rates, 1e-100)
                terms.append(
                    coefficients * np.exp(-rates * self.brief) * -np.expm1(rates * (self.brief - last)) / rates
                )
        found = self.at_first + (self._first_step(generator) if source.constant is None else 0.0)
        if terms:
            total = np.zeros(np.max([term.shape for term in terms], axis=0))
            for term in terms:
                total[: term.shape[0], : term.shape[1]] += term
            across, up = (tile.intervals[axis].basis(tile.lines[axis], total.shape[axis]) for axis in (0, 1))
            found += product(product(total.T, up), across)[tile.served]
        return found

    def _expand(self, data: Coefficient, time: float, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """Coefficients of the data at that time, in the modes (x, y) that outlast it, and the rates of their decay."""
        across, up = intervals = self.tile.intervals
        counts, lattices = [part.modes_below(math.sqrt(2 * self.cutoff / time)) for part in intervals], []
        for part, count in zip(intervals, counts, strict=True):
            cells = part.length / self.spacing
            fine = min(2 * cells + 16, 384 if data.may_jump and not data.uses_time else 96)
            points = max(2 * count, fine if data.constant is None else POINTS_FOR_A_CONSTANT)
            lattices.append(part.lattice(lattice_size(points, generator), generator))
        xs, ys = lattices[0].places, lattices[1].places
        if data.constant is None:
            values = data(np.column_stack([np.tile(xs, len(ys)), ys.repeat(len(xs))]), time).reshape(len(ys), len(xs))
            coefficients = up.coefficients(
                across.coefficients(values, lattices[0], counts[0]).T, lattices[1], counts[1]
            )
        else:
            first = across.coefficients(np.full(len(xs), data.constant), lattices[0], counts[0])
            coefficients = np.outer(first, up.coefficients(np.ones(len(ys)), lattices[1], counts[1]))
        return coefficients, self.rate + np.add.outer(
            across.frequencies(counts[0]) ** 2, up.frequencies(counts[1]) ** 2
        ) / 2

    def _starts(self) -> Floats:
        up, across = np.nonzero(self.tile.served)
        return np.column_stack([self.tile.lines[0][across], self.tile.lines[1][up]])

    def _mean_stay(self) -> Floats:
        """The discounted time spent in the tile before `brief`, by Gauss's rule on the logarithm of time."""
        from scipy.special import ndtr

        discount, first = self.payoff.absorption.constant or 0.0, min((self.spacing / 4) ** 2 / 200, self.brief / 2)
        nodes, weights = _gauss_rule()
        span = math.log(self.brief / first)
        times = first * np.exp(span * (nodes[:, None] + 1) / 2)
        survival = []
        for part, line in zip(self.tile.intervals, self.tile.lines, strict=True):
            survival.append(np.ones((len(times), len(line))))
            for _, inward, gap in _open_ends(part, line):
                away = inward * part.drift * times
                back = np.exp(-2 * inward * part.drift * gap) * ndtr((away - gap) / np.sqrt(times))
                survival[-1] *= ndtr((away + gap) / np.sqrt(times)) - back
        weighted = survival[1] * times * np.exp(-discount * times) * (weights[:, None] * span / 2)
        at_first = -math.expm1(-discount * first) / discount if discount else first  # no side is reached so soon
        return at_first + product(weighted, survival[0])[self.tile.served]

    def _first_step(self, generator: np.random.Generator) -> Floats:
        """How the source at one time before `brief` differs from that at the start, times the chance that the
        Brownian bridge between them stayed in the tile."""
        starts, is_near = self._starts(), np.zeros(len(self.tile.rows), bool)
        for axis, part in enumerate(self.tile.intervals):
            for _, _, gap in _open_ends(part, starts[:, axis]):
                is_near |= gap < math.sqrt(self.brief)
        repeats = np.where(is_near, STEPS_BESIDE_A_SIDE, 1)
        owner = np.arange(len(starts)).repeat(repeats)
        starts, count = starts[owner], len(owner)
        clock = self.brief * (1 - generator.random(count))
        weight, place = self.brief * np.exp(-(self.payoff.absorption.constant or 0.0) * clock), np.empty((count, 2))
        for axis, part in enumerate(self.tile.intervals):
            end = starts[:, axis] + part.drift * clock + np.sqrt(clock) * generator.standard_normal(count)
            end = part.low + np.abs(end - part.low) if part.mirrors[0] else end
            end = part.high - np.abs(part.high - end) if part.mirrors[1] else end
            for wall, inward, gap in _open_ends(part, starts[:, axis]):
                weight *= -np.expm1(-2 * gap * np.maximum(inward * (end - wall), 0) / clock)
            place[:, axis] = end
        rows = np.flatnonzero(weight)
        earned = weight[rows] * (self.payoff.source(place[rows], clock[rows]) - self.at_start[owner[rows]])
        return np.bincount(owner[rows], earned, len(repeats)) / repeats


def _open_ends(part: Interval, places: Floats) -> list[tuple[float, int, Floats]]:
    """For each end that is no mirror: where it is, which way is inward, and the distances to it."""
    ends = ((part.low, 1, places - part.low), (part.high, -1, part.high - places))
    return [end for end, is_mirror in zip(ends, part.mirrors, strict=True) if not is_mirror]


@functools.cache
def _gauss_rule() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(64)
