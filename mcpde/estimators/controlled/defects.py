"""How far a rough solution v is from solving the problem, as one step of the kernel sees it.

The defect at x is the mean of what a step from x earns and of v where it ends, less v(x). It is 0 for the true
solution, and the true solution is v plus the mean sum of the defects along a walk.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.controlled.paths import Traceable
from mcpde.estimators.feynman_kac import FeynmanKac
from mcpde.kernels.rectangle import Rectangle
from mcpde.kernels.solid import SolidWalks
from mcpde.plugin.kernel import Moves, Probes, Walkers
from mcpde.problem.posed import Posed

if TYPE_CHECKING:
    from mcpde.guides.quadratics import Quadratics, Taylor
    from mcpde.guides.splines import Splines

AT_ONCE = 2**15  # candidates, few enough to stay in the cache
LANDING = 0.2  # of a solid's volume over its area
STRATIFIED = frozenset({"polygon", "reflecting", "source"})  # with these alone, a step's lead decides all of it


class Defects:
    """Each is estimated from candidate steps with evenly spread leads.

    A step that has a clock, or more than two axes, draws further numbers. The Taylor polynomial of v about x then
    takes out most of their noise, since Dynkin's formula gives its mean from the step's own probes. The kernels
    for materials and solids mirror their candidates instead.
    """

    def __init__(self, posed: Posed, kernel: Traceable, rough: "Quadratics | Splines") -> None:
        self.rough, self.by_dynkin = rough, isinstance(kernel, Rectangle) and not posed.process.features <= STRATIFIED
        if self.by_dynkin:
            posed = _with_all_probes(posed)
            kernel = Rectangle(posed.process, kernel.options)
        elif isinstance(kernel, SolidWalks):
            kernel = kernel.landing_below(LANDING * posed.process.space.volume / posed.process.space.area)
        self.kernel, self.formula = kernel, FeynmanKac(posed, kernel)

    def at(self, walkers: Walkers, candidates: int, generator: np.random.Generator) -> Floats:
        found, block = np.empty(len(walkers.clock)), max(AT_ONCE // candidates, 1)
        for first in range(0, len(found), block):
            rows = slice(first, first + block)
            place, count = walkers.place[rows], len(walkers.clock[rows])
            lead = (np.arange(candidates) + generator.random((count, 1))).ravel() / candidates
            limits = (walkers.deadline, walkers.reach)
            deadline, reach = (None if own is None else own[rows].repeat(candidates) for own in limits)
            clock = walkers.clock[rows].repeat(candidates)
            starts = Walkers(place.repeat(candidates, axis=0), clock, deadline, reach, lead)
            moves = self.kernel.step(starts, generator)
            gain, factor, alive = self.formula.settle(starts, moves, generator)
            earned = gain + self.rough.at(moves.place) * (alive if factor is None else alive * factor)
            if self.by_dynkin:
                taylor = cast("Quadratics", self.rough).taylor(place)
                earned -= self._martingale(taylor, starts, moves, 1.0 if factor is None else factor)
            found[rows] = earned.reshape(count, candidates).mean(axis=1) - self.rough.at(place)
        return found

    def _martingale(self, taylor: "Taylor", starts: Walkers, moves: Moves, factor: Floats | float) -> Floats:
        """The change of the polynomial over each step, less what the generator and the walls make of it."""
        process, rate = self.formula.process, self.formula.discount_rate
        count, dimension = taylor.slope.shape

        def polynomial(place: Floats) -> tuple[Floats, Floats]:
            shift = (place - starts.place).reshape(count, -1, dimension)
            bend = shift @ taylor.curvature
            value = taylor.value[:, None] + np.einsum("nmd,nmd->nm", shift, taylor.slope[:, None] + bend / 2)
            return value.ravel(), (taylor.slope[:, None] + bend).reshape(-1, dimension)

        def weight(probes: Probes) -> Floats:
            return probes.weight * np.exp(rate * (starts.clock - probes.clock) * (probes.weight != 0))

        each = len(starts.clock) // count
        change = factor * polynomial(moves.place)[0] - taylor.value.repeat(each)
        assert moves.source
        generated = np.trace(taylor.curvature, axis1=1, axis2=2).repeat(each) / 2
        if not process.uniform_source:
            value, slope = polynomial(moves.source.place)
            change -= weight(moves.source) * (generated + slope @ process.constant_drift - rate * value)
        else:
            change -= moves.source.weight * generated
        if moves.flux is not None and moves.flux.piece is not None:
            (value, slope), piece = polynomial(moves.flux.place), moves.flux.piece
            pushed = np.einsum("nd,nd->n", slope, process.space.normal[piece]) - process.constant_leak[piece] * value
            change -= weight(moves.flux) * pushed
        return change


def _with_all_probes(posed: Posed) -> Posed:
    """The same problem, for a kernel that reports the time of each step and its local time on every wall."""
    process, payoff = posed.process, posed.payoff
    walls = tuple(replace(wall, has_flux=wall.kind != "absorbing") for wall in process.walls)
    features = process.features | {"source"} | ({"flux"} if any(wall.has_flux for wall in walls) else set())
    is_uniform = process.uniform_source and "drift" not in features
    process = replace(process, walls=walls, features=features, uniform_source=is_uniform)
    return replace(posed, payoff=replace(payoff, process=process))
