"""The mesh of a problem with totals, and its rough solutions."""

from collections.abc import Callable

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.estimators.estimator import Declined
from mcpde.estimators.totals.solution import Solution
from mcpde.estimators.totals.starts import potentials_of
from mcpde.guides.adjoint import AdjointElements, inset
from mcpde.guides.simplex import shape_values, shapes_of
from mcpde.problem.spots.carriers import carriers_of
from mcpde.problem.spots.search import has_fine_features
from mcpde.tiling.meshes.faces import Faces
from mcpde.tiling.meshes.locator import build_locator, simplices_at
from mcpde.tiling.meshes.mesh import SizeHints
from mcpde.tiling.meshes.meshing import element_mesh, fills

AT_A_JUNCTION = 2e-5  # the size of cells where a flux's wall meets another Dirichlet wall
SPOT_DRAWS = 256

Datum = Callable[[Floats, Floats, Ints], Floats]


class RoughProblem:
    """The mesh and the rough solutions, which all totals of a problem can share. Raises Declined."""

    def __init__(self, solution: Solution, nodes: int, junctions: Floats) -> None:
        posed, space = solution.posed, solution.process.space
        solved_apart = {potential.excess.carrier.kind for potential in potentials_of(posed)}
        if any(has_fine_features(c) for c in carriers_of(solution.payoff) if c.kind not in solved_apart):
            raise Declined("the data have detail too fine for so few samples to check")
        mesh = element_mesh(
            space, nodes, SizeHints(junctions, np.full(len(junctions), AT_A_JUNCTION)), layout=posed.process.layout
        )
        if mesh is None or not fills(mesh, space, posed.process.layout):
            raise Declined("no mesh fits the domain")
        self.posed, self.mesh, self.elements = posed, mesh, AdjointElements(mesh, solution.payoff)
        self.faces, absorbs = Faces.of(mesh), self.elements.absorbs
        self.locator = build_locator(mesh) if potentials_of(posed) else None
        on_walls = [
            self.at_nodes(datum, mesh.facets[rows], mesh.piece[rows])
            for datum, rows in ((solution.on_wall, absorbs), (solution.inflow, ~absorbs))
        ]
        self.source = self.at_nodes(self.spread_source, mesh.simplices, np.zeros(len(mesh.simplices), int))[0]
        load = self._load_of_spots()
        try:
            self.values = np.array(
                [self.elements.with_data(g, inflow, self.source, load) for g, inflow in zip(*on_walls, strict=True)]
            )
            with np.errstate(all="ignore"):
                self.deviation = np.sqrt(self.elements.variance(self.values).clip(0))
        except RuntimeError:
            raise Declined("the finite elements' equations are singular") from None
        if not np.isfinite(self.deviation).all():
            raise Declined("the finite elements' equations are singular")

    def spread_source(self, place: Floats, clock: Floats, piece: Ints) -> Floats:
        """Less its spots."""
        return self.posed.payoff.source(place, clock)[None]

    def at_nodes(self, datum: Datum, cells: Ints, piece: Ints) -> Floats:
        """Shape (columns, cells, nodes)."""
        nodes = inset(shapes_of(cells.shape[1] - 1))
        places = (nodes @ self.mesh.points[cells]).reshape(-1, self.mesh.points.shape[1])
        values = datum(places, np.zeros(len(places)), piece.repeat(len(nodes)))
        return values.reshape(len(values), len(cells), len(nodes))

    def _load_of_spots(self) -> Floats:
        load, mesh = np.zeros(self.elements.size), self.mesh
        for potential in potentials_of(self.posed):
            assert self.locator is not None
            place, strength = potential.as_points(SPOT_DRAWS, np.random.default_rng(0))
            cell = simplices_at(self.locator, place)
            shares = np.einsum("nmd,nd->nm", mesh.gradients[cell], place - mesh.points[mesh.simplices[cell, 0]])
            shares[:, 0] += 1
            np.add.at(
                load, self.elements.unknowns[cell], shape_values(shares.clip(0, 1)) * strength[:, None] / SPOT_DRAWS
            )
        return load
