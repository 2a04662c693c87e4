"""Where the data and the horizon need a fine mesh."""

import math

import numpy as np

from mcpde.arrays import Floats
from mcpde.engine.rare.data import wall_data
from mcpde.engine.rare.guide.mesh import Wishes
from mcpde.problem.outline import Outline
from mcpde.problem.posed import Posed

PROBES = 200_000
SMALL_SHARE = 0.02
MOST_ROUTES = 64


def data_wishes(posed: Posed) -> Wishes:
    """Around the ends of short targets, and around data that are large in only a small part of the domain."""
    space = posed.process.space
    found = [Wishes(np.empty((0, space.dimension)), np.empty(0))]
    if isinstance(space, Outline) and len(np.unique(space.condition)) > 1:
        # Edges come in order round each ring, so a run of one condition is a stretch of wall.
        apart = np.abs(space.edges[1:, 0] - space.edges[:-1, 1]).sum(axis=1) > 1e-9
        run = np.cumsum(np.r_[0, apart | (np.diff(space.condition) != 0)])
        found.append(Wishes(space.edges.reshape(-1, 2), np.repeat(np.bincount(run, space.length)[run] / 8, 2)))
    place, size = _inner_data(posed)
    large = size > 1e-3 * size.max(initial=0.0)
    if 0 < large.sum() < SMALL_SHARE * len(size):
        width = (np.ptp(space.bounds, axis=0).prod() * large.sum() / PROBES) ** (1 / space.dimension)
        found.append(Wishes(place[large], np.full(large.sum(), width / 5)))
    return Wishes.joined(*found)


def horizon_wishes(posed: Posed, starts: Floats) -> Wishes:
    """In a short time, a walker runs straight to the nearest data, and the guide is steep there."""
    from scipy.spatial import KDTree

    process, payoff = posed.process, posed.payoff
    walls, (inner, size) = wall_data(posed), _inner_data(posed)
    targets = np.concatenate([walls.place[walls.size > 0], inner[size > 1e-3 * size.max(initial=0.0)]])
    stray = math.sqrt(process.horizon)
    if not len(targets) or payoff.final.constant or payoff.source.constant:
        return Wishes(starts, np.full(len(starts), stray / 2))
    starts = starts[:: -(-len(starts) // MOST_ROUTES)]
    distance, nearest = KDTree(targets).query(starts)
    routes = starts + np.linspace(0, 1, 80)[:, None, None] * (targets[nearest] - starts)
    gap, route = KDTree(starts).query(targets)
    within = gap**2 < distance[route] ** 2 + 9 * process.horizon
    fine = np.clip(1.5 * process.horizon / np.maximum(gap[within], stray), stray / 25, stray / 2)
    along = routes.reshape(-1, process.dimension)
    return Wishes.joined(Wishes(along, np.full(len(along), stray / 2)), Wishes(targets[within], fine))


def _inner_data(posed: Posed) -> tuple[Floats, Floats]:
    """Places inside, and the size there of the source and the final data, if those vary."""
    payoff, space, horizon = posed.payoff, posed.process.space, posed.process.horizon
    with_final = math.isfinite(horizon) and payoff.final.constant is None
    if not with_final and payoff.source.constant is not None:
        return np.empty((0, space.dimension)), np.empty(0)
    place = np.random.default_rng(0).uniform(space.bounds[0], space.bounds[1], (PROBES, space.dimension))
    place = place[space.contains(place)]
    size = np.abs(payoff.source(place, posed.spread_clocks(len(place)))) * min(horizon, 1.0)
    return place, size + np.abs(payoff.final(place, horizon)) if with_final else size
