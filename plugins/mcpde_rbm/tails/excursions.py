"""A stationary chance from excursions out of a base of common states.

By Kac's formula, the chance of an event is the mean number of visits to it between one visit to the base and the next,
from a stationary start that counts only if it is in the base. The walkers are tilted towards the level, and split or
play roulette so that each can expect to bring about the same weight there.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcpde.plugin import Floats, Ints, new_stream
from mcpde.plugin_lanes import WIDTH
from mcpde_rbm.tails.guide import Guide
from mcpde_rbm.tails.judging import Base, Judge, judge_walkers
from mcpde_rbm.tails.outlook import Outlook
from mcpde_rbm.tails.walkers import (
    BLOCK,
    ORIGIN,
    OWNER,
    TILTS,
    WEIGHT,
    Motion,
    Trails,
    keep_trails,
    keep_visits,
    multiply,
    select,
    table_for,
    walkers_at,
)

LARGEST_FAMILY = 4000.0  # walkers of one sample; more play a harder roulette
PILOT_FAMILY = 100.0  # the same in a pilot
LONGEST_TRAILS = 150_000  # states


class Visits(NamedTuple):
    states: Floats  # (visits, copies, columns)
    weights: Floats
    owner: Ints  # the sample
    trails: Trails  # of a pilot


@dataclass(frozen=True)
class Excursions:
    guide: Guide
    columns: Ints  # of a state, that hold the guide's stations
    weights: Floats  # of those in the sum
    level: float
    base: Base
    slack: float = 1.0  # 0 if no outlook may lie below the guide
    outlook: Outlook | None = None
    worth: float = 0.0  # the logarithm of the weight that a walker should expect to bring, if a start weighs 1
    lift: float = 0.0  # e-folds by which the guide underrates the whole climb

    def places(self, states: Floats) -> Floats:
        return states[:, 0].take(self.columns, axis=1)

    def setting_out(self, starts: Floats, count: int) -> tuple[Judge, Floats, int]:
        """Walkers at those starts that lie in the base, and their number. `count` samples share the starts equally."""
        (_, copies, width), size = starts.shape, len(self.columns)
        outlook = self.outlook or Outlook(self.guide.unit, np.empty((0, size)), 1.0, np.empty((0, 2 * size + 1)))
        rows = TILTS + size + width * np.arange(copies)[:, None] + self.columns
        flattening = max(1 - self.lift / self.guide.summit, 0.5)
        scratch = np.zeros((3 * size + 2 * len(outlook.centres), WIDTH))
        judge = Judge(
            self.guide, outlook, rows, self.weights, self.level, self.base, self.worth, flattening, self.slack, scratch
        )
        is_free = starts[:, 0, self.base.barred] == 0 if self.base.barred >= 0 else True
        chosen = np.flatnonzero(is_free & (self.places(starts) @ self.base.gauge <= self.base.limit))
        walkers = walkers_at(starts[chosen], size)
        walkers[WEIGHT], walkers[ORIGIN], walkers[OWNER, : len(chosen)] = 1.0, -1, chosen // (len(starts) // count)
        judge_walkers(judge, walkers, len(chosen))
        return judge, walkers, len(chosen)

    def visits(
        self, starts: Floats, count: int, move: Motion, generator: np.random.Generator, is_pilot: bool = False
    ) -> Visits:
        """Of walkers at which some copy is at the level or past it. A pilot's walkers end at their first visit."""
        judge, walkers, alive = self.setting_out(starts, count)
        rows, size, stream = len(walkers), len(self.columns), new_stream(generator)
        most, stations = PILOT_FAMILY if is_pilot else LARGEST_FAMILY, judge.rows[0]
        trails = Trails.empty(size, is_pilot * (LONGEST_TRAILS + alive + count * int(most + 1)))
        spare, visits, parents = table_for(rows, 0), table_for(rows, 0), np.empty(0, np.int64)
        found = logged = 0
        while alive:
            move(walkers, alive)
            judge_walkers(judge, walkers, alive)
            if found + alive > visits.shape[1]:
                visits = np.hstack([visits[:, :found], table_for(rows, found + alive)])
            found = keep_visits(walkers, alive, visits, found)
            born = select(walkers, alive, most, not is_pilot, stream)
            if is_pilot:
                before, logged = logged, keep_trails(walkers, alive, stations, trails, logged)
                if logged > LONGEST_TRAILS:
                    trails.moves[before:logged] = 0
                    break
            if born + BLOCK > spare.shape[1]:
                spare = table_for(rows, 2 * born)
            if born + BLOCK > len(parents):
                parents = np.empty(2 * born + BLOCK, np.int64)
            multiply(walkers, alive, spare, parents)
            walkers, spare, alive = spare, walkers, born
        states = visits[TILTS + size :, :found].T.reshape(found, *starts.shape[1:])
        weights, owner = visits[WEIGHT, :found] * count / len(starts), visits[OWNER, :found].astype(int)
        return Visits(states, weights, owner, trails.first(logged))


def starts_for(samples: int | None, most: int) -> int:
    """Many samples can each be smaller."""
    return int(np.clip(2**18 // (samples or 1), 2, most))
