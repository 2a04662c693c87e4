"""The entry by which Python calls machine code without Numba: it takes a tuple of plain values, and drops the GIL.

It checks no types, since the caller has chosen it by `argument_kinds`. An exception comes back as pickled bytes.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import callconv, cgutils
from numba.np.arrayobj import populate_array

from mcpde.compiler.references import Reference

# How a NumPy array object goes on after Python's header: data, dimensions, shape and strides.
_SIZES = cgutils.intp_t.as_pointer()
_ARRAY_OBJECT = ir.LiteralStructType(
    [ir.ArrayType(cgutils.int8_t, object.__basicsize__), cgutils.voidptr_t, cgutils.int32_t, _SIZES, _SIZES]
)


def can_return(kind: Any) -> bool:
    if isinstance(kind, types.Tuple | types.UniTuple):
        return all(map(can_return, kind))
    return isinstance(kind, types.Boolean | types.Integer | types.Float | types.NoneType)


def entry_module(compiled: Any, symbol: str) -> Any:
    """`compiled` is Numba's result for the function."""
    context, signature = compiled.target_context, compiled.signature
    module = context.codegen()._create_empty_module(symbol)
    function = ir.Function(module, ir.FunctionType(cgutils.voidptr_t, [cgutils.voidptr_t]), symbol)
    builder = ir.IRBuilder(function.append_basic_block())
    python = context.get_python_api(builder)
    values = _items(context, python, signature.args, function.args[0])
    with cgutils.if_unlikely(builder, python.c_api_error()):  # a whole number that is too large
        builder.ret(python.get_null_object())

    thread = python.save_thread()
    callee = context.declare_function(module, compiled.fndesc)
    status, result = context.call_conv.call_function(builder, callee, signature.return_type, signature.args, values)
    python.restore_thread(thread)
    with cgutils.if_unlikely(builder, status.is_error):
        error = builder.load(status.excinfoptr)
        text, size = (builder.extract_value(error, at) for at in (callconv.PICKLE_BUF_IDX, callconv.PICKLE_BUFSZ_IDX))
        builder.ret(python.bytes_from_string_and_size(text, builder.sext(size, python.py_ssize_t)))
    builder.ret(python.from_native_value(signature.return_type, result))
    return module


def _items(context: Any, python: Any, kinds: Any, values: Any) -> list[Any]:
    return [_native(context, python, kind, python.tuple_getitem(values, index)) for index, kind in enumerate(kinds)]


def _native(context: Any, python: Any, kind: Any, value: Any) -> Any:
    builder = python.builder
    if isinstance(kind, Reference):
        address = cgutils.alloca_once(builder, context.get_value_type(kind).pointee)
        _fill(context, python, kind, value, address)
        return address
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, _items(context, python, kind, value))
    if isinstance(kind, types.Array):
        return _array(context, builder, kind, value)
    if isinstance(kind, types.NoneType):
        return context.get_dummy_value()
    if isinstance(kind, types.Float):
        return context.cast(builder, python.float_as_double(value), types.float64, kind)
    if isinstance(kind, types.Boolean):
        return cgutils.is_not_null(builder, python.object_istrue(value))
    if kind == types.uint64:
        return python.to_native_value(kind, value).value
    return context.cast(builder, python.long_as_longlong(value), types.int64, kind)


def _fill(context: Any, python: Any, kind: Reference, values: Any, address: Any) -> None:
    for index, field in enumerate(kind.fields.values()):
        value, place = python.tuple_getitem(values, index), cgutils.gep_inbounds(python.builder, address, 0, index)
        if isinstance(field, Reference):
            _fill(context, python, field, value, place)
        else:
            python.builder.store(_native(context, python, field, value), place)


def _array(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    fields = builder.bitcast(value, _ARRAY_OBJECT.as_pointer())
    data, shape, strides = (builder.load(cgutils.gep_inbounds(builder, fields, 0, index)) for index in (1, 3, 4))

    def each_axis(sizes: Any) -> list[Any]:
        return [builder.load(cgutils.gep(builder, sizes, axis)) for axis in range(kind.ndim)]

    array, item_size = (
        context.make_array(kind)(context, builder),
        context.get_abi_sizeof(context.get_data_type(kind.dtype)),
    )
    data = builder.bitcast(data, array.data.type)
    populate_array(array, data, each_axis(shape), each_axis(strides), item_size, meminfo=None)
    return array._getvalue()
