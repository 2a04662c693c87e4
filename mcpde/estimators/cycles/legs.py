"""Walks up to their next restart.

The middle of each ball is a cubic hole, so that the kernel runs at full speed until a walker gets there. The step
from there to the ball's sphere may be a restart. With absorption at the rate k, the ball has one more axis z, since
u cos(z √(2k)) solves the equation without absorption (Duffin's correspondence).
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.estimators.cycles.ball_step import green_points, mean_cosine, mean_exit_times, on_sphere, split_exits
from mcpde.estimators.cycles.controls import Controls
from mcpde.estimators.feynman_kac import FeynmanKac
from mcpde.estimators.plain import roulette
from mcpde.plugin.guards import take_step
from mcpde.plugin.kernel import Kernel, Walkers
from mcpde.problem.posed import Posed
from mcpde.problem.process import Process, Wall
from mcpde.runtime.chunks import check_cancelled
from mcpde.tiling.inscribed import Balls

HOLE = {1: 0.5, 2: 0.35, 3: 0.4, 4: 0.32}  # half its side over the ball's radius, by dimension


class Legs(NamedTuple):
    """The solution at a start is the mean of score + weight × (the level of the ball on which the walk restarts)."""

    score: Floats
    weight: Floats  # 0 for a walk that a wall took
    ball: Ints

    @classmethod
    def unscored(cls, count: int) -> "Legs":
        return cls(np.zeros(count), np.zeros(count), np.zeros(count, np.int64))

    def values(self, levels: Floats) -> Floats:
        return self.score + self.weight * levels[self.ball]


def perforated(process: Process, balls: Balls, probes_all: bool) -> Process | None:
    """With the holes. If `probes_all`, the kernel reports the time inside, and the local time on every wall."""
    half = HOLE[process.dimension] * balls.radius[:, None]
    space = process.space.perforated(np.stack([balls.centre - half, balls.centre + half], axis=1), len(process.walls))
    if space is None:
        return None
    walls, features = process.walls, process.features
    if probes_all:
        walls = tuple(replace(wall, has_flux=wall.kind != "absorbing") for wall in walls)
        features |= {"source", "flux"}
    return replace(process, space=space, walls=(*walls, Wall(None, "absorbing")), features=features)


class LegWalker:
    """`kernel` moves on the perforated process."""

    def __init__(self, posed: Posed, kernel: Kernel, balls: Balls) -> None:
        self.formula, self.kernel, self.balls = FeynmanKac(posed, kernel), kernel, balls
        self.dimension, self.own_pieces = posed.process.dimension, len(posed.process.absorbs)
        self.wave = math.sqrt(2 * self.formula.discount_rate)
        self.axes = self.dimension + (self.wave > 0)
        self.half = HOLE[self.dimension] * balls.radius
        # A ball's level is the mean of u on its sphere, weighted by the cosine. So is the mean square of a coordinate.
        phase = self.wave * balls.radius
        self.cosine = mean_cosine(phase, self.axes)
        self.variance = balls.radius**2 / self.axes * mean_cosine(phase, self.axes + 2) / self.cosine

    def restarts(self, ball: Ints, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """Places on the spheres of these balls, and weights."""
        place, cosine = self._projected(ball, on_sphere(len(ball), self.axes, generator))
        return place, cosine / self.cosine[ball]

    def walk(
        self,
        place: Floats,
        generator: np.random.Generator,
        weight: Floats | None = None,
        controls: Controls | None = None,
        shunned: Ints | None = None,
    ) -> Legs:
        """A walk does not restart on its `shunned` ball."""
        count = len(place)
        legs = Legs(np.zeros(count), np.ones(count) if weight is None else weight.copy(), np.zeros(count, np.int64))
        place, rows = place.copy(), np.arange(count)
        hole = self._holes(place)
        while len(rows):
            check_cancelled()
            goes_on = np.ones(len(rows), bool)
            if len(free := np.flatnonzero(hole < 0)):
                place[free], hole[free], goes_on[free] = self._move(legs, rows[free], place[free], controls, generator)
            if len(held := np.flatnonzero(hole >= 0)):
                may_end = np.ones(len(held), bool) if shunned is None else shunned[rows[held]] != hole[held]
                found = self._cross_ball(legs, rows[held], place[held], hole[held], may_end, controls, generator)
                place[held], hole[held], goes_on[held] = found
            survives = goes_on.copy()
            legs.weight[rows] = roulette(legs.weight[rows], survives, generator) * (survives == goes_on)
            goes_on = survives
            place, hole, rows = place[goes_on], hole[goes_on], rows[goes_on]
        return legs

    def _move(
        self, legs: Legs, rows: Ints, place: Floats, controls: Controls | None, generator: np.random.Generator
    ) -> tuple[Floats, Ints, Bools]:
        clock = np.zeros(len(rows))
        walkers = Walkers(place, clock, self.formula.deadlines(clock, generator))
        moves = take_step(self.kernel, walkers, generator)
        hole = np.maximum((moves.piece - self.own_pieces) // (2 * self.dimension), -1)
        moves = replace(moves, piece=np.where(hole < 0, moves.piece, -1))
        gain, factor, alive = self.formula.settle(walkers, moves, generator)
        before = legs.weight[rows]
        after = before if factor is None else before * factor
        legs.score[rows] += before * gain
        legs.weight[rows] = after * alive
        if controls:
            controls.add_move(rows, before, moves)
            controls.add_ends(rows[~alive], after[~alive], moves.place[~alive])
        return moves.place, hole, alive

    def _cross_ball(
        self,
        legs: Legs,
        rows: Ints,
        place: Floats,
        ball: Ints,
        may_end: Bools,
        controls: Controls | None,
        generator: np.random.Generator,
    ) -> tuple[Floats, Ints, Bools]:
        centre, radius, source = self.balls.centre[ball], self.balls.radius[ball], self.formula.payoff.source
        start = np.zeros((len(rows), self.axes))
        start[:, : self.dimension] = (place - centre) / radius[:, None]
        if controls or source.constant != 0:
            probe, time = centre, legs.weight[rows] * mean_exit_times(start) * radius**2
            if self.wave or source.constant is None:
                probe, cosine = self._projected(ball, green_points(start, generator))
                time *= cosine
            legs.score[rows] += time * source(probe, 0.0)
            if controls:
                controls.add_time(rows, time, probe)
        end, restarts = split_exits(start, generator)
        restarts &= may_end
        place, cosine = self._projected(ball, end)
        legs.weight[rows] *= np.where(restarts, self.cosine[ball], cosine)
        legs.ball[rows] = ball
        if controls:
            ended = rows[restarts]
            controls.add_ends(ended, legs.weight[ended], centre[restarts], self.variance[ball[restarts]])
        is_inside = np.abs(place - centre).max(axis=1) <= self.half[ball]  # only with the extra axis
        return place, np.where(is_inside, ball, -1), ~restarts

    def _projected(self, ball: Ints, unit: Floats) -> tuple[Floats, Floats]:
        """From the unit ball to places in the domain, and the cosine that goes with each."""
        shift = self.balls.radius[ball, None] * unit
        return self.balls.centre[ball] + shift[:, : self.dimension], np.cos(self.wave * shift[:, -1])

    def _holes(self, place: Floats) -> Ints:
        """The hole that each place lies in, or -1."""
        hole, order = np.full(len(place), -1), np.argsort(place[:, axis := int(self.balls.centre.var(0).argmax())])
        sides = place[order, axis].searchsorted(self.balls.centre[:, axis] + np.outer([-1.01, 1.01], self.half))
        for ball, (first, last) in enumerate(sides.T.tolist()):
            rows = order[first:last]
            hole[rows[np.abs(place[rows] - self.balls.centre[ball]).max(axis=1) <= self.half[ball] + 1e-13]] = ball
        return hole
