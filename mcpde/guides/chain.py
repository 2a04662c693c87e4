"""The problem on a mesh, as a Markov chain whose rates are all positive, so that tiny values keep their digits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.problem.payoff import Payoff
from mcpde.tiling.meshes.mesh import Mesh

LEAKIEST = 20  # a Robin wall that takes this many times what the neighbours do is an absorbing one


class Chain(NamedTuple):
    """A walker jumps along each of the mesh's links at `rate * exp(tilt)`. Data are absolute values."""

    rate: Floats
    tilt: Floats
    loss: Floats  # for each node, per unit time
    income: Floats
    fixed: Bools  # the nodes that absorb
    value: Floats  # what they pay
    covariance: Floats  # for each node
    pull: Floats  # the drift, over the covariance


def growth(rise: Floats) -> tuple[Floats, Floats]:
    """Stands for exp(rise) - 1, with its derivative.

    The two agree to third order, but here growth(z) + growth(-z) = z² for any z. So a solution that falls by many
    e-folds from one node to the next still falls at the right rate, as it would not with the exponential.
    """
    shrunk, up = np.expm1(-np.abs(rise)), np.maximum(rise, 0)
    return up * up - np.sign(rise) * shrunk, 2 * up + shrunk + 1


def build_chain(mesh: Mesh, payoff: Payoff, clock: float) -> Chain:
    process, (tail, head) = payoff.process, mesh.links
    centres = mesh.points[mesh.simplices].mean(axis=1)
    inside = _just_inside(mesh)
    covariance = process.covariance(inside, clock)
    rate = _conductances(mesh, payoff, covariance, centres, clock)
    if "oblique" in process.features:
        rate = _with_pushes(mesh, payoff, rate, clock)
    capacity = process.materials.capacity[process.materials.layout.material_at(centres)] if process.materials else 1.0
    mass = mesh.share_out(mesh.simplices, mesh.volume * capacity)
    rate = rate / mass[tail]

    pull = np.linalg.solve(covariance, process.drift(inside, clock)[:, :, None])[:, :, 0].astype(float)
    tilt = ((mesh.points[head] - mesh.points[tail]) * (pull[head] + pull[tail])).sum(axis=1) / 2

    loss = mesh.share_out(mesh.simplices, mesh.volume * payoff.absorption(centres, clock)) / mesh.mass
    income = node_means(mesh, lambda place: payoff.source(place, clock))
    absorbs = process.absorbs[mesh.piece]
    paid = _on_facets(mesh, absorbs, lambda place, piece: payoff.at_wall(place, clock, piece))
    area = _on_facets(mesh, absorbs, lambda place, _: np.ones(len(place)))
    fixed, value = area > 0, paid / np.where(area > 0, area, 1)

    if process.features & {"robin", "flux"}:
        leak = _on_facets(mesh, ~absorbs, lambda place, piece: process.leak(place, clock, piece)) / (2 * mass)
        inflow = _on_facets(mesh, ~absorbs, lambda place, piece: payoff.inflow(place, clock, piece)) / (2 * mass)
        ratio = leak / np.maximum(np.bincount(tail, rate, len(leak)), 1e-300)
        leaky = ~fixed & (ratio > LEAKIEST)
        fixed[leaky], value[leaky] = True, inflow[leaky] / leak[leaky]
        # The step down to a leaky wall is linear, not exponential; this undoes what `growth` would make of it.
        undo = np.divide(growth(np.log1p(ratio))[0], ratio, out=np.ones(len(ratio)), where=ratio > 1e-6)
        loss, income = loss + undo * leak, income + undo * inflow
    return Chain(rate, tilt, loss, np.where(fixed, 0.0, income), fixed, value, covariance, pull)


def _conductances(mesh: Mesh, payoff: Payoff, covariance: Floats, centres: Floats, clock: float) -> Floats:
    """Linear finite elements, less the negative couplings that obtuse angles give."""
    process, gradients, (first, second) = payoff.process, mesh.gradients, mesh.corner_pairs
    fluxes = gradients
    if process.features & {"varying diffusivity", "correlated"}:
        if process.diffusion.divergence_form:
            fluxes = gradients @ process.covariance(centres, clock)
        else:
            fluxes = np.einsum("sci,scij->scj", gradients, covariance[mesh.simplices])
    couplings = (
        -(mesh.volume * process.conductivity(centres))[:, None]
        / 2
        * (fluxes[:, first] * gradients[:, second]).sum(axis=2)
    )
    return np.maximum(np.bincount(mesh.link_of_pair.ravel(), couplings.ravel()), 0)


def _with_pushes(mesh: Mesh, payoff: Payoff, conductance: Floats, clock: float) -> Floats:
    """An oblique push is the conormal one, and a flow along the wall."""
    process, conductance = payoff.process, conductance.copy()
    for index, wall in enumerate(process.walls):
        rows = np.flatnonzero(process.space.condition[mesh.piece] == index)
        if wall.push is None or not len(rows) or mesh.facets.shape[1] < 2:
            continue
        facets, normal = mesh.facets[rows], process.space.normal[mesh.piece[rows]]
        corners = mesh.points[facets]
        conormal = np.einsum("nij,nj->ni", process.covariance(corners.mean(axis=1), clock), normal)
        flow = wall.push * ((conormal * normal).sum(axis=1) / (normal @ wall.push))[:, None] - conormal
        parts = np.einsum("ndk,nd->nk", np.linalg.pinv(corners[:, 1:] - corners[:, :1]), flow)
        parts = np.column_stack([-parts.sum(axis=1), parts]) * mesh.facet_size[rows, None] / (2 * facets.shape[1])
        for one, other in zip(*np.nonzero(~np.eye(facets.shape[1], dtype=bool)), strict=True):
            np.add.at(conductance, mesh.link_between(facets[:, one], facets[:, other]), parts[:, other])
    tail, head = mesh.links
    return conductance - np.minimum(np.minimum(conductance, conductance[mesh.link_between(head, tail)]), 0)


def _just_inside(mesh: Mesh) -> Floats:
    inner = np.empty_like(mesh.points)
    inner[mesh.simplices] = mesh.points[mesh.simplices].mean(axis=1, keepdims=True)
    return mesh.points + 1e-3 * (inner - mesh.points)


def _near_corners(mesh: Mesh, cells: Ints) -> Floats:
    """Shape (cells * corners, d): a place in each corner's part of each cell."""
    corners = mesh.points[cells]
    return (0.6 * corners + 0.4 * corners.mean(axis=1, keepdims=True)).reshape(-1, corners.shape[2])


def node_means(mesh: Mesh, function: Callable[[Floats], Floats]) -> Floats:
    """The mean absolute value around each node."""
    corners = mesh.simplices.shape[1]
    weights = np.repeat(mesh.volume / corners, corners) / mesh.mass[mesh.simplices.ravel()]
    values = np.abs(function(_near_corners(mesh, mesh.simplices)))
    return np.bincount(mesh.simplices.ravel(), weights * values).astype(float)


def _on_facets(mesh: Mesh, chosen: Bools, function: Callable[[Floats, Ints], Floats]) -> Floats:
    """The integral of the absolute value over each node's part of the chosen facets."""
    facets, corners = mesh.facets[chosen], mesh.facets.shape[1]
    values = np.abs(function(_near_corners(mesh, facets), np.repeat(mesh.piece[chosen], corners)))
    amounts = values * np.repeat(mesh.facet_size[chosen] / corners, corners)
    return np.bincount(facets.ravel(), amounts, len(mesh.points)).astype(float)
