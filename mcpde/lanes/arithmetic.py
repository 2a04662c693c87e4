"""Arithmetic lane by lane."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import lower_builtin, type_callable

from mcpde.lanes.kind import LanesType, Typed, call_llvm, converted, operation, shaped_like


def _common(*kinds: Any) -> LanesType | None:
    """The type of the lanes among the operands. Whole numbers never turn into floats in silence."""
    found = {kind for kind in kinds if isinstance(kind, LanesType)}
    if len(found) != 1:
        return None
    lanes = found.pop()
    allowed = (types.Float, types.Integer) if lanes.element == types.float64 else (types.Integer, types.Boolean)
    return lanes if all(isinstance(kind, (LanesType, *allowed)) for kind in kinds) else None


def _extend(function: Any, on_floats: Any, on_integers: Any, operands: int = 2, gives_mask: bool = False) -> None:
    """Each of the two emits the code from a builder and the operands, or is None."""

    def result(*kinds: Any) -> LanesType | None:
        lanes = _common(*kinds)
        if lanes is None or (on_floats if lanes.element == types.float64 else on_integers) is None:
            return None
        return LanesType(types.boolean) if gives_mask else lanes

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes: Any = _common(*signature.args)
        values = [converted(context, builder, *pair, lanes) for pair in zip(values, signature.args, strict=True)]
        return (on_floats if lanes.element == types.float64 else on_integers)(builder, *values)

    if operands == 1:
        type_callable(function)(lambda _: lambda value: result(value))
        lower_builtin(function, LanesType)(emit)
        return
    type_callable(function)(lambda _: lambda left, right: result(left, right))
    for plain in (types.Number, types.Boolean):
        lower_builtin(function, LanesType, plain)(emit)
        lower_builtin(function, plain, LanesType)(emit)
    lower_builtin(function, LanesType, LanesType)(emit)


def _method(name: str | None, *first: str) -> Callable[..., Any] | None:
    return (lambda builder, *values: getattr(builder, name)(*first, *values)) if name else None


def _intrinsic(name: str) -> Callable[..., Any]:
    return lambda builder, *values: call_llvm(builder, name, values[0].type, *values)


def _extreme(symbol: str, builder: Any, left: Any, right: Any) -> Any:
    """As in Python, a NaN on the right is passed over."""
    return builder.select(builder.fcmp_ordered(symbol, right, left), right, left)


def _register() -> None:
    for name, on_floats, on_integers in (
        ("add", "fadd", "add"),
        ("sub", "fsub", "sub"),
        ("mul", "fmul", "mul"),
        ("truediv", "fdiv", None),
        ("and", None, "and_"),
        ("or", None, "or_"),
        ("xor", None, "xor"),
        ("lshift", None, "shl"),
        ("rshift", None, "ashr"),
    ):
        for variant in (f"__{name}__", f"__i{name}__"):
            _extend(getattr(operator, variant), _method(on_floats), _method(on_integers))
    for name, symbol in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "=="), ("ne", "!=")):
        on_floats = "fcmp_unordered" if name == "ne" else "fcmp_ordered"
        _extend(getattr(operator, name), _method(on_floats, symbol), _method("icmp_signed", symbol), gives_mask=True)
    _extend(min, functools.partial(_extreme, "<"), _intrinsic("smin"))
    _extend(max, functools.partial(_extreme, ">"), _intrinsic("smax"))
    _extend(math.copysign, _intrinsic("copysign"), None)
    _extend(operator.neg, _method("fneg"), lambda builder, value: builder.sub(value.type(None), value), 1)
    _extend(operator.invert, None, _method("not_"), 1)
    for function, name in ((abs, "fabs"), (np.floor, "floor"), (math.sqrt, "sqrt")):
        _extend(function, _intrinsic(name), None, 1)


_register()


@operation
def where(mask: Any, chosen: Any, otherwise: Any) -> Typed:
    """Without a branch. Between two plain whole numbers, the result has 32 bits."""
    plain = types.float64 if types.float64 in (chosen, otherwise) else types.int32
    has_lanes = isinstance(chosen, LanesType) or isinstance(otherwise, LanesType)
    result = _common(chosen, otherwise) if has_lanes else shaped_like(mask, plain)

    def emit(context: Any, builder: Any, flags: Any, first: Any, second: Any) -> Any:
        first, second = (converted(context, builder, *pair, result) for pair in ((first, chosen), (second, otherwise)))
        return builder.select(flags, first, second)

    return result, emit


@operation
def fused_multiply_add(a: Any, b: Any, c: Any) -> Typed:
    """a * b + c with one rounding. Asked for by name, it gives the same bits on every processor."""
    result = _common(a, b, c) or types.float64

    def emit(context: Any, builder: Any, *values: Any) -> Any:
        floats = [converted(context, builder, *pair, result) for pair in zip(values, (a, b, c), strict=True)]
        return call_llvm(builder, "fma", floats[0].type, *floats)

    return result, emit


def _conversion(value: Any, element: Any, instruction: str) -> Typed:
    result = shaped_like(value, element)
    return result, lambda context, builder, number: getattr(builder, instruction)(
        number, context.get_value_type(result)
    )


@operation
def to_float(value: Any) -> Typed:
    """From a whole number."""
    return _conversion(value, types.float64, "sitofp")


@operation
def to_int32(value: Any) -> Typed:
    """From a float, towards 0, or from 64 bits. The value must fit."""
    return _conversion(value, types.int32, "fptosi" if getattr(value, "element", value) == types.float64 else "trunc")


@operation
def bits_of(value: Any) -> Typed:
    return _conversion(value, types.int64, "bitcast")


@operation
def from_bits(value: Any) -> Typed:
    return _conversion(value, types.float64, "bitcast")
