"""Mesh-free Monte Carlo for diffusion problems."""

from mcpde.api import load_result, sample, solve
from mcpde.engine.report import Estimate
from mcpde.errors import InputError, McpdeError
from mcpde.output.result import Result
from mcpde.problem.spec import Problem, load
from mcpde.version import VERSION as __version__

__all__ = [
    "Estimate",
    "InputError",
    "McpdeError",
    "Problem",
    "Result",
    "__version__",
    "load",
    "load_result",
    "sample",
    "solve",
]
