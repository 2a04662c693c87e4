"""What programs and commands call. Only the names in `mcpde` itself are public."""

from mcpde.api.functions import exits, load_result, sample, solve
from mcpde.api.installed import registry
from mcpde.api.runs import Observer, pose_problem, run_model, run_problem

__all__ = [
    "Observer",
    "exits",
    "load_result",
    "pose_problem",
    "registry",
    "run_model",
    "run_problem",
    "sample",
    "solve",
]
