"""Numba's side of a compiled function."""

import gc
from typing import Any

from numba.core import compiler, event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

import mcpde.lanes.arithmetic
import mcpde.lanes.memory  # noqa: F401  (both teach Numba their operations)
from mcpde.compiler.clock import RUNNING
from mcpde.compiler.entry import can_return, entry_module
from mcpde.compiler.keys import source
from mcpde.compiler.loader import MachineCode
from mcpde.compiler.numba_cache import Cache
from mcpde.compiler.pipeline import LeanCompiler, linked
from mcpde.compiler.references import type_of

SETTINGS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class Function(CPUDispatcher):
    """A function that Python calls through Numba."""

    def __init__(self, function: Any, options: dict[str, bool]) -> None:
        self._callee = callee(function, options, lean=False)
        super().__init__(function, {}, SETTINGS | options)
        if source(function.__module__):
            self._cache = Cache(function)

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_


def callee(function: Any, options: dict[str, bool], lean: bool) -> Any:
    """The form that compiled code calls, and Python cannot. It compiles much sooner, and may take and give lanes."""
    settings = SETTINGS | options | {"no_cpython_wrapper": True}
    return CPUDispatcher(function, {}, settings, pipeline_class=LeanCompiler if lean else compiler.Compiler)


def machine_code(function: Any, arguments: tuple[Any, ...], symbol: str) -> MachineCode:
    """For a lean `callee`, with an entry named `symbol`."""
    kinds = tuple(map(type_of, arguments))
    with global_compiler_lock, event.trigger_event("numba:compile", {"dispatcher": function, "args": kinds}):
        function.compile(kinds)
        compiled = function.overloads[kinds]
        if not can_return(compiled.signature.return_type):
            return None
        module, generator = (
            linked(compiled.library, "internal", entry_module(compiled, symbol)),
            compiled.library.codegen,
        )
        for variable in module.global_variables:
            if not variable.is_declaration:
                variable.linkage = "internal"
        module.verify()
        passes, builder = generator._module_pass_manager()
        passes.run(module, builder)
        if any(variable.name.startswith("numba.dynamic.globals") for variable in module.global_variables):
            return None  # it holds an address in this process
        needs = [value.name for value in (*module.functions, *module.global_variables) if value.is_declaration]
        return generator._tm.emit_object(module), [name for name in needs if not name.startswith("llvm.")]


class _Listener(event.Listener):
    """Tells the clocks. It also pauses the search for garbage, which would take a fifth of the time."""

    depth, was_collecting = 0, False

    def on_start(self, details: Any) -> None:
        if not self.depth:
            self.was_collecting = gc.isenabled()
            gc.disable()
        self.depth += 1
        for clock in list(RUNNING):
            clock.on_start(details)

    def on_end(self, details: Any) -> None:
        self.depth = max(self.depth - 1, 0)  # this module may be imported in the middle of a compilation
        if not self.depth and self.was_collecting:
            gc.enable()
        for clock in list(RUNNING):
            clock.on_end(details)


event.register("numba:compile", _Listener())
