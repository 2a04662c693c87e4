"""Heat balance in a solid with no Dirichlet wall, which ends walks long before its Robin walls would.

Let e be what the rough solution lacks. A walk up to its restart gives e = score + weight × m, where m is the mean of
e in the core. Heat balance gives the mean of e on the walls, weighted by their losses. So a walk from there gives
m = that mean - score + (1 - weight) × m, and the last term is a further such walk with the chance 1 - weight.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.estimators.length import length_of
from mcpde.laws.stream import GOLDEN
from mcpde.problem.posed import Posed
from mcpde.problem.space import NUDGE

if TYPE_CHECKING:
    from mcpde.guides.quadratics import Quadratics
    from mcpde.guides.splines import Splines

PLACES, FEWEST_PLACES = 512, 8  # for one estimate of the balance: on all walls or in all materials, and for each
AT_ONCE = 128  # estimates
SEARCH = 2.0  # about the time to restart, over the area of the surface
SERVED = {"solid", "materials", "source", "reflecting", "flux", "robin"}

Legs = Callable[[Floats], tuple[Floats, Floats]]  # from starts to scores and weights


def ends_by_balance(posed: Posed) -> bool:
    """Whether walks in a solid would restart before they fade."""
    process, space = posed.process, posed.process.space
    if process.absorbs.any() or posed.region.parts != 1:
        return False
    if not process.features <= SERVED or not process.constant_leak.any():
        return False
    best = process.materials.conductivity.max() if process.materials else 1.0
    length = length_of(posed)
    return bool(length.fading * best > max(SEARCH * space.area, length.crossing))


class HeatBalance:
    def __init__(self, posed: Posed, rough: "Quadratics | Splines") -> None:
        self.payoff, self.process, self.rough, space = posed.payoff, posed.process, rough, posed.process.space
        self.panels = space.panels(np.arange(len(space.condition)))
        self.losses = self.process.constant_leak * self.panels.areas
        exchanges = self.process.has_flux | (self.losses > 0)
        self.walls = [np.flatnonzero(space.condition == wall) for wall in np.unique(space.condition[exchanges])]

    def levels(self, count: int, legs: Legs, generator: np.random.Generator) -> Floats:
        """Independent, unbiased estimates of m."""
        found, rows = np.zeros(count), np.arange(count)
        while len(rows):
            piece = generator.choice(len(self.losses), len(rows), p=self.losses / self.losses.sum())
            score, weight = legs(self._beside(piece, generator.random((len(rows), 2))))
            for some in np.array_split(rows, -(-len(rows) // AT_ONCE)):
                found[some] += self._surplus(len(some), generator) / self.losses.sum()
            found[rows] -= score
            rows = rows[generator.random(len(rows)) > weight]
        return found

    def _beside(self, piece: Ints, shares: Floats) -> Floats:
        return self.panels.places(piece, self.panels.along(piece, shares)) + NUDGE * self.process.space.normal[piece]

    def _surplus(self, count: int, generator: np.random.Generator) -> Floats:
        """Of the heat that goes in, over what the rough solution loses. Each wall and each material has places of its
        own, so that what is constant there is exact."""
        found, areas = self._from_sources(count, generator), self.panels.areas
        each = max(PLACES // len(self.walls), FEWEST_PLACES)
        for pieces in self.walls:
            ends, shift = np.cumsum(areas[pieces]), generator.random((2, count, 1))
            level = ((np.arange(each) + shift[0]) * (ends[-1] / each)).ravel()
            row = ends.searchsorted(level).clip(max=len(pieces) - 1)
            piece, across = pieces[row], ((np.arange(each) * GOLDEN + shift[1]) % 1).ravel()
            place = self._beside(piece, np.column_stack([across, ((ends[row] - level) / areas[piece]).clip(0, 1)]))
            inflow = self.payoff.inflow(place, 0.0, piece) - self.process.constant_leak[piece] * self.rough.at(place)
            found += ends[-1] * inflow.reshape(count, each).mean(axis=1)
        return found

    def _from_sources(self, count: int, generator: np.random.Generator) -> Floats:
        source, space, materials = self.payoff.source, self.process.space, self.process.materials
        if not materials:
            each = 1 if source.constant is not None else PLACES
            rates = source(space.scatter_inside(count * each, generator), 0.0)
            return np.asarray(2 * space.volume * rates.reshape(count, each).mean(axis=1))
        found, layout = np.zeros(count), materials.layout
        each = max(PLACES // len(layout.volumes), FEWEST_PLACES)
        for material in np.flatnonzero(layout.volumes * (source.constant != 0)):
            rates = source(layout.scatter(np.array([material]), count * each, generator), 0.0).reshape(count, each)
            found += 2 * layout.volumes[material] * materials.capacity[material] * rates.mean(axis=1)
        return found
