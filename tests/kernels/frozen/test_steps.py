"""The laws of single moves, the protocol, and that no walker passes a wall."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mcpde
from mcpde.plugin.kernel import Walkers
from varying_references import KERNELS, L_SHAPE, kernel_for

SKEWED = [["1 + x*x/4", "0.7*sin(x + y)"], ["0.7*sin(x + y)", 1]]


def walk(problem, name, coarseness, count, start=None, seed=1):
    """Places and times in the user's units, and pieces, when all are absorbed or at the horizon."""
    posed, kernel = kernel_for(problem, name, coarseness)
    process, generator = posed.process, np.random.default_rng(seed)
    points = np.array(problem.query.points, float).repeat(count, axis=0) if start is None else start
    place, clock, piece = process.frame.to_working(points), np.zeros(count), np.full(count, -1)
    while len(rows := np.flatnonzero((piece < 0) & (clock < process.horizon))):
        moves = kernel.step(Walkers(place[rows], clock[rows], np.full(len(rows), process.horizon)), generator)
        place[rows], clock[rows], piece[rows] = moves.place, moves.clock, moves.piece
        assert process.space.contains(moves.place).all()
    return process.frame.to_user(place), clock * process.frame.time_unit, piece


def wandering(domain, equation, point, time, boundary=({"kind": "reflecting"},)):
    query = {"points": [point], "time": time, "survive": True}
    return mcpde.Problem(domain=domain, equation=equation, boundary=list(boundary), query=query)


@pytest.mark.parametrize(("name", "dimension"), [("frozen", 2), ("euler", 2), ("euler", 3)])
def test_exit_time_and_place_at_a_flat_wall_are_exact(name, dimension):
    covariance = np.eye(dimension)
    covariance[0, 1] = covariance[1, 0] = 0.6
    equation = {"diffusivity": (covariance / 2).tolist(), "drift": [-2, 1, 0][:dimension]}
    box = {"box": [[0, 24]] + [[-24, 24]] * (dimension - 1)}
    problem = wandering(box, equation, [1] + [0] * (dimension - 1), 9, [{"kind": "absorbing"}])
    place, time, piece = walk(problem, name, 1.0, 20_000)
    assert (piece >= 0).all() and np.abs(place[:, 0]).max() < 1e-9
    assert stats.kstest(time, stats.invgauss(0.5).cdf).pvalue > 1e-4
    assert stats.kstest(time * 1.1, stats.invgauss(0.5).cdf).pvalue < 1e-4
    sideways = (place[:, 1] - time - 0.6 * (2 * time - 1)) / np.sqrt(0.64 * time)
    assert stats.kstest(sideways, "norm").pvalue > 1e-4


@pytest.mark.parametrize("name", KERNELS)
def test_the_divergence_form_keeps_a_uniform_law_and_the_ito_form_does_not(name):
    generator = np.random.default_rng(2)
    start = np.sort(generator.random((6000, 2)))[:, ::-1] * [2, 1]  # in a triangle with an acute corner

    def chance(equation):
        problem = wandering({"polygon": [[0, 0], [2, 0], [2, 1]]}, equation, [1, 0.2], 0.1)
        x, y = walk(problem, name, 0.5, len(start), start)[0].T
        return min(stats.kstest(x * x / 4, "uniform").pvalue, stats.kstest(2 * y / x, "uniform").pvalue)

    assert chance({"diffusivity": SKEWED}) > 1e-4
    assert chance({"sigma": "sqrt(2 + 2*x*x)"}) < 1e-4


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("width", [0, 1e-7, 1e-2])
def test_no_walker_passes_a_thin_wall(name, width):
    """The wall leaves a door at the top, which is too far to reach in the time; beyond it the walls absorb."""
    outline = [[0, 0], [1, 0], [1, 9], [1 + width, 0], [1.05, 0], [1.05, 10], [0, 10]]
    boundary = [{"where": "x == 1.05", "kind": "absorbing"}, {"kind": "reflecting"}]
    problem = wandering({"polygon": outline}, {"diffusivity": SKEWED, "drift": [3, 0]}, [0.99, 0.5], 0.1, boundary)
    place, _, piece = walk(problem, name, 3.0, 3000)
    assert (piece < 0).all() and place[:, 0].max() < 1


def test_no_walker_passes_a_thin_wall_between_boxes():
    boxes = [[[0, 1], [0, 9], [0, 1]], [[1 + 1e-6, 1.05], [0, 9], [0, 1]], [[0, 1.05], [9, 10], [0, 1]]]
    boundary = [{"where": "x == 1.05", "kind": "absorbing"}, {"kind": "reflecting"}]
    problem = wandering({"boxes": boxes}, {"diffusivity": "1 + z"}, [0.99, 0.5, 0.5], 0.1, boundary)
    place, _, piece = walk(problem, "euler", 3.0, 3000)
    assert (piece < 0).all() and place[:, 0].max() < 1


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(st.lists(st.floats(0.1, 1), min_size=4, max_size=30), st.sampled_from(KERNELS))
def test_walkers_stay_in_any_star(radii, name):
    turns = np.exp(2j * np.pi * np.arange(len(radii)) / len(radii)) * radii
    polygon = np.column_stack([turns.real, turns.imag]).tolist()
    _, time, piece = walk(wandering({"polygon": polygon}, {"diffusivity": SKEWED}, [0, 0], 0.02), name, 2.0, 200)
    assert (piece < 0).all() and time == pytest.approx(0.02)


@pytest.mark.parametrize("name", KERNELS)
def test_reach_lead_and_deadline_are_honoured(name):
    posed, kernel = kernel_for(wandering({"polygon": L_SHAPE}, {"diffusivity": SKEWED}, [0.5, 0.5], 1), name, 1.0)
    count, reach = 4000, 1e-3
    place = posed.process.frame.to_working(np.full((count, 2), 0.5))
    lead, deadline = (np.arange(count) + 0.5) / count, np.where(np.arange(count) % 2, 1.0, 1e-9)
    walkers = Walkers(place, np.zeros(count), deadline, np.full(count, reach), lead)
    moves = pickle.loads(pickle.dumps(kernel)).step(walkers, np.random.default_rng(1))
    assert (moves.clock[::2] == 1e-9).all() and not walkers.clock.any()
    offsets = (moves.place - place)[1::2] @ [1, 1j]
    assert reach / 2 < np.abs(offsets).mean() < 1.5 * reach
    assert np.median(np.abs(np.angle(offsets[1:] / offsets[:-1]))) < 0.05
