"""A shorter way through Numba for functions that only compiled code calls.

Numba optimises each function and turns it into machine code, and does so again within each of its callers. Here a
function stays as LLVM's intermediate code, and the work is done once, for the function that Python calls.
"""

from typing import Any, ClassVar

from llvmlite import binding as llvm
from numba.core import cgutils, codegen, compiler, typed_passes, untyped_passes
from numba.core.compiler_machinery import PassManager, register_pass

from mcpde.compiler.lowering import LeanLower
from mcpde.compiler.references import FoldFlags


class _Unlinked(codegen.JITCodeLibrary):
    """One function's intermediate code, and the libraries of those that it calls."""

    def add_ir_module(self, module: Any) -> None:
        self._final_module.link_in(llvm.parse_assembly(cgutils.normalize_ir_text(str(module))))

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        return linked(self, "linkonce_odr")


def linked(library: Any, linkage: str, entry: Any = None) -> Any:
    """One module with all that a library calls. Only the `entry` keeps its own linkage."""
    module, reached = llvm.parse_assembly(str(entry or library.codegen._create_empty_module(library.name))), [library]
    for each in reached:
        if isinstance(each, _Unlinked):
            reached += [callee for callee in dict.fromkeys(each._linking_libraries) if callee not in reached]
    for each in reached:
        module.link_in(each._final_module if isinstance(each, _Unlinked) else each._get_module_for_linking(), True)
    for function in module.functions:
        if not function.is_declaration and not (entry and function.name == entry.name):
            function.linkage = linkage
    return module


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "unlinked_lowering"
    lowering_class = LeanLower

    def run_pass(self, state: Any) -> bool:
        state.library = _Unlinked(state.targetctx.codegen(), state.func_id.func_qualname)
        state.flags.no_compile = True
        super().run_pass(state)
        state.flags.no_compile = False
        # Numba knows a compiled function by its entry point, for which any built-in method of its own will do.
        state.cr = state.cr._replace(cfunc=object().__sizeof__)
        state.targetctx.insert_user_function(state.cr.cfunc, state.cr.fndesc, [state.library])
        return True


class _RememberingTypes:
    """Numba's typing context, which would search all the forms of an operator again at each use."""

    signatures: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, named: Any) -> Any:
        key = function, tuple(arguments)
        found = None if named else self.signatures.get(key)
        if found is None:
            found = self._context.resolve_function_type(function, arguments, named)
            if not named:
                self.signatures[key] = found
        return found


class LeanCompiler(compiler.CompilerBase):
    """Leaves out the passes for closures, `with`, `literal_unroll` and expressions in whole arrays."""

    def define_pipelines(self) -> list[Any]:
        self.state.typingctx = _RememberingTypes(self.state.typingctx)
        manager = PassManager("lean")
        for step in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            FoldFlags,
            untyped_passes.DeadBranchPrune,
            untyped_passes.GenericRewrites,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            typed_passes.IRLegalization,
            _Lowering,
            typed_passes.NoPythonBackend,
        ):
            manager.add_pass(step, step.name())
        manager.finalize()
        return [manager]
