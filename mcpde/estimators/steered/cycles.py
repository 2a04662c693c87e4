"""Walks that a well would hold for very long are cut into cycles, each ended by a clock that runs only in a well.

Then u = w + Σ q_j m_j: w is earned before the clock rings, q_j is the chance that it rings in well j, and m_j is the
mean of u there. In the long run m_i = w + Σ q_j m_j holds on average over the places where it rings in well i, which
for one well is Hill's relation m = w / p, with p the chance that a cycle ends the walk.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.estimator import Declined
from mcpde.estimators.steered.paths import Solution
from mcpde.estimators.steered.refinement import TIGHT
from mcpde.estimators.steered.restated import total, with_data
from mcpde.estimators.steered.wells import Well
from mcpde.kernels.frozen.stepper import Stepper
from mcpde.problem.posed import Posed

Solver = Callable[[Posed, Stepper, Floats, float], Solution]

PILOT, GUIDING = 2048, 32  # cycles from each well, and those of them whose starts shape the splines
THINNING, SMALL = 32, 0.02  # a spread below this is small beside that among the places where cycles end


class Cycles:
    """Samples are linear about a pilot's solution, which leaves an error of the second order in the pilot's."""

    def __init__(
        self,
        posed: Posed,
        kernel: Stepper,
        starts: Floats,
        wells: list[tuple[Well, Floats]],
        rtol: float,
        solve: Solver,
    ) -> None:
        self.wells, generator, loss = wells, np.random.default_rng(0), posed.payoff.absorption
        self.kernel, self.tight = kernel, TIGHT * rtol / (len(wells) + 2)
        cut = replace(posed, payoff=replace(posed.payoff, absorption=total(posed, loss, *(well for well, _ in wells))))
        middles = [places[np.argsort(-well.bell(places))[: min(len(places) // 2, GUIDING)]] for well, places in wells]

        def solved(own: Posed, *places: Floats) -> Solution:
            return solve(own, kernel, np.concatenate(places), rtol / (len(wells) + 2))

        self.earned = solved(cut, starts, *middles)
        self.ended = solved(with_data(cut, 1.0, loss), *middles)
        self.rung = [
            solved(with_data(cut, 0.0, total(posed, well)), starts, *middles[:at], *middles[at + 1 :])
            for at, (well, _) in enumerate(wells)
        ]
        cycles = [self._cycles(at, kernel, PILOT, generator) for at in range(len(wells))]
        self.norms = [float(own[0].mean()) for own in cycles]
        earned, ended, *rung = np.transpose([np.average(own[1:], 1, own[0] + 1e-300) for own in cycles])
        leaves = ended + np.sum(rung, axis=0)
        if not (leaves > 0).all():
            raise Declined("no way out of a well was found")
        inverse = _inverse(np.transpose(rung).clip(0), ended.clip(0))
        self.means = inverse @ earned
        tried = starts.repeat(each := max(PILOT // len(starts), 16), axis=0)
        chances = np.array(
            [self._scores(q, kernel, tried, generator).reshape(-1, each).mean(axis=1) for q in self.rung]
        )
        self.counts = chances.T @ inverse  # for each start, the mean number of cycles in each well
        # A walker that arrives in a well is not yet spread as in the long run, and u differs a little within it.
        spreads = [np.sqrt(np.average(self._excess(at, own) ** 2, weights=own[0])) for at, own in enumerate(cycles)]
        self.lasting_bias = np.abs(self.counts) @ (leaves * spreads)
        thinned = sum(own.spread for own in (self.earned, self.ended, *self.rung) if own.spread <= self.tight)
        self.lasting_bias += thinned * (np.abs(self.means) @ chances)

    def scores(self, task: int, kernel: Stepper, start: Floats, generator: np.random.Generator) -> Floats:
        scores = self._scores(self.earned, kernel, start, generator)
        for at, (rung, mean) in enumerate(zip(self.rung, self.means, strict=True)):
            cycles = self._cycles(at, kernel, len(start), generator)
            scores += mean * self._scores(rung, kernel, start, generator)
            scores += self.counts[task, at] / self.norms[at] * cycles[0] * self._excess(at, cycles)
        return scores

    def _scores(self, solution: Solution, kernel: Stepper, place: Floats, generator: np.random.Generator) -> Floats:
        """What a good spline leaves is sampled thinly, and for a very good one at the first step."""
        if solution.spread > SMALL:
            return solution.scores(kernel, place, generator)
        scores = np.prod(solution.at(place, np.zeros(len(place))), axis=0)
        rows = np.flatnonzero(generator.random(len(place)) * THINNING < 1)
        walked = solution.scores(self.kernel if solution.spread <= self.tight else kernel, place[rows], generator)
        scores[rows] += THINNING * (walked - scores[rows])
        return np.asarray(scores)

    def _cycles(self, at: int, kernel: Stepper, count: int, generator: np.random.Generator) -> Floats:
        """Rows: the weight of each, what it earns, the chance that it ends the walk, and that it goes to each well."""
        well, scouts = self.wells[at]
        place, weight = well.settled(kernel, scouts[np.arange(count) % len(scouts)], generator)
        rows, found = np.flatnonzero(weight > 1e-9), np.zeros((3 + len(self.wells), count))
        found[0, rows] = weight[rows]
        for row, solution in enumerate([self.earned, self.ended, *self.rung], 1):
            if row != 3 + at:
                found[row, rows] = self._scores(solution, kernel, place[rows], generator)
        return found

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
