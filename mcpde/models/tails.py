"""Which questions ask whether a sum of variables passes a level."""

import ast
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from mcpde.models.model_file import Question
from mcpde.problem.expression import Expression

OTHER_SHAPES = (
    "no draw met it, so its interval is only an upper bound; in the steady state of up to 30 stations, the method "
    "auto follows far smaller chances of the shapes y2 > 25 and y1 + 2*y3 > 40"
)


class Tail(NamedTuple):
    weights: dict[str, float]  # all positive
    level: float


def tail_of(question: Question) -> Tail | None:
    if not question.is_formula or not question.is_probability:
        return None
    text = " ".join(question.text.replace("^", "**").replace("−", "-").split())
    match ast.parse(text, mode="eval").body:
        case (
            ast.Compare(left=large, ops=[ast.Gt() | ast.GtE()], comparators=[small])
            | ast.Compare(left=small, ops=[ast.Lt() | ast.LtE()], comparators=[large])
        ) if max(_degree(side, question.variables) for side in (large, small)) == 1:
            sides = [
                Expression(ast.get_source_segment(text, side) or "", question.variables) for side in (large, small)
            ]
        case _:
            return None
    zeros = dict.fromkeys(question.variables, 0.0)
    level = float(sides[1](**zeros) - sides[0](**zeros))
    if not 0 < level < np.inf:
        return None
    # Steps of the level's own size are not lost in rounding.
    points = dict(zip(question.variables, level * np.eye(len(question.variables)), strict=True))
    slopes = ((sides[0](**points) - sides[1](**points)) / level + 1).tolist()
    weights = dict.fromkeys(question.variables.values(), 0.0)
    for variable, slope in zip(question.variables.values(), slopes, strict=True):
        weights[variable] += slope
    return Tail(weights, level) if all(0 < weight < np.inf for weight in weights.values()) else None


def _degree(node: ast.AST, variables: Container[str]) -> int:
    """0 for a constant, 1 for a linear formula, and more for any other."""
    match node:
        case ast.Name(id=name):
            return int(name in variables)
        case ast.UnaryOp(op=ast.UAdd() | ast.USub()):
            return _degree(node.operand, variables)
        case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div()):
            left, right = _degree(node.left, variables), _degree(node.right, variables)
            return {ast.Mult: left + right, ast.Div: left + 2 * right}.get(type(node.op), max(left, right))
    return 2 * any(isinstance(part, ast.Name) and part.id in variables for part in ast.walk(node))
