"""What compiled code depends on: the sources that it can reach, and the values that Numba bakes into it."""

import enum
import functools
import hashlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# Their functions hold no values of a user's, and Numba's cache knows its own version and Python's.
LIBRARIES = frozenset({"numba", "llvmlite", "numpy", "scipy", *sys.stdlib_module_names})
BY_ROWS, BY_COLUMNS, ALIGNED_AND_WRITABLE = 0x1, 0x2, 0x500  # NumPy's flags; an array may be contiguous both ways
BY_REFERENCE: set[type] = set()
_first_seen: dict[FunctionType, str] = {}


@functools.cache
def source(module: str) -> str:
    try:
        return Path(getattr(sys.modules.get(module), "__file__", None) or "").read_text(encoding="utf-8")
    except (OSError, UnicodeError):
        return ""


def _is_compiled(value: Any) -> bool:
    return hasattr(type(value), "_numba_type_") and hasattr(value, "py_func")


@functools.cache
def _compiled_imports(module: ModuleType) -> set[str]:
    """Modules whose functions or constants can be baked into this one's compiled code."""
    values: Iterator[Any] = filter(callable, list(vars(module).values()))
    found = {value.py_func.__module__ for value in values if _is_compiled(value)}
    family = (module.__name__.partition(".")[0], "mcpde")
    for name, imported in re.findall(r"\nfrom ([\w.]+) import (\([^)]*\)|.*)", "\n" + source(module.__name__)):
        if name.partition(".")[0] in family:
            found |= {f"{name}.{word}" for word in re.findall(r"\w+", imported)}
            if re.search(r"\b[A-Z][A-Z0-9_]+\b", imported):
                found.add(name)
    return {name for name in found if name in sys.modules}


@functools.cache
def _common_stamp() -> str:
    """Of the compiler, and of lanes, which any function may be handed whether it imports them or not."""
    package = Path(__file__).parents[1]
    paths = sorted(path for folder in ("compiler", "lanes") for path in (package / folder).glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


@functools.cache
def source_stamp(module: str) -> str:
    """Numba keys its cache on the defining file alone; this covers every source that a function can reach."""
    reached, waiting = {"mcpde.compiled"}, [module]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += _compiled_imports(sys.modules[name])
    text = _common_stamp() + "".join(source(name) for name in sorted(reached))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def value_stamp(function: FunctionType) -> str | None:
    """A digest of the constants that the function and all its callees read, wherever those came from.

    None if one has changed while this process ran, since a callee that is already compiled keeps the old value.
    """
    reached, digest = [function], hashlib.sha256()
    for each in reached:
        if each.__module__ and each.__module__.partition(".")[0] == "mcpde":
            digest.update(f"{each.__qualname__} {source_stamp(each.__module__)}".encode())
            continue
        reader = _Reader(each)
        if _first_seen.setdefault(each, reader.stamp) != reader.stamp:
            return None
        digest.update(reader.stamp.encode())
        reached += [callee for callee in dict.fromkeys(reader.callees) if callee not in reached]
    return digest.hexdigest()


class _Reader:
    """Describes one function's code and the values that it names, and lists the functions among them."""

    def __init__(self, function: FunctionType) -> None:
        self.callees: list[FunctionType] = []
        self._names, self._opened = sorted(set(_names(function.__code__))), set[int]()
        cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
        own = (source(function.__module__), function.__code__, function.__defaults__, function.__kwdefaults__, cells)
        self.stamp = hashlib.sha256(repr([self._describe(own), self._named(function.__globals__)]).encode()).hexdigest()

    def _named(self, namespace: Any) -> list[Any]:
        return [(name, self._describe(namespace[name])) for name in self._names if name in namespace]

    def _describe(self, value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, enum.Enum):
            return value.name, self._describe(value.value)
        if value is None or isinstance(value, int | float | complex | str | bytes | range | slice | np.dtype):
            return repr(value)
        if isinstance(value, CodeType):
            return value.co_code, value.co_names, self._describe(value.co_consts)
        if isinstance(value, tuple):
            return getattr(value, "_fields", None), [self._describe(item) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(repr(self._describe(item)) for item in value)
        if id(value) in self._opened:
            return None
        self._opened.add(id(value))
        if isinstance(value, list):
            return self._describe(tuple(value))
        if isinstance(value, dict):
            return self._describe(tuple(value.items()))
        if isinstance(value, ModuleType):
            return value.__name__, self._named(vars(value))
        if isinstance(value, enum.EnumType):
            return self._describe(tuple(value.__members__.items()))
        if isinstance(value, type):
            fields = self._describe((getattr(value, "_fields", None), getattr(value, "_field_defaults", None)))
            return value.__qualname__, source(value.__module__), fields
        # Numba's decorators keep the Python function that they were given.
        inner = getattr(value, "py_func", None) or getattr(value, "__wrapped__", value)
        if isinstance(inner, FunctionType) and (inner.__module__ or "").partition(".")[0] not in LIBRARIES:
            self.callees.append(inner)
        from numba.core.types import Type

        return type(value).__name__, getattr(inner, "__name__", None), str(value) if isinstance(value, Type) else None


def _names(code: CodeType) -> Iterator[str]:
    """Of globals and attributes, in nested functions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def argument_kinds(values: tuple[Any, ...], with_flags: bool = False) -> tuple[Any, ...]:
    """All that decides the Numba types of plain values, in a form that is quick to make and to hash."""
    kinds: list[Any] = []
    for value in values:
        kind = type(value)
        if kind is np.ndarray:
            flags = value.flags.num
            kinds += value.dtype, value.ndim, flags & BY_ROWS or flags & BY_COLUMNS, flags & ALIGNED_AND_WRITABLE
        elif kind is bool:
            kinds.append(value if with_flags else kind)
        elif kind is float or not isinstance(value, tuple):
            kinds.append(kind)
        else:
            kinds += kind, argument_kinds(value, kind in BY_REFERENCE)
    return tuple(kinds)
