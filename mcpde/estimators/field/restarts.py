"""A field whose controlled walks are shared. A point's own walk ends where it restarts on a ball, and whole walks
from the balls' spheres serve all the points. Nothing is solved for, so each replicate is unbiased."""

import math
from typing import Any

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.estimators.controlled.walks import NOISE, ControlledWalks
from mcpde.estimators.cycles.ball_defects import ball_defects
from mcpde.estimators.cycles.ball_step import on_sphere, split_exits
from mcpde.estimators.cycles.balls import Balls, spread_balls
from mcpde.estimators.cycles.legs import Legs
from mcpde.estimators.cycles.materials.paths import Crossings
from mcpde.estimators.field.controlled import FEWEST_CONTROLLED, POOLED_FROM
from mcpde.estimators.field.replicates import Layout, Replicates
from mcpde.estimators.plain import roulette
from mcpde.guides.quadratics import Quadratics
from mcpde.kernels.materials.stops import cubes_at, stops_in
from mcpde.plugin.kernel import Walkers
from mcpde.problem.posed import Posed
from mcpde.runtime.chunks import Schedule, check_cancelled
from mcpde.runtime.description import FIELD, Description
from mcpde.runtime.tally import Tally

SERVED = frozenset({"polygon", "source", "reflecting", "flux", "robin"})
LONG = 150  # steps of a whole walk
MOST_BALLS, WHOLE_WALKS = 128, 128  # the latter at the least, in a replicate
HOLE = 0.6  # half the side of the cube in which a walker stops, over its ball's radius
THINNER = 0.5  # a leg has a small part of a walk's noise, so fewer of its defects are needed
SHORT_LEG = 0.25  # of a whole walk; sharing takes three times the replicates
CELLS, PILOT_STARTS = 128, 4096
STEPS_IN_A_MOVE, WALKS_AT_ONCE = 8, 2**14


def balls_for(posed: Posed, walker: ControlledWalks) -> Balls | None:
    """None where walks cannot be shared, or it would not pay."""
    if not (posed.process.features <= SERVED and isinstance(walker.control.rough.value, Quadratics)):
        return None
    if walker.tasks < POOLED_FROM or walker.control.effort.steps < LONG:
        return None
    return spread_balls(posed.process.space, MOST_BALLS, math.inf)


