"""The hooks that a plugin implements. Each returns a list of classes."""

from typing import Any

import pluggy

hookspec = pluggy.HookspecMarker("mcpde")
hookimpl = pluggy.HookimplMarker("mcpde")


@hookspec
def register_kernels() -> Any:
    """Subclasses of `Kernel`."""


@hookspec
def register_samplers() -> Any:
    """Subclasses of `Sampler`."""


@hookspec
def register_readers() -> Any:
    """Subclasses of `Reader`."""
