"""Adaptive multilevel splitting, in the unbiased form of Bréhier, Gazeau, Goudenège, Lelièvre and Rousset (2016).

Walks run to their ends. The third that rose highest are copied from where they first passed the rest, and share
their weight with the copies; the rest are scored. That goes on until a third succeed. Most that fall far back play
roulette, once. A sample is one root walk with all its copies: a chunk's roots share only the levels, which
leaves them uncorrelated.
"""

from typing import Any, NamedTuple, Self, cast

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import McpdeError
from mcpde.estimators.estimator import Estimator, Request, describe_walks
from mcpde.estimators.feynman_kac import FeynmanKac
from mcpde.estimators.plain import MAX_ROUNDS
from mcpde.guides.guide import Guide
from mcpde.guides.nearness import Nearness
from mcpde.kernels.frozen.stepper import STEPS_PER_MOVE, Stepper
from mcpde.plugin.guards import take_step
from mcpde.plugin.kernel import Kernel, Walkers
from mcpde.problem.posed import Posed
from mcpde.runtime.chunks import Schedule, check_cancelled
from mcpde.runtime.description import RARE_VALUE, Description
from mcpde.runtime.tally import Tally

COPIES = 3
MOST_COPIES = 12  # where ties leave few above the level
LIGHTEST = 1e-306  # a weight that is not split further
STRETCH = 0.7  # between two looks at the level, in steps of coarseness 1, for a kernel that takes short ones
FALL, SPARED = 2, 0.2  # a walk that falls back by so many levels goes on with this chance
SUCCESS = 1e-6  # of the data's span


class States(NamedTuple):
    """Moments in the lives of walks. A walk's level is infinite once it has succeeded."""

    walk: Ints
    level: Floats
    place: Floats
    clock: Floats
    deadline: Floats  # no later than the clock if the walk has none
    factor: Floats  # from absorption and the kernel
    score: Floats  # so far
    alive: Bools

    def take(self, rows: Ints) -> "States":
        return States(*(column.take(rows, axis=0) for column in cast(Any, self)))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


class Splitting(Estimator):
    """One task for each of `starts`. Only the order of the values of `levels` matters."""

    name = "multilevel splitting"
    purpose = "walks that come nearest to the data are copied, which needs no mesh"
    default_rtol = 1e-2
    span = 0.0

    def __init__(self, posed: Posed, kernel: Kernel, starts: Floats, levels: Guide) -> None:
        self.formula, self.kernel, self.starts, self.levels = FeynmanKac(posed, kernel), kernel, starts, levels
        self.tasks, self.success = len(starts), SUCCESS * posed.span
        largest = 8192 if starts.shape[1] <= 32 else 1024
        self.steps = min(max(round(STRETCH / kernel.coarseness**2), 1), 4 * STEPS_PER_MOVE)
        # Short steps make for long tails of few walkers, which cost a small chunk as much as a large one.
        self.schedule = Schedule(
            first=min(4096 if isinstance(kernel, Stepper) else 1024, largest), largest=largest, per_size=1
        )

    @classmethod
    def of(cls, request: Request) -> Self:
        levels = request.guide or Nearness(request.posed, request.starts)
        return cls(request.posed, request.kernel, request.starts, levels)

    def describe(self) -> Description:
        return describe_walks(RARE_VALUE, "splitting", self.kernel, self.starts)

    def run(self, task: int, count: int, generator: np.random.Generator) -> Tally:
        place, clock = self.starts[task : task + 1].repeat(count, axis=0), np.zeros(count)
        root, weight, scores = np.arange(count), np.ones(count), np.zeros(count)
        alive = np.ones(count, bool)
        fresh = States(root, self.levels.log_at(place, clock), place, clock, clock, weight, clock, alive)
        tops, totals, records = np.empty(0), np.empty(0), fresh.take(root[:0])
        passed = [-np.inf] * (FALL + 1)
        while True:
            new_tops, new_totals, new_records = self._finish(fresh, passed[-1 - FALL], generator)
            records = States.joined([records, new_records._replace(walk=new_records.walk + len(tops))])
            tops, totals = np.r_[tops, new_tops], np.r_[totals, new_totals]
            level = np.sort(tops)[-1 - len(tops) // COPIES]
            passed.append(level)
            above = (tops > level) & (weight > LIGHTEST)
            scores += np.bincount(root[~above], (weight * totals)[~above], count)
            if not above.any():
                return Tally.of(scores)
            root, weight, tops, totals = root[above], weight[above], tops[above], totals[above]
            records = records.take(np.flatnonzero(above[records.walk] & (records.level > level)))
            records = records._replace(walk=(np.cumsum(above) - 1)[records.walk])

            # A walk's records are in the order of time, so its first is where it passed the level.
            firsts = np.unique(records.walk, return_index=True)[1]
            worth = weight * np.abs(records.factor[firsts])
            wanted = np.clip(count * worth / max(worth.sum(), LIGHTEST), 1, MOST_COPIES)
            copies = (wanted + generator.random(len(root))).astype(int)
            parent, weight = np.repeat(np.arange(len(root)), copies - 1), weight / copies
            fresh = records.take(firsts[parent])
            fresh = fresh._replace(walk=np.arange(len(parent)))
            root, weight = np.r_[root, root[parent]], np.r_[weight, weight[parent]]

    def _finish(self, states: States, floor: float, generator: np.random.Generator) -> tuple[Floats, Floats, States]:
        """Each walk's highest level and its score, and its states whenever it rose higher than before."""
        tops, totals, records = states.level.copy(), states.score.copy(), [states]
        floors = np.full(len(tops), floor)
        for _ in range(MAX_ROUNDS):
            check_cancelled()
            states = states.take(np.flatnonzero(states.alive))
            if not len(states.walk):
                return tops, totals, States.joined(records)
            states = self._step(states, generator)
            fallen = np.flatnonzero(states.alive & (states.level < floors[states.walk]))
            states.alive[fallen], floors[states.walk[fallen]] = generator.random(len(fallen)) < SPARED, -np.inf
            states.factor[fallen] /= SPARED
            totals[states.walk] = states.score
            records.append(states.take(np.flatnonzero(states.level > tops[states.walk])))
            tops[records[-1].walk] = records[-1].level
        raise McpdeError(f"a walk has not ended after {MAX_ROUNDS:,} moves; check that it can reach an absorbing wall")

    def _step(self, states: States, generator: np.random.Generator) -> States:
        deadline = self.formula.deadlines(states.clock, generator, states.deadline)
        walkers = Walkers(states.place, states.clock, deadline, self.levels.reach(states.place, states.clock))
        if isinstance(self.kernel, Stepper):
            moves = self.kernel.move(walkers, generator, self.steps)
        else:
            moves = take_step(self.kernel, walkers, generator)
        gain, change, alive = self.formula.settle(walkers, moves)
        factor, clock = states.factor.copy(), states.clock if moves.clock is None else moves.clock
        if change is not None:
            # Lost weight becomes lost walks, which the levels can make up for.
            factor = factor * change
            light = np.abs(factor) < 0.5
            alive = alive & (~light | (generator.random(len(alive)) < np.abs(factor)))
            factor = np.where(light, np.sign(factor), factor)
        level = np.where(alive, self.levels.log_at(moves.place, clock, alive), -np.inf)
        level[np.abs(gain) > self.success] = np.inf
        score, held = states.score + states.factor * gain, clock if deadline is None else deadline
        return States(states.walk, level, moves.place, clock, held, factor, score, alive)
