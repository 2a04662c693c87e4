"""Exact derivatives of the trees that expressions are parsed into. Steps count as flat."""

import functools
import math
from collections.abc import Callable
from typing import Any

Tree = Any
_FLAT = {"Not", "And", "Or", "FloorDiv", "sign", "floor", "ceil", "round"}


def plus(*terms: Tree) -> Tree:
    number, rest = sum(term for term in terms if isinstance(term, float)), _varying(terms)
    return functools.reduce(lambda a, b: ("Add", a, b), rest + [float(number)] * bool(number or not rest))


def times(*factors: Tree) -> Tree:
    number, rest = float(math.prod(factor for factor in factors if isinstance(factor, float))), _varying(factors)
    if not (number and rest):
        return number
    return functools.reduce(lambda a, b: ("Mult", a, b), list[Tree]([number] * (number != 1) + rest))


def _varying(trees: tuple[Tree, ...]) -> list[Tree]:
    return [tree for tree in trees if not isinstance(tree, float)]


def _power(base: Tree, power: float) -> Tree:
    if isinstance(base, float) or power in (0, 1):
        return base**power if isinstance(base, float) else base if power else 1.0
    return ("Pow", base, power)


def _square_plus(u: Tree, sign: float, number: float) -> Tree:
    return plus(times(sign, _power(u, 2.0)), number)


_SLOPES: dict[str, Callable[[Tree], Tree]] = {
    "USub": lambda u: -1.0,
    "UAdd": lambda u: 1.0,
    "sin": lambda u: ("cos", u),
    "cos": lambda u: times(-1.0, ("sin", u)),
    "tan": lambda u: _square_plus(("tan", u), 1.0, 1.0),
    "sinh": lambda u: ("cosh", u),
    "cosh": lambda u: ("sinh", u),
    "tanh": lambda u: _square_plus(("tanh", u), -1.0, 1.0),
    "exp": lambda u: ("exp", u),
    "expm1": lambda u: ("exp", u),
    "log": lambda u: ("Div", 1.0, u),
    "ln": lambda u: ("Div", 1.0, u),
    "log2": lambda u: ("Div", 1 / math.log(2), u),
    "log10": lambda u: ("Div", 1 / math.log(10), u),
    "log1p": lambda u: ("Div", 1.0, plus(u, 1.0)),
    "sqrt": lambda u: ("Div", 0.5, ("sqrt", u)),
    "cbrt": lambda u: ("Div", 1 / 3, _power(("cbrt", u), 2.0)),
    "abs": lambda u: ("sign", u),
    "asin": lambda u: _power(_square_plus(u, -1.0, 1.0), -0.5),
    "acos": lambda u: times(-1.0, _power(_square_plus(u, -1.0, 1.0), -0.5)),
    "atan": lambda u: ("Div", 1.0, _square_plus(u, 1.0, 1.0)),
    "asinh": lambda u: _power(_square_plus(u, 1.0, 1.0), -0.5),
    "acosh": lambda u: _power(_square_plus(u, 1.0, -1.0), -0.5),
    "atanh": lambda u: ("Div", 1.0, _square_plus(u, -1.0, 1.0)),
    "erf": lambda u: times(2 / math.sqrt(math.pi), ("exp", _square_plus(u, -1.0, 0.0))),
    "erfc": lambda u: times(-2 / math.sqrt(math.pi), ("exp", _square_plus(u, -1.0, 0.0))),
    "gamma": lambda u: times(("gamma", u), ("digamma", u)),
    "j0": lambda u: times(-1.0, ("j1", u)),
    "i0": lambda u: ("i1", u),
    "k0": lambda u: times(-1.0, ("k1", u)),
    "j1": lambda u: ("If", u, ("Sub", ("j0", u), ("Div", ("j1", u), u)), 0.5),
    "i1": lambda u: ("If", u, ("Sub", ("i0", u), ("Div", ("i1", u), u)), 0.5),
    "k1": lambda u: times(-1.0, plus(("k0", u), ("Div", ("k1", u), u))),
}


def derivative(tree: Tree, names: set[str]) -> Tree:
    """By the variable that has these names."""
    if not isinstance(tree, tuple):
        return float(tree in names)
    operation, *parts = tree
    if not isinstance(operation, str) or operation in _FLAT:
        return 0.0
    slopes = [derivative(part, names) for part in parts]
    if all(slope == 0 for slope in slopes):
        return 0.0
    (u, v), (du, dv) = (parts * 2)[:2], (slopes * 2)[:2]
    match operation := operation.replace("arc", "a"):
        case "Add":
            return plus(du, dv)
        case "Sub":
            return plus(du, times(-1.0, dv))
        case "Mult":
            return plus(times(du, v), times(u, dv))
        case "Div":
            return plus(times(du, _power(v, -1.0)), times(-1.0, u, dv, _power(v, -2.0)))
        case "Mod" | "mod":
            return plus(du, times(-1.0, ("FloorDiv", u, v), dv))
        case "Pow" | "pow" if isinstance(v, float):
            return times(v, _power(u, v - 1), du)
        case "Pow" | "pow":
            return times(tree, plus(times(dv, ("log", u)), times(v, du, _power(u, -1.0))))
        case "If":
            return ("If", u, *slopes[1:])
        case "atan2":
            return ("Div", plus(times(v, du), times(-1.0, u, dv)), plus(_power(u, 2.0), _power(v, 2.0)))
        case "hypot":
            return ("Div", plus(*map(times, parts, slopes)), ("max", tree, 1e-300))
        case "min" | "max":
            found = slopes[-1]
            for at in range(len(parts) - 2, -1, -1):
                others = parts[-1] if at == len(parts) - 2 else (operation, *parts[at + 1 :])
                found = ("If", (("LtE" if operation == "min" else "GtE",), parts[at], others), slopes[at], found)
            return found
    return times(_SLOPES[operation](u), du)
