"""The guide that a problem gets by itself: a mesh that is fine where that matters, and a rough solve on it."""

import math

import numpy as np

from mcpde.arrays import Floats
from mcpde.guides.chain import Chain, build_chain, node_means
from mcpde.guides.log_solver import NOTHING, ladder, logarithm, solve_steady, solve_timed
from mcpde.guides.mesh_guide import MeshGuide
from mcpde.guides.size_hints import data_hints, horizon_hints
from mcpde.guides.wall_factor import eased_at_walls, separate_walls, wall_floors
from mcpde.problem.posed import Posed
from mcpde.tiling.meshes.mesh import Mesh, SizeHints
from mcpde.tiling.meshes.meshing import build_mesh

MOST_DIMENSIONS = 3
MOST_PIECES = 200_000
POCKET_CELLS, POCKET_DEPTH = 3, 5.0  # the latter in e-folds
MOMENTS = 512  # at which data that change are tried
EARLIER = np.array([64.0, 16.0, 4.0, 2.0])  # the first time left that is solved for, over each that comes before it
FLAT_CELLS = 1.5
UNEVEN = frozenset({"varying diffusivity", "varying drift", "correlated", "materials"})

MOST_NODES = {"steady": 40_000, "timed": 16_000}


def automatic_guide(posed: Posed, starts: Floats, *finer: SizeHints) -> MeshGuide | None:
    """None if no mesh fits the domain."""
    if posed.process.dimension > MOST_DIMENSIONS or (
        len(posed.process.space.condition) > MOST_PIECES and not posed.process.space.is_gridded
    ):
        return None
    space, hints = posed.process.space, SizeHints.joined(data_hints(posed), *finer)
    most = MOST_NODES["timed" if math.isfinite(posed.process.horizon) else "steady"]
    mesh, caveat = build_mesh(space, hints, most)
    if (
        mesh
        and math.isfinite(posed.process.horizon)
        and (more := horizon_hints(posed, starts, mesh, _last_earning(posed, mesh)))
    ):
        mesh, caveat = build_mesh(space, SizeHints.joined(hints, more), most)
    if mesh is None:
        return None
    guide = guide_on(posed, mesh, space.feature == "boxes" and space.dimension == 3)
    guide.caveat = caveat
    return guide


def guide_on(posed: Posed, mesh: Mesh, in_bricks: bool = False) -> MeshGuide:
    payoff, horizon = posed.payoff, posed.process.horizon
    floors = wall_floors(posed, mesh)
    if math.isinf(horizon):
        chain = eased_at_walls(mesh, build_chain(mesh, payoff, float(posed.clocks.mean())))
        logs = _without_pockets(posed, mesh, chain, solve_steady(mesh, chain)[None])
        return MeshGuide(mesh, *separate_walls(mesh, chain, logs, floors), np.ones(1), horizon, in_bricks)

    changing = _changes_with_time(posed)
    last = _last_earning(posed, mesh)
    first = max(min(last / 128, float(np.quantile(mesh.spacing, 0.1)) ** 2), last * 1e-9)
    times = ladder(last, first, last / (32 if changing else 4))
    chain = eased_at_walls(mesh, build_chain(mesh, payoff, 0.0))

    def chain_at(level: int) -> Chain:
        """With the largest data from the level before to the one after, since too much hope does less harm."""
        if not changing:
            return chain
        clocks = last - np.linspace(times[level - 1] if level else 0.0, times[min(level + 1, len(times) - 1)], 3)
        chains = [build_chain(mesh, payoff, clock) for clock in clocks]
        value, income = (np.max([getattr(one, name) for one in chains], axis=0) for name in ("value", "income"))
        return chains[1]._replace(value=value, income=income)

    final, known = node_means(mesh, lambda place: payoff.final(place, horizon)), np.empty((0, len(mesh.points)))
    if chain.value.any() and not (changing or final.any() or chain.income.any() or posed.process.features & UNEVEN):
        times, known = _first_moments(mesh, chain, times)
    logs = _without_pockets(posed, mesh, chain, solve_timed(mesh, chain_at, final, times, known))
    return MeshGuide(mesh, *separate_walls(mesh, chain, logs, floors), times, last, in_bricks)


