"""The rough solution that serves as a control variate."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.guides.elements import Elements
from mcpde.guides.quadratics import Quadratics
from mcpde.problem.payoff import Payoff
from mcpde.tiling.meshes.locator import build_locator
from mcpde.tiling.meshes.mesh import SizeHints
from mcpde.tiling.meshes.meshing import element_mesh

if TYPE_CHECKING:
    from mcpde.guides.splines import Splines

UNKNOWNS_FOR_A_NODE = 3  # in a solid
MOST_JUMPS, HALVINGS = 64, 16
AT_A_JUMP = 1e-3  # of the size of other cells


class RoughSolution(NamedTuple):
    value: "Quadratics | Splines"
    # Of what a plain walk earns, in units of the value's range; with weights, somewhat more.
    variance: "Quadratics | Splines"
    nodes: int
    misfit: float = 0.0  # the most by which it misses a Dirichlet value, if its cells may be larger than a wall


def rough_solution(payoff: Payoff, nodes: int) -> RoughSolution | None:
    """On a mesh with about so many nodes. None if no mesh fits, or if its equations cannot be solved."""
    if payoff.process.space.is_gridded:
        return _on_cut_cells(payoff, nodes)
    space, jumps = payoff.process.space, _jumps(payoff)
    finer = SizeHints(jumps, np.full(len(jumps), AT_A_JUMP * (space.volume / nodes) ** 0.5))
    if (mesh := element_mesh(space, nodes, finer, layout=payoff.process.layout)) is None:
        return None
    elements = Elements(mesh, payoff)
    try:
        values = elements.solution()
    except RuntimeError:
        return None
    # By Itô's isometry, variance accrues at the rate of the squared gradient.
    with np.errstate(all="ignore"):
        variances = elements.response((elements.slopes(values / (np.ptp(values) or 1.0)) ** 2).sum(axis=2))
    if not np.isfinite(variances).all():
        return None
    locator = build_locator(mesh)
    return RoughSolution(Quadratics(mesh, locator, values), Quadratics(mesh, locator, variances), len(mesh.points))


def _on_cut_cells(payoff: Payoff, nodes: int) -> RoughSolution | None:
    from mcpde.guides.cut_cells import CutCells

    try:
        cells = CutCells(payoff, UNKNOWNS_FOR_A_NODE * nodes)
    except np.linalg.LinAlgError:
        return None
    value = cells.function(unknowns := cells.solution())
    variances = cells.response((cells.steepness(unknowns) / (value.high - value.low or 1.0)) ** 2)
    if not np.isfinite(variances).all():
        return None
    place, piece = payoff.process.space.boundary_samples()
    place, piece = place[absorbs := payoff.process.absorbs[piece]], piece[absorbs]
    misfit = float(np.abs(value.at(place) - payoff.at_wall(place, 0.0, piece)).max(initial=0.0))
    return RoughSolution(value, cells.function(variances), len(unknowns), misfit)


def _jumps(payoff: Payoff) -> Floats:
    """Places within a piece of wall at which its Dirichlet data jump. A cell that held one would be far off."""
    space = payoff.process.space
    if space.dimension != 2 or not any(value and value.may_jump for value in payoff.values):
        return np.empty((0, space.dimension))
    place, piece = space.boundary_samples()
    steps = np.abs(np.diff(payoff.at_wall(place, 0.0, piece))) * (np.diff(piece) == 0)
    rows = np.argsort(-steps)[: min(np.count_nonzero(steps > 20 * np.quantile(steps, 0.9)), MOST_JUMPS)]
    ends, piece = np.stack([place[rows], place[rows + 1]]), piece[rows]
    for _ in range(HALVINGS * bool(len(rows))):
        first, middle, last = (payoff.at_wall(at, 0.0, piece) for at in (ends[0], ends.mean(axis=0), ends[1]))
        ends[(np.abs(middle - first) > np.abs(last - middle)).astype(int), np.arange(len(rows))] = ends.mean(axis=0)
    return np.asarray(ends.mean(axis=0))
