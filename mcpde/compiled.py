"""The one door to Numba: compilation without the GIL, and a disk cache that cannot go stale."""

import functools
import getpass
import hashlib
import os
import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event
from numba.core.dispatcher import Dispatcher
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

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
    if _source(function.__module__):
        compiled._cache = _Cache(function)  # type: ignore[attr-defined]
    return cast(F, compiled)


class _Function(CPUDispatcher):
    """Compiled callers get a twin that Python cannot call. It compiles much sooner, and may take and give lanes."""

    def __init__(self, function: Any, settings: dict[str, Any]) -> None:
        self._twin = CPUDispatcher(function, {}, {**settings, "no_cpython_wrapper": True})
        super().__init__(function, {}, settings)

    @property
    def _numba_type_(self) -> Any:
        return self._twin._numba_type_


@functools.cache
def _cache_root() -> Path:
    try:
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        return _writable(Path(os.environ.get("MCPDE_CACHE") or Path(home, "mcpde")))
    except (OSError, RuntimeError):
        pass
    try:
        folder = _writable(Path(tempfile.gettempdir(), f"mcpde-{getpass.getuser()}"))
        # The cache holds code, so a folder that someone else made or can write is not to be trusted.
        if not hasattr(os, "getuid") or (folder.lstat().st_uid == os.getuid() and not folder.lstat().st_mode & 0o022):
            return folder
    except (OSError, KeyError):
        pass
    return Path(tempfile.mkdtemp(prefix="mcpde-"))


def _writable(folder: Path) -> Path:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder


@functools.cache
def _source(module: str) -> str:
    try:
        return Path(getattr(sys.modules.get(module), "__file__", None) or "").read_text(encoding="utf-8")
    except (OSError, UnicodeError):
        return ""


def _compiled_imports(module: str) -> set[str]:
    """Modules whose functions or constants can be baked into this one's compiled code."""
    values = list(vars(sys.modules[module]).values())
    found = {value.py_func.__module__ for value in values if isinstance(value, Dispatcher)}
    family = (module.partition(".")[0], "mcpde")
    for name, imported in re.findall(r"(?m)^from ([\w.]+) import (\([^)]*\)|.*)", _source(module)):
        if name.partition(".")[0] in family:
            found |= {f"{name}.{word}" for word in re.findall(r"\w+", imported)}
            if re.search(r"\b[A-Z][A-Z0-9_]+\b", imported):
                found.add(name)
    return found & sys.modules.keys()


@functools.cache
def _lanes_source() -> str:
    """Any function may be handed lanes, whether it imports them or not."""
    return "".join(path.read_text(encoding="utf-8") for path in sorted(Path(__file__).with_name("lanes").glob("*.py")))


@functools.cache
def _fingerprint(module: str) -> str:
    """Numba keys its cache on the defining file alone; this covers every source that a function can reach."""
    reached, waiting = {__name__}, [module]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += _compiled_imports(name)
    text = _lanes_source() + "".join(_source(name) for name in sorted(reached))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class _Locator(caching._CacheLocator):
    def __init__(self, function: Any) -> None:
        self._function, self._py_file = function, function.__code__.co_filename
        self._stamp = _fingerprint(function.__module__)

    def get_cache_path(self) -> str:
        return str(_cache_root() / f"{self._function.__module__}-{self._stamp}")

    def get_source_stamp(self) -> str:
        return self._stamp

    def get_disambiguator(self) -> str:
        return str(self._function.__code__.co_firstlineno)

    @classmethod
    def from_function(cls, function: Any, source_path: str) -> "_Locator":
        return cls(function)


class _CacheFiles(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)  # type: ignore[assignment]


class _Cache(caching.FunctionCache):
    _impl_class = _CacheFiles

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first import all that it needs to compile, which is a third of a warm start."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


class CompileClock(event.Listener):
    """Adds up the seconds spent compiling, and calls `announce` when compiling first starts."""

    def __init__(self, announce: Callable[[], None]) -> None:
        self.seconds = 0.0
        self._announce: Callable[[], None] | None = announce
        self._depth, self._started = 0, 0.0

    def on_start(self, _: Any) -> None:
        if self._announce:
            self._announce()
            self._announce = None
        if not self._depth:
            self._started = time.perf_counter()
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds += time.perf_counter() - self._started


@contextmanager
def watch_compiling(announce: Callable[[], None]) -> Iterator[CompileClock]:
    clock = CompileClock(announce)
    with event.install_listener("numba:compile", clock):
        yield clock
