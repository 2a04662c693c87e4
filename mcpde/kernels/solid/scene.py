"""The trees that a walk in a solid searches."""

import math
import weakref
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import by_reference
from mcpde.geometry.solids.facets import edges_of, flat_facets
from mcpde.geometry.solids.searches import nearest_triangles
from mcpde.geometry.solids.triangle_tree import TriangleTree, build_tree
from mcpde.geometry.solids.triangles import area_vectors, lengths
from mcpde.kernels.solid.atlas import Atlas, atlas_for
from mcpde.kernels.solid.core import Core
from mcpde.kernels.solid.creases import Creases, interface_creases, wall_creases
from mcpde.laws.ball import ball_time_table
from mcpde.problem.process import Process
from mcpde.problem.solid_space import NEEDLE, SolidSpace

# At a coarseness of 1, a step across a wall that is not exact is no longer than these shares:
OF_THICKNESS, OF_DIFFUSION, OF_LEAK = 1.0, 1.0, 0.5
AT_CREASES, LONGER = 2.0, 4.0  # times that: at a crease, and at most beside a weak Robin wall


@by_reference
class Scene(NamedTuple):
    """Triangles are numbered as the pieces of the boundary, and then the interfaces."""

    everything: TriangleTree
    absorbing: TriangleTree
    interfaces: TriangleTree
    hindrances: TriangleTree  # creases and walls with an exchange, each with its least step
    atlas: Atlas
    sides: Ints  # (triangles, 2): the materials on the side of the normal and behind, for interfaces
    breadth: Floats  # for each facet: no disc within it has a larger radius
    widest_facet: float  # the greatest of those
    ball_times: Floats
    pieces: int
    thickness: float  # the volume over the area
    highest_landing: float
    core: Core
    bounds: Floats
    has_mirrors: np.bool
    is_timed: np.bool


class Survey:
    """What is the same at every coarseness."""

    def __init__(self, process: Process) -> None:
        space, materials = process.space, process.materials
        assert isinstance(space, SolidSpace)
        corners, facet, pieces = space.triangles, space.facet, len(space.facet)
        self.creases, sides = [wall_creases(space, process.absorbs)], np.zeros((pieces, 2), np.int64)
        areas, self.space = space.panels(np.arange(pieces)).areas, space
        if materials:
            inner, own_facet, own_sides, own_areas, creases = _interfaces(process, space)
            corners, facet = np.r_[corners, inner], np.r_[facet, facet.max() + 1 + own_facet]
            sides, areas = np.r_[sides, own_sides], np.r_[areas, own_areas]
            self.creases.append(creases)
        self.corners, self.areas = corners, areas
        is_inner, breadth = np.arange(len(facet)) >= pieces, np.sqrt(np.bincount(facet, areas) / math.pi)

        def tree_of(rows: Ints) -> TriangleTree:
            if len(rows) == pieces and rows[-1] == pieces - 1:
                return space.tree
            tree = build_tree(corners[rows], facet[rows], two_sided=is_inner[rows].astype(float))
            return tree._replace(triangle=rows[tree.triangle])

        self.scene = Scene(
            tree_of(np.arange(len(facet))),
            tree_of(np.flatnonzero(process.absorbs)),
            tree_of(np.flatnonzero(is_inner)),
            build_tree(np.empty((0, 3, 3))),
            atlas_for(space.bounds, space.volume),
            sides,
            breadth,
            float(breadth.max()),
            ball_time_table(),
            pieces,
            space.volume / float(areas.sum()),
            math.inf,
            Core(),
            space.bounds + np.array([[-1e-9], [1e-9]]),
            np.bool(not process.absorbs.all() or is_inner.any()),
            np.bool("time" in process.features),
        )
        slowest = math.sqrt(materials.speed.min()) if materials else 1.0
        across = OF_THICKNESS * 2 * space.volume / float(areas.sum())
        in_time = OF_DIFFUSION * (math.sqrt(process.horizon) * slowest or 1.0)
        self.usual_step = min(across, in_time)
        self.exchanging = np.flatnonzero(process.has_flux | (process.constant_leak > 0))
        leak = process.constant_leak[self.exchanging] / (materials.conductivity.min() if materials else 1.0)
        # A step errs by the Biot number times its cube, so it may be longer beside a wall that is nearly insulated.
        longer = np.where(leak > 0, np.maximum(leak * across, LONGER**-3) ** (-1 / 3), 1).clip(1)
        self.exchange_steps = 1 / np.maximum(1 / np.minimum(longer * across, in_time), leak / OF_LEAK)

    @property
    def is_exact(self) -> bool:
        return not (len(self.exchanging) or any(len(creases.turn) for creases in self.creases))

    def has_interface_near_absorbing(self, distance: float) -> bool:
        inner = self.corners[self.scene.pieces :]
        shares = np.linspace(0, 1, max(min(33, 1_000_000 // max(len(inner), 1)), 2))[:, None, None, None]
        rims = (inner + shares * (np.roll(inner, 1, axis=1) - inner)).reshape(-1, 3)
        return bool((nearest_triangles(self.scene.absorbing, rims, within=distance)[1] >= 0).any())

    def scene_at(self, coarseness: float) -> Scene:
        corners = [self.space.triangles[self.exchanging], *(own.ends[:, [0, 1, 1]] for own in self.creases)]
        least = [
            coarseness * self.exchange_steps,
            *(c.least_steps(AT_CREASES * self.usual_step, coarseness) for c in self.creases),
        ]
        return self.scene._replace(hindrances=build_tree(np.concatenate(corners), least=np.concatenate(least)))


_SURVEYS: "weakref.WeakKeyDictionary[Process, Survey]" = weakref.WeakKeyDictionary()


def survey_of(process: Process) -> Survey:
    return _SURVEYS.get(process) or _SURVEYS.setdefault(process, Survey(process))


def _interfaces(process: Process, space: SolidSpace) -> tuple[Floats, Ints, Ints, Floats, Creases]:
    """Their corners, facets, sides and areas."""
    from mcpde.geometry.solids.layout import SolidLayout

    assert isinstance(process.layout, SolidLayout)
    partition = process.layout.partition
    rows = np.flatnonzero((partition.ahead >= 0) & (partition.behind >= 0))
    # All triangles between two materials face the same way, so that a plane of them is one facet.
    sides = np.column_stack([partition.ahead[rows], partition.behind[rows]]).astype(np.int64)
    is_turned = sides[:, :1] > sides[:, 1:]
    vertices, triangles = (
        partition.vertices,
        np.where(is_turned, partition.triangles[rows, ::-1], partition.triangles[rows]),
    )
    edges = edges_of(triangles)
    facet, normals = flat_facets(vertices, triangles, edges)
    creases = interface_creases(space, process.absorbs, vertices, triangles, edges, facet, normals)
    corners, areas = vertices[triangles], lengths(area_vectors(vertices, triangles))
    kept = 2 * areas > NEEDLE * lengths(corners - np.roll(corners, 1, axis=1)).max(axis=1)
    return corners[kept], facet[kept], np.sort(sides[kept], axis=1), areas[kept], creases
