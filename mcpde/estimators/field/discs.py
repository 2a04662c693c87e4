"""Discs in a polygon whose cores hold most points of a field. They may overlap."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, unsigned
from mcpde.problem.space import Space
from mcpde.tiling.inscribed import OFF_WALLS, spread_balls
from mcpde.tiling.raster import Raster, cell_at

CORE = 0.7  # of the radius
BERTH = 0.95  # of the radius: no later disc has its centre within
CANDIDATES, CELLS = 16_384, 65_536


class Discs(NamedTuple):
    centre: Floats
    radius: Floats
    raster: Raster
    best: Ints  # for each cell, the disc in which it lies deepest


def lay_discs(space: Space, places: Floats, most: int) -> Discs:
    """Up to half are spread along the middle of the domain, so that thin parts have some. The rest fill the gaps,
    each about the place that is furthest from the walls."""
    spread = spread_balls(space, most // 2, np.inf)
    places = places[:: len(places) // CANDIDATES + 1]
    depth = OFF_WALLS * space.nearest(places).distance
    discs, left = list(np.column_stack([spread.centre, spread.radius])), np.column_stack([places, depth])[depth > 0]
    for number in range(most):
        if number == len(discs):
            if not len(left):
                break
            discs.append(left[left[:, 2].argmax()])
        x, y, size = discs[number]
        left = left[np.hypot(left[:, 0] - x, left[:, 1] - y) > BERTH * size]
    table, raster = np.reshape(discs, (-1, 3)), Raster.over(space.bounds, CELLS)
    return Discs(table[:, :2].copy(), table[:, 2].copy(), raster, _deepest(raster, table).ravel())


def _deepest(raster: Raster, discs: Floats) -> Ints:
    (across, up), shape = raster.lines(), (raster.rows, raster.columns)
    best, least = np.zeros(shape, np.int32), np.full(shape, np.inf)
    for number, (x, y, radius) in enumerate(discs):
        reach = np.array([-1, 1]) * (radius + 1 / raster.cells_per_unit)
        window = rows, columns = slice(*up.searchsorted(y + reach)), slice(*across.searchsorted(x + reach))
        offset = np.hypot(across[columns] - x, up[rows, None] - y) / radius
        best[window][offset < least[window]] = number
        least[window] = np.minimum(least[window], offset)
    return best


def first_entries(discs: Discs, walkers: int, walker: Ints, place: Floats) -> tuple[Ints, Ints]:
    """For each walker: the first of its rows of `place` that is in a core, or their number; and that disc, or -1."""
    first, disc = np.full(walkers, len(walker)), np.full(walkers, -1)
    _fill_entries(discs, walker, place, first, disc)
    return first, disc


@hot
def _fill_entries(discs: Discs, walker: Ints, place: Floats, first: Ints, found: Ints) -> None:
    for row in range(len(walker)):
        own, x, y = unsigned(walker[row]), place[row, 0], place[row, 1]
        if found[own] < 0:
            disc = unsigned(discs.best[cell_at(discs.raster, x, y)])
            if (x - discs.centre[disc, 0]) ** 2 + (y - discs.centre[disc, 1]) ** 2 < (CORE * discs.radius[disc]) ** 2:
                first[own], found[own] = row, disc
