"""Loads machine code that Python calls directly, from the cache or fresh from the compiler."""

import ctypes
import functools
import hashlib
import importlib.util
import marshal
import os
import pickle
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import binding as llvm

from mcpde.compiler.keys import argument_kinds
from mcpde.compiler.store import folder_of, read_entry, write_entry

# An object file and the symbols that it needs from outside; None for a function that Numba itself must call.
MachineCode = tuple[bytes, list[str]] | None

_ENTRY = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object)
_LOCK = threading.RLock()


def direct_entry(
    function: Any, arguments: tuple[Any, ...], build: Callable[[str], MachineCode]
) -> Callable[[tuple[Any, ...]], Any] | None:
    """What to call with a tuple of arguments of these kinds. `build` compiles it under the name that it is given."""
    if not _is_plain(arguments):
        return None
    folder = folder_of(function.__module__)
    key = repr((folder.name, function.__code__.co_firstlineno, _spelled(argument_kinds(arguments)), _platform()))
    symbol = f"{function.__name__}_{hashlib.sha256(key.encode()).hexdigest()[:32]}"
    with _LOCK:
        if (stored := read_entry(folder / f"{symbol}.code")) is None:
            write_entry(folder / f"{symbol}.code", stored := marshal.dumps(build(symbol)))
        code = marshal.loads(stored)
        return code and functools.partial(_call, _ENTRY(_engine().get_function_address(symbol) or _load(symbol, *code)))


def _call(entry: Any, arguments: tuple[Any, ...]) -> Any:
    result = entry(arguments)
    if type(result) is bytes:
        error, details, _ = pickle.loads(result)
        raise error(*details)
    return result


def _is_plain(value: Any) -> bool:
    if type(value) is np.ndarray:
        return True
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return value is None or type(value) in (bool, int, float) or isinstance(value, np.bool | np.integer | np.floating)


def _spelled(kinds: Any) -> Any:
    """With the fields of named tuples, whose classes may be defined in a source that the function does not import."""
    if isinstance(kinds, tuple):
        return [_spelled(kind) for kind in kinds]
    return kinds, getattr(kinds, "_fields", None)


@functools.cache
def _platform() -> str:
    numba = importlib.util.find_spec("numba")
    assert numba and numba.origin
    versions = (sys.version, np.__version__, Path(numba.origin).with_name("_version.py").read_bytes())
    settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_") and "THREAD" not in item[0])
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return repr((versions, settings, llvm.get_process_triple(), llvm.get_host_cpu_name(), features))


@functools.cache
def _engine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


def _load(symbol: str, object_file: bytes, needs: list[str]) -> int:
    if not all(map(llvm.address_of_symbol, needs)):
        from numba.core.registry import cpu_target
        from numba.core.runtime import rtsys

        rtsys.initialize(cpu_target.target_context)  # which tells LLVM of Numba's helpers in C
    _engine().add_object_file(llvm.ObjectFileRef.from_data(object_file))
    _engine().finalize_object()
    return int(_engine().get_function_address(symbol))
