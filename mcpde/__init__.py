"""Mesh-free Monte Carlo for diffusion problems."""

from mcpde.garbage import collection_paused

with collection_paused():
    from mcpde import laws
    from mcpde.api import exits, load_result, sample, solve
    from mcpde.errors import InputError, McpdeError
    from mcpde.estimators.exits import Exits
    from mcpde.plugin.registry import register
    from mcpde.problem.spec import Problem, load
    from mcpde.result import Result
    from mcpde.runtime.report import Estimate
    from mcpde.version import VERSION as __version__

__all__ = [
    "Estimate",
    "Exits",
    "InputError",
    "McpdeError",
    "Problem",
    "Result",
    "__version__",
    "exits",
    "laws",
    "load",
    "load_result",
    "register",
    "sample",
    "solve",
]
