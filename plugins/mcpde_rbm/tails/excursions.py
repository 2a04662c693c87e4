"""A stationary chance from excursions out of a base of common states.

By Kac's formula, the chance of an event is the mean number of visits to it between one visit to the base and the next,
from a stationary start that counts only if it is in the base. The walkers are tilted towards the level, and split or
play roulette so that weight × exp(height) stays near its start.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcpde.plugin import Floats, Ints
from mcpde_rbm.tails.guide import Guide

WINDOW = 2.0  # a walker is left alone while its weight is within this factor of what suits its height
LARGEST_FAMILY = 4000  # walkers of one sample; more play a harder roulette
BASE_SHARE = 0.6  # of the stationary law

# Moves states for the guide's interval, in place, each tilted by its plane. Returns the logarithms of their weights.
Motion = Callable[[Floats, Ints, np.random.Generator], Floats]


class Walkers(NamedTuple):
    states: Floats  # (walkers, copies, columns); the stations come first, and the first copy is followed
    weights: Floats
    owner: Ints  # the sample


class Excursions:
    def __init__(self, guide: Guide, weights: Floats, level: float, stationary: Floats) -> None:
        """`stationary` are some states that no sample uses, from which the base is chosen."""
        self.guide, self._weights, self._level = guide, weights, level
        self._base = float(np.quantile(self._climb(stationary)[0], BASE_SHARE))

    def _climb(self, states: Floats) -> tuple[Floats, Ints]:
        return self.guide(states[:, 0, : len(self._weights)])

    def visits(self, starts: Floats, count: int, move: Motion, generator: np.random.Generator) -> Walkers:
        """Of walkers at which some copy is at the level or past it. Each of `count` samples has equally many starts."""
        each = len(starts) // count
        heights, planes = self._climb(starts)
        chosen = np.flatnonzero(heights <= self._base)
        states, weights, owner, planes = starts[chosen], np.full(len(chosen), 1 / each), chosen // each, planes[chosen]
        found = [Walkers(states[:0], weights[:0], owner[:0])]
        while len(owner):
            weights = weights * np.exp(move(states, planes, generator))
            totals = states[:, :, : len(self._weights)] @ self._weights
            if (past := (totals >= self._level * (1 - 1e-9)).any(axis=1)).any():
                found.append(Walkers(states[past], weights[past], owner[past]))
            heights, planes = self._climb(states)
            wanted = np.where(heights > self._base, weights * each * np.exp(heights - self._base), 0.0)
            wanted[(wanted > 1 / WINDOW) & (wanted < WINDOW)] = 1.0
            wanted /= np.maximum(np.bincount(owner, wanted) / LARGEST_FAMILY, 1.0)[owner]
            parents = np.repeat(np.arange(len(owner)), (wanted + generator.random(len(owner))).astype(int))
            states, owner, planes = states.take(parents, axis=0), owner[parents], planes[parents]
            weights = weights[parents] / wanted[parents]
        return Walkers(*map(np.concatenate, zip(*found, strict=True)))


def starts_for(samples: int | None, most: int) -> int:
    """Many samples can each be smaller."""
    return int(np.clip(2**18 // (samples or 1), 2, most))
