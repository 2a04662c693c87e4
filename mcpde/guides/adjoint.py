"""Quadratic elements for totals: the adjoint solution, which tells how much each place counts, and several solutions
at once. Coefficients that vary are taken at the middle of each simplex."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.guides.elements import Coefficients, Elements
from mcpde.guides.simplex import Shapes


class Functional(NamedTuple):
    """A total: the integrals of `inside` u, and over each piece of `on_wall` u + `through` n·covariance·grad u / 2."""

    inside: float
    on_wall: Floats
    through: Floats


def inset(shapes: Shapes, share: float = 1e-7) -> Floats:
    """The nodes, moved a little inward, since data may be singular or jump on a simplex's rim."""
    return shapes.nodes + share * (1 / shapes.nodes.shape[1] - shapes.nodes)


class AdjointElements(Elements):
    """Solutions are vectors of all unknowns. Solving raises RuntimeError if the equations are singular."""

    @cached_property
    def coefficients(self) -> Coefficients:
        mesh, process = self.mesh, self.process
        middles, on_wall = mesh.points[mesh.simplices].mean(axis=1), mesh.points[mesh.facets].mean(axis=1)
        varying = process.covariance(middles, 0.0) if process.diffusion.varies else process.covariance(middles[:1], 0.0)
        drift, absorption = process.drift(middles, 0.0), self.payoff.absorption(middles, 0.0)
        return Coefficients(varying, drift, absorption, process.leak(on_wall, 0.0, mesh.piece))

    def adjoint(self, total: Functional) -> Floats:
        """On Dirichlet walls it is `through`. Its residual is orthogonal to every quadratic that is 0 there."""
        piece, on_facet = self.mesh.piece, self.facet_shapes.loads.sum(axis=0)
        fixed = self._held(np.outer(total.through[piece[self.absorbs]], np.ones(len(on_facet))))
        density = self.coefficients.leak * total.through[piece] / 2 - total.on_wall[piece]
        load = self._summed(self.facet_unknowns, np.outer(density * self.mesh.facet_size, on_facet))
        load -= self._summed(self.unknowns, total.inside * np.outer(self.mesh.volume, self.shapes.loads.sum(axis=0)))
        fixed[self.is_free] = self._factors.solve((load - self._matrix.T @ fixed)[self.is_free], "T")
        return fixed

    def with_data(self, values: Floats, inflow: Floats, source: Floats, load: Floats) -> Floats:
        """From data at the nodes of Dirichlet facets, other facets and simplices; and a further load."""
        fixed, leaks = self._held(values), ~self.absorbs
        inflow = inflow @ self.facet_shapes.mass * self.mesh.facet_size[leaks, None] / 2
        load = load + self._summed(self.facet_unknowns[leaks], inflow) - self._matrix @ fixed
        load += self._summed(self.unknowns, source @ self.shapes.mass * self.mesh.volume[:, None])
        return fixed + self._solved(load)

    def variance(self, solutions: Floats) -> Floats:
        """Of a walk's scores, summed over the solutions, at each of the mesh's nodes."""
        rate = sum((self.slopes(values[self.unknowns]) ** 2).sum(axis=2) for values in solutions)
        return self._solved(self._source_load(np.asarray(rate)))[: len(self.mesh.points)]
