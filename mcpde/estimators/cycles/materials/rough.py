"""The finite-element solution w, an adjoint solution for each ball, and what needs no walks in Green's identity."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from mcpde.arrays import Floats, Ints
from mcpde.estimators.cycles.materials.bumps import Bumps
from mcpde.estimators.cycles.materials.sites import Sites
from mcpde.guides.adjoint import inset
from mcpde.guides.quadratics import Quadratics
from mcpde.guides.simplex import exact_mass, shape_values, shapes_of
from mcpde.guides.strong_form import CarefulElements, StrongForm
from mcpde.problem.payoff import Payoff
from mcpde.tiling.inscribed import Balls
from mcpde.tiling.meshes.locator import build_locator, simplices_at

BUMP_DRAWS = 1024  # for its load
PROBES, PLACES = 8, 2  # random sums of the residuals, whose squares have the sum of theirs as their mean
DEFENSIVE = 0.03  # of the residuals' mass, which is spread evenly over the sites
AT_ONCE = 2**14


def stratified(chances: Floats, count: int, groups: int, generator: np.random.Generator) -> Ints:
    """So many rows for one group after another."""
    ends, drawn = np.cumsum(chances), (np.arange(count) + generator.random((groups, count))).ravel() / count
    return ends.searchsorted(drawn * ends[-1] * (1 - 1e-15), "right")


class Interpolated(NamedTuple):
    """A datum on simplices or facets, of which the elements know only the values at their nodes."""

    datum: Callable[[Floats, float, Ints], Floats]
    corners: Floats
    piece: Ints
    measure: Floats
    unknowns: Ints

    def at_nodes(self, rows: Ints | slice = slice(None)) -> Floats:
        nodes, piece = inset(shapes_of(self.corners.shape[1] - 1)), self.piece[rows]
        places = (nodes @ self.corners[rows]).reshape(-1, self.corners.shape[2])
        return self.datum(places, 0.0, piece.repeat(len(nodes))).reshape(len(piece), len(nodes))

    def load(self, size: int) -> Floats:
        loads = self.at_nodes() @ exact_mass(self.corners.shape[1] - 1) * self.measure[:, None]
        return np.bincount(self.unknowns.ravel(), loads.ravel(), size).astype(float)

    def missed_load(self, size: int, count: int, generator: np.random.Generator) -> Floats:
        """An estimate of the true load less `load`."""
        chances = (self.measure / self.measure.sum() + 1 / len(self.measure)) / 2
        rows = stratified(chances, count, 1, generator)
        shapes = shape_values(shares := generator.dirichlet(np.ones(self.corners.shape[1]), count))
        missed = self.datum(np.einsum("nm,nmd->nd", shares, self.corners[rows]), 0.0, self.piece[rows])
        missed = (missed - (self.at_nodes(rows) * shapes).sum(axis=1)) * self.measure[rows] / (count * chances[rows])
        return np.bincount(self.unknowns[rows].ravel(), (shapes * missed[:, None]).ravel(), size).astype(float)


class Rough:
    """`adjoints` has a column for each ball. Over the sites that need walks, `residuals` is about the size of theirs
    at each, and `net` is the integral of each ball's."""

    def __init__(self, payoff: Payoff, sites: Sites, balls: Balls) -> None:
        mesh, generator, elements = sites.mesh, np.random.default_rng(0), CarefulElements(sites.mesh, payoff)
        self.payoff, self.form, self.bumps = payoff, StrongForm(elements), Bumps(balls)
        self.locator, self.part = build_locator(mesh), sites.part[self.form.simplex]
        self.adjoints = self._adjoints(elements, generator)
        self.is_held = (self.form.piece >= 0) & payoff.process.absorbs[self.form.piece]
        residuals = self.residuals_of(np.eye(self.adjoints.shape[1]), generator)
        self.residuals, self.on_held_walls = residuals * ~self.is_held, residuals * self.is_held
        self.net = 1 - (elements.row_sums - self.form.integrals(np.flatnonzero(self.is_held))) @ self.adjoints

        facets = mesh.points[mesh.facets], mesh.piece, mesh.facet_size / 2, elements.facet_unknowns
        held = Interpolated._make([payoff.at_wall, *(column[elements.absorbs] for column in facets)])
        inflow = Interpolated._make([payoff.inflow, *(column[~elements.absorbs] for column in facets)])
        source = Interpolated(
            self._source, mesh.points[mesh.simplices], sites.part, elements.measure, elements.unknowns
        )
        self.values, left = elements.refined(held.at_nodes(), inflow.load(elements.size) + source.load(elements.size))
        self.solution, self.left = Quadratics(mesh, self.locator, self.values[elements.unknowns]), left @ self.adjoints
        varies = any(datum and datum.constant is None for datum in (*payoff.fluxes, *payoff.ambients))
        is_even = payoff.source.constant is not None or getattr(payoff.source.formula, "is_stepped", False)
        self.uneven = [inflow] * varies + [source] * (not is_even)

    def known_parts(self, count: int, groups: int, generator: np.random.Generator) -> Floats:
        """Shape (groups, balls): what each level has besides the walks' part, from so many samples for each group."""
        each, size = -(-count // len(self.left)), len(self.adjoints)
        gaps = [self.bumps.gaps(self.solution, self.payoff.source, each, generator) for _ in range(groups)]
        loads = np.zeros((groups, size))
        for load in loads:
            load += sum(part.missed_load(size, count, generator) for part in self.uneven)
            if total := self.on_held_walls.sum():
                spots = self.form.draw(sites := stratified(self.on_held_walls, count, 1, generator), generator)
                piece, weight = (
                    self.form.piece[sites],
                    self.form.size[sites] * total / self.on_held_walls[sites] / count,
                )
                missed = self.payoff.at_wall(spots.place, 0.0, piece) - spots.shapes @ self.values
                load -= (weight * missed) @ spots.densities
        return np.asarray(self.left + gaps + loads @ self.adjoints)

    def located(self, place: Floats) -> Ints:
        return simplices_at(self.locator, place)

    def bump_at(self, place: Floats, sites: Ints) -> tuple[Ints, Floats]:
        """As a density on these sites, so that it is 0 on a face."""
        ball, bump = np.zeros(len(sites), np.int64), np.zeros(len(sites))
        inner = np.flatnonzero(sites < self.form.cells)
        ball[inner], bump[inner] = self.bumps.at(place[inner], self.part[sites[inner]])
        return ball, bump

    def _source(self, place: Floats, clock: float, piece: Ints) -> Floats:
        return self.payoff.source(place, clock)

    def _adjoints(self, elements: CarefulElements, generator: np.random.Generator) -> Floats:
        count = len(self.bumps.peak)
        adjoints = np.zeros((elements.size, count))
        for own in np.array_split(np.arange(count), -(-count * BUMP_DRAWS // AT_ONCE)):
            place = self.bumps.draw(own.repeat(BUMP_DRAWS), generator)
            rows = np.arange(len(place))
            means = csr_matrix((np.full(len(place), 1 / BUMP_DRAWS), (rows // BUMP_DRAWS, rows)))
            adjoints[:, own] = elements.responses((means @ self.form.at(place, self.located(place)).shapes).T.toarray())
        return adjoints

    def residuals_of(self, mixes: Floats, generator: np.random.Generator) -> Floats:
        """For each site: about the root of the sum of squares, over the columns, which are shares of the balls."""
        signs = mixes @ generator.choice([-1.0, 1.0], (mixes.shape[1], PROBES))
        sums, masses = self.adjoints @ signs, self.form.size.copy()
        for sites in np.array_split(np.arange(len(masses)), -(-len(masses) // AT_ONCE)):
            spots = self.form.draw(sites.repeat(PLACES), generator)
            ball, bump = self.bump_at(spots.place, sites.repeat(PLACES))
            squares = (bump[:, None] * signs[ball] - spots.densities @ sums) ** 2
            masses[sites] *= np.sqrt(squares.reshape(len(sites), -1).mean(axis=1))
        return np.asarray(masses + DEFENSIVE * masses.mean() + 1e-300)
