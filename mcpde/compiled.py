"""The one door to Numba: compilation without the GIL, and a disk cache that cannot go stale."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.registry import CPUDispatcher

from mcpde.compile_cache import Cache
from mcpde.compile_keys import source

F = TypeVar("F", bound=Callable[..., Any])

# An index that cannot be negative spares compiled code the test for counting from the end.
unsigned = cast(Callable[[Any], int], np.uint32)
# Numba compiles a function anew for each type of whole number, and for each literal. This makes them all one type.
widened = cast(Callable[[Any], int], np.intp)


def jit(function: F) -> F:
    """Compile `function` on first use, without the GIL, and cache it on disk."""
    return _compile(function)


def hot(function: F) -> F:
    """Like `jit`, for a function that creates no array. It then counts no references, which makes calls cheap."""
    return _compile(function, _nrt=False)


def inlined(function: F) -> F:
    """Like `hot`, and always inlined into its compiled callers."""
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: F, **options: bool) -> F:
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    compiled = _Function(function, {"nopython": True, **settings})
    if source(function.__module__):
        compiled._cache = Cache(function)  # type: ignore[attr-defined]
    return cast(F, compiled)


class _Function(CPUDispatcher):
    """Compiled callers get a twin that Python cannot call. It compiles much sooner, and may take and give lanes."""

    def __init__(self, function: Any, settings: dict[str, Any]) -> None:
        self._twin = CPUDispatcher(function, {}, {**settings, "no_cpython_wrapper": True})
        super().__init__(function, {}, settings)

    @property
    def _numba_type_(self) -> Any:
        return self._twin._numba_type_


class CompileClock(event.Listener):
    """Adds up the seconds spent compiling, and calls `announce` when compiling first starts."""

    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce: Callable[[], None] | None = announce
        self._depth = 0
        # The seconds of finished work, and when the present work began. One tuple, since other threads read it.
        self._spent: tuple[float, float | None] = (0.0, None)

    @property
    def seconds(self) -> float:
        """With the function that is being compiled now, which may take longer than a run's whole time limit."""
        finished, began = self._spent
        return finished if began is None else finished + time.perf_counter() - began

    def on_start(self, _: Any) -> None:
        if self._announce:
            self._announce()
            self._announce = None
        if not self._depth:
            self._spent = (self.seconds, time.perf_counter())
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth = max(self._depth - 1, 0)  # another thread may have been compiling before this clock was made
        if not self._depth:
            self._spent = (self.seconds, None)


@contextmanager
def watch_compiling(announce: Callable[[], None]) -> Iterator[CompileClock]:
    clock = CompileClock(announce)
    with event.install_listener("numba:compile", clock):
        yield clock
