"""Users' formulas: parsed against a whitelist into a tree of NumPy calls, never run as code."""

import ast
import functools
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.errors import InputError, suggestion
from mcpde.problem import intervals
from mcpde.problem.discs import Disc, enclose, trend

MAX_LENGTH = 20_000
MAX_DEPTH = 200

# A tree is a float, a variable's name, or (operation, operand, ...). A chain of comparisons is one operation: a tuple.
Tree = Any


def _special(name: str) -> Callable[[Any], Any]:
    def call(value: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(value)

    return call


def _truth(value: Any) -> Any:
    """1 or 0, but NaN stays NaN so that it is reported."""
    return np.abs(np.sign(value))


CONSTANTS = {"pi": math.pi, "e": math.e}
_UNARY = "sin cos tan sinh cosh tanh exp expm1 log log2 log10 log1p sqrt cbrt abs sign floor ceil round"
_INVERSES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
# name: (function, number of arguments; 0 for two or more)
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    **{prefix + name: (getattr(np, "arc" + name), 1) for name in _INVERSES for prefix in ("a", "arc")},
    **{name: (_special(name), 1) for name in ("erf", "erfc", "gamma", "j0", "j1", "i0", "i1", "k0", "k1")},
    "ln": (np.log, 1),
    "atan2": (np.arctan2, 2),
    "arctan2": (np.arctan2, 2),
    "pow": (np.power, 2),
    "mod": (np.mod, 2),
    "hypot": (lambda *values: functools.reduce(np.hypot, values), 0),
    "min": (lambda *values: functools.reduce(np.minimum, values), 0),
    "max": (lambda *values: functools.reduce(np.maximum, values), 0),
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mult": np.multiply,
    "Div": np.divide,
    "Mod": np.mod,
    "FloorDiv": np.floor_divide,
    "Pow": lambda base, power: base**power,
    "USub": np.negative,
    "UAdd": np.positive,
    "Not": lambda value: 1 - _truth(value),
    "And": lambda *values: functools.reduce(lambda a, b: np.where(a == 0, 0.0, _truth(a) * _truth(b)), values),
    "Or": lambda *values: functools.reduce(lambda a, b: np.where(a == 0, _truth(b), _truth(a)), values),
    "digamma": _special("digamma"),
    "If": lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no)),
    **{name: function for name, (function, _) in FUNCTIONS.items()},
}
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "Eq": lambda gap, slack: np.abs(gap) <= slack,
    "NotEq": lambda gap, slack: np.abs(gap) > slack,
    "Lt": lambda gap, slack: gap < -slack,
    "LtE": lambda gap, slack: gap <= slack,
    "Gt": lambda gap, slack: gap > slack,
    "GtE": lambda gap, slack: gap >= -slack,
}
_JUMPING = {*_COMPARISONS, "If", "Not", "And", "Or", "Mod", "FloorDiv", "mod", "sign", "floor", "ceil", "round"}


