"""The flux through a Dirichlet wall of a solid, from integrals over the whole solid.

Let w be a spline that is about 1 on the wall and 0 on the other Dirichlet walls, and v the rough solution. By Green's
identity the flux is the energy product of v and w, less the data against w, plus the integral of u - v against what w
leaves of the equation and of the walls' conditions. Only the last needs walks, and both its factors are small. Half
cubes add the flux that w misses on the Dirichlet walls. The result has no bias, however poor v and w are.
"""

from typing import cast

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.estimators.totals.controlled import ControlledSolution
from mcpde.estimators.totals.slopes import WallSlopes
from mcpde.estimators.totals.solution import Solution
from mcpde.estimators.totals.starts import EvenStarts
from mcpde.estimators.totals.term import Term, flux_per_slope
from mcpde.guides.cut_cells import CutCells
from mcpde.guides.splines import Splines
from mcpde.problem.posed import Posed
from mcpde.problem.space import NUDGE

ON_WALLS = 1 / 8  # the share of the samples that have a half cube


class _Missed(WallSlopes):
    def __init__(self, posed: Posed, is_named: Bools, adjoint: Splines) -> None:
        super().__init__(posed, np.flatnonzero(posed.process.absorbs))
        self.is_named, self.adjoint = is_named, adjoint

    def counts_for(self, foot: Floats, piece: Ints) -> Floats:
        return self.is_named[piece] - self.adjoint.at(foot)


class EnergyFlux(Term):
    name = "energy product"
    purpose = "a rough solution gives the flux as an integral over the solid, and walks correct it where it errs"

    def __init__(self, posed: Posed, direct: WallSlopes, unknowns: int) -> None:
        is_named = np.isin(np.arange(len(posed.process.absorbs)), direct.starts.pieces)
        cells = CutCells(posed.payoff, unknowns // 2)
        self.adjoint = cells.function(cells.held_at_one(is_named))
        self.missed = _Missed(posed, is_named, self.adjoint)
        # Each wall gets as many starts, since a heat load is often on a small one.
        space, pieces = posed.process.space, np.arange(len(is_named))
        panels = space.panels(pieces)
        shares = panels.areas / np.bincount(space.condition, panels.areas)[space.condition]
        self.on_walls = EvenStarts(pieces, panels, shares, ())
        self.weight = flux_per_slope(posed.process) * posed.process.space.volume

    def samples(self, solution: Solution, count: int, generator: np.random.Generator) -> Floats:
        assert isinstance(solution, ControlledSolution)
        process, space, clock = solution.process, solution.process.space, np.zeros(count)
        rate = 2 * (solution.payoff.absorption.constant or 0.0)

        inner = space.scatter_inside(count, generator)
        w, w_slope, w_laplacian = self.adjoint.derivatives(inner)
        found, in_solid = -2 * space.volume * solution.source(inner, clock) * w, space.volume * (rate * w - w_laplacian)
        for column, walks in zip(found, solution.each, strict=True):
            v, v_slope, _ = cast(Splines, walks.control.rough.value).derivatives(inner)
            column += space.volume * (np.einsum("nd,nd->n", v_slope, w_slope) + rate * v * w)

        piece, along, area, _ = self.on_walls.draw(count, generator)
        outer = self.on_walls.places(piece, along)
        v, (w, w_slope, _), held = solution.rough_at(outer), self.adjoint.derivatives(outer), process.absorbs[piece]
        leak, outward = process.constant_leak[piece], -np.einsum("nd,nd->n", w_slope, space.normal[piece])
        on_walls = (leak * v - solution.inflow(outer, clock, piece)) * w
        on_walls[:, held] = (solution.on_wall(outer[held], clock[held], piece[held]) - v[:, held]) * outward[held]
        found += area * on_walls

        places = np.r_[inner, outer + NUDGE * space.normal[piece]]
        errors = solution.errors(places, np.r_[in_solid, area * (outward + leak * w) * ~held], generator)
        found = flux_per_slope(process) * (found + errors[:, :count] + errors[:, count:])
        if len(rows := np.flatnonzero(generator.random(count) < ON_WALLS)):
            found[:, rows] += self.missed.samples(solution, len(rows), generator) / ON_WALLS
        return np.asarray(found)
