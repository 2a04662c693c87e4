"""The split step in a ball, against harmonic functions and Green's formula."""

import numpy as np
import pytest
from scipy.special import hyp0f1

from mcpde.estimators.cycles.ball_step import green_points, mean_cosine, mean_exit_times, split_exits

COUNT = 200_000


def assert_mean(samples, truth):
    assert abs(samples.mean() - truth) <= 4.5 * samples.std() / len(samples) ** 0.5 + 1e-12


@pytest.fixture(params=[1, 2, 3, 5])
def start(request):
    return np.tile(np.r_[0.5, 0.2, 0, 0, -0.1][: request.param], (COUNT, 1))


def test_exits_reproduce_harmonic_functions_and_restarts_are_uniform(start):
    end, restarts = split_exits(start, np.random.default_rng(1))
    dimension, offset = start.shape[1], np.linalg.norm(start[0])
    assert np.allclose(np.linalg.norm(end, axis=1), 1)
    assert_mean(end[:, 0], 0.5)
    assert_mean(restarts, (1 - offset) / (1 + offset) ** (dimension - 1))
    assert_mean(end[restarts, 0], 0)
    assert_mean(end[restarts, 0] ** 2, 1 / dimension)
    if dimension > 1:
        assert_mean(np.exp(2 * end[:, 0]) * np.cos(2 * end[:, 1]), np.e * np.cos(0.4))


def test_green_points_solve_poissons_equation(start):
    place, dimension = green_points(start, np.random.default_rng(1)), start.shape[1]
    square, time = start[0] @ start[0], mean_exit_times(start)
    assert (np.linalg.norm(place, axis=1) < 1).all()
    assert_mean(time * place[:, 0], 0.5 * (1 - square) / (dimension + 2))
    assert_mean(time * (place**2).sum(axis=1), (1 - square**2) / (2 * dimension + 4))


def test_the_mean_cosine_is_a_bessel_function():
    phase = np.linspace(0, 2, 9)
    for dimension in range(1, 8):
        assert np.allclose(mean_cosine(phase, dimension), hyp0f1(dimension / 2, -(phase**2) / 4), rtol=0, atol=1e-14)
