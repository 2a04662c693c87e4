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
        place, value = np.require(place, float, ["C", "W"]), np.empty(len(place))
        material = self.layout.material_at(place).astype(np.int64) if self.layout else np.zeros(len(place), np.int64)
        _evaluate(self.weights, self.lattice.origin, 1 / self.lattice.spacing, place, material, value)
        return value


@inlined
def _along(scaled: float, nodes: int) -> tuple[int, tuple[float, float, float]]:
    cell = min(max(int(scaled), 0), nodes - 3)
    t = scaled - cell
    return cell, ((1 - t) * (1 - t) / 2, 0.5 + t - t * t, t * t / 2)


@hot
def _evaluate(weights: Floats, origin: Floats, scale: float, place: Floats, material: Ints, value: Floats) -> None:
    for row in range(len(place)):
        i, xs = _along((place[row, 0] - origin[0]) * scale, weights.shape[1])
        j, ys = _along((place[row, 1] - origin[1]) * scale, weights.shape[2])
        k, zs = _along((place[row, 2] - origin[2]) * scale, weights.shape[3])
        total, own = 0.0, unsigned(material[row])
        for a in range(3):
            for b in range(3):
                line = weights[own, unsigned(i + a), unsigned(j + b)]
                along = zs[0] * line[unsigned(k)] + zs[1] * line[unsigned(k + 1)] + zs[2] * line[unsigned(k + 2)]
                total += xs[a] * ys[b] * along
        value[row] = total
