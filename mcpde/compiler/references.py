"""Named tuples that compiled code gets by address. Numba would copy every field of every array at each call."""

from typing import Any

import numba
from numba import types
from numba.core import cgutils, ir, ir_utils
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

from mcpde.compiler.keys import BY_REFERENCE


class Reference(types.Type):
    """`flags` has the values of the fields that hold a `bool`."""

    def __init__(self, name: str, fields: dict[str, Any], flags: dict[str, bool]) -> None:
        self.fields, self.flags = fields, flags
        super().__init__(f"{name}({fields}, {flags})")

    @property
    def mangling_args(self) -> Any:
        return self.name.partition("(")[0], ()


def type_of(value: Any) -> Any:
    if not isinstance(value, tuple):
        return numba.typeof(value)
    kinds = [type_of(item) for item in value]
    if type(value) not in BY_REFERENCE:
        return types.BaseTuple.from_types(kinds, type(value))
    names = value._fields  # type: ignore[attr-defined]
    flags = {name: item for name, item in zip(names, value, strict=True) if type(item) is bool}
    return Reference(type(value).__name__, dict(zip(names, kinds, strict=True)), flags)


@register_model(Reference)
class _Model(models.PrimitiveModel):
    """The address of a structure, within which lie those of its fields that are references themselves."""

    def __init__(self, manager: Any, kind: Reference) -> None:
        members = [(field, manager.lookup(field).get_value_type()) for field in kind.fields.values()]
        stored = [member.pointee if isinstance(field, Reference) else member for field, member in members]
        super().__init__(manager, kind, cgutils.ir.LiteralStructType(stored).as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Any, name: str) -> Any:  # type: ignore[override]
        return kind.fields.get(name)


@lower_getattr_generic(Reference)
def _field(context: Any, builder: Any, kind: Reference, address: Any, name: str) -> Any:
    field = cgutils.gep_inbounds(builder, address, 0, list(kind.fields).index(name))
    return field if isinstance(kind.fields[name], Reference) else builder.load(field)


@register_pass(mutates_CFG=False, analysis_only=False)
class FoldFlags(FunctionPass):
    """Makes `argument.flag` a constant, so that Numba drops the branch that is not taken before it compiles it."""

    _name = "fold_flags"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        code = state.func_ir
        for block in code.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                value = assignment.value
                if isinstance(value, ir.Expr) and value.op == "getattr":
                    owner = ir_utils.guard(ir_utils.get_definition, code, value.value)
                    kind = state.args[owner.index] if isinstance(owner, ir.Arg) else None
                    if isinstance(kind, Reference) and value.attr in kind.flags:
                        assignment.value = ir.Const(kind.flags[value.attr], value.loc, use_literal_type=False)
        code._definitions = ir_utils.build_definitions(code.blocks)
        return True
