"""Walks that a well would hold for very long are cut into cycles, each ended by a clock that runs only in a well.

Then u = w + Σ q_j m_j: w is earned before the clock rings, q_j is the chance that it rings in well j, and m_j is the
mean of u there. In the long run m_i = w + Σ q_j m_j holds on average over the places where it rings in well i, which
for one well is Hill's relation m = w / p, with p the chance that a cycle ends the walk.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.estimator import Declined
from mcpde.estimators.steered.paths import Solution
from mcpde.estimators.steered.refinement import TIGHT
from mcpde.estimators.steered.restated import number, total, with_data
from mcpde.estimators.steered.wells import Well
from mcpde.kernels.frozen.stepper import Stepper
from mcpde.problem.data import wall_data
from mcpde.problem.formula import Coefficient
from mcpde.problem.posed import Posed

Solver = Callable[[Posed, Stepper, Floats, float], Solution]
Wells = list[tuple[Well, Floats]]

PILOT, GUIDING = 2048, 32  # cycles from each well, and those of them whose starts shape the splines
THINNING, SMALL = 32, 0.02  # a spread below this is small beside that among the places where cycles end


class WellWalks:
    """Walks from one ring to the next. The first of `solutions` are what a walk earns, the chance that it ends, and
    that the clock rings in each well. Those with no data are None."""

    def __init__(
        self,
        posed: Posed,
        kernel: Stepper,
        starts: Floats,
        wells: Wells,
        rtol: float,
        solve: Solver,
        sources: Sequence[Coefficient] = (),
        discount: float = 0.0,
    ) -> None:
        self.wells, loss, share = wells, posed.payoff.absorption, rtol / (len(wells) + 2)
        self.kernel, self.tight = kernel, TIGHT * share
        rates = total(posed, loss, number(posed, discount), *(well for well, _ in wells))
        cut = replace(posed, payoff=replace(posed.payoff, absorption=rates))
        middles = [places[np.argsort(-well.bell(places))[: min(len(places) // 2, GUIDING)]] for well, places in wells]

        def solved(own: Posed, *places: Floats) -> Solution | None:
            has_data = wall_data(own).size.any() or own.payoff.source(own.interior, 0.0).any()
            return solve(own, kernel, np.concatenate(places), share) if has_data else None

        self.solutions = [solved(cut, starts, *middles), solved(with_data(cut, 1.0, loss), *middles)]
        self.solutions += [
            solved(with_data(cut, 0.0, total(posed, well)), starts, *middles[:at], *middles[at + 1 :])
            for at, (well, _) in enumerate(wells)
        ]
        self.solutions += [solved(with_data(cut, 0.0, source), *middles) for source in sources]
        self.middles = middles
        self.earned, self.rung = self.solutions[0], self.solutions[2 : 2 + len(wells)]
        # For each solution: about the share of it that is bias, for being walked at the first step only.
        self.coarse = np.array([own.spread if own and own.spread <= self.tight else 0.0 for own in self.solutions])

    def fitted(self) -> Floats:
        """For each well and each solution: what the spline alone gives in the middle of the well."""
        return np.array(
            [
                [np.prod(own.at(place, np.zeros(len(place))), axis=0).mean() if own else 0.0 for own in self.solutions]
                for place in self.middles
            ]
        )

    def _at_starts(self, solution: Solution | None, starts: Floats, generator: np.random.Generator) -> Floats:
        tried = starts.repeat(each := max(PILOT // len(starts), 16), axis=0)
        return np.asarray(self._scores(solution, self.kernel, tried, generator).reshape(-1, each).mean(axis=1))

    def _scores(
        self, solution: Solution | None, kernel: Stepper, place: Floats, generator: np.random.Generator
    ) -> Floats:
        """What a good spline leaves is sampled thinly, and for a very good one at the first step."""
        if not solution:
            return np.zeros(len(place))
        if solution.spread > SMALL:
            return solution.scores(kernel, place, generator)
        scores = np.prod(solution.at(place, np.zeros(len(place))), axis=0)
        rows = np.flatnonzero(generator.random(len(place)) * THINNING < 1)
        walked = solution.scores(self.kernel if solution.spread <= self.tight else kernel, place[rows], generator)
        scores[rows] += THINNING * (walked - scores[rows])
        return np.asarray(scores)

    def _cycles(self, at: int, kernel: Stepper, count: int, generator: np.random.Generator) -> Floats:
        """Rows: the weight of each, and its score for each solution, but for the chance of staying in this well."""
        well, scouts = self.wells[at]
        place, weight = well.settled(kernel, scouts[np.arange(count) % len(scouts)], generator)
        rows, found = np.flatnonzero(weight > 1e-9), np.zeros((1 + len(self.solutions), count))
        found[0, rows] = weight[rows]
        for row, solution in enumerate(self.solutions, 1):
            if row != 3 + at:
                found[row, rows] = self._scores(solution, kernel, place[rows], generator)
        return found


class Cycles(WellWalks):
    """Samples are linear about a pilot's solution, which leaves an error of the second order in the pilot's."""

    def __init__(self, posed: Posed, kernel: Stepper, starts: Floats, wells: Wells, rtol: float, solve: Solver) -> None:
        super().__init__(posed, kernel, starts, wells, rtol, solve)
        generator = np.random.default_rng(0)
        cycles = [self._cycles(at, kernel, PILOT, generator) for at in range(len(wells))]
        self.norms = [float(own[0].mean()) for own in cycles]
        earned, ended, *rung = np.transpose([np.average(own[1:], 1, own[0] + 1e-300) for own in cycles])
        leaves = ended + np.sum(rung, axis=0)
        if not (leaves > 0).all():
            raise Declined("no way out of a well was found")
        inverse = _inverse(np.transpose(rung).clip(0), ended.clip(0))
        self.means = inverse @ earned
        chances = np.array([self._at_starts(own, starts, generator) for own in self.rung])
        self.counts = chances.T @ inverse  # for each start, the mean number of cycles in each well
        # A walker that arrives in a well is not yet spread as in the long run, and u differs a little within it.
        spreads = [np.sqrt(np.average(self._excess(at, own) ** 2, weights=own[0])) for at, own in enumerate(cycles)]
        self.lasting_bias = np.abs(self.counts) @ (leaves * spreads)
        self.lasting_bias += self.coarse.sum() * (np.abs(self.means) @ chances)

    def scores(self, task: int, kernel: Stepper, start: Floats, generator: np.random.Generator) -> Floats:
        scores = self._scores(self.earned, kernel, start, generator)
        for at, (rung, mean) in enumerate(zip(self.rung, self.means, strict=True)):
            cycles = self._cycles(at, kernel, len(start), generator)
            scores += mean * self._scores(rung, kernel, start, generator)
            scores += self.counts[task, at] / self.norms[at] * cycles[0] * self._excess(at, cycles)
        return scores

    def _excess(self, at: int, cycles: Floats) -> Floats:
        """Its weighted mean is 0 if `means` are right."""
        return np.asarray(cycles[1] - cycles[2] * self.means[at] + (self.means - self.means[at]) @ cycles[3:])


def _inverse(hops: Floats, ends: Floats) -> Floats:
    """Of diag(ends + the sums of the rows of hops) - hops, with no subtraction (Grassmann, Taksar and Heyman, 1985)."""
    hops, ends, inverse = hops.copy(), ends.copy(), np.eye(len(ends))
    for at in range(len(ends)):
        hops[at, at] = 0.0
        leaves = ends[at] + hops[at].sum()
        hops[at], ends[at], inverse[at] = hops[at] / leaves, ends[at] / leaves, inverse[at] / leaves
        through, hops[:, at] = hops[:, at].copy(), 0.0
        hops, ends, inverse = (
            hops + np.outer(through, hops[at]),
            ends + through * ends[at],
            inverse + np.outer(through, inverse[at]),
        )
    return inverse
