"""Walks drawn towards a guide, with splitting and roulette. A sample is one root walk with all its offspring.

Each walker draws several candidate steps of the kernel's true law. What they earn is scored at once, and its
successors are drawn from those that live, in proportion to their importance: weight times guide. Every successor's
weight undoes its chance of being drawn, so the mean is right whatever the guide is.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot
from mcpde.errors import InputError, McpdeError, format_point
from mcpde.estimators.estimator import Estimator, Request, describe_walks
from mcpde.estimators.feynman_kac import FeynmanKac
from mcpde.estimators.plain import MAX_ROUNDS
from mcpde.guides.guide import Guide
from mcpde.plugin.guards import take_step
from mcpde.plugin.kernel import Kernel, Walkers
from mcpde.problem.posed import Posed
from mcpde.runtime.chunks import Schedule, check_cancelled
from mcpde.runtime.description import RARE_VALUE, Description
from mcpde.runtime.tally import Tally

CANDIDATES, SKIP = 13, 5
HEAVY, LIGHT = 2.0, 0.05  # of the target: a walker worth more is split, and one worth less plays roulette
STEEPEST = 30.0  # e-folds of the guide that one step is believed to lose, at most
SMALLEST = -700.0  # an answer whose logarithm is lower is sampled in larger units
HOPELESS = -1500.0  # and one this low is not sampled: it is far below floating point, and the walks are long


class Population(NamedTuple):
    """The walkers alive. A walker's weight is importance / exp(log), times the guide at the start."""

    place: Floats
    clock: Floats
    log: Floats  # of the guide
    importance: Floats
    root: Ints
    deadline: Floats | None = None


class Candidates(NamedTuple):
    """Candidate i is by walker i // CANDIDATES."""

    place: Floats
    clock: Floats
    deadline: Floats | None
    gain: Floats
    factor: Floats | None
    alive: Bools


class Round(NamedTuple):
    """What is kept of a round to retrace paths."""

    place: Floats  # of each candidate
    chosen: Ints  # the candidates that became the next walkers
    paid: Ints  # the candidates that earned something
    income: Floats


