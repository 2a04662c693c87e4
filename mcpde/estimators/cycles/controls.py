"""Control variates for cycles: polynomials of the second degree about the ball on which each begins.

Give a cycle the data that would make a polynomial the solution. What it scores, less the polynomial's level at the
start, has the mean 0 (Dynkin's formula). Where u is nearly such a polynomial, these take out nearly all the noise.
"""

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.plugin.kernel import Moves
from mcpde.problem.process import Process

RIDGE = 1e-5


def control_count(dimension: int, absorption: float) -> int:
    """Without absorption, the constant has no noise to take out."""
    return dimension * (dimension + 3) // 2 + (absorption > 0)


class Controls:
    """`values` has a row for each cycle. `variance` is that of a coordinate on the sphere where each begins."""

    def __init__(self, process: Process, absorption: float, origin: Floats, variance: Floats) -> None:
        self.process, self.absorption, self.origin = process, absorption, origin
        # Each polynomial is a product of two of 1, y1, y2 and so on, where y is the offset from the origin.
        self.first, self.second = (pick[int(absorption == 0) :] for pick in np.triu_indices(process.dimension + 1))
        self.is_square = (self.first == self.second) & (self.first > 0)
        self.values = np.zeros((len(origin), len(self.first)))
        self.add_ends(np.arange(len(origin)), np.full(len(origin), -1.0), origin, variance)

    def add_ends(self, rows: Ints, weight: Floats, place: Floats, variance: Floats | None = None) -> None:
        """At places, or with a `variance` on spheres about them."""
        levels = self._at(self._factors(rows, place))
        self.values[rows] += weight[:, None] * (
            levels if variance is None else levels + np.outer(variance, self.is_square)
        )

    def add_time(self, rows: Ints, time: Floats, place: Floats) -> None:
        """The source k q - Δq / 2."""
        absorbed = self.absorption * self._at(self._factors(rows, place)) if self.absorption else 0.0
        self.values[rows] += time[:, None] * (absorbed - self.is_square)

    def add_move(self, rows: Ints, weight: Floats, moves: Moves) -> None:
        source, flux = moves.source, moves.flux
        assert source and flux and flux.piece is not None
        read = np.flatnonzero(source.weight)
        time = (weight * source.weight)[read]
        self.add_time(rows[read], time * self._discount(source.clock, read), source.place[read])
        read = np.flatnonzero(flux.weight)
        piece, factors = flux.piece[read], self._factors(rows[read], flux.place[read])
        normal = np.column_stack([np.zeros(len(read)), self.process.space.normal[piece]])
        slopes = normal[:, self.first] * factors[:, self.second] + factors[:, self.first] * normal[:, self.second]
        inflow = self.process.constant_leak[piece, None] * self._at(factors) - slopes
        self.values[rows[read]] += ((weight * flux.weight)[read] * self._discount(flux.clock, read))[:, None] * inflow

    def _discount(self, clock: Floats, read: Ints) -> Floats | float:
        return np.exp(-self.absorption * clock[read]) if self.absorption else 1.0

    def _factors(self, rows: Ints, place: Floats) -> Floats:
        return np.column_stack([np.ones(len(rows)), place - self.origin[rows]])

    def _at(self, factors: Floats) -> Floats:
        return factors[:, self.first] * factors[:, self.second]


def regression_weights(values: Floats, own: slice) -> Floats:
    """For controls of shape (balls, cycles, controls): weights that average the cycles in `own`, and correct that by a
    regression on the other cycles. Since those are independent, any weighted sum is unbiased."""
    others = np.delete(values, own, axis=1)
    others -= others.mean(axis=1, keepdims=True)
    scale = np.sqrt(np.einsum("bnc,bnc->bc", others, others))
    scale[scale == 0] = np.inf
    others /= scale[:, None]
    gram = others.transpose(0, 2, 1) @ others + RIDGE * np.eye(values.shape[2])
    correction = -(others @ np.linalg.solve(gram, (values[:, own].mean(axis=1) / scale)[..., None]))[..., 0]
    even = np.full((len(values), own.stop - own.start), 1 / (own.stop - own.start))
    return np.concatenate([correction[:, : own.start], even, correction[:, own.start :]], axis=1)
