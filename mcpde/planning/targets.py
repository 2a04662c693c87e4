"""A list in `hit` shares its walks, unless a target is rare or a method for one target is far faster."""

from collections.abc import Sequence

from mcpde.errors import format_point
from mcpde.estimators.balanced import may_balance
from mcpde.estimators.estimator import Request
from mcpde.estimators.targets import TargetWalks
from mcpde.planning import rules
from mcpde.planning.kernels import prepare
from mcpde.planning.ranking import rank
from mcpde.planning.rarity import ONE_IN, PILOT
from mcpde.plugin.registry import Registry
from mcpde.problem.posed import Posed
from mcpde.problem.starts import place_starts, query_points
from mcpde.runtime.estimates import estimates_of, warnings_of
from mcpde.runtime.report import Report
from mcpde.runtime.runner import Runner
from mcpde.runtime.stopping import Goal


def solve_together(posings: Sequence[Posed], registry: Registry, runner: Runner) -> Report | None:
    """One of `posings` for each target. None if each is better off with a run of its own."""
    first, settings = posings[0], runner.settings
    query, process = first.problem.query, first.process
    if query.gradient or query.totals or query.times or settings.method or rules.is_declared_rare(settings):
        return None
    if first.payoff.absorption.constant != 0 or process.features & {"robin", "scene"} or not process.horizon:
        return None
    notes = list(first.notes)
    starts = place_starts(query_points(first.problem, process.dimension, notes), process)
    kernel = prepare(first, registry, settings)[1]
    request = Request(first, kernel, starts.place, settings)
    if not kernel.exact or kernel.weighted or (starts.piece >= 0).any() or rank(request, registry).plugin:
        return None
    if any(reason is None for _, reason in rules.refusals(rules.SPECIALISTS, request)):
        return None
    rules.check_sampling(request)
    pilot = runner.run(TargetWalks(posings, kernel, starts.place, False), Goal(0.0, 0.0, PILOT, None, False, False))
    if not all(task.tally and task.tally.mean.min() * ONE_IN > 1 for task in pilot.tasks):
        return None
    outcome = runner.run(TargetWalks(posings, kernel, starts.place, may_balance(request)))
    found = [
        estimates_of(outcome, task, [{"point": point, "hit": name} for name in query.hits or ()], True)
        for point, task in zip(starts.points.tolist(), outcome.tasks, strict=True)
    ]
    warnings = (*first.region.warnings, *warnings_of(outcome, list(map(format_point, starts.points))))
    estimates = tuple(estimate for of_target in zip(*found, strict=True) for estimate in of_target)
    return Report(estimates, True, runner.seed, kernel.name, warnings, (*first.region.notes, *notes, *kernel.notes))
