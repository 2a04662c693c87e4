"""A case made ready for a kernel, and walks that meet the guards at every step."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcpde.api import pose_problem
from mcpde.arrays import Floats, Ints
from mcpde.estimators.feynman_kac import FeynmanKac, held_by
from mcpde.plugin.guards import LOCATED, guarded_step
from mcpde.plugin.kernel import Kernel, Moves, Walkers
from mcpde.problem.expression import Expression
from mcpde.runtime.tally import Tally
from mcpde.testing.cases import Case
from mcpde.testing.findings import Failure

MOST_STEPS = 200_000
SHORT_REACH = 0.1


class Round(NamedTuple):
    moves: Moves
    owner: Ints
    earned: Floats  # (solutions, walkers)


class Trial:
    """An estimator calls a kernel in one of these manners: 'plain', 'short steps' or 'balanced'."""

    def __init__(self, case: Case, domain: str) -> None:
        self.case, self.domain, self.name = case, domain, f"{case.name}, {domain}"
        self.posed = pose_problem(case.problem(case.solutions[0], domain))
        self.process = self.posed.process
        point = self.posed.problem.query.points[0]
        self.start = self.process.frame.to_working(np.array([point]))
        at = {name: np.array(value) for name, value in zip("txyz", [case.time or 0.0, *point], strict=False)}
        self.known = np.array([float(Expression(solution.u, tuple(at))(**at)) for solution in case.solutions])
        self.names = ["the mean weight" if solution.u == "1" else f"u = {solution.u}" for solution in case.solutions]

    @cached_property
    def formulas(self) -> list[FeynmanKac]:
        others = (pose_problem(self.case.problem(solution, self.domain)) for solution in self.case.solutions[1:])
        return [FeynmanKac(posed) for posed in (self.posed, *others)]

    def scattered(self, count: int, generator: np.random.Generator) -> Floats:
        """Places all over the domain, half of them very near its walls."""
        space, inside = self.process.space, self.posed.interior
        place, piece = space.boundary_samples()
        near = place + space.normal[piece] * 10 ** generator.uniform(-9, -2, (len(piece), 1))
        near = near[space.contains(near)]
        return np.concatenate([generator.choice(places, count // 2) for places in (inside, near)])

    def tally(self, kernel: Kernel, manner: str, count: int, generator: np.random.Generator) -> Tally:
        scores = np.zeros((len(self.formulas), count))
        for _, owner, earned in self.rounds(kernel, self.start.repeat(count, axis=0), manner, generator):
            for column, values in zip(scores, earned, strict=True):
                column[owner] += values
        return Tally.of(scores)

    def rounds(
        self, kernel: Kernel, place: Floats, manner: str, generator: np.random.Generator, located: int = LOCATED
    ) -> Iterator[Round]:
        clock, weight, owner, held = np.zeros(len(place)), np.ones(len(place)), np.arange(len(place)), None
        for _ in range(MOST_STEPS):
            deadline = self.formulas[0].deadlines(clock, generator, held)
            walkers = Walkers(place, clock, deadline, balanced=manner == "balanced")
            if manner == "short steps":
                choice, lead, time_lead = generator.random((3, len(place)))
                reach = np.where(choice < 0.5, SHORT_REACH, np.inf)
                walkers = replace(walkers, reach=reach, lead=lead, time_lead=time_lead)
            moves = guarded_step(kernel, walkers, generator, located)
            settled = [formula.settle(walkers, moves) for formula in self.formulas]
            yield Round(moves, owner, weight * np.array([each.gain for each in settled]))
            _, factor, alive = settled[0]
            weight = weight if factor is None else weight * factor
            if not len(rows := np.flatnonzero(alive & (weight != 0))):
                return
            place, clock = moves.place.take(rows, axis=0), (clock if moves.clock is None else moves.clock).take(rows)
            owner, weight, held = owner.take(rows), weight.take(rows), held_by(walkers, rows)
        raise Failure(f"a walk has not ended after {MOST_STEPS:,} steps; let walkers reach the walls that absorb")
