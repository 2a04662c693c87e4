"""Large data that few walks reach, beside ordinary data that all do."""

import numpy as np
import pytest

import mcpde
from mcpde.estimators.answers import WIDENED
from mcpde.problem.posed import Posed
from mcpde.runtime import stopping

ODD = np.arange(1, 200, 2)


def square(width, level, value, query):
    """Its data are level + x - 1/2, but for a window in the middle of its floor."""
    ends = [[0.5 - width / 2, 0], [0.5 + width / 2, 0]]
    return mcpde.Problem(
        domain={"polygon": [[0, 0], *ends, [1, 0], [1, 1], [0, 1]]},
        boundary=[
            {"where": f"y == 0 and abs(x - 0.5) <= {width * 0.5001}", "dirichlet": value},
            {"dirichlet": f"{level} + x - 0.5"},
        ],
        query=query,
    )


def window(width, level, value, copies=1):
    """The problem at the centre, and its answer."""
    chance = (2 / np.pi / ODD * np.sin(ODD * np.pi * width / 2) / np.cosh(ODD * np.pi / 2)).sum()
    return square(width, level, value, {"points": [[0.5, 0.5]] * copies}), level + chance * (value - level)


def errors(problem, truth, **settings):
    result = mcpde.solve(problem, seed=1, **settings)
    return abs(result.values - truth) / result.stderrs


@pytest.mark.parametrize("sampling", ["auto", "independent", "balanced"])
@pytest.mark.parametrize(("level", "value"), [(1, 5000), (5000, 1)])
def test_a_window_counts_before_any_walk_has_found_it(sampling, level, value):
    assert errors(*window(5e-5, level, value, copies=4), atol=0.02, sampling=sampling).max() < 4.5


def test_without_the_allowance_the_window_is_missed(monkeypatch):
    monkeypatch.setattr(stopping, "OUTLYING", np.inf)
    assert errors(*window(5e-5, 1, 5000, copies=4), atol=0.02, sampling="balanced").max() > 10


def test_a_fixed_count_of_walks_gives_a_wide_error_and_says_why():
    problem, truth = window(1e-6, 1, 1e6)
    result = mcpde.solve(problem, samples=20_000, seed=1, sampling="balanced")
    assert result.intervals[0, 0] < truth < result.intervals[0, 1] and abs(result.values[0] - truth) > 0.4
    assert any(WIDENED in note for note in result.notes)


@pytest.mark.parametrize("far", ["1e5 * (x == 3.5)", "exp(4 * x) * sin(pi * y) * sin(pi * z)"])
def test_a_box_is_not_done_before_its_far_end_is_judged(far):
    problem = mcpde.Problem(
        domain={"box": [[0, 3.5], [0, 1], [0, 1]]},
        boundary={"dirichlet": f"y + 0.5 + {far}"},
        query={"points": [[0.5, 0.5, 0.5]]},
    )
    k, m = np.meshgrid(ODD, ODD) if far.startswith("1e5") else np.ones((2, 1))
    rate = np.pi * np.hypot(k, m)
    decay = np.exp(-3 * rate) * np.expm1(-rate) / np.expm1(-7 * rate)  # sinh(rate / 2) / sinh(3.5 rate)
    if far.startswith("1e5"):
        added = 1e5 * (16 / np.pi**2 / k / m * np.sin(k * np.pi / 2) * np.sin(m * np.pi / 2) * decay).sum()
    else:
        added = np.exp(14) * decay[0] + np.sinh(3 * rate[0]) / np.sinh(3.5 * rate[0])
    assert errors(problem, 1 + added, rtol=0.03)[0] < 4.5


def test_smooth_data_that_range_far_keep_their_small_error():
    strip = mcpde.Problem(
        domain={"polygon": [[0, 0], [200, 0], [200, 1], [0, 1]]},
        boundary={"dirichlet": "x"},
        query={"points": [[100, 0.5]] * 50},
    )
    assert abs(np.sqrt(np.mean(errors(strip, 100, samples=12_288, sampling="balanced") ** 2)) - 1) < 0.45


def field_errors(width, height, **settings):
    problem = square(width, 1, f"0.5 + x + {height}", {"grid": [8, 8]})
    result = mcpde.solve(problem, seed=1, samples=2000, **settings)
    inner = result.stderrs > 0
    x, y = (axis[inner] for axis in np.meshgrid(result.grid["x"], result.grid["y"]))
    k = np.pi * ODD[:, None]
    modes = 4 / k * np.sin(k / 2) * np.sin(k * width / 2) * np.sin(k * x) * np.sinh(k * (1 - y)) / np.sinh(k)
    return abs(result.values[inner] - (0.5 + x + height * modes.sum(axis=0))) / result.stderrs[inner]


@pytest.mark.parametrize("sampling", ["auto", "independent"])
def test_a_field_allows_for_a_window(sampling, monkeypatch):
    assert field_errors(1e-6, 1e6, sampling=sampling).max() < 4.5
    monkeypatch.setattr(Posed, "jump", 0.0)
    assert field_errors(1e-6, 1e6, sampling=sampling).max() > 10


def test_a_window_that_a_lattice_cannot_find_costs_no_more_than_it_adds():
    assert 0.2 < np.median(field_errors(1e-7, 1e4)) < 2
