"""Between lanes and contiguous arrays. Nothing checks bounds, so a list needs WIDTH spare entries at its end."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from mcpde.lanes.kind import LanesType, Typed, call_llvm, constants, converted, operation, shaped_like
from mcpde.lanes.shuffles import mask_bits, part, store_packed, transposed
from mcpde.lanes.sizes import ROW, WIDTH


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: int = 0) -> Any:
    """Of one entry, or of a vector of `count` entries from there on."""
    assert kind.layout == "C"
    entry = builder.gep(context.data_model_manager[kind].get(builder, array, "data"), [index])
    return (
        builder.bitcast(entry, ir.VectorType(context.get_data_type(kind.dtype), count).as_pointer()) if count else entry
    )


def _index(builder: Any, indices: Any, lane: int) -> Any:
    return builder.zext(builder.extract_element(indices, cgutils.int32_t(lane)), cgutils.intp_t)


def _check_holds(array: Any, value: Any) -> None:
    if isinstance(value, LanesType) and value.element != array.dtype:
        raise TypeError(f"an array of {array.dtype} cannot hold {value}")


@operation
def load(array: Any, start: Any) -> Typed:
    def emit(context: Any, builder: Any, data: Any, index: Any) -> Any:
        return builder.load(_address(context, builder, array, data, index, WIDTH), align=1)

    return LanesType(array.dtype), emit


@operation
def store(array: Any, start: Any, value: Any) -> Typed:
    _check_holds(array, value)

    def emit(context: Any, builder: Any, data: Any, index: Any, lanes: Any) -> None:
        lanes = converted(context, builder, lanes, value, LanesType(array.dtype))
        builder.store(lanes, _address(context, builder, array, data, index, WIDTH), align=1)

    return types.none, emit


@operation
def append(array: Any, start: Any, value: Any, mask: Any) -> Typed:
    """Stores the lanes in `mask`, in order and without gaps. The rest of the WIDTH entries become arbitrary."""
    _check_holds(array, value)

    def emit(context: Any, builder: Any, data: Any, index: Any, lanes: Any, flags: Any) -> None:
        store_packed(context, builder, _address(context, builder, array, data, index), lanes, flags)

    return types.none, emit


@operation
def count_of(mask: Any) -> Typed:
    """A plain truth value counts as one lane."""

    def emit(context: Any, builder: Any, flags: Any) -> Any:
        if not isinstance(mask, LanesType):
            return context.cast(builder, flags, mask, types.intp)
        return builder.ctpop(mask_bits(builder, flags))

    return types.intp, emit


@operation
def flags_of(mask: Any) -> Typed:
    """A whole number with a bit for each lane."""
    return types.intp, lambda _, builder, flags: mask_bits(builder, flags)


@operation
def lowest_flag(flags: Any) -> Typed:
    """The place of the lowest bit that is set."""
    return flags, lambda _, builder, bits: builder.cttz(bits, cgutils.true_bit)


@operation
def least_of(numbers: Any) -> Typed:
    """Of whole numbers."""

    def emit(context: Any, builder: Any, lanes: Any) -> Any:
        while half := lanes.type.count // 2:
            low, high = part(builder, lanes, 0, half), part(builder, lanes, half, half)
            lanes = builder.select(builder.icmp_signed("<", low, high), low, high)
        return builder.extract_element(lanes, cgutils.int32_t(0))

    return numbers.element, emit


@operation
def lane_of(value: Any, place: Any) -> Typed:
    return value.element, lambda _, builder, lanes, index: builder.extract_element(lanes, index)


@operation
def first_lanes(count: Any) -> Typed:
    """A mask of the lanes below `count`."""

    def emit(context: Any, builder: Any, number: Any) -> Any:
        limit = converted(context, builder, number, count, LanesType(types.int32))
        return builder.icmp_signed("<", constants(range(WIDTH)), limit)

    return LanesType(types.boolean), emit


@operation
def gather(array: Any, indices: Any) -> Typed:
    """The indices count through the whole array, row after row. None may be negative."""
    result = LanesType(array.dtype)

    def emit(context: Any, builder: Any, data: Any, lanes: Any) -> Any:
        found = context.get_value_type(result)(ir.Undefined)
        for lane in range(WIDTH):
            entry = builder.load(_address(context, builder, array, data, _index(builder, lanes, lane)))
            found = builder.insert_element(found, entry, cgutils.int32_t(lane))
        return found

    return result, emit


@operation
def prefetch_row(table: Any, index: Any) -> Typed:
    """Asks for a row to be brought into the cache, and does not wait for it."""

    def emit(context: Any, builder: Any, data: Any, row: Any) -> None:
        start = builder.mul(context.cast(builder, row, index, types.intp), cgutils.intp_t(ROW))
        address = builder.bitcast(_address(context, builder, table, data, start), cgutils.voidptr_t)
        to_read, keep_close, is_data = (cgutils.int32_t(flag) for flag in (0, 3, 1))
        call_llvm(builder, "prefetch", ir.VoidType(), address, to_read, keep_close, is_data)

    return types.none, emit


@operation
def gather_rows(table: Any, indices: Any) -> Typed:
    """The ROW columns of one row, or of a row for each lane. Transposing whole rows is far faster than gathers."""
    result = types.UniTuple(shaped_like(indices, table.dtype), ROW)

    def emit(context: Any, builder: Any, data: Any, lanes: Any) -> Any:
        def row(index: Any) -> Any:
            start = builder.mul(index, cgutils.intp_t(ROW))
            return builder.load(_address(context, builder, table, data, start, ROW), align=1)

        if not isinstance(indices, LanesType):
            only = row(context.cast(builder, lanes, indices, types.intp))
            parts = [builder.extract_element(only, cgutils.int32_t(column)) for column in range(ROW)]
            return context.make_tuple(builder, result, parts)
        rows = [row(_index(builder, lanes, lane)) for lane in range(WIDTH)]
        return context.make_tuple(builder, result, transposed(context, builder, rows))

    return result, emit
