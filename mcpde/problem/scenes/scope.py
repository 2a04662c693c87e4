"""Which problems are posed on a scene."""

import numpy as np

from mcpde.errors import InputError
from mcpde.geometry.readers.built_in import is_chip_layout
from mcpde.problem.infinite_sides import infinite_sides, is_driven
from mcpde.problem.shapes import boxes_of
from mcpde.problem.spec import Problem
from mcpde.problem.tables import Body


class Unserved(InputError):
    """The problem is sound, but a scene cannot hold it."""


def needs_scene(problem: Problem) -> bool:
    """Whether no other kind of domain can hold it."""
    return infinite_sides(problem) is not None or any(map(_is_sheet, problem.body))


def suits_scene(problem: Problem) -> bool:
    """Whether it is a box with conductors in it, which may be many."""
    if problem.domain.box is None or not problem.body:
        return False
    dimension = boxes_of(problem.domain).shape[2]
    is_chip = any(body.file and is_chip_layout(body.file) for body in problem.body)
    is_exact = not any(entry.robin for entry in problem.boundary)
    is_matrix = problem.query.capacitance and not (problem.query.mean or problem.query.integral)
    return bool(is_chip or (is_matrix and dimension == 3 and is_exact)) and not is_driven(problem, dimension)


def _is_sheet(body: Body) -> bool:
    if body.extrude and body.extrude[0] == body.extrude[1]:
        return True
    try:
        boxes = boxes_of(body, may_be_flat=True)
    except InputError:  # it has another shape, or a fault that is told later
        return False
    return boxes.shape[2] == 3 and bool(np.any(boxes[:, 0] == boxes[:, 1]))
