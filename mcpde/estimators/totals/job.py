"""The job that samples one total, or one row of a matrix."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.estimators.estimator import describe_walks
from mcpde.estimators.plain import STEPPED
from mcpde.estimators.totals.matrix import unit_of
from mcpde.estimators.totals.solution import Solution
from mcpde.estimators.totals.starts import potentials_of
from mcpde.estimators.totals.term import Term
from mcpde.estimators.totals.total import Total
from mcpde.plugin.kernel import Kernel
from mcpde.problem.spots.potential import Potential
from mcpde.problem.unseen import Unseen
from mcpde.problem.walls import rounded_place
from mcpde.runtime.chunks import Job, Schedule
from mcpde.runtime.description import Description
from mcpde.runtime.stopping import Goal, honest_stderr
from mcpde.runtime.tally import Tally

MOST_CORRELATED = 12  # columns; with more, their covariances would cost more than they gain
NUMBERS_IN_A_CHUNK = 2**20
BALANCED = Schedule(first=256, largest=16384, per_size=16)
FEWEST_BALANCED = 32 * BALANCED.first
THIN = "it is long and thin"


class TotalWalks(Job):
    """A single task. Its tally has the solution's columns and then, if they are few, the sum of each pair of them."""

    tasks = 1
    variant = ""  # words that follow the method's name

    def __init__(self, total: Total, solution: Solution, terms: Sequence[Term] | None = None) -> None:
        """Other `terms` stand for all of the total, and not only for its own."""
        self.total, self.solution, walks = total, solution, solution.walks
        self.terms, self.known = (total.terms, total.known) if terms is None else (terms, 0.0)
        self.unit = unit_of(solution.posed, total.key)
        columns, weight = solution.columns, self.unit * sum(term.weight for term in self.terms)
        self.pairs: tuple[Ints, ...] = np.triu_indices(columns if columns <= MOST_CORRELATED else 0, 1)
        largest = 2 ** int(
            np.clip(np.log2(NUMBERS_IN_A_CHUNK / max(columns, walks.kernel.process.dimension**2)), 6, 14)
        )
        self.schedule = Schedule(min(1024, largest), largest, 8 if walks.kernel.exact else STEPPED.per_size)
        if solution.balanced:
            self.schedule = replace(BALANCED, first=min(BALANCED.first, largest), largest=largest)
            self.fewest_samples = 32 * self.schedule.first
        if walks.linked:
            self.schedule, self.fewest_samples = walks.schedule, walks.fewest_samples
        self.span, self.jump = weight * walks.span, weight * walks.jump
        thin = [self._thin(potential) for potential in potentials_of(solution.posed)]
        unseen = [*walks.unseen, *(part for part in thin if part.chance < 1e-3)]
        reach = max(weight, float(np.abs(total.functional.through).max()) * self.solution.process.space.volume)
        self.unseen = tuple(part._replace(effect=part.effect * reach) for part in unseen)

    def with_kernel(self, kernel: Kernel) -> "TotalWalks":
        other = copy.copy(self)
        other.solution = self.solution.with_kernel(kernel)
        return other

    def _thin(self, potential: Potential) -> Unseen:
        """Starts favour the ball about a spot, so one that fills little of it is still seldom met."""
        process, fill = self.solution.process, potential.fill
        if self.total.key != "flux" and potential.radius:  # u itself has spread from it
            fill = max(fill, min(process.horizon**0.5 / potential.bulk[1], 1.0) ** process.dimension)
        name = f"{potential.excess.carrier.datum.formula.key} near {rounded_place(process, potential.bulk[0])}"
        return Unseen(name, THIN, potential.strength / process.space.volume, fill / 10)

    def describe(self) -> Description:
        method = " and ".join(term.name for term in self.terms) + self.solution.posed.treatment + self.variant
        method += self.solution.variant + ", balanced" * self.solution.balanced
        if (walks := self.solution.walks).linked:
            method += f" in {walks.name} of {self.schedule.first}"
        nodes = sum(getattr(term, "nodes", 0) for term in self.terms)
        return describe_walks(str(self.total), method, self.solution.walks.kernel, None, nodes=nodes)

    def run(self, task: int, count: int, generator: np.random.Generator) -> Tally:
        samples = self.known + np.sum([term.samples(self.solution, count, generator) for term in self.terms], axis=0)
        samples *= self.unit
        columns, linked = [samples, samples[self.pairs[0]] + samples[self.pairs[1]]], self.solution.walks.linked
        return replace(Tally.of(np.concatenate(columns), balanced=linked or self.solution.balanced), linked=linked)

    def readings(self, tally: Tally) -> list[list[float]]:
        return super().readings(tally)[: self.solution.columns]

    def covariances(self, tally: Tally) -> Floats:
        """Of the means of the columns: the true one, and a steadier one to weigh them by. That of balanced samples
        rests on a few dozen chunks. Both are diagonal if the columns are many."""
        true = self._covariance(tally.stderr, honest_stderr(tally, self))
        if not self.solution.balanced:
            return np.array([true, true])
        single = replace(tally, balanced=False)
        return np.array([true, self._covariance(single.stderr, honest_stderr(single, self))])

    def _covariance(self, errors: Floats, honest: Floats) -> Floats:
        columns, (first, second), variances = self.solution.columns, self.pairs, errors**2
        found = np.diag(honest[:columns] ** 2)
        found[first, second] = found[second, first] = (variances[columns:] - variances[first] - variances[second]) / 2
        return found


def only_columns(tally: Tally, columns: Sequence[int]) -> Tally:
    return replace(tally, moments=tally.moments[:, columns])


@dataclass(frozen=True)
class RowGoal(Goal):
    """A relative accuracy is relative to the diagonal entry. A small entry's spread may stay in doubt: its error then
    allows for walks that have not reached its wall."""

    diagonal: int = 0
    columns: int = 1

    def progress(self, tally: Tally, job: Job) -> float:
        done = super().progress(only_columns(tally, [self.diagonal]), job)
        if not (self.rtol or self.atol) or tally.count >= (self.samples or np.inf):
            return done
        worst = float(honest_stderr(tally, job)[: self.columns].max())
        wanted = float(self.tolerance(tally.mean)[self.diagonal])
        return done if self.columns == 1 or worst <= wanted else min(done, (wanted / worst) ** 2, 0.99)

    def is_hopeless(self, tally: Tally, job: Job, seconds: float) -> bool:
        return super().is_hopeless(only_columns(tally, [self.diagonal]), job, seconds)
