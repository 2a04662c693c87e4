"""What the kernel promises of single moves, and walks in unions drawn at random."""

import pickle

import numpy as np
import pytest
from scipy import sparse, stats

import mcpde
from mcpde.api import pose_problem
from mcpde.kernels import Rectangle
from mcpde.kernels.rectangle import boxes
from mcpde.plugin import Walkers

FICHERA = [[[0, 1], [0, 2], [0, 2]], [[0, 2], [0, 1], [0, 2]], [[0, 2], [0, 2], [0, 1]]]


def kernel_and_starts(count, boundary=None, **equation):
    query = {"points": [0.9, 0.8, 0.9], "time": 1}
    problem = mcpde.Problem(
        domain={"boxes": FICHERA}, equation=equation, boundary=boundary or {"neumann": 0}, query=query
    )
    process = pose_problem(problem).process
    return Rectangle(process, None), process.frame.to_working(np.array([query["points"]] * count))


@pytest.mark.parametrize("diffusivity", [1, [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]])
def test_a_single_step_keeps_to_its_reach_and_its_deadline(diffusivity):
    kernel, place = kernel_and_starts(2000, diffusivity=diffusivity)
    walkers = Walkers(place, np.zeros(2000), np.full(2000, 5e-5), np.full(2000, 0.01))
    before = place.copy()
    moves = pickle.loads(pickle.dumps(kernel)).step(walkers, np.random.default_rng(1))
    assert (place == before).all() and not kernel.balances
    assert 0.009 < np.abs(moves.place - place).max() < 0.015
    assert (moves.clock <= 5e-5).all() and 0.2 < (moves.clock == 5e-5).mean() < 0.8


def test_leads_pick_the_orthant_and_keep_the_law():
    kernel, place = kernel_and_starts(20_000, {"dirichlet": 0}, drift=[3, -8, 0])
    clock, endless, lead = np.zeros(20_000), np.full(20_000, np.inf), np.random.default_rng(2).random(20_000)
    led = kernel.step(Walkers(place, clock, endless, endless, lead), np.random.default_rng(3)).place - place
    free = kernel.step(Walkers(place, clock, endless, endless), np.random.default_rng(4)).place - place
    assert (led[lead < 0.5, 0] > 0).all()
    for direction in (*np.eye(3), np.ones(3)):
        assert stats.ks_2samp((led @ direction).round(12), (free @ direction).round(12)).pvalue > 1e-4


@pytest.mark.parametrize("time_left", [np.inf, 1e-3])
def test_a_step_beside_robin_walls_has_the_same_law_in_lanes_as_alone(time_left, monkeypatch):
    """In a corner, so that three walls push. Walkers a little further from one of them must be told apart."""
    kernel, place = kernel_and_starts(30_000, {"robin": {"h": 3, "ambient": 1}})
    place[:] = kernel.process.frame.to_working(np.array([[0.02, 0.05, 0.3]]))

    def step(place, seed):
        walkers = Walkers(place, np.zeros(30_000), np.full(30_000, time_left), np.full(30_000, 0.2))
        moves = kernel.step(walkers, np.random.default_rng(seed))
        joint = moves.weight + moves.place[:, 0]
        return np.round([*moves.place.T, moves.clock, moves.weight, joint, moves.flux.weight, moves.flux.clock], 12)

    in_lanes, moved = step(place, 1), step(place + np.array([0.01, 0, 0]), 2)
    monkeypatch.setattr(boxes, "FEWEST_IN_LANES", np.inf)
    alone = step(place, 3)
    assert stats.ks_2samp(in_lanes, alone, axis=1).pvalue.min() > 1e-5
    assert stats.ks_2samp(moved[4], alone[4]).pvalue < 1e-5


def finite_volumes(filled, time, fine):
    """The chance of being in each voxel, from the middle of the middle one, with `fine` cells along each edge."""
    cells = np.kron(filled, np.ones((fine,) * 3)) > 0
    number = np.cumsum(cells).reshape(cells.shape) - 1
    links = sparse.csr_array((cells.sum(),) * 2)
    for axis in range(3):
        inside, index = np.moveaxis(cells, axis, 0), np.moveaxis(number, axis, 0)
        both = inside[1:] & inside[:-1]
        links += sparse.coo_array((np.ones(both.sum()), (index[1:][both], index[:-1][both])), links.shape)
    start, chances = np.arange(cells.sum()) == number[(3 * fine // 2,) * 3], np.zeros(cells.shape)
    chances[cells] = sparse.linalg.expm_multiply(
        -sparse.csgraph.laplacian(links + links.T) * fine**2 * time, 1.0 * start
    )
    return chances.reshape((3, fine) * 3).sum(axis=(1, 3, 5))


@pytest.mark.parametrize("seed", range(6))
def test_heat_spreads_through_random_voxels_as_in_finite_volumes(seed):
    """They have every kind of edge, vertex and pinch. The slightest drift rules out steps round an edge."""
    drift, count = (0, 20_000) if seed < 4 else (1e-9, 2000)
    filled = np.random.default_rng(seed).random((3, 3, 3)) < 0.55
    filled[1, 1, 1] = True
    cells = np.argwhere(filled)
    problem = mcpde.Problem(
        domain={"boxes": np.stack([cells, cells + 1], axis=2)},
        equation={"drift": [drift] * 3},
        boundary={"neumann": 0},
        query={"points": [1.5, 1.5, 1.5], "time": 0.6},
    )
    counts = np.histogramdd(mcpde.exits(problem, count, seed=seed, threads=1).place, [range(4)] * 3)[0]
    coarse, fine = finite_volumes(filled, 0.6, 5), finite_volumes(filled, 0.6, 9)
    truth = fine + (fine - coarse) / ((9 / 5) ** (4 / 3) - 1)  # the order that a re-entrant edge allows
    assert counts[truth > 0].sum() == count
    assert (truth > 0).sum() == 1 or stats.chisquare(counts[truth > 0], count * truth[truth > 0]).pvalue > 1e-4
