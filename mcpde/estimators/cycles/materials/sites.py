"""A mesh that follows the interfaces, and balls that fit in every connected part of every material."""

import functools
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.geometry.layout import Layout
from mcpde.geometry.solids.triangles import components
from mcpde.problem.process import Process
from mcpde.tiling.inscribed import CANDIDATES, THINNEST, Balls
from mcpde.tiling.meshes.faces import Faces
from mcpde.tiling.meshes.mesh import Mesh
from mcpde.tiling.meshes.meshing import element_mesh, fills

NODES = {1: 200, 2: 3000, 3: 2200}
MOST_PARTS = 400
MOST_ENTRIES = 2e7  # balls times simplices, for memory
FEWEST_CANDIDATES = 16  # in a part
BISECTIONS = 10


class Sites(NamedTuple):
    mesh: Mesh
    part: Ints  # for each simplex
    candidates: Balls  # the largest first


@functools.lru_cache(1)
def sites_of(process: Process) -> Sites | None:
    space, layout = process.space, process.layout
    assert layout
    mesh = element_mesh(space, NODES[process.dimension], layout=layout)
    if mesh is None or not fills(mesh, space, layout):
        return None
    faces, material = Faces.of(mesh), layout.material_at(mesh.points[mesh.simplices].mean(axis=1))
    is_within = (faces.piece < 0) & (material[faces.sides[:, 0]] == material[faces.sides[:, 1]])
    part = components(len(material), faces.sides[is_within, 0], faces.sides[is_within, 1])
    if part.max() >= min(MOST_PARTS, MOST_ENTRIES / len(material)):
        return None
    candidates = _candidates(mesh, faces.only(~is_within), part, layout)
    return Sites(mesh, part, candidates) if len(candidates.radius) else None


def _candidates(mesh: Mesh, rim: Faces, part: Ints, layout: Layout) -> Balls:
    """The largest ball that touches each of some places on the parts' walls and interfaces."""
    generator, (face, side) = np.random.default_rng(0), np.nonzero(rim.sides >= 0)
    part, area = part[rim.sides[face, side]], rim.size[face]
    chances = area * (CANDIDATES / area.sum() + FEWEST_CANDIDATES / np.bincount(part, area)[part])
    order = np.argsort(part, kind="stable")
    rows = order[np.cumsum(chances[order]).searchsorted(np.arange(0.5, chances.sum() - 0.25))]
    corners = mesh.points[rim.nodes[face[rows]]]
    place = np.einsum("nm,nmd->nd", generator.dirichlet(np.ones(corners.shape[1]), len(rows)), corners)
    inward = rim.normal[face[rows]] * (2 * side[rows, None] - 1)
    radius = _largest_radii(place, inward, layout)
    kept = np.argsort(-radius, kind="stable")[: np.count_nonzero(radius > THINNEST)]
    return Balls((place + radius[:, None] * inward)[kept], radius[kept], part[rows[kept]])


def _largest_radii(place: Floats, inward: Floats, layout: Layout) -> Floats:
    """Balls that touch at one place lie within each other, so bisection finds the last one that fits."""
    radius, factor = np.full(len(place), THINNEST), 2 / THINNEST
    for _ in range(BISECTIONS):
        tried = radius * (factor := factor**0.5)
        radius = np.where(layout.clearance(place + tried[:, None] * inward) > tried * (1 - 1e-6), tried, radius)
    return np.asarray(radius)
