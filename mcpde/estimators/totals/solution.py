"""What a total is taken of: the problem's solution, or the solutions with one wall after another held at 1."""

import copy
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Self

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.estimators.cycles.walks import CycleWalks
from mcpde.estimators.feynman_kac import FeynmanKac, Settled
from mcpde.estimators.plain import PlainWalks
from mcpde.plugin.kernel import Kernel, Moves, Walkers
from mcpde.problem.posed import Posed


class Solution(ABC):
    """Its values and its data have the shape (columns, places). All is in working units."""

    columns: int
    balanced = False  # whether the samples of a chunk may depend on each other
    variant = ""  # for checkpoints: words that follow the method's name

    def __init__(self, posed: Posed, kernel: Kernel) -> None:
        self.posed, self.process, self.walks = posed, posed.process, self._walks(posed, kernel)
        self.payoff = (posed.given or posed).payoff  # with its concentrated data

    def _walks(self, posed: Posed, kernel: Kernel) -> PlainWalks:
        return PlainWalks(posed, kernel, posed.interior[:1])

    def with_kernel(self, kernel: Kernel) -> Self:
        other = copy.copy(self)
        other.walks = self._walks(self.posed, kernel)
        return other

    @abstractmethod
    def at(self, place: Floats, clock: Floats, generator: np.random.Generator) -> Floats:
        """From one walk each."""

    @abstractmethod
    def on_wall(self, place: Floats, clock: Floats, piece: Ints) -> Floats:
        """Dirichlet data."""

    @abstractmethod
    def inflow(self, place: Floats, clock: Floats, piece: Ints) -> Floats:
        """On the other walls, the outward derivative plus the leak times the solution."""

    @abstractmethod
    def source(self, place: Floats, clock: Floats) -> Floats: ...


class WithOtherWalks(Solution):
    """It has the problem, the columns and the data of `plain`. A subclass sets `walks`."""

    def __init__(self, plain: Solution) -> None:
        self.plain, self.columns = plain, plain.columns
        self.posed, self.process, self.payoff = plain.posed, plain.process, plain.payoff

    def on_wall(self, place: Floats, clock: Floats, piece: Ints) -> Floats:
        return self.plain.on_wall(place, clock, piece)

    def inflow(self, place: Floats, clock: Floats, piece: Ints) -> Floats:
        return self.plain.inflow(place, clock, piece)

    def source(self, place: Floats, clock: Floats) -> Floats:
        return self.plain.source(place, clock)


class OwnSolution(Solution):
    columns = 1

    def at(self, place: Floats, clock: Floats, generator: np.random.Generator) -> Floats:
        if self.process.horizon == 0:
            return self.payoff.final(place, 0.0)[None]
        if not len(place):
            return np.empty((1, 0))
        scores = self.walks.scores(place, clock, generator)
        if (part := self.posed.payoff.subtracted(place, generator, clock=clock)) is not None:
            scores = scores + part[:, 0]
        return scores[None]

    def on_wall(self, place: Floats, clock: Floats, piece: Ints) -> Floats:
        return self.payoff.at_wall(place, clock, piece)[None]

    def inflow(self, place: Floats, clock: Floats, piece: Ints) -> Floats:
        return self.payoff.inflow(place, clock, piece)[None]

    def source(self, place: Floats, clock: Floats) -> Floats:
        return self.payoff.source(place, clock)[None]


class OwnSolutionInCycles(OwnSolution):
    """For walks that would be very long. `samples` is the user's count, if any."""

    def __init__(self, posed: Posed, kernel: Kernel, samples: int | None) -> None:
        self.samples = samples
        super().__init__(posed, kernel)

    def _walks(self, posed: Posed, kernel: Kernel) -> PlainWalks:
        return CycleWalks(posed, kernel, posed.interior[:1], self.samples)


class HeldSolutions(Solution):
    """For a problem whose Dirichlet values and ambients are all 1. Each piece's data count for its `column` alone."""

    def __init__(self, posed: Posed, kernel: Kernel, column: Ints, columns: int) -> None:
        self.column, self.columns = column, columns
        super().__init__(posed, kernel)

    def _walks(self, posed: Posed, kernel: Kernel) -> PlainWalks:
        walks = super()._walks(posed, kernel)
        walks.formula, walks.span, walks.jump = _ByWall(posed, kernel, self.column, self.columns), 1.0, 1.0
        return walks

    def at(self, place: Floats, clock: Floats, generator: np.random.Generator) -> Floats:
        return self.walks.scores(place, clock, generator).T if len(place) else np.empty((self.columns, 0))

    def on_wall(self, place: Floats, clock: Floats, piece: Ints) -> Floats:
        return (self.column[piece] == np.arange(self.columns)[:, None]).astype(float)

    def inflow(self, place: Floats, clock: Floats, piece: Ints) -> Floats:
        return self.on_wall(place, clock, piece) * self.process.leak(place, clock, piece)

    def source(self, place: Floats, clock: Floats) -> Floats:
        return np.zeros((self.columns, len(place)))


class HeldSolutionsInCycles(HeldSolutions):
    """Each column is a problem of its own."""

    def __init__(self, posed: Posed, kernel: Kernel, column: Ints, columns: int, samples: int | None) -> None:
        self.each = [
            CycleWalks(holding(posed, column == own), kernel, posed.interior[:1], samples) for own in range(columns)
        ]
        for walks in self.each:
            walks.shares_levels = False  # rows are taken to be independent
        super().__init__(posed, kernel, column, columns)

    def _walks(self, posed: Posed, kernel: Kernel) -> PlainWalks:
        return self.each[0]

    def at(self, place: Floats, clock: Floats, generator: np.random.Generator) -> Floats:
        return np.array([walks.scores(place, clock, generator) for walks in self.each])


def holding(posed: Posed, pieces: Bools) -> Posed:
    """With the data of these pieces alone. Others may share their walls, so each wall gets a twin that pays nothing."""
    payoff, process, space = posed.payoff, posed.process, copy.copy(posed.process.space)
    space.condition = space.condition + len(process.walls) * ~pieces
    none = (None,) * len(process.walls)
    data = {key: getattr(payoff, key) + none for key in ("values", "fluxes", "ambients")}
    return replace(
        posed, payoff=replace(payoff, process=replace(process, space=space, walls=process.walls * 2), **data)
    )


class _ByWall(FeynmanKac):
    """A walk's gains go to the columns of the walls that pay them."""

    def __init__(self, posed: Posed, kernel: Kernel, column: Ints, columns: int) -> None:
        super().__init__(posed, kernel)
        self.column, self.columns = column, columns

    def settle(self, walkers: Walkers, moves: Moves, generator: np.random.Generator | None = None) -> Settled:
        at_end, factor, alive = super().settle(walkers, replace(moves, flux=None), generator)
        gain, rows = np.zeros((len(alive), self.columns)), np.flatnonzero(moves.piece >= 0)
        gain[rows, self.column[moves.piece[rows]]] = at_end[rows]
        if moves.flux is not None and moves.flux.piece is not None:
            earned, rows = self.earned(moves.flux, walkers.clock, True, generator), np.flatnonzero(moves.flux.weight)
            gain[rows, self.column[moves.flux.piece[rows]]] += earned[rows]
        return Settled(gain, factor, alive)
