"""Totals in cycles. Among several materials, walks err so little that the adjoint residual always pays."""

from mcpde.estimators.estimator import Request
from mcpde.kernels.materials import MaterialWalks
from mcpde.planning.rules import takes_cycles

NODES_IN_CYCLES = {1: 50, 2: 2000, 3: 500}
MOST_COLUMNS, STEPS_FOR_A_COLUMN = 12, 1000


def takes_cycles_by_column(request: Request, columns: int) -> bool:
    """For a matrix. A plain walk serves all columns at once, but in cycles each has a set-up and walks of its own."""
    posed, kernel = request.posed, request.kernel
    if not (posed.process.materials and columns <= MOST_COLUMNS and takes_cycles(request)):
        return False
    from mcpde.estimators.cycles.materials.scope import walks_outlast

    assert isinstance(kernel, MaterialWalks)
    return walks_outlast(posed, kernel, STEPS_FOR_A_COLUMN * columns)
