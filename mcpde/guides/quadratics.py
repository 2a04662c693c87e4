"""A function that is a quadratic polynomial on each simplex of a mesh."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, unsigned
from mcpde.guides.simplex import shapes_of
from mcpde.tiling.meshes.locator import Locator, locate
from mcpde.tiling.meshes.mesh import Mesh


class Taylor(NamedTuple):
    """A quadratic polynomial about each of some places."""

    value: Floats  # (n,)
    slope: Floats  # (n, d)
    curvature: Floats  # (n, d, d): the second derivatives


class Quadratics:
    """`values` are those of the shape functions' nodes, for each simplex."""

    def __init__(self, mesh: Mesh, locator: Locator, values: Floats) -> None:
        count, _, dimension = mesh.gradients.shape
        self.locator, self._axes, self.low, self.high = locator, (0,) * dimension, values.min(), values.max()
        shapes, corner = shapes_of(dimension).forms, values[:, 0]
        # About its first corner, and less the value there, so that a tiny simplex loses no digits.
        forms = ((values - corner[:, None]) @ shapes.reshape(len(shapes), -1)).reshape(count, *shapes.shape[1:])
        turned = forms @ mesh.gradients
        halves = (mesh.gradients.transpose(0, 2, 1) @ turned).reshape(count, -1)
        self._table = np.column_stack([mesh.points[mesh.simplices[:, 0]], corner, 2 * turned[:, 0], halves])

    def at(self, place: Floats) -> Floats:
        return self._evaluated(place)[0]

    def taylor(self, place: Floats) -> Taylor:
        (value, simplex), dimension = self._evaluated(place), len(self._axes)
        rows = self._table.take(simplex, axis=0)
        curvature = 2 * rows[:, 2 * dimension + 1 :].reshape(-1, dimension, dimension)
        bend = np.einsum("nij,nj->ni", curvature, place - rows[:, :dimension])
        return Taylor(value, rows[:, dimension + 1 : 2 * dimension + 1] + bend, curvature)

    def _evaluated(self, place: Floats) -> tuple[Floats, Ints]:
        value, simplex = np.empty(len(place)), np.empty(len(place), np.int64)
        _evaluate(self.locator, self._axes, self._table, np.require(place, float, ["C", "W"]), value, simplex)
        return value, simplex


@hot
def _evaluate(
    locator: Locator, axes: tuple[int, ...], table: Floats, place: Floats, value: Floats, found: Ints
) -> None:
    size = len(axes)
    for row in range(len(place)):
        simplex = locate(locator, axes, place, row)
        at = unsigned(max(simplex, 0))
        found[row], total = at, table[at, size]
        for one in range(size if simplex >= 0 else 0):  # any value will do for a place that the mesh misses
            slope = table[at, size + 1 + one]
            for other in range(size):
                slope += table[at, (2 + one) * size + 1 + other] * (place[row, other] - table[at, other])
            total += slope * (place[row, one] - table[at, one])
        value[row] = total
