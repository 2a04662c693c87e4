"""Jumps, pulses and narrow peaks of the coefficients."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcpde
from mcpde.api import pose_problem
from mcpde.estimators.feynman_kac import FeynmanKac
from mcpde.kernels.euler import Euler
from mcpde.problem.sharp import sharpness_of


def free(equation, expect="x", dimension=1):
    """No walk comes near a wall, so means are integrals of the coefficients over time."""
    query = {"points": [[0] * dimension], "time": 1, "expect": expect}
    domain = {"box": [[-8, 8]] * dimension}
    return mcpde.Problem(domain=domain, equation={"sigma": 1, **equation}, boundary={"kind": "absorbing"}, query=query)


def rod(equation, data=1, dimension=1, **query):
    domain, query = {"box": [[0, 1]] * dimension}, {"points": [[0.5] * dimension], **query}
    return mcpde.Problem(domain=domain, equation=equation, boundary={"dirichlet": data}, query=query)


def solve(problem, **flags):
    return mcpde.solve(problem, **{"seed": 1, "threads": 1, "samples": 4000, **flags})


def assert_right(result, truth):
    [found] = result.estimates
    assert abs(found.value - truth) < 4 * found.stderr < 0.15 * abs(truth)
    assert not any(warning.startswith("equation") for warning in result.warnings)


def pauses(problem):
    posed = pose_problem(problem)
    return posed.process.units.time(FeynmanKac(posed).pauses[:-1])


@pytest.mark.parametrize(
    ("equation", "expect", "truth"),
    [
        ({"drift": ["4 if t < 0.3 else -3"]}, "x", -0.9),
        ({"drift": [lambda t: np.where(t < 0.3, 4.0, -3.0)]}, "x", -0.9),
        ({"drift": ["4 * (t % 0.2 < 0.05)"]}, "x", 1),
        ({"drift": ["1e5 * (abs(t - 0.3) < 5e-6)"]}, "x", 1),
        ({"drift": ["exp(-((t - 0.3) / 1e-4)^2) / 1e-4 / sqrt(pi)"]}, "x", 1),
        ({"sigma": "100 if 0.3 < t < 0.3001 else 1"}, "x^2", 2),
        ({"absorption": "1e6 * (0.3 < t < 0.300001)"}, "1", 1 / math.e),
        ({"absorption": "exp(-((t - 0.3) / 1e-5)^2) / 1e-5 / sqrt(pi)"}, "1", 1 / math.e),
        ({"absorption": "-1e3 * (0.3 < t < 0.301)"}, "1", math.e),
    ],
)
def test_jumps_and_pulses_act_in_full_even_at_the_longest_step(equation, expect, truth):
    assert_right(solve(free(equation, expect), kernel="euler", options={"coarseness": 1}), truth)


def test_the_frozen_kernel_follows_a_pulse():
    problem = free({"drift": ["1000 * (0.3 < t < 0.301)", 0]}, dimension=2)
    assert_right(solve(problem, kernel="frozen", options={"coarseness": 1}), 1)


def test_a_drift_that_switches_in_mid_run():
    boundary = [{"name": "right", "where": "x > 0", "kind": "absorbing"}, {"kind": "absorbing"}]
    problem = mcpde.Problem(
        domain={"box": [[-1, 1]]},
        equation={"sigma": 1, "drift": ["2 if t < 0.3 else -1"]},
        boundary=boundary,
        query={"points": [[0]], "hit": "right", "time": 2},
    )
    [found] = solve(problem, samples=20_000).estimates
    assert abs(found.value - 0.534) < 4 * found.stderr + found.bias < 0.02  # by finite differences


def test_a_robin_wall_that_opens_for_a_moment():
    """At the end of a half-line that began at 1, u = exp(h² t) erfc(h sqrt(t))."""
    boundary = [{"where": "x == 0", "robin": {"h": "100 * (t > 0.9999)", "ambient": 0}}, {"neumann": 0}]
    query = {"points": [[0]], "time": 1}
    problem = mcpde.Problem(domain={"box": [[0, 8]]}, equation={"initial": 1}, boundary=boundary, query=query)
    [found] = solve(problem, samples=2000).estimates
    assert abs(found.value - math.e * math.erfc(1)) < 4 * found.stderr + found.bias < 0.06


@settings(max_examples=20)
@given(st.floats(0.01, 0.98), st.floats(-9, -2), st.sampled_from(["{} < t < {}", "(t - {}) * (t - {}) < 0"]))
def test_both_ends_of_any_pulse_are_enclosed(start, log_length, form):
    ends = (start, start + 10**log_length)
    found = pauses(free({"drift": [f"sin(x + t) + ({form.format(*ends)})"]}))
    for end in ends:
        near = found[np.abs(found - end) < 1e-11]
        assert near.min() <= end <= near.max()


def test_a_switch_that_matters_in_one_small_place_alone_is_found():
    assert np.abs(pauses(free({"drift": ["0.01 * (abs(x - 3) < 1e-3) * (t > 0.4)"]})) - 0.4).min() < 1e-11


def test_a_late_switch_is_found_without_a_horizon():
    query = {"points": [[0.5]], "expect": "x"}
    problem = mcpde.Problem(
        domain={"box": [[0, 1]]}, equation={"drift": ["t > 1e5"]}, boundary={"kind": "absorbing"}, query=query
    )
    assert pauses(problem) == pytest.approx([1e5, 1e5])


@pytest.mark.parametrize("key", ["drift", "absorption", "sigma"])
def test_smooth_coefficients_cause_no_pause(key):
    assert not len(pauses(free({key: "2 + sin(x + 6*t)"})))


def test_pauses_in_a_smooth_pulse_close_up_with_the_step():
    posed = pose_problem(free({"drift": ["1e3 * exp(-((t - 0.3) / 1e-3)^2)"]}))
    coarse, fine = (len(FeynmanKac(posed, Euler(posed.process, None, size)).pauses) for size in (1, 0.25))
    assert 10 * coarse < fine <= 16 * coarse


def test_a_narrow_strong_absorption():
    """A sink of strength s at a takes s G(x, a) / (1 + s G(a, a)), with the Green's function G of the rod."""
    assert_right(solve(rod({"absorption": "1000 * (abs(x - 0.3) < 1e-3)"}), samples=1500), 1 - 0.3 / 1.42)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_peak_of_absorption_that_no_sample_meets_sets_the_clock(dimension):
    squared = " + ".join(f"({axis} - 0.3)^2" for axis in "xyz"[:dimension])
    posed = pose_problem(rod({"absorption": f"1e7 * exp(-({squared}) / 1e-7)"}, dimension=dimension, time=1e-4))
    assert FeynmanKac(posed).clock_rates[0] > 1e7 * posed.process.frame.time_unit


