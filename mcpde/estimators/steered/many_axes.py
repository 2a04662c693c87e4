"""Solutions for four or more dimensions, where no grid fits: from the user's guide, or along a single axis."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.estimator import Declined
from mcpde.estimators.steered.paths import Lingering, Solution
from mcpde.estimators.steered.refinement import PILOT, PILOT_STEPS, solution_for
from mcpde.geometry.boxes import BoxUnion
from mcpde.guides.smooth.guide_fields import fields_of_guide
from mcpde.guides.smooth.splines import Grid, Spline
from mcpde.guides.smooth.tilted import Tilted
from mcpde.kernels.frozen.stepper import Stepper
from mcpde.problem.posed import Posed, pose
from mcpde.problem.spec import Problem

TICKS, RELAXATIONS = 65, 400
WORTHLESS = 6.0  # a walk's deviation over the mean, from which splitting is safer


def passage_axis(posed: Posed) -> int:
    """The one across which all walls lie that end walks or pay. Raises Declined."""
    process, space = posed.process, posed.process.space
    counts = np.array([wall.kind != "reflecting" or wall.has_flux for wall in process.walls])[space.condition]
    axes = np.unique(space.faces.axis[counts]) if space.faces else np.empty(0, int)
    if len(space.boxes) > 1 or len(axes) != 1:
        raise Declined("beyond 3 dimensions, they need a guide, or a box whose walks all end across one axis")
    return int(axes[0])


def from_guide(posed: Posed, kernel: Stepper, starts: Floats, guide: Any) -> Solution:
    envelope, rest = fields_of_guide(posed, guide, starts)
    return _tried(
        Solution(Tilted(posed.payoff, kernel.coefficients, envelope, envelope.axes), rest, 1.0), kernel, starts
    )


def along_axis(posed: Posed, kernel: Stepper, starts: Floats, rtol: float, axis: int) -> Solution:
    """That of a problem on a line, which follows the floor of the valley along the axis."""
    valley = _Valley(posed, kernel, axis, _floor(posed, kernel, starts.mean(axis=0), axis))
    line = pose(valley.problem(), BoxUnion.of(posed.process.space.bounds[None, :, [axis]]))
    frame = line.process.frame
    found = solution_for(line, type(kernel)(line.process, kernel.options), frame.to_working(starts[:, [axis]]), rtol)
    assert isinstance(found.spline, Spline) and isinstance(found.tilted.envelope, Spline)
    grid, clocks = (
        Grid([frame.to_user(found.spline.grid.knots[0][:, None])[:, 0]]),
        found.spline.clocks * frame.time_unit,
    )
    envelope, rest = (Spline(grid, clocks, own.coefficients) for own in (found.tilted.envelope, found.spline))
    return _tried(Solution(Tilted(posed.payoff, kernel.coefficients, envelope, [axis]), rest, 1.0), kernel, starts)


def _tried(solution: Solution, kernel: Stepper, starts: Floats) -> Solution:
    place = starts[:8].repeat(PILOT, axis=0)
    try:
        scores = solution.scores(kernel, place, np.random.default_rng(0), most_steps=PILOT_STEPS[1])
    except Lingering:
        raise Declined("the walks are too long") from None
    added = (scores - np.prod(solution.at(place, np.zeros(len(place))), axis=0)).reshape(-1, PILOT)
    with np.errstate(all="ignore"):
        spread = float(np.sqrt(((added / scores.reshape(-1, PILOT).mean(axis=1, keepdims=True)) ** 2).mean()))
    if not spread < WORTHLESS:
        raise Declined("their guide fits the solution badly")
    return solution._replace(spread=spread)


def _floor(posed: Posed, kernel: Stepper, start: Floats, axis: int) -> Floats:
    """Shape (TICKS, d): where the drift takes the other coordinates, with this one held."""
    low, high = posed.process.space.bounds
    place, pace, last = np.tile(start, (TICKS, 1)), np.full((TICKS, len(start)), 1e-3), np.zeros((TICKS, len(start)))
    place[:, axis] = np.linspace(low[axis], high[axis], TICKS)
    for _ in range(RELAXATIONS):
        way = np.sign(kernel.coefficients.at(place, np.zeros(TICKS))[1].T) * (np.arange(len(start)) != axis)
        pace, last = np.minimum(pace * np.where(way * last < 0, 0.5, 1.2), 0.02), way
        place = np.clip(place + pace * way, low + 1e-6, high - 1e-6)
    return place


@dataclass(frozen=True, eq=False)
class _Valley:
    """The data along the floor. The line's own x and t are the working coordinate and the time left."""

    posed: Posed
    kernel: Stepper
    axis: int
    floor: Floats

    def problem(self) -> Problem:
        process, payoff, size = self.posed.process, self.posed.payoff, self.posed.process.dimension
        faces, timed, walls = process.space.faces, math.isfinite(process.horizon), list[dict[str, Any]]()
        assert faces
        equation = {"absorption": self._along(payoff.absorption), "source": self._along(payoff.source)}
        equation["drift"] = self._along(lambda *at: self.kernel.coefficients.at(*at)[1][self.axis])
        entry = self.axis * (1 if self.kernel.coefficients.diagonal else size + 1)
        equation["sigma"] = self._along(lambda *at: np.sqrt(self.kernel.coefficients.covariance(*at)[entry]))
        equation |= {"initial": self._along(lambda place, _: payoff.final(place, process.horizon))} if timed else {}
        for inward in (1, -1):
            piece = int(np.argmax((faces.axis == self.axis) & (faces.inward == inward)))
            paid, leak, inflow = (
                functools.partial(_on, piece, own) for own in (payoff.at_wall, process.leak, payoff.inflow)
            )
            wall: dict[str, Any] = {"where": f"x == {float(faces.level[piece])!r}"}
            if process.absorbs[piece]:
                wall["dirichlet"] = self._along(paid)
            elif rate := float(leak(self.floor[[0 if inward > 0 else -1]], np.zeros(1))[0]):
                wall["robin"] = {"h": rate / 2, "ambient": self._along(inflow, 1 / rate)}
            else:
                wall["neumann"] = self._along(inflow, 0.5)
            walls.append(wall)
        query = {"points": [[0.0]]} | ({"time": process.horizon} if timed else {})
        return Problem(domain={"box": [[0, 1]]}, equation=equation, boundary=walls, query=query)

    def _along(self, datum: Any, factor: float = 1.0) -> Any:
        """A number if it is the same all along, and else a function."""
        horizon = self.posed.process.horizon

        def steady(x: Floats) -> Floats:
            return timed(x, np.full(len(x), math.inf))

        def timed(x: Floats, t: Floats) -> Floats:
            place = np.column_stack([np.interp(x, self.floor[:, self.axis], own) for own in self.floor.T])
            clock = np.zeros(len(x)) if math.isinf(horizon) else np.maximum(horizon - t, 0.0)
            return factor * np.broadcast_to(datum(place, clock), len(x))

        values = timed(self.floor[:, self.axis], min(horizon, 1e300) * (np.arange(TICKS) * 0.618 % 1))
        return float(values[0]) if not np.ptp(values) else steady if math.isinf(horizon) else timed


def _on(piece: int, datum: Any, place: Floats, clock: Floats) -> Floats:
    return np.asarray(datum(place, clock, np.full(len(place), piece)))
