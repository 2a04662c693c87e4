"""The gradient of the answer, for a constant diffusivity and drift.

The first step leaves a cube or a ball about the point, and what the walk earns from there on is weighted by the score
of that step. Its mirror image has the opposite score, so the two together cancel whatever they have in common.
"""

from dataclasses import asdict, replace

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError, format_point
from mcpde.estimators.bias import rows_with_bias
from mcpde.estimators.controlled.walks import ControlledWalks
from mcpde.estimators.estimator import Found
from mcpde.estimators.plain import PlainWalks
from mcpde.laws.scores import Scored, ball_exits, ball_probes, cube_exits, cube_probes
from mcpde.plugin.kernel import Kernel
from mcpde.problem.posed import Posed
from mcpde.problem.process import FEATURES
from mcpde.problem.selection import TOLERANCE
from mcpde.problem.starts import Starts
from mcpde.runtime.chunks import Job
from mcpde.runtime.description import GRADIENT
from mcpde.runtime.estimates import estimates_of, warnings_of
from mcpde.runtime.report import Estimate, Report
from mcpde.runtime.runner import Runner
from mcpde.runtime.stopping import Goal, honest_stderr
from mcpde.runtime.tally import Tally

MOST_IN_A_BALL = 3  # dimensions; the variance of its score grows with them, and a cube's hardly does
AT_ONCE = 1e-9  # an earlier pause marks a jump at the very start


