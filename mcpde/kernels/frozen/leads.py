"""The uniform numbers that steer a round of steps in the plane."""

import numpy as np
from numpy.typing import NDArray

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot
from mcpde.kernels.frozen.herd import Herd
from mcpde.kernels.rectangle.order import CURVE_BITS, GOLDEN, SILVER, fill_lattice, fill_uniform, hilbert_curve
from mcpde.plugin.kernel import Walkers

FEWEST_TO_BALANCE = 32


def deal_leads(herd: Herd, rows: Ints, walkers: Walkers, bounds: Floats) -> Ints:
    """Returns the rows in the order of their leads."""
    if walkers.balanced and walkers.reach is None and len(rows) >= FEWEST_TO_BALANCE:
        return _balance(herd, rows, bounds)
    for leads in herd.leads:
        fill_uniform(leads, len(rows), herd.stream)
    if walkers.reach is not None and walkers.lead is not None:
        herd.leads[0, : len(rows)] = np.minimum(walkers.lead.take(rows), 1 - 2.0**-53)
    return rows


def _balance(herd: Herd, rows: Ints, bounds: Floats) -> Ints:
    """Orders walkers along a curve and deals them a lattice, so that neighbours step different ways."""
    keys = np.empty(len(rows), np.uint16)
    _rank(herd.place, rows, bounds, hilbert_curve(), keys)
    for leads, step in zip(herd.leads, (GOLDEN, SILVER), strict=True):
        fill_lattice(leads, len(rows), step, herd.stream)
    return rows.take(keys.argsort(kind="stable"))


@hot
def _rank(place: Floats, rows: Ints, bounds: Floats, curve: Ints, keys: NDArray[np.uint16]) -> None:
    last = 2**CURVE_BITS - 1
    scale_x, scale_y = last / (bounds[1, 0] - bounds[0, 0]), last / (bounds[1, 1] - bounds[0, 1])
    for i in range(len(rows)):
        x = int((place[rows[i], 0] - bounds[0, 0]) * scale_x) & last
        y = int((place[rows[i], 1] - bounds[0, 1]) * scale_y) & last
        keys[i] = curve[y << CURVE_BITS | x]
