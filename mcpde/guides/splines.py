"""A function of three coordinates that is a quadratic B-spline on a regular grid, with one for each material."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, inlined, unsigned
from mcpde.geometry.layout import Layout

OFFSETS = np.indices((3, 3, 3)).reshape(3, -1).T  # from a cell to the nodes whose splines reach it


class Lattice(NamedTuple):
    """Cubic cells. There are two more nodes than cells along each axis."""

    origin: Floats
    spacing: float
    nodes: tuple[int, ...]  # their shape, with the materials first

    def cells_of(self, place: Floats) -> tuple[Ints, Floats]:
        """And the coordinates within, from 0 to 1."""
        scaled = (place - self.origin) / self.spacing
        cell = np.floor(scaled).clip(0, np.array(self.nodes[1:]) - 3)
        return cell.astype(np.int64), scaled - cell

    def first_nodes(self, material: Ints, cell: Ints) -> Ints:
        return np.asarray(np.ravel_multi_index((material, *cell.T), self.nodes))

    @property
    def neighbours(self) -> Ints:
        """What to add to a cell's first node."""
        return self.first_nodes(np.zeros(len(OFFSETS), np.int64), OFFSETS)


def shapes_at(shares: Floats, slope_along: int | None = None) -> Floats:
    """Shape (n, 27): the splines in a unit cell, or their derivatives along an axis."""
    x, y, z = (
        np.stack([t - 1, 1 - 2 * t, t] if axis == slope_along else [(1 - t) ** 2 / 2, 0.5 + t - t * t, t * t / 2], 1)
        for axis, t in enumerate(shares.T)
    )
    return np.asarray((x[:, :, None, None] * y[:, None, :, None] * z[:, None, None, :]).reshape(len(shares), -1))


class Splines:
    """`low` and `high` are its range within the domain."""

    def __init__(self, lattice: Lattice, weights: Floats, layout: Layout | None, low: float, high: float) -> None:
        self.lattice, self.weights, self.layout, self.low, self.high = lattice, weights, layout, low, high

    def at(self, place: Floats) -> Floats:
        return self._evaluated(place, 1)[:, 0]

    def derivatives(self, place: Floats) -> tuple[Floats, Floats, Floats]:
        """The value, the gradient and the Laplacian."""
        found = self._evaluated(place, 5)
        return found[:, 0], found[:, 1:4], found[:, 4]

    def _evaluated(self, place: Floats, columns: int) -> Floats:
        place, found = np.require(place, float, ["C", "W"]), np.empty((len(place), columns))
        material = self.layout.material_at(place).astype(np.int64) if self.layout else np.zeros(len(place), np.int64)
        _evaluate(self.weights, self.lattice.origin, 1 / self.lattice.spacing, place, material, found)
        return found


Three = tuple[float, float, float]


@inlined
def _along(scaled: float, nodes: int) -> tuple[int, Three, Three]:
    """The cell, and its three splines with their slopes."""
    cell = min(max(int(scaled), 0), nodes - 3)
    t = scaled - cell
    return cell, ((1 - t) * (1 - t) / 2, 0.5 + t - t * t, t * t / 2), (t - 1, 1 - 2 * t, t)


@hot
def _summed(weights: Floats, material: int, cell: tuple[int, int, int], xs: Three, ys: Three, zs: Three) -> float:
    total, k = 0.0, cell[2]
    for a in range(3):
        for b in range(3):
            line = weights[unsigned(material), unsigned(cell[0] + a), unsigned(cell[1] + b)]
            total += (
                xs[a]
                * ys[b]
                * (zs[0] * line[unsigned(k)] + zs[1] * line[unsigned(k + 1)] + zs[2] * line[unsigned(k + 2)])
            )
    return total


@hot
def _evaluate(weights: Floats, origin: Floats, scale: float, place: Floats, material: Ints, found: Floats) -> None:
    for row in range(len(place)):
        i, xs, x_slopes = _along((place[row, 0] - origin[0]) * scale, weights.shape[1])
        j, ys, y_slopes = _along((place[row, 1] - origin[1]) * scale, weights.shape[2])
        k, zs, z_slopes = _along((place[row, 2] - origin[2]) * scale, weights.shape[3])
        own, cell, bends = material[row], (i, j, k), (1.0, -2.0, 1.0)
        found[row, 0] = _summed(weights, own, cell, xs, ys, zs)
        if found.shape[1] > 1:
            found[row, 1] = scale * _summed(weights, own, cell, x_slopes, ys, zs)
            found[row, 2] = scale * _summed(weights, own, cell, xs, y_slopes, zs)
            found[row, 3] = scale * _summed(weights, own, cell, xs, ys, z_slopes)
            bent = _summed(weights, own, cell, bends, ys, zs) + _summed(weights, own, cell, xs, bends, zs)
            found[row, 4] = scale * scale * (bent + _summed(weights, own, cell, xs, ys, bends))
