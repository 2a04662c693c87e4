"""Walks with the envelope's pull in their drift, which earn only what the spline leaves of the equation."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.errors import McpdeError, format_point
from mcpde.guides.smooth.tilted import Field, Tilted
from mcpde.kernels.frozen.population import CLOCK, MASS, PLACE, Population, keep_walking
from mcpde.kernels.frozen.stepper import MOST_BOUNCES, Stepper
from mcpde.kernels.frozen.variates import deal_variates
from mcpde.plugin.kernel import Walkers
from mcpde.runtime.chunks import check_cancelled

LONGEST_LEG = 32  # steps between two reckonings; fewer where weights drift apart
HEAVY, LIGHT = 2.5, 0.125  # of the usual weight: a walker worth more is split, and one worth less plays roulette
HURRY = 0.35  # a step's size at coarseness 1, over the root of the time that is left
BRIEFEST = 2e-3  # of the horizon: levels and steps close up towards its end, down to about this
MOST_STEPS = 5_000_000
HEAVIEST = 1e30
STEEPEST = 5.0  # e-folds that one step may gain


class Lingering(McpdeError):
    """Walks have not ended within the steps that they were allowed, or their weights grow without end."""


class Events(NamedTuple):
    """Stretches of time, or of local time on a wall, each with a point that stands for it."""

    slot: Ints  # the step of the leg, times the number of walkers, plus the walker
    place: Floats
    clock: Floats
    length: Floats
    piece: Ints


class Visits(NamedTuple):
    """Where walks went, for a pilot."""

    place: Floats
    clock: Floats
    time: Floats  # spent there, weighted; 0 on walls
    earned: Floats


class Solution(NamedTuple):
    """u is about exp(tilted.envelope) times `spline`."""

    tilted: Tilted
    spline: Field
    misfit: float  # about the most by which the spline misses the equation or the data, anywhere
    spread: float = math.inf  # the root mean square of what a walk adds, relative to the value

    def at(self, place: Floats, clock: Floats) -> tuple[Floats, Floats]:
        """The two factors."""
        return np.exp(self.tilted.jet(self.tilted.envelope, place, clock)[0][0]), self.tilted.jet(
            self.spline, place, clock
        )[0][0]

    def scores(
        self,
        kernel: Stepper,
        start: Floats,
        generator: np.random.Generator,
        visits: list[Visits] | None = None,
        most_steps: int = MOST_STEPS,
    ) -> Floats:
        """Of one walk from each start, with all its offspring."""
        count, process, steps, leg = len(start), self.tilted.process, 0, 2
        place, clock, weight, root = start, np.zeros(count), np.ones(count), np.arange(count)
        unit, scores = self.at(place, clock)
        while len(root):
            if steps > most_steps:
                where = format_point(process.frame.to_user(place[0]))
                raise Lingering(f"a steered walk has not ended after {most_steps:,} steps, near {where}; add a time")
            check_cancelled()
            population, inside, on_walls = self.walk(kernel, place, clock, leg, generator)
            before, (earned, weight) = weight, self._reckon(population, weight, leg, inside, on_walls, visits)
            scores += np.bincount(root, earned, count)
            alive = np.flatnonzero((population.piece < 0) & (population.clock < process.horizon))
            if not weight.max() < HEAVIEST:
                raise Lingering("a steered walk's weight has overflowed; use --sampling guided")
            change = np.abs(np.log(np.maximum(weight / before, 0.1))).mean()
            # The usual weight depends on the past alone, which leaves the roots unbiased and uncorrelated.
            copies, weight = _resampled(weight[alive], max(weight[alive].sum() / count, 1.0), generator)
            alive, steps = alive.repeat(copies), steps + leg
            leg = max(leg // 2, 1) if change > 0.7 else min(2 * leg, LONGEST_LEG) if change < 0.3 else leg
            place, clock, root = population.place[alive], population.clock[alive], root[alive]
        return unit * scores

    def walk(
        self, kernel: Stepper, place: Floats, clock: Floats, steps: int, generator: np.random.Generator
    ) -> tuple[Population, list[Events], list[Events]]:
        process, (count, size) = self.tilted.process, place.shape
        is_timed, stopped = math.isfinite(process.horizon), np.empty(count, np.int64)
        walkers = Walkers(place, clock, np.full(count, process.horizon), np.full(count, np.inf))
        population = kernel.population_of(walkers, generator)
        population = population._replace(source=np.zeros((count, PLACE + size)), place_probes=np.True_)
        rows, inside, on_walls = np.arange(count), list[Events](), list[Events]()
        for step in range(steps):
            if not len(rows := rows[: keep_walking(population, rows)]):
                break
            if "polygon" in process.features:
                deal_variates(population, rows, walkers, process.space.bounds)
            place, clock = population.place.take(rows, axis=0), population.clock.take(rows)
            covariance, drift = self.tilted.motion(place, clock)
            if is_timed:  # a reach is a length, which takes long where the noise is weak
                left = process.horizon - clock + BRIEFEST * process.horizon
                population.reach[rows] = (
                    HURRY * max(kernel.coarseness, 1.0) * np.sqrt(left * covariance.max(axis=0).clip(0))
                )
            population.source[:, MASS] = 0.0
            if (faulty := kernel.propose(population, rows, covariance, drift)) >= 0:
                kernel.coefficients.refuse(place[faulty], clock[faulty])
            probes = population.source.take(rows, axis=0)
            inside.append(Events(step * count + rows, probes[:, PLACE:], probes[:, CLOCK], probes[:, MASS], rows))
            moving = rows
            for _ in range(MOST_BOUNCES):
                if not len(moving := stopped[: kernel.travel(population, moving, stopped)].copy()):
                    break
                on_walls.append(self._mirror(population, moving, step * count))
            else:
                raise McpdeError(f"a step met {MOST_BOUNCES:,} walls; widen the crack in the domain, or close it")
        return population, inside, on_walls

    def _mirror(self, population: Population, rows: Ints, first_slot: int) -> Events:
        """Twice the overshoot counts as local time."""
        place, clock, piece = population.place[rows], population.clock[rows], population.wall[rows]
        normal, push = self.tilted.process.space.normal[piece], self.tilted.conormal(place, clock, piece).T
        depth, variance = -(population.rest[rows] * normal).sum(axis=1), (push * normal).sum(axis=1)
        local = 2 * np.maximum(depth, 0) / np.maximum(variance, 1e-300)
        population.rest[rows] += local[:, None] * push
        return Events(first_slot + rows, place, clock, local, piece)

    def _reckon(
        self,
        population: Population,
        weight: Floats,
        steps: int,
        inside: list[Events],
        on_walls: list[Events],
        visits: list[Visits] | None,
    ) -> tuple[Floats, Floats]:
        """What each walker has earned on a leg, and its weight afterwards."""
        growth, income, seen = np.zeros(steps * len(weight)), np.zeros(steps * len(weight)), []
        for parts in filter(None, (inside, on_walls)):
            events = Events(*map(np.concatenate, zip(*parts, strict=True)))
            jet, rate = self.tilted.jet(self.spline, events.place, events.clock)
            if parts is inside:
                rows = self.tilted.inside(events.place, events.clock)
            else:
                rows, rate = self.tilted.on_wall(events.place, events.clock, events.piece), 0 * rate
            seen.append((events, events.length * (parts is inside), (rows.residual(jet) + rate) * events.length))
            growth += np.bincount(events.slot, rows.factors[0] * events.length, len(growth))
            income += np.bincount(events.slot, seen[-1][2], len(growth))
        rise = np.minimum(growth, STEEPEST).reshape(steps, -1)
        gain = np.expm1(rise)
        after = weight * np.cumprod(1 + gain, axis=0)
        during = np.r_[weight[None], after[:-1]] * np.divide(gain, rise, out=np.ones_like(gain), where=rise != 0)
        earned = (during * income.reshape(steps, -1)).sum(axis=0)

        place, clock, piece = population.place, population.clock, population.piece
        absorbed, late = np.flatnonzero(piece >= 0), np.flatnonzero((piece < 0) & (clock >= population.deadline))
        for ended in filter(len, (absorbed, late)):
            there = place[ended], clock[ended]
            rows = self.tilted.on_wall(*there, piece[ended]) if ended is absorbed else self.tilted.at_horizon(there[0])
            earned[ended] += (paid := after[-1, ended] * rows.residual(self.tilted.jet(self.spline, *there)[0]))
            if visits is not None:
                visits.append(Visits(*there, 0 * paid, paid))
        if visits is not None:
            visits += [Visits(own.place, own.clock, *(during.flat[own.slot] * np.array(sums))) for own, *sums in seen]
        return earned, after[-1]


def _resampled(weight: Floats, usual: float, generator: np.random.Generator) -> tuple[Ints, Floats]:
    """How many copies of each walker go on, and the copies' weights."""
    each = np.where(weight > HEAVY * usual, weight / np.ceil(weight / usual + 1e-9), np.maximum(weight, LIGHT * usual))
    copies = (weight / each + generator.uniform(1e-9, 1 - 1e-9, len(weight))).astype(np.int64)
    return copies, each.repeat(copies)
