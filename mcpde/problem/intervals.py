"""Interval arithmetic: the least and the most that a formula can be while its variables stay within given ranges.

The bounds hold for real arguments at which the formula is defined. They are infinite where nothing is known, and
rounding is not accounted for.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np


class Range(NamedTuple):
    low: Any
    high: Any


Rule = Callable[..., Range]


def enclose(
    tree: Any, ranges: Mapping[str, Range], functions: Mapping[str, Callable[..., Any]], rounding: float
) -> Range:
    """The range of an expression's tree. The sides of a comparison count as equal to within `rounding`."""
    if not isinstance(tree, tuple):
        return ranges[tree] if isinstance(tree, str) else Range(np.float64(tree), np.float64(tree))
    operation, operands = tree[0], [enclose(operand, ranges, functions, rounding) for operand in tree[1:]]
    if isinstance(operation, tuple):
        return _all(*(_compare(name, operands[i], operands[i + 1], rounding) for i, name in enumerate(operation)))
    if operation == "Mult" and tree[1] == tree[2]:
        found = _power(operands[0], Range(2.0, 2.0))
    elif operation in _RULES:
        found = _RULES[operation](*operands)
    else:
        found = _by_shape(operation.replace("arc", "a"), functions[operation], *operands)
    return Range(np.where(np.isnan(found.low), -np.inf, found.low), np.where(np.isnan(found.high), np.inf, found.high))


def _hull(*values: Any) -> Range:
    return Range(functools.reduce(np.minimum, values), functools.reduce(np.maximum, values))


def _where(test: Any, yes: Range, no: Range) -> Range:
    return Range(np.where(test, yes.low, no.low), np.where(test, yes.high, no.high))


def _subtract(a: Range, b: Range) -> Range:
    return Range(a.low - b.high, a.high - b.low)


def _multiply(a: Range, b: Range) -> Range:
    return _hull(*(np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b))


def _reciprocal(a: Range) -> Range:
    straddles = (a.low < 0) & (a.high > 0)
    low, high = np.where(a.high == 0, -np.inf, 1 / a.high), np.where(a.low == 0, np.inf, 1 / a.low)
    return _where(straddles, _ANYTHING, Range(low, high))


def _divide(a: Range, b: Range) -> Range:
    return _multiply(a, _reciprocal(b))


def _size(a: Range) -> Range:
    return Range(np.maximum(np.maximum(a.low, -a.high), 0.0), np.maximum(-a.low, a.high))


def _power(a: Range, b: Range) -> Range:
    if np.ndim(b.low) or np.ndim(b.high) or b.low != b.high or b.low % 1:
        positive = _hull(*(np.maximum(x, 0.0) ** y for x in a for y in b))
        # A negative base has a value only for a whole exponent, and then either sign.
        has_whole = (a.low < 0) & (np.floor(b.high) >= b.low)
        most = _hull(*(x**y for x in _size(a) for y in b)).high
        return _where(has_whole, Range(-most, most), positive)
    if b.low < 0:
        return _reciprocal(_power(a, Range(-b.low, -b.low)))
    base = a if b.low % 2 else _size(a)
    return Range(base.low**b.low, base.high**b.low)


def _passes(a: Range, phase: float, period: float) -> Any:
    return np.floor((a.high - phase) / period) >= np.ceil((a.low - phase) / period)


def _cos(a: Range) -> Range:
    ends = _hull(np.cos(a.low), np.cos(a.high))
    return Range(np.where(_passes(a, math.pi, math.tau), -1, ends.low), np.where(_passes(a, 0, math.tau), 1, ends.high))


def _angle(y: Range, x: Range) -> Range:
    on_cut = (x.low <= 0) & (y.low <= 0) & (y.high >= 0)
    return _where(on_cut, Range(-math.pi, math.pi), _hull(*(np.arctan2(up, across) for up in y for across in x)))


def _floor(a: Range) -> Range:
    return Range(np.floor(a.low), np.floor(a.high))


