"""Queues: exact draws of fluid networks and of time-varying queues, and heavy-traffic models of networks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mcpde.plugin import hookimpl

if TYPE_CHECKING:
    from mcpde_queueing.fluid.laws import WorkLaw
    from mcpde_queueing.fluid.path import FluidPath, fluid_path

__all__ = ["FluidPath", "WorkLaw", "fluid_path"]

_MODULES = {"FluidPath": "fluid.path", "WorkLaw": "fluid.laws", "fluid_path": "fluid.path"}


def __getattr__(name: str) -> Any:
    """Every command loads this package, so compiled code is imported only when it is asked for."""
    if name in _MODULES:
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


@hookimpl
def register_samplers() -> list[type]:
    from mcpde_queueing.fluid.sampler import FluidNetwork
    from mcpde_queueing.heavy_traffic import QueueingNetwork
    from mcpde_queueing.varying.sampler import VaryingRBM

    return [FluidNetwork, QueueingNetwork, VaryingRBM]
