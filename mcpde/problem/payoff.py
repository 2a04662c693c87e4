"""What a walk earns. Every kind of query is a choice of these data."""

from dataclasses import dataclass, field

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.problem.formula import Coefficient
from mcpde.problem.process import Process, by_wall


@dataclass(frozen=True, eq=False)
class PointSource:
    place: Floats
    strength: Coefficient

    @property
    def key(self) -> str:
        return self.strength.formula.key.removesuffix(".strength")


@dataclass(frozen=True, eq=False)
class Payoff:
    """All in working units. A walk earns `source` per unit time and `inflow` per unit local time, then `at_wall`
    where it is absorbed or `final` at the horizon, all discounted at the rate `absorption`."""

    process: Process
    values: tuple[Coefficient | None, ...]  # for each wall: Dirichlet data
    fluxes: tuple[Coefficient | None, ...]  # Neumann data
    ambients: tuple[Coefficient | None, ...]  # Robin data
    final: Coefficient
    source: Coefficient
    absorption: Coefficient
    is_probability: bool
    # No walk meets these, so they must be solved for apart: see spots/treatment.py.
    point_sources: tuple[PointSource, ...] = field(default=(), kw_only=True)

    def subtracted(
        self, place: Floats, generator: np.random.Generator, sloped: bool = False, clock: Floats | None = None
    ) -> Floats | None:
        """A part of the solution that was taken out of these data, if any: its value, and if `sloped` its gradient.

        It is drawn at random, as the data on walls then are, with the right mean. The clock is 0 by default.
        """
        return None

    def at_wall(
        self, place: Floats, clock: Floats | float, piece: Ints, generator: np.random.Generator | None = None
    ) -> Floats:
        if len(self.values) == 1 and self.values[0]:
            return self.values[0](place, clock)
        return by_wall(self.values, self.process.space.condition.take(piece), place, clock)

    def inflow(
        self, place: Floats, clock: Floats | float, piece: Ints, generator: np.random.Generator | None = None
    ) -> Floats:
        wall = self.process.space.condition[piece]
        total = by_wall(self.fluxes, wall, place, clock) * self.process.flux_unit[piece]
        if any(self.ambients):
            total += by_wall(self.ambients, wall, place, clock) * self.process.leak(place, clock, piece)
        return total
