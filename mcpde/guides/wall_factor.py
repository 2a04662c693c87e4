"""Splits a guide into a factor that vanishes on walls that pay little, and a rest whose logarithm is smooth."""

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.guides.chain import Chain, growth
from mcpde.guides.log_solver import NOTHING, linear_solver
from mcpde.problem.data import may_pay
from mcpde.problem.posed import Posed
from mcpde.tiling.meshes.mesh import Mesh

AT_UNSURE_WALL, AT_STEPPED_WALL = 0.01, 0.06
WALL_CELLS = 5.0  # over which the factor rises towards 1
POOR = 4.0  # e-folds by which a wall pays less than its neighbours are worth


def wall_floors(posed: Posed, mesh: Mesh) -> Floats:
    """For each node. A guide may vanish only on a wall that is sure to pay nothing, and where the mesh has it right."""
    if posed.process.space.is_gridded:
        return np.full(len(mesh.points), AT_STEPPED_WALL)
    floor = np.full(len(mesh.points), AT_UNSURE_WALL)
    floor[mesh.facets[(posed.process.absorbs & ~may_pay(posed))[mesh.piece]]] = 0.0
    return floor


def eased_at_walls(mesh: Mesh, chain: Chain) -> Chain:
    """`growth` takes the straight rise from a wall for an exponential one, and so makes too little of it. The links
    to walls that pay nothing are weakened by as much."""
    (tail, head), is_dead = mesh.links, chain.fixed & (chain.value == 0)
    wall, to_wall = _factor(mesh, chain, is_dead), is_dead[head] & ~is_dead[tail]
    ratio = np.where(is_dead[head] | is_dead[tail], 1.0, wall[head] / wall[tail])
    shortfall = np.bincount(tail, chain.rate * (ratio - 1 - growth(np.log(ratio))[0]))
    outflow = np.bincount(tail, chain.rate * to_wall)
    share = np.clip(shortfall, 0, outflow / 2) / np.maximum(outflow, 1e-300)
    return chain._replace(rate=chain.rate * (1 - to_wall * share[tail]))


def separate_walls(mesh: Mesh, chain: Chain, logs: Floats, floor: Floats) -> tuple[Floats, Floats]:
    """The factor, and the logarithm of the rest at each level. A poor node's rest is that straight inside it, and
    its factor is `floor` times that next to it."""
    absorbs, (tail, head) = chain.fixed, mesh.links
    outward = absorbs[tail] & ~absorbs[head]
    tail, head = tail[outward], head[outward]
    count = np.bincount(tail, minlength=len(absorbs))

    def around(values: Floats) -> Floats:
        return np.bincount(tail, values, len(absorbs)) / np.maximum(count, 1)

    is_poor = absorbs & np.all(
        [(level <= NOTHING) | (count > 0) & (level < around(level[head]) - POOR) for level in logs], axis=0
    )
    isolated = is_poor & (count == 0)
    gap, nearest = mesh.nearest_of(np.flatnonzero(~isolated))
    isolated &= np.isfinite(gap)
    wall = _factor(mesh, chain, is_poor)
    smooth = logs - np.log(np.where(is_poor, 1.0, wall))
    wall[is_poor] = (floor * around(wall[head])[nearest])[is_poor]
    steps, normal = mesh.points[tail] - mesh.points[head], _normals(mesh)[tail]
    rises = _rises(mesh, ~absorbs, smooth, head, steps - normal * (steps * normal).sum(axis=1, keepdims=True))
    for level, rise in zip(smooth, rises, strict=True):
        level[:] = np.select(
            [count == 0, is_poor], [level, around(level[head] + rise)], np.maximum(level, around(level[head]) - 3)
        )
        level[isolated] = level[nearest[isolated]] - np.log1p(gap / mesh.spacing)[isolated]
    return wall, smooth


def _factor(mesh: Mesh, chain: Chain, is_poor: Bools) -> Floats:
    """It solves a screened equation twice, so it meets a wall, an edge or a corner as the solution does."""
    if not is_poor.any():
        return np.ones(len(is_poor))
    loss = np.bincount(mesh.links[0], chain.rate, len(is_poor)) / (2 * mesh.points.shape[1] * WALL_CELLS**2)
    solve = linear_solver(mesh, chain._replace(fixed=is_poor), chain.rate, loss)
    return np.asarray(np.fmax(solve(loss * ~is_poor * solve(loss * ~is_poor)), 1e-6))


def _normals(mesh: Mesh) -> Floats:
    """At nodes on the boundary. The gradient of a node's own shape function adds up to that of its facets."""
    parts = (mesh.gradients * mesh.volume[:, None, None]).reshape(mesh.simplices.size, -1)
    sums = np.column_stack([np.bincount(mesh.simplices.ravel(), part) for part in parts.T])
    return np.asarray(sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-300))


def _rises(mesh: Mesh, is_inner: Bools, levels: Floats, nodes: Ints, steps: Floats) -> Floats:
    """For each level: how much it rises over a step from each of some inner nodes, by at most 1."""
    is_near = np.zeros(len(is_inner), bool)
    is_near[nodes] = True
    used = is_inner[mesh.simplices].all(axis=1) & is_near[mesh.simplices].any(axis=1)
    simplices, gradients, volume = mesh.simplices[used], mesh.gradients[used], mesh.volume[used]
    mass, rises = np.maximum(mesh.share_out(simplices, volume), 1e-300)[nodes], np.zeros((len(levels), len(nodes)))
    for level, rise in zip(levels, rises, strict=True):
        for slopes, step in zip(np.einsum("sc,scd->ds", level[simplices], gradients), steps.T, strict=True):
            rise += mesh.share_out(simplices, slopes * volume)[nodes] / mass * step
    return np.clip(rises, -1, 1)
