"""Quadratic elements for totals: the adjoint solution, which tells how much each place counts, and several solutions
at once. The coefficients may vary."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.geometry.layout import Layout
from mcpde.guides.elements import Elements
from mcpde.guides.simplex import Shapes, shape_values
from mcpde.tiling.meshes.mesh import Mesh


class Functional(NamedTuple):
    """A total: the integrals of `inside` u, and over each piece of `on_wall` u + `through` n·covariance·grad u / 2."""

    inside: float
    on_wall: Floats
    through: Floats
    materials: Ints | None = None  # those that `inside` holds in, if not all

    def in_cells(self, mesh: Mesh, layout: Layout | None) -> Floats:
        """`inside`, for each simplex."""
        if layout is None or self.materials is None:
            return np.full(len(mesh.simplices), self.inside)
        material = layout.material_at(mesh.points[mesh.simplices].mean(axis=1))
        return np.where(np.isin(material, self.materials), self.inside, 0.0)


def inset(shapes: Shapes, share: float = 1e-7) -> Floats:
    """The nodes, moved a little inward, since data may be singular or jump on a simplex's rim."""
    return shapes.nodes + share * (1 / shapes.nodes.shape[1] - shapes.nodes)


class AdjointElements(Elements):
    """Solutions are vectors of all unknowns. Solving raises RuntimeError if the equations are singular."""

    @cached_property
    def _leaks(self) -> Floats:
        return self.process.leak(self.mesh.points[self.mesh.facets].mean(axis=1), 0.0, self.mesh.piece)

    def _inner_blocks(self) -> Floats:
        process, shapes, mesh = self.process, self.shapes, self.mesh
        is_plain = not process.features & {"varying diffusivity", "varying drift", "correlated"}
        if is_plain and self.payoff.absorption.constant is not None:
            return super()._inner_blocks()
        blocks = np.zeros((len(mesh.simplices), *shapes.mass.shape))
        for point, value, load in zip(shapes.points, shape_values(shapes.points), shapes.loads, strict=True):
            place, slopes = point @ mesh.points[mesh.simplices], 2 * shapes.forms @ point @ mesh.gradients
            blocks += slopes @ process.covariance(place, 0.0) @ slopes.transpose(0, 2, 1) * (load.sum() / 2)
            lost = np.outer(self.payoff.absorption(place, 0.0), value)
            blocks += load[:, None] * (lost - np.einsum("nad,nd->na", slopes, process.drift(place, 0.0)))[:, None]
        return blocks.reshape(len(blocks), -1)

    def adjoint(self, total: Functional) -> Floats:
        """On Dirichlet walls it is `through`. Its residual is orthogonal to every quadratic that is 0 there."""
        piece, on_facet = self.mesh.piece, self.facet_shapes.loads.sum(axis=0)
        fixed = self._held(np.outer(total.through[piece[self.absorbs]], np.ones(len(on_facet))))
        density = self._leaks * total.through[piece] / 2 - total.on_wall[piece]
        load = self._summed(self.facet_unknowns, np.outer(density * self.mesh.facet_size, on_facet))
        inside = total.in_cells(self.mesh, self.process.layout) * self.mesh.volume
        load -= self._summed(self.unknowns, np.outer(inside, self.shapes.loads.sum(axis=0)))
        fixed[self.is_free] = self._factors.solve((load - self._matrix.T @ fixed)[self.is_free], "T")
        return fixed

    def with_data(self, values: Floats, inflow: Floats, source: Floats, load: Floats) -> Floats:
        """From data at the nodes of Dirichlet facets, other facets and simplices; and a further load."""
        fixed, leaks = self._held(values), ~self.absorbs
        inflow = inflow @ self.facet_shapes.mass * self.mesh.facet_size[leaks, None] / 2
        load = load + self._summed(self.facet_unknowns[leaks], inflow) - self._matrix @ fixed
        load += self._summed(self.unknowns, source @ self.shapes.mass * self.measure[:, None])
        return fixed + self._solved(load)

    def variance(self, solutions: Floats) -> Floats:
        """Of a walk's scores, summed over the solutions, at each of the mesh's nodes."""
        rate = sum((self.slopes(values[self.unknowns]) ** 2).sum(axis=2) for values in solutions)
        return self._solved(self._source_load(np.asarray(rate)))[: len(self.mesh.points)]
