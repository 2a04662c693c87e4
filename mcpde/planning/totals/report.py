"""All totals of a problem in turn, and the rows of a matrix made to agree."""

from dataclasses import replace

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.estimator import Found
from mcpde.estimators.totals import matrix
from mcpde.estimators.totals.job import MOST_CORRELATED, TotalWalks
from mcpde.planning.points import solve_points
from mcpde.planning.totals.groups import Pose, groups_of
from mcpde.planning.totals.run import TotalRun
from mcpde.plugin.registry import Registry
from mcpde.problem.posed import Posed
from mcpde.problem.query import MATRICES
from mcpde.runtime.report import Estimate, Report
from mcpde.runtime.runner import Runner


def solve_totals(pose: Pose, posed: Posed, registry: Registry, runner: Runner) -> Report:
    """The points, if any, and then each total, all with equal shares of the time limit."""
    groups, query, (part, parts) = groups_of(posed, pose, registry, runner.settings), posed.problem.query, runner.part
    count = sum(len(group.totals) for group in groups) + (query.points is not None)
    turns, kernel = iter(range(part * count, (part + 1) * count)), groups[0].solution.walks.kernel
    found = [Found([], [*posed.region.warnings], [*posed.region.notes])]
    if query.points is not None:
        runner.begin_part(next(turns), parts * count)
        at_points = solve_points(posed, registry, runner)
        found.append(Found([*at_points.estimates], [*at_points.warnings], [*at_points.notes]))
    for group in groups:
        runs = []
        for total in group.totals:
            runner.begin_part(next(turns), parts * count)
            runs.append(TotalRun(group, total, runner))
            found.append(runs[-1].estimate())
        if group.totals[0].key in MATRICES:
            found[-len(runs) :] = _as_matrix(found[-len(runs) :], runs)
        found.append(Found([], [*group.solution.posed.warnings], [*group.solution.posed.notes]))
    if runner.settings.names_estimator:
        found.append(Found([], [], [f"by the estimator {runner.settings.sampling!r}, as it was asked for"]))
    return Report(
        tuple(estimate for part in found for estimate in part.estimates),
        kernel.exact,
        runner.seed,
        kernel.name,
        warnings=tuple(dict.fromkeys(warning for part in found for warning in part.warnings)),
        notes=tuple(dict.fromkeys(note for part in found for note in part.notes)),
        details={"capacitance_unit": matrix.farads(posed.process.dimension)} if query.capacitance else {},
    )


def _as_matrix(found: list[Found], runs: list[TotalRun]) -> list[Found]:
    """Without the column of the other walls. Rows with a bias, or with few samples, stay as they were found."""
    posed, rows = runs[0].solution.posed, [run.diagonal for run in runs]
    values, errors = (np.array([[getattr(e, key) for e in f.estimates] for f in found]) for key in ("value", "stderr"))
    if runs[0].kernel.exact and min(part.estimates[0].samples for part in found) >= TotalWalks.fewest_samples:
        if values.shape[1] <= MOST_CORRELATED:
            covariances, conserves = np.array([run.covariances for run in runs]), posed.payoff.absorption.constant == 0
            values, errors = matrix.reconciled(values, covariances, rows, matrix.is_symmetric(posed), conserves)
        elif matrix.is_symmetric(posed):
            values, errors = matrix.symmetrised(values, errors, rows)
    count = len(posed.problem.query.matrix)
    return [
        part._replace(estimates=[*map(_moved, part.estimates[:count], own_values, own_errors)])
        for part, own_values, own_errors in zip(found, values, errors, strict=True)
    ]


def _moved(estimate: Estimate, value: Floats, error: Floats) -> Estimate:
    if (value, error) == (estimate.value, estimate.stderr) or not estimate.samples:
        return estimate
    reach = float(error) * (estimate.ci[1] - estimate.value) / (estimate.stderr or 1.0)
    return replace(estimate, value=float(value), stderr=float(error), ci=(float(value) - reach, float(value) + reach))
