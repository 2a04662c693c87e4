"""Candidates on a ball about each walker, where the coefficients are constant.

The exit from a ball is uniform, and independent of its time. So a few directions, turned at random, give the guide's
mean almost exactly, and times can be drawn to suit how fast the guide changes. Drift is Girsanov's weight.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import by_reference, hot, inlined, unsigned
from mcpde.estimators.feynman_kac import FeynmanKac
from mcpde.estimators.guided.candidates import Candidates, Population
from mcpde.guides.guide import STRIDE, Guide
from mcpde.guides.mesh_guide import MeshGuide
from mcpde.kernels.rectangle import Rectangle
from mcpde.kernels.rectangle.motion import NO_DRIFT
from mcpde.lanes import WIDTH
from mcpde.laws.elementary import sin_cos
from mcpde.laws.tilted_ball import ball_law, green_radii, survivor_radii, tilted_times
from mcpde.plugin.kernel import Kernel
from mcpde.tiling.balls import Balls, balls_in_boxes, balls_in_polygon
from mcpde.tiling.local_tiles import settle_between

STRETCH = 1.3  # a ball's radius over the reach of a kernel's step
LEAST, LEAST_AT_A_PUSH = 0.05, 0.3  # of the radius that is wanted: with less room, the kernel steps
TIME_IN_HAND = 2.5  # before the horizon, in squared radii
MOST_TILT = 0.7  # of the rate at which the motion leaves the ball


@by_reference
class Pattern(NamedTuple):
    directions: Floats
    phases: Floats  # of the time's variate, for each direction


def _pattern(dimension: int) -> Pattern:
    """Two ends, a regular hexagon or an icosahedron, which integrate polynomials of degree 5 exactly."""
    if dimension == 3:
        golden = (1 + 5**0.5) / 2
        corners = [np.roll([0, one, other * golden], turn) for one in (1, -1) for other in (1, -1) for turn in range(3)]
        return Pattern(np.array(corners) / math.hypot(1, golden), np.arange(12) * 5 % 12 / 12)
    turns = np.arange(6)
    if dimension == 1:
        return Pattern(np.tile([[1.0], [-1.0]], (3, 1)), turns / 6)
    hexagon = np.column_stack([np.cos(turns * np.pi / 3), np.sin(turns * np.pi / 3)])
    return Pattern(hexagon, np.array([0, 3, 1, 5, 2, 4]) / 6)


class Plan(NamedTuple):
    """For each walker."""

    balls: Balls
    rate: Floats  # at which its worth grows with time
    reach: Floats  # for the kernel
    fits: Bools  # if not, the kernel must take its step


class BallSteps:
    def __init__(self, formula: FeynmanKac, guide: MeshGuide, fit: Callable[[Floats, Floats], Balls]) -> None:
        process = formula.process
        self.formula, self.guide, self.fit, self.pattern = formula, guide, fit, _pattern(process.dimension)
        self.drift, self.is_timed = process.constant_drift, bool(process.features & {"time", "drift"})
        self.decay = formula.discount_rate + float(self.drift @ self.drift) / 2
        self.most_tilt = MOST_TILT * ball_law(process.dimension).rates[0] if self.is_timed else 0.0
        self.least_haste = max(float(self.drift @ self.drift) / (STRETCH * STRIDE) ** 2, 1.0)  # in 1 / radius²

    @classmethod
    def if_suited(cls, formula: FeynmanKac, kernel: Kernel, guide: Guide) -> "BallSteps | None":
        """None if the user chose the kernel or the guide, which may not vanish on walls that no ball reaches; or if
        what happens on the way across a ball has no simple law."""
        process, features = formula.process, formula.process.features
        if type(kernel) is not Rectangle or not isinstance(guide, MeshGuide) or "correlated" in features:
            return None
        if formula.clock_rates is not None or ("source" in features and features & {"time", "drift"}):
            return None
        drift = process.constant_drift
        is_crossed = np.abs(process.space.normal @ drift) > NO_DRIFT * np.abs(drift).sum()
        is_mirror = ~(process.absorbs | process.has_flux | (process.constant_leak > 0) | is_crossed)
        if kernel.boxes:
            return cls(formula, guide, functools.partial(balls_in_boxes, kernel.boxes.local_tiles, is_mirror))
        return cls(formula, guide, functools.partial(balls_in_polygon, kernel.cover, is_mirror))

    def plan(self, walkers: Population) -> Plan:
        process = self.formula.process
        reach, rate = self.guide.pace(walkers.place, walkers.clock)
        largest = wanted = np.minimum(STRETCH * reach, 1.0)
        if self.is_timed:
            rate -= self.decay
            haste = np.maximum(rate / self.most_tilt, TIME_IN_HAND / (process.horizon - walkers.clock))
            largest = np.minimum(wanted, 1 / np.sqrt(np.maximum(haste, self.least_haste)))
        balls = self.fit(walkers.place, largest)
        return Plan(balls, rate, reach, balls.radius > wanted * np.where(balls.is_pushed, LEAST_AT_A_PUSH, LEAST))

    def candidates(self, walkers: Population, plan: Plan, rows: Ints, generator: np.random.Generator) -> Candidates:
        """`walkers` are these rows of the plan."""
        tries, dimension = self.pattern.directions.shape
        count, uniforms = len(rows) * tries, generator.random((len(rows), dimension + 1))
        ends, clock, alive = np.empty((count, dimension)), walkers.clock.repeat(tries), np.ones(count, bool)
        _aim(self.pattern, plan.balls, rows, uniforms, ends)
        area, payoff = plan.balls.radius.take(rows) ** 2, self.formula.payoff
        if not self.is_timed:
            gain = np.zeros(count)
            if "source" in self.formula.process.features:
                probes = ends * green_radii(dimension, count, generator)[:, None]
                _land(plan.balls, rows, walkers.place, probes)
                gain = payoff.source(probes, clock) * (area / dimension).repeat(tries)
            _land(plan.balls, rows, walkers.place, ends)
            return Candidates(ends, clock, None, gain, None, alive)

        horizon, gain = self.formula.process.horizon, np.zeros(count)
        time, factor = self._times(plan.rate.take(rows) * area, uniforms)
        time *= area.repeat(tries)
        if len(late := np.flatnonzero(clock + time >= horizon)):
            time[late] = horizon - clock[late]
            ends[late] *= survivor_radii(dimension, time[late] / area[late // tries], generator)[:, None]
        if self.decay or self.drift.any():
            factor *= np.exp(_along(self.drift, plan.balls, rows, ends) - self.decay * time)
        _land(plan.balls, rows, walkers.place, ends)
        clock += time
        if len(late):
            clock[late], alive[late], gain[late] = horizon, False, factor[late] * payoff.final(ends[late], horizon)
        return Candidates(ends, clock, None, gain, factor, alive)

    def _times(self, tilt: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
        """In a unit ball, with their weights."""
        tries, dimension = self.pattern.directions.shape
        count = len(tilt) * tries
        tilts, variates, time, weight = np.empty((4, count + -count % WIDTH))
        _deal_times(self.pattern, tilt, uniforms, tilts, variates)
        tilted_times(ball_law(dimension), tilts, variates, time, weight)
        return time[:count], weight[:count]


def _along(drift: Floats, balls: Balls, rows: Ints, shifts: Floats) -> Floats:
    """The product of the drift with each shift, which is in the axes of its ball."""
    own = np.broadcast_to(drift, (len(rows), len(drift)))
    if len(drift) == 2:
        own = balls.turn[rows] @ np.array([[drift[0], drift[1]], [drift[1], -drift[0]]])
    return np.matmul(shifts.reshape(len(rows), -1, len(drift)), own[:, :, None]).ravel()


@inlined
def _rotation(first: float, second: float, third: float) -> tuple[float, ...]:
    """A uniform one, row by row, from a uniform unit quaternion."""
    (w, x), (y, z) = sin_cos(math.tau * first), sin_cos(math.tau * second)
    one, other = math.sqrt(2 * third), math.sqrt(2 - 2 * third)
    w, x, y, z = one * w, one * x, other * y, other * z
    top = 1 - y * y - z * z, x * y - z * w, x * z + y * w
    middle = x * y + z * w, 1 - x * x - z * z, y * z - x * w
    return top + middle + (x * z - y * w, y * z + x * w, 1 - x * x - y * y)


@hot
def _aim(pattern: Pattern, balls: Balls, rows: Ints, uniforms: Floats, shifts: Floats) -> None:
    ways, (tries, dimension) = pattern.directions, pattern.directions.shape
    for walker in range(len(rows)):
        radius, first = balls.radius[unsigned(rows[walker])], walker * tries
        if dimension == 3:
            m = _rotation(uniforms[walker, 1], uniforms[walker, 2], uniforms[walker, 3])
            for turn in range(tries):
                x, y, z = radius * ways[turn, 0], radius * ways[turn, 1], radius * ways[turn, 2]
                row = unsigned(first + turn)
                shifts[row, 0] = m[0] * x + m[1] * y + m[2] * z
                shifts[row, 1] = m[3] * x + m[4] * y + m[5] * z
                shifts[row, 2] = m[6] * x + m[7] * y + m[8] * z
        elif dimension == 2:
            sin, cos = sin_cos(math.tau * uniforms[walker, 1])
            for turn in range(tries):
                x, y, row = radius * ways[turn, 0], radius * ways[turn, 1], unsigned(first + turn)
                shifts[row, 0], shifts[row, 1] = cos * x - sin * y, sin * x + cos * y
        else:
            for turn in range(tries):
                shifts[unsigned(first + turn), 0] = radius * ways[turn, 0]


@hot
def _deal_times(pattern: Pattern, own: Floats, uniforms: Floats, tilts: Floats, variates: Floats) -> None:
    tries = len(pattern.phases)
    for walker in range(len(own)):
        for turn in range(tries):
            share, row = pattern.phases[turn] + uniforms[walker, 0], unsigned(walker * tries + turn)
            tilts[row], variates[row] = own[walker], min(max(share - (share >= 1), 2.0**-53), 1 - 2.0**-53)
    for row in range(len(own) * tries, len(tilts)):
        tilts[row], variates[row] = 0.0, 0.5


@hot
def _land(balls: Balls, rows: Ints, place: Floats, shifts: Floats) -> None:
    """Turns the shifts into places."""
    tries, dimension = len(shifts) // len(rows), place.shape[1]
    for walker in range(len(rows)):
        ball = unsigned(rows[walker])
        for axis in range(dimension):
            behind, ahead = balls.gaps[ball, 0, axis], balls.gaps[ball, 1, axis]
            for turn in range(tries if min(behind, ahead) <= balls.radius[ball] else 0):
                row = unsigned(walker * tries + turn)
                shifts[row, axis] = settle_between(shifts[row, axis], behind, ahead)
        if dimension == 2 and (balls.turn[ball, 0] != 1 or balls.turn[ball, 1]):
            cos, sin = balls.turn[ball, 0], balls.turn[ball, 1]
            for turn in range(tries):
                row = unsigned(walker * tries + turn)
                u, v = shifts[row, 0], shifts[row, 1]
                shifts[row, 0], shifts[row, 1] = cos * u - sin * v, sin * u + cos * v
        for axis in range(dimension):
            for turn in range(tries):
                shifts[unsigned(walker * tries + turn), axis] += place[walker, axis]
