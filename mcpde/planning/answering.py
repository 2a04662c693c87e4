"""From a problem to its report, whether it asks for points, totals or a grid, at one time or several."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mcpde.estimators.growth import check_growth
from mcpde.planning.kernels import rough_kernel
from mcpde.planning.points import solve_points
from mcpde.plugin.registry import Registry
from mcpde.problem.posed import Posed
from mcpde.problem.sharp import sharpness_of
from mcpde.problem.spec import Problem
from mcpde.runtime.field import Field
from mcpde.runtime.report import Estimate, Report
from mcpde.runtime.runner import Runner


def answer(
    problem: Problem, pose: Callable[[Problem], Posed], registry: Registry, runner: Runner
) -> tuple[Report, Posed]:
    """Each time is a run of its own, with an equal share of the time limit."""
    query, solve = problem.query, solve_points if problem.query.grid is None else _solve_field
    if query.totals:
        solve = functools.partial(_solve_totals, pose)
    posed = pose(problem)
    if not query.times:
        return _checked(solve, posed, registry, runner), posed
    reports = []
    for part, time in enumerate(query.times):
        runner.begin_part(part, len(query.times))
        at_time = problem.model_copy(update={"query": query.model_copy(update={"time": time})})
        reports.append(_checked(solve, posed if time == query.time else pose(at_time), registry, runner))
    return _joined(reports, query.times), posed


def _solve_totals(pose: Callable[[Problem], Posed], posed: Posed, registry: Registry, runner: Runner) -> Report:
    from mcpde.planning.totals import solve_totals

    return solve_totals(pose, posed, registry, runner)


def _solve_field(posed: Posed, registry: Registry, runner: Runner) -> Report:
    from mcpde.planning.fields import solve_field

    return solve_field(posed, registry, runner)


def _checked(
    solve: Callable[[Posed, Registry, Runner], Report], posed: Posed, registry: Registry, runner: Runner
) -> Report:
    """With what the coefficients alone tell of the answer."""
    if "reflecting" in posed.process.features:
        from mcpde.planning.slowness import slowness

        if note := slowness(posed, runner.settings):
            runner.tell(note)
    kernel_at = functools.partial(rough_kernel, posed.process, registry, runner.settings)
    doubts = (*sharpness_of(posed).warnings, *check_growth(posed, kernel_at))
    report = solve(posed, registry, runner)
    return replace(report, warnings=(*report.warnings, *doubts))


def _joined(reports: Sequence[Report], times: Sequence[float]) -> Report:
    timed = list(zip(times, reports, strict=True))
    estimates: Sequence[Estimate]
    if fields := [report.estimates for report in reports if isinstance(report.estimates, Field)]:
        names = dict.fromkeys(name for field in fields for name in field.columns)
        columns = {n: np.concatenate([f.columns.get(n, np.zeros(len(f))) for f in fields]) for n in names}
        estimates = replace(fields[0], times=tuple(times), columns=columns)
    else:
        estimates = tuple(replace(e, about={**e.about, "time": time}) for time, r in timed for e in r.estimates)
    when: dict[str, list[str]] = {}
    for time, report in timed:
        for warning in report.warnings:
            when.setdefault(warning, []).append(f"{time:g}")
    return replace(
        reports[-1],
        estimates=estimates,
        exact=all(report.exact for report in reports),
        method=", ".join(dict.fromkeys(report.method for report in reports)),
        warnings=tuple(w if len(at) == len(times) else f"at time {', '.join(at)}: {w}" for w, at in when.items()),
        notes=tuple(dict.fromkeys(note for report in reports for note in report.notes)),
        convergence=tuple(
            t._replace(label=f"t = {time:g}, {t.label}") for time, r in timed[-4:] for t in r.convergence
        ),
    )
