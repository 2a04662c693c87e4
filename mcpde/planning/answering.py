"""From a problem to its report, whether it asks for points, totals or a grid, at one time or several."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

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
    """Each time, and each target that shares no walks, is a run of its own, with an equal share of the time limit."""
    query, solve = problem.query, solve_points if problem.query.grid is None else _solve_field
    if query.totals:
        solve = functools.partial(_solve_totals, pose)
    posed = pose(problem)
    if not (query.times or query.hits):
        return _checked(solve, posed, registry, runner), posed
    lists = {key: values for key, values in (("time", query.times), ("hit", query.hits)) if values}
    parts = [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]
    queries, reports = [query.model_copy(update=part) for part in parts], []
    if query.hits:
        from mcpde.planning.targets import solve_together

        others = [
            problem.model_copy(update={"query": query.model_copy(update={"hit": name})}) for name in query.hits[1:]
        ]
        if report := solve_together([posed, *map(pose, others)], registry, runner):
            return report, posed
    for number, own in enumerate(queries):
        runner.begin_part(number, len(parts))
        is_posed = (own.time, own.hit) == (query.time, query.hit)
        own_posed = posed if is_posed else pose(problem.model_copy(update={"query": own}))
        reports.append(_checked(solve, own_posed, registry, runner))
    return _joined(reports, parts), posed


def _solve_totals(pose: Callable[[Problem], Posed], posed: Posed, registry: Registry, runner: Runner) -> Report:
    from mcpde.planning.reposing import in_same_region
    from mcpde.planning.totals.report import solve_totals

    if "scene" in posed.process.features:  # a large layout is read only once
        pose = in_same_region(posed)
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


def _joined(reports: Sequence[Report], parts: Sequence[dict[str, Any]]) -> Report:
    """Each of `parts` has the time or the target of a report, or both."""
    pairs = list(zip(parts, reports, strict=True))
    estimates: Sequence[Estimate]
    if fields := [report.estimates for report in reports if isinstance(report.estimates, Field)]:
        names = dict.fromkeys(name for field in fields for name in field.columns)
        columns = {n: np.concatenate([f.columns.get(n, np.zeros(len(f))) for f in fields]) for n in names}
        estimates = replace(fields[0], times=tuple(part["time"] for part in parts), columns=columns)
    else:
        estimates = tuple(replace(e, about={**e.about, **part}) for part, r in pairs for e in r.estimates)
    when: dict[str, list[str]] = {}
    for part, report in pairs:
        for warning in report.warnings:
            when.setdefault(warning, []).append(_name_of(part))
    lead = "at time" if "time" in parts[0] else "for"
    return replace(
        reports[-1],
        estimates=estimates,
        exact=all(report.exact for report in reports),
        method=", ".join(dict.fromkeys(report.method for report in reports)),
        warnings=tuple(w if len(at) == len(parts) else f"{lead} {', '.join(at)}: {w}" for w, at in when.items()),
        notes=tuple(dict.fromkeys(note for report in reports for note in report.notes)),
        convergence=tuple(
            t._replace(label=f"{'t = ' * ('time' in part)}{_name_of(part)}, {t.label}")
            for part, r in pairs[-4:]
            for t in r.convergence
        ),
    )


def _name_of(part: dict[str, Any]) -> str:
    return " for ".join(f"{value:g}" if key == "time" else repr(value) for key, value in part.items())