class Expression:
    """A formula in the named variables. Call it with arrays, by keyword; the result may hold NaN or infinities."""

    def __init__(self, text: str | float, variables: Iterable[str]) -> None:
        self.text = str(text)
        self._allowed = tuple(variables)
        self._operations: set[str] = set()
        self.variables: set[str] = set()  # those that it uses
        self._tree = self._convert(self._parse(), 0)

    @classmethod
    def of_tree(cls, tree: Tree, text: str) -> "Expression":
        """One that was derived from others. `text` stands for it in messages."""
        made, nodes = cls(0, ()), _nodes(tree)
        made.text, made._tree, made.variables = text, tree, {node for node in nodes if isinstance(node, str)}
        names = [node[0] for node in nodes if isinstance(node, tuple)]
        made._operations = {part for name in names for part in ([name] if isinstance(name, str) else name)}
        return made

    @property
    def tree(self) -> Tree:
        return self._tree

    def __repr__(self) -> str:
        return repr(self.text if len(self.text) <= 200 else self.text[:197] + "...")

    @property
    def constant(self) -> float | None:
        return self._tree if isinstance(self._tree, float) else None

    @property
    def may_jump(self) -> bool:
        """Whether it holds a comparison, or a function with steps."""
        return bool(self._operations & _JUMPING)

    @property
    def is_condition(self) -> bool:
        """Whether its form allows only 0 and 1, so that its mean is a probability."""
        return self.constant is None and _is_condition(self._tree)

    def __call__(self, **values: Any) -> Floats:
        return self.within({}, values)

    def within(self, tolerance: Mapping[str, float], values: Mapping[str, Any]) -> Floats:
        """The value, with two sides counting as equal where moving the variables by `tolerance` can make them so."""
        shape = np.broadcast_shapes(*(np.shape(value) for value in values.values()))
        used = {name: np.asarray(values[name], dtype=float) for name in self.variables}
        moved = sorted(self.variables & tolerance.keys()) if self._operations & _COMPARISONS.keys() else []
        for row, name in enumerate(moved):
            shifts = np.zeros(2 * len(moved) + 1)
            shifts[2 * row + 1 : 2 * row + 3] = tolerance[name], -tolerance[name]
            used[name] = used[name] + shifts.reshape(-1, *[1] * len(shape))
        with np.errstate(all="ignore"):
            result = _evaluate(self._tree, used, len(shape) + 1 if moved else None)
        if np.ndim(result) > len(shape):
            result = result[0]
        return np.asarray(result) if np.shape(result) == shape else np.full(shape, result)

    def comparisons(self) -> list[tuple[str, Callable[[Floats], Floats]]]:
        """Each comparison in it that has one variable: its name, and the difference of the sides as a function."""
        return [
            (name, functools.partial(_difference, name, sides))
            for node in _nodes(self._tree)
            if isinstance(node, tuple) and isinstance(node[0], tuple)
            for sides in itertools.pairwise(node[1:])
            if len(names := {leaf for side in sides for leaf in _nodes(side) if isinstance(leaf, str)}) == 1
            for name in names
        ]

    def spread(self, discs: Mapping[str, tuple[Floats, Floats]]) -> tuple[Floats, Bools] | None:
        """With each variable in a disc (centre, radius): how far the value can stray, and whether it is analytic there.

        Where it is, the bound holds for complex arguments too. None if it uses a function that has no such bound.
        """
        shape = np.broadcast_shapes(*(np.shape(centre) for centre, _ in discs.values()))
        try:
            with np.errstate(all="ignore"):
                found = enclose(self._tree, {name: Disc(*disc) for name, disc in discs.items()})
        except NotImplementedError:
            return None
        with np.errstate(all="ignore"):
            off_centre = np.abs(found.centre - self(**{name: centre for name, (centre, _) in discs.items()}))
        radius = np.where(found.analytic, found.radius, np.fmin(found.radius + off_centre, np.inf))
        return np.broadcast_to(radius, shape), np.broadcast_to(found.analytic, shape)

    def bounds(self, name: str, edges: Floats, waves: bool = False) -> tuple[Floats, Floats, float] | None:
        """For a formula of one variable: bounds below and above between each of `edges` and the next, and a 0.

        With `waves`, the bounds leave out terms that are sine waves, and the third number bounds their integral.
        """
        stretch = Disc((edges[1:] + edges[:-1]) / 2, np.abs(np.diff(edges)) / 2, np.False_)
        try:
            with np.errstate(all="ignore"):
                found, swing = trend(self._tree, name, stretch) if waves else (enclose(self._tree, {name: stretch}), 0)
                radius = np.broadcast_to(found.radius, len(edges) - 1)
                return np.fmax(found.centre - radius, -np.inf), np.fmin(found.centre + radius, np.inf), swing
        except NotImplementedError:
            return None

    def extremes(self, ranges: Mapping[str, tuple[Floats, Floats]], rounding: float = 0.0) -> tuple[Floats, Floats]:
        """Bounds below and above, with each variable between a low and a high value. They may be infinite."""
        shape = np.broadcast_shapes(*(np.shape(low) for low, _ in ranges.values()))
        given = {name: intervals.Range(*ends) for name, ends in ranges.items()}
        with np.errstate(all="ignore"):
            low, high = intervals.enclose(self._tree, given, _OPERATIONS, rounding)
        return np.broadcast_to(low, shape), np.broadcast_to(high, shape)

    def _fault(self, cause: str) -> InputError:
        return InputError(f"in the expression {self!r}: {cause}")

    def _parse(self) -> ast.expr:
        if len(self.text) > MAX_LENGTH:
            raise self._fault(f"it is longer than {MAX_LENGTH:,} characters; pass a function through the Python API")
        if "#" in self.text:
            raise self._fault("'#' has no meaning here; put comments outside the quotes")
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(" ".join(self.text.replace("^", "**").replace("−", "-").split()), mode="eval").body
        except (SyntaxError, ValueError) as error:
            cause = str(getattr(error, "msg", error)).split(".")[0]
            raise self._fault(f"{cause}; write it like 2*x + sin(y), and compare with ==") from None
        except (RecursionError, MemoryError):
            raise self._fault(f"it nests deeper than {MAX_DEPTH} levels; simplify it") from None

    def _convert(self, node: ast.expr, depth: int) -> Tree:
        if depth > MAX_DEPTH:
            raise self._fault(f"it nests deeper than {MAX_DEPTH} levels; simplify it, or group long sums in brackets")

        def apply(operation: str, *operands: ast.expr) -> Tree:
            return self._fold(operation, *[self._convert(operand, depth + 1) for operand in operands])

        match node:
            case ast.Constant(value=int() | float() as number):
                if not abs(number) < 1e308:
                    raise self._fault("a number is too large; keep numbers below 1e308")
                return float(number)
            case ast.Name(id=name) if name in self._allowed:
                self.variables.add(name)
                return name
            case ast.Name(id=name) if name in CONSTANTS:
                return CONSTANTS[name]
            case ast.Name(id=name):
                raise self._fault(f"{name!r} is no variable here; {suggestion(name, [*self._allowed, *CONSTANTS])}")
            case ast.BinOp() if type(node.op).__name__ in _OPERATIONS:
                return apply(type(node.op).__name__, node.left, node.right)
            case ast.UnaryOp() if type(node.op).__name__ in _OPERATIONS:
                return apply(type(node.op).__name__, node.operand)
            case ast.BoolOp():
                return apply(type(node.op).__name__, *node.values)
            case ast.IfExp():
                return apply("If", node.test, node.body, node.orelse)
            case ast.Compare() if all(type(op).__name__ in _COMPARISONS for op in node.ops):
                sides = [self._convert(side, depth + 1) for side in (node.left, *node.comparators)]
                names = tuple(type(op).__name__ for op in node.ops)
                return self._fold(names, *sides)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                if name not in FUNCTIONS:
                    raise self._fault(f"{name!r} is no known function; {suggestion(name, FUNCTIONS)}")
                wanted = FUNCTIONS[name][1]
                if (len(node.args) != wanted) if wanted else (len(node.args) < 2):
                    raise self._fault(f"{name} takes {wanted or 'two or more'} argument(s), not {len(node.args)}")
                return apply(name, *node.args)
        raise self._fault(
            "only numbers, variables, arithmetic, comparisons, and/or/not, if/else and mathematical functions "
            "are allowed, with a point as the decimal sign; remove the rest"
        )

    def _fold(self, operation: str | tuple[str, ...], *operands: Tree) -> Tree:
        if not all(isinstance(operand, float) for operand in operands):
            self._operations.update([operation] if isinstance(operation, str) else operation)
            return (operation, *operands)
        with np.errstate(all="ignore"):
            value = float(_evaluate((operation, *map(np.float64, operands)), {}, None))
        if not math.isfinite(value):
            raise self._fault("a part of it is not a finite number (too large, or undefined); correct it")
        return value


