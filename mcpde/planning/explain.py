"""What a run would do with a problem, and why, without running it."""

from typing import NamedTuple

from mcpde.estimators.cycles.walks import CycleWalks
from mcpde.estimators.estimator import Request
from mcpde.estimators.plain import PlainWalks
from mcpde.estimators.splitting import Splitting
from mcpde.planning import rules
from mcpde.planning.kernels import prepare, why_kernel
from mcpde.planning.ranking import rank
from mcpde.plugin.registry import Registry
from mcpde.problem.posed import Posed
from mcpde.problem.settings import Settings
from mcpde.problem.starts import place_starts, query_points

FIELD = "field", "walks from the sides of rectangles serve all the grid points within them, where the equation allows"
LONE_FIELD = "field", "each grid point gets walks of its own, since they are to be independent, or cannot be shared"
TOTALS = "totals", "each draws where its walks start and what they count for, so it costs about as much as one point"


class Plan(NamedTuple):
    kernel: str
    why_kernel: str
    estimator: str
    why_estimator: str
    further: list[str]  # what else would happen, each a clause


def _of_totals(posed: Posed, registry: Registry, settings: Settings) -> list[str]:
    from mcpde.planning.reposing import in_same_region
    from mcpde.planning.totals.groups import groups_of
    from mcpde.planning.totals.rules import method_for

    groups = groups_of(posed, in_same_region(posed), registry, settings)
    found = []
    for solution, total in ((group.solution, total) for group in groups for total in group.totals):
        is_cut = solution.walks.linked and total.terms
        found.append(f"{total}: {CycleWalks.purpose if is_cut else method_for(solution.posed, total, settings)}")
    return found


def explain(posed: Posed, registry: Registry, settings: Settings) -> Plan:
    why = why_kernel(settings.kernel, posed.process, registry)
    given, (posed, kernel), query = posed, prepare(posed, registry, settings), posed.problem.query
    further = [*posed.notes[len(given.notes) :], *posed.warnings]
    further += dict.fromkeys(f"{part.name} is concentrated, and few walks will meet it" for part in posed.unseen)
    further += ["the kernel is not exact, so runs at ever finer steps estimate its bias"] * (not kernel.exact)
    if query.totals:
        methods = _of_totals(given, registry, settings)
        if query.points is None:
            return Plan(kernel.name, why, *TOTALS, further + methods)
        further += methods
    if query.grid is not None and not rules.takes_grid_one_by_one(posed, settings):
        if rules.takes_cycles(Request(posed, kernel, posed.interior, settings)):
            return Plan(kernel.name, why, f"field from {CycleWalks.name}", CycleWalks.purpose, further)
        return Plan(kernel.name, why, *(FIELD if rules.shares_field_walks(kernel, settings) else LONE_FIELD), further)

    process = posed.process
    points = None if query.grid is not None else query_points(posed.problem, process.dimension)
    request = Request(
        posed, kernel, posed.interior if points is None else place_starts(points, process).place, settings
    )
    rules.check_sampling(request)
    further += ["gradients come from pairs of walks that start on opposite sides of each point"] * query.gradient
    ranking = rank(request, registry)
    rare = [rule.estimator for rule in rules.RARE_ESTIMATORS if settings.sampling in rule.samplings]
    rare = [Splitting] if kernel.own_process else rare
    if rules.is_declared_rare(settings) and (kernel.exact or rules.objection_to_steering(request)):
        return Plan(kernel.name, why, rare[0].name, f"they were asked for; {rare[0].purpose}", further)
    specialists = rules.SPECIALISTS if ranking.has_specialists and rules.may_specialise(request) else ()
    for specialist, reason in rules.refusals(specialists, request):
        if reason is None:
            return Plan(kernel.name, why, specialist.name, specialist.purpose, further)
        further.append(f"not {specialist.name}: {reason}")
    if not kernel.exact and not ranking.plugin:
        if not (reason := rules.objection_to_steering(request)):
            from mcpde.estimators.steered.walks import SteeredWalks

            further.append("if no smooth solution fits, the walks are ordinary ones, which are far slower")
            return Plan(kernel.name, why, SteeredWalks.name, SteeredWalks.purpose, further)
        further.append(f"not steered walks: {reason}")
    estimator, passed_over = rules.choose(ranking.ordinary, request)
    further += [f"not {name}: {reason}" for name, reason in passed_over]
    if not ranking.plugin and rules.may_try_independent(kernel, settings) and rules.is_loose(posed, settings):
        further.append(f"the goal is loose, so a few {PlainWalks.name} are tried first")
    if rules.watches_for_rarity(posed, settings):
        further.append(f"a value that turns out to be rare goes to {', or else to '.join(e.name for e in rare)}")
    purpose = f"{ranking.why}; {estimator.purpose}" if ranking.plugin else estimator.purpose
    return Plan(kernel.name, why, estimator.name, purpose, further)
