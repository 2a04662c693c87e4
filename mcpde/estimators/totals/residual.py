"""A steady total as its finite-element value, plus a small correction by walks.

For any continuous v, Green's identity writes the total as integrals of the data, and of u against what v leaves of
the adjoint problem: its residual in each simplex, and its kinks across each face. A v that nearly solves that problem
leaves little. Each integral is known exactly for a rough solution w, so walks need only find u - w. The result has no
bias, however poor v and w are.
"""

import math
from dataclasses import dataclass

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.estimators.estimator import Declined
from mcpde.estimators.totals.densities import Density, InCells, OnFaces, Tabled
from mcpde.estimators.totals.rough import Datum, RoughProblem
from mcpde.estimators.totals.slopes import WallSlopes
from mcpde.estimators.totals.solution import Solution
from mcpde.estimators.totals.starts import potentials_of
from mcpde.estimators.totals.term import Term, flux_per_slope
from mcpde.guides.adjoint import Functional
from mcpde.guides.quadratics import Quadratics
from mcpde.guides.simplex import exact_mass, shape_values
from mcpde.problem.posed import Posed
from mcpde.problem.space import NUDGE, Panels
from mcpde.problem.spots.potential import Potential
from mcpde.tiling.meshes.faces import Faces
from mcpde.tiling.meshes.mesh import Mesh

DEFENSIVE = 0.1  # of the typical deviation of a walk: no place is taken to have less
NOISE = 1e-10  # of the sizes of the parts; without it, an error bar could be less than their rounding


