"""A case made ready for a kernel, and walks that meet the guards at every step."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from mcpde.api import pose_problem
from mcpde.arrays import Floats, Ints
from mcpde.estimators.feynman_kac import FeynmanKac, held_by
from mcpde.plugin.guards import LOCATED, guarded_step
from mcpde.plugin.kernel import Kernel, Moves, Walkers
from mcpde.problem.expression import Expression
from mcpde.problem.posed import Posed
from mcpde.problem.process import Process
from mcpde.problem.spec import Problem
from mcpde.runtime.tally import Tally
from mcpde.testing.cases import CASES, Case
from mcpde.testing.findings import Failure
from mcpde.testing.means import LIMIT, Means

MOST_STEPS = 200_000
SHORT_REACH = 0.1
LIGHT = 1e-6  # a walker that no wall absorbs ends by roulette below this weight


class Round(NamedTuple):
    moves: Moves
    owner: Ints
    earned: Floats  # (solutions, walkers)


@dataclass(eq=False)
class Trial:
    """An estimator calls a kernel in one of these manners: 'plain', 'short steps' or 'balanced'."""

    name: str
    posed: Posed
    start: Floats  # (1, d)
    known: Floats  # a value for `posed`, and one for each of `others`, which share its walks
    names: list[str]  # of those values
    others: Sequence[Problem] = ()
    is_basic: bool = True
    within: float = 0.0  # how far `known` may be from the truth

    @classmethod
    def of(cls, case: Case, domain: str) -> "Trial":
        first, *others = (case.problem(solution, domain) for solution in case.solutions)
        posed, point = pose_problem(first), first.query.points[0]
        at = {name: np.array(value) for name, value in zip([*"txyz", "x4"], [case.time or 0.0, *point], strict=False)}
        known = np.array([float(Expression(solution.u, tuple(at))(**at)) for solution in case.solutions])
        names = ["the mean weight" if solution.u == "1" else f"u = {solution.u}" for solution in case.solutions]
        start = posed.process.frame.to_working(np.array([point]))
        return cls(f"{case.name}, {domain}", posed, start, known, names, others, case.is_basic)

    @property
    def process(self) -> Process:
        return self.posed.process

    @cached_property
    def formulas(self) -> list[FeynmanKac]:
        return [FeynmanKac(posed) for posed in (self.posed, *map(pose_problem, self.others))]

    def allowing(self, means: Means) -> Means:
        """For the error of the known values."""
        return means._replace(stderr=means.stderr + self.within / LIMIT)

    def scattered(self, count: int, generator: np.random.Generator) -> Floats:
        """Places all over the domain, half of them very near its walls."""
        space, inside = self.process.space, self.posed.interior
        place, piece = space.boundary_samples()
        inward = space.normal[piece] if space.normal.any() else generator.standard_normal(place.shape)
        near = place + inward * 10 ** generator.uniform(-9, -2, (len(piece), 1))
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
            if len(light := np.flatnonzero(np.abs(weight) < LIGHT)) and not kernel.steered:
                is_kept = generator.random(len(light)) * LIGHT < np.abs(weight[light])
                weight[light] = np.copysign(LIGHT, weight[light]) * is_kept
            if not len(rows := np.flatnonzero(alive & (weight != 0))):
                return
            place, clock = moves.place.take(rows, axis=0), (clock if moves.clock is None else moves.clock).take(rows)
            owner, weight, held = owner.take(rows), weight.take(rows), held_by(walkers, rows)
        raise Failure(f"a walk has not ended after {MOST_STEPS:,} steps; let walkers reach the walls that absorb")


def case_trials(supports: frozenset[str]) -> list[Trial]:
    """Those of the kit's problems that have only these features. Most others are not even posed."""
    wanted = [
        (at, domain) for at, case in enumerate(CASES) for domain in case.domains if case.needs(domain) <= supports
    ]
    return [trial for trial in itertools.starmap(_trial, wanted) if trial.process.features <= supports]


@cache
def _trial(number: int, domain: str) -> Trial:
    """Kept, with its tiles, for the next check."""
    return Trial.of(CASES[number], domain)
