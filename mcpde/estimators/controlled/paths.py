"""Walks whose every step is seen."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.estimators.feynman_kac import FeynmanKac, held_by
from mcpde.estimators.plain import roulette
from mcpde.kernels.materials import MaterialWalks
from mcpde.kernels.rectangle import Rectangle, Visits
from mcpde.kernels.solid import SolidWalks
from mcpde.plugin.kernel import Walkers
from mcpde.runtime.chunks import check_cancelled

STEPS_AT_ONCE = 2**17
Traceable = Rectangle | MaterialWalks | SolidWalks


class Stretch(NamedTuple):
    """One move of the walks that are under way, which are those numbered in `owner`."""

    owner: Ints
    weight: Floats  # before the move
    earned: Floats  # in it, as plain walks would have
    walkers: Walkers
    visits: Visits
    ends: Floats
    passed_on: Floats  # the weight of a walk that has ended at a restart

    def steps(self, rows: Ints, discount_rate: float) -> tuple[Ints, Floats, Walkers]:
        """Of some of the visits: their walks, their weights, and the walkers as they stood there."""
        walker, clock = self.visits.walker.take(rows), self.visits.clock[rows]
        weight = self.weight.take(walker) * self.visits.weight[rows]
        if discount_rate:
            weight *= np.exp(discount_rate * (self.walkers.clock.take(walker) - clock))
        reach = None if self.walkers.reach is None else self.walkers.reach.take(walker)
        walkers = Walkers(self.visits.place[rows], clock, held_by(self.walkers, walker), reach)
        return self.owner.take(walker), weight, walkers


def traced(
    kernel: Traceable,
    formula: FeynmanKac,
    place: Floats,
    clock: Floats,
    generator: np.random.Generator,
    reach: float = np.inf,
) -> Iterator[Stretch]:
    """Until all walks have ended, or restarted."""
    owner, weight, held = np.arange(len(place)), np.ones(len(place)), None
    while len(owner):
        check_cancelled()
        walkers = Walkers(place, clock, formula.deadlines(clock, generator, held), np.full(len(place), reach))
        moves, visits = kernel.trace(walkers, generator, max(STEPS_AT_ONCE, 4 * len(place)))
        restarts = moves.piece >= len(kernel.process.absorbs)
        moves.piece[restarts] = -1
        gain, factor, alive = formula.settle(walkers, moves, generator)
        after, alive = weight if factor is None else weight * factor, alive & ~restarts
        yield Stretch(owner, weight, weight * gain, walkers, visits, moves.place, after * restarts)
        if factor is not None:
            weight = roulette(after, alive, generator)
        rows = np.flatnonzero(alive)
        place, clock = moves.place.take(rows, axis=0), (clock if moves.clock is None else moves.clock).take(rows)
        owner, weight, held = owner.take(rows), weight.take(rows), held_by(walkers, rows)
