"""The linear system for the balls' levels, which cycles estimate.

A level is the mean of u on a ball's sphere. With heat balance there is one equation too many, so one unknown is
added: an even source that makes up the difference, and whose true value is 0.
"""

import itertools
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.estimators.cycles.balance import Balance
from mcpde.estimators.cycles.controls import Controls, control_count, regression_weights
from mcpde.estimators.cycles.legs import LegWalker

FEWEST_GROUPS = 4  # for the jackknife
CYCLES_AT_ONCE = 2**16
CYCLES_FOR_A_CONTROL = 8
FEWEST_CYCLES = 32  # from each ball
MOST_CYCLES = 2**22  # from all
MOST_NOISE = 0.35
NEARLY_SINGULAR = 15  # the logarithm of the factor by which a determinant shrinks
ENOUGH_LOST = 10  # walkers


class Equations(NamedTuple):
    """From each group of cycles. The last column holds the right side."""

    groups: Floats
    cycles: int  # from each ball, in all groups

    def joined(self, other: "Equations") -> "Equations":
        share = other.cycles / (self.cycles + other.cycles)
        return Equations(self.groups + share * (other.groups - self.groups), self.cycles + other.cycles)

    def pseudo_values(self) -> Floats | None:
        """The jackknife's solution for each group; None if the cycles are too few to fix them.

        They vary as independent estimates would, and their mean has no bias of order 1 / cycles.
        """
        whole, others = self.groups.mean(axis=0), len(self.groups) - 1
        sizes, found = [], []
        for system in itertools.chain([whole], (whole + (whole - group) / others for group in self.groups)):
            sizes.append(np.linalg.slogdet(system[:, :-1]).logabsdet)
            if not np.isfinite(sizes[-1]) or sizes[-1] < sizes[0] - NEARLY_SINGULAR:
                return None
            found.append(np.linalg.solve(system[:, :-1], system[:, -1]))
        return np.asarray(found[0] + others * (found[0] - found[1:]))

    def noise(self) -> float:
        """About the matrix's standard error relative to itself, in the worst direction."""
        matrices = self.groups[..., :-1]
        whole, quarters = matrices.mean(axis=0), matrices.reshape(4, -1, *matrices.shape[1:]).mean(axis=1)
        if not np.isfinite(np.linalg.slogdet(whole).logabsdet):
            return np.inf
        changes = np.abs(np.linalg.eigvals(np.linalg.solve(whole, quarters - whole))).max(axis=1)
        return float(np.sqrt(np.mean(changes**2) / 3))


class Solved(NamedTuple):
    levels: Floats  # (groups, balls): the pseudo-values
    cycles: int  # from each ball


