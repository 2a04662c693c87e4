"""Totals by a plugin's estimator that was asked for by name."""

from mcpde.errors import InputError
from mcpde.estimators.estimator import Request
from mcpde.estimators.totals.plugged import PluggedColumns, PluggedSolution
from mcpde.estimators.totals.solution import HeldSolutions, Solution
from mcpde.planning.ranking import rank
from mcpde.plugin.registry import Registry
from mcpde.problem.settings import Settings


def by_named_estimator(plain: Solution, registry: Registry, settings: Settings) -> Solution:
    posed, kernel = plain.posed, plain.walks.kernel
    kind = rank(Request(posed, kernel, posed.interior[:1], settings), registry).plugin
    assert kind
    if isinstance(plain, HeldSolutions):
        solution: Solution = PluggedColumns(plain, kind, settings)
    else:
        solution = PluggedSolution(posed, kernel, kind, settings)
    if solution.walks.linked:
        raise InputError(
            f"sampling: the estimator {kind.name!r} gives no totals, since its samples depend on each other; "
            "use auto, or ask only for points"
        )
    return solution
