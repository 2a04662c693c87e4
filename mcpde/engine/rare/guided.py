"""Walks drawn towards a guide, with splitting and roulette. A sample is one root walk with all its offspring.

Each walker tries several steps of the kernel's true law. What they earn is scored at once, and its successors are
drawn from those that live, in proportion to weight times guide. Every successor's weight undoes its chance of being
drawn, so the mean is right whatever the guide is.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot
from mcpde.engine.chunks import Job, Schedule, check_cancelled
from mcpde.engine.description import RARE_VALUE, Description
from mcpde.engine.feynman_kac import FeynmanKac
from mcpde.engine.rare.guide import Guide
from mcpde.engine.tally import Tally
from mcpde.engine.walks import MAX_ROUNDS
from mcpde.errors import InputError, McpdeError, format_point
from mcpde.plugin.guards import take_step
from mcpde.plugin.kernel import Kernel, Walkers
from mcpde.problem.posed import Posed

TRIES, SKIP = 13, 5
HEAVY, LIGHT = 2.0, 0.05  # of the mark: a walker worth more is split, and one worth less plays roulette
STEEPEST = 30.0  # e-folds of the guide that one step is believed to lose, at most
SMALLEST = -700.0  # an answer whose logarithm is lower is sampled in larger units
HOPELESS = -1500.0  # and one this low is not sampled: it is far below floating point, and the walks are long


class Crowd(NamedTuple):
    """The walkers alive. A walker's weight is worth / exp(log), times the guide at the start."""

    place: Floats
    clock: Floats
    log: Floats  # of the guide
    worth: Floats
    root: Ints
    deadline: Floats | None = None


class Tries(NamedTuple):
    """Try i is by walker i // TRIES."""

    place: Floats
    clock: Floats
    deadline: Floats | None
    gain: Floats
    factor: Floats | None
    alive: Bools


class Round(NamedTuple):
    """What is kept of a round to retrace paths."""

    place: Floats  # of each try
    chosen: Ints  # the tries that became the next walkers
    paid: Ints  # the tries that earned something
    income: Floats


