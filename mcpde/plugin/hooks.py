"""The hooks that a plugin implements. Each returns a list of classes."""

from typing import Any

import pluggy

# A plugin's module states the version that it was written for, as MCPDE_API = 1. Without that, it is taken to be 1.
OLDEST_API, API_VERSION = 1, 2

hookspec = pluggy.HookspecMarker("mcpde")
hookimpl = pluggy.HookimplMarker("mcpde")


@hookspec
def register_kernels() -> Any:
    """Subclasses of `Kernel`."""


@hookspec
def register_estimators() -> Any:
    """Subclasses of `Estimator`. Since version 2."""


@hookspec
def register_samplers() -> Any:
    """Subclasses of `Sampler`."""


@hookspec
def register_readers() -> Any:
    """Subclasses of `Reader`."""


@hookspec
def register_writers() -> Any:
    """Subclasses of `Writer`. Since version 2."""
