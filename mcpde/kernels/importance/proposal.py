"""Algorithm 1 of Deaconu and Lejay (2010): side, time and place from a proposal, and the weight that undoes it."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot
from mcpde.kernels.importance.densities import Histogram
from mcpde.kernels.importance.factors import density, exit_density
from mcpde.kernels.importance.local_tiles import LocalTiles
from mcpde.laws.centred import exit_time_table
from mcpde.laws.quantile_table import quantile

EVEN_SHARE = 0.04  # of the default side probabilities, so that no weight is large
TAIL = 0.5  # of the true rate of decay; below 1, the proposal's tail is the heavier one
MIXED = 0.06  # of the square of a tile's width: by this time, a survivor's place follows the slowest mode


class Exits(NamedTuple):
    time: Floats  # no later than the limit
    shift: Floats
    weight: Floats


class Proposal(NamedTuple):
    """None stands for the default."""

    times: Histogram | None = None
    places: Histogram | None = None

    def exits(
        self, local_tiles: LocalTiles, limit: Floats, odds: Floats | None, generator: np.random.Generator
    ) -> Exits:
        """A time that is drawn beyond the limit stands for the side on which the clock runs out."""
        (count, _, dimension), width = local_tiles.gaps.shape, local_tiles.gaps.sum(axis=1)
        speed = np.sqrt(2 * TAIL * _slowest_rate(local_tiles))
        chances = _side_chances(local_tiles, speed, odds)
        total = np.cumsum(chances.reshape(count, -1), axis=1)
        drawn = (total < generator.random((count, 1)) * total[:, -1:]).sum(axis=1)
        rows, (side, axis) = np.arange(count), np.divmod(drawn, dimension)
        gap, span = local_tiles.gaps[rows, side, axis], width[rows, axis]
        if self.times:
            time, proposed = self.times.draw(count, generator)
            time, proposed = time * span**2 / 4, proposed * 4 / span**2
        else:
            time, proposed = _draw_passage(gap, speed, generator)
        proposed *= chances[rows, side, axis]

        late = np.flatnonzero((time >= limit) | (total[:, -1] == 0))
        time[late], axis[late] = limit[late], -1
        if len(late):
            lasting = self._chance_of_lasting(local_tiles.gaps[late], speed[late], limit[late])
            proposed[late] = np.where(total[late, -1] > 0, (chances[late] * lasting).sum(axis=(1, 2)), 1.0)
        shift, weight = self.survivors(local_tiles, time, axis, generator)
        left = np.flatnonzero(axis >= 0)
        shift[left, axis[left]] = (2 * side[left] - 1) * gap[left]
        far, flux = local_tiles.ends[left, 1 - side[left], axis[left]], np.empty(len(left))
        _fill_exit_density(time[left], gap[left], span[left], far, flux)
        weight[left] *= flux
        return Exits(time, shift, weight * girsanov(local_tiles, time, shift) / proposed)

    def survivors(
        self, local_tiles: LocalTiles, time: Floats, but: Ints, generator: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Shifts at `time` along every axis `but` one, and their true density over the proposed one."""
        width, weight = local_tiles.gaps.sum(axis=1), np.ones(len(time))
        start, own = local_tiles.gaps[:, 0] / width, np.maximum(time[:, None] / width**2, 1e-300)
        if self.places:
            place, proposed = self.places.draw(width.shape, generator)
            place, proposed = (place + 1) / 2, 2 * proposed
        else:
            place, proposed = generator.random(width.shape), generator.standard_normal(width.shape)
            _draw_places(own, start, local_tiles.ends, place, proposed)
        _weigh_places(own, start, local_tiles.ends, place, proposed, but, weight)
        return (place - start) * width, weight

    def probes(self, local_tiles: LocalTiles, limit: Floats, generator: np.random.Generator) -> Exits:
        """Weighted points of the tile's Green function. The time is heavy at the scale of each gap, and decays."""
        rate = np.maximum(TAIL * _slowest_rate(local_tiles), 1 / limit)
        mass = -np.expm1(-rate * limit)
        nearest = np.minimum(np.where(local_tiles.ends < 0, local_tiles.gaps, np.inf).min(axis=(1, 2)) ** 2, 1 / rate)
        # Half of the draws have a density like 1 / √(time + nearest) up to 1 / rate, as the survival near a wall has.
        first, last, shares = np.sqrt(nearest), np.sqrt(nearest + 1 / rate), generator.random(len(limit))
        early = shares * (last - first) * (2 * first + shares * (last - first))
        time = np.where(generator.random(len(limit)) < 0.5, early, -np.log1p(-shares * mass) / rate)
        proposed = rate * np.exp(-rate * time) / mass + (time * rate <= 1) / (
            2 * (last - first) * np.sqrt(time + nearest)
        )
        shift, weight = self.survivors(local_tiles, time, np.full(len(time), -1), generator)
        return Exits(time, shift, weight * girsanov(local_tiles, time, shift) * 2 / proposed)

    def _chance_of_lasting(self, gaps: Floats, speed: Floats, limit: Floats) -> Floats:
        """For each side: that the time drawn for it is beyond the limit."""
        from scipy.special import erfcx, ndtr

        limit, speed = np.maximum(limit, 1e-300)[:, None, None], speed[:, None, None]
        if self.times:
            beyond = np.r_[np.cumsum(self.times.masses[::-1])[::-1], 0]
            return np.interp(4 * limit / gaps.sum(axis=1, keepdims=True) ** 2, self.times.edges, beyond)
        short, mirrored = (gaps - speed * limit) / np.sqrt(limit), (gaps + speed * limit) / np.sqrt(2 * limit)
        return np.maximum(ndtr(short) - erfcx(mirrored) * np.exp(-(np.minimum(np.abs(short), 40) ** 2) / 2) / 2, 1e-300)


