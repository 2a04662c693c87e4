"""Boxes with a side at infinity. Geometry is always built from finite ones, so they are cut off at a window."""

from collections.abc import Iterable

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.errors import InputError
from mcpde.geometry.readers import Reader
from mcpde.problem.files import naming
from mcpde.problem.formula import Formula
from mcpde.problem.motion import Diffusion, Drift
from mcpde.problem.shapes import Shapes, boxes_of
from mcpde.problem.spec import Problem
from mcpde.problem.starts import query_points
from mcpde.problem.tables import Shape


def infinite_sides(problem: Problem) -> Bools | None:
    """Shape (2, d): whether the domain goes on for ever below and above along each axis. None if it is bounded."""
    if (boxes := _boxes("domain", problem.domain)) is None or np.isfinite(boxes).all():
        return None
    return np.asarray(np.isinf(boxes).any(axis=0))


def is_driven(problem: Problem, dimension: int) -> bool:
    """Whether an unbounded problem is cut off at a window: all but the steady, free motion of two or three axes."""
    equation, query = problem.equation, problem.query
    if dimension not in (2, 3) or query.time is not None or equation.potential is not None:
        return True
    rates = [Formula(f"equation.{key}", getattr(equation, key), dimension, True) for key in ("absorption", "source")]
    return (
        Diffusion(equation, dimension, True).varies
        or any(formula.constant != 0 for formula in (*rates, *Drift(equation, dimension, True).formulas))
        or Formula("query.expect", query.expect or 0, dimension, True).uses_time
    )


def windowed(problem: Problem, readers: Iterable[type[Reader]]) -> Problem:
    """In a finite domain, if it has an infinite one and `is_driven`."""
    if (endless := infinite_sides(problem)) is None or not is_driven(problem, endless.shape[1]):
        return problem
    from mcpde.problem.window import within_window

    return within_window(problem, endless, finite_bounds(shapes := Shapes(problem, readers)), shapes)


def finite_bounds(shapes: Shapes) -> Floats:
    """Shape (2, d): of all that is finite in the problem's shapes, sources and points. They may have no width.

    Along an axis on which nothing is finite, both are 0.
    """
    problem = shapes.problem
    found = [_corners(shapes, "domain", problem.domain)]
    dimension = found[0].shape[1]
    for table in ("body", "material", "source"):
        for number, entry in enumerate(getattr(problem, table), 1):
            if getattr(entry, "label", None) is None:
                found.append(_corners(shapes, key := f"{table}[{number}]", entry))
                if found[-1].shape[1] != dimension:
                    raise InputError(f"{key}: it has {found[-1].shape[1]} dimension(s), but the domain has {dimension}")
    if problem.query.points is not None:
        found.append(query_points(problem, dimension))
    corners = np.concatenate(found)
    finite = np.isfinite(corners)
    bounds = np.array([corners.min(0, where=finite, initial=np.inf), corners.max(0, where=finite, initial=-np.inf)])
    return np.where(finite.any(axis=0), bounds, 0.0)


def _boxes(key: str, table: Shape) -> Floats | None:
    if table.box is None and table.boxes is None:
        return None
    with naming(f"{key}.{table.shape_key}"):
        return boxes_of(table, may_be_flat=key != "domain")


def _corners(shapes: Shapes, key: str, table: Shape) -> Floats:
    if (point := getattr(table, "point", None)) is not None:
        return np.array([point], dtype=float)
    if table.ball is not None:
        return np.array(table.ball.center) + np.array([[-table.ball.radius], [table.ball.radius]])
    if (boxes := _boxes(key, table)) is not None:
        return boxes.reshape(-1, boxes.shape[2])
    if lines := shapes.lines(key, table):
        return np.array([line.bounds for line in lines]).reshape(-1, 2)
    return np.asarray(shapes.region(key, table).bounds)
