"""log, exp, expm1, sin, cos and atan2 as plain polynomials, good to 1e-14. Unlike the C library's, they take lanes."""

import math
from collections.abc import Callable

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import inlined
from mcpde.lanes import Numbers, bits_of, from_bits, fused_multiply_add, to_float, to_int32, where


def _polynomial(function: Callable[[Floats], Floats], low: float, high: float, terms: int) -> tuple[float, ...]:
    nodes = low + (high - low) * (1 + np.cos(np.pi * (np.arange(terms) + 0.5) / terms)) / 2
    return tuple(np.linalg.solve(np.vander(nodes), function(nodes)).tolist())


LN2 = math.log(2)
ROUNDER = 1.5 * 2.0**52 + 1023  # adding it rounds a float, and leaves a biased exponent in its lowest bits
TAN_EIGHTH = math.tan(math.pi / 8)
EXP = _polynomial(np.exp, -LN2 / 2, LN2 / 2, 11)
EXPM1 = _polynomial(lambda x: np.expm1(x) / x, -LN2 / 2, LN2 / 2, 10)
# These are polynomials in the square of the argument.
ATANH = _polynomial(lambda w: np.arctanh(w**0.5) / w**0.5, 0, TAN_EIGHTH**4, 7)
ATAN = _polynomial(lambda w: np.arctan(w**0.5) / w**0.5, 0, TAN_EIGHTH**2, 10)
SIN = _polynomial(lambda w: np.sin(w**0.5) / w**0.5, 0, math.pi**2 / 4, 8)
COS = _polynomial(lambda w: np.cos(w**0.5), 0, math.pi**2 / 4, 9)


@inlined
def horner(coefficients: tuple[Numbers, ...], x: Numbers) -> Numbers:
    """From the highest power down."""
    total = fused_multiply_add(coefficients[0], x, coefficients[1])
    for coefficient in coefficients[2:]:
        total = fused_multiply_add(total, x, coefficient)
    return total


@inlined
def nearest_integer(x: Numbers) -> Numbers:
    return np.floor(x + 0.5)


@inlined
def log(x: Numbers) -> Numbers:
    """For x ≥ 0; 0 gives about -709."""
    bits = bits_of(x)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa between √½ and √2
    mantissa = from_bits(bits - (exponent << 52))
    ratio = (mantissa - 1) / (mantissa + 1)
    return to_float(to_int32(exponent)) * LN2 + 2 * ratio * horner(ATANH, ratio * ratio)


@inlined
def exp(x: Numbers) -> Numbers:
    """For x < 700; no smaller than exp(-700)."""
    x = max(x, -700.0)
    rounded = fused_multiply_add(x, 1 / LN2, ROUNDER)
    return horner(EXP, fused_multiply_add(rounded - ROUNDER, -LN2, x)) * from_bits(bits_of(rounded) << 52)


@inlined
def expm1(x: Numbers) -> Numbers:
    """exp(x) - 1 for x < 700, to full relative precision near 0."""
    x = max(x, -700.0)
    rounded = fused_multiply_add(x, 1 / LN2, ROUNDER)
    rest, power = fused_multiply_add(rounded - ROUNDER, -LN2, x), from_bits(bits_of(rounded) << 52)
    return fused_multiply_add(rest * horner(EXPM1, rest), power, power - 1)


@inlined
def near_sin_cos(x: Numbers) -> tuple[Numbers, Numbers]:
    """For x within a quarter turn of 0."""
    return x * horner(SIN, x * x), horner(COS, x * x)


@inlined
def sin_cos(x: Numbers) -> tuple[Numbers, Numbers]:
    """For x within a few turns of 0."""
    half_turns = nearest_integer(x * (1 / math.pi))
    sine, cosine = near_sin_cos(x - half_turns * math.pi)
    even = half_turns == 2 * np.floor(half_turns / 2)
    return where(even, sine, -sine), where(even, cosine, -cosine)


@inlined
def atan2(y: Numbers, x: Numbers) -> Numbers:
    small, large = min(abs(x), abs(y)), max(max(abs(x), abs(y)), 1e-300)
    wide = small > TAN_EIGHTH * large
    ratio = where(wide, small - large, small) / where(wide, small + large, large)
    angle = fused_multiply_add(ratio, horner(ATAN, ratio * ratio), where(wide, math.pi / 4, 0.0))
    angle = where(abs(y) > abs(x), math.pi / 2 - angle, angle)
    return math.copysign(where(x < 0, math.pi - angle, angle), y)