@dataclass(frozen=True, eq=False)
class Integral:
    """Of a density times a function, over simplices. `rough[:, index]` is about that function at their nodes."""

    corners: Floats  # (simplices, m + 1, d)
    size: Floats
    density: Density
    rough: Floats
    index: Ints
    piece: Ints  # of the boundary, or -1

    def parts(self) -> Floats:
        """Shape (columns, unknowns): they add up to the integral of the density's interpolant times the rough one."""
        loads = self.density.at_nodes @ exact_mass(self.corners.shape[1] - 1) * self.size[:, None]
        return self.rough * np.bincount(self.index.ravel(), loads.ravel(), self.rough.shape[1])

    def masses(self) -> Floats:
        return np.asarray(np.sqrt((self.density.at_nodes**2).mean(axis=1) + self.density.doubt**2) * self.size)

    def draw(self, rows: Ints, generator: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """A uniform place in each; the density there; and what `parts` stand for there, as (columns, rows)."""
        shares = generator.standard_exponential((len(rows), self.corners.shape[1]))
        shares /= shares.sum(axis=1, keepdims=True)
        shapes, place = shape_values(shares), np.einsum("nm,nmd->nd", shares, self.corners.take(rows, axis=0))
        interpolant = np.einsum("na,na->n", self.density.at_nodes.take(rows, axis=0), shapes)
        rough = np.einsum("cna,na->cn", self.rough.take(self.index.take(rows, axis=0), axis=1), shapes)
        return place, interpolant if self.density.is_quadratic else self.density.at(rows, shares), interpolant * rough


class Lottery:
    """Draws rows in proportion to their masses, in rising order."""

    def __init__(self, masses: Floats) -> None:
        self.chances = masses / masses.sum()

    def draw(self, count: int, generator: np.random.Generator) -> Ints:
        return np.repeat(np.arange(len(self.chances)), generator.multinomial(count, self.chances))


class Residual(Term):
    name = "adjoint residual"
    purpose = "finite elements give a rough total, and walks that start where they err correct it"

    @classmethod
    def refusal(cls, posed: Posed) -> str | None:
        process, payoff, diffusion = posed.process, posed.payoff, posed.process.diffusion
        if "scene" in process.features:
            return "no mesh is made of open space or of a layout"
        if math.isfinite(process.horizon) or posed.problem.query.kind != "solution":
            return "finite elements serve only the solution of a steady problem"
        if process.dimension > 3 or "oblique" in process.features:
            return "finite elements serve up to three dimensions, and no oblique walls"
        if diffusion.varies and not diffusion.divergence_form:
            return "finite elements serve no sigma that varies"
        if jumpy := [f.key for f in (*diffusion.formulas.values(), *process.advection.formulas) if f.may_jump]:
            return f"{jumpy[0]} may jump, as it has a comparison or is a Python function"
        kinds = {potential.excess.carrier.kind for potential in potentials_of(posed)}
        if kinds - {"source", "point"} or (kinds and process.dimension > 2) or payoff.point_sources:
            return "finite elements serve no concentrated data, except sources in the plane"
        return None

    def __init__(self, rough: RoughProblem, solution: Solution, total: Functional) -> None:
        elements, mesh, faces, process = rough.elements, rough.mesh, rough.faces, solution.process
        adjoint, self.nodes, self.normal = elements.adjoint(total), len(mesh.points), process.space.normal
        in_cells, index = adjoint[elements.unknowns], elements.unknowns_of(faces.nodes)
        absorbs, no_piece = (faces.piece >= 0) & process.absorbs[faces.piece], np.full(len(mesh.simplices), -1)
        cells = mesh.points[mesh.simplices], mesh.volume

        def on_faces(rows: Bools, datum: Datum | None, density: Density | None = None) -> Integral:
            own = faces.only(rows)
            density = density or OnFaces(mesh, own, in_cells, adjoint[index[rows]], total, process)
            values = (
                (rough.values, index[rows]) if datum is None else _flat(rough.at_nodes(datum, own.nodes, own.piece))
            )
            return Integral(mesh.points[own.nodes], own.size, density, *values, own.piece)

        residual = InCells(mesh, in_cells, total.in_cells(mesh, process.layout), solution.payoff)
        self.walked = [Integral(*cells, residual, rough.values, elements.unknowns, no_piece), on_faces(~absorbs, None)]
        floor = DEFENSIVE * float(rough.deviation @ mesh.mass / mesh.mass.sum()) or 1.0
        nodes = mesh.simplices, faces.nodes[~absorbs]
        masses = [
            part.masses() * (rough.deviation[own].max(axis=1) + floor)
            for part, own in zip(self.walked, nodes, strict=True)
        ]
        self.lottery = Lottery(np.concatenate(masses) + 1e-300)
        self.weight = float(sum(part.masses().sum() for part in self.walked))

        is_open = (faces.piece >= 0) & ~absorbs
        passing = Tabled((total.through[faces.piece[is_open], None] - adjoint[index[is_open]]) / 2)
        given = {
            "on_wall": on_faces(absorbs, solution.on_wall),
            "inflow": on_faces(is_open, solution.inflow, passing),
            "source": Integral(
                *cells, Tabled(-in_cells * elements.conductivity[:, None]), *_flat(rough.source[None]), no_piece
            ),
        }
        parts = [part.parts() for part in (*self.walked, *given.values())]
        self.rough_total = sum(part.sum(axis=1) for part in parts) + np.zeros(solution.columns)
        self.noise = NOISE * sum(np.abs(part).sum(axis=1) for part in parts) + np.zeros(solution.columns)
        payoff = solution.posed.payoff
        data = {
            "on_wall": solution.payoff.values,
            "inflow": (*payoff.fluxes, *payoff.ambients, *(wall.leak for wall in process.walls)),
            "source": (payoff.source,),
        }
        # Where the data are constant, the rough total is already exact.
        self.given = {
            key: (part, Lottery(part.masses() + 0.1 * part.masses().sum() * part.size / part.size.sum()))
            for key, part in given.items()
            if part.masses().any()
            and (not part.density.is_quadratic or any(d and d.constant is None for d in data[key]))
        }
        self.spots = potentials_of(solution.posed)
        self.adjoint = Quadratics(mesh, rough.locator, in_cells) if rough.locator is not None else None
        missing = total.through[faces.piece[absorbs], None] - adjoint[index[absorbs]]
        self.ramps = _ramps(solution.posed, mesh, faces.only(absorbs), missing / (2 * flux_per_slope(process)))

    def samples(self, solution: Solution, count: int, generator: np.random.Generator) -> Floats:
        found = self._corrections(solution, count, generator) + self.rough_total[:, None]
        found += self.noise[:, None] * generator.standard_normal(count)
        for key, (part, lottery) in self.given.items():
            rows = generator.permutation(lottery.draw(count, generator))
            place, density, rough = part.draw(rows, generator)
            if key == "source":
                datum = solution.posed.payoff.source(place, 0.0)
            else:
                datum = getattr(solution, key)(place, np.zeros(count), part.piece[rows])
            found += (density * datum - rough) * (part.size[rows] / lottery.chances[rows])
        for spot in self.spots:
            found -= self._seen_by_adjoint(spot, count, generator)
        return found + self.ramps.samples(solution, count, generator) if self.ramps else found

    def _corrections(self, solution: Solution, count: int, generator: np.random.Generator) -> Floats:
        rows, (cells, faces) = self.lottery.draw(count, generator), self.walked
        in_cells, on_faces = np.split(rows, [rows.searchsorted(len(cells.size))])
        on_faces = on_faces - len(cells.size)
        inner, outer = cells.draw(in_cells, generator), faces.draw(on_faces, generator)
        piece = faces.piece[on_faces]
        outer[0][piece >= 0] += NUDGE * self.normal[piece[piece >= 0]]
        values = solution.at(np.concatenate([inner[0], outer[0]]), np.zeros(count), generator)
        weight = np.r_[cells.size[in_cells], faces.size[on_faces]] / self.lottery.chances[rows]
        return np.asarray((np.r_[inner[1], outer[1]] * values - np.hstack([inner[2], outer[2]])) * weight)

    def _seen_by_adjoint(self, spot: Potential, count: int, generator: np.random.Generator) -> Floats:
        assert self.adjoint
        place, strength = spot.as_points(count if spot.radius else 1, generator)
        return strength * self.adjoint.at(place)


def _flat(values: Floats) -> tuple[Floats, Ints]:
    return values.reshape(len(values), -1), np.arange(values[0].size).reshape(values.shape[1:])


def _ramps(posed: Posed, mesh: Mesh, facets: Faces, missing: Floats) -> WallSlopes | None:
    """Where two Dirichlet walls meet, v passes from 1 to 0 over two edges. Half cubes find the flux that it misses."""
    if not len(rows := np.flatnonzero(np.abs(missing).max(axis=1, initial=0) > 1e-9)):
        return None
    if mesh.points.shape[1] != 2 or WallSlopes.refusal(posed):
        raise Declined("the wall touches another Dirichlet wall")
    ends, piece = mesh.points[facets.nodes[rows]], facets.piece[rows]
    axes = posed.process.space.panels(piece).axes
    is_reversed = np.einsum("nd,nd->n", ends[:, 1] - ends[:, 0], axes[:, 0]) < 0
    origin = np.where(is_reversed[:, None], ends[:, 1], ends[:, 0])
    profile = np.where(is_reversed[:, None], missing[rows][:, [1, 0, 2]], missing[rows])
    return WallSlopes(posed, piece, Panels(origin, axes, facets.size[rows, None]), profile)
