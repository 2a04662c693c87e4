"""From a problem with a grid to its report."""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError
from mcpde.estimators.controlled.walks import ControlledWalks
from mcpde.estimators.estimator import Request
from mcpde.estimators.field.bias import refine
from mcpde.estimators.field.controlled import ControlledReplicates
from mcpde.estimators.field.cycles import CycleReplicates
from mcpde.estimators.field.replicates import Layout, Replicates
from mcpde.estimators.field.runs import FieldRun, FieldRuns
from mcpde.estimators.field.shared import shared_replicates
from mcpde.planning import rules
from mcpde.planning.controls import controlled_walker, field_prospect
from mcpde.planning.kernels import prepare
from mcpde.planning.points import solve_points
from mcpde.plugin.kernel import Kernel
from mcpde.plugin.registry import Registry
from mcpde.problem.grid import Grid, grid_of, grid_starts
from mcpde.problem.posed import Posed
from mcpde.problem.sources import at_point_sources
from mcpde.problem.starts import Starts
from mcpde.runtime.estimates import student_975
from mcpde.runtime.field import COLUMNS, Field, columns_of
from mcpde.runtime.probabilities import unknown_interval, within_unit
from mcpde.runtime.report import Report, Trace
from mcpde.runtime.runner import Runner

MOST_ONE_BY_ONE = 100_000


def solve_field(posed: Posed, registry: Registry, runner: Runner) -> Report:
    process, settings, query = posed.process, runner.settings, posed.problem.query
    grid = grid_of(query, posed.region)
    inside, starts, on_slits = grid_starts(grid, process)
    notes = [f"{on_slits:,} grid point(s) lie on a slit or a pinch, so they have no single value"] * bool(on_slits)
    if process.dimension > 1 and (singular := at_point_sources(starts.place, posed.payoff)).any():
        inside.flat[np.flatnonzero(inside)[singular]], starts = False, starts.only(np.flatnonzero(~singular))
        notes.append(f"{singular.sum():,} grid point(s) lie on a point source, where u is infinite")
    if rules.takes_grid_one_by_one(posed, settings):
        report = _one_by_one(posed, grid, inside, starts, registry, runner)
        return replace(report, notes=(*report.notes, *notes))

    columns, is_open = _known(posed, starts)
    posed, kernel = prepare(posed, registry, settings)
    warnings, convergence = list[str](), tuple[Trace, ...]()
    if is_open.any():
        cells = np.flatnonzero(inside)[is_open]
        layout = Layout.of(posed, grid, cells, starts.place[is_open], rules.shares_field_walks(kernel, settings))
        known_scale = float(np.abs(columns["value"]).max())
        runs = FieldRuns(posed, layout, runner, known_scale, rules.balances_field(kernel, settings))
        request = Request(posed, kernel, layout.places, settings)
        if rules.takes_cycles(request):
            run, declined = runs.run_job(CycleReplicates(posed, kernel, layout.places, known_scale)), list[str]()
        else:
            walker, declined = controlled_walker(field_prospect(request, layout, known_scale), is_field=True)
            if walker:
                runs = replace(runs, job_for=functools.partial(_controlled, walker, grid, cells, known_scale))
            run = runs.run(kernel) if kernel.exact else refine(runs, kernel, grid, cells)
        for name, column in _estimated(run, posed.payoff.is_probability).items():
            columns.setdefault(name, np.zeros(len(is_open)))[is_open] = column
        warnings, notes = run.warnings(), notes + declined + run.notes()
        traces = run.task.traces(run.job)
        convergence = tuple(map(Trace, ("largest", "root mean square"), traces))
    return Report(
        Field(grid, inside, None, columns, posed.payoff.is_probability),
        kernel.exact,
        runner.seed,
        kernel.name,
        warnings=(*posed.region.warnings, *posed.warnings, *warnings),
        notes=(*posed.region.notes, *posed.notes, *notes),
        convergence=convergence,
    )


def _controlled(walker: ControlledWalks, grid: Grid, cells: Ints, known_scale: float, kernel: Kernel) -> Replicates:
    if kernel.exact and (shared := shared_replicates(walker, known_scale)):
        return shared
    own = walker if kernel.exact else walker.with_kernel(kernel)
    return ControlledReplicates(walker.posed, own, grid, cells, known_scale)


def _known(posed: Posed, starts: Starts) -> tuple[dict[str, Floats], Bools]:
    """The values that the data give, and which points are left to estimate."""
    value, is_open = np.zeros(len(starts.piece)), starts.piece < 0
    if not is_open.all():
        value[~is_open] = posed.payoff.at_wall(starts.place[~is_open], 0.0, starts.piece[~is_open])
    if posed.process.horizon == 0 and is_open.any():
        value[is_open], is_open = posed.payoff.final(starts.place[is_open], 0.0), np.zeros(len(value), bool)
    return {name: value * (name not in ("stderr", "samples")) + 0.0 for name in COLUMNS}, is_open


def _estimated(run: FieldRun, is_probability: bool) -> Mapping[str, Floats | float]:
    bias = {} if run.bias is None else {"bias": run.bias}
    if (tally := run.task.tally) is None:
        return dict.fromkeys(COLUMNS, np.nan) | {"samples": 0.0} | bias
    value, stderr = tally.mean, run.job.errors(tally)
    # Where no replicate differed, the interval is the bound that no hits in so many trials give.
    quantile = student_975(run.job.degrees_of_freedom(tally))
    reach = stderr * np.where(tally.stderr > 0, quantile, max(quantile, 3.0))
    value, low, high = within_unit(value, stderr, reach) if is_probability else (value, value - reach, value + reach)
    if run.bias is not None and np.isnan(run.bias).any():
        low, high = unknown_interval(is_probability)
    return dict(zip(COLUMNS, (value, stderr, low, high, tally.count * run.job.walks), strict=True)) | bias


def _one_by_one(posed: Posed, grid: Grid, inside: Bools, starts: Starts, registry: Registry, runner: Runner) -> Report:
    """As a list of points, each of which reaches the accuracy relative to its own value."""
    if len(starts.points) > MOST_ONE_BY_ONE:
        raise InputError(
            f"query.grid: guided walks, splitting and gradients take the points one by one, at most "
            f"{MOST_ONE_BY_ONE:,} of them; use a coarser grid"
        )
    query = posed.problem.query.model_copy(update={"points": starts.points, "grid": None})
    report = solve_points(replace(posed, problem=posed.problem.model_copy(update={"query": query})), registry, runner)
    if query.gradient:
        return report
    return replace(
        report, estimates=Field(grid, inside, None, columns_of(report.estimates), posed.payoff.is_probability)
    )
