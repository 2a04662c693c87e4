"""Integrals of u over the domain or a wall, and fluxes through walls whose condition gives the derivative."""

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.estimators.totals.solution import Solution
from mcpde.estimators.totals.starts import EvenStarts, InsideStarts, potentials_of
from mcpde.estimators.totals.term import Term, flux_per_slope
from mcpde.geometry.layout import Layout
from mcpde.problem.posed import Posed
from mcpde.problem.space import NUDGE
from mcpde.problem.walls import user_areas


def _weighted(values: Floats, share: Floats) -> Floats:
    """`share` has the mean 1. Lest its noise scale with the values' level, each half takes that from the other."""
    if np.ptp(share) < 1e-9:
        return values
    half = len(share) // 2
    medians = [np.median(part, axis=1, keepdims=True) for part in (values[:, half:], values[:, : max(half, 1)])]
    level = np.where(np.arange(len(share)) < half, *medians) * (half > 0)
    return np.asarray(level + share * (values - level))


class OverDomain(Term):
    name = "starts in the domain"
    purpose = "walks start at random places in the domain"

    def __init__(self, posed: Posed, size: float) -> None:
        """`size` is what the whole domain counts for."""
        self.starts, self.weight = InsideStarts(posed.process, potentials_of(posed)), size

    def samples(self, solution: Solution, count: int, generator: np.random.Generator) -> Floats:
        place, share = self.starts.draw(count, generator)
        return self.weight * _weighted(solution.at(place, np.zeros(count), generator), share)


class OverMaterials(Term):
    name = "starts in the material"
    purpose = "walks start at random places in the material"

    def __init__(self, layout: Layout, materials: Ints, size: float) -> None:
        self.layout, self.materials, self.weight = layout, materials, size

    def samples(self, solution: Solution, count: int, generator: np.random.Generator) -> Floats:
        place = self.layout.scatter(self.materials, count, generator)
        return self.weight * solution.at(place, np.zeros(count), generator)


class OverWall(Term):
    name = "starts on the wall"
    purpose = "walks start at random places on the wall"

    def __init__(self, posed: Posed, pieces: Ints, factor: float = 1.0) -> None:
        self.process, areas = posed.process, user_areas(posed.process, pieces)
        self.starts = EvenStarts(pieces, posed.process.space.panels(pieces), areas, potentials_of(posed))
        self.size = self.weight = factor * float(areas.sum())

    def samples(self, solution: Solution, count: int, generator: np.random.Generator) -> Floats:
        row, along, area, _ = self.starts.draw(count, generator)
        values = self._integrand(solution, self.starts.places(row, along), self.starts.pieces[row], generator)
        return self.size * _weighted(values, area * (self.starts.chances / self.starts.areas)[row])

    def _integrand(self, solution: Solution, place: Floats, piece: Ints, generator: np.random.Generator) -> Floats:
        values, absorbs = solution.on_wall(place, np.zeros(len(piece)), piece), self.process.absorbs[piece]
        values = np.array(values)
        values[:, ~absorbs] = self._beside(solution, place[~absorbs], piece[~absorbs], generator)
        return values

    def _beside(self, solution: Solution, place: Floats, piece: Ints, generator: np.random.Generator) -> Floats:
        return solution.at(place + NUDGE * self.process.space.normal[piece], np.zeros(len(piece)), generator)


class ThroughOpenWall(OverWall):
    """For Neumann and Robin walls."""

    name = "the wall's condition"
    purpose = "the wall's condition gives the flux from u, and walks start at random places on it"

    def __init__(self, posed: Posed, pieces: Ints) -> None:
        super().__init__(posed, pieces)
        process, middles = posed.process, self.starts.panels.middles
        self.weight = flux_per_slope(process) * float(process.leak(middles, 0.0, pieces) @ self.starts.areas)

    def _integrand(self, solution: Solution, place: Floats, piece: Ints, generator: np.random.Generator) -> Floats:
        clock = np.zeros(len(piece))
        slope, leak = np.array(solution.inflow(place, clock, piece)), self.process.leak(place, clock, piece)
        rows = np.flatnonzero(leak)
        slope[:, rows] -= leak[rows] * self._beside(solution, place[rows], piece[rows], generator)
        return np.asarray(slope / self.process.flux_unit[piece])
