"""Totals in a solid, where a rough solution on a grid takes the place of finite elements."""

import math
from dataclasses import replace

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.controlled.walks import ControlledWalks
from mcpde.estimators.estimator import Request
from mcpde.estimators.totals.controlled import ControlledSolution
from mcpde.estimators.totals.energy import EnergyFlux
from mcpde.estimators.totals.job import TotalWalks
from mcpde.estimators.totals.matrix import unit_of
from mcpde.estimators.totals.slopes import WallSlopes
from mcpde.estimators.totals.solution import HeldSolutions, Solution, holding
from mcpde.estimators.totals.term import Term
from mcpde.estimators.totals.total import Total
from mcpde.planning.controls import controlled_walker, total_prospect
from mcpde.problem.settings import Settings
from mcpde.runtime.chunks import Schedule
from mcpde.runtime.stopping import Goal

UNWALKED_PILOT = 16_384
START_COST = 10.0  # of a start with no walk, in the units of estimators/controlled/effort.py
LARGEST_CHUNK = 2**16


def controlled_columns(
    solution: Solution, settings: Settings, plain_samples: float
) -> tuple[list[ControlledWalks], list[str]]:
    """Walks for every column or for none, and notes."""
    problems, each = [solution.posed], []
    if isinstance(solution, HeldSolutions):
        problems = [holding(solution.posed, solution.column == own) for own in range(solution.columns)]
    for posed in problems:
        request = Request(posed, solution.walks.kernel, posed.interior, settings)
        walks, notes = controlled_walker(total_prospect(request, plain_samples), is_field=True)
        if not walks:
            return [], notes
        each.append(walks)
    return each, []


def controlled_total(total: Total, plain: Solution, each: list[ControlledWalks], column: int, goal: Goal) -> TotalWalks:
    """With the share of walks that reaches the goal soonest in this column, and enough of them to tell their spread."""
    walks = each[column]
    total = replace(total, terms=tuple(_by_adjoint(term, walks) for term in total.terms))
    fewest = 2 * walks.fewest_samples

    def samples(share: float, count: int) -> Floats:
        solution, generator = ControlledSolution(plain, each, share), np.random.default_rng(0)
        return np.asarray(np.sum([term.samples(solution, count, generator) for term in total.terms], axis=0)[column])

    unwalked, unit = total.known + samples(0.0, UNWALKED_PILOT), unit_of(plain.posed, total.key)
    rough, tolerance = float(unwalked.var()) + 1e-300, float(goal.tolerance(unit * unwalked.mean())) / unit
    walked = float(np.mean((samples(1.0, fewest) - samples(0.0, fewest)) ** 2))
    best = math.sqrt(walked / rough * START_COST / walks.control.effort.each)
    share = 2.0 ** min(round(math.log2(max(best, fewest * tolerance**2 / rough, 2.0**-16))), 0)
    job = TotalWalks(total, ControlledSolution(plain, each, share))
    largest = int(min(fewest / 4 / share, LARGEST_CHUNK))
    job.schedule, job.fewest_samples = Schedule(largest // 2, largest, 8), int(fewest / share)
    job.jump, job.variant = job.jump / share, f" with {walks.method} at {share} ({walks.describe().settings})"
    return job


def _by_adjoint(term: Term, walks: ControlledWalks) -> Term:
    """The splines of several materials do not quite join, which Green's identity would need."""
    if isinstance(term, WallSlopes) and not walks.posed.process.materials:
        return EnergyFlux(walks.posed, term, walks.control.rough.nodes)
    return term
