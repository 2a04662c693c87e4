"""A mesh for each kind of domain that has one."""

import math
from typing import TYPE_CHECKING, cast

import numpy as np

from mcpde.geometry.box_layout import BoxLayout
from mcpde.geometry.layout import Layout
from mcpde.geometry.plane.layout import PlaneLayout
from mcpde.problem.box_space import BoxSpace
from mcpde.problem.outline import Outline
from mcpde.problem.space import Space
from mcpde.tiling.meshes.grid import grid_mesh, layered_mesh
from mcpde.tiling.meshes.mesh import Mesh, SizeHints, TooFine
from mcpde.tiling.meshes.necks import FINEST, necks
from mcpde.tiling.meshes.triangles import triangulate

if TYPE_CHECKING:
    from mcpde.problem.solid_space import SolidSpace

PLANE_CELLS = 900  # in a roomy polygon
MOST_STRETCH = 5  # beyond it, a corridor has fewer than two cells across
MOST_EDGES = 20_000
SINGULAR_SHARE, SHORT_EDGES = 0.15, 3.0
GENTLE_TURN = 0.3
UNRESOLVED = "the domain has finer detail than the guide's mesh can hold"


def build_mesh(space: Space, hints: SizeHints, most: int) -> tuple[Mesh | None, str | None]:
    """Coarser than the hints ask, if it would have more than `most` nodes. The text says what it may have missed."""
    if space.is_gridded:
        from mcpde.tiling.meshes.voxels import voxel_mesh

        mesh, is_resolved = voxel_mesh(cast("SolidSpace", space), most // 4)
        return mesh, None if is_resolved else UNRESOLVED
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


def element_mesh(space: Space, nodes: int, *finer: SizeHints, layout: Layout | None = None) -> Mesh | None:
    """For quadratic elements: about so many nodes inside, and more where the solution is likely to be singular.

    A polygon's mesh follows further hints too. With a layout, the mesh follows the interfaces.
    """
    coarsest = (space.volume / nodes) ** (1 / space.dimension)
    extra = 200 * min(sum(len(hints.size) for hints in finer), 200)
    plane = layout if isinstance(layout, PlaneLayout) else None
    extra += 4 * len(plane.interfaces) if plane else 0
    for stretch in 2 ** (np.arange(12) / 2):
        try:
            if isinstance(space, Outline) and len(space.edges) <= MOST_EDGES:
                hints = SizeHints.joined(_singular_corners(space, coarsest * stretch, coarsest * stretch**4), *finer)
                if plane:
                    hints = SizeHints.joined(hints, _junctions(plane, coarsest * stretch**4))
                return triangulate(space, coarsest * stretch, hints, 6 * nodes + 4 * len(space.edges) + extra, plane)
            if isinstance(space, BoxSpace) and space.dimension <= 3:
                if isinstance(layout, BoxLayout):
                    return layered_mesh(space, layout, nodes)
                none = SizeHints(np.empty((0, space.dimension)), np.empty(0))
                return grid_mesh(space, coarsest / (2 * stretch), none, 2 * stretch**2, 2 * nodes)
        except TooFine:
            continue
    return None


def fills(mesh: Mesh, space: Space, layout: Layout | None) -> bool:
    """Green's identity needs all of the domain, where a guide could do without a sliver."""
    if layout:
        corners = mesh.points[mesh.simplices]
        middles = corners.mean(axis=1, keepdims=True)
        found = layout.material_at((0.999 * corners + 0.001 * middles).reshape(-1, space.dimension))
        found = found.reshape(len(corners), -1)
        volumes = np.bincount(found[:, 0], mesh.volume, len(layout.volumes))
        if np.ptp(found, axis=1).any() or not np.allclose(volumes, layout.volumes, 1e-9, 1e-15):
            return False
    areas = space.panels(np.arange(len(space.condition))).lengths.prod(axis=1)
    covered = np.bincount(mesh.piece, mesh.facet_size, len(areas))
    return math.isclose(mesh.volume.sum(), space.volume, rel_tol=1e-9) and np.allclose(covered, areas, 1e-9, 1e-11)


def _junctions(layout: PlaneLayout, unit: float) -> SizeHints:
    """Cells shrink where interfaces turn or end, and most where many materials meet."""
    fans = layout.arrangement
    first, sectors = fans.first_ray[:-1], np.diff(fans.first_ray) - 1
    is_smooth = (sectors == 2) & (np.abs(fans.ray_angle[first + 1] - fans.ray_angle[first] - np.pi) < GENTLE_TURN)
    size = unit * np.where(is_smooth, 1.0, np.where(sectors > 3, SINGULAR_SHARE**5, SINGULAR_SHARE**1.5))
    shortest = np.minimum.reduceat(fans.tree.lines[fans.ray_edge, 4], first)
    return SizeHints(fans.vertex[sectors > 1], np.minimum(size, SHORT_EDGES * shortest)[sectors > 1].clip(FINEST))


def _singular_corners(space: Outline, coarsest: float, unit: float) -> SizeHints:
    """Near a corner the solution goes like r^λ. Cells shrink until it changes across them by a small share."""
    starts, ends = (space.edges[:, end] @ [1, 1j] for end in (0, 1))
    order = np.argsort(starts)
    following = order[starts[order].searchsorted(ends).clip(max=len(order) - 1)]
    opening = np.pi - np.angle((space.tangent[following] @ [1, 1j]) / (space.tangent @ [1, 1j]))
    opening = np.where(opening < 1e-6, 2 * np.pi, opening)
    power = np.pi / opening / np.where(space.condition == space.condition[following], 1, 2)
    share = np.where(power < 0.6, SINGULAR_SHARE / 5, SINGULAR_SHARE)
    size = np.where(power < 0.9, unit * share ** (1 / power.clip(0.4)), coarsest)
    # Between short edges and large cells, triangles would be slivers.
    size = np.minimum(size, SHORT_EDGES * np.minimum(space.length, space.length[following]) * unit / coarsest)
    return SizeHints(space.edges[size < coarsest, 1], size[size < coarsest].clip(FINEST))
