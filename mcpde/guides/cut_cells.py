"""A rough solution in a solid, on a regular grid that ignores its shape (Parvizian, Düster and Rank, 2007).

A cell that the surface cuts counts only for the part inside. Dirichlet walls and interfaces are held by a penalty.
"""

import math
from typing import Any

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.geometry.solids.searches import nearest_triangles, seen_triangles
from mcpde.geometry.solids.triangles import lengths
from mcpde.guides.banded import BandedMatrix
from mcpde.guides.splines import OFFSETS, Lattice, Splines, shapes_at
from mcpde.kernels.solid.scene import survey_of
from mcpde.laws.stream import GOLDEN
from mcpde.problem.payoff import Payoff

GAUSS = (0.5 + math.sqrt(0.15) * np.array([-1.0, 0.0, 1.0]))[OFFSETS]
GAUSS_WEIGHTS = (np.array([5.0, 8.0, 5.0]) / 18)[OFFSETS].prod(axis=1)
SHAPES, SLOPES = shapes_at(GAUSS), np.stack([shapes_at(GAUSS, axis) for axis in range(3)])
BLUR = 0.4  # of a cell: a Gauss point counts in part if the surface is within half of this
PENALTY = 200.0  # times the conductivity over the spacing
PER_FACE = 12  # points of the surface, for an area of a cell's face
GHOST = 1e-5  # what lies outside counts for so much, which keeps the equations regular
MOST_NODES = 4_000_000  # in the bounding box, for all materials


