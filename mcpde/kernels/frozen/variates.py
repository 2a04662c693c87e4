"""The uniform numbers that steer a round of steps in the plane."""

import numpy as np
from numpy.typing import NDArray

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot
from mcpde.kernels.frozen.population import Population
from mcpde.kernels.rectangle.order import CURVE_BITS, fill_lattice, fill_uniform, hilbert_curve
from mcpde.laws.stream import GOLDEN, SILVER
from mcpde.plugin.kernel import Walkers

FEWEST_TO_BALANCE = 32


def deal_variates(population: Population, rows: Ints, walkers: Walkers, bounds: Floats) -> Ints:
    """Returns the rows in the order of their variates."""
    if walkers.balanced and walkers.reach is None and len(rows) >= FEWEST_TO_BALANCE:
        return _balance(population, rows, bounds)
    for variates in population.variates:
        fill_uniform(variates, len(rows), population.stream)
    if walkers.reach is not None and walkers.lead is not None:
        population.variates[0, : len(rows)] = np.minimum(walkers.lead.take(rows), 1 - 2.0**-53)
    return rows


def _balance(population: Population, rows: Ints, bounds: Floats) -> Ints:
    """Orders walkers along a curve and deals them a lattice, so that neighbours step different ways."""
    keys = np.empty(len(rows), np.uint16)
    _rank(population.place, rows, bounds, hilbert_curve(), keys)
    for variates, step in zip(population.variates, (GOLDEN, SILVER), strict=True):
        fill_lattice(variates, len(rows), step, population.stream)
    return rows.take(keys.argsort(kind="stable"))


@hot
def _rank(place: Floats, rows: Ints, bounds: Floats, curve: Ints, keys: NDArray[np.uint16]) -> None:
    last = 2**CURVE_BITS - 1
    scale_x, scale_y = last / (bounds[1, 0] - bounds[0, 0]), last / (bounds[1, 1] - bounds[0, 1])
    for i in range(len(rows)):
        x = int((place[rows[i], 0] - bounds[0, 0]) * scale_x) & last
        y = int((place[rows[i], 1] - bounds[0, 1]) * scale_y) & last
        keys[i] = curve[y << CURVE_BITS | x]