class GuidedWalks(Estimator):
    """One task for each of `starts`, in working coordinates. Samples are in units of exp(log_units[task])."""

    name = "guided walks"
    purpose = "a rough solution draws walkers towards the data, and weights undo the pull"
    schedule = Schedule(first=128, largest=1024)
    fewest_samples = 512
    default_rtol = 1e-2
    span = 0.0
    longest_step = math.inf

    def __init__(self, posed: Posed, kernel: Kernel, starts: Floats, guide: Guide) -> None:
        self.formula, self.kernel, self.starts, self.guide = FeynmanKac(posed, kernel), kernel, starts, guide
        self.tasks, self.start_logs = len(starts), guide.log_at(starts, np.zeros(len(starts)))
        self.log_units = np.minimum(self.start_logs - SMALLEST, 0.0)

    @classmethod
    def refusal(cls, request: Request) -> str | None:
        if request.kernel.own_process:
            return "they rely on the equation, and the kernel follows a process of its own; use splitting"
        if request.guide is None:
            return "no mesh fits this domain, so there is no automatic guide; give solver.guide, or use splitting"
        return None

    @classmethod
    def of(cls, request: Request) -> Self:
        assert request.guide
        return cls(request.posed, request.kernel, request.starts, request.guide)

    def describe(self) -> Description:
        units = f" in units {self.log_units.round(9).tolist()}" if self.log_units.any() else ""
        return describe_walks(RARE_VALUE + units, "guided walks", self.kernel, self.starts)

    def run(self, task: int, count: int, generator: np.random.Generator) -> Tally:
        with np.errstate(over="ignore", invalid="ignore"):  # a weight that overflows is reported as an error
            return Tally.of(
                self.scores(task, count, generator) * math.exp(self.start_logs[task] - self.log_units[task])
            )

    def scores(
        self, task: int, count: int, generator: np.random.Generator, history: list[Round] | None = None
    ) -> Floats:
        """In units of the guide at the start."""
        place, log = self.starts[task : task + 1].repeat(count, axis=0), np.full(count, self.start_logs[task])
        population = Population(place, np.zeros(count), log, np.ones(count), np.arange(count))
        scores, earned = np.zeros(count), 0.0
        # A guide that promises too much for ever must not keep the population alive for ever.
        least = math.exp(-min(100 + abs(self.start_logs[task]), 650))
        for _ in range(MAX_ROUNDS):
            check_cancelled()
            candidates = self._draw_candidates(population, generator)
            log, importance = (
                self.guide.log_at(candidates.place, candidates.clock, candidates.alive),
                np.empty(len(candidates.alive)),
            )
            _rise(log, population.log, importance)
            importance = np.exp(importance, out=importance) * candidates.alive
            importance.reshape(-1, CANDIDATES)[:] *= population.importance[:, None] / CANDIDATES
            if candidates.factor is not None:
                importance *= candidates.factor
            paid = np.flatnonzero(candidates.gain)
            income, payee = candidates.gain[paid], paid // CANDIDATES
            if len(paid):
                income = np.sign(income) * np.exp(np.log(np.abs(income)) - population.log[payee])
                income *= population.importance[payee] / CANDIDATES
                scores += np.bincount(population.root[payee], income, count)
                earned += float(np.abs(income).sum())

            # The target follows the whole chunk's present importance, so the population keeps its size even if
            # the guide drifts. It depends on the past alone, which leaves the roots unbiased and uncorrelated.
            target = max((earned + float(np.abs(importance).sum())) / count, least)
            if not math.isfinite(target):
                if self.formula.discount_rate < 0:
                    raise InputError(
                        "equation.absorption: the negative absorption makes a walk's weight too large for floating "
                        "point; make it less negative, or ask for an earlier time"
                    )
                raise McpdeError("a guided walk's weight has overflowed; use a flatter guide, or --sampling splitting")
            chosen, kept = (
                np.empty(len(population.log) + 2 * count, np.int64),
                np.empty(len(population.log) + 2 * count),
            )
            chosen = chosen[: _draw_successors(importance, target, generator.random(len(population.log)), chosen, kept)]
            if history is not None:
                history.append(Round(candidates.place, chosen, paid, np.abs(income)))
            if not len(chosen):
                return scores
            place, clock = candidates.place.take(chosen, axis=0), candidates.clock.take(chosen)
            held = None if candidates.deadline is None else candidates.deadline.take(chosen)
            population = Population(
                place, clock, log.take(chosen), kept[: len(chosen)], population.root.take(chosen // CANDIDATES), held
            )
        raise McpdeError(
            f"a guided walk has not ended after {MAX_ROUNDS:,} moves, near "
            f"{format_point(self.formula.process.frame.to_user(place[0]))}; try --sampling independent"
        )

    def _draw_candidates(self, population: Population, generator: np.random.Generator) -> Candidates:
        reach = np.minimum(self.guide.reach(population.place, population.clock), self.longest_step)
        clock = population.clock.repeat(CANDIDATES)
        lead, time_lead = np.empty((2, len(clock)))
        _spread_variates(generator.random((len(reach), 2)), lead, time_lead)
        held = None if population.deadline is None else population.deadline.repeat(CANDIDATES)
        deadline = self.formula.deadlines(clock, generator, held)
        place = population.place.repeat(CANDIDATES, axis=0)
        walkers = Walkers(place, clock, deadline, reach.repeat(CANDIDATES), lead, time_lead=time_lead)
        moves = take_step(self.kernel, walkers, generator)
        clock = clock if moves.clock is None else moves.clock
        return Candidates(moves.place, clock, deadline, *self.formula.settle(walkers, moves))


@hot
def _spread_variates(shifts: Floats, lead: Floats, time_lead: Floats) -> None:
    """A Fibonacci lattice for each walker, shifted at random. Durations do not wrap round, so theirs is folded."""
    for walker in range(len(shifts)):
        for turn in range(CANDIDATES):
            lead[walker * CANDIDATES + turn] = min((turn + shifts[walker, 0]) / CANDIDATES, 1 - 2.0**-53)
            share = turn * SKIP % CANDIDATES / CANDIDATES + shifts[walker, 1]
            time_lead[walker * CANDIDATES + turn] = min(
                max(abs(2 * (share - (share >= 1)) - 1), 2.0**-53), 1 - 2.0**-53
            )


@hot
def _rise(log: Floats, before: Floats, rise: Floats) -> None:
    """How much each candidate raises the guide's logarithm. If that is capped, so is `log`, to keep it exact."""
    for walker in range(len(before)):
        for row in range(walker * CANDIDATES, (walker + 1) * CANDIDATES):
            rise[row] = min(max(log[row] - before[walker], -STEEPEST), STEEPEST)
            log[row] = before[walker] + rise[row]


@hot
def _draw_successors(importance: Floats, target: float, uniforms: Floats, chosen: Ints, kept: Floats) -> int:
    """Systematic sampling from each walker's candidates. Returns the number of successors."""
    size = 0
    for walker in range(len(uniforms)):
        total = 0.0
        for row in range(walker * CANDIDATES, (walker + 1) * CANDIDATES):
            total += abs(importance[row])
        each = total / math.floor(total / target + 0.5) if total > HEAVY * target else max(total, LIGHT * target)
        ahead = uniforms[walker] * each
        for row in range(walker * CANDIDATES, (walker + 1) * CANDIDATES):
            ahead -= abs(importance[row])
            while ahead < 0:
                chosen[size], kept[size] = row, math.copysign(each, importance[row])
                size, ahead = size + 1, ahead + each
    return size
