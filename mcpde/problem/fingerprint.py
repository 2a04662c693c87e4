"""Digests of a user's function or plugin, which are the same in every process and on every processor."""

import dis
import functools
import hashlib
import sys
from collections.abc import Mapping
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import shapely

MOST_VALUES = 1_000_000
# What these return depends on their arguments alone.
_PURE = frozenset({"builtins", "cmath", "functools", "itertools", "math", "mcpde", "numpy", "operator", "scipy"})


class Fingerprint(NamedTuple):
    code: str  # the byte code of all that it can call, outside libraries
    data: str  # the values that this code names
    is_complete: bool  # false if it reaches something that cannot be looked into, such as the environment
    is_simple: bool  # one function, of numbers and arrays alone


def fingerprint(root: Any) -> Fingerprint:
    """Of a table or an object, only the entries that the code names count: the rest may be settings of the run."""
    words = set[str]()
    while True:
        known, search = len(words), _Search(root, words)
        if len(words) == known:
            return Fingerprint(search.code.hexdigest(), search.data.hexdigest(), search.is_complete, search.is_simple)


def _package(value: Any) -> str:
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return str(name or type(value).__module__).partition(".")[0]


class _Search:
    """Goes through all that `root` reaches, and adds the names and texts in its code to `words`."""

    def __init__(self, root: Any, words: set[str]) -> None:
        self.code, self.data, self.words = hashlib.sha256(), hashlib.sha256(), words
        self.is_complete = self.is_simple = True
        self._root, self._own = root, _package(root) if isinstance(root, type) else None
        self._seen = dict[int, Any]()
        waiting = [root]
        for _ in range(MOST_VALUES):
            if not waiting:
                break
            waiting += self._parts(waiting.pop())
        self.is_complete &= not waiting
        self.is_simple &= self.is_complete

    def _is_library(self, value: Any) -> bool:
        if (package := _package(value)) == self._own:
            return False
        folders = PurePath(getattr(sys.modules.get(package), "__file__", None) or "").parts
        return package in _PURE or package in sys.stdlib_module_names or any(f.endswith("-packages") for f in folders)

    def _add(self, *texts: object) -> list[Any]:
        self.data.update(repr(texts).encode())
        return []

    def _parts(self, value: Any) -> list[Any]:
        """Takes in a value, and returns those inside it."""
        if isinstance(value, float):  # the last bits of a computed number depend on the processor
            return self._add(f"{value:.9e}")
        if value is None or isinstance(value, int | complex | str | bytes | range | slice | PurePath):
            return self._add(value)
        if isinstance(value, tuple):
            return self._add(len(value)) + list(value)
        if id(value) in self._seen:
            return []
        self._seen[id(value)] = value
        if isinstance(value, np.ndarray | np.generic):
            return self._of_array(np.asarray(value))
        if isinstance(value, FunctionType | ModuleType | type | np.ufunc | type(len)) and self._is_library(value):
            self.is_complete &= _package(value) in _PURE and value is not open
            return self._add(value.__name__)
        self.is_simple &= value is self._root and isinstance(value, FunctionType)
        if isinstance(value, FunctionType):
            return self._of_function(value)
        if isinstance(value, ModuleType):
            return [item for name, item in list(vars(value).items()) if name in self.words and name[:2] != "__"]
        if isinstance(value, type):
            return self._of_class(value)
        if isinstance(value, Mapping):
            return self._entries(value)
        if isinstance(value, list | set | frozenset):
            return [tuple(value if isinstance(value, list) else sorted(value, key=repr))]
        return self._of_object(value)

    def _of_array(self, array: np.ndarray) -> list[Any]:
        if array.dtype.kind == "O":
            return [array.tolist()]
        if array.dtype.kind == "f":
            fraction, exponent = np.frexp(array.astype(float))
            array = np.ldexp(np.round(fraction * 2.0**32), exponent - 32) + 0.0
        self.data.update(array.tobytes())
        return self._add(array.shape)

    def _of_function(self, function: FunctionType) -> list[Any]:
        codes, names = [function.__code__], set[str]()
        for code in codes:
            codes += [item for item in code.co_consts if isinstance(item, CodeType)]
            constants = [sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in code.co_consts]
            constants = [item for item in constants if not isinstance(item, CodeType)]
            self.code.update(repr((code.co_code, code.co_names, code.co_varnames, constants)).encode())
            self.words.update(code.co_names, (item for item in constants if isinstance(item, str)))
            names |= {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
            self.is_complete &= not any(step.opname == "IMPORT_NAME" for step in dis.get_instructions(code))
        self.is_simple &= len(codes) == 1 and not function.__kwdefaults__
        cells = [cell_content(cell) for cell in function.__closure__ or ()]
        reached = [function.__globals__.get(name, open if name == "open" else None) for name in sorted(names)]
        return [function.__defaults__, tuple((function.__kwdefaults__ or {}).items()), *cells, *reached]

    def _of_class(self, kind: type) -> list[Any]:
        members = list(vars(kind).items())
        if hasattr(kind, "__pydantic_core_schema__"):  # a table of keys: its defaults, and the methods that it adds
            defaults = [field.default for field in kind.model_fields.values() if not field.is_required()]  # type: ignore[attr-defined]
            return [*kind.__bases__, *defaults, *(item for _, item in members if isinstance(item, FunctionType))]
        own = [item for name, item in members if isinstance(item, FunctionType) or not name.startswith(("__", "_abc"))]
        return [*kind.__bases__, *own]

    def _entries(self, table: Mapping[Any, Any]) -> list[Any]:
        entries = list(table.items())
        named = [entry for entry in entries if entry[0] in self.words] or entries
        self.is_complete &= len(named) == len(entries)
        return sorted(named, key=lambda entry: entry[0]) if all(type(key) is str for key, _ in named) else named

    def _of_object(self, value: Any) -> list[Any]:
        if isinstance(value, functools.partial):
            return [value.func, value.args, tuple(value.keywords.items())]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if not self._is_library(type(value)):
            self.is_complete &= hasattr(value, "__dict__")
            slots = {name: getattr(value, name, None) for name in getattr(value, "__slots__", ())}
            return [type(value), *self._entries(getattr(value, "__dict__", slots))]
        if isinstance(value, shapely.Geometry):
            return [shapely.get_coordinates(value)]
        # Decorators, Numba's among them, keep the function that they were given.
        for name in ("py_func", "pyfunc", "fget", "func", "__wrapped__"):
            if isinstance(inner := getattr(value, name, None), FunctionType):
                return [inner]
        if hasattr(value, "__array__"):
            return [np.asarray(value)]
        if _package(type(value)) in ("numpy", "scipy") and hasattr(value, "__dict__"):  # such as an interpolator
            return [type(value), tuple(vars(value).items())]
        if type(value).__name__ in ("Namespace", "SimpleNamespace"):
            return self._entries(vars(value))
        self.is_complete = False
        return self._add(type(value).__name__)


def cell_content(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not yet assigned
        return None
