"""A stationary chance from excursions out of a base of common states.

By Kac's formula, the chance of an event is the mean number of visits to it between one visit to the base and the next,
from a stationary start that counts only if it is in the base. The walkers are tilted towards the level, and split or
play roulette so that each can expect to bring about the same weight there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcpde.plugin import Bools, Floats, Ints
from mcpde_rbm.tails.guide import Guide
from mcpde_rbm.tails.outlook import Outlook, Trails

WINDOW = 2.0  # a walker is left alone while its weight is within this factor of what suits its outlook
LARGEST_FAMILY = 4000  # walkers of one sample; more play a harder roulette
PILOT_FAMILY = 100  # the same in a pilot
LONGEST_LOG = 150_000  # states
BELOW, ABOVE = 3.5, 8.0  # e-folds by which an outlook may differ from the guide; too low a one hides a way
TRUST = 0.7  # the share of an outlook's slope that a walker is given; too steep a tilt costs more than too slight


class Steering(NamedTuple):
    planes: Ints  # of the guide
    tilts: Floats  # the best that are known, for a motion that can take any

    def of(self, rows: Ints) -> "Steering":
        return Steering(self.planes[rows], self.tilts.take(rows, axis=0))


# Moves tilted states for the guide's interval, in place. Returns the logarithms of their weights.
Motion = Callable[[Floats, Steering, np.random.Generator], Floats]


class Walkers(NamedTuple):
    states: Floats  # (walkers, copies, columns); the first copy is followed
    weights: Floats
    owner: Ints  # the sample


@dataclass(frozen=True)
class Excursions:
    guide: Guide
    columns: Ints  # that hold the guide's stations
    weights: Floats  # of those in the sum
    level: float
    base: float = 0.0  # the most that the guide's main tilt gives in it, so that no start is far ahead of the others
    outlook: Outlook | None = None
    worth: float = 0.0  # the logarithm of the weight that a walker should expect to bring, if a start weighs 1
    lift: float = 0.0  # e-folds by which the guide underrates the whole climb

    def places(self, states: Floats) -> Floats:
        return states[:, 0].take(self.columns, axis=1)

    def is_out(self, places: Floats) -> Bools:
        return np.asarray(places @ self.guide.main_tilt > self.base)

    def allowed(self, guessed: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest outlook."""
        lifted = guessed * max(1 - self.lift / self.guide.summit, 0.5)
        return lifted - BELOW, np.minimum(lifted + ABOVE, 0.0)

    def judge(self, places: Floats) -> tuple[Floats, Floats, Steering]:
        """The logarithm of the chance of reaching the level before the base: by the guide, and as well as is known."""
        heights, planes = self.guide(places)
        guessed, tilts = heights - self.guide.summit, self.guide.boldness * self.guide.tilts[planes]
        if not self.outlook:
            return guessed, guessed, Steering(planes, tilts)
        learnt, slopes = self.outlook(places)
        lowest, highest = self.allowed(guessed)
        outlooks = np.minimum(np.maximum(learnt, lowest), highest)
        tilts = np.where((outlooks == np.minimum(learnt, 0.0))[:, None], TRUST * slopes, tilts)
        is_short = places @ self.weights < self.level
        return guessed, outlooks * is_short, Steering(planes, tilts * is_short[:, None])

    def visits(
        self, starts: Floats, count: int, move: Motion, generator: np.random.Generator, log: list[Trails] | None = None
    ) -> Walkers:
        """Of walkers at which some copy is at the level or past it. Each of `count` samples has equally many starts.

        A pilot gives a `log`, which gains an entry for each move. Its walkers end at their first visit.
        """
        each, most = len(starts) // count, LARGEST_FAMILY if log is None else PILOT_FAMILY
        chosen = np.flatnonzero(~self.is_out(self.places(starts)))
        states, weights, owner = starts[chosen], np.full(len(chosen), 1 / each), chosen // each
        steering, origins, logged = self.judge(self.places(states))[2], np.full(len(chosen), -1), 0
        found = [Walkers(states[:0], weights[:0], owner[:0])]
        while len(owner):
            gains = move(states, steering, generator)
            weights, places = weights * np.exp(gains), self.places(states)
            (guessed, outlooks, steering), is_out = self.judge(places), self.is_out(places)
            is_past = states.take(self.columns, axis=2) @ self.weights >= self.level * (1 - 1e-9)
            if (past := is_past.any(axis=1)).any():
                found.append(Walkers(states[past], weights[past], owner[past]))
            wanted = weights * each * np.exp(outlooks - self.worth) * is_out
            if log is not None:
                wanted[is_past[:, 0] | (logged > LONGEST_LOG)] = 0.0
            wanted[(wanted > 1 / WINDOW) & (wanted < WINDOW)] = 1.0
            wanted /= np.maximum(np.bincount(owner, wanted) / most, 1.0)[owner]
            offspring = _offspring(wanted, owner, generator.random(count))
            parents = np.repeat(np.arange(len(owner)), offspring)
            if log is not None:
                met = places, origins, gains, weights * each, *self.allowed(guessed), is_past[:, 0], offspring
                log.append(Trails._make(part[is_out] for part in met))
                origins, logged = logged + np.cumsum(is_out)[parents] - 1, logged + int(is_out.sum())
            states, owner, steering = states.take(parents, axis=0), owner[parents], steering.of(parents)
            weights = weights[parents] / wanted[parents]
        return Walkers(*map(np.concatenate, zip(*found, strict=True)))


def _offspring(wanted: Floats, owner: Ints, phases: Floats) -> Ints:
    """Systematic resampling in each family. Kin are neighbours in the list, so their number varies little."""
    totals = np.bincount(owner, wanted, len(phases))
    ends = np.cumsum(wanted) + (phases - (np.cumsum(totals) - totals))[owner]
    return (np.floor(ends) - np.floor(ends - wanted)).astype(int)


def starts_for(samples: int | None, most: int) -> int:
    """Many samples can each be smaller."""
    return int(np.clip(2**18 // (samples or 1), 2, most))
