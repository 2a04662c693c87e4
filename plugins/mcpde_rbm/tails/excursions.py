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
PILOTS, PILOT_STARTS = 2, 2048
THINNING = 0.5  # the walkers at a height fall as this power of it, since the first e-folds bring most of the variance
BASE_SHARE = 0.6  # of the stationary law

# Moves states for the guide's interval, in place, each tilted by its plane. Returns the logarithms of their weights.
Motion = Callable[[Floats, Ints, np.random.Generator], Floats]


class Walkers(NamedTuple):
    states: Floats  # (walkers, copies, columns); the stations come first, and the first copy is followed
    weights: Floats
    owner: Ints  # the sample


class Excursions:
    def __init__(self, guide: Guide, weights: Floats, level: float) -> None:
        self.guide, self._weights, self._level = guide, weights, level
        self._base, self._relief = 0.0, np.zeros(int(guide.offsets[0]) + 2)  # by whole e-folds above the base

    def calibrate(self, starts: Floats, count: int, move: Motion, generator: np.random.Generator) -> None:
        """From a pilot that no sample shares: the base, and a relief that keeps about as many walkers at each height.

        The guide knows only exponents, and the factors beside them can be hundreds.
        """
        self._base = float(np.quantile(self._climb(starts)[0], BASE_SHARE))
        folds = np.arange(len(self._relief))
        for _ in range(PILOTS):
            census = np.zeros(len(folds))
            self.visits(starts, count, move, generator, census)
            if (seen := np.flatnonzero(census[: max(int(self.guide.offsets[0] - self._base), 0)])).size > 3:
                trend = np.polynomial.Polynomial.fit(seen, np.log(census[seen]), 3)(np.minimum(folds, seen[-1]))
                self._relief = trend - trend[0] + THINNING * np.log1p(folds)

    def _climb(self, states: Floats) -> tuple[Floats, Ints]:
        return self.guide(states[:, 0, : len(self._weights)])

    def visits(
        self, starts: Floats, count: int, move: Motion, generator: np.random.Generator, census: Floats | None = None
    ) -> Walkers:
        """Of walkers at which some copy is at the level or past it. Each of `count` samples has equally many starts.

        `census` adds up how many walkers each height would have without the relief.
        """
        each, folds = len(starts) // count, np.arange(len(self._relief))
        heights, planes = self._climb(starts)
        chosen = np.flatnonzero(heights <= self._base)
        states, weights, owner, planes = starts[chosen], np.full(len(chosen), 1 / each), chosen // each, planes[chosen]
        found = [Walkers(states[:0], weights[:0], owner[:0])]
        while len(owner):
            weights = weights * np.exp(move(states, planes, generator))
            heights, planes = self._climb(states)
            rises = np.maximum(heights - self._base, 0.0)
            totals = states[:, :, : len(self._weights)] @ self._weights
            if (past := (totals >= self._level * (1 - 1e-9)).any(axis=1)).any():
                found.append(Walkers(states[past], weights[past], owner[past]))
            wanted = weights * each * np.exp(rises) * (rises > 0)
            if census is not None:
                census += np.bincount(rises.astype(int), wanted, len(census))
            wanted *= np.exp(-np.interp(rises, folds + 0.5, self._relief))
            wanted[(wanted > 1 / WINDOW) & (wanted < WINDOW)] = 1.0
            wanted /= np.maximum(np.bincount(owner, wanted) / LARGEST_FAMILY, 1.0)[owner]
            parents = np.repeat(np.arange(len(owner)), _offspring(wanted, owner, generator.random(count)))
            states, owner, planes = states.take(parents, axis=0), owner[parents], planes[parents]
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