def _nodes(tree: Tree) -> list[Tree]:
    return [tree, *(node for operand in tree[1:] for node in _nodes(operand))] if isinstance(tree, tuple) else [tree]


def _is_condition(tree: Tree) -> bool:
    match tree:
        case 0.0 | 1.0 | (tuple() | "And" | "Or" | "Not", *_):
            return True
        case ("If", _, *parts) | ("Sub", 1.0, *parts) | ("Mult" | "min" | "max", *parts):
            return all(map(_is_condition, parts))
    return False


def _difference(name: str, sides: tuple[Tree, Tree], values: Floats) -> Any:
    with np.errstate(all="ignore"):
        return _evaluate(("Sub", *sides), {name: values}, None)


def _evaluate(tree: Tree, values: Mapping[str, Any], stacked_rank: int | None) -> Any:
    if not isinstance(tree, tuple):
        return values[tree] if isinstance(tree, str) else tree
    operation, operands = tree[0], [_evaluate(operand, values, stacked_rank) for operand in tree[1:]]
    if isinstance(operation, str):
        return _OPERATIONS[operation](*operands)
    links = [_compare(name, operands[i], operands[i + 1], stacked_rank) for i, name in enumerate(operation)]
    return _OPERATIONS["And"](*links)


def _compare(name: str, left: Any, right: Any, stacked_rank: int | None) -> Any:
    gap, slack = np.where(left == right, 0.0, np.subtract(left, right)), 0.0
    if gap.ndim == stacked_rank:
        # Row 0 is the point itself, and the others its shifts. The smaller change of each pair ignores a jump.
        change = np.nan_to_num(np.abs(gap[1:] - gap[0]), nan=np.inf)
        gap, slack = gap[0], np.nan_to_num(np.minimum(change[::2], change[1::2]), posinf=0).sum(axis=0)
    return np.where(np.isnan(gap), np.nan, _COMPARISONS[name](gap, slack))
