"""The one door to Numba: compilation without the GIL, and a disk cache that cannot go stale.

Importing Numba takes longer than a small run. So mcpde's own functions import it only when they must be compiled.
"""

import functools
import importlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numpy as np

from mcpde.compiler.clock import RUNNING, CompileClock
from mcpde.compiler.keys import BY_REFERENCE, argument_kinds, source_stamp

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T", bound=type)

OWN_PACKAGES = ("mcpde.", "mcpde_rbm.", "mcpde_queueing.")

# An index that cannot be negative spares compiled code the test for counting from the end.
unsigned = cast(Callable[[Any], int], np.uint32)
# Numba compiles a function anew for each type of whole number, and for each literal. This makes them all one type.
widened = cast(Callable[[Any], int], np.intp)


def jit(function: F) -> F:
    """Compile `function` on first use, without the GIL, and cache it on disk."""
    return _compile(function)


def hot(function: F) -> F:
    """Like `jit`, for a function that creates no array. It then counts no references, which makes calls cheap."""
    return _compile(function, _nrt=False, forceinline=False)  # or it would be inlined if its first caller is


def inlined(function: F) -> F:
    """Like `hot`, and always inlined into its compiled callers."""
    return _compile(function, _nrt=False, forceinline=True)


def by_reference(named_tuple: T) -> T:
    """For a named tuple that Python makes and whose fields compiled code only reads. It is then passed by address.

    A field that holds a `bool` is a constant: each value has its own code, without the branches that it rules out.
    """
    BY_REFERENCE.add(named_tuple)
    return named_tuple


def _compile(function: F, **options: bool) -> F:
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        return function
    if (function.__module__ or "").startswith(OWN_PACKAGES):
        return cast(F, _OwnFunction(function, options))
    return cast(F, _dispatchers().Function(function, options))


def _dispatchers() -> Any:
    return importlib.import_module("mcpde.compiler.dispatchers")


class _OwnFunction:
    """Python calls its machine code directly if it creates no array, and takes and gives only plain values."""

    def __init__(self, function: Any, options: dict[str, bool]) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self._options = function, options
        self._entries: dict[Any, Callable[[Any], Any]] = {}
        source_stamp(function.__module__)  # now, since the files may be edited while the process runs

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if named:
            return self._through_numba(*arguments, **named)
        kinds = argument_kinds(arguments)
        entry = self._entries.get(kinds) or self._entries.setdefault(kinds, self._entry(arguments))
        return entry(arguments)

    def _entry(self, arguments: tuple[Any, ...]) -> Callable[[Any], Any]:
        from mcpde.compiler.loader import direct_entry

        def build(symbol: str) -> Any:
            return _dispatchers().machine_code(self._callee, arguments, symbol)

        may_be_direct = "_nrt" in self._options and len(arguments) == self.py_func.__code__.co_argcount
        entry = direct_entry(self.py_func, arguments, build) if may_be_direct else None
        return entry or (lambda values: self._through_numba(*values))

    @functools.cached_property
    def _through_numba(self) -> Any:
        return _dispatchers().Function(self.py_func, self._options)

    @functools.cached_property
    def _callee(self) -> Any:
        return _dispatchers().callee(self.py_func, self._options, lean="_nrt" in self._options)

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_

    def __reduce__(self) -> str:
        return str(self.py_func.__qualname__)


def listen_to_numba() -> None:
    """Call it once a user's code is loaded, which may use Numba by itself."""
    if "numba" in sys.modules:
        _dispatchers()


@contextmanager
def watch_compiling(announce: Callable[[], None]) -> Iterator[CompileClock]:
    listen_to_numba()
    RUNNING.append(clock := CompileClock(announce))
    try:
        yield clock
    finally:
        RUNNING.remove(clock)
