"""Disc arithmetic: how far a formula can stray from its value while its variables stay within given radii.

A disc has a real centre and lies in the complex plane. Where a formula is analytic on it, the radius that comes out
bounds all its derivatives, which no sampling can. Where a step, a kink or a branch point may lie within, `analytic` is
false and the radius holds for real arguments alone. Rounding is not accounted for.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np


class Disc(NamedTuple):
    centre: Any
    radius: Any
    analytic: Any = np.True_


def enclose(tree: Any, discs: Mapping[str, Disc]) -> Disc:
    """The disc of an expression's tree. Raises NotImplementedError for a function that has no rule."""
    if not isinstance(tree, tuple):
        return discs[tree] if isinstance(tree, str) else Disc(np.float64(tree), np.float64(0))
    operation, operands = tree[0], [enclose(operand, discs) for operand in tree[1:]]
    if isinstance(operation, tuple):
        return _all(*(_compare(name, *operands[i : i + 2]) for i, name in enumerate(operation)))
    if operation not in _RULES:
        raise NotImplementedError(operation)
    centre, radius, analytic = _RULES[operation](*operands)
    known = np.isfinite(centre) & np.isfinite(radius)
    return Disc(centre, np.where(known, radius, np.inf), analytic & known)


def trend(tree: Any, name: str, stretch: Disc) -> tuple[Disc, float]:
    """A formula as a part within a real disc, plus sine waves, and a bound on the waves' integral over any interval."""
    match tree:
        case ("sin" | "cos", angle) if frequency := _slope(angle, name):
            return _scale(_ONE, 0), 2 / abs(frequency)
        case ("Add" | "Sub" as operation, left, right):
            (a, a_waves), (b, b_waves) = trend(left, name, stretch), trend(right, name, stretch)
            return _RULES[operation](a, b), a_waves + b_waves
    if scaled := _as_multiple(tree):
        rest, waves = trend(scaled[0], name, stretch)
        return _scale(rest, scaled[1]), waves * abs(scaled[1])
    return enclose(tree, {name: stretch}), 0.0


def _as_multiple(tree: Any) -> tuple[Any, float] | None:
    match tree:
        case ("Mult", float() as factor, part) | ("Mult", part, float() as factor):
            return part, factor
        case ("Div", part, float() as divisor) if divisor:
            return part, 1 / divisor
        case ("USub", part):
            return part, -1.0
    return None


def _slope(tree: Any, name: str) -> float | None:
    """Of a formula that is a straight line in the variable."""
    if not isinstance(tree, tuple):
        return float(tree == name)
    if tree[0] in ("Add", "Sub"):
        left, right = _slope(tree[1], name), _slope(tree[2], name)
        return None if left is None or right is None else left + right * (1 if tree[0] == "Add" else -1)
    scaled = _as_multiple(tree)
    return scaled[1] * slope if scaled and (slope := _slope(scaled[0], name)) is not None else None


def _add(a: Disc, b: Disc) -> Disc:
    return Disc(a.centre + b.centre, a.radius + b.radius, a.analytic & b.analytic)


def _scale(a: Disc, factor: float) -> Disc:
    return Disc(a.centre * factor, a.radius * abs(factor), a.analytic)


def _subtract(a: Disc, b: Disc) -> Disc:
    return _add(a, _scale(b, -1))


def _multiply(a: Disc, b: Disc) -> Disc:
    radius = np.abs(a.centre) * b.radius + (np.abs(b.centre) + b.radius) * a.radius
    vanishes = ((a.centre == 0) & (a.radius == 0)) | ((b.centre == 0) & (b.radius == 0))
    return Disc(a.centre * b.centre, radius, (a.analytic & b.analytic) | vanishes)


def _divide(a: Disc, b: Disc) -> Disc:
    size = np.abs(b.centre)
    radius = (a.radius + np.abs(a.centre / b.centre) * b.radius) / np.maximum(size - b.radius, 0)
    return Disc(a.centre / b.centre, radius, a.analytic & b.analytic)


def _smooth(function: Callable[[Any], Any], steepest: Callable[[Any, Any], Any]) -> Callable[[Disc], Disc]:
    """`steepest(centre, radius)` bounds the size of the derivative on the disc."""
    return lambda a: Disc(function(a.centre), a.radius * steepest(a.centre, a.radius), a.analytic)


def _wave(function: Callable[[Any], Any], slope: Callable[[Any], Any]) -> Callable[[Disc], Disc]:
    """For a function whose second derivative is itself, up to the sign."""

    def rule(a: Disc) -> Disc:
        value = function(a.centre)
        radius = np.abs(value) * 2 * np.sinh(a.radius / 2) ** 2 + np.abs(slope(a.centre)) * np.sinh(a.radius)
        if function in (np.sin, np.cos):
            whole = ~a.analytic & (radius > 1)
            value, radius = np.where(whole, 0.0, value), np.where(whole, 1.0, radius)
        return Disc(value, radius, a.analytic)

    return rule


def _clear(centre: Any, radius: Any) -> Any:
    """The distance of a disc from the imaginary axis."""
    return np.maximum(np.abs(centre) - radius, 0)


def _erf(values: Any) -> Any:
    import scipy.special

    return scipy.special.erf(values)


