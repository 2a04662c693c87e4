"""The registry of this process: what is built in, and the plugins that are installed."""

import functools
from typing import Any

from mcpde import kernels
from mcpde.geometry.readers import BUILT_IN_READERS
from mcpde.planning import rules
from mcpde.plugin.hooks import hookimpl
from mcpde.plugin.registry import Registry
from mcpde.plugin.writer import Writer


class _BuiltIn:
    @hookimpl
    def register_kernels(self) -> Any:
        return kernels.BUILT_IN_KERNELS

    @hookimpl
    def register_estimators(self) -> Any:
        return [rule.estimator for rule in (*rules.SPECIALISTS, *rules.ESTIMATORS, *rules.RARE_ESTIMATORS)]

    @hookimpl
    def register_readers(self) -> Any:
        return BUILT_IN_READERS

    @hookimpl
    def register_writers(self) -> Any:
        from mcpde.storage.files import BUILT_IN_WRITERS

        return BUILT_IN_WRITERS


@functools.cache
def _installed() -> Registry:
    return Registry.discover({"mcpde": _BuiltIn()})


def registry() -> Registry:
    return _installed().updated()


def installed_writers() -> list[type[Writer]]:
    return registry().all("writer")
