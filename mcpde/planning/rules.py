"""Which method serves which problem, and in what order methods are tried. Totals have theirs in totals/rules.py.

Values at points go through up to four stages, which planning/stages.py carries out:

0. The first of SPECIALISTS that serves the request. It may decline while it sets up, or leave some points open.
1. For a loose goal, a short trial of independent walks, which settles most points.
2. The first of ESTIMATORS that serves the request. Under `auto` it is watched, and stopped where a value is rare.
3. For those values, the first of RARE_ESTIMATORS that serves. If it finds nothing, stage 2 runs again unwatched.

With a kernel that is not exact, steered walks take the place of stages 2 and 3 unless they decline. Either is repeated
at ever finer steps until the bias is small. Plugins' estimators run in stage 2, and planning/ranking.py says where they
stand.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mcpde.errors import InputError
from mcpde.estimators.balanced import BalancedWalks
from mcpde.estimators.controlled.walks import ControlledWalks
from mcpde.estimators.coupled import CoupledWalks
from mcpde.estimators.cycles.walks import CycleWalks
from mcpde.estimators.estimator import Declined, Estimator, Request
from mcpde.estimators.guided.walks import GuidedWalks
from mcpde.estimators.plain import FEWEST_BALANCED, PlainWalks
from mcpde.estimators.splitting import Splitting
from mcpde.estimators.weighted import WeightedWalks
from mcpde.plugin.guards import refusal_of
from mcpde.plugin.kernel import Kernel
from mcpde.plugin.registry import is_built_in
from mcpde.problem.own_process import WithOwnProcess
from mcpde.problem.posed import Posed
from mcpde.problem.process import Process
from mcpde.problem.settings import Settings
from mcpde.problem.sharp import sharpness_of
from mcpde.problem.unseen import for_guided

LOOSE = 2e-3  # a relative error; for any less, the trial would seldom succeed


class Rule(NamedTuple):
    estimator: type[Estimator]
    samplings: tuple[str, ...] = ()  # the values of `sampling` that allow it; none for all


SPECIALISTS = (
    Rule(CycleWalks, ("auto",)),
    Rule(ControlledWalks, ("auto",)),
)
ESTIMATORS = (
    Rule(WeightedWalks),
    Rule(CoupledWalks, ("auto",)),
    Rule(BalancedWalks, ("auto", "balanced")),
    Rule(PlainWalks),
)
RARE_ESTIMATORS = (
    Rule(GuidedWalks, ("auto", "guided")),
    Rule(Splitting, ("auto", "splitting")),
)


class Choice(NamedTuple):
    estimator: type[Estimator]
    passed_over: list[tuple[str, str]]  # the names of those before it, each with the reason


def refusals(rules: Sequence[Rule], request: Request) -> Iterator[tuple[type[Estimator], str | None]]:
    sampling = request.settings.sampling
    for estimator, samplings in rules:
        is_allowed = not samplings or sampling in samplings
        yield estimator, estimator.refusal(request) if is_allowed else f"sampling is {sampling}"


def choose(rules: Sequence[Rule], request: Request) -> Choice:
    passed_over = list[tuple[str, str]]()
    for estimator, reason in refusals(rules, request):
        if reason is None:
            return Choice(estimator, passed_over)
        passed_over.append((estimator.name, reason))
    raise InputError(f"sampling: {next(reason for _, reason in passed_over if not reason.startswith('sampling is'))}")


def may_specialise(request: Request) -> bool:
    """Every specialist relies on the equation."""
    return not is_declared_rare(request.settings) and not request.kernel.own_process


def specialist_for(request: Request) -> tuple[Estimator | None, list[str]]:
    """Ready to run, with a note for each that declined."""
    notes = list[str]()
    for estimator, reason in refusals(SPECIALISTS, request) if may_specialise(request) else ():
        try:
            if reason is None:
                return estimator.of(request), notes
        except Declined as cause:
            notes.append(went_without(estimator, cause))
    return None, notes


def went_without(estimator: type[Estimator], cause: Declined) -> str:
    return f"the run went without {estimator.name}, so it may be slow: {cause}"


def may_control(request: Request) -> bool:
    """Whether the walks of a field or of a gradient may be controlled ones."""
    return request.settings.sampling == "auto" and may_specialise(request)


def takes_cycles(request: Request) -> bool:
    """Whether the walks of a field, a gradient or a total are so long that they are cut into cycles."""
    return may_control(request) and CycleWalks.refusal(request) is None


def objection_to_steering(request: Request) -> str | None:
    """Why steered walks are not tried, with a kernel that is not exact."""
    posed, settings, process = request.posed, request.settings, request.posed.process
    if settings.sampling != "auto" or settings.kernel != "auto" or settings.options:
        return "the sampling, the kernel or its options were given"
    if not is_built_in(type(request.kernel)) or request.kernel.name not in ("frozen", "euler"):
        return "they need the kernel 'frozen' or 'euler'"
    if settings.guide is not None and (process.dimension <= 3 or not isinstance(settings.guide, str)):
        return "they take a guide only as an expression, beyond 3 dimensions"
    sharp = sharpness_of(posed)
    if posed.given or posed.unseen or len(posed.pauses) or sharp.peak or sharp.warnings or len(sharp.pauses(1.0)) > 1:
        return "the data or the coefficients have a narrow peak, or a jump in time"
    if math.isinf(process.horizon) and posed.payoff.absorption(posed.interior, posed.clocks).min() < 0:
        return "the absorption is negative"
    return None


def objection_to_cycles(settings: Settings) -> str | None:
    if settings.sampling != "auto" or settings.guide is not None:
        return "sampling is not auto, or there is a guide"
    return None if settings.kernel in ("auto", "rectangle") else "they need the kernel 'rectangle'"


def check_sampling(request: Request) -> None:
    """Refuses a way of sampling that the user asked for and cannot have."""
    settings = request.settings
    if settings.guide is not None and settings.sampling in ("independent", "balanced"):
        raise InputError(f"solver.guide: {settings.sampling} sampling takes no guide; remove one of the two")
    if settings.sampling == "balanced" and BalancedWalks.refusal(request):
        raise InputError(
            f"sampling: balanced walks need a kernel that offers them, and at least {FEWEST_BALANCED:,} samples; "
            "use auto"
        )


def is_declared_rare(settings: Settings) -> bool:
    """Whether the user has asked for stage 3, which then follows a short pilot."""
    return settings.guide is not None or settings.sampling in ("guided", "splitting")


def watches_for_rarity(posed: Posed, settings: Settings) -> bool:
    """Stage 3 takes the data as they were given, so it helps only if its guide can resolve their spots."""
    if isinstance(posed, WithOwnProcess) and not posed.has_targets:
        return False
    return settings.sampling == "auto" and not for_guided((posed.given or posed).unseen)


def may_try_independent(kernel: Kernel, settings: Settings) -> bool:
    """Whether there is a stage 1, if the goal is loose. It spares the many replicates that balanced walks need."""
    is_free = settings.sampling == "auto" and settings.guide is None and settings.samples is None
    return is_free and kernel.exact and kernel.balances and not kernel.weighted


def is_loose(posed: Posed, settings: Settings) -> bool:
    return (settings.rtol or 0.0) >= LOOSE or (settings.atol or 0.0) > LOOSE * posed.span


def objection_to_potentials(kind: type[Kernel], settings: Settings, process: Process) -> str | None:
    """Why the potentials of concentrated data are not to be taken out, which would leave this process."""
    if is_declared_rare(settings):
        return "it cannot be solved for apart with guided walks or splitting"
    if kind.own_process:
        return f"it cannot be solved for apart with the process of the kernel {kind.name!r}"
    if refusal := refusal_of(kind, process):
        return f"the kernel {kind.name!r} cannot solve for it apart, as {refusal}"
    return None


def takes_grid_one_by_one(posed: Posed, settings: Settings) -> bool:
    """Whether a grid is solved as a list of points, and not as one field."""
    is_special = settings.method or settings.names_estimator or is_declared_rare(settings)
    return bool(posed.problem.query.gradient or is_special)


def shares_field_walks(kernel: Kernel, settings: Settings) -> bool:
    return settings.sampling != "independent" and not kernel.own_process


def balances_field(kernel: Kernel, settings: Settings) -> bool:
    if settings.sampling == "balanced" and not kernel.balances:
        raise InputError("sampling: balanced walks need a kernel that offers them; use auto")
    return kernel.balances and settings.sampling in (("auto", "balanced") if kernel.exact else ("balanced",))