class Levels(ABC):
    count: int  # of the balls

    def solve(self, cycles: int, groups: int, generator: np.random.Generator) -> Solved:
        """From so many cycles for each ball, or from more where those leave the system singular."""
        equations = self._equations(cycles, groups, generator)
        while (levels := equations.pseudo_values()) is None:
            equations = equations.joined(self._equations(equations.cycles, groups, generator))
        return Solved(levels[:, : self.count], equations.cycles)

    def solve_first(self, groups: int, generator: np.random.Generator) -> Solved | None:
        """From as many cycles as make the solution nearly linear in their noise. None if that is out of reach."""
        equations = self._equations(2 * FEWEST_CYCLES, groups, generator)
        while equations.cycles * self.count < MOST_CYCLES:
            is_steady = self._is_linked(equations) and equations.noise() < MOST_NOISE
            if is_steady and (levels := equations.pseudo_values()) is not None:
                return Solved(levels[:, : self.count], equations.cycles)
            equations = equations.joined(self._equations(equations.cycles // 2, groups, generator))
        return None

    def doublings_due(self, doublings: int, first_cycles: int) -> int:
        """Of the first effort, once that of the walks from the starts has doubled so often."""
        return doublings

    def is_tiny(self, starts: Floats) -> Bools:
        """Where the solution is known to be too small for a relative accuracy."""
        return np.zeros(len(starts), bool)

    @abstractmethod
    def _equations(self, cycles: int, groups: int, generator: np.random.Generator) -> Equations: ...

    @abstractmethod
    def _is_linked(self, equations: Equations) -> bool:
        """Whether no rare way between the balls can be missing from them."""


class CycleLevels(Levels):
    """`is_closed` tells for each ball that no wall of its part absorbs."""

    def __init__(self, walker: LegWalker, balance: Balance | None, has_controls: bool, is_closed: Bools) -> None:
        self.walker, self.count = walker, len(walker.balls.radius)
        self.balance, self.has_controls, self.is_closed = balance, has_controls, is_closed
        controls = control_count(walker.dimension, walker.formula.discount_rate) * has_controls
        self.fewest_cycles = max(FEWEST_CYCLES, CYCLES_FOR_A_CONTROL * controls)
        # For one cycle from each ball. Controls leave the cycles less noise than these walks have.
        self.balance_walks = max(self.count, 8) if has_controls else -(-self.count // 4)

    def _is_linked(self, equations: Equations) -> bool:
        """Whether cycles have found the necks and the small absorbing walls, which a matrix cannot show otherwise.

        Each set of balls that lead to each other must be a whole closed part, or else have lost enough walkers.
        """
        matrix, part = equations.groups.mean(axis=0)[: self.count, : self.count], self.walker.balls.part
        leads = ((matrix != 0) | np.eye(self.count, dtype=bool)).astype(np.float32)
        for _ in range(self.count.bit_length()):
            leads = np.sign(leads @ leads)
        sets = leads * leads.T > 0
        is_whole = (sets == (part[:, None] == part)).all(axis=1)
        lost = ((sets @ matrix) * sets).sum(axis=1) * equations.cycles
        return bool(((is_whole & self.is_closed) | (lost >= ENOUGH_LOST)).all())

    def _equations(self, cycles: int, groups: int, generator: np.random.Generator) -> Equations:
        batches = -(-cycles * self.count // CYCLES_AT_ONCE)
        size = -(-max(cycles // batches, self.fewest_cycles) // groups)
        total = np.zeros((groups, unknowns := self.count + (self.balance is not None), unknowns + 1))
        for _ in range(batches):
            self._add_cycles(total[:, : self.count], size, generator)
            if self.balance:
                self._add_balance(total[:, -1], self.balance, size * self.balance_walks, generator)
        total /= batches
        if self.balance:
            total[:, :-1, -2] = (self.walker.balls.radius / self.walker.balls.radius.max()) ** 2
        return Equations(total, size * groups * batches)

    def _add_cycles(self, groups: Floats, size: int, generator: np.random.Generator) -> None:
        """So many from each ball, to the rows of each group."""
        walker, count, cycles = self.walker, self.count, len(groups) * size
        home = np.arange(count).repeat(cycles)
        place, weight = walker.restarts(home, generator)
        controls, shunned = None, None
        if self.has_controls:
            process, rate = walker.formula.process, walker.formula.discount_rate
            controls = Controls(process, rate, walker.balls.centre[home], walker.variance[home])
            # A regression on few cycles is sound only if the ways to all neighbours are common.
            part = walker.balls.part
            shunned = np.where(np.bincount(part)[part[home]] > 1, home, -1)
        legs = walker.walk(place, generator, weight, controls, shunned)
        # A walk that comes home is left out on both sides, so that a small loss does not drown in rounding.
        away, link = legs.weight * (legs.ball != home), home * count + legs.ball
        for group, rows in enumerate(groups):
            own, shares = slice(group * size, (group + 1) * size), np.zeros((count, cycles))
            shares[:, own] = 1 / size
            if controls:
                shares = regression_weights(controls.values.reshape(count, cycles, -1), own)
            passed = np.bincount(link, shares.ravel() * away, count**2).reshape(count, count)
            lost = (shares * (1 - legs.weight).reshape(count, -1)).sum(axis=1)
            rows[:, :count] += np.diag(passed.sum(axis=1) + lost) - passed
            rows[:, -1] += (shares * legs.score.reshape(count, -1)).sum(axis=1)

    def _add_balance(self, rows: Floats, balance: Balance, size: int, generator: np.random.Generator) -> None:
        """So many walks, to the row of each group."""
        legs = self.walker.walk(np.concatenate([balance.starts(size, generator) for _ in rows]), generator)
        for row, score, weight, ball in zip(rows, *(column.reshape(-1, size) for column in legs), strict=True):
            row[: self.count] += np.bincount(ball, weight, self.count) / size
            row[-1] += balance.mean(16 * size, generator) - score.mean()
