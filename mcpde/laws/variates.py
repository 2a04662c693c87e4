"""Random numbers in lanes, from one stream of xoshiro256++ (Blackman and Vigna, 2021) for each lane."""

import math

import numpy as np

from mcpde.arrays import Ints
from mcpde.compiled import inlined
from mcpde.lanes import WIDTH, Lanes, Numbers, from_bits, load, store
from mcpde.laws import elementary

ONE = 0x3FF0000000000000  # the bits of 1.0


def new_streams(generator: np.random.Generator) -> Ints:
    return np.asarray(generator.bit_generator.random_raw(4 * WIDTH)).view(np.int64)


@inlined
def _highest(words: Lanes, bits: int) -> Lanes:
    return (words >> (64 - bits)) & ((1 << bits) - 1)


@inlined
def uniforms(streams: Ints) -> Lanes:
    """On the open interval (0, 1)."""
    a, b, c, d = load(streams, 0), load(streams, WIDTH), load(streams, 2 * WIDTH), load(streams, 3 * WIDTH)
    words = (((a + d) << 23) | _highest(a + d, 23)) + a
    c, d = c ^ a, d ^ b
    store(streams, 0, a ^ d)
    store(streams, WIDTH, b ^ c)
    store(streams, 2 * WIDTH, c ^ (b << 17))
    store(streams, 3 * WIDTH, (d << 45) | _highest(d, 45))
    return from_bits(_highest(words, 52) | ONE) - (1 - 2.0**-53)


@inlined
def exponentials(streams: Ints) -> Lanes:
    return -elementary.log(uniforms(streams))


@inlined
def normal_pairs(streams: Ints) -> tuple[Lanes, Lanes]:
    return normals_of(uniforms(streams), uniforms(streams))


@inlined
def normals_of(variate: Numbers, size_variate: Numbers) -> tuple[Numbers, Numbers]:
    """Two standard normals, whose direction the first uniform number gives (Box and Muller, 1958)."""
    radius = math.sqrt(-2 * elementary.log(1 - size_variate))
    sine, cosine = elementary.sin_cos(math.tau * variate)
    return radius * cosine, radius * sine
