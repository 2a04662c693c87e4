"""Where the data and the horizon need a fine mesh."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.guides.chain import build_chain, node_means
from mcpde.problem.posed import Posed
from mcpde.tiling.meshes.mesh import Mesh, SizeHints
from mcpde.tiling.meshes.meshing import ends_of_walls

PROBES = 200_000
SMALL_SHARE = 0.02
DETOUR = 1.2  # distances along a mesh's edges are too long by up to about this


def data_hints(posed: Posed) -> SizeHints:
    """Around the ends of short targets, and around data that are large in only a small place."""
    found = [ends_of_walls(posed.process.space)]
    for place, size, measure, dimension in (_inner_data(posed), _wall_data(posed)):
        large = size > 1e-3 * size.max(initial=0.0)
        if dimension and 0 < large.sum() < SMALL_SHARE * len(size):
            width = (measure * large.sum() / PROBES) ** (1 / dimension)
            found.append(SizeHints(place[large], np.full(large.sum(), width / 8)))
    return SizeHints.joined(*found)


def horizon_hints(posed: Posed, starts: Floats, mesh: Mesh, horizon: float) -> SizeHints | None:
    """In a short time, a walker takes one of the shortest ways to the data, and the guide is steep along them.

    None if `mesh` is fine enough. All ways are refined alike, since a coarse one would look harder than it is.
    """
    from scipy.spatial import KDTree

    payoff, stray = posed.payoff, math.sqrt(horizon)
    if stray > 6 * mesh.spacing.max():
        return None
    sizes = node_means(mesh, lambda place: payoff.final(place, posed.process.horizon))
    for clock in np.linspace(0.05, 0.9999, 4) * horizon:
        chain = build_chain(mesh, payoff, clock)
        sizes += chain.value + chain.income * horizon
    rich = sizes > 1e-3 * sizes.max()
    ahead = mesh.nearest_of(np.flatnonzero(rich))[0]
    first = KDTree(mesh.points).query(starts)[1]
    behind, origin = mesh.nearest_of(np.unique(first))
    shortest = ahead[origin]
    on_way = np.isfinite(shortest + behind)
    slack = DETOUR * shortest[on_way] + mesh.spacing[on_way]
    on_way[on_way] = (ahead + behind)[on_way] ** 2 < slack**2 + 12 * horizon
    fine = np.clip(horizon / np.maximum(shortest, stray), stray / 30, stray / 3)

    generator = np.random.default_rng(0)

    def scattered(cells: Ints, measure: Floats, size: Floats) -> SizeHints:
        counts = measure * (1.5 / size) ** (cells.shape[1] - 1)
        rows = np.repeat(np.arange(len(cells)), np.ceil(counts * min(1, PROBES / (counts.sum() + 1))).astype(int))
        shares = generator.dirichlet(np.ones(cells.shape[1]), len(rows))
        return SizeHints(np.einsum("nc,ncd->nd", shares, mesh.points[cells[rows]]), size[rows])

    crossed, reached = on_way[mesh.simplices].any(axis=1), (on_way & rich & (shortest > 0))[mesh.facets].any(axis=1)
    return SizeHints.joined(
        scattered(mesh.simplices[crossed], mesh.volume[crossed], np.full(crossed.sum(), stray / 3)),
        scattered(mesh.facets[reached], mesh.facet_size[reached], fine[mesh.facets[reached]].min(axis=1)),
    )


class Probed(NamedTuple):
    """The size of some data at random places, of which PROBES fell on a set with this measure and dimension."""

    place: Floats = np.empty(0)
    size: Floats = np.empty(0)
    measure: float = 0.0
    dimension: int = 0


def _inner_data(posed: Posed) -> Probed:
    payoff, space, horizon = posed.payoff, posed.process.space, posed.process.horizon
    with_final = math.isfinite(horizon) and payoff.final.constant is None
    if not with_final and payoff.source.constant is not None:
        return Probed()
    place = np.random.default_rng(0).uniform(space.bounds[0], space.bounds[1], (PROBES, space.dimension))
    place = place[space.contains(place)]
    size = np.abs(payoff.source(place, posed.spread_clocks(len(place)))) * min(horizon, 1.0)
    if with_final:
        size += np.abs(payoff.final(place, horizon))
    return Probed(place, size, float(np.ptp(space.bounds, axis=0).prod()), space.dimension)


def _wall_data(posed: Posed) -> Probed:
    payoff, space, generator = posed.payoff, posed.process.space, np.random.default_rng(0)
    if all(not datum or datum.constant is not None for datum in (*payoff.values, *payoff.fluxes, *payoff.ambients)):
        return Probed()
    (place, piece), clock = space.scatter(PROBES, generator), posed.spread_clocks(PROBES)
    size = np.abs(payoff.at_wall(place, clock, piece)) + np.abs(payoff.inflow(place, clock, piece))
    return Probed(place, size, space.area, space.dimension - 1)
