"""Cubic splines on a grid of up to three axes. In time they are linear between levels.

A jet is a table with a column for each place: the value, the d slopes, then the d² second derivatives.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, inlined, unsigned

AXES = 3  # compiled code always has so many; those that are not used come first, with a single basis function


class Basis(NamedTuple):
    cells: Ints  # along each axis, or 0
    strides: Ints  # among the coefficients
    knots: Floats  # (AXES, most cells + 1)
    pieces: Floats  # (AXES, most cells, 4 functions, 4 powers) of the distance from the cell's start
    orders: Ints  # (rows of a jet, AXES): how often each row is differentiated along each axis


class Grid:
    """`knots` has the ends of the cells along each axis. There are three more coefficients than cells."""

    def __init__(self, knots: Sequence[Floats]) -> None:
        self.knots, self.dimension = list(knots), len(knots)
        self.cells = tuple(len(ticks) - 1 for ticks in knots)
        self.shape = tuple(count + 3 for count in self.cells)
        self.size, spare = math.prod(self.shape), AXES - len(knots)
        self.strides = np.array([math.prod(self.shape[axis + 1 :]) for axis in range(len(knots))])
        table, pieces = np.zeros((AXES, max(self.cells) + 1)), np.zeros((AXES, max(self.cells), 4, 4))
        for axis, ticks in enumerate(knots, spare):
            table[axis, : len(ticks)], pieces[axis, : len(ticks) - 1] = ticks, _pieces(ticks)
        unit = np.eye(AXES, dtype=np.int64)[spare:]
        orders = np.concatenate([0 * unit[:1], unit, (unit[:, None] + unit).reshape(-1, AXES)])
        cells, strides = (np.pad(np.array(values, np.int64), (spare, 0)) for values in (self.cells, self.strides))
        self.basis = Basis(cells, strides, table, pieces, orders)

    @cached_property
    def centres(self) -> Floats:
        """Shape (size, d): where each coefficient counts most."""
        return lattice([np.convolve(_extended(ticks), np.ones(3) / 3, "valid")[1:-1] for ticks in self.knots])

    def cell_of(self, place: Floats) -> tuple[Ints, ...]:
        return tuple(ticks[1:-1].searchsorted(values) for ticks, values in zip(self.knots, place.T, strict=True))

    def widths_at(self, place: Floats) -> Floats:
        """Shape (d, n): of the cells that hold the places."""
        return np.array([np.diff(ticks)[cell] for ticks, cell in zip(self.knots, self.cell_of(place), strict=True)])

    def new_band(self) -> Floats:
        """A symmetric matrix on the coefficients: each row from the diagonal on, as far as splines overlap."""
        return np.zeros((self.size, 3 * int(self.strides.sum()) + 1))

    def add_roughness(self, band: Floats, weights: Sequence[float], order: int) -> None:
        """The squared differences of that order along each axis."""
        stencil = np.diff(np.eye(order + 1), order)[:, 0]
        for axis, (stride, weight) in enumerate(zip(self.strides.tolist(), weights, strict=True)):
            firsts = np.flatnonzero(np.indices(self.shape)[axis] < self.shape[axis] - order)
            for one, other in zip(*np.triu_indices(order + 1), strict=True):
                band[firsts + one * stride, (other - one) * stride] += weight * stencil[one] * stencil[other]

    def add_squares(self, band: Floats, load: Floats, place: Floats, factors: Floats, wanted: Floats) -> None:
        """The normal equations of: `factors` times the jet, summed over its rows, is `wanted` at each place."""
        scratch = np.zeros((AXES, 3, 4)), np.empty(4**AXES), np.empty(4**AXES, np.int64)
        _add_squares(
            self.basis, (0,) * self.dimension, _plain(place), _plain(factors), _plain(wanted), band, load, *scratch
        )


class Spline(NamedTuple):
    grid: Grid
    clocks: Floats  # of its levels, rising; a steady one has a single level
    coefficients: Floats  # (levels, grid.size)

    def at(self, place: Floats, clock: Floats) -> tuple[Floats, Floats]:
        """Its jet, and its derivative by the clock."""
        found = np.empty((len(self.grid.basis.orders) + 1, len(place)))
        scratch = np.zeros((AXES, 3, 4)), np.empty((3, 3, 3))
        axes = (0,) * self.grid.dimension
        _evaluate(self.grid.basis, axes, self.clocks, self.coefficients, _plain(place), _plain(clock), found, *scratch)
        return found[:-1], found[-1]


def solve_band(band: Floats, load: Floats) -> Floats:
    """Overwrites the band. Raises LinAlgError if it is not positive definite."""
    from scipy.linalg import solveh_banded

    return np.asarray(solveh_banded(band.T, load, overwrite_ab=True, lower=True, check_finite=False))


def lattice(ticks: Sequence[Floats]) -> Floats:
    return np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(ticks))


def _plain(values: Floats) -> Floats:
    return np.require(values, float, ["C", "W"])


def _extended(ticks: Floats) -> Floats:
    steps = np.arange(1, 4)
    return np.r_[ticks[0] - (ticks[1] - ticks[0]) * steps[::-1], ticks, ticks[-1] + (ticks[-1] - ticks[-2]) * steps]


def _pieces(ticks: Floats) -> Floats:
    """By the recursion of Cox and de Boor, on polynomials."""
    count, knots = len(ticks) - 1, _extended(ticks)
    near = np.array([knots[first : first + count] - ticks[:-1] for first in range(8)])[:, :, None]
    pieces = np.zeros((5, count, 4))
    pieces[3, :, 0] = 1
    for degree in (1, 2, 3):
        for i in range(4):
            rising = (np.roll(pieces[i], 1, axis=1) - near[i] * pieces[i]) / (near[i + degree] - near[i])
            falling = near[i + degree + 1] * pieces[i + 1] - np.roll(pieces[i + 1], 1, axis=1)
            pieces[i] = rising + falling / (near[i + degree + 1] - near[i + 1])
    return pieces[:4].transpose(1, 0, 2)


@inlined
def _interval(ticks: Floats, count: int, value: float) -> int:
    low = 0
    while count > 1:
        half = count >> 1
        low += half * (ticks[unsigned(low + half)] <= value)
        count -= half
    return low


@inlined
def _fill_basis(basis: Basis, axes: tuple[int, ...], place: Floats, row: int, table: Floats) -> int:
    """Fills table[axis, derivative, function], and returns the first coefficient that counts.

    `axes` has an entry for each one in use, so that the compiler knows their number.
    """
    first, spare = 0, AXES - len(axes)
    for axis in range(spare):
        table[axis, 0, 0] = 1.0
    for axis in range(spare, AXES):
        value = place[row, axis - spare]
        cell = unsigned(_interval(basis.knots[axis], basis.cells[axis], value))
        x, first, powers = value - basis.knots[axis, cell], first + cell * basis.strides[axis], basis.pieces[axis, cell]
        for i in range(4):
            table[axis, 0, i] = powers[i, 0] + x * (powers[i, 1] + x * (powers[i, 2] + x * powers[i, 3]))
            table[axis, 1, i] = powers[i, 1] + x * (2 * powers[i, 2] + 3 * x * powers[i, 3])
            table[axis, 2, i] = 2 * powers[i, 2] + 6 * x * powers[i, 3]
    return first


@hot
def _evaluate(
    basis: Basis,
    axes: tuple[int, ...],
    clocks: Floats,
    levels: Floats,
    place: Floats,
    clock: Floats,
    found: Floats,
    table: Floats,
    t: Floats,
) -> None:
    rows = 1 + len(axes) + len(axes) * len(axes)
    for row in range(len(place)):
        first = _fill_basis(basis, axes, place, row, table)
        level = _interval(clocks, len(clocks) - 1, clock[row])
        later = min(level + 1, len(clocks) - 1)
        pace = 1 / (clocks[later] - clocks[level]) if later > level else 0.0
        share, before, after = (clock[row] - clocks[level]) * pace, levels[level], levels[later]
        t000 = t001 = t002 = t010 = t011 = t020 = t100 = t101 = t110 = t200 = rate = 0.0
        for i in range(4 if len(axes) > 2 else 1):
            s00 = s01 = s02 = s10 = s11 = s20 = slab_rate = 0.0
            for j in range(4 if len(axes) > 1 else 1):
                r0 = r1 = r2 = line_rate = 0.0
                for k in range(4):
                    at = unsigned(first + i * basis.strides[0] + j * basis.strides[1] + k)
                    change = after[at] - before[at]
                    value = before[at] + share * change
                    r0, r1, r2 = r0 + value * table[2, 0, k], r1 + value * table[2, 1, k], r2 + value * table[2, 2, k]
                    line_rate += change * table[2, 0, k]
                a, b, c = table[1, 0, j], table[1, 1, j], table[1, 2, j]
                s00, s01, s02, slab_rate = s00 + a * r0, s01 + a * r1, s02 + a * r2, slab_rate + a * line_rate
                s10, s11, s20 = s10 + b * r0, s11 + b * r1, s20 + c * r0
            a, b, c = table[0, 0, i], table[0, 1, i], table[0, 2, i]
            t000, t001, t002, rate = t000 + a * s00, t001 + a * s01, t002 + a * s02, rate + a * slab_rate
            t010, t011, t020 = t010 + a * s10, t011 + a * s11, t020 + a * s20
            t100, t101, t110, t200 = t100 + b * s00, t101 + b * s01, t110 + b * s10, t200 + c * s00
        t[0, 0, 0], t[0, 0, 1], t[0, 0, 2], t[0, 1, 0], t[0, 1, 1] = t000, t001, t002, t010, t011
        t[0, 2, 0], t[1, 0, 0], t[1, 0, 1], t[1, 1, 0], t[2, 0, 0] = t020, t100, t101, t110, t200
        for entry in range(rows):
            order = basis.orders[entry]
            found[entry, row] = t[unsigned(order[0]), unsigned(order[1]), unsigned(order[2])]
        found[rows, row] = rate * pace


@hot
def _add_squares(
    basis: Basis,
    axes: tuple[int, ...],
    place: Floats,
    factors: Floats,
    wanted: Floats,
    band: Floats,
    load: Floats,
    table: Floats,
    terms: Floats,
    offsets: Ints,
) -> None:
    count = 1 << 2 * len(axes)
    for n in range(count):
        offsets[n] = (n >> 4) * basis.strides[0] + (n >> 2 & 3) * basis.strides[1] + (n & 3)
    for row in range(len(place)):
        first = _fill_basis(basis, axes, place, row, table)
        for n in range(count):
            terms[n] = 0.0
        for entry in range(len(basis.orders)):
            order, factor = basis.orders[entry], factors[entry, row]
            for line in range(count >> 2 if factor else 0):
                outer = factor * table[0, order[0], line >> 2] * table[1, order[1], line & 3]
                for k in range(4):
                    terms[unsigned(4 * line + k)] += outer * table[2, unsigned(order[2]), k]
        for n in range(count):
            at, term, own = unsigned(first + offsets[n]), terms[n], offsets[n]
            load[at] += term * wanted[row]
            for m in range(n, count):
                band[at, unsigned(offsets[unsigned(m)] - own)] += term * terms[unsigned(m)]