class GradientWalks(PlainWalks):
    """A task has a column for each of the user's axes."""

    quantity, method = GRADIENT, "mirrored walks"
    default_rtol = 1e-2

    def __init__(
        self, posed: Posed, kernel: Kernel, starts: Floats, balanced: bool, walker: ControlledWalks | None = None
    ) -> None:
        super().__init__(posed, kernel, starts, balanced and not walker)
        self.posed, self.walker = posed, walker
        process, space = posed.process, posed.process.space
        self.mix = np.linalg.cholesky(process.covariance(starts[:1], 0.0)[0])  # from a standard motion
        self.drift = np.linalg.solve(self.mix, process.constant_drift)
        self.to_user = np.linalg.solve(self.mix, process.frame.matrix)
        # A ball's score depends on the place alone, so balanced walks cancel most of its noise.
        self.in_ball = process.dimension <= MOST_IN_A_BALL and not process.features & {"time", "drift"}
        clearance, corner = space.clearance(starts, self.mix)
        if process.materials:
            clearance = process.materials.layout.clearance(starts)
        clearance = clearance if self.in_ball else clearance / corner
        # The first step has a single probe, which would miss a pulse of absorption, so it ends before any.
        stretch = self.formula.pauses.searchsorted(AT_ONCE * min(process.horizon, 1.0))
        pause, clock_rates = float(self.formula.pauses[stretch]), self.formula.clock_rates
        # Drift and absorption are weights within the cube, and would be uneven ones in a larger cube.
        seen = np.abs(posed.payoff.absorption(posed.interior, posed.clocks)).max()
        strongest = seen if clock_rates is None else max(seen, clock_rates[stretch] / 2)
        rate = np.abs(self.drift).sum() + np.sqrt(strongest / 4)
        self.half = 0.999 * np.minimum(clearance, 1 / max(rate, 1e-9))
        if walker:
            # The first step's own noise falls with the square of its length, while that of the walks grows.
            self.half *= min(walker.control.effort.deviation / walker.control.plain_deviation, 1) ** (1 / 3)
            self.schedule, self.fewest_samples, self.jump = walker.schedule, walker.fewest_samples, 0.0
            self.method += f" with {walker.method} ({walker.describe().settings})"
        steepness = float(np.abs(self.to_user).max() / min(self.half.min(), pause**0.5))
        self.span, self.jump = self.span * steepness, self.jump * steepness
        self.unseen = tuple(part._replace(effect=part.effect * steepness) for part in self.unseen)
        self.last_clock = min(pause, posed.first_pulse)  # of the first step

    def scores(self, place: Floats, clock: Floats, generator: np.random.Generator) -> Floats:
        return self.walker.scores(place, clock, generator) if self.walker else super().scores(place, clock, generator)

    def run(self, task: int, count: int, generator: np.random.Generator) -> Tally:
        payoff, process, rate = self.formula.payoff, self.formula.process, self.formula.discount_rate
        start, half, limit = self.starts[task], self.half[task], self.last_clock / self.half[task] ** 2
        # A drift weights the two images differently, so a constant no longer cancels unless it is taken out.
        level = self.scores(np.tile(start, (count, 1)), np.zeros(count), generator) if self.drift.any() else 0.0

        def images(step: Scored) -> tuple[Floats, Floats, Floats]:
            """Places, clocks and weights: of the step, and then of its mirror image."""
            shift, time = half * np.concatenate([step.place, -step.place]), np.tile(step.time, 2)
            clock = np.where(time < limit, np.minimum(time * half**2, self.last_clock), self.last_clock)
            weight = np.exp(shift @ self.drift - (self.drift @ self.drift / 2 + rate) * clock)
            return start + shift @ self.mix.T, clock, weight.reshape(2, -1) * [[0.5], [-0.5]]

        if self.in_ball:
            step = ball_exits(count, process.dimension, generator)
        else:
            step = cube_exits(count, process.dimension, limit, generator)
        place, clock, weight = images(step)
        gradient = step.score.T * (weight * (self.scores(place, clock, generator).reshape(2, -1) - level)).sum(axis=0)

        if "source" in process.features or payoff.absorption.constant is None or (rate and self.drift.any()):
            probe = (ball_probes if self.in_ball else cube_probes)(step, generator)
            place, clock, weight = images(probe)
            source = payoff.source(place, clock)
            if payoff.absorption.constant is None:
                source = source - (payoff.absorption(place, clock) - rate) * self.scores(place, clock, generator)
            earned = (weight * (source.reshape(2, -1) - rate * level)).sum(axis=0)
            gradient += probe.score.T * (earned * half**2)
        # For a linear u, the step's own noise is known. Each half of the walks takes its slope from the other half.
        first, second = slice(count // 2), slice(count // 2, count)
        slopes = [gradient[:, rows].sum(axis=1) / max(count // 2, 1) for rows in (second, first)]
        for rows, slope in zip((first, second), slopes, strict=True):
            gradient[:, rows] -= step.score[rows].T * (step.place[rows] @ slope) - slope[:, None]
        if (part := payoff.subtracted(np.tile(start, (count, 1)), generator, sloped=True)) is not None:
            gradient += half * part[:, 1:].T
        return Tally.of(self.to_user.T @ gradient / half, self.balanced)


class _VectorGoal(Goal):
    """A relative accuracy is relative to the gradient's length, since a component may well be 0."""

    def tolerance(self, mean: Floats) -> Floats:
        return super().tolerance(np.full(len(mean), np.hypot.reduce(np.abs(mean))))

    def is_hopeless(self, tally: Tally, job: Job, seconds: float) -> bool:
        return super().is_hopeless(tally, job, seconds) and bool(
            (abs(tally.mean) < 4 * honest_stderr(tally, job)).all()
        )


def check_gradient(posed: Posed, kernel: Kernel, starts: Starts) -> None:
    process = posed.process
    for feature in sorted(process.features & {"varying diffusivity", "varying drift"}):
        raise InputError(f"query.gradient: it is not offered for {FEATURES[feature]}; make that constant, or remove it")
    if process.materials:
        if (process.materials.speed != 1).any():
            raise InputError("query.gradient: with a time, it is not offered for several materials yet; remove it")
        for row in np.flatnonzero(process.materials.layout.headroom(starts.place) < TOLERANCE / 1000)[:1]:
            raise InputError(
                f"query.gradient: {format_point(starts.points[row])} is on an interface between materials, where the "
                "gradient has a value for each side; move the point to one side"
            )
    if kernel.own_process:
        raise InputError(
            f"query.gradient: it relies on the equation, and the kernel {kernel.name!r} follows a process of its own; "
            "remove it, and take the difference of two values"
        )
    if not (kernel.exact or kernel.name == "solid"):
        raise InputError(
            f"query.gradient: it needs an exact kernel, and {kernel.name!r} is not; remove it, or use the kernel "
            "'rectangle' (`mcpde inspect` lists the kernels that serve a problem)"
        )
    if process.horizon == 0:
        raise InputError("query.gradient: it is not offered at time 0; give a later time")
    for row in np.flatnonzero(process.space.nearest(starts.place).distance < TOLERANCE / 1000)[:1]:
        raise InputError(
            f"query.gradient: {format_point(starts.points[row])} is on the boundary, where the gradient is not "
            "offered; move the point inside, by a hundredth of the domain's width if you can"
        )


def with_gradients(report: Report, starts: Starts, job: GradientWalks, runner: Runner) -> Report:
    names, axes = [f"the gradient at {format_point(point)}" for point in starts.points], starts.points.shape[1]

    def components(own: GradientWalks, points: list[int], goal: Goal) -> Found:
        outcome = runner.run(own, _VectorGoal(**asdict(goal)))
        estimates = [one for task in outcome.tasks for one in estimates_of(outcome, task, [{}] * axes)]
        return Found(estimates, warnings_of(outcome, [names[point] for point in points]), [])

    def at_one_step(kernel: Kernel, rows: list[int], goal: Goal) -> Found:
        points = sorted({row // axes for row in rows})
        walker = job.walker and job.walker.with_kernel(kernel, points)
        own = GradientWalks(job.posed, kernel, job.starts[points], job.balanced, walker)
        found = components(own, points, goal)
        return found._replace(
            estimates=[found.estimates[points.index(row // axes) * axes + row % axes] for row in rows]
        )

    if job.kernel.exact:
        found = components(job, list(range(len(names))), Goal.of(runner.settings, job))
    else:
        each = [name for name in names for _ in range(axes)]
        found = rows_with_bias(job.posed, job.kernel, job, each, runner, at_one_step)
    estimates = [
        replace(estimate, details={**estimate.details, **_details(found.estimates[row * axes : (row + 1) * axes])})
        for row, estimate in enumerate(report.estimates)
    ]
    return replace(report, estimates=tuple(estimates), warnings=(*report.warnings, *found.warnings))


def _details(components: list[Estimate]) -> dict[str, object]:
    return {
        "gradient": [component.value for component in components],
        "gradient_stderr": [component.stderr for component in components],
        "gradient_ci": [list(component.ci) for component in components],
        "gradient_samples": components[0].samples,
    } | ({} if components[0].bias is None else {"gradient_bias": [component.bias for component in components]})
