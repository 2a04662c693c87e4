"""The rough guide under an envelope, on a mesh that follows its steep slopes."""

import math

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.guides.automatic import automatic_guide, guide_on
from mcpde.guides.guide import Guide
from mcpde.problem.posed import Posed
from mcpde.tiling.meshes.mesh import SizeHints, TooFine
from mcpde.tiling.meshes.staircase import staircase_mesh

PROBES = 8192
SHIFT = 0.01  # of the domain's extent, over which a slope is taken
STEEP, RISE = 60.0, 1.5  # e-folds across a plane domain, from which cells shrink; and across each cell then
FIRST_CELLS, CELLS = 10, 16  # along an axis of a cube


def rough_guide(posed: Posed, starts: Floats) -> tuple[Guide, Floats] | None:
    """Also returns how much of the grid each axis deserves, with a product of 1. None if no mesh fits."""
    space, extent = posed.process.space, np.ptp(posed.process.space.bounds, axis=0)
    place = space.scatter_inside(PROBES, np.random.default_rng(0))
    try:
        first = (
            automatic_guide(posed, starts)
            if space.dimension < 3
            else guide_on(posed, staircase_mesh(space, cells_for(FIRST_CELLS, _shares(extent, 0 * extent))))
        )
        if first is None or first.caveat:
            return None
        slopes = _slopes(posed, first, starts, place)
        shares = _shares(extent, np.array([own.mean() for own in slopes]) * extent)
        if space.dimension == 3:
            return guide_on(posed, staircase_mesh(space, cells_for(CELLS, shares))), shares
    except TooFine:
        return None
    steep = np.linalg.norm(slopes, axis=0)
    if (
        space.dimension == 2
        and math.isinf(posed.process.horizon)
        and np.mean(is_steep := steep * extent.max() > STEEP) > 0.02
    ):
        finer = automatic_guide(posed, starts, SizeHints(place[is_steep], np.maximum(RISE / steep[is_steep], 0.004)))
        return finer if finer and not finer.caveat else first, shares
    return first, shares


def cells_for(across: int, shares: Floats) -> Ints:
    return np.maximum(across * shares, 4).round().astype(int)


def _shares(extent: Floats, rises: Floats) -> Floats:
    needs = np.sqrt(extent) * (0.5 + rises) ** 0.75
    needs = np.maximum(needs, needs.max() / 12)
    return np.asarray(needs / np.exp(np.log(needs).mean()))


def _slopes(posed: Posed, guide: Guide, starts: Floats, place: Floats) -> Floats:
    """Shape (d, n): of the logarithm, where that is above its value at the starts."""
    space, least = posed.process.space, guide.log_at(starts, np.zeros(len(starts))).min()

    def log_at(place: Floats) -> Floats:
        return np.asarray(np.logaddexp(guide.log_at(place, np.zeros(len(place))), least))

    shifts, here = np.diag(SHIFT * np.ptp(space.bounds, axis=0)), log_at(place)
    return np.array([np.abs(log_at(place + s) - here) * space.contains(place + s) / s.sum() for s in shifts])
