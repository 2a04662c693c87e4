"""Cuts a spot into patches, each small against its distance from the walls that are not its mirrors."""

import heapq
import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcpde.problem.spots.cells import Cells
from mcpde.problem.spots.mirrors import Surroundings, Walls
from mcpde.problem.spots.potential import Potential
from mcpde.problem.spots.spot import Spot

MOST_PATCHES = 256
GOOD_CHANCE = 0.05
MANY = 1e5  # walks: a patch that so many would settle is not cut further


class Patch(NamedTuple):
    potential: Potential
    share: float  # of the spot's mass
    chance: float  # that a walk scores what the potential leaves on the nearest other wall


def patches_of(spot: Spot, walls: Walls, absorption: float) -> list[Patch]:
    """Those whose potentials are easier to meet than the spot itself. They may be fewer than all."""
    cells, order = spot.excess.cells, itertools.count()
    clusters = np.unique(cells.cluster)
    if len(clusters) > MOST_PATCHES or not spot.carrier.panels.are_boxes:  # the boxes of triangles overlap
        return []
    worst: list[tuple[float, int, Patch]] = []
    done: list[Patch] = []

    def add(part: Cells) -> None:
        patch = _patch(spot, part, walls, absorption)
        heapq.heappush(worst, (-patch.share / max(patch.chance, 1e-30), next(order), patch))

    for cluster in clusters:
        add(cells.only(cells.cluster == cluster))
    while worst and len(worst) + len(done) < MOST_PATCHES:
        patch = heapq.heappop(worst)[2]
        excess, gap = patch.potential.excess, patch.potential.surroundings.gap
        low, high = excess.box
        radius = float(excess.carrier.radii(patch.potential.panel, low[None], high[None])[0])
        is_slight = patch.share < spot.chance * 1e-3 or patch.share * MANY < patch.chance
        if patch.chance >= GOOD_CHANCE or radius < max(gap, 1e-12) or is_slight:
            done.append(patch)
            continue
        axis = int(np.argmax((high - low)[:-1]))
        for part in excess.cells.cut(axis, (low[axis] + high[axis]) / 2):
            add(part)
    return [patch for patch in done + [entry[2] for entry in worst] if patch.chance > patch.share * spot.chance]


def _patch(spot: Spot, cells: Cells, walls: Walls, absorption: float) -> Patch:
    excess, carrier, panel = replace(spot.excess, cells=cells), spot.carrier, int(cells.panel[0])
    low, high = (corner[None] for corner in excess.box)
    own = None if carrier.pieces is None else int(carrier.pieces[panel])
    centre, radius = carrier.place(panel, (low + high) / 2)[0], float(carrier.radii(panel, low, high)[0])
    surroundings = walls.around(centre, radius, own)
    share = float(excess.cumulative[-1] / spot.excess.cumulative[-1])
    chance = min(_chance(spot, surroundings), 10 * spot.efficiency)
    return Patch(Potential(excess, surroundings, absorption, share * spot.mass), share, chance)


def _chance(spot: Spot, surroundings: Surroundings) -> float:
    """The potential is peaked on a stretch of wall about as wide as the gap, and for a time of the gap squared."""
    process, gap = spot.carrier.process, surroundings.gap
    if gap <= 0 and surroundings.mirrors:
        return 0.0
    if process.dimension <= 2 and spot.carrier.kind != "dirichlet" and spot.duration >= spot.carrier.extents[0, -1]:
        gap = surroundings.reflecting_gap  # on an absorbing wall the peak is a mere logarithm
    if gap <= 0:
        return 0.0
    chance = min((2 * gap) ** (process.dimension - 1) * 2 / process.space.area, 1.0)
    if math.isfinite(process.horizon):
        chance *= min(max(2 * gap**2, spot.duration) / min(process.horizon, 1), 1)
    return chance
