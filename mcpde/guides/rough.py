"""The rough solution that serves as a control variate."""

from typing import NamedTuple

import numpy as np

from mcpde.guides.elements import Elements
from mcpde.guides.quadratics import Quadratics
from mcpde.problem.payoff import Payoff
from mcpde.tiling.meshes.locator import build_locator
from mcpde.tiling.meshes.meshing import element_mesh


class RoughSolution(NamedTuple):
    value: Quadratics
    variance: Quadratics  # of what a plain walk earns; with weights, somewhat more
    nodes: int


def rough_solution(payoff: Payoff, nodes: int) -> RoughSolution | None:
    """On a mesh with about so many nodes. None if no mesh fits, or if its equations cannot be solved."""
    if (mesh := element_mesh(payoff.process.space, nodes)) is None:
        return None
    elements = Elements(mesh, payoff)
    try:
        values = elements.solution()
    except RuntimeError:
        return None
    # By Itô's isometry, variance accrues at the rate of the squared gradient.
    with np.errstate(all="ignore"):
        variances = elements.response((elements.slopes(values) ** 2).sum(axis=2))
    if not np.isfinite(variances).all():
        return None
    locator = build_locator(mesh)
    return RoughSolution(Quadratics(mesh, locator, values), Quadratics(mesh, locator, variances), len(mesh.points))
