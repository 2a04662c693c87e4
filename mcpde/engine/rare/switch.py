"""The choice between plain and guided sampling."""

from typing import NamedTuple

from mcpde.engine.report import Estimate, estimates_of, warnings_of
from mcpde.engine.runner import Runner
from mcpde.engine.stopping import Goal
from mcpde.engine.walks import FEWEST_BALANCED, PlainWalks
from mcpde.errors import InputError, format_point
from mcpde.plugin.kernel import Kernel
from mcpde.problem.posed import Posed
from mcpde.problem.settings import Settings
from mcpde.problem.starts import Starts


class Found(NamedTuple):
    estimates: list[Estimate]  # one for each start
    warnings: list[str]
    notes: list[str]


def estimate_at(posed: Posed, kernel: Kernel, starts: Starts, runner: Runner, goal: Goal | None = None) -> Found:
    """The answer at each of `starts`, none of which is absorbed at once. Without a `goal`, the settings give it."""
    outcome = runner.run(PlainWalks(posed, kernel, starts.place, is_balanced(kernel, runner.settings)), goal)
    estimates = [
        estimates_of(outcome, task, [{"point": point}], posed.payoff.is_probability)[0]
        for point, task in zip(starts.points.tolist(), outcome.tasks, strict=True)
    ]
    return Found(estimates, warnings_of(outcome, [format_point(point) for point in starts.points]), [])


def is_balanced(kernel: Kernel, settings: Settings) -> bool:
    possible = kernel.balances and (settings.samples or FEWEST_BALANCED) >= FEWEST_BALANCED
    if settings.sampling == "balanced" and not possible:
        raise InputError(
            f"sampling: balanced walks need a kernel that offers them, and at least {FEWEST_BALANCED:,} samples; "
            "use auto"
        )
    return possible and settings.sampling != "independent"
