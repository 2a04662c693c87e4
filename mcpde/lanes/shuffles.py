"""Moves across lanes. LLVM's generic forms are fast only with AVX-512, so other processors get their own."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from mcpde.lanes.kind import call_llvm, constants
from mcpde.lanes.sizes import WIDTH

WORDS = ir.VectorType(cgutils.int32_t, 8)  # a register of AVX2


def has_feature(context: Any, name: str) -> bool:
    """Of the processor that the code is compiled for."""
    _, _, features = context.codegen().magic_tuple()
    return f"+{name}" in features.split(",")


def part(builder: Any, lanes: Any, first: int, count: int) -> Any:
    return builder.shuffle_vector(lanes, lanes, constants(range(first, first + count)))


def mask_bits(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(WIDTH)), cgutils.intp_t)


def store_packed(context: Any, builder: Any, start: Any, lanes: Any, flags: Any) -> None:
    """Stores the flagged lanes from the address `start` on, and may overwrite WIDTH entries in all."""
    if has_feature(context, "avx512f"):
        packed = call_llvm(builder, "experimental.vector.compress", lanes.type, lanes, flags, lanes.type(ir.Undefined))
        _store(builder, packed, start)
        return
    bits = mask_bits(builder, flags)
    group = 32 // context.get_abi_sizeof(lanes.type.element) if has_feature(context, "avx2") else 1
    for first in range(0, WIDTH, group):
        before = builder.ctpop(builder.and_(bits, bits.type((1 << first) - 1)))
        values = part(builder, lanes, first, group)
        if group > 1:
            own = builder.and_(builder.lshr(bits, bits.type(first)), bits.type((1 << group) - 1))
            values = _pack_register(context, builder, values, own)
        _store(builder, values, builder.gep(start, [before]))


def _store(builder: Any, values: Any, address: Any) -> None:
    builder.store(values, builder.bitcast(address, values.type.as_pointer()), align=1)


def _pack_register(context: Any, builder: Any, values: Any, bits: Any) -> Any:
    """Looks up, for this mask, where each word of the register comes from."""
    count, origins = values.type.count, bytearray()
    for mask in range(1 << count):
        kept = [word for word in range(WORDS.count) if mask >> (word * count // WORDS.count) & 1]
        origins += bytes(kept).ljust(WORDS.count, b"\0")
    table = context.insert_unique_const(builder.module, f".origins{count}", cgutils.make_bytearray(origins))
    rows = builder.bitcast(table, ir.VectorType(cgutils.int8_t, WORDS.count).as_pointer())
    order = builder.zext(builder.load(builder.gep(rows, [bits]), align=1), WORDS)
    permute = cgutils.get_or_insert_function(builder.module, ir.FunctionType(WORDS, [WORDS] * 2), "llvm.x86.avx2.permd")
    return builder.call(permute, [builder.bitcast(values, WORDS), order])


def transposed(context: Any, builder: Any, rows: list[Any]) -> list[Any]:
    """The columns of WIDTH vectors of WIDTH floats."""
    if has_feature(context, "avx512f"):
        halves = [constants(range(first, 2 * WIDTH, 2)) for first in (0, 1)]
        for _ in range(WIDTH.bit_length() - 1):
            rows = [builder.shuffle_vector(*rows[k : k + 2], half) for half in halves for k in range(0, WIDTH, 2)]
        return rows
    # Narrow processors shuffle quickly only within 128 bits, and can load such a pair into any place of a register.
    columns = []
    for first in range(0, WIDTH, 2):
        even, odd = (_joined(builder, [part(builder, row, first, 2) for row in rows[side::2]]) for side in (0, 1))
        for side in (0, 1):
            picks = [pair + side + offset for pair in range(0, WIDTH, 2) for offset in (0, WIDTH)]
            columns.append(builder.shuffle_vector(even, odd, constants(picks)))
    return columns


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        both = constants(range(2 * parts[0].type.count))
        parts = [builder.shuffle_vector(*parts[k : k + 2], both) for k in range(0, len(parts), 2)]
    return parts[0]
