"""A steady problem with constant coefficients, solved roughly by quadratic finite elements."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.guides.simplex import Shapes, shapes_of
from mcpde.problem.payoff import Payoff
from mcpde.tiling.meshes.mesh import Mesh

INSET = 1e-7  # of a facet: how far from its rim the data are read, since they may be singular there


class Elements:
    """The unknowns are the values at the mesh's nodes, and then at the middles of its edges."""

    def __init__(self, mesh: Mesh, payoff: Payoff) -> None:
        self.mesh, self.payoff, self.process = mesh, payoff, payoff.process
        self.shapes, self.facet_shapes = shapes_of(self.process.dimension), shapes_of(self.process.dimension - 1)
        self._edges = np.unique(self._edge_keys(mesh.simplices, self.shapes))
        self.size = len(mesh.points) + len(self._edges)
        self.unknowns = self.unknowns_of(mesh.simplices)
        self.facet_unknowns = self.unknowns_of(mesh.facets)
        # A steady problem's source and absorption are given per unit of this.
        self.conductivity = self.process.conductivity(mesh.points[mesh.simplices].mean(axis=1))
        self.measure = mesh.volume * self.conductivity
        self.absorbs = self.process.absorbs[mesh.piece]
        self.is_free = np.ones(self.size, bool)
        self.is_free[self.facet_unknowns[self.absorbs]] = False

    def solution(self) -> Floats:
        """Shape (simplices, functions). Raises RuntimeError if the equations are singular."""
        mesh, payoff, leaks = self.mesh, self.payoff, ~self.absorbs
        fixed = self._held(self._on_facets(self.absorbs, self._inset_nodes, payoff.at_wall))
        load = -(self._matrix @ fixed)
        if payoff.source.constant != 0:
            places = self.shapes.points @ mesh.points[mesh.simplices]
            load += self._source_load(payoff.source(np.concatenate(places), 0.0).reshape(len(places), -1))
        if "flux" in self.process.features:
            inflow = self._on_facets(leaks, self.facet_shapes.points, payoff.inflow) @ self.facet_shapes.loads
            load += self._summed(self.facet_unknowns[leaks], inflow * mesh.facet_size[leaks, None] / 2)
        return (fixed + self._solved(load))[self.unknowns]

    def response(self, source: Floats) -> Floats:
        """Like `solution`, with no data but a source, which is given at the quadrature points of each simplex."""
        return self._solved(self._source_load(source))[self.unknowns]

    def slopes(self, values: Floats) -> Floats:
        """Shape (simplices, quadrature points, d): the gradient of a solution."""
        by_corner = 2 * np.einsum("aij,pj->api", self.shapes.forms, self.shapes.points)
        return np.tensordot(values - values[:, :1], by_corner, 1) @ self.mesh.gradients

    @cached_property
    def _leaks(self) -> Floats:
        """For each facet."""
        return self.process.constant_leak[self.mesh.piece]

    def _inner_blocks(self) -> Floats:
        """Each simplex's part of the matrix, flat and per unit of its volume."""
        shapes, gradients = self.shapes, self.mesh.gradients
        products = (gradients @ gradients.transpose(0, 2, 1)).reshape(len(gradients), -1)
        inner = products @ shapes.stiffness.reshape(products.shape[1], -1) / 2
        inner -= gradients @ self.process.constant_drift @ shapes.advection.reshape(gradients.shape[1], -1)
        return np.asarray(inner + (self.payoff.absorption.constant or 0.0) * shapes.mass.ravel())

    def _held(self, given: Floats) -> Floats:
        """The unknowns, from values at the nodes of each Dirichlet facet. Where facets meet, they are averaged."""
        held = self.facet_unknowns[self.absorbs]
        return self._summed(held, given) / np.maximum(self._summed(held, np.ones(given.shape)), 1)

    def _edge_keys(self, cells: Ints, shapes: Shapes) -> Ints:
        ends = cells[:, shapes.edges]
        return np.minimum(ends[..., 0], ends[..., 1]) * len(self.mesh.points) + np.maximum(ends[..., 0], ends[..., 1])

    def unknowns_of(self, cells: Ints) -> Ints:
        shapes = shapes_of(cells.shape[1] - 1)
        return np.hstack([cells, len(self.mesh.points) + self._edges.searchsorted(self._edge_keys(cells, shapes))])

    @property
    def _inset_nodes(self) -> Floats:
        nodes = self.facet_shapes.nodes
        return nodes + INSET * (1 / nodes.shape[1] - nodes)

    def _on_facets(self, chosen: Any, points: Floats, datum: Callable[[Floats, float, Ints], Floats]) -> Floats:
        places = (points @ self.mesh.points[self.mesh.facets[chosen]]).reshape(-1, self.process.dimension)
        return datum(places, 0.0, self.mesh.piece[chosen].repeat(len(points))).reshape(-1, len(points))

    def _summed(self, unknowns: Ints, amounts: Floats) -> Floats:
        return np.bincount(unknowns.ravel(), amounts.ravel(), self.size).astype(float)

    def _source_load(self, source: Floats) -> Floats:
        return self._summed(self.unknowns, source @ self.shapes.loads * self.measure[:, None])

    @cached_property
    def _matrix(self) -> Any:
        from scipy.sparse import csr_matrix

        inner = self._inner_blocks() * self.measure[:, None]
        outer = np.outer(self._leaks * self.mesh.facet_size / 2, self.facet_shapes.mass)
        blocks = (self.unknowns, self.facet_unknowns)
        rows = np.concatenate([block.repeat(block.shape[1], axis=1).ravel() for block in blocks])
        columns = np.concatenate([np.tile(block, block.shape[1]).ravel() for block in blocks])
        return csr_matrix((np.r_[inner.ravel(), outer.ravel()], (rows, columns)), (self.size, self.size))

    @cached_property
    def _factors(self) -> Any:
        from scipy.sparse.linalg import splu

        free = self._matrix[self.is_free][:, self.is_free].tocsc()
        narrow = {"panel_size": 1, "relax": 1} if self.process.dimension < 3 else {}  # its factors are sparse
        return splu(free, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}, **narrow)

    def _solved(self, load: Floats) -> Floats:
        values = np.zeros(self.size)
        values[self.is_free] = self._factors.solve(load[self.is_free])
        return values
