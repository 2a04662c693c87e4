"""The flux through a Dirichlet wall, from the normal derivative at random places on it.

A half cube stands on the wall about each place. Less its value there, u is the sum of a part that is 0 on the cube's
base and a part that is 0 on its other sides. The first, mirrored with a change of sign, solves the equation in the
whole cube, so the score of a first step gives its derivative. The second is an integral of the wall's data.
Drift and absorption are weights within the cube.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.estimators.gradient import AT_ONCE
from mcpde.estimators.totals.solution import Solution
from mcpde.estimators.totals.starts import RimStarts, potentials_of
from mcpde.estimators.totals.term import Term, flux_per_slope
from mcpde.guides.simplex import shape_values
from mcpde.laws.excursions import draw_returns
from mcpde.laws.scores import Scored, cube_exits, cube_probes
from mcpde.problem.posed import Posed
from mcpde.problem.process import FEATURES, Process
from mcpde.problem.selection import TOLERANCE
from mcpde.problem.space import NUDGE, Panels

# Nearer to a rim than this, the flux is that at this distance, continued by the power law of the corner.
CLOSEST = 1e-7
NEEDS_CONSTANT = ("varying diffusivity", "varying drift", "correlated")


class _Cubes(NamedTuple):
    foot: Floats
    piece: Ints
    axes: Floats  # (n, d, d): the inward normal, and then the panel's own
    half: Floats
    last_clock: float

    def reached(self, offset: Floats, time: Floats) -> tuple[Floats, Floats]:
        """Shifts and clocks, from places and times in the unit cube."""
        clock = np.minimum(time * self.half**2, self.last_clock)
        clock[time >= self.last_clock / self.half**2] = self.last_clock
        return np.einsum("nm,nmd->nd", offset * self.half[:, None], self.axes), clock


def _ends_on_dirichlet_wall(process: Process) -> bool:
    """In a solid. Cubes would shrink towards such an interface, and the flux would have no finite variance."""
    from mcpde.kernels.solid.scene import survey_of

    return survey_of(process).has_interface_near_absorbing(TOLERANCE)


class WallSlopes(Term):
    name = "half cubes"
    purpose = "walks start across half cubes that stand on the wall, more densely near its corners"

    @classmethod
    def refusal(cls, posed: Posed) -> str | None:
        if (materials := posed.process.materials) and not posed.process.space.is_gridded:
            return "there are several materials"
        if materials and (materials.speed != 1).any():
            return "the materials differ in diffusivity"
        if materials and _ends_on_dirichlet_wall(posed.process):
            return "an interface between materials ends on a Dirichlet wall"
        found = [FEATURES[feature] for feature in NEEDS_CONSTANT if feature in posed.process.features]
        return f"there is {found[0]}" if found else None

    def __init__(self, posed: Posed, pieces: Ints, panels: Panels | None = None, profile: Floats | None = None) -> None:
        """In the plane, `panels` may be parts of the pieces. The flux on each is then weighted by the parabola that
        has the values in `profile` at its two ends and in its middle."""
        process = self.process = posed.process
        self.profile, panels = profile, process.space.panels(pieces) if panels is None else panels
        self.potentials, self.drift = potentials_of(posed), process.constant_drift
        strongest = float(np.abs(posed.payoff.absorption(posed.interior, posed.clocks)).max())
        # As weights, drift and absorption would be uneven in a larger cube.
        self.largest = 1 / max(float(np.linalg.norm(self.drift)) * 1.5 + math.sqrt(strongest), 1e-9)
        self.varies = any(value and value.constant is None for value in (posed.given or posed).payoff.values)
        halves = np.minimum(process.space.headroom(panels.middles, pieces), min(self.largest, process.horizon**0.5))
        halves = np.maximum(halves, CLOSEST)
        areas = panels.areas
        self.starts = RimStarts(pieces, panels, areas / np.sqrt(halves), self.potentials)
        self.weight = flux_per_slope(process) * float((areas / halves).sum())

    def samples(self, solution: Solution, count: int, generator: np.random.Generator) -> Floats:
        row, _, area, share = self.starts.draw(count, generator)
        if self.profile is not None:
            area = area * (self.profile[row] * shape_values(np.hstack([1 - share, share]))).sum(axis=1)
        along, tail = self._off_rims(row, share)
        cubes = self._cubes(solution, self.starts.places(row, along), row)
        area = area * self.process.conductivity(cubes.foot + 100 * NUDGE * self.process.space.normal[cubes.piece])
        area = area * tail * self.counts_for(cubes.foot, cubes.piece)
        return -flux_per_slope(self.process) * area * self._slopes(solution, cubes, generator)

    def counts_for(self, foot: Floats, piece: Ints) -> Floats | float:
        """A factor on the flux at each place."""
        return 1.0

    def _off_rims(self, row: Ints, shares: Floats) -> tuple[Floats, Floats]:
        """Coordinates no nearer to a rim than CLOSEST, and the factor that makes up for it.

        Where the derivative goes like r^(λ - 1), its mean up to a distance is 1 / λ of its value there.
        """
        panels, tail = self.starts.panels, np.ones(len(row))
        margin = np.minimum(CLOSEST / panels.lengths[row], 0.01)
        kept = shares.clip(margin, 1 - margin)
        if len(rows := np.flatnonzero((kept != shares).any(axis=1))):
            axis, on_rim, own = (
                (np.abs(kept - shares) * panels.lengths[row])[rows].argmax(axis=1),
                kept[rows],
                row[rows],
            )
            is_end = shares[rows, axis] > kept[rows, axis]
            on_rim[np.arange(len(rows)), axis] = is_end
            place, outward = panels.places(own, panels.along(own, on_rim)), panels.outward(own, axis, is_end)
            angle, beyond = self.process.space.beyond_rim(place, self.starts.pieces[own], outward)
            tail[rows] = np.maximum(angle / math.pi * np.where(self.process.absorbs[beyond], 1, 2), 1)
        return panels.along(row, kept), tail

    def _cubes(self, solution: Solution, foot: Floats, row: Ints) -> _Cubes:
        space, piece, formula = self.process.space, self.starts.pieces[row], solution.walks.formula
        half = np.minimum(0.999 * space.headroom(foot, piece), self.largest)
        if self.process.layout:
            half = np.minimum(half, 0.999 * self.process.layout.headroom(foot))
        # A cube's single probe would miss a spot that is far smaller.
        for centre, radius in (potential.bulk for potential in self.potentials):
            gap = np.maximum(np.linalg.norm(foot - centre, axis=1) - radius, radius)
            half = np.minimum(half, gap / math.sqrt(space.dimension))
        pause = float(formula.pauses[formula.pauses.searchsorted(AT_ONCE * min(self.process.horizon, 1.0))])
        axes = np.concatenate([space.normal[piece, None], self.starts.panels.axes[row]], axis=1)
        return _Cubes(foot, piece, axes, np.maximum(half, 1e-13), min(pause, solution.posed.first_pulse))

    def _slopes(self, solution: Solution, cubes: _Cubes, generator: np.random.Generator) -> Floats:
        """Along the inward normal."""
        foot, piece, _, half, last_clock = cubes
        absorption, rate = solution.payoff.absorption, solution.walks.formula.discount_rate
        level = solution.on_wall(foot, np.zeros(len(foot)), piece)

        def weighted(offset: Floats, time: Floats) -> tuple[Floats, Floats, Floats]:
            shift, clock = cubes.reached(offset, time)
            return foot + shift, clock, np.exp(shift @ self.drift - (self.drift @ self.drift / 2 + rate) * clock)

        def folded(step: Scored) -> tuple[Floats, Floats, Floats]:
            offset = step.place.copy()
            offset[:, 0] = np.maximum(np.abs(offset[:, 0]), np.minimum(NUDGE / half, 1e-3))
            place, clock, weight = weighted(offset, step.time)
            return place, clock, weight * step.score[:, 0] * np.sign(step.place[:, 0])

        step = cube_exits(len(foot), self.process.dimension, last_clock / half**2, generator)
        place, clock, weight = folded(step)
        slope = weight * (solution.at(place, clock, generator) - level)
        if solution.payoff.source.constant != 0 or absorption.constant != 0:
            place, clock, weight = folded(cube_probes(step, generator))
            source = solution.source(place, clock) - rate * level
            if absorption.constant is None:
                source -= (absorption(place, clock) - rate) * solution.at(place, clock, generator)
            slope += weight * half**2 * source
        if self.varies:
            returns = draw_returns(last_clock / half**2, self.process.dimension, generator)
            for sign in (1, -1):
                place, clock, weight = weighted(sign * returns.place, returns.time)
                slope += returns.weight * weight * (solution.on_wall(place, clock, piece) - level) / 2
        return np.asarray(slope / half)
