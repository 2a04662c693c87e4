"""A horizon far beyond the time in which walkers settle in a well. They then hop among wells as a Markov chain.

If a cycle in well i lasts τ_i, its mean value m_i obeys τ_i dm_i/dt = w_i - p_i m_i + Σ q_ij (m_j - m_i), with the
symbols of cycles.py. The chain leaves out the time that a walker takes to settle or to cross, which is its bias.
Cycles that are discounted at a rate s make its Laplace transform exact at s, which undoes that where du/dt = s u.
"""

import math
from typing import Any

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.estimator import Declined
from mcpde.estimators.steered.cycles import PILOT, Solver, Wells, WellWalks
from mcpde.estimators.steered.restated import at_horizon, number, without_horizon
from mcpde.estimators.steered.wells import CYCLE
from mcpde.kernels.frozen.stepper import Stepper
from mcpde.problem.posed import Posed

FEWEST_DELAYS = 10.0  # in a horizon that is long
HALVINGS = 40  # beyond those that leave one hop to an interval
PROBE, ROUGH = 0.1, 0.02  # a discount for each cycle, and the accuracy with which its effect is found
SHIFT = 0.01  # of the horizon, for differences in time
SMALLEST = 1e-280


class LongStays(WellWalks):
    """Samples are linear about a pilot's table, which has a row for each well and a column for each solution.

    The last two solutions are the time that a cycle lasts, and the integral of the final data over that time.
    """

    def __init__(self, posed: Posed, kernel: Stepper, starts: Floats, wells: Wells, rtol: float, solve: Solver) -> None:
        generator, horizon, steady = np.random.default_rng(0), posed.process.horizon, without_horizon(posed)
        growth = float(posed.payoff.final.constant == 0)  # from 0, a value at first grows like the time
        sources = number(posed, 1.0), at_horizon(posed)
        super().__init__(steady, kernel, starts, wells, rtol, solve, sources, growth / horizon)
        cycles = np.array([self._cycles(at, kernel, PILOT, generator) for at in range(len(wells))])
        self.norms = cycles[:, 0].mean(axis=1)
        table = (cycles[:, 1:] * cycles[:, :1]).mean(axis=2) / self.norms[:, None]
        table[:, 1:-1] = table[:, 1:-1].clip(0)
        delays = self._at_starts(self.solutions[-2], starts, generator)
        # What a larger discount takes from a cycle's outcomes tells how long they take to come about.
        rate = PROBE / (CYCLE * max(well.relaxation for well, _ in wells))
        discounted = WellWalks(steady, kernel, starts, wells, ROUGH, solve, (), rate + growth / horizon).fitted()
        fitted = self.fitted()[:, :-2]
        counts = np.sign(fitted) * np.sign(discounted) > 0
        delays += np.log(fitted[counts] / discounted[counts]).max(initial=0.0) / rate
        if not (table[:, -2].min() > 0 and delays.max() * FEWEST_DELAYS < horizon):
            raise Declined("the time is too short for walkers to settle in the wells")
        chances = np.array([self._at_starts(own, starts, generator) for own in self.rung])
        earlier, self.means, later = (_means(table, horizon * (1 + side * SHIFT)) for side in (-1, 0, 1))
        self.values = self._at_starts(self.earned, starts, generator) + self.means @ chances
        if not (np.abs(self.values) > SMALLEST).all():
            raise Declined("a value is 0, or too small")
        self.slopes = np.einsum("jn,icj->nic", chances, _slopes(table, horizon))

        # The same delay at every hop also makes the chain's rates a little wrong.
        pace = np.abs((later - earlier) / (2 * SHIFT) - growth * self.means)
        pace += np.abs(later - 2 * self.means + earlier) / SHIFT**2
        self.lasting_bias = delays / horizon * (pace @ chances + growth * delays / horizon * np.abs(self.values))
        self.lasting_bias += np.abs(self.slopes * table).sum(axis=1) @ self.coarse
        linear = np.einsum("nic,icp->np", self.slopes, cycles[:, 1:] * cycles[:, :1] / self.norms[:, None, None])
        self.lasting_bias += 2 * (linear / self.values[:, None]).var(axis=1) / PILOT * np.abs(self.values)

    def scores(self, task: int, kernel: Stepper, start: Floats, generator: np.random.Generator) -> Floats:
        """A row of the table may be scaled at will, so the pilot's own rows would add nothing here."""
        scores = self._scores(self.earned, kernel, start, generator)
        for at, (rung, mean) in enumerate(zip(self.rung, self.means, strict=True)):
            cycles = self._cycles(at, kernel, len(start), generator)
            scores += mean * self._scores(rung, kernel, start, generator)
            scores += cycles[0] / self.norms[at] * (self.slopes[task, at] @ cycles[1:])
        return scores


def _means(table: Any, horizon: float) -> Any:
    """By doubling a brief interval. No chance is a difference, so the rarest keeps its digits. It may be complex."""
    rates = table / table[:, -2:-1]
    earned, ended, hops, final = rates[:, 0], rates[:, 1], rates[:, 2:-2], rates[:, -1]
    leaves = ended + hops.sum(axis=1)
    doublings = HALVINGS + math.ceil(math.log2(max(leaves.real.max() * horizon, 1.0)))
    interval = math.ldexp(horizon, -doublings)
    moves, ended, earned = hops * interval + np.diag(1 - leaves * interval), ended * interval, earned * interval
    for _ in range(doublings):
        moves, ended, earned = moves @ moves, ended + moves @ ended, earned + moves @ earned
        whole = moves.sum(axis=1) + ended  # which rounding would let drift from 1
        moves, ended = moves / whole[:, None], ended / whole
    return earned + moves @ final


def _slopes(table: Floats, horizon: float) -> Floats:
    """Of each well's mean, by each entry of the table. A complex step takes no difference either."""
    slopes = np.zeros((*table.shape, len(table)))
    for entry in zip(*np.nonzero(table), strict=True):
        moved = table.astype(complex)
        moved[entry] *= 1 + 1e-8j
        slopes[entry] = _means(moved, horizon).imag / moved[entry].imag
    return slopes
