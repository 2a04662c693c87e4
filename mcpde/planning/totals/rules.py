"""Which method serves which total.

1. Every total has a direct method: walks from the domain, from the wall, or across half cubes on a Dirichlet wall.
2. A short trial of it settles a loose goal, and else tells how long it would take.
3. If that is long and the problem allows, finite elements give a rough total that walks correct. A trial of this
   method shows whether it is the better one.

In a solid, a rough solution on a grid is instead the control variate of the direct method.
In a scene, the starts and the walks of the direct method balance each other.
A plugin's estimator, if it is named, makes the samples of the direct method.
Where walks would be very long, the direct method cuts them into cycles, with no trial and no elements.
Half cubes need constant coefficients, so where those vary a Dirichlet wall's flux needs the finite elements.
"""

import math

import numpy as np

from mcpde.errors import InputError
from mcpde.estimators.estimator import Request
from mcpde.estimators.totals.job import FEWEST_BALANCED
from mcpde.estimators.totals.residual import Residual
from mcpde.estimators.totals.solution import HeldSolutions, OwnSolution, Solution
from mcpde.estimators.totals.total import Total
from mcpde.kernels.materials import MaterialWalks
from mcpde.planning.rules import takes_cycles
from mcpde.plugin.kernel import Kernel
from mcpde.problem.own_process import WithOwnProcess
from mcpde.problem.posed import Posed
from mcpde.problem.process import Process
from mcpde.problem.settings import Settings

TRIAL = 4096  # samples
WORTH_A_MESH = {1: 3e5, 2: 3e5, 3: 2e6}  # direct samples with short walks, by dimension
LONGER = {"reflecting": 4.0, "robin": 10.0}  # about how many times more a walk costs with each
NODES = {1: (50, 400), 2: (400, 12_000), 3: (500, 2500)}  # the fewest and the most
NODES_IN_CYCLES = {1: 50, 2: 2000, 3: 500}  # among several materials, walks err so little that elements always pay
MOST_COLUMNS, STEPS_FOR_A_COLUMN = 12, 1000  # of a matrix whose columns are solved apart


def check_settings(posed: Posed, kernel: Kernel, settings: Settings) -> None:
    key = posed.problem.query.totals[0]
    if settings.sampling in ("balanced", "guided", "splitting") or settings.guide is not None:
        how = "guided" if settings.guide is not None else settings.sampling
        raise InputError(f"query.{key}: totals are not offered with {how} sampling; use auto, or ask only for points")
    if kernel.steered:
        raise InputError(f"query.{key}: the kernel {kernel.name!r} steers walks to one target; use another for totals")


def objection_to_elements(posed: Posed, total: Total, settings: Settings) -> str | None:
    if isinstance(posed, WithOwnProcess):
        return "the kernel follows a process of its own"
    if posed.process.space.is_gridded:
        return "a solid has no mesh"
    if reason := Residual.refusal(posed):
        return reason
    if len(total.junctions) and (posed.process.dimension > 2 or total.obstacle):
        return "the wall touches another Dirichlet wall"
    return f"sampling is {settings.sampling}" if settings.sampling != "auto" and not total.obstacle else None


def may_balance(solution: Solution, settings: Settings) -> bool:
    is_free = settings.sampling == "auto" and (settings.samples or FEWEST_BALANCED) >= FEWEST_BALANCED
    return is_free and "scene" in solution.process.features and solution.walks.kernel.balances


def may_control(solution: Solution, total: Total) -> bool:
    """Whether controlled walks take the place of finite elements, which need a mesh."""
    is_plain = type(solution) in (OwnSolution, HeldSolutions) and solution.columns <= MOST_COLUMNS
    return solution.process.space.is_gridded and is_plain and not total.obstacle


def takes_cycles_by_column(request: Request, columns: int) -> bool:
    """For a matrix. A plain walk serves all columns at once, but in cycles each has a set-up and walks of its own."""
    posed, kernel = request.posed, request.kernel
    if not (posed.process.materials and columns <= MOST_COLUMNS and takes_cycles(request)):
        return False
    from mcpde.estimators.cycles.materials.scope import walks_outlast

    assert isinstance(kernel, MaterialWalks)
    return walks_outlast(posed, kernel, STEPS_FOR_A_COLUMN * columns)


def check_served(total: Total, objection: str | None) -> None:
    if total.obstacle and objection:
        raise InputError(
            f"query.{total.key}: {total} is not offered where {total.obstacle} and {objection}; make the wall a "
            "Robin wall with a large h, or simplify the coefficients"
        )


def method_for(posed: Posed, total: Total, settings: Settings) -> str:
    """In words, for `mcpde inspect`."""
    if total.obstacle:
        return f"{Residual.purpose}, since {total.obstacle}"
    if not total.terms:
        return "the data give it, with no walks"
    direct, objection = "; ".join(term.purpose for term in total.terms), objection_to_elements(posed, total, settings)
    return f"{direct} ({objection})" if objection else f"{direct}; if that would take long, {Residual.purpose}"


def _cost(process: Process, samples: float) -> float:
    """Counted and never timed, so that a seed gives the same bits on any machine."""
    return samples * math.prod(factor for feature, factor in LONGER.items() if feature in process.features)


def is_worth_a_mesh(process: Process, direct_samples: float) -> bool:
    return _cost(process, direct_samples) >= WORTH_A_MESH[process.dimension]


def nodes_for(process: Process, direct_samples: float) -> int:
    """So that the mesh and the walks cost about the same. A power of two, so that totals can share a mesh."""
    wanted = min(_cost(process, direct_samples), 1e30) ** 0.4 * 2
    return int(np.clip(2 ** np.round(np.log2(max(wanted, 1))), *NODES[process.dimension]))