class CutCells:
    """With about so many unknowns. Raises LinAlgError if the equations cannot be solved."""

    def __init__(self, payoff: Payoff, unknowns: int) -> None:
        self.payoff, self.process, self.survey = payoff, payoff.process, survey_of(payoff.process)
        materials = self.process.materials
        self.conductivity, self.capacity = (
            (materials.conductivity, materials.capacity) if materials else np.ones((2, 1))
        )
        lattice = self.lattice = self._lattice(unknowns)
        self.material, cell, self.cover = self._cells()
        self.places = lattice.origin + (cell[:, None] + GAUSS) * lattice.spacing
        self.nodes, index = np.unique(
            lattice.first_nodes(self.material, cell)[:, None] + lattice.neighbours, return_inverse=True
        )
        self.index = index.reshape(len(cell), -1)
        stiff = np.einsum("dqa,dqb->qab", SLOPES, SLOPES).reshape(len(GAUSS), -1)
        heavy = np.einsum("qa,qb->qab", SHAPES, SHAPES).reshape(len(GAUSS), -1)
        blocks = (self.cover + GHOST) * GAUSS_WEIGHTS * self.conductivity[self.material, None] * lattice.spacing @ stiff
        if rate := payoff.absorption.constant:
            blocks += self._masses * rate @ heavy
        self._penalties = list[tuple[Any, Floats, Ints]]()
        on_surface, self.wall_load = self._surface_terms()
        self.matrix = BandedMatrix(lattice, self.nodes, self.index, blocks, on_surface)

    def _lattice(self, unknowns: int) -> Lattice:
        space, count = self.process.space, len(self.conductivity)
        area, extent = float(self.survey.areas.sum() * 2 - space.area), space.bounds[1] - space.bounds[0]
        spacing = 1.0
        while (
            space.volume / spacing**3 + 1.5 * area / spacing**2 < unknowns
            and count * np.prod(extent / spacing + 4) < MOST_NODES
        ):
            spacing *= 0.97
        cells = np.ceil(extent / spacing + 1e-6).astype(int)
        return Lattice(space.bounds.mean(axis=0) - cells * spacing / 2, spacing, (count, *(cells + 2).tolist()))

    def _material_at(self, places: Floats) -> Ints:
        """-1 outside."""
        found, layout = seen_triangles(self.survey.space.tree, places)[1] - 1, self.process.layout
        if layout:
            found[found == 0] = layout.material_at(places[found == 0])
        return found

    def _cells(self) -> tuple[Ints, Ints, Floats]:
        """A cell for each material in it, and the share of each of its Gauss points that is in that material."""
        (origin, spacing, shape), tree = self.lattice, self.survey.scene.everything
        cell = np.indices([count - 2 for count in shape[1:]]).reshape(3, -1).T
        centres = origin + (cell + 0.5) * spacing
        is_cut = nearest_triangles(tree, centres, within=0.87 * spacing)[1] >= 0
        whole, cut = cell[~is_cut], cell[is_cut]
        inside = self._material_at(centres[~is_cut])
        places = (origin + (cut[:, None] + GAUSS) * spacing).reshape(-1, 3)
        distance, triangle, foot = nearest_triangles(tree, places, within=BLUR * spacing / 2)
        near, own = np.flatnonzero(triangle >= 0), self._material_at(places)
        beyond = self._material_at(foot[near] + (foot[near] - places[near]) / 64)
        share = 0.5 + distance / (BLUR * spacing)
        material, point = np.r_[own, beyond], np.r_[np.arange(len(places)), near]
        kept = material >= 0
        keys, row = np.unique((point // len(GAUSS) * shape[0] + material)[kept], return_inverse=True)
        cover = np.bincount(
            row * len(GAUSS) + point[kept] % len(GAUSS), np.r_[share, 1 - share[near]][kept], len(keys) * len(GAUSS)
        )
        return (
            np.r_[inside[inside >= 0], keys % shape[0]],
            np.r_[whole[inside >= 0], cut[keys // shape[0]]],
            np.r_[np.ones(((inside >= 0).sum(), len(GAUSS))), cover.reshape(-1, len(GAUSS))],
        )

    @property
    def _masses(self) -> Floats:
        """What a rate of 1 at each Gauss point adds to the equations, in which the motion's ½ is cleared."""
        return np.asarray(2 * self.cover * GAUSS_WEIGHTS * self.capacity[self.material, None] * self.lattice.spacing**3)

    def _shapes(self, material: Ints, places: Floats) -> Any:
        """A sparse row for each place, which is empty if its cell has no unknowns."""
        from scipy.sparse import csr_array

        cell, shares = self.lattice.cells_of(places)
        nodes = self.lattice.first_nodes(material, cell)[:, None] + self.lattice.neighbours
        index = self.nodes.searchsorted(nodes).clip(max=len(self.nodes) - 1)
        values = shapes_at(shares) * (self.nodes[index] == nodes)
        values /= np.maximum(values.sum(axis=1, keepdims=True), 1e-3)
        return csr_array(
            (values.ravel(), index.ravel(), np.arange(len(places) + 1) * len(OFFSETS)), (len(places), len(self.nodes))
        )

    def _spread_over(self, triangles: Ints) -> tuple[Floats, Ints, float]:
        """Evenly spread places, their triangles, and the area of each."""
        areas = self.survey.areas[triangles]
        count, ends = math.ceil(max(PER_FACE * areas.sum() / self.lattice.spacing**2, 64)), np.cumsum(areas)
        level = (np.arange(count) + 0.5) * ends[-1] / count
        row = ends.searchsorted(level)
        far, turn = np.sqrt((ends[row] - level) / areas[row]).clip(0, 1), np.arange(count) * GOLDEN % 1
        shares = np.column_stack([1 - far, far * turn, far * (1 - turn)])
        return np.einsum("nc,ncd->nd", shares, self.survey.corners[triangles[row]]), triangles[row], ends[-1] / count

    def _surface_terms(self) -> tuple[Any, Floats]:
        from scipy.sparse import csr_array

        process, space, size = self.process, self.process.space, len(self.nodes)
        matrix, load, stiff = csr_array((size, size)), np.zeros(size), PENALTY / self.lattice.spacing
        for number, wall in enumerate(process.walls):
            pieces = np.flatnonzero(space.condition == number)
            if not len(pieces) or (wall.kind == "reflecting" and not wall.has_flux):
                continue
            places, piece, area = self._spread_over(pieces)
            material = self._material_at(places + 1e-7 * space.normal[piece]).clip(0)
            leak, given = process.constant_leak[piece], self.payoff.inflow(places, 0.0, piece)
            if wall.kind == "absorbing":
                leak = stiff * self.conductivity[material]
                given = leak * self.payoff.at_wall(places, 0.0, piece)
            shapes = self._shapes(material, places)
            self._penalties += [(shapes, area * leak, piece)] * (wall.kind == "absorbing")
            matrix, load = (
                matrix + shapes.T @ (shapes * (area * leak[:, None])).tocsr(),
                load + shapes.T @ (area * given),
            )
        if len(inner := np.arange(len(space.condition), len(self.survey.areas))):
            places, triangle, area = self._spread_over(inner)
            sides = self.survey.scene.sides[triangle]
            one, other = (self._shapes(material, places) for material in sides.T)
            is_joined = (one.sum(axis=1) > 0.999) & (other.sum(axis=1) > 0.999)
            weights = area * stiff * self.conductivity[sides].min(axis=1) * is_joined
            matrix = matrix + (one - other).T @ ((one - other) * weights[:, None]).tocsr()
        return matrix, load

    def response(self, rates: Floats, load: Floats | float = 0.0) -> Floats:
        """The unknowns, for a source that is given at the Gauss points."""
        total = load + np.bincount(self.index.ravel(), (self._masses * rates @ SHAPES).ravel(), len(self.nodes))
        return self.matrix.solve(np.asarray(total, float))

    def solution(self) -> Floats:
        rates, counts = np.zeros(self.cover.shape), self.cover > 0.5
        rates[counts] = self.payoff.source(self.places[counts], 0.0)
        # Data are read only inside, so a point that counts in part from outside takes its cell's mean.
        means = rates.sum(axis=1, keepdims=True) / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        return self.response(np.where(counts, rates, means), self.wall_load)

    def held_at_one(self, pieces: Bools) -> Floats:
        """The unknowns, if these Dirichlet pieces have the value 1 and all other data are 0."""
        load = sum(shapes.T @ (weights * pieces[piece]) for shapes, weights, piece in self._penalties)
        return self.response(np.zeros(self.cover.shape), load)

    def steepness(self, unknowns: Floats) -> Floats:
        """The length of the gradient at the Gauss points."""
        return lengths(np.einsum("dqa,na->nqd", SLOPES, unknowns[self.index], optimize=True)) / self.lattice.spacing

    def function(self, unknowns: Floats) -> Splines:
        """Nodes without an unknown take the nearest one, for slivers that every Gauss point has missed."""
        from scipy.ndimage import distance_transform_edt

        weights = np.full(self.lattice.nodes, np.nan)
        weights.flat[self.nodes] = unknowns
        for own in weights:
            if (is_missing := np.isnan(own)).all():
                own[:] = unknowns.mean()
            elif is_missing.any():
                own[:] = own[tuple(distance_transform_edt(is_missing, return_distances=False, return_indices=True))]
        values = (unknowns[self.index] @ SHAPES.T)[self.cover >= min(0.5, self.cover.max())]
        return Splines(self.lattice, weights, self.process.layout, float(values.min()), float(values.max()))
