"""Estimates from plain and weighted stages, gathered with what the user should know of them."""

import math
import sys
from dataclasses import replace

from mcpde.arrays import Ints
from mcpde.errors import format_point
from mcpde.estimators.diagnostics import diagnostics, summary
from mcpde.estimators.guided.walks import GuidedWalks
from mcpde.plugin.kernel import Kernel
from mcpde.problem.posed import Posed
from mcpde.problem.starts import Starts
from mcpde.runtime.estimates import estimates_of, warnings_of
from mcpde.runtime.report import Estimate
from mcpde.runtime.stage import Outcome, Task
from mcpde.runtime.stopping import is_widened

TOO_SMALL = "a rough solve puts the value below 1e-650, which is not sampled; the interval is what plain walks can tell"
WIDENED = "the error allows for data that lie far from all that the walks have reached"
MISSED = (
    "a plain walk earned far more than the weighted estimate can explain, so the guide has missed something and the "
    "error bar cannot be trusted; give a better guide, or use --sampling independent"
)
HEAVIEST = 100  # times the mean; where the guide knows all routes, walks seldom earn a tenth of this
TELLING = 0.002  # of the sum: a walk that earns less is one of many like it, and the error bar knows of them
OFF_ROUTE = (
    "one guided walk earned over 100 times the mean, so the guide has missed a route, and the error may be larger "
    "than is reported; give a better guide, or compare with --sampling splitting"
)


