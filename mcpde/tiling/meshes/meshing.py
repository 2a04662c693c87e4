"""A mesh for each kind of domain that has one."""

import math

import numpy as np

from mcpde.problem.box_space import BoxSpace
from mcpde.problem.outline import Outline
from mcpde.problem.space import Space
from mcpde.tiling.meshes.grid import grid_mesh
from mcpde.tiling.meshes.mesh import Mesh, SizeHints, TooFine
from mcpde.tiling.meshes.necks import FINEST, necks
from mcpde.tiling.meshes.triangles import triangulate

PLANE_CELLS = 900  # in a roomy polygon
MOST_STRETCH = 5  # beyond it, a corridor has fewer than two cells across
UNRESOLVED = "the domain has finer detail than the guide's mesh can hold"


def build_mesh(space: Space, hints: SizeHints, most: int) -> tuple[Mesh | None, str | None]:
    """Coarser than the hints ask, if it would have more than `most` nodes. The text says what it may have missed."""
    if not isinstance(space, Outline | BoxSpace):
        return None, None
    if isinstance(space, Outline):
        coarsest = math.sqrt(np.linalg.det(space.edges).sum() / 2 / PLANE_CELLS)
        hints = SizeHints.joined(hints, necks(space, coarsest))
    else:
        coarsest, most = (1 / 400, most) if space.dimension == 1 else (1 / 16, most // 4)
    for stretch in 2 ** (np.arange(24) / 3):
        caveat = UNRESOLVED if stretch > MOST_STRETCH or (hints.size <= FINEST).any() else None
        try:
            if isinstance(space, BoxSpace):
                return grid_mesh(space, coarsest, hints, stretch, most), caveat
            return triangulate(space, coarsest * stretch, SizeHints(hints.place, hints.size * stretch), most), caveat
        except TooFine:
            continue
    return None, None


def ends_of_walls(space: Space) -> SizeHints:
    """Small cells at the ends of short stretches of one condition. A grid through all faces has them anyway."""
    if not isinstance(space, Outline) or len(np.unique(space.condition)) == 1:
        return SizeHints(np.empty((0, space.dimension)), np.empty(0))
    # Edges come in order round each ring, so a run of one condition is a stretch of wall.
    apart = np.abs(space.edges[1:, 0] - space.edges[:-1, 1]).sum(axis=1) > 1e-9
    run = np.cumsum(np.r_[0, apart | (np.diff(space.condition) != 0)])
    return SizeHints(space.edges.reshape(-1, 2), np.repeat(np.bincount(run, space.length)[run] / 8, 2))