@pytest.mark.parametrize(
    ("equation", "words"),
    [
        ({"absorption": "1e9 * (abs(x - 0.3) < 1e-8)"}, "absorption: its peak near (0.3) is too high"),
        ({"drift": ["1e6 * (abs(x - 0.3) < 1e-6)"]}, "drift: it has a narrow peak near (0.3)"),
        ({"drift": [lambda x: 1e3 * (abs(x - 0.3) < 1e-3)]}, "drift: it has a narrow peak near (0."),
        ({"drift": ["sign(sin(1e6 * t))"]}, "drift: it changes too often"),
    ],
)
def test_what_steps_cannot_follow_is_named(equation, words):
    [warning] = sharpness_of(pose_problem(rod(equation, time=1))).warnings
    assert words in warning


def test_a_narrow_patch_of_a_robin_wall_is_named():
    boundary = [{"where": "y == 0", "robin": {"h": "1e5 * (abs(x - 0.3) < 1e-5)", "ambient": 0}}, {"dirichlet": 1}]
    problem = mcpde.Problem(domain={"box": [[0, 1], [0, 1]]}, boundary=boundary, query={"points": [[0.5, 0.5]]})
    [warning] = sharpness_of(pose_problem(problem)).warnings
    assert "robin.h: it has a narrow peak near (0.3" in warning


@pytest.mark.parametrize("query", [{}, {"points": None, "grid": [4]}])
def test_the_result_carries_the_warning(query):
    problem = rod({"drift": ["1e8 * (abs(x - 0.3) < 1e-8)"]}, "x", **query)
    assert any("narrow peak" in warning for warning in solve(problem, samples=64, options={"coarseness": 1}).warnings)


@pytest.mark.parametrize(
    "absorption", ["1e6 * (0.3 < t < 0.300001)", "exp(-((t - 0.3) / 1e-6)^2) / 1e-6 / sqrt(pi)", "t > 0"]
)
def test_a_gradient_feels_a_pulse_of_absorption(absorption):
    problem = free({"absorption": absorption})
    problem = problem.model_copy(update={"query": problem.query.model_copy(update={"gradient": True})})
    found = solve(problem).estimates[0].details
    assert abs(found["gradient"][0] - 1 / math.e) < 4 * found["gradient_stderr"][0] < 0.1


def test_a_pulse_is_found_beside_a_function_that_discs_cannot_bound():
    equation = {"absorption": "j0(t)/10 + 1e7*exp(-((t - 0.3137)/1e-7)**2)"}
    problem = mcpde.Problem(
        domain={"box": [[0, 1]]},
        equation=equation | {"initial": 1},
        boundary={"neumann": 0},
        query={"points": [[0.5]], "time": 0.5},
    )
    result = mcpde.solve(problem, samples=20_000, seed=1, threads=1)
    truth = np.exp(-np.sqrt(np.pi) - 0.0489680506)  # the integral of j0 up to 0.5 is 0.489680506
    assert abs(result.values[0] - truth) < 4.5 * result.stderrs[0] < 0.1 * truth
