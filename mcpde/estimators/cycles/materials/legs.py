"""Walks up to their next restart, which score the defects of the finite-element solution w.

A ball's level is then the mean of u - w on its sphere.
"""

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.controlled.defects import Defects
from mcpde.estimators.controlled.walks import NOISE
from mcpde.estimators.cycles.ball_defects import ball_defects
from mcpde.estimators.cycles.legs import Legs
from mcpde.estimators.cycles.materials.paths import Follower, Stretch
from mcpde.guides.quadratics import Quadratics
from mcpde.kernels.materials import MaterialWalks
from mcpde.plugin.kernel import Walkers
from mcpde.problem.posed import Posed

CANDIDATES = 16  # for a defect
SHARE, LEAST_CHANCE = 0.1, 1 / 24  # with which a step's defect is estimated: on average, and at the least
WALKS_AT_ONCE = 2**13


class ControlledLegs:
    """Nearly all the noise comes from the few steps over which w changes much, so most others are passed over."""

    def __init__(self, posed: Posed, kernel: MaterialWalks, follower: Follower, rough: Quadratics) -> None:
        self.follower, self.defects = follower, Defects(posed, kernel, rough)
        self.balls, self.rough, self.source = follower.balls, rough, posed.payoff.source
        self.large_change = np.inf  # of w over a step, from which its defect always counts

    def calibrate(self, place: Floats, generator: np.random.Generator) -> None:
        """To walks from these places."""
        changes = [self._changes(stretch) for stretch in self.follower.stretches(place, generator)]
        self.large_change = _threshold(np.concatenate(changes), SHARE)

    def walk(self, place: Floats, generator: np.random.Generator) -> Legs:
        legs, noise = self.errors(place, generator), NOISE * max(-self.rough.low, self.rough.high)
        return legs._replace(score=legs.score + self.rough.at(place) + noise * generator.standard_normal(len(place)))

    def errors(self, place: Floats, generator: np.random.Generator) -> Legs:
        """For u - w."""
        parts = np.array_split(place, max(-(-len(place) // WALKS_AT_ONCE), 1))
        return Legs(*map(np.concatenate, zip(*(self._errors(part, generator) for part in parts), strict=True)))

    def _errors(self, place: Floats, generator: np.random.Generator) -> Legs:
        legs, steps, crossings = Legs.unscored(len(place)), [], []
        for stretch in self.follower.stretches(place, generator, legs):
            visits, change = stretch.visits, self._changes(stretch)
            large = min(self.large_change, _threshold(change[:: len(change) // 1024 + 1], SHARE / 2))
            chance = (change.clip(max=large) / large).clip(LEAST_CHANCE)
            rows = np.flatnonzero(generator.random(len(chance)) < chance)
            walker, weight = visits.walker[rows], visits.weight[rows] / chance[rows]
            steps.append((stretch.owner[walker], weight, visits.place[rows], stretch.reach[walker]))
            crossings.append(stretch.crossings)
        if len(place):
            owner, weight, start, reach = map(np.concatenate, zip(*steps, strict=True))
            walkers = Walkers(start, np.zeros(len(start)), reach=reach)
            legs.score[:] += np.bincount(owner, weight * self.defects.at(walkers, CANDIDATES, generator), len(place))
            owner, weight, start, ball = map(np.concatenate, zip(*crossings, strict=True))
            found = ball_defects(self.rough, self.source, self.balls.only(ball), start, generator)
            legs.score[:] += np.bincount(owner, weight * found, len(place))
        return legs

    def _changes(self, stretch: Stretch) -> Floats:
        """The weight times the change of w over each step, or over one next to it, since one may be small by chance."""
        visits, walker = stretch.visits, stretch.visits.walker
        before, last = self.rough.at(visits.place), np.flatnonzero(np.diff(walker, append=-1))
        after = np.roll(before, -1)
        after[last] = self.rough.at(stretch.ends[walker[last]])
        change = np.abs(after - before)
        return np.asarray(visits.weight * np.maximum(change, np.maximum(np.roll(change, 1), np.roll(change, -1))))


def _threshold(changes: Floats, share: float) -> float:
    """With chances in proportion to the changes below it, and of 1 above, about this share of them count."""
    rising = np.sort(np.r_[0.0, changes]) + 1e-300
    counted = np.cumsum(rising) / rising + np.arange(len(rising))[::-1]
    return float(rising[min(np.count_nonzero(counted > share * len(rising)), len(rising) - 1)])
