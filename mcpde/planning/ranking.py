"""Where plugins' estimators stand among the built-in ones of planning/rules.py."""

from typing import NamedTuple, get_args

from mcpde.errors import InputError, suggestion
from mcpde.estimators.estimator import Request
from mcpde.estimators.plain import PlainWalks
from mcpde.planning import rules
from mcpde.planning.rules import Rule
from mcpde.plugin.estimator import Estimator
from mcpde.plugin.registry import HOW_TO_LOAD, Registry
from mcpde.problem.settings import Sampling, Settings

# The priorities of the built-in estimators, which win a tie.
OF_SPECIALISTS, OF_OTHERS, OF_PLAIN = 200, 100, 0


class Ranking(NamedTuple):
    ordinary: tuple[Rule, ...]  # for stage 2
    plugin: type[Estimator] | None = None  # the one that stage 2 takes, which then has no trial before it
    has_specialists: bool = True
    why: str = ""


def offered(registry: Registry, settings: Settings) -> list[type[Estimator]]:
    """The plugins' estimators that the settings allow, the highest priority first."""
    if settings.sampling != "auto" and not settings.names_estimator:
        return []
    kinds = [kind for kind in registry.all("estimator") if issubclass(kind, Estimator)]
    if not settings.names_estimator:
        return sorted((kind for kind in kinds if kind.priority is not None), key=lambda kind: -(kind.priority or 0))
    if named := [kind for kind in kinds if kind.name == settings.sampling]:
        return named
    known = [*get_args(Sampling), *(kind.name for kind in kinds)]
    remedy = f"{suggestion(settings.sampling, known)} ({HOW_TO_LOAD})"
    raise InputError("; ".join([f"sampling: there is none named {settings.sampling!r}", remedy, *registry.warnings]))


def rank(request: Request, registry: Registry) -> Ranking:
    settings = request.settings
    if not (kinds := offered(registry, settings)):
        return Ranking(rules.ESTIMATORS)
    from mcpde.estimators.plugged import PluggedWalks

    own = {Rule(PluggedWalks.offering(kind)): kind for kind in kinds}
    if settings.names_estimator:
        if settings.guide is not None:
            raise InputError(f"solver.guide: the estimator {kinds[0].name!r} takes no guide; remove one of the two")
        if reason := next(iter(own)).estimator.refusal(request):
            raise InputError(f"sampling: the estimator {kinds[0].name!r} cannot serve this problem: {reason}; use auto")
        return Ranking(tuple(own), kinds[0], False, "it was asked for")
    priorities = {rule: OF_PLAIN if rule.estimator is PlainWalks else OF_OTHERS for rule in rules.ESTIMATORS}
    priorities |= {rule: kind.priority or 0 for rule, kind in own.items()}
    ordinary = tuple(sorted(priorities, key=lambda rule: -priorities[rule]))
    chosen = rules.choose(ordinary, request).estimator
    if rules.is_declared_rare(settings) or not issubclass(chosen, PluggedWalks):
        return Ranking(ordinary)
    priority = chosen.kind.priority or 0
    why = f"its priority of {priority} ranks it first among those that serve the problem"
    return Ranking(ordinary, chosen.kind, priority <= OF_SPECIALISTS, why)
