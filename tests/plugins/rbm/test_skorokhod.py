import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcpde.plugin import InputError
from mcpde_rbm import project, projection_workspace, skorokhod_map


def random_problem(seed, size, whole):
    generator = np.random.default_rng(seed)
    routing = generator.random((size, size)) * (generator.random((size, size)) < 0.6) * (1 - np.eye(size))
    routing *= 0.97 / np.maximum(routing.sum(axis=1, keepdims=True), 0.5)
    reflection = (np.eye(size) - routing.T) * generator.uniform(0.5, 2, size)
    values = np.cumsum(generator.normal(-0.2, 1, (30, size)), axis=0)
    # Whole numbers make faces arrive together.
    return np.cumsum(generator.random(30) + 0.01), np.round(values) if whole else values, reflection


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 7), st.booleans())
def test_the_solution_meets_the_conditions_that_define_it(seed, size, whole):
    times, values, reflection = random_problem(seed, size, whole)
    knots, path, regulator = skorokhod_map(times, values, reflection)
    free = np.column_stack([np.interp(knots, times, column) for column in values.T])
    assert np.isin(times, knots).all()
    assert np.allclose(path, free + regulator @ reflection.T, atol=1e-9)
    assert (path >= 0).all()
    pushed = np.diff(regulator, axis=0)
    assert (pushed >= 0).all()
    assert np.abs(pushed * (path[1:] + path[:-1])).max() < 1e-10


@pytest.mark.parametrize("seed", range(5))
def test_one_projection_crosses_a_whole_straight_piece(seed):
    times, values, reflection = random_problem(seed, 6, False)
    knots, path, regulator = skorokhod_map(times, values, reflection)
    state, pushed, workspace = np.zeros(6), np.zeros(6), projection_workspace(6)
    for time, increment in zip(times, np.diff(values, axis=0, prepend=0), strict=True):
        state += increment
        project(state, pushed, reflection, workspace)
        row = np.flatnonzero(knots == time)[-1]
        assert np.allclose(state, path[row], atol=1e-10)
        assert np.allclose(pushed, regulator[row], atol=1e-10)


def test_a_tandem_drains_one_station_after_the_other():
    knots, path, regulator = skorokhod_map([0, 4], [[1, 2], [-3, 2]], [[1, 0], [-1, 1]])
    assert knots.tolist() == [0, 1, 3, 4]
    assert path.tolist() == [[1, 2], [0, 2], [0, 0], [0, 0]]
    assert regulator[-1].tolist() == [3, 1]


def test_a_repeated_time_is_a_jump():
    assert skorokhod_map([0, 1, 1, 2], [[0], [-1], [2], [1]], [[1]]).path.ravel().tolist() == [0, 0, 3, 2]


@pytest.mark.parametrize(
    ("times", "values", "reflection", "words"),
    [
        ([1, 0], [[0], [1]], [[1]], "never falls"),
        ([0, 1], [[0]], [[1]], "one row for each"),
        ([0], [[0, 0]], [[1]], "sizes disagree"),
        ([0], [[np.nan]], [[1]], "finite"),
        ([0], [[0, 0]], [[1, -1], [-1, 1]], "spectral radius"),
    ],
)
def test_refusals(times, values, reflection, words):
    with pytest.raises(InputError, match=words):
        skorokhod_map(times, values, reflection)
