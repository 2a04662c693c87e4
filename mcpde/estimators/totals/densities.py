"""What a function v, quadratic on each simplex of a mesh, leaves of the adjoint problem of a total."""

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.guides.adjoint import Functional, inset
from mcpde.guides.simplex import shape_values, shapes_of
from mcpde.problem.payoff import Payoff
from mcpde.problem.process import Process
from mcpde.tiling.meshes.faces import Faces
from mcpde.tiling.meshes.mesh import Mesh

STEP = 1e-6  # of an edge, for the derivatives of coefficients
DOUBT = 0.01  # of the size of a density's terms: what it may be between the nodes, where coefficients vary


class Density:
    """A function on some simplices."""

    at_nodes: Floats
    is_quadratic = True  # so that `at_nodes` tell all
    doubt: Floats | float = 0.0

    def at(self, rows: Ints, shares: Floats) -> Floats:
        """At barycentric coordinates."""
        return np.asarray(np.einsum("na,na->n", self.at_nodes[rows], shape_values(shares)))

    def _tabulate(self, count: int, dimension: int) -> None:
        shapes, rows = shapes_of(dimension), np.arange(count)
        nodes = shapes.nodes if self.is_quadratic else inset(shapes)
        self.at_nodes = np.column_stack([self.at(rows, np.tile(node, (count, 1))) for node in nodes])


class Tabled(Density):
    def __init__(self, at_nodes: Floats) -> None:
        self.at_nodes = at_nodes


def _corner_slopes(mesh: Mesh, values: Floats) -> Floats:
    """Shape (simplices, corners, d). The gradient is linear between them."""
    forms = shapes_of(mesh.points.shape[1]).forms
    return np.asarray(2 * np.tensordot(values - values[:, :1], forms, 1) @ mesh.gradients)


def _covariance(process: Process, place: Floats) -> Floats:
    """Shape (places, d, d), or (1, d, d) if it is constant."""
    return process.covariance(place if process.diffusion.varies else np.zeros((1, process.dimension)), 0.0)


class InCells(Density):
    """inside - div(covariance grad v) / 2 + div(drift v) + absorption v."""

    def __init__(self, mesh: Mesh, values: Floats, inside: Floats, payoff: Payoff) -> None:
        self.values, self.inside, self.process, self.absorption = values, inside, payoff.process, payoff.absorption
        self.corners, self.gradients, self.slopes = (
            mesh.points[mesh.simplices],
            mesh.gradients,
            _corner_slopes(mesh, values),
        )
        self.conductivity = self.process.conductivity(self.corners.mean(axis=1))
        self.varies = self.process.diffusion.varies or self.process.advection.varies
        self.is_quadratic = not self.varies and self.absorption.constant is not None
        self._tabulate(len(values), self.process.dimension)
        if not self.is_quadratic:
            self.doubt = DOUBT * (np.abs(values).mean(axis=1) + np.abs(self.slopes).mean(axis=(1, 2)))

    def at(self, rows: Ints, shares: Floats) -> Floats:
        process, corners, gradients, slopes = self.process, self.corners[rows], self.gradients[rows], self.slopes[rows]
        if self.varies:  # so that the differences stay in the simplex
            shares = shares + 5 * STEP * (1 / shares.shape[1] - shares)
        place, value = (
            np.einsum("nm,nmd->nd", shares, corners),
            np.einsum("na,na->n", self.values[rows], shape_values(shares)),
        )
        slope, curvature = np.einsum("nm,nmd->nd", shares, slopes), gradients.transpose(0, 2, 1) @ slopes
        drift = process.drift(place, 0.0) if process.advection.varies else process.constant_drift
        found = -(_covariance(process, place) * curvature).sum(axis=(1, 2)) / 2
        found += (drift * slope).sum(axis=1) + self.absorption(place, 0.0) * value
        for corner in range(1, shares.shape[1] * self.varies):
            shift = STEP * (corners[:, corner] - corners[:, 0])
            ahead, behind = (
                process.drift(there, 0.0) * value[:, None]
                - (_covariance(process, there) @ slope[:, :, None])[:, :, 0] / 2
                for there in (place + shift, place - shift)
            )
            found += np.einsum("nd,nd->n", ahead - behind, gradients[:, corner]) / (2 * STEP)
        return np.asarray(self.inside[rows] + self.conductivity[rows] * found)


class OnFaces(Density):
    """The kink of v across each face; on the boundary, what v leaves of the adjoint's condition."""

    def __init__(
        self, mesh: Mesh, faces: Faces, in_cells: Floats, values: Floats, total: Functional, process: Process
    ) -> None:
        self.faces, self.values, self.total, self.process = faces, values, total, process
        conductivity = process.conductivity(mesh.points[mesh.simplices].mean(axis=1))[:, None, None]
        slopes = (conductivity * _corner_slopes(mesh, in_cells))[faces.sides[:, :, None], faces.corners]
        self.kinks = slopes[:, 0] - slopes[:, 1] * (faces.sides[:, 1] >= 0)[:, None, None]
        self.corners = mesh.points[faces.nodes]
        self.is_quadratic = not process.features & {"varying diffusivity", "varying drift", "varying robin"}
        self._tabulate(len(values), process.dimension - 1)
        if not self.is_quadratic:
            self.doubt = DOUBT * np.abs(values).mean(axis=1) * (faces.piece >= 0)

    def at(self, rows: Ints, shares: Floats) -> Floats:
        process, normal = self.process, self.faces.normal[rows]
        place, kink = (np.einsum("nm,nmd->nd", shares, part[rows]) for part in (self.corners, self.kinks))
        found = np.einsum("nd,nd->n", normal, (_covariance(process, place) @ kink[:, :, None])[:, :, 0]) / 2
        if len(on := np.flatnonzero(self.faces.piece[rows] >= 0)):
            piece, value = (
                self.faces.piece[rows[on]],
                np.einsum("na,na->n", self.values[rows[on]], shape_values(shares[on])),
            )
            found[on] += self.total.on_wall[piece] - value * (process.drift(place[on], 0.0) * normal[on]).sum(axis=1)
            found[on] += process.leak(place[on], 0.0, piece) * (value - self.total.through[piece]) / 2
        return np.asarray(found)
