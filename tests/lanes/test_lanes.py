"""Lanes against NumPy."""

import hashlib
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from llvmlite.binding import get_host_cpu_features
from numba import TypingError

from mcpde import lanes
from mcpde.compiled import hot
from mcpde.lanes import ROW, WIDTH, load, store
from mcpde.laws import elementary


@hot
def on_floats(left, right, out):
    a, b = load(left, 0), load(right, 0)
    results = (
        (a + b) * (2 - a) / b,
        min(a, b),
        max(0.0, a),
        np.floor(-a),
        math.copysign(math.sqrt(abs(a)), b),
        lanes.where((a < b) & ~(a <= 0) | (a == b), a, 7),
        lanes.where(a != a, 1.0, 0.0),
        a + lanes.lane_of(b, len(out) - 6),
    )
    for row, result in enumerate(results):
        store(out[row], 0, result)


@hot
def on_integers(numbers, out):
    a = lanes.to_int32(load(numbers, 0))
    store(out, 0, lanes.to_float(max((a >> 1) + (a << 2 & 12 ^ 5), -a - 2)))


@hot
def pack(values, flags, count, out):
    filled = 0
    for i in range(0, count, WIDTH):
        mask = (load(flags, i) > 0) & lanes.first_lanes(count - i)
        lanes.append(out, filled, load(values, i), mask)
        filled += lanes.count_of(mask)
    return filled


@hot
def look_up(table, indices, out):
    lanes.prefetch_row(table, indices[0])
    for column, values in enumerate(lanes.gather_rows(table, load(indices, 0))):
        store(out[column], 0, values)
    store(out[ROW], 0, lanes.gather(table, load(indices, 0)))
    return lanes.gather_rows(table, indices[1])


@hot
def blend(x):
    return elementary.atan2(elementary.log(abs(x)), elementary.exp(x) - elementary.sin_cos(x)[0])


@hot
def blend_all(values):
    for i in range(0, len(values), WIDTH):
        store(values, i, blend(load(values, i)))


def test_floats_act_as_in_python_even_if_they_are_not_finite():
    a, b = np.array([[1.5, -2.25, 0, np.nan, 3, np.inf, 2, 0.5], [2, -1, -4, 1, np.nan, 1, 2, -0.25]])
    out = np.empty((8, WIDTH))
    on_floats(a, b, out)
    wanted = [
        (a + b) * (2 - a) / b,
        list(map(min, a, b)),
        [max(0.0, value) for value in a],
        np.floor(-a),
        np.copysign(np.sqrt(abs(a)), b),
        np.where((a < b) & ~(a <= 0) | (a == b), a, 7),
        np.isnan(a),
        a + b[2],
    ]
    np.testing.assert_array_equal(out, wanted)


def test_whole_numbers_keep_their_sign():
    numbers, out = np.array([-7.9, -1, -0.5, 0, 1.9, 6, 1e6, -1e6]), np.empty(WIDTH)
    on_integers(numbers, out)
    a = numbers.astype(int)
    assert (out == np.maximum((a >> 1) + (a << 2 & 12 ^ 5), -a - 2)).all()


def packed(dtype, short):
    flags = np.unpackbits(np.arange(256, dtype=np.uint8)).astype(float)  # every mask there is
    values, count = np.arange(len(flags), dtype=dtype), len(flags) - short
    out = np.zeros(count + WIDTH, dtype)
    return out[: pack(values, flags, count, out)], values[:count][flags[:count] > 0]


@pytest.mark.parametrize("dtype", [float, np.int32])
@pytest.mark.parametrize("short", [0, 1, WIDTH - 1])
def test_append_keeps_the_order_and_ignores_the_tail(dtype, short):
    np.testing.assert_array_equal(*packed(dtype, short))


def test_rows_and_entries_are_gathered():
    table, indices = np.random.default_rng(0).random((20, ROW)), np.array([19, 3, 3, 0, 7, 12, 1, 8], np.int32)
    out = np.empty((ROW + 1, WIDTH))
    assert look_up(table, indices, out) == tuple(table[3])
    assert (out[:ROW] == table[indices].T).all() and (out[ROW] == table.ravel()[indices]).all()


def test_one_formula_gives_the_same_bits_in_lanes_and_alone():
    values = np.random.default_rng(1).uniform(-7, 7, 50 * WIDTH)
    alone = [blend(value) for value in values]
    blend_all(values)
    assert values.tolist() == alone


@pytest.mark.parametrize(
    "faulty", [lambda a: store(a, 0, load(a, 0) * 0.5), lambda a: store(a, 0, lanes.to_float(load(a, 0)))]
)
def test_floats_are_never_cut_to_whole_numbers_in_silence(faulty):
    with pytest.raises((TypingError, TypeError), match="lanes"):
        hot(faulty)(np.zeros(WIDTH, np.int32))


def digest():
    values = np.random.default_rng(2).uniform(-7, 7, 50 * WIDTH)
    blend_all(values)
    table, columns = np.arange(20.0 * ROW).reshape(20, ROW), np.empty((ROW + 1, WIDTH))
    look_up(table, np.array([19, 3, 3, 0, 7, 12, 1, 8], np.int32), columns)
    parts = values, packed(float, 3)[0], packed(np.int32, 0)[0], columns
    return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()


@pytest.mark.parametrize("features", [[], ["avx2", "fma"]], ids=["plain", "avx2"])
def test_a_processor_with_narrower_vectors_gives_the_same_bits(features, tmp_path):
    if not all(get_host_cpu_features().get(name) for name in features):
        pytest.skip("this processor cannot run such code")
    flags = ",".join(f"+{name}" for name in features)
    narrow = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": flags, "MCPDE_CACHE": str(tmp_path)}
    assert subprocess.check_output([sys.executable, __file__], env=narrow, text=True).strip() == digest()


if __name__ == "__main__":
    print(digest())
