"""From a problem to its report."""

from mcpde.engine.choice import choose_kernel
from mcpde.engine.report import Estimate, Report, estimates_of, warnings_of
from mcpde.engine.runner import Runner
from mcpde.engine.walks import FEWEST_BALANCED, PlainWalks
from mcpde.errors import InputError, format_point
from mcpde.plugin.kernel import Kernel
from mcpde.plugin.registry import Registry
from mcpde.problem.posed import Posed
from mcpde.problem.settings import Settings
from mcpde.problem.starts import place_starts, query_points
from mcpde.schema import check


def solve_posed(posed: Posed, registry: Registry, runner: Runner) -> Report:
    process, settings = posed.process, runner.settings
    if settings.method is not None:
        raise InputError("method: only a model's sampler has methods; for a problem, choose a kernel")
    starts = place_starts(query_points(posed.problem, process.dimension), process)
    kind = choose_kernel(settings.kernel, process, registry)
    kernel = kind(process, check(kind.Options, settings.options, "solver.options"))

    abouts = [{"point": point} for point in starts.points.tolist()]
    estimates: dict[int, Estimate] = {}
    for row, (place, piece) in enumerate(zip(starts.place[:, None], starts.piece[:, None], strict=True)):
        if piece[0] >= 0:
            estimates[row] = Estimate.known(abouts[row], float(posed.payoff.at_wall(place, 0.0, piece)[0]))
        elif process.horizon == 0:
            estimates[row] = Estimate.known(abouts[row], float(posed.payoff.final(place, 0.0)[0]))
    rows = [row for row in range(len(abouts)) if row not in estimates]

    outcome = runner.run(PlainWalks(posed, kernel, starts.place[rows], is_balanced(kernel, settings)))
    for row, task in zip(rows, outcome.tasks, strict=True):
        [estimates[row]] = estimates_of(outcome, task, [abouts[row]], posed.payoff.is_probability)
    return Report(
        tuple(estimates[row] for row in range(len(abouts))),
        kernel.exact,
        runner.seed,
        kernel.name,
        warnings=(*posed.region.warnings, *warnings_of(outcome, [format_point(p) for p in starts.points[rows]])),
        notes=(*posed.region.notes, *posed.notes),
    )


def is_balanced(kernel: Kernel, settings: Settings) -> bool:
    possible = kernel.balances and (settings.samples or FEWEST_BALANCED) >= FEWEST_BALANCED
    if settings.sampling == "balanced" and not possible:
        raise InputError(
            f"sampling: balanced walks need a kernel that offers them, and at least {FEWEST_BALANCED:,} samples; "
            "use auto"
        )
    return possible and settings.sampling != "independent"
