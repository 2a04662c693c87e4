"""Walks drawn towards a guide, with splitting and roulette. A sample is one root walk with all its offspring.

Each walker draws several candidate steps. What they earn is scored at once, and its successors are drawn from those
that live, in proportion to their importance: weight times guide. Every successor's weight undoes its chance of being
drawn, so the mean is right whatever the guide is.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.errors import InputError, McpdeError, format_point
from mcpde.estimators.estimator import Estimator, Request, describe_walks
from mcpde.estimators.feynman_kac import FeynmanKac
from mcpde.estimators.guided.candidates import Candidates, Population, draw_successors, importances
from mcpde.estimators.guided.kernel_steps import kernel_candidates
from mcpde.estimators.plain import MAX_ROUNDS
from mcpde.guides.guide import Guide
from mcpde.plugin.kernel import Kernel
from mcpde.problem.posed import Posed
from mcpde.runtime.chunks import Schedule, check_cancelled
from mcpde.runtime.description import RARE_VALUE, Description
from mcpde.runtime.tally import Tally

SMALLEST = -700.0  # an answer whose logarithm is lower is sampled in larger units
HOPELESS = -1500.0  # and one this low is not sampled: it is far below floating point, and the walks are long
WORTH_A_CALL = 32  # walkers that wait for the kernel


class Round(NamedTuple):
    """What is kept of a round to retrace paths."""

    place: Floats  # of each candidate
    tries: int  # candidates of each walker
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
        from mcpde.estimators.guided.ball_steps import BallSteps

        self.formula, self.kernel, self.starts, self.guide = FeynmanKac(posed, kernel), kernel, starts, guide
        self.tasks, self.start_logs = len(starts), guide.log_at(starts, np.zeros(len(starts)))
        self.log_units = np.minimum(self.start_logs - SMALLEST, 0.0)
        self.balls = BallSteps.if_suited(self.formula, kernel, guide)
        if self.balls:  # their rounds are so quick that a small chunk's time would go on calls
            self.schedule = Schedule(first=self.fewest_samples, largest=self.schedule.largest)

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
        return describe_walks(
            RARE_VALUE + units, "guided walks" + " on balls" * bool(self.balls), self.kernel, self.starts
        )

    def run(self, task: int, count: int, generator: np.random.Generator) -> Tally:
        with np.errstate(over="ignore", invalid="ignore"):  # a weight that overflows is reported as an error
            return Tally.of(
                self.scores(task, count, generator) * math.exp(self.start_logs[task] - self.log_units[task])
            )

    def scores(
        self, task: int, count: int, generator: np.random.Generator, history: list[Round] | None = None
    ) -> Floats:
        """In units of the guide at the start. A `history` can be retraced only if there are no balls."""
        place, log = self.starts[task : task + 1].repeat(count, axis=0), np.full(count, self.start_logs[task])
        walkers = Population(place, np.zeros(count), log, np.ones(count), np.arange(count))
        chunk = _Chunk(self, count, self.start_logs[task], generator, history)
        waiting, reaches = list[Population](), list[Floats]()
        for _ in range(MAX_ROUNDS):
            check_cancelled()
            moved, on_balls = [], 0
            if self.balls and len(walkers.log):
                plan = self.balls.plan(walkers)
                rows = np.flatnonzero(plan.fits)
                if (on_balls := len(rows)) < len(plan.fits):
                    others = np.flatnonzero(~plan.fits)
                    waiting.append(walkers.take(others))
                    reaches.append(plan.reach.take(others))
                    walkers = walkers.take(rows)
                if on_balls:
                    moved.append(chunk.advance(walkers, self.balls.candidates(walkers, plan, rows, generator), waiting))
            elif len(walkers.log):
                waiting, reaches = [walkers], [self.guide.reach(walkers.place, walkers.clock)]
            if waiting and sum(map(len, reaches)) >= min(on_balls / 2, WORTH_A_CALL):
                walkers, reach = Population.joined(waiting), np.minimum(np.concatenate(reaches), self.longest_step)
                candidates = kernel_candidates(self.formula, self.kernel, walkers, reach, generator)
                moved.append(
                    chunk.advance(walkers, candidates._replace(deadline=None) if self.balls else candidates, moved)
                )
                waiting, reaches = [], []
            place, walkers = walkers.place, Population.joined(moved)
            if not (len(walkers.log) or waiting):
                return chunk.scores
        raise McpdeError(
            f"a guided walk has not ended after {MAX_ROUNDS:,} moves, near "
            f"{format_point(self.formula.process.frame.to_user(place[0]))}; try --sampling independent"
        )


class _Chunk:
    """The accounts of root walks that run together."""

    def __init__(
        self, job: GuidedWalks, count: int, log: float, generator: np.random.Generator, history: list[Round] | None
    ) -> None:
        self.job, self.generator, self.history = job, generator, history
        self.scores, self.earned = np.zeros(count), 0.0
        # A guide that promises too much for ever must not keep the population alive for ever.
        self.least = math.exp(-min(100 + abs(log), 650))

    def advance(self, walkers: Population, candidates: Candidates, others: list[Population]) -> Population:
        """Scores what the candidates earn, and returns the walkers' successors. `others` are the rest that live."""
        log = self.job.guide.log_at(candidates.place, candidates.clock, candidates.alive)
        importance, count = importances(walkers, candidates, log), len(self.scores)
        tries, paid = importance.shape[1], np.flatnonzero(candidates.gain)
        income, payee = candidates.gain[paid], paid // tries
        if len(paid):
            income = np.sign(income) * np.exp(np.log(np.abs(income)) - walkers.log[payee])
            income *= walkers.importance[payee] / tries
            self.scores += np.bincount(walkers.root[payee], income, count)
            self.earned += float(np.abs(income).sum())

        # The target follows the whole chunk's present importance, so the population keeps its size even if
        # the guide drifts. It depends on the past alone, which leaves the roots unbiased and uncorrelated.
        aside = sum(float(np.abs(group.importance).sum()) for group in others)
        target = max((self.earned + aside + float(np.abs(importance).sum())) / count, self.least)
        if not math.isfinite(target):
            if self.job.formula.discount_rate < 0:
                raise InputError(
                    "equation.absorption: the negative absorption makes a walk's weight too large for floating "
                    "point; make it less negative, or ask for an earlier time"
                )
            raise McpdeError("a guided walk's weight has overflowed; use a flatter guide, or --sampling splitting")
        chosen, kept = np.empty(len(importance) + 2 * count, np.int64), np.empty(len(importance) + 2 * count)
        chosen = chosen[: draw_successors(importance, target, self.generator.random(len(importance)), chosen, kept)]
        if self.history is not None:
            self.history.append(Round(candidates.place, tries, chosen, paid, np.abs(income)))
        place, clock = candidates.place.take(chosen, axis=0), candidates.clock.take(chosen)
        held = None if candidates.deadline is None else candidates.deadline.take(chosen)
        return Population(place, clock, log.take(chosen), kept[: len(chosen)], walkers.root.take(chosen // tries), held)
