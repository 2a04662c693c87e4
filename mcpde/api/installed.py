"""The registry of this process: what is built in, and the plugins that are installed."""

import functools
from typing import Any

from mcpde import kernels
from mcpde.geometry.readers import BUILT_IN_READERS
from mcpde.plugin.hooks import hookimpl
from mcpde.plugin.registry import Registry


class _BuiltIn:
    @hookimpl
    def register_kernels(self) -> Any:
        return kernels.BUILT_IN_KERNELS

    @hookimpl
    def register_readers(self) -> Any:
        return BUILT_IN_READERS


@functools.cache
def _installed() -> Registry:
    return Registry.discover({"mcpde": _BuiltIn()})


def registry() -> Registry:
    return _installed().updated()