class GuidedWalks(Job):
    """One task for each of `starts`, in working coordinates. Samples are in units of exp(log_units[task])."""

    schedule = Schedule(first=128, largest=1024)
    fewest_samples = 512
    default_rtol = 1e-2
    span = 0.0
    longest_step = math.inf

    def __init__(self, posed: Posed, kernel: Kernel, starts: Floats, guide: Guide) -> None:
        self.formula, self.kernel, self.starts, self.guide = FeynmanKac(posed, kernel), kernel, starts, guide
        self.tasks, self.start_logs = len(starts), guide.log_at(starts, np.zeros(len(starts)))
        self.log_units = np.minimum(self.start_logs - SMALLEST, 0.0)

    def describe(self) -> Description:
        units = f" in units {self.log_units.round(9).tolist()}" if self.log_units.any() else ""
        return Description.of_walks(RARE_VALUE + units, "guided walks", self.kernel, self.starts)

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
        crowd = Crowd(place, np.zeros(count), log, np.ones(count), np.arange(count))
        scores, earned = np.zeros(count), 0.0
        # A guide that promises too much for ever must not keep the crowd alive for ever.
        least = math.exp(-min(100 + abs(self.start_logs[task]), 650))
        for _ in range(MAX_ROUNDS):
            check_cancelled()
            tries = self._try_steps(crowd, generator)
            log, worth = self.guide.log_at(tries.place, tries.clock, tries.alive), np.empty(len(tries.alive))
            _rise(log, crowd.log, worth)
            worth = np.exp(worth, out=worth) * tries.alive
            worth.reshape(-1, TRIES)[:] *= crowd.worth[:, None] / TRIES
            if tries.factor is not None:
                worth *= tries.factor
            paid = np.flatnonzero(tries.gain)
            income, payee = tries.gain[paid], paid // TRIES
            if len(paid):
                income = np.sign(income) * np.exp(np.log(np.abs(income)) - crowd.log[payee])
                income *= crowd.worth[payee] / TRIES
                scores += np.bincount(crowd.root[payee], income, count)
                earned += float(np.abs(income).sum())

            # The mark follows what the whole chunk is now thought to be worth, so the crowd keeps its size even if
            # the guide drifts. It depends on the past alone, which leaves the roots unbiased and uncorrelated.
            mark = max((earned + float(np.abs(worth).sum())) / count, least)
            if not math.isfinite(mark):
                if self.formula.discount_rate < 0:
                    raise InputError(
                        "equation.absorption: the negative absorption makes a walk's weight too large for floating "
                        "point; make it less negative, or ask for an earlier time"
                    )
                raise McpdeError("a guided walk's weight has overflowed; use a flatter guide, or --sampling splitting")
            chosen, kept = np.empty(len(crowd.log) + 2 * count, np.int64), np.empty(len(crowd.log) + 2 * count)
            chosen = chosen[: _draw_successors(worth, mark, generator.random(len(crowd.log)), chosen, kept)]
            if history is not None:
                history.append(Round(tries.place, chosen, paid, np.abs(income)))
            if not len(chosen):
                return scores
            place, clock = tries.place.take(chosen, axis=0), tries.clock.take(chosen)
            held = None if tries.deadline is None else tries.deadline.take(chosen)
            crowd = Crowd(place, clock, log.take(chosen), kept[: len(chosen)], crowd.root.take(chosen // TRIES), held)
        raise McpdeError(
            f"a guided walk has not ended after {MAX_ROUNDS:,} moves, near "
            f"{format_point(self.formula.process.frame.to_user(place[0]))}; try --sampling independent"
        )

    def _try_steps(self, crowd: Crowd, generator: np.random.Generator) -> Tries:
        reach = np.minimum(self.guide.reach(crowd.place, crowd.clock), self.longest_step)
        clock = crowd.clock.repeat(TRIES)
        lead, time_lead = np.empty((2, len(clock)))
        _spread_leads(generator.random((len(reach), 2)), lead, time_lead)
        held = None if crowd.deadline is None else crowd.deadline.repeat(TRIES)
        deadline = self.formula.deadlines(clock, generator, held)
        place = crowd.place.repeat(TRIES, axis=0)
        walkers = Walkers(place, clock, deadline, reach.repeat(TRIES), lead, time_lead=time_lead)
        moves = take_step(self.kernel, walkers, generator)
        clock = clock if moves.clock is None else moves.clock
        return Tries(moves.place, clock, deadline, *self.formula.settle(walkers, moves))


@hot
def _spread_leads(shifts: Floats, lead: Floats, time_lead: Floats) -> None:
    """A Fibonacci lattice for each walker, shifted at random. Durations do not wrap round, so theirs is folded."""
    for walker in range(len(shifts)):
        for turn in range(TRIES):
            lead[walker * TRIES + turn] = min((turn + shifts[walker, 0]) / TRIES, 1 - 2.0**-53)
            share = turn * SKIP % TRIES / TRIES + shifts[walker, 1]
            time_lead[walker * TRIES + turn] = min(max(abs(2 * (share - (share >= 1)) - 1), 2.0**-53), 1 - 2.0**-53)


@hot
def _rise(log: Floats, before: Floats, rise: Floats) -> None:
    """How much each try raises the guide's logarithm. Where that is cut short, so is `log`, which keeps it exact."""
    for walker in range(len(before)):
        for row in range(walker * TRIES, (walker + 1) * TRIES):
            rise[row] = min(max(log[row] - before[walker], -STEEPEST), STEEPEST)
            log[row] = before[walker] + rise[row]


@hot
def _draw_successors(worth: Floats, mark: float, uniforms: Floats, chosen: Ints, kept: Floats) -> int:
    """Systematic sampling from each walker's tries. Returns the number of successors."""
    size = 0
    for walker in range(len(uniforms)):
        total = 0.0
        for row in range(walker * TRIES, (walker + 1) * TRIES):
            total += abs(worth[row])
        each = total / math.floor(total / mark + 0.5) if total > HEAVY * mark else max(total, LIGHT * mark)
        ahead = uniforms[walker] * each
        for row in range(walker * TRIES, (walker + 1) * TRIES):
            ahead -= abs(worth[row])
            while ahead < 0:
                chosen[size], kept[size] = row, math.copysign(each, worth[row])
                size, ahead = size + 1, ahead + each
    return size
