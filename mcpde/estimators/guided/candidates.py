"""Walkers, the steps that they try, and the draw of their successors from those."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot

HEAVY, LIGHT = 2.0, 0.05  # of the target: a walker worth more is split, and one worth less plays roulette
STEEPEST = 30.0  # e-folds of the guide that one step is believed to lose, at most


class Population(NamedTuple):
    """A walker's weight is importance / exp(log), times the guide at the start."""

    place: Floats
    clock: Floats
    log: Floats  # of the guide
    importance: Floats
    root: Ints
    deadline: Floats | None = None

    def take(self, rows: Ints) -> "Population":
        return Population._make(None if part is None else part.take(rows, axis=0) for part in self)

    @staticmethod
    def joined(groups: list["Population"]) -> "Population":
        """They keep their deadlines only if all have them."""
        if len(groups) == 1:
            return groups[0]
        parts = zip(*groups, strict=True)
        return Population._make(None if any(one is None for one in part) else np.concatenate(part) for part in parts)


class Candidates(NamedTuple):
    """Each walker has equally many, in a run. With its factor, each has the true law of a step."""

    place: Floats
    clock: Floats
    deadline: Floats | None
    gain: Floats
    factor: Floats | None
    alive: Bools


def importances(walkers: Population, candidates: Candidates, log: Floats) -> Floats:
    """Shape (walkers, candidates of each). Where the rise of the guide is capped, so is `log`, to keep it exact."""
    importance = np.empty((len(walkers.log), len(log) // len(walkers.log)))
    _rise(log.reshape(importance.shape), walkers.log, importance)
    np.exp(importance, out=importance)
    factor = candidates.alive if candidates.factor is None else candidates.alive * candidates.factor
    importance *= factor.reshape(importance.shape)
    importance *= (walkers.importance / importance.shape[1])[:, None]
    return importance


@hot
def _rise(log: Floats, before: Floats, rise: Floats) -> None:
    for walker in range(len(before)):
        for turn in range(log.shape[1]):
            rise[walker, turn] = min(max(log[walker, turn] - before[walker], -STEEPEST), STEEPEST)
            log[walker, turn] = before[walker] + rise[walker, turn]


@hot
def draw_successors(importance: Floats, target: float, uniforms: Floats, chosen: Ints, kept: Floats) -> int:
    """Systematic sampling from each walker's candidates. Returns the number of successors."""
    size, tries = 0, importance.shape[1]
    for walker in range(len(uniforms)):
        total = 0.0
        for turn in range(tries):
            total += abs(importance[walker, turn])
        each = total / math.floor(total / target + 0.5) if total > HEAVY * target else max(total, LIGHT * target)
        ahead = uniforms[walker] * each
        for turn in range(tries):
            ahead -= abs(importance[walker, turn])
            while ahead < 0:
                chosen[size], kept[size] = walker * tries + turn, math.copysign(each, importance[walker, turn])
                size, ahead = size + 1, ahead + each
    return size