class RestartReplicates(Replicates):
    fewest_samples = FEWEST_CONTROLLED

    def __init__(self, posed: Posed, walker: ControlledWalks, balls: Balls, known_scale: float) -> None:
        super().__init__(posed, walker.kernel, Layout.lone_points(walker.starts), 1, False, known_scale)
        self.walker, self.control, self.balls, self.schedule = walker, walker.control, balls, Schedule(2, 4, 12)
        self.stops = stops_in(balls.cubes(HOLE), posed.process.space.bounds, 0)
        self.span = self.jump = 0.0  # the rough solution has met all the data
        self.bounds, share = posed.process.space.bounds, walker.control.effort.share
        self.chances = np.full(CELLS**2, share)
        starts, generator = self.places[:: math.ceil(self.points / PILOT_STARTS)], np.random.default_rng(0)
        visited = self._follow(starts, generator)[1][2]
        self.pays = len(visited) / len(starts) / share < SHORT_LEG * walker.control.effort.steps
        if self.pays:
            self.chances = self._chances(np.concatenate([starts, visited]), THINNER * share, generator)

    def describe(self) -> Description:
        own = self.walker.describe()
        return Description(FIELD, f"replicates of shared {own.method}", own.settings)

    def run(self, task: int, count: int, generator: np.random.Generator) -> Tally:
        rough, levels = self.control.rough.value, self._levels(count, generator)
        place, replicate = np.tile(self.places, (count, 1)), np.arange(count).repeat(self.points)
        fields = rough.at(place) + NOISE * max(-rough.low, rough.high) * generator.standard_normal(len(place))
        for first in range(0, len(place), WALKS_AT_ONCE):
            legs = self._legs(place[rows := slice(first, first + WALKS_AT_ONCE)], generator)
            fields[rows] += legs.score + legs.weight * levels[replicate[rows], legs.ball]
        return Tally.of(fields.reshape(count, -1).T)

    def _cells(self, place: Floats) -> Ints:
        shares = (place - self.bounds[0]) / np.ptp(self.bounds, axis=0)
        column, row = (shares * CELLS).astype(int).clip(0, CELLS - 1).T
        return np.asarray(column * CELLS + row)

    def _chances(self, place: Floats, share: float, generator: np.random.Generator) -> Floats:
        """That a step's defect is estimated, for each cell of a grid: by the largest defect nearby in a pilot."""
        from scipy.ndimage import maximum_filter

        largest = np.zeros(CELLS**2)
        np.maximum.at(largest, self._cells(place), np.abs(self._defects(place, generator)))
        largest = maximum_filter(largest.reshape(CELLS, CELLS), 3).ravel()
        usual = float(largest[self._cells(place)].mean()) or 1.0
        return np.asarray((share * largest / usual).clip(share / 4, 1))

    def _defects(self, place: Floats, generator: np.random.Generator) -> Floats:
        effort = self.control.effort
        walkers = Walkers(place, np.zeros(len(place)), reach=np.full(len(place), effort.reach))
        return self.control.defects.at(walkers, effort.candidates, generator)

    def _levels(self, count: int, generator: np.random.Generator) -> Floats:
        """For each replicate and each ball: the mean error of the rough solution on its sphere."""
        balls = len(self.balls.radius)
        ball = np.tile(np.arange(balls), count * -(-WHOLE_WALKS // balls))
        place = self.balls.centre[ball] + self.balls.radius[ball, None] * on_sphere(len(ball), 2, generator)
        errors = self.walker.scores(place, np.zeros(len(ball)), generator) - self.control.rough.value.at(place)
        return np.asarray(errors.reshape(count, -1, balls).mean(axis=1))

    def _legs(self, place: Floats, generator: np.random.Generator) -> Legs:
        legs, (owner, weight, start), crossings = self._follow(place, generator)
        legs.score[:] += np.bincount(owner, weight * self._defects(start, generator), len(place))
        balls, rough = self.balls.only(crossings.ball), self.control.rough.value
        assert isinstance(rough, Quadratics)
        found = ball_defects(rough, self.payoff.source, balls, crossings.place, generator)
        legs.score[:] += np.bincount(crossings.owner, crossings.weight * found, len(place))
        return legs

    def _follow(self, place: Floats, generator: np.random.Generator) -> tuple[Legs, list[Any], Crossings]:
        """Also the owners, weights and starts of the steps that count. None does after a visit to a hole."""
        defects, effort, legs = self.control.defects, self.control.effort, Legs.unscored(len(place))
        owner, weight, steps, crossings = np.arange(len(place)), np.ones(len(place)), [], []
        while count := len(owner):
            check_cancelled()
            walkers = Walkers(place, np.zeros(count), reach=np.full(count, effort.reach))
            moves, visits = defects.kernel.trace(walkers, generator, max(STEPS_IN_A_MOVE * count, 8192))
            cube, total = cubes_at(self.stops, visits.place), len(visits.walker)
            first, inside = np.full(count, total), np.flatnonzero(cube >= 0)
            np.minimum.at(first, visits.walker[inside], inside)
            chance = self.chances.take(self._cells(visits.place))
            rows = np.flatnonzero(generator.random(total) < chance)
            walker = visits.walker[rows := rows[rows < first[visits.walker[rows]]]]
            steps.append((owner[walker], weight[walker] * visits.weight[rows] / chance[rows], visits.place[rows]))

            place, alive, held = moves.place, moves.piece < 0, np.flatnonzero(first < total)
            factor = np.ones(count) if moves.weight is None else moves.weight
            ball, start, factor[held] = cube[first[held]], visits.place[first[held]], visits.weight[first[held]]
            weight = weight * factor
            crossings.append((owner[held], weight[held], start, ball))
            centre, radius = self.balls.centre[ball], self.balls.radius[ball, None]
            end, restarts = split_exits((start - centre) / radius, generator)
            place[held], alive[held], ended = centre + radius * end, ~restarts, held[restarts]
            legs.weight[owner[ended]], legs.ball[owner[ended]] = weight[ended], ball[restarts]
            weight = roulette(weight, alive, generator)
            owner, weight, place = owner[alive], weight[alive], place[alive]
        counted = [np.concatenate(column) for column in zip(*steps, strict=True)]
        return legs, counted, Crossings._make(map(np.concatenate, zip(*crossings, strict=True)))
