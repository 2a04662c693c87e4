"""The spline that best fits a tilted equation at points inside and on the walls. It needs no mesh.

Least squares would give up the solution everywhere to please a singular corner, or a layer that the grid cannot
resolve. So they are reweighted towards the least absolute residuals, which leave such a misfit where it is.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.guides.smooth.splines import Grid, Spline, lattice, solve_band
from mcpde.guides.smooth.tilted import Rows, Tilted
from mcpde.problem.space import Space

GAUSS = 0.5 + np.array([-1, 1]) / math.sqrt(12)
ON_WALLS = 48  # points, times the cells in a cross-section
MOST_IN_A_CELL = 4  # of those, times the dimension less one
WALL_WEIGHT, RIM_WEIGHT = 1.0, 0.1  # of a cell's wall condition, and of the equation on its wall; its inside has 1
TURNS = {1: 8, 2: 8, 3: 5}  # of reweighting in a steady problem, by dimension
LEAST_TRUST = 1e-6
USUAL = 0.05  # a residual below this share of their mean counts as none
ROUGHNESS = 1e-7  # of the least weight; it settles the coefficients that lie outside the domain


class Points(NamedTuple):
    place: Floats
    piece: Ints  # of the wall whose condition holds there, or -1 for the equation
    weight: Floats  # on the square of a residual, in units of s
    widths: Floats  # (d, n): of their cells


class Conditions(NamedTuple):
    points: Points
    rows: Rows
    pace: Floats | float  # takes a residual to units of s


def fit(tilted: Tilted, weights: Floats) -> tuple[Spline, float]:
    """Also returns about its largest misfit. `weights` has one for each cell. Raises LinAlgError."""
    assert isinstance(tilted.envelope, Spline)
    grid, clocks, _ = tilted.envelope
    inner, outer = _points(tilted.process.space, grid, weights)
    solver, levels = _Solver(grid, float(weights.min())), np.zeros((len(clocks), grid.size))

    def at(points: Points, clock: float) -> Conditions:
        times = np.full(len(points.place), clock)
        rows = (
            tilted.inside(points.place, times) if points is inner else tilted.on_wall(points.place, times, points.piece)
        )
        return Conditions(points, rows, pace_of(rows, points.widths) + 1e-300)

    def between(level: int) -> Iterator[Conditions]:
        """For one level, once the next is known."""
        known, span = Spline(grid, clocks[:1], levels[level + 1 : level + 2]), clocks[level + 1] - clocks[level]
        jet = known.at(inner.place, inner.weight)[0]
        for share in GAUSS.tolist():
            _, rows, pace = at(inner, clocks[level] + share * span)
            factors, data = (1 - share) * rows.factors, rows.data + share * (rows.residual(jet) - rows.data)
            factors[0] -= 1 / span
            yield Conditions(inner, Rows(factors, data + jet[0] / span), math.sqrt(2) * (pace + 1 / span))

    if len(clocks) == 1:
        conditions = [at(inner, 0.0), at(outer, 0.0)]
        for _ in range(TURNS[grid.dimension]):
            levels[0] = solver.turn(conditions, levels[0])
        return Spline(grid, clocks, levels), solver.misfit
    levels[-1] = solver.turn(
        [Conditions(inner, tilted.at_horizon(inner.place), 1.0), at(outer, clocks[-1])], levels[-1]
    )
    misfit, solver.trust = solver.misfit, []
    for level in range(len(clocks) - 2, -1, -1):
        levels[level] = solver.turn([*between(level), at(outer, clocks[level])], levels[level])
        misfit = max(misfit, solver.misfit)
    return Spline(grid, clocks, levels), misfit


class _Solver:
    """Each turn trusts a point less, the more the last turn left there."""

    def __init__(self, grid: Grid, least_weight: float) -> None:
        self.grid, self.roughness, self.trust, self.misfit = grid, ROUGHNESS * least_weight, list[Floats](), 0.0

    def turn(self, conditions: list[Conditions], guess: Floats) -> Floats:
        """It solves for the change, since normal equations lose half the digits."""
        grid, band, load = self.grid, self.grid.new_band(), np.zeros(self.grid.size)
        grid.add_roughness(band, [self.roughness] * grid.dimension, 3)
        trusts = self.trust or [np.ones(1)] * len(conditions)
        for (points, rows, pace), trust, left in zip(conditions, trusts, self._left(conditions, guess), strict=True):
            root = np.sqrt(points.weight * trust)
            grid.add_squares(band, load, points.place, rows.factors * (root / pace), -left * root)
        band[:, 0] = band[:, 0] * (1 + 1e-15) + 1e-9 * self.roughness
        found = guess + solve_band(band, load)
        sizes, weights = [np.abs(left) for left in self._left(conditions, found)], conditions[0].points.weight
        usual = np.exp(np.average(np.log(sizes[0] + 1e-12), weights=weights))
        usual = max(usual, USUAL * np.average(sizes[0], weights=weights))
        self.trust = [np.maximum(usual / (usual + own), LEAST_TRUST) for own in sizes]
        self.misfit = max(float(own.max()) for own in sizes)
        return found

    def _left(self, conditions: list[Conditions], coefficients: Floats) -> list[Floats]:
        if not coefficients.any():
            return [rows.data / pace for _, rows, pace in conditions]
        spline = Spline(self.grid, np.zeros(1), coefficients[None])
        return [rows.residual(spline.at(own.place, own.weight)[0]) / pace for own, rows, pace in conditions]


def pace_of(rows: Rows, widths: Floats) -> Floats:
    """About what a row makes of a bump of height 1 in a single cell."""
    size, sizes = len(widths), np.abs(rows.factors)
    return np.asarray(
        sizes[0] + ((sizes[1 : 1 + size] + 2 * sizes[1 + size :: size + 1] / widths) / widths).sum(axis=0)
    )


def _points(space: Space, grid: Grid, weights: Floats) -> tuple[Points, Points]:
    generator = np.random.default_rng(0)
    place = lattice([(ticks[:-1, None] + np.diff(ticks)[:, None] * GAUSS).ravel() for ticks in grid.knots])
    place = place[space.contains(place)]
    across = math.prod(grid.cells) // min(grid.cells)
    fixed, scattered = space.boundary_samples(), space.scatter(ON_WALLS * across, generator)
    rim, piece = np.r_[fixed[0], scattered[0]], np.r_[fixed[1], scattered[1]]
    # A few for each condition in each cell, which share its weight.
    order = generator.permutation(len(piece))
    groups = _cells(grid, rim) * (space.condition.max() + 1) + space.condition[piece]
    order = order[np.argsort(groups[order], kind="stable")]
    _, first, group, counts = np.unique(groups[order], return_index=True, return_inverse=True, return_counts=True)
    most = max(MOST_IN_A_CELL * (grid.dimension - 1), 1)
    kept = np.arange(len(order)) - first[group] < most
    rim, piece, share = rim[order[kept]], piece[order[kept]], 1 / np.minimum(counts, most)[group[kept]]
    rim = rim + 1e-9 * space.normal[piece]

    def points(place: Floats, piece: Ints, share: Floats) -> Points:
        return Points(place, piece, share * weights[grid.cell_of(place)], grid.widths_at(place))

    shares = np.r_[np.full(len(place), 0.5**grid.dimension), RIM_WEIGHT * share]
    return points(np.r_[place, rim], np.full(len(shares), -1), shares), points(rim, piece, WALL_WEIGHT * share)


def _cells(grid: Grid, place: Floats) -> Ints:
    return np.asarray(np.ravel_multi_index(grid.cell_of(place), grid.cells))
