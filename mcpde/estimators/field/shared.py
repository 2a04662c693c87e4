"""A field whose controlled walks are shared. A point's own walk, its leg, ends in the core of a disc. Poisson's formula
gives the value there from a few whole walks on the rim, which serve all the points. Each replicate is unbiased."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.estimators.controlled.walks import NOISE, ControlledWalks
from mcpde.estimators.cycles.ball_step import green_points, mean_exit_times
from mcpde.estimators.field.controlled import FEWEST_CONTROLLED, FEWEST_POOLED, POOLED_FROM
from mcpde.estimators.field.discs import Discs, first_entries, lay_discs
from mcpde.estimators.field.replicates import Layout, Replicates
from mcpde.estimators.plain import roulette
from mcpde.plugin.kernel import Walkers
from mcpde.runtime.chunks import Schedule, check_cancelled
from mcpde.runtime.description import FIELD, Description
from mcpde.runtime.tally import Tally

SERVED = frozenset({"polygon", "source", "reflecting", "flux", "robin"})
POINTS_FOR_A_DISC, FEWEST_DISCS, MOST_DISCS = 110, 24, 512
RIM, WALKED = 64, 4  # places on each rim, and those of them from which whole walks start
SOURCE_POINTS = 8  # in a disc, for each leg
THICKER = 3.0  # legs are short, and nothing averages their noise, so more of their defects are estimated
RIM_COST = 8.0  # of Poisson's formula, in candidate steps
PILOT_STARTS = 2048
STEPS_IN_A_MOVE, WALKS_AT_ONCE = 4, 2**14
CIRCLE = np.exp(2j * np.pi * np.arange(RIM) / RIM)


class Legs(NamedTuple):
    score: Floats
    weight: Floats  # at its end; 0 if it ended on a wall
    end: Floats
    disc: Ints
    steps: int  # of all


class Rims(NamedTuple):
    """For each replicate and each disc: evenly spaced places, turned at random."""

    turn: Floats  # complex
    values: Floats  # (..., RIM): the rough solution, and at a few places a multiple of its error


def shared_replicates(walker: ControlledWalks, known_scale: float) -> "SharedReplicates | None":
    """None where walks cannot be shared, or it would not pay."""
    process = walker.posed.process
    if not process.features <= SERVED or walker.tasks < POOLED_FROM:
        return None
    most = min(max(walker.tasks // POINTS_FOR_A_DISC, FEWEST_DISCS), MOST_DISCS)
    discs = lay_discs(process.space, walker.starts, most)
    return job if len(discs.radius) and (job := SharedReplicates(walker, discs, known_scale)).pays() else None


class SharedReplicates(Replicates):
    fewest_samples = FEWEST_CONTROLLED

    def __init__(self, walker: ControlledWalks, discs: Discs, known_scale: float) -> None:
        super().__init__(walker.posed, walker.kernel, Layout.lone_points(walker.starts), 1, False, known_scale)
        self.walker, self.control, self.discs, self.schedule = walker, walker.control, discs, Schedule(2, 4, 12)
        self.span = self.jump = 0.0  # the rough solution has met all the data
        self.rough = walker.control.rough.value.at(self.places)

    def describe(self) -> Description:
        own = self.walker.describe()
        return Description(FIELD, f"replicates of {own.method} from discs", own.settings)

    def pays(self) -> bool:
        """Against whole walks from every point, which need fewer replicates. A source can make legs the noisier."""
        effort, generator = self.control.effort, np.random.default_rng(0)
        starts = self.places[:: math.ceil(self.points / PILOT_STARTS)]
        legs, rims = self._legs(starts, generator), self._rims(1, generator, walked=0)
        errors = legs.score + self._beyond(legs, rims, np.zeros(len(starts), int), generator)
        cost = THICKER * legs.steps / len(starts) / effort.steps + WALKED * len(self.discs.radius) / self.points
        cost += RIM_COST / effort.each
        noise = float(np.mean((errors / (effort.deviation or 1.0)) ** 2))
        return cost * max(FEWEST_CONTROLLED / FEWEST_POOLED, noise) < 1

    def run(self, task: int, count: int, generator: np.random.Generator) -> Tally:
        rough, rims = self.control.rough.value, self._rims(count, generator, WALKED)
        place, replicate = np.tile(self.places, (count, 1)), np.arange(count).repeat(self.points)
        noise = NOISE * max(-rough.low, rough.high) * generator.standard_normal(len(place))
        fields = np.tile(self.rough, count) + noise
        for first in range(0, len(place), WALKS_AT_ONCE):
            legs = self._legs(place[rows := slice(first, first + WALKS_AT_ONCE)], generator)
            fields[rows] += legs.score + self._beyond(legs, rims, replicate[rows], generator)
        return Tally.of(fields.reshape(count, -1).T)

    def _rims(self, count: int, generator: np.random.Generator, walked: int) -> Rims:
        centre, radius = self.discs.centre, self.discs.radius
        turn = np.exp(2j * np.pi * generator.random((count, len(radius))))
        place = centre[:, None] + ((radius * turn)[..., None] * CIRCLE).view(float).reshape(count, -1, RIM, 2)
        values = self.control.rough.value.at(place.reshape(-1, 2)).reshape(count, -1, RIM)
        if walked:
            starts, rough = place[:, :, :: RIM // walked].reshape(-1, 2), values[:, :, :: RIM // walked]
            scores = self.walker.scores(starts, np.zeros(len(starts)), generator).reshape(rough.shape)
            rough += (scores - rough) * (RIM // walked)
        return Rims(turn, values)

    def _beyond(self, legs: Legs, rims: Rims, replicate: Ints, generator: np.random.Generator) -> Floats:
        """The rough solution's error where each leg ends, times the weight that is left there."""
        found, rows = np.zeros(len(legs.score)), np.flatnonzero(legs.weight)
        disc, end, replicate, source = legs.disc[rows], legs.end[rows], replicate[rows], self.payoff.source
        centre, radius = self.discs.centre[disc], self.discs.radius[disc]
        offset = (end - centre) / radius[:, None]
        turned = (offset.view(complex) / rims.turn[replicate, disc, None]).view(float)
        excess = rims.values[replicate, disc] - self.control.rough.value.at(end)[:, None]
        found[rows] = np.einsum("nk,nk->n", poisson_weights(turned), excess)
        if source.constant != 0:
            heat: Floats | float | None = source.constant
            if heat is None:
                inner = green_points(offset.repeat(SOURCE_POINTS, axis=0), generator).reshape(-1, SOURCE_POINTS, 2)
                heat = source((centre[:, None] + radius[:, None, None] * inner).reshape(-1, 2), 0.0)
                heat = heat.reshape(-1, SOURCE_POINTS).mean(axis=1)
            found[rows] += mean_exit_times(offset) * radius**2 * heat
        return found * legs.weight

    def _legs(self, place: Floats, generator: np.random.Generator) -> Legs:
        control, total, steps = self.control, len(place), 0
        disc = first_entries(self.discs, total, np.arange(total), place)[1]
        legs, owner = Legs(np.zeros(total), (disc >= 0).astype(float), place.copy(), disc, 0), np.flatnonzero(disc < 0)
        place, weight, counted = place[owner], np.ones(len(owner)), []
        while count := len(owner):
            check_cancelled()
            moves, visits = control.defects.kernel.trace(
                self._walkers(place), generator, max(STEPS_IN_A_MOVE * count, 8192)
            )
            first, disc = first_entries(self.discs, count, visits.walker, visits.place)
            rows, chance = control.pick(visits, moves.place, generator, THICKER)
            is_own = rows < first[visits.walker[rows]]
            rows, walker = rows[is_own], visits.walker[rows[is_own]]
            counted.append((owner[walker], weight[walker] * visits.weight[rows] / chance[is_own], visits.place[rows]))
            steps += int(np.count_nonzero(np.arange(len(visits.walker)) < first[visits.walker]))

            held, alive = np.flatnonzero(disc >= 0), (disc < 0) & (moves.piece < 0)
            ended, entry = owner[held], first[held]
            legs.weight[ended], legs.end[ended] = weight[held] * visits.weight[entry], visits.place[entry]
            legs.disc[ended] = disc[held]
            if moves.weight is not None:
                weight = roulette(weight * moves.weight, alive, generator)
            owner, weight, place = owner[alive], weight[alive], moves.place[alive]
        if counted:
            owner, weight, place = map(np.concatenate, zip(*counted, strict=True))
            defects = control.defects.at(self._walkers(place), control.effort.candidates, generator)
            legs.score[:] = np.bincount(owner, weight * defects, total)
        return legs._replace(steps=steps)

    def _walkers(self, place: Floats) -> Walkers:
        return Walkers(place, np.zeros(len(place)), reach=np.full(len(place), self.control.effort.reach))


def poisson_weights(offset: Floats) -> Floats:
    """Shape (n, RIM): of the places on the rim of the unit disc, for each place within."""
    square = np.einsum("nd,nd->n", offset, offset)[:, None]
    return np.asarray((1 - square) / RIM / (1 + square - 2 * offset @ CIRCLE.view(float).reshape(RIM, 2).T))