def centred_cubes(local_tiles: LocalTiles) -> LocalTiles:
    """The largest that fit, given the mirror images of the tiles."""
    half = np.where(local_tiles.ends < 0, local_tiles.gaps, local_tiles.gaps.sum(axis=1, keepdims=True)).min(
        axis=(1, 2), keepdims=True
    )
    return local_tiles._replace(gaps=half * np.ones_like(local_tiles.gaps), ends=-np.ones_like(local_tiles.ends))


def folded(local_tiles: LocalTiles, shift: Floats) -> Floats:
    """Back from the mirror images."""
    low, high = -local_tiles.gaps[:, 0], local_tiles.gaps[:, 1]
    return np.where(shift < low, 2 * low - shift, np.where(shift > high, 2 * high - shift, shift))


def triangular_exits(local_tiles: LocalTiles, limit: Floats, generator: np.random.Generator) -> Exits:
    """Section 5.1: from centred cubes, at the true time, with a triangular density along each side."""
    (count, _, dimension), half = local_tiles.gaps.shape, local_tiles.gaps[:, 0, 0]
    last = (1 - generator.random(count)) ** (1 / dimension)  # the chance that one axis outlasts the cube
    own = np.empty(count)
    _fill_quantiles(exit_time_table(), np.clip(1 - last, 2.0**-53, 1 - 2.0**-53), own)
    late = own * half**2 >= limit
    own = np.where(late, np.maximum(limit / half**2, 1e-300), own)
    last[late] = _stays(own[late])
    axis = np.where(late, -1, generator.integers(dimension, size=count))

    height = np.sqrt(1 - generator.random((count, dimension)))
    place, weight = (1 - height) * generator.choice([-1.0, 1.0], height.shape), np.ones(count)
    times, middle = np.repeat(own / 4, dimension).reshape(count, -1), np.full(place.shape, 0.5)
    _weigh_places(times, middle, local_tiles.ends, (place + 1) / 2, 2 * height * last[:, None], axis, weight)
    left = np.flatnonzero(~late)
    place[left, axis[left]] = np.copysign(1.0, place[left, axis[left]])
    time, shift = np.where(late, limit, own * half**2), place * half[:, None]
    return Exits(time, shift, weight * girsanov(local_tiles, time, shift))


def girsanov(local_tiles: LocalTiles, time: Floats, shift: Floats) -> Floats:
    return np.exp((local_tiles.drift * (shift - local_tiles.drift * time[:, None] / 2)).sum(axis=1))


