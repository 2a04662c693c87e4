"""log, exp, sin, cos and atan2 as plain polynomials, good to 1e-14. Unlike the C library's, they vectorise."""

import math
from collections.abc import Callable

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import fused_multiply_add, inlined


def _polynomial(function: Callable[[Floats], Floats], low: float, high: float, terms: int) -> tuple[float, ...]:
    nodes = low + (high - low) * (1 + np.cos(np.pi * (np.arange(terms) + 0.5) / terms)) / 2
    return tuple(np.linalg.solve(np.vander(nodes), function(nodes)).tolist())


LN2 = math.log(2)
TAN_EIGHTH = math.tan(math.pi / 8)
EXP = _polynomial(np.exp, -LN2 / 2, LN2 / 2, 11)
# These are polynomials in the square of the argument.
ATANH = _polynomial(lambda w: np.arctanh(w**0.5) / w**0.5, 0, TAN_EIGHTH**4, 7)
ATAN = _polynomial(lambda w: np.arctan(w**0.5) / w**0.5, 0, TAN_EIGHTH**2, 10)
SIN = _polynomial(lambda w: np.sin(w**0.5) / w**0.5, 0, math.pi**2 / 4, 8)
COS = _polynomial(lambda w: np.cos(w**0.5), 0, math.pi**2 / 4, 9)


@inlined
def horner(coefficients: tuple[float, ...], x: float) -> float:
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = fused_multiply_add(total, x, coefficient)
    return total


@inlined
def nearest_integer(x: float) -> float:
    return np.floor(x + 0.5)


@inlined
def log(x: float) -> float:
    """For x ≥ 0; 0 gives about -709."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa between √½ and √2
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    return np.int32(exponent) * LN2 + 2 * ratio * horner(ATANH, ratio * ratio)


@inlined
def exp(x: float) -> float:
    """For x < 700; no smaller than exp(-700)."""
    x = max(x, -700.0)
    exponent = nearest_integer(x * (1 / LN2))
    return horner(EXP, x - exponent * LN2) * np.int64((np.int32(exponent) + 1023) << 52).view(np.float64)


@inlined
def sin_cos(x: float) -> tuple[float, float]:
    """For x within a few turns of 0."""
    half_turns = nearest_integer(x * (1 / math.pi))
    x -= half_turns * math.pi
    sign = 1 - 2 * (half_turns - 2 * np.floor(half_turns / 2))
    return sign * x * horner(SIN, x * x), sign * horner(COS, x * x)


@inlined
def atan2(y: float, x: float) -> float:
    small, large = min(abs(x), abs(y)), max(abs(x), abs(y), 1e-300)
    wide = small > TAN_EIGHTH * large
    ratio = (small - large if wide else small) / (small + large if wide else large)
    angle = ratio * horner(ATAN, ratio * ratio) + (math.pi / 4 if wide else 0.0)
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    return math.copysign(math.pi - angle if x < 0 else angle, y)
