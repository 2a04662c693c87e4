"""Intervals for probabilities, and for estimates whose bias is not known."""

import math

import numpy as np
import pytest
from scipy.stats import poisson

import mcpde
from mcpde.api import Observer, run_problem
from mcpde.plugin import Expression
from mcpde.runtime.estimates import NO_HITS_95, NORMAL_975
from mcpde.runtime.probabilities import within_unit
from mcpde.runtime.runner import Runner

MODEL = {"kind": "rbm", "drift": [-1], "covariance": [[1]], "reflection": [[1]]}


@pytest.mark.parametrize("weight", [1e-6, 1e-300])
def test_few_hits_are_covered_as_often_as_promised(weight):
    hits = np.arange(2000)
    stderr = weight * np.sqrt(np.maximum(hits, 1))
    _, low, high = within_unit(weight * hits, stderr, stderr * np.where(hits, NORMAL_975, NO_HITS_95))
    for mean in np.geomspace(0.01, 1000, 300):
        assert poisson.pmf(hits, mean)[(low <= weight * mean) & (weight * mean <= high)].sum() > 0.945
    assert low.min() == 0


def test_few_misses_mirror_few_hits():
    _, low, high = within_unit(np.array([2e-4, 1 - 2e-4]), 1.4e-4, 2.8e-4)
    assert (low[0], high[0]) == pytest.approx((1 - high[1], 1 - low[1]))


def test_a_sampler_keeps_probabilities_within_the_unit_interval_and_nothing_else():
    expect = ["y1 > 9", "y1 > 3.5", "y1 < 9", lambda y1: y1 > 9, "-(y1 > 9)"]
    result = mcpde.sample({"model": MODEL, "query": {"time": "stationary", "expect": expect}}, samples=2000, seed=1)
    truths = [math.exp(-18), math.exp(-7), 1 - math.exp(-18), math.exp(-18)]
    for (low, high), truth in zip(result.intervals[:4], truths, strict=True):
        assert 0 <= low <= truth <= high <= 1
    assert result.intervals[4][0] < -math.exp(-18)


@pytest.mark.parametrize("where", [{"points": [[0.5]]}, {"grid": [5]}])
def test_the_mean_of_a_condition_is_a_probability(where):
    query = {**where, "expect": "x == 1 and t > 3"}
    problem = mcpde.Problem(domain={"box": [[0, 1]]}, boundary={"kind": "absorbing"}, query=query)
    intervals = mcpde.solve(problem, samples=1000, seed=1, sampling="independent").intervals
    assert intervals.min() == 0 < intervals.max() < 0.1


@pytest.mark.parametrize(
    ("text", "is_condition"),
    [
        ("0 < x < 1", True),
        ("1 if x > 0 else 0", True),
        ("1 - (x > 0) * (x < 1)", True),
        ("x * (x > 0)", False),
        ("2 if x > 0 else 0", False),
        ("(x > 0) + (x > 1)", False),
        ("x", False),
    ],
)
def test_conditions_are_told_by_their_form(text, is_condition):
    assert Expression(text, ["x"]).is_condition == is_condition


@pytest.mark.parametrize("where", [{"points": [[0.5]]}, {"grid": [5]}])
@pytest.mark.parametrize(("expect", "interval"), [("x", [np.nan, np.nan]), ("x > 0.5", [0, 1])])
def test_a_run_that_ends_before_its_bias_is_known_gives_no_interval(where, expect, interval, monkeypatch):
    def run_once(runner, *arguments):
        outcome, runner.interrupted = run(runner, *arguments), True
        return outcome

    run = Runner.run
    monkeypatch.setattr(Runner, "run", run_once)
    query = {**where, "expect": expect}
    problem = mcpde.Problem(
        domain={"box": [[0, 1]]}, equation={"drift": "x"}, boundary={"kind": "absorbing"}, query=query
    )
    result = run_problem(problem, {"kernel": "euler", "samples": 2000, "seed": 1, "threads": 1}, Observer())
    middle = result.estimates[len(result.estimates) // 2]
    assert 0 < middle.stderr < 0.05 and math.isnan(middle.bias)
    np.testing.assert_equal(list(middle.ci), interval)
    assert any("before the bias could be estimated" in warning for warning in result.warnings)
