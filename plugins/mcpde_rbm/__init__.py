"""Reflected Brownian motion: the Skorokhod map, ε-strong paths, exact samplers and oblique reflection."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mcpde.plugin import hookimpl

if TYPE_CHECKING:
    from mcpde_rbm.model import RBM
    from mcpde_rbm.sampler import RBMSampler
    from mcpde_rbm.skorokhod import Reflected, project, projection_workspace, skorokhod_map

__all__ = ["RBM", "RBMSampler", "Reflected", "project", "projection_workspace", "skorokhod_map"]

# Every command loads this package, so a module is imported only when one of its names is asked for.
_MODULES = {
    "RBM": "model",
    "RBMSampler": "sampler",
    "Reflected": "skorokhod",
    "project": "skorokhod",
    "projection_workspace": "skorokhod",
    "skorokhod_map": "skorokhod",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


@hookimpl
def register_samplers() -> list[type]:
    return [__getattr__("RBMSampler")]