class Answers:
    """Estimates by row, and what is to be said of them. The first estimate for a row stands."""

    def __init__(self, posed: Posed, kernel: Kernel, starts: Starts) -> None:
        self.posed, self.kernel, self.points = posed, kernel, starts.points.tolist()
        self.estimates: dict[int, Estimate] = {}
        self.warnings: list[str] = []
        self.notes: list[str] = []

    def add_zeros(self, rows: Ints) -> None:
        for row in rows.tolist():
            self.estimates[row] = replace(
                Estimate.known({"point": self.points[row]}, 0.0), details={"reachable": False}
            )
        query = self.posed.problem.query
        if query.hit is not None:
            self._say(self.warnings, rows, f"{query.hit!r} cannot be reached from there, so the chance is exactly 0")
        else:
            self._say(self.notes, rows, "no data but 0 can be reached from there, so the value is exactly 0")

    def missing(self, rows: Ints) -> Ints:
        return rows[[row not in self.estimates for row in rows.tolist()]]

    def say_too_small(self, rows: Ints) -> None:
        self._say(self.warnings, rows, TOO_SMALL)

    def add_plain(self, outcome: Outcome, tasks: dict[int, Task]) -> None:
        has_weights = "robin" in self.posed.process.features or self.posed.payoff.absorption.constant != 0
        self._add(outcome, tasks, {} if has_weights or self.kernel.weighted else None)
        widened = [row for row, task in tasks.items() if task.tally and is_widened(task.tally, outcome.job).any()]
        self._say(self.notes, widened, WIDENED)
        if self.kernel.weighted and (rows := [row for row, task in tasks.items() if task.tally]):
            self._say(self.notes, rows, f"by importance sampling; {summary([self.estimates[row] for row in rows])}")

    def add_steered(self, outcome: Outcome) -> None:
        self._add(outcome, dict(enumerate(outcome.tasks)), {"sampling": "steered"})

    def add_weighted(self, outcome: Outcome, rows: Ints, pilot: Outcome, caveat: str | None) -> list[int]:
        """Returns the rows where every sample was 0. Weighted samples give no bound there, so they are left open."""
        job, sampled = outcome.job, dict(zip(rows.tolist(), outcome.tasks, strict=True))
        tasks = {row: task for row, task in sampled.items() if task.tally and task.tally.nonzero[0]}
        self._add(outcome, tasks, {"sampling": "guided" if isinstance(job, GuidedWalks) else "splitting"})
        for index, row in enumerate(sampled):
            if row in tasks and isinstance(job, GuidedWalks) and job.log_units[index]:
                self._rescale(row, float(job.log_units[index]))
        if tasks:
            how = "guided walks" if isinstance(job, GuidedWalks) else "multilevel splitting"
            self._say(self.notes, list(tasks), f"by {how}; {summary([self.estimates[row] for row in tasks])}")
        if caveat:
            self._say(self.warnings, list(tasks), f"{caveat}, so a route may be missing from the value and its error")
        self._say(self.warnings, [row for row in tasks if self._is_belied(row, pilot.tasks[row])], MISSED)
        if isinstance(job, GuidedWalks):
            heavy = [
                row for index, row in enumerate(sampled) if row in tasks and self._is_heavy(job, index, tasks[row])
            ]
            self._say(self.warnings, heavy, OFF_ROUTE)
        late = [row for row, task in sampled.items() if task.tally is None and task.ended == "time"]
        self._say(self.warnings, late, "the value is small, and time ran out before weighted walks could find it")
        empty = [row for row, task in sampled.items() if task.tally and row not in tasks]
        self._say(self.notes, empty, "weighted walks found nothing, so this result is from plain ones")
        return empty

    def _add(self, outcome: Outcome, tasks: dict[int, Task], details: dict[str, str] | None) -> None:
        for row, task in tasks.items():
            [estimate] = estimates_of(outcome, task, [{"point": self.points[row]}], self.posed.payoff.is_probability)
            if details is not None and task.tally:
                estimate = replace(estimate, details={**estimate.details, **details, **diagnostics(task.tally)})
            self.estimates[row] = estimate
        names = [format_point(self.points[row]) for row in tasks]
        self.warnings += warnings_of(replace(outcome, tasks=list(tasks.values())), names)

    def _rescale(self, row: int, log_unit: float) -> None:
        estimate, unit = self.estimates[row], math.exp(log_unit)
        exponent = (math.log(abs(estimate.value) or math.ulp(0)) + log_unit) / math.log(10)
        value, stderr, low, high = (unit * number for number in (estimate.value, estimate.stderr, *estimate.ci))
        if abs(value) < sys.float_info.min:
            stderr, low, high = sys.float_info.min, -sys.float_info.min * (estimate.ci[0] < 0), sys.float_info.min
            size = f"{10 ** (exponent % 1):.3f}e{math.floor(exponent)}"
            within = f"{estimate.stderr / (abs(estimate.value) or 1):.1%}"
            self._say(self.warnings, [row], f"too small for floating point; its size is {size}, to within {within}")
        details = {**estimate.details, "log10": exponent}
        self.estimates[row] = replace(estimate, value=value, stderr=stderr, ci=(low, high), details=details)

    def _is_heavy(self, job: GuidedWalks, index: int, task: Task) -> bool:
        """Where signs may cancel in the mean, the guide tells the usual size of a walk's earnings."""
        assert task.tally
        usual = 0.0 if self.posed.payoff.is_probability else math.exp(job.start_logs[index] - job.log_units[index])
        return bool(
            task.tally.largest[0] > max(HEAVIEST, TELLING * task.tally.count) * max(abs(task.tally.mean[0]), usual)
        )

    def _is_belied(self, row: int, plain: Task) -> bool:
        """By Markov's inequality, which a right estimate fails once in 10,000 runs at most."""
        estimate = self.estimates[row]
        size = abs(estimate.value) + estimate.stderr * estimate.samples**0.5
        return plain.tally is not None and plain.tally.largest[0] > 1e4 * plain.tally.count * size

    def _say(self, messages: list[str], rows: Ints | list[int], text: str) -> None:
        if len(rows):
            named = ", ".join(format_point(self.points[row]) for row in rows[:3])
            messages.append(f"{named}{f' and {len(rows) - 3:,} more' * (len(rows) > 3)}: {text}")
