"""Numba's own cache, made safe against stale and damaged entries, for functions that are called through Numba."""

import hashlib
import pickle
from contextlib import suppress
from typing import Any

from numba.core import caching
from numba.core.runtime import rtsys

from mcpde.compiler.keys import source_stamp, value_stamp
from mcpde.compiler.store import folder_of


class _Locator(caching._CacheLocator):
    def __init__(self, function: Any) -> None:
        self._function, self._py_file = function, function.__code__.co_filename
        self._stamp = source_stamp(function.__module__)

    def get_cache_path(self) -> str:
        return str(folder_of(self._function.__module__))

    def get_source_stamp(self) -> str:
        return self._stamp

    def get_disambiguator(self) -> str:
        return str(self._function.__code__.co_firstlineno)

    @classmethod
    def from_function(cls, function: Any, source_path: str) -> "_Locator":
        return cls(function)


class _CacheFiles(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)  # type: ignore[assignment]


class _CheckedFiles(caching.IndexDataCacheFile):
    """Each entry holds a checksum, since damaged machine code may still load, and its own key, since two processes
    that save at once can pick the same file."""

    def save(self, key: Any, data: Any) -> None:
        entry = self._dump((key, data))
        super().save(key, (hashlib.sha256(entry).digest(), entry))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # unpickling damaged bytes can raise anything
            checksum, entry = super().load(key)
            if hashlib.sha256(entry).digest() == checksum:
                saved_key, data = pickle.loads(entry)
                return data if saved_key == key else None
        return None

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):
            index = super()._load_index()
            names = {self._data_name(number + 1) for number in range(len(index))}
            return index if set(index.values()) == names else {}
        return {}


class Cache(caching.FunctionCache):
    _impl_class = _CacheFiles

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, source_stamp(function.__module__))

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return sig, codegen.magic_tuple(), value_stamp(self._py_func)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first import all that it needs to compile, which is a third of a warm start."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        if value_stamp(self._py_func) is not None:
            with suppress(OSError):  # a full disk must not end the run
                self._save_overload(sig, data)
