"""Random numbers inside compiled code: xoshiro256++ (Blackman and Vigna, 2021).

Handing a NumPy Generator to Numba costs more than hundreds of walks, so a stream is four words drawn from one.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mcpde.compiled import inlined

Stream = NDArray[np.uint64]
# Their multiples spread evenly, modulo 1, alone and as pairs.
GOLDEN, SILVER = (math.sqrt(5) - 1) / 2, math.sqrt(2) - 1


def new_stream(generator: np.random.Generator) -> Stream:
    return np.asarray(generator.bit_generator.random_raw(4), dtype=np.uint64)


@inlined
def _rotate(word: np.uint64, bits: int) -> np.uint64:
    return (word << np.uint64(bits)) | (word >> np.uint64(64 - bits))


@inlined
def random_bits(stream: Stream) -> np.uint64:
    a, b, c, d = stream[0], stream[1], stream[2], stream[3]
    word = _rotate(a + d, 23) + a
    c ^= a
    d ^= b
    stream[0] = a ^ d
    stream[1] = b ^ c
    stream[2] = c ^ (b << np.uint64(17))
    stream[3] = _rotate(d, 45)
    return word


@inlined
def to_uniform(word: np.uint64) -> float:
    return (float(np.int64(word >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def uniform(stream: Stream) -> float:
    """Uniform on the open interval (0, 1)."""
    return to_uniform(random_bits(stream))


@inlined
def exponential(stream: Stream) -> float:
    return -math.log(uniform(stream))


@inlined
def normal_pair(stream: Stream) -> tuple[float, float]:
    """Two independent standard normals, by the polar method."""
    while True:
        x, y = 2 * uniform(stream) - 1, 2 * uniform(stream) - 1
        square = x * x + y * y
        if square < 1:
            scale = math.sqrt(-2 * math.log(square) / square)
            return x * scale, y * scale


@inlined
def normal(stream: Stream) -> float:
    return normal_pair(stream)[0]
