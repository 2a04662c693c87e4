"""From a problem to its raw exits."""

from mcpde.errors import InputError
from mcpde.estimators.exits import Exits, walk_to_exits
from mcpde.planning.kernels import rough_kernel
from mcpde.plugin.registry import Registry
from mcpde.problem.posed import Posed
from mcpde.problem.spec import Problem
from mcpde.runtime.runner import Runner

EXIT_SETTINGS = ("samples", "seed", "threads", "kernel", "options", "scheduler")
COARSENESS = 0.125  # of a kernel that is not exact, unless the options fix its step


def as_exit_problem(problem: Problem) -> Problem:
    """Every end of a walk earns 1. That depends on t in form only, so that kernels keep the clock."""
    if problem.query.points is None:
        raise InputError(f"query.{[*problem.query.totals, 'grid'][0]}: exits start from points; give points")
    query = {"hit": None, "hits": None, "survive": False, "gradient": False, "times": None, "expect": "1 + 0*t"}
    return problem.model_copy(update={"query": problem.query.model_copy(update=query)})


def draw_exits(posed: Posed, registry: Registry, runner: Runner) -> Exits:
    return walk_to_exits(posed, rough_kernel(posed.process, registry, runner.settings, COARSENESS), runner)
