"""From a problem with points to its report."""

from dataclasses import replace

from mcpde.errors import InputError
from mcpde.estimators.balanced import may_balance
from mcpde.estimators.estimator import Request
from mcpde.planning import rules
from mcpde.planning.kernels import prepare
from mcpde.planning.ranking import rank
from mcpde.planning.stages import estimate_values
from mcpde.plugin.kernel import Kernel
from mcpde.plugin.registry import Registry
from mcpde.problem.posed import Posed
from mcpde.problem.sources import check_apart_from_sources
from mcpde.problem.starts import Starts, place_starts, query_points
from mcpde.runtime.report import Estimate, Report
from mcpde.runtime.runner import Runner


def solve_points(posed: Posed, registry: Registry, runner: Runner) -> Report:
    process, settings = posed.process, runner.settings
    if settings.method is not None:
        raise InputError("method: only a model's sampler has methods; for a problem, choose a kernel")
    notes = list(posed.notes)
    starts = place_starts(query_points(posed.problem, process.dimension, notes), process)
    check_apart_from_sources(starts.points, starts.place, posed.payoff, posed.problem.query.gradient)
    posed, kernel = prepare(replace(posed, notes=tuple(notes)), registry, settings)
    if not posed.problem.query.gradient:
        return _values(posed, kernel, starts, registry, runner)
    from mcpde.estimators.cycles.gradient import CycleGradients
    from mcpde.estimators.gradient import GradientWalks, check_gradient, with_gradients
    from mcpde.planning.controls import controlled_walker, gradient_prospect

    check_gradient(posed, kernel, starts)
    part, parts = runner.part
    runner.begin_part(2 * part, 2 * parts)
    report = _values(posed, kernel, starts, registry, runner)
    runner.begin_part(2 * part + 1, 2 * parts)
    request = Request(posed, kernel, starts.place, settings)
    if rules.takes_cycles(request):
        return with_gradients(report, starts, CycleGradients.of(request), runner)
    walker, declined = controlled_walker(gradient_prospect(request), is_field=False)
    job = GradientWalks(posed, kernel, starts.place, may_balance(request), walker)
    return with_gradients(replace(report, notes=tuple(dict.fromkeys([*report.notes, *declined]))), starts, job, runner)


def _values(posed: Posed, kernel: Kernel, starts: Starts, registry: Registry, runner: Runner) -> Report:
    process, payoff = posed.process, (posed.given or posed).payoff
    abouts = [{"point": point} for point in starts.points.tolist()]
    estimates: dict[int, Estimate] = {}
    for row, (place, piece) in enumerate(zip(starts.place[:, None], starts.piece[:, None], strict=True)):
        if piece[0] >= 0:
            estimates[row] = Estimate.known(abouts[row], float(payoff.at_wall(place, 0.0, piece)[0]))
        elif process.horizon == 0:
            estimates[row] = Estimate.known(abouts[row], float(payoff.final(place, 0.0)[0]))
    rows = [row for row in range(len(abouts)) if row not in estimates]

    ranking = rank(Request(posed, kernel, starts.place[rows], runner.settings), registry)
    found = estimate_values(posed, kernel, starts.only(rows), runner, ranking)
    estimates |= zip(rows, found.estimates, strict=True)
    return Report(
        tuple(estimates[row] for row in range(len(abouts))),
        kernel.exact,
        runner.seed,
        kernel.name,
        warnings=(*posed.region.warnings, *posed.warnings, *found.warnings),
        notes=(*posed.region.notes, *posed.notes, *found.notes),
    )
