"""The linear system for the balls' levels, from the residuals of their adjoint problems.

Let w be the finite-element solution, and z that for a ball's bump as the only source. By Green's identity, the ball's
mean of u - w is the integral of u - w against what z leaves of its equation. A walk up to its first restart
gives u - w there in terms of the levels. The residuals have no mean near any node, so the system is nearly the
identity, whatever the contrast. No walk needs to cross a thin part from end to end, or to leave a good conductor.
"""

import numpy as np
from scipy.sparse import csr_matrix, vstack

from mcpde.arrays import Bools, Floats, Ints
from mcpde.estimators.cycles.levels import Equations, Levels
from mcpde.estimators.cycles.materials.choice import chosen_follower
from mcpde.estimators.cycles.materials.legs import ControlledLegs
from mcpde.estimators.cycles.materials.rough import Rough, stratified
from mcpde.estimators.cycles.materials.sites import Sites, sites_of
from mcpde.kernels.materials import MaterialWalks
from mcpde.plugin.kernel import Kernel
from mcpde.problem.posed import Posed
from mcpde.problem.space import NUDGE
from mcpde.problem.starts import place_starts, query_points

FEWEST_BALLS = 64  # with fewer, each gets more walks, since most residuals lie far from all of them
IN_BUMPS = 0.1  # of the walks, since a ball may be far smaller than its simplex
EVEN = 0.5  # of the other walks: they go by the residuals alone, which keeps the matrix steady
MOST_AIMS, AIMING_WALKS = 16, 32
PILOT_WALKS, WALKS_AT_ONCE = 512, 2**15
AT_HOME = 0.5  # about the share of walks from a ball's residual that restart on it
FROM_A_START = 1024  # the fewest walks
TINY = 1e-5  # of the largest value
WITHOUT_WALKS = 4  # samples of the other parts, for each walk


def adjoint_levels(posed: Posed, kernel: Kernel) -> "AdjointLevels":
    sites = sites_of(posed.process)
    assert isinstance(kernel, MaterialWalks) and sites
    return AdjointLevels(posed, kernel, sites)


