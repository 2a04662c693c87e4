"""Laws of the places from which a total's walks start. Each favours the surroundings of concentrated data."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.problem.posed import Posed
from mcpde.problem.process import Process
from mcpde.problem.space import Panels
from mcpde.problem.spots.potential import Potential
from mcpde.problem.spots.remainder import Remainder

FOCUSED = 0.3  # the share of the starts that is drawn about spots
REACH, SMALLEST_CORE = 1.0, 1e-7
SPREAD = 0.1  # of the distance that heat has gone from a spot: most of its integral lies further out
NEAR_A_WALL, PIECES_OF_A_SPOT = 0.03, 8  # a spot that is further from a wall is seen well by even starts on it


def potentials_of(posed: Posed) -> tuple[Potential, ...]:
    return posed.payoff.potentials if isinstance(posed.payoff, Remainder) else ()


class Focus(NamedTuple):
    """Distances from `centre` have a density in proportion to 1 / (core + distance), up to REACH."""

    centre: Floats
    core: float

    def draw(self, count: int, generator: np.random.Generator) -> Floats:
        direction = generator.standard_normal((count, len(self.centre)))
        distance = self.core * np.expm1(generator.random(count) * math.log1p(REACH / self.core))
        return np.asarray(self.centre + direction * (distance / np.linalg.norm(direction, axis=1))[:, None])

    def density(self, places: Floats) -> Floats:
        distance, half = np.linalg.norm(places - self.centre, axis=1) + 1e-30, len(self.centre) / 2
        sphere = 2 * math.pi**half / math.gamma(half) * distance ** (2 * half - 1) + 1e-300
        return np.where(distance <= REACH, 1 / ((self.core + distance) * math.log1p(REACH / self.core) * sphere), 0.0)


def _choose_foci(count: int, foci: Sequence[object], generator: np.random.Generator) -> tuple[Ints, float]:
    """The focus of each start, or -1; and the chance of any one focus."""
    if not foci:
        return np.full(count, -1), 0.0
    which = np.where(generator.random(count) < FOCUSED, generator.integers(len(foci), size=count), -1)
    return which, FOCUSED / len(foci)


class InsideStarts:
    def __init__(self, process: Process, potentials: Sequence[Potential]) -> None:
        spread = max(SPREAD * math.sqrt(min(process.horizon, 1.0)), SMALLEST_CORE)
        self.space, self.foci = process.space, [Focus(p.bulk[0], max(p.bulk[1], spread)) for p in potentials]

    def draw(self, count: int, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """Places, and the share of the domain that each stands for, times `count`."""
        place, (which, chance) = self.space.scatter_inside(count, generator), _choose_foci(count, self.foci, generator)
        if not self.foci:
            return place, np.ones(count)
        density, is_inside, even = np.full(count, 1 - FOCUSED), np.ones(count, bool), place.copy()
        for number, focus in enumerate(self.foci):
            place[which == number] = focus.draw(int((which == number).sum()), generator)
        is_inside[which >= 0] = self.space.contains(place[which >= 0])
        place[~is_inside] = even[~is_inside]
        for focus in self.foci:
            density += chance * self.space.volume * focus.density(place)
        return place, is_inside / density


class OnWall(NamedTuple):
    row: Ints  # among the chosen pieces
    along: Floats  # the coordinates on its panel
    area: Floats  # that it stands for, times the count
    shares: Floats  # see Panels.along


class WallStarts(ABC):
    """On `panels` that lie on `pieces`, each of which is chosen with a chance in proportion to its `importance`."""

    def __init__(self, pieces: Ints, panels: Panels, importance: Floats, potentials: Sequence[Potential]) -> None:
        self.pieces, self.panels, self.chances = pieces, panels, importance / importance.sum()
        self.areas = self.panels.areas
        self.foci: list[tuple[int, Focus]] = []
        has_foci = bool(panels.lengths.shape[1]) and panels.are_boxes
        for centre, radius in [potential.bulk for potential in potentials] * has_foci:
            gaps = self.panels.distances(centre)
            for row in np.argsort(gaps)[:PIECES_OF_A_SPOT].tolist():
                if (core := gaps[row] + radius) < NEAR_A_WALL:
                    foot = self.panels.axes[row] @ (centre - self.panels.origin[row])
                    self.foci.append((row, Focus(foot.clip(0, self.panels.lengths[row]), max(core, SMALLEST_CORE))))

    @abstractmethod
    def _shares(self, count: int, generator: np.random.Generator) -> Floats:
        """Of a panel's lengths."""

    @abstractmethod
    def _density(self, shares: Floats) -> Floats | float: ...

    def draw(self, count: int, generator: np.random.Generator) -> OnWall:
        row = generator.choice(len(self.chances), count, p=self.chances)
        which, chance = _choose_foci(count, self.foci, generator)
        shares, is_on_it = self._shares(count, generator), np.ones(count, bool)
        for number, (own, focus) in enumerate(self.foci):
            rows = np.flatnonzero(which == number)
            drawn = focus.draw(len(rows), generator) / self.panels.lengths[own]
            is_on_it[rows] = fits = ((drawn > 0) & (drawn < 1)).all(axis=1)
            row[rows[fits]], shares[rows[fits]] = own, drawn[fits]
        along = self.panels.along(row, shares)
        density = (self.chances / self.areas)[row] * self._density(shares) * (1 - chance * len(self.foci))
        for own, focus in self.foci:
            density[row == own] += chance * focus.density(along[row == own])
        return OnWall(row, along, is_on_it / density, shares)

    def places(self, row: Ints, along: Floats) -> Floats:
        return self.panels.places(row, along)


class EvenStarts(WallStarts):
    def _shares(self, count: int, generator: np.random.Generator) -> Floats:
        return generator.random((count, self.panels.lengths.shape[1]))

    def _density(self, shares: Floats) -> float:
        return 1.0


class RimStarts(WallStarts):
    """Denser near the rims, like the distance to the power of POWER - 1.

    Where u goes like r^λ, the fourth moment of a flux is finite if POWER < λ / 3. No corner has λ below 1/4.
    """

    POWER, EVEN = 0.08, 0.4  # the latter is the share of the starts that is spread evenly
    LEAST = 1e-9  # of half a panel's length: nearer than this, the density grows no further

    def _shares(self, count: int, generator: np.random.Generator) -> Floats:
        shares = generator.random((count, axes := self.panels.lengths.shape[1]))
        if axes:
            rows = np.flatnonzero(generator.random(count) >= self.EVEN)
            axis, level = generator.integers(axes, size=len(rows)), generator.random(len(rows)) * self._total
            flat = self.POWER * self.LEAST**self.POWER
            power = (level + self.LEAST**self.POWER - flat) ** (1 / self.POWER)
            gap = np.where(level < flat, self.LEAST * level / flat, power) / 2
            shares[rows, axis] = np.where(shares[rows, axis] < 0.5, gap, 1 - gap)
        return shares

    @property
    def _total(self) -> float:
        return float(1 - (1 - self.POWER) * self.LEAST**self.POWER)

    def _density(self, shares: Floats) -> Floats | float:
        if not shares.shape[1]:
            return 1.0
        gaps = np.maximum(2 * np.minimum(shares, 1 - shares), self.LEAST)
        return np.asarray(self.EVEN + (1 - self.EVEN) * self.POWER / self._total * (gaps ** (self.POWER - 1)).mean(1))
