"""A matrix of conductances: the problem behind it, and the use of its symmetry and its row sums."""

import itertools
from collections.abc import Sequence

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.errors import InputError
from mcpde.problem.posed import Posed
from mcpde.problem.query import Query
from mcpde.problem.spec import Problem
from mcpde.problem.tables import METRES, Boundary
from mcpde.problem.walls import pieces_named

VACUUM_PERMITTIVITY = 8.8541878188e-12  # farads per metre (CODATA 2022)
RIDGE = 1e-6  # of each variance: the columns of a row may add up to 0 in every sample


def held_problem(problem: Problem) -> Problem:
    """Every Dirichlet value and ambient is 1, and there are no other data."""

    def held(entry: Boundary) -> Boundary:
        if entry.dirichlet is not None or entry.kind == "absorbing":
            return entry.model_copy(update={"dirichlet": 1, "kind": None})
        if entry.robin:
            return entry.model_copy(update={"robin": entry.robin.model_copy(update={"ambient": 1})})
        return entry if entry.neumann is None else entry.model_copy(update={"neumann": 0})

    query = Query.model_validate({problem.query.matrix_key: problem.query.matrix, "rows": problem.query.rows})
    tables = {"equation": problem.equation.model_copy(update={"source": 0}), "source": [], "query": query}
    tables["domain"] = problem.domain.model_copy(update={"far": 0.0})
    tables["material"] = [entry.model_copy(update={"source": None}) for entry in problem.material]
    return problem.model_copy(update=tables | {"boundary": [held(entry) for entry in problem.boundary]})


def unit_of(posed: Posed, key: str) -> float:
    """What a flux of 1 is reported as. A capacitance is in farads; in the plane per metre, and on a line per m²."""
    metres = METRES[posed.problem.domain.unit]
    return VACUUM_PERMITTIVITY * metres ** (posed.process.dimension - 2) if key == "capacitance" else 1.0


def farads(dimension: int) -> str:
    return {1: "F/m²", 2: "F/m", 3: "F"}.get(dimension, f"F·m^{dimension - 3}")


def columns_of_walls(posed: Posed) -> tuple[Ints, int]:
    """Each piece's column, and their number. A last one takes the Dirichlet and Robin walls that are not named."""
    process, key, names = posed.process, posed.problem.query.matrix_key, posed.problem.query.matrix
    can_hold = np.array([wall.kind in ("absorbing", "robin") for wall in process.walls])[process.space.condition]
    column = np.full(len(can_hold), -1)
    for number, name in enumerate(names):
        if not (pieces := pieces_named(posed, key, name) & can_hold).any():
            raise InputError(f"query.{key}: {name!r} cannot be held at a value; make it a dirichlet or robin wall")
        for other in column[pieces & (column >= 0)][:1]:
            raise InputError(f"query.{key}: {names[other]!r} and {name!r} share a wall; leave one of them out")
        column[pieces] = number
        if "scene" in process.features and name not in (posed.problem.query.rows or names):  # rows see to their own
            from mcpde.estimators.totals.conductors import check_apart

            check_apart(posed, key, name)
    is_rest = can_hold & (column < 0)
    return np.where(is_rest, len(names), np.maximum(column, 0)), len(names) + bool(is_rest.any())


def is_symmetric(posed: Posed) -> bool:
    diffusion = posed.process.diffusion
    return not posed.process.features & {"drift", "oblique"} and (diffusion.divergence_form or not diffusion.varies)


def symmetrised(values: Floats, errors: Floats, rows: Sequence[int]) -> tuple[Floats, Floats]:
    """Each pair of entries becomes their mean, weighted by precision. They come from independent walks."""
    values, errors, block = values.copy(), errors.copy(), (slice(None), list(rows))
    own, variance = values[block], np.maximum(errors[block], 1e-150) ** 2
    share = variance.T / (variance + variance.T)
    values[block] = share * own + share.T * own.T
    errors[block] = np.where(np.eye(len(rows), dtype=bool), errors[block], np.sqrt(share * variance))
    return values, errors


def reconciled(
    values: Floats, covariances: Floats, rows: Sequence[int], symmetric: bool, conserves: bool
) -> tuple[Floats, Floats]:
    """The nearest values that are symmetric, and whose rows add up to 0, by generalised least squares; with errors.

    `rows` has the column of each row's own wall. Rows are independent, and `covariances` has two matrices for each:
    the true one, and that which sets the weights.
    """
    count, columns = values.shape
    unit = np.eye(count * columns).reshape(count, columns, -1)
    pairs = itertools.combinations(range(count), 2) if symmetric else ()
    rules = [unit[one, rows[other]] - unit[other, rows[one]] for one, other in pairs]
    rules += list(unit.sum(axis=1)) if conserves else []
    scale = float(np.abs(values).max()) or 1.0
    both = np.einsum("rs,rkij->krisj", np.eye(count), covariances / scale**2).reshape(2, values.size, -1)
    covariance, weighing = (own + np.diag(RIDGE * np.diag(own) + 1e-40) for own in both)
    if rules:
        rule = np.array(rules)
        gain = np.linalg.solve(rule @ weighing @ rule.T, rule @ weighing).T
        keep = np.eye(values.size) - gain @ rule
        values, covariance = (keep @ values.ravel()).reshape(count, -1), keep @ covariance @ keep.T
    return values, scale * np.sqrt(np.abs(np.diag(covariance))).reshape(count, -1)