class AdjointLevels(Levels):
    def __init__(self, posed: Posed, kernel: MaterialWalks, sites: Sites) -> None:
        follower = chosen_follower(kernel, sites.candidates)
        balls, self.walks_for_a_cycle = follower.balls, max(len(follower.balls.radius), FEWEST_BALLS)
        self.rough = rough = Rough(posed.payoff, sites, balls)
        self.walker, self.count = ControlledLegs(posed, kernel, follower, rough.solution), len(balls.radius)
        self.normal, even = posed.process.space.normal, rough.residuals / rough.residuals.sum()
        spread = self._pilot(even, np.random.default_rng(0))
        aimed = self._aimed(posed, np.random.default_rng(0)) * spread
        self.chances = EVEN * even + (1 - EVEN) * aimed / aimed.sum()

    def doublings_due(self, doublings: int, first_cycles: int) -> int:
        """What was spent to steady the matrix is enough, until the walks from one start have caught up with it."""
        return max(doublings - int(np.log2(max(first_cycles * self.walks_for_a_cycle / FROM_A_START, 1))), 0)

    def is_tiny(self, starts: Floats) -> Bools:
        """Whether the data have one sign, and the solution is so small that it hangs on rare ways to them."""
        rough = self.rough.solution
        least = TINY * max(rough.high, -rough.low)
        return np.asarray((np.abs(rough.at(starts)) < least) & (min(rough.high, -rough.low) < least))

    def _is_linked(self, equations: Equations) -> bool:
        return True

    def _aimed(self, posed: Posed, generator: np.random.Generator) -> Floats:
        """The residuals for the balls on which walks from the query's points restart, or else for all."""
        if posed.problem.query.points is None:
            return self.rough.residuals
        starts = place_starts(query_points(posed.problem, posed.process.dimension), posed.process).place
        starts = starts[:: -(-len(starts) // MOST_AIMS)]
        legs = self.walker.errors(starts.repeat(AIMING_WALKS, axis=0), generator)
        mixes = np.zeros((self.count, len(starts)))
        np.add.at(mixes, (legs.ball, np.arange(len(starts)).repeat(AIMING_WALKS)), legs.weight)
        return np.asarray(self.rough.residuals_of(mixes, generator) * ~self.rough.is_held)

    def _pilot(self, chances: Floats, generator: np.random.Generator) -> Floats:
        """For each site, about the spread of a walk's score from its part of its material."""
        sites = stratified(chances, PILOT_WALKS, 1, generator)
        starts = self._starts(self.rough.form.draw(sites, generator).place, sites)
        self.walker.calibrate(starts, generator)
        errors = self.walker.errors(starts, generator).score
        squares = (errors / (np.abs(errors).max() or 1.0)) ** 2 + 1e-12
        part, parts = self.rough.part[sites], self.rough.part.max() + 1
        means = (np.bincount(part, squares, parts) + squares.mean()) / (np.bincount(part, minlength=parts) + 1)
        return np.asarray(np.sqrt(means)[self.rough.part])

    def _starts(self, place: Floats, sites: Ints) -> Floats:
        piece = self.rough.form.piece[sites]
        return np.asarray(place + NUDGE * self.normal[piece] * (piece >= 0)[:, None])

    def _equations(self, cycles: int, groups: int, generator: np.random.Generator) -> Equations:
        walks = cycles * self.walks_for_a_cycle
        batches = -(-walks // WALKS_AT_ONCE)
        size, total = -(-walks // (batches * groups)), np.zeros((groups, self.count, self.count + 1))
        for _ in range(batches):
            self._add_walks(total, size, generator)
            total[..., -1] += self.rough.known_parts(WITHOUT_WALKS * size, groups, generator)
        total /= batches
        total[..., :-1] = np.eye(self.count) - total[..., :-1]
        return Equations(total, cycles)

    def _add_walks(self, groups: Floats, size: int, generator: np.random.Generator) -> None:
        """So many to each group."""
        rough, form, count = self.rough, self.rough.form, self.count
        in_bumps = max(round(IN_BUMPS * size), 1)
        others = max(size - in_bumps, 1)
        home = stratified(np.ones(count), in_bumps, len(groups), generator)
        drawn = stratified(self.chances, others, len(groups), generator)
        located = rough.located(place := rough.bumps.draw(home, generator))
        one, other = form.at(place, located), form.draw(drawn, generator)
        sites, place = np.r_[located, drawn], np.concatenate([one.place, other.place])
        group = np.r_[np.arange(len(groups)).repeat(in_bumps), np.arange(len(groups)).repeat(others)]
        ball, bump = rough.bump_at(place, sites)
        weight = 1 / (others * self.chances[sites] / form.size[sites] + in_bumps * bump / count)

        legs, rows = self.walker.errors(self._starts(place, sites), generator), np.arange(len(sites))
        # A group has a sum for each ball's level, one for the scores, and one for the constant 1.
        columns = np.r_[legs.ball, np.repeat([count, count + 1], len(rows))] + np.tile(group * (count + 2), 3)
        amounts = np.r_[legs.weight, legs.score, np.ones(len(rows))] * np.tile(weight, 3)
        found = csr_matrix((amounts, (columns, np.tile(rows, 3))), (len(groups) * (count + 2), len(rows)))
        bumps = csr_matrix((bump, (rows, ball)), (len(rows), count))
        sums = (found @ bumps).toarray() - found @ vstack([one.densities, other.densities], "csr") @ rough.adjoints
        sums = sums.reshape(len(groups), count + 2, count).transpose(0, 2, 1)
        groups += sums[..., :-1]
        # Walks that restart on the residual's own ball have the noise of the constant's sum, whose mean is known.
        groups[:, range(count), range(count)] += AT_HOME * (rough.net - sums[..., -1])
