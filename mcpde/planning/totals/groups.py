"""The totals that a query asks for, grouped by the solution that they are taken of."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mcpde.errors import InputError
from mcpde.estimators.controlled.walks import ControlledWalks
from mcpde.estimators.estimator import Request
from mcpde.estimators.totals import matrix
from mcpde.estimators.totals.rough import RoughProblem
from mcpde.estimators.totals.solution import (
    HeldSolutions,
    HeldSolutionsInCycles,
    OwnSolution,
    OwnSolutionInCycles,
    Solution,
)
from mcpde.estimators.totals.total import Total, average, flux
from mcpde.planning.kernels import prepare
from mcpde.planning.rules import takes_cycles
from mcpde.planning.totals import rules
from mcpde.planning.totals.controlled import controlled_columns
from mcpde.plugin.registry import Registry
from mcpde.problem.posed import Posed
from mcpde.problem.settings import Settings
from mcpde.problem.spec import Problem
from mcpde.problem.walls import check_finite_flux, pieces_named, rounded_place

Pose = Callable[[Problem], Posed]


@dataclass
class Group:
    """Totals of one solution."""

    solution: Solution
    totals: list[Total]
    _rough: dict[int, RoughProblem] = field(default_factory=dict)
    _controlled: tuple[float, list[ControlledWalks]] = (0.0, [])

    def controlled(self, settings: Settings, plain_samples: float) -> tuple[list[ControlledWalks], list[str]]:
        """Those that are there already will do if they were made for about as long a run."""
        if self._controlled[1] and self._controlled[0] * 8 >= plain_samples:
            return self._controlled[1], []
        each, notes = controlled_columns(self.solution, settings, plain_samples)
        self._controlled = plain_samples, each
        return each, notes

    def rough(self, nodes: int) -> RoughProblem:
        """One that is there already will do if it is about as fine."""
        if (finest := max(self._rough, default=0)) * 2 >= nodes:
            return self._rough[finest]
        junctions = np.concatenate([total.junctions for total in self.totals])
        self._rough = {nodes: RoughProblem(self.solution, nodes, junctions)}
        return self._rough[nodes]


def groups_of(posed: Posed, pose: Pose, registry: Registry, settings: Settings) -> list[Group]:
    """Everything that can be refused is refused here, before any walk."""
    query, groups = posed.problem.query, []
    if settings.method is not None:
        raise InputError("method: only a model's sampler has methods; for a problem, choose a kernel")
    if query.totals != [query.matrix_key]:
        for name in query.flux or ():
            check_finite_flux(posed, name, np.flatnonzero(pieces_named(posed, "flux", name)))
        walked, kernel = prepare(posed, registry, settings)
        totals = [flux(walked, "flux", name) for name in query.flux or ()]
        totals += [average(walked, key, name) for key in ("mean", "integral") for name in getattr(query, key) or ()]
        is_long = takes_cycles(Request(walked, kernel, walked.interior, settings))
        own = OwnSolutionInCycles(walked, kernel, settings.samples) if is_long else OwnSolution(walked, kernel)
        groups.append(Group(own, totals))
    if query.matrix:
        held, kernel = prepare(pose(matrix.held_problem(posed.problem)), registry, settings)
        column, columns = matrix.columns_of_walls(held)
        if rules.takes_cycles_by_column(Request(held, kernel, held.interior, settings), columns):
            solution: Solution = HeldSolutionsInCycles(held, kernel, column, columns, settings.samples)
        else:
            solution = HeldSolutions(held, kernel, column, columns)
        groups.append(Group(solution, [flux(held, query.matrix_key, name) for name in query.rows or query.matrix]))
        for total in [total for total in groups[-1].totals if len(total.junctions)][:1]:
            raise InputError(
                f"query.{total.key}: that of {total.name!r} is infinite, as it touches {total.touches} at "
                f"{rounded_place(held.process, total.junctions[0])}; leave an insulated gap between the two, or make "
                "one a Robin wall"
            )
    for group in groups:
        rules.check_settings(posed, group.solution.walks.kernel, settings)
        group.solution.balanced = rules.may_balance(group.solution, settings)
        if settings.names_estimator:
            from mcpde.planning.totals.plugged import by_named_estimator

            group.solution = by_named_estimator(group.solution, registry, settings)
        for total in group.totals:
            rules.check_served(total, rules.objection_to_elements(group.solution.posed, total, settings))
    return groups
