"""From Numba's typed code to LLVM's, in far fewer instructions, for functions that count no references."""

from typing import Any

from numba import types
from numba.core import cgutils, ir, lowering

from mcpde.compiler.references import Reference

MOST_INLINED = 500  # instructions; the time to optimise a function grows much faster than its length


class LeanLower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        arguments = zip(self.fndesc.argtypes, self.fnargs, strict=True)
        for address in (value for kind, value in arguments if isinstance(kind, Reference)):
            address.add_attribute("noalias")  # nothing writes to it, so its fields may stay in registers

    def post_lower(self) -> None:
        super().post_lower()
        is_long = sum(len(block.instructions) for block in self.function.blocks) > MOST_INLINED
        if is_long and "alwaysinline" not in self.function.attributes:
            self.function.attributes.add("noinline")

    def incref(self, kind: Any, value: Any) -> None:
        pass

    def decref(self, kind: Any, value: Any) -> None:
        pass

    def delvar(self, name: str) -> None:
        pass

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        if expression.op in ("getitem", "static_getitem"):
            index = expression.index if expression.op == "getitem" else expression.index_var
            if (entry := self._entry(expression.value, index)) is not None:
                return self.context.cast(self.builder, self.builder.load(entry), self._element(expression.value), kind)
        if expression.op == "call" and len(expression.args) == 1 and not expression.vararg:
            function, array = self.typeof(expression.func.name), expression.args[0]
            if getattr(function, "typing_key", None) is len and self._element(array) and self.typeof(array.name).ndim:
                return self.builder.extract_value(self._part(array, "shape"), 0)
        return super().lower_expr(kind, expression)

    def lower_inst(self, statement: Any) -> Any:
        if isinstance(statement, ir.SetItem | ir.StaticSetItem):
            index = statement.index if isinstance(statement, ir.SetItem) else statement.index_var
            if (entry := self._entry(statement.target, index)) is not None:
                return self.builder.store(self._cast_var(statement.value, self._element(statement.target)), entry)
        return super().lower_inst(statement)

    def _element(self, array: Any) -> Any:
        """Of an array of numbers, or else None."""
        kind = self.typeof(array.name)
        is_plain = type(kind) is types.Array and kind.aligned and isinstance(kind.dtype, types.Integer | types.Float)
        return kind.dtype if is_plain else None

    def _part(self, array: Any, name: str) -> Any:
        model = self.context.data_model_manager[self.typeof(array.name)]
        return model.get(self.builder, self.loadvar(array.name), name)

    def _entry(self, array: Any, index: Any) -> Any:
        """The address of one number in an array that is contiguous by rows; None for any other indexing."""
        if index is None or not self._element(array) or self.context.enable_boundscheck:
            return None
        builder, kind, indexer = self.builder, self.typeof(array.name), self.typeof(index.name)
        is_tuple = isinstance(indexer, types.BaseTuple)
        kinds = list(indexer) if is_tuple else [indexer]
        picks_one = 0 < len(kinds) == kind.ndim and all(isinstance(own, types.Integer) for own in kinds)
        if kind.layout != "C" or not picks_one:
            return None
        value, shape, offset = self.loadvar(index.name), self._part(array, "shape"), None
        values = cgutils.unpack_tuple(builder, value) if is_tuple else [value]
        for axis, (own, place) in enumerate(zip(kinds, values, strict=True)):
            place, size = self.context.cast(builder, place, own, types.intp), builder.extract_value(shape, axis)
            if own.signed and getattr(own, "literal_value", -1) < 0:
                place = builder.select(builder.icmp_signed("<", place, place.type(0)), builder.add(place, size), place)
            offset = place if offset is None else builder.add(builder.mul(offset, size), place)
        return builder.gep(self._part(array, "data"), [offset])
