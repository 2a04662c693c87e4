"""Which questions ask whether a sum of variables passes a level."""

import ast
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from mcpde.models.model_file import Question
from mcpde.problem.expression import Expression

OTHER_SHAPES = (
    "no draw met it, so its interval is only an upper bound; in the steady state of a network, the method auto follows "
    "far smaller chances of the shapes y2 > 25 and y1 + 2*y3 > 40"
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
    points = dict(zip(question.variables, np.eye(len(question.variables) + 1)[1:], strict=True))
    origin, *units = (sides[0](**points) - sides[1](**points)).tolist()
    weights = dict.fromkeys(question.variables.values(), 0.0)
    for variable, unit in zip(question.variables.values(), units, strict=True):
        weights[variable] += unit - origin
    return Tail(weights, -origin) if origin < 0 and all(0 < weight < np.inf for weight in weights.values()) else None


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