def _first_moments(mesh: Mesh, chain: Chain, times: Floats) -> tuple[Floats, Floats]:
    """Until the data of walls have spread over a few cells, the mesh cannot follow them, and the law of a flat wall
    does better. Returns the times, with earlier ones before them, and the logarithms at the first few."""
    from scipy.spatial import KDTree
    from scipy.special import log_ndtr

    paying = np.flatnonzero(chain.value)
    along_edges, source = mesh.nearest_of(paying)
    whole = mesh.points[mesh.facets[(chain.value[mesh.facets] > 0).all(axis=1)]]
    on_wall = np.concatenate([mesh.points[paying], whole.mean(axis=1)])
    distance = np.maximum(KDTree(on_wall).query(mesh.points)[0], along_edges / math.sqrt(mesh.points.shape[1]))
    times = np.r_[times[0] / EARLIER, times]
    resolved = np.searchsorted(times, (FLAT_CELLS * np.quantile(mesh.spacing[paying], 0.1)) ** 2)
    early = times[: max(resolved, len(EARLIER) + 1), None]
    logs = logarithm(chain.value)[source] + math.log(2) + log_ndtr(-np.minimum(distance, 1e3) / np.sqrt(early))
    return times, np.where(chain.fixed, logarithm(chain.value), np.where(np.isfinite(distance), logs, NOTHING))


def _without_pockets(posed: Posed, mesh: Mesh, chain: Chain, logs: Floats) -> Floats:
    """A solid's stepped mesh may all but wall in a node by mistake. Walkers near it would be written off, so it is
    raised to near its best neighbour."""
    tail, head = mesh.links
    for level in logs if posed.process.space.is_gridded else ():
        for _ in range(POCKET_CELLS):
            best = np.full(len(level), NOTHING)
            np.maximum.at(best, tail[~chain.fixed[head]], level[head[~chain.fixed[head]]])
            rows = np.flatnonzero(~chain.fixed & (level < best - POCKET_DEPTH))
            level[rows] = best[rows] - 1
    return logs


def _last_earning(posed: Posed, mesh: Mesh) -> float:
    """The clock after which all data are 0. It is the horizon in effect, and the guide is steepest just before it."""
    payoff, horizon = posed.payoff, posed.process.horizon
    on_wall, inside = mesh.points[mesh.facets].mean(axis=1), mesh.points[mesh.simplices].mean(axis=1)

    def earns(clock: float) -> bool:
        walls = payoff.at_wall(on_wall, clock, mesh.piece).any() or payoff.inflow(on_wall, clock, mesh.piece).any()
        return bool(walls or payoff.source(inside, clock).any())

    if not _changes_with_time(posed) or payoff.final(inside, horizon).any():
        return horizon
    clocks = np.linspace(horizon, 0, MOMENTS + 1)
    found = next((index for index, clock in enumerate(clocks) if earns(clock)), 0)
    late, early = clocks[max(found - 1, 0)], clocks[found]
    for _ in range(20 * bool(found)):
        late, early = (late, (late + early) / 2) if earns((late + early) / 2) else ((late + early) / 2, early)
    return float(late)


def _changes_with_time(posed: Posed) -> bool:
    payoff, process = posed.payoff, posed.process
    data = [*payoff.values, *payoff.fluxes, *payoff.ambients, payoff.source, payoff.absorption]
    formulas = [datum.formula for datum in (*data, *(wall.leak for wall in process.walls)) if datum]
    formulas += [*process.diffusion.formulas.values(), *process.advection.formulas]
    return any(formula.uses_time for formula in formulas)