def _mod(a: Range, b: Range) -> Range:
    found = _subtract(a, _multiply(b, _floor(_divide(a, b))))
    return Range(np.fmax(found.low, np.minimum(b.low, 0)), np.fmin(found.high, np.maximum(b.high, 0)))


def _truth(a: Range) -> Range:
    size = _size(a)
    return Range(np.sign(size.low), np.sign(size.high))


def _not(a: Range) -> Range:
    return _subtract(Range(1.0, 1.0), _truth(a))


def _endwise(function: Callable[[Any, Any], Any]) -> Rule:
    """For a function that never falls with any of its arguments."""
    return lambda *operands: Range(*(functools.reduce(function, ends) for ends in zip(*operands, strict=True)))


def _all(*operands: Range) -> Range:
    return _endwise(np.minimum)(*map(_truth, operands))


def _compare(name: str, a: Range, b: Range, rounding: float) -> Range:
    gap = Range(*(np.where(np.abs(end) <= rounding, 0.0, end) for end in _subtract(a, b)))
    gap = Range(np.fmax(gap.low, -np.inf), np.fmin(gap.high, np.inf))
    if name in ("Eq", "NotEq"):
        return (_not if name == "Eq" else _truth)(gap)
    gap = gap if name.startswith("Gt") else Range(-gap.high, -gap.low)
    return Range(*(np.heaviside(end, float(name.endswith("E"))) for end in gap))


def _choose(test: Range, yes: Range, no: Range) -> Range:
    test, either = _truth(test), Range(np.minimum(yes.low, no.low), np.maximum(yes.high, no.high))
    return _where(test.low == 1, yes, _where(test.high == 0, no, either))


def _by_shape(name: str, function: Callable[[Any], Any], a: Range) -> Range:
    """For a function of one argument, from where it rises and falls."""
    if name in _EVEN:
        a = _size(a)
    a = Range(*(np.clip(end, *_DEFINED_ON.get(name, (-np.inf, np.inf))) for end in a))
    ends = _hull(function(a.low), function(a.high))
    if name in ("j0", "j1"):  # neither they nor their slopes exceed 1
        half = (a.high - a.low) / 2
        return Range(np.fmax(ends.low - half, -1), np.fmin(ends.high + half, 1))
    if name == "gamma":
        least = function(np.clip(_LEAST_GAMMA_AT, a.low, a.high))
        # Left of 0 it lies between poles, and its size there is convex.
        between_poles = Range(np.minimum(ends.low, 0), np.maximum(ends.high, 0))
        return _where(a.low > 0, Range(least, ends.high), _where(_passes(a, 0, 1), _ANYTHING, between_poles))
    return _where(_passes(a, math.pi / 2, math.pi), _ANYTHING, ends) if name == "tan" else ends


_ANYTHING = Range(-np.inf, np.inf)
_LEAST_GAMMA_AT = 1.4616321449683623
_EVEN = ("abs", "cosh", "i0")
_DEFINED_ON = {
    **dict.fromkeys(("log", "ln", "log2", "log10", "sqrt", "k0", "k1"), (0.0, np.inf)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1.0, 1.0)),
    "log1p": (-1.0, np.inf),
    "acosh": (1.0, np.inf),
}
_RULES: dict[str, Rule] = {
    "Add": _endwise(np.add),
    "Sub": _subtract,
    "Mult": _multiply,
    "Div": _divide,
    "FloorDiv": lambda a, b: _floor(_divide(a, b)),
    "USub": lambda a: Range(-a.high, -a.low),
    "UAdd": lambda a: a,
    "Not": _not,
    "And": _all,
    "Or": lambda *operands: _endwise(np.maximum)(*map(_truth, operands)),
    "If": _choose,
    **dict.fromkeys(("Mod", "mod"), _mod),
    **dict.fromkeys(("Pow", "pow"), _power),
    **dict.fromkeys(("atan2", "arctan2"), _angle),
    "cos": _cos,
    "sin": lambda a: _cos(Range(a.low - math.pi / 2, a.high - math.pi / 2)),
    "hypot": lambda *operands: _endwise(np.hypot)(*map(_size, operands)),
    "min": _endwise(np.minimum),
    "max": _endwise(np.maximum),
}