_ONE = Disc(np.float64(1), np.float64(0))
_exp = _smooth(np.exp, lambda c, r: np.exp(c + r))
_log = _smooth(np.log, lambda c, r: 1 / _clear(c, r))
_sin, _cos = _wave(np.sin, np.cos), _wave(np.cos, np.sin)
_error_function = _smooth(_erf, lambda c, r: 2 / math.sqrt(math.pi) * np.exp(r * r - _clear(c, r) ** 2))


def _power(a: Disc, b: Disc) -> Disc:
    if np.any(b.radius):
        return _exp(_multiply(b, _log(a)))
    size, power, value = np.abs(a.centre), b.centre, a.centre**b.centre
    whole, apart = (power >= 0) & (power % 1 == 0), (size > a.radius) | (a.radius == 0)
    steepest = np.abs(power) * np.where(power >= 1, size + a.radius, _clear(size, a.radius)) ** (power - 1)
    radius = np.where((a.radius == 0) | (power == 0), 0.0, a.radius * steepest)
    radius = np.where(~apart & (power > 0) & (power < 1), (size + a.radius) ** power, radius)
    return Disc(value, radius, a.analytic & (whole | apart))


def _root(a: Disc) -> Disc:
    return _power(a, _scale(_ONE, 0.5))


def _steps(function: Callable[[Any], Any]) -> Callable[[Disc], Disc]:
    """For a staircase that never falls."""

    def rule(a: Disc) -> Disc:
        height = function(a.centre + a.radius) - function(a.centre - a.radius)
        return Disc(function(a.centre), height, height == 0)

    return rule


_floor, _sign = _steps(np.floor), _steps(np.sign)


def _abs(a: Disc) -> Disc:
    return Disc(np.abs(a.centre), a.radius, a.analytic & _sign(a).analytic)


def _truth(a: Disc) -> Disc:
    return _abs(_sign(a))


def _not(a: Disc) -> Disc:
    return _subtract(_ONE, _truth(a))


def _all(*operands: Disc) -> Disc:
    return functools.reduce(_multiply, map(_truth, operands))


def _compare(name: str, a: Disc, b: Disc) -> Disc:
    if name in ("Eq", "NotEq"):
        return (_not if name == "Eq" else _truth)(_subtract(a, b))
    gap = _subtract(a, b) if name.startswith("Gt") else _subtract(b, a)
    return _steps(lambda x: np.heaviside(x, float(name.endswith("E"))))(gap)


def _choose(test: Disc, yes: Disc, no: Disc) -> Disc:
    test = _truth(test)
    centre, radius, analytic = (np.where(test.centre != 0, *pair) for pair in zip(yes, no, strict=True))
    either = np.abs(yes.centre - no.centre) + np.maximum(yes.radius, no.radius)
    return Disc(centre, np.where(test.analytic, radius, either), analytic & test.analytic)


def _extreme(name: str) -> Callable[..., Disc]:
    def of_two(a: Disc, b: Disc) -> Disc:
        centre, radius, analytic = _choose(_compare(name, a, b), a, b)
        return Disc(centre, np.minimum(radius, np.maximum(a.radius, b.radius)), analytic)

    return lambda *operands: functools.reduce(of_two, operands)


def _mod(a: Disc, b: Disc) -> Disc:
    return _subtract(a, _multiply(b, _floor(_divide(a, b))))


_RULES: dict[str, Callable[..., Disc]] = {
    "Add": _add,
    "Sub": _subtract,
    "Mult": _multiply,
    "Div": _divide,
    "FloorDiv": lambda a, b: _floor(_divide(a, b)),
    "USub": lambda a: _scale(a, -1),
    "UAdd": lambda a: a,
    "Not": _not,
    "And": _all,
    "Or": lambda *operands: _not(_all(*map(_not, operands))),
    "If": _choose,
    **dict.fromkeys(("Mod", "mod"), _mod),
    **dict.fromkeys(("Pow", "pow"), _power),
    **dict.fromkeys(("log", "ln"), _log),
    **dict.fromkeys(("atan", "arctan"), _smooth(np.arctan, lambda c, r: _clear(np.hypot(c, 1), r) ** -2.0)),
    "sin": _sin,
    "cos": _cos,
    "tan": lambda a: _divide(_sin(a), _cos(a)),
    "sinh": _wave(np.sinh, np.cosh),
    "cosh": _wave(np.cosh, np.sinh),
    "tanh": _smooth(np.tanh, lambda c, r: 1 / (np.sinh(_clear(c, r)) ** 2 + np.where(r < 1.5, np.cos(r) ** 2, 0))),
    "exp": _exp,
    "expm1": lambda a: _subtract(_exp(a), _ONE),
    "log1p": lambda a: _log(_add(a, _ONE)),
    "log2": lambda a: _scale(_log(a), 1 / math.log(2)),
    "log10": lambda a: _scale(_log(a), 1 / math.log(10)),
    "sqrt": _root,
    "hypot": lambda *operands: _root(functools.reduce(_add, (_multiply(a, a) for a in operands))),
    "erf": _error_function,
    "erfc": lambda a: _subtract(_ONE, _error_function(a)),
    "abs": _abs,
    "sign": _sign,
    "floor": _floor,
    "ceil": _steps(np.ceil),
    "round": _steps(np.round),
    "min": _extreme("Lt"),
    "max": _extreme("Gt"),
}