def _stays(time: Floats) -> Floats:
    """In (-1, 1), from the middle."""
    odd = 2.0 * np.arange(24) + 1
    series = np.exp(-time[:, None] * (np.pi * odd) ** 2 / 8) @ (4 / np.pi * np.sin(odd * np.pi / 2) / odd)
    return np.where(time < 0.015, 1.0, series)


def _slowest_rate(local_tiles: LocalTiles) -> Floats:
    waves = np.pi * (2 - local_tiles.ends.sum(axis=1)) / (4 * local_tiles.gaps.sum(axis=1))
    return np.asarray((waves**2).sum(axis=1) / 2)


def _side_chances(local_tiles: LocalTiles, speed: Floats, odds: Floats | None) -> Floats:
    """All 0 in a tile that no side lets out of."""

    def normalised(values: Floats) -> Floats:
        values = values * (local_tiles.ends < 0)
        return values / np.maximum(values.sum(axis=(1, 2), keepdims=True), 1e-300)

    if odds is not None:
        return normalised(odds)
    near = normalised(np.exp(-speed[:, None, None] * local_tiles.gaps) / np.maximum(local_tiles.gaps, 1e-100))
    return (1 - EVEN_SHARE) * near + EVEN_SHARE * normalised(np.ones_like(near))


def _draw_passage(gap: Floats, speed: Floats, generator: np.random.Generator) -> tuple[Floats, Floats]:
    """When a motion that drifts at `speed` first covers the gap (Michael, Schucany and Haas, 1976), and the density.

    That has the true law's shape at short times, however near the wall is, and a heavier tail.
    """
    gap, speed = np.maximum(gap, 1e-100), np.maximum(speed, 1e-30)
    spread = generator.standard_normal(len(gap)) ** 2 / (2 * gap * speed)
    ratio = 1 + spread + np.sqrt(spread * (spread + 2))
    time = gap / speed * np.where(generator.random(len(gap)) * (1 + ratio) < ratio, 1 / ratio, ratio)
    return time, gap / time / np.sqrt(math.tau * time) * np.exp(-((gap - speed * time) ** 2) / (2 * time))


@hot
def _draw_places(time: Floats, start: Floats, ends: Floats, place: Floats, proposed: Floats) -> None:
    """From uniform numbers in `place` and normal ones in `proposed`: a reflected normal, or later the slowest mode."""
    for row in range(len(place)):
        for axis in range(place.shape[1]):
            own, low, high = time[row, axis], ends[row, 0, axis], ends[row, 1, axis]
            if own < MIXED * (1 if low + high < 0 else 4) or low + high > 0:
                turns = (start[row, axis] + math.sqrt(own) * proposed[row, axis]) / 2
                place[row, axis] = 2 * abs(turns - math.floor(turns + 0.5))
                proposed[row, axis] = density(own, start[row, axis], place[row, axis], 1.0, 1.0)
            else:
                wave = math.pi * (2 - low - high) / 4
                mass = 1 - math.cos(wave)
                angle = math.acos(1 - (1 - place[row, axis]) * mass * (1 - 2.0**-52))
                place[row, axis] = angle / wave if low < 0 else 1 - angle / wave
                proposed[row, axis] = max(wave * math.sin(angle) / mass, 1e-16)


@hot
def _weigh_places(
    time: Floats, start: Floats, ends: Floats, place: Floats, proposed: Floats, but: Ints, weight: Floats
) -> None:
    for row in range(len(place)):
        for axis in range(place.shape[1]):
            if axis != but[row]:
                low, high = ends[row, 0, axis], ends[row, 1, axis]
                weight[row] *= density(time[row, axis], start[row, axis], place[row, axis], low, high)
                weight[row] /= proposed[row, axis]


@hot
def _fill_exit_density(time: Floats, gap: Floats, width: Floats, far: Floats, out: Floats) -> None:
    for row in range(len(time)):
        area = width[row] * width[row]
        out[row] = exit_density(time[row] / area, max(gap[row], 1e-100) / width[row], far[row]) / area


@hot
def _fill_quantiles(table: Floats, shares: Floats, out: Floats) -> None:
    for row in range(len(shares)):
        out[row] = quantile(table, shares[row])
