"""A rough mesh of a solid: the cells of a grid whose centres are inside, with the outer nodes drawn to the surface.

It does not fill the solid exactly, so it serves only guides whose errors cost time and never bias.
"""

import itertools

import numpy as np

from mcpde.arrays import Floats
from mcpde.problem.solid_space import SolidSpace
from mcpde.tiling.meshes.mesh import Mesh

MOST_CELLS = 2_000_000  # in the bounding box
FLATTEST = 0.05  # of a simplex's volume: drawing nodes to the surface may leave it no less
PULLS = (1.0, 0.7, 0.4, 0.0)
SLACK = 0.05  # of a facet's pull: what holds a node in place along a wall that is almost flat
OFF_CENTRE = np.array([0.5003, 0.5001, 0.4998])  # a symmetric part may have a wall just through the centres


def voxel_mesh(space: SolidSpace, most_nodes: int) -> tuple[Mesh | None, bool]:
    """Also whether it resolves the solid."""
    axes = _own_axes(space)
    turned = space.solid.vertices @ axes.T
    low, extent, spacing = turned.min(axis=0), np.ptp(turned, axis=0), 1.0
    while (
        space.volume / spacing**3 + space.area / spacing**2 / 2 < most_nodes and np.prod(extent / spacing) < MOST_CELLS
    ):
        spacing *= 0.97
    shape = np.ceil(extent / spacing).astype(int)
    size, cells = extent / shape, np.indices(shape.tolist()).reshape(3, -1).T
    cells = cells[space.contains((low + (cells + OFF_CENTRE) * size) @ axes)]
    if not len(cells):
        return None, False
    strides = np.array([(shape[1] + 1) * (shape[2] + 1), shape[2] + 1, 1])
    chains = np.array([np.cumsum([0, *order]) for order in itertools.permutations(strides)])
    nodes, simplices = np.unique((cells @ strides)[:, None, None] + chains, return_inverse=True)
    points = (low + np.column_stack(np.unravel_index(nodes, shape + 1)) * size) @ axes
    stepped = Mesh.of(points, simplices.reshape(-1, 4), space)
    mesh = Mesh.of(_drawn_to_surface(stepped, space, size.max()), stepped.simplices, space)
    has_all_walls = len(np.unique(space.condition[mesh.piece])) == len(np.unique(space.condition))
    return mesh, bool(has_all_walls and size.max() < space.volume / space.area * 1.5)


def _own_axes(space: SolidSpace) -> Floats:
    """Rows: square to the largest facet, and then as nearly as can be to the largest one across that."""
    areas = np.bincount(space.facet, space.panels(np.arange(len(space.facet))).areas)[space.facet]
    first = space.normal[areas.argmax()]
    across = space.normal - np.outer(space.normal @ first, first)
    second = across[(areas * np.linalg.norm(across, axis=1) ** 4).argmax()]
    second = second / np.linalg.norm(second)
    return np.array([first, second, np.cross(first, second)])


def _shifts(mesh: Mesh, space: SolidSpace, spacing: float) -> Floats:
    """To where the walls behind a node's facets meet, by least squares, so that a node near an edge goes onto it."""
    corners = mesh.points[mesh.facets]
    across = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    across *= spacing / 2 / np.linalg.norm(across, axis=1, keepdims=True)
    one, other = corners.mean(axis=1) + across, corners.mean(axis=1) - across
    behind = space.nearest(np.where(space.contains(one)[:, None], other, one))
    normal = space.normal[behind.piece]
    heights = np.einsum("fcd,fd->fc", behind.foot[:, None] - corners, normal)
    stiffness, pull = np.tile(SLACK * np.eye(3), (len(mesh.points), 1, 1)), np.zeros(mesh.points.shape)
    np.add.at(stiffness, mesh.facets, (normal[:, :, None] * normal[:, None])[:, None])
    np.add.at(pull, mesh.facets, heights[:, :, None] * normal[:, None])
    shifts, outer = np.linalg.solve(stiffness, pull[:, :, None])[:, :, 0], np.unique(mesh.facets)
    shifts *= spacing / np.maximum(np.linalg.norm(shifts, axis=1, keepdims=True), spacing)
    shifts[outer] = space.nearest(mesh.points[outer] + shifts[outer]).foot - mesh.points[outer]
    return np.asarray(shifts)


def _drawn_to_surface(mesh: Mesh, space: SolidSpace, spacing: float) -> Floats:
    def volumes(points: Floats) -> Floats:
        return np.asarray(np.linalg.det(points[mesh.simplices[:, 1:]] - points[mesh.simplices[:, :1]]))

    shifts, before, eased = _shifts(mesh, space, spacing), volumes(mesh.points), np.zeros(len(mesh.points), int)
    while True:
        points = mesh.points + np.take(PULLS, eased, mode="clip")[:, None] * shifts
        if not (is_flat := volumes(points) / before < FLATTEST).any():
            return np.asarray(points)
        eased[np.unique(mesh.simplices[is_flat])] += 1
