"""The equation's bilinear form with both derivatives on the test function, so that it needs only values of u.

For a quadratic element φ, the form a(φ, u) is an integral of u against a density on each simplex, which is
-D Δφ / 2, and against one on each face, which is the kink of D φ / 2 across it. Simplices and faces are the *sites*.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.guides.adjoint import AdjointElements
from mcpde.guides.elements import Elements
from mcpde.guides.simplex import shape_values
from mcpde.tiling.meshes.faces import Faces

REFINEMENTS = 4


class Spots(NamedTuple):
    """A place in each of some sites. The sparse matrices have a row for each, and a column for each element."""

    place: Floats
    shapes: Any  # the elements' values
    densities: Any


class StrongForm:
    """The simplices are numbered first, and then the faces. There is no drift and no absorption."""

    def __init__(self, elements: Elements) -> None:
        self.mesh, self.forms, self.leak = elements.mesh, elements.shapes.forms, elements.process.constant_leak
        self.unknowns, self.conductivity, self.columns = elements.unknowns, elements.conductivity, elements.size
        self.faces, self.cells = Faces.of(self.mesh), len(self.mesh.simplices)
        self.size = np.r_[self.mesh.volume, self.faces.size]
        self.piece = np.r_[np.full(self.cells, -1), self.faces.piece]
        products = self.mesh.gradients @ self.mesh.gradients.transpose(0, 2, 1)
        self._in_cells = -self.conductivity[:, None] * np.einsum("aij,nij->na", self.forms, products)

    @property
    def simplex(self) -> Ints:
        """For each site. A face has the one beside it that conducts better."""
        one, other = self.faces.sides.T
        is_other = (other >= 0) & (self.conductivity[other] > self.conductivity[one])
        return np.r_[np.arange(self.cells), np.where(is_other, other, one)]

    def draw(self, sites: Ints, generator: np.random.Generator) -> Spots:
        """A uniform place in each."""
        return self._within(sites, generator.standard_exponential((len(sites), self.forms.shape[1])))

    def integrals(self, sites: Ints) -> Floats:
        """Of each element's density over these sites, on which it must be linear, as it is but for Robin walls."""
        return np.asarray(self.size[sites] @ self._within(sites, np.ones((len(sites), self.forms.shape[1]))).densities)

    def _within(self, sites: Ints, shares: Floats) -> Spots:
        on = np.flatnonzero(sites >= self.cells)
        shares[on, -1] = 0.0
        shares /= shares.sum(axis=1, keepdims=True)
        face, simplex, along = sites[on] - self.cells, sites.copy(), shares[on, :-1]
        (simplex[on], shares[on], kink), (beyond, _, far_kink) = (self._beside(face, along, side) for side in (0, 1))
        shapes, densities = shape_values(shares), np.zeros((len(sites), 2, len(self.forms)))
        densities[:, 0], piece = self._in_cells[simplex], self.faces.piece[face]
        densities[on, 0] = kink + (self.leak[piece] * (piece >= 0) / 2)[:, None] * shapes[on]
        densities[on, 1] = -far_kink * (piece < 0)[:, None]
        both = np.column_stack([simplex, simplex])
        both[on, 1] = beyond
        place = np.einsum("nm,nmd->nd", shares, self.mesh.points[self.mesh.simplices[simplex]])
        return Spots(place, self._sparse(shapes, simplex), self._sparse(densities, both))

    def at(self, place: Floats, simplex: Ints) -> Spots:
        """Places within these simplices."""
        offset = place - self.mesh.points[self.mesh.simplices[simplex, 0]]
        shares = np.einsum("nmd,nd->nm", self.mesh.gradients[simplex], offset)
        shares[:, 0] += 1
        return Spots(place, self._sparse(shape_values(shares), simplex), self._sparse(self._in_cells[simplex], simplex))

    def _beside(self, face: Ints, along: Floats, side: int) -> tuple[Ints, Floats, Floats]:
        """The simplex on one side, the barycentric coordinates in it, and D / 2 times its elements' normal slopes."""
        simplex, shares = self.faces.sides[face, side].clip(0), np.zeros((len(face), along.shape[1] + 1))
        np.put_along_axis(shares, self.faces.corners[face, side], along, axis=1)
        rises = np.einsum("nmd,nd->nm", self.mesh.gradients[simplex], self.faces.normal[face])
        pairs = (rises[:, :, None] * shares[:, None]).reshape(len(face), self.forms[0].size)
        return simplex, shares, self.conductivity[simplex, None] * (pairs @ self.forms.reshape(len(self.forms), -1).T)

    def _sparse(self, entries: Floats, simplex: Ints) -> Any:
        from scipy.sparse import csr_matrix

        count = len(entries)
        ends = np.arange(count + 1) * int(np.prod(entries.shape[1:]))
        return csr_matrix((entries.ravel(), self.unknowns[simplex].ravel(), ends), (count, self.columns))


class CarefulElements(AdjointElements):
    """For Green's identity, which needs to know exactly how far a solution is from meeting its equations."""

    @cached_property
    def row_sums(self) -> Floats:
        """Of the matrix, without its rounding."""
        losses = np.outer(self._leaks * self.mesh.facet_size / 2, self.facet_shapes.loads.sum(axis=0))
        return self._summed(self.facet_unknowns, losses)

    def responses(self, loads: Floats) -> Floats:
        """A column for each of `loads`."""
        found = np.zeros(loads.shape)
        found[self.is_free] = self._factors.solve(loads[self.is_free])
        return found

    def refined(self, held: Floats, load: Floats) -> tuple[Floats, Floats]:
        """The solution with these values at the nodes of Dirichlet facets, and what it leaves of the load.

        Within a good conductor the matrix's rows cancel to many digits, so it is applied to differences.
        """
        values, links = self._held(held), self._matrix.tocoo()

        def left() -> Floats:
            passed = np.bincount(links.row, links.data * (values[links.col] - values[links.row]), self.size)
            return np.asarray(load - passed - self.row_sums * values)

        for _ in range(REFINEMENTS):
            values += self._solved(left())
        return values, left()
