"""Whole distributions of the samplers, against closed forms and against each other. Each test errs once in 10⁴."""

import numpy as np
import pytest
from scipy import stats

import mcpde

LEVEL = 1e-4
SYMMETRIC = {"drift": [-1, -1], "covariance": np.eye(2), "reflection": [[1, -0.2], [-0.2, 1]]}
CORRELATED = {
    "drift": [-0.3, 0.1],
    "covariance": [[1, -0.6], [-0.6, 2]],
    "reflection": [[1, -0.3], [-0.8, 1]],
    "start": [0.4, 0],
}


def one_station(drift, sigma, start, time):
    spread = sigma * np.sqrt(time)

    def cdf(y):
        image = 2 * drift * y / sigma**2 + stats.norm.logcdf(-y - start - drift * time, scale=spread)
        return stats.norm.cdf(y - start - drift * time, scale=spread) - np.exp(image)

    return cdf


def product_form(reflection, sigma, spare):
    """With skew symmetry the stationary law is a product of exponentials (Harrison and Williams, 1987)."""
    reflection, variance = np.array(reflection, float), np.square(sigma)
    covariance = (reflection * variance + (reflection * variance).T) / 2
    model = {"drift": -reflection @ spare, "covariance": covariance, "reflection": reflection}
    return model, variance / (2 * np.array(spare))


def assert_independent_exponentials(draws, means):
    scaled = draws / means
    for column in scaled.T:
        assert stats.kstest(column, "expon").pvalue > LEVEL
    # These two depend on the joint law.
    assert stats.kstest(scaled.sum(axis=1), "gamma", (len(means),)).pvalue > LEVEL
    assert stats.kstest(scaled.min(axis=1) * len(means), "expon").pvalue > LEVEL


@pytest.mark.parametrize("method", ["bracket", "accept-reject"])
@pytest.mark.parametrize("case", [(-1, 1, 0, 1), (0.7, 2, 0.5, 3), (0, 0.01, 0.001, 1e-3), (-3, 1, 40, 13.5)])
def test_one_station_has_its_closed_form(draw, method, case):
    drift, sigma, start, time = case
    model = {"drift": [drift], "covariance": [[sigma**2]], "reflection": [[1]], "start": [start]}
    draws = draw(model, time, 40_000, 1, method)[:, 0]
    assert stats.kstest(draws, one_station(*case)).pvalue > LEVEL


def test_a_scheme_that_misses_the_minimum_fails_that_test():
    state = np.zeros(40_000)
    for steps in np.random.default_rng(1).normal(-1 / 200, 200**-0.5, (200, len(state))):
        state = np.abs(state + steps) * (state + steps > 0)
    assert stats.kstest(state, one_station(-1, 1, 0, 1)).pvalue < LEVEL


@pytest.mark.parametrize("method", ["bracket", "accept-reject"])
@pytest.mark.parametrize("time", ["stationary", 1e15])
def test_one_station_settles_to_an_exponential(draw, method, time):
    draws = draw({"drift": [-0.02], "covariance": [[9]], "reflection": [[1]]}, time, 40_000, 2, method)[:, 0]
    assert stats.kstest(draws, "expon", (0, 225)).pvalue > LEVEL


@pytest.mark.parametrize(("method", "samples"), [("bracket", 8000), ("accept-reject", 1500)])
def test_correlated_stations_that_do_not_push_each_other_keep_their_own_laws(draw, method, samples):
    model = {"drift": [-1, 0.5], "covariance": [[1, 1.6], [1.6, 4]], "reflection": np.eye(2), "start": [0.2, 0]}
    draws = draw(model, 2, samples, 3, method)
    assert stats.kstest(draws[:, 0], one_station(-1, 1, 0.2, 2)).pvalue > LEVEL
    assert stats.kstest(draws[:, 1], one_station(0.5, 2, 0, 2)).pvalue > LEVEL
    assert np.corrcoef(draws.T)[0, 1] > 0.4


@pytest.mark.parametrize(
    ("reflection", "sigma", "spare", "time", "samples", "options"),
    [
        ([[1, -1], [0, 1]], [1, 1], [0.5, 1.5], "stationary", 3000, {}),  # the second station feeds the first
        ([[1, 0], [-0.5, 1]], [1, 1.5], [1, 0.7], 1e9, 2000, {}),
        ([[1, -0.1], [-0.3, 1]], [1, 2], [1, 2], "stationary", 1000, {"bounds": "wavelets", "tolerance": 0.05}),
        ([[1, 0, -0.2], [-0.4, 1, 0], [0, -0.3, 1]], [1, 1, 1], [1, 0.6, 2], "stationary", 700, {"tolerance": 1e-2}),
        ([[1, -0.1, -0.3], [-0.5, 1, 0], [0, -0.4, 1]], [1, 1.3, 1], [1, 0.6, 2], "stationary", 3000, {}),
        (np.eye(5) * 1.175 - 0.175, [1, 1.3, 1, 1.2, 1], [0.1, 0.2, 0.15, 0.3, 0.1], "stationary", 250, {}),
        (np.eye(9) - 0.2 * np.roll(np.eye(9), 1, axis=0), np.ones(9), np.linspace(1, 2, 9), "stationary", 150, {}),
    ],
)
def test_product_form_networks(draw, reflection, sigma, spare, time, samples, options):
    model, means = product_form(reflection, sigma, spare)
    assert_independent_exponentials(draw(model, time, samples, 4, **options), means)


def test_the_product_form_test_fails_a_network_without_skew_symmetry(draw):
    model, means = product_form([[1, -1], [0, 1]], [1, 1], [0.5, 1.5])
    with pytest.raises(AssertionError):
        assert_independent_exponentials(draw(model | {"covariance": np.eye(2)}, "stationary", 3000, 4), means)


@pytest.mark.parametrize(
    ("model", "time", "samples"),
    [
        ({**SYMMETRIC, "reflection": [[1, -0.9], [-0.5, 1]], "start": [0, 0.3]}, 0.7, 8000),
        (SYMMETRIC, "stationary", 15_000),
        ({"drift": [-1, 0.2, 0.1], "covariance": np.diag([1, 2, 0.5]), "reflection": np.eye(3) * 1.3 - 0.3}, 2, 2000),
        (CORRELATED, 0.5, 800),
    ],
)
def test_the_two_methods_agree(draw, monkeypatch, model, time, samples):
    monkeypatch.setattr("mcpde_rbm.exact.WORTH_A_VERDICT", 0)  # or they would be one
    ours, theirs = draw(model, time, samples, 5, tolerance=1e-4), draw(model, time, samples, 6, "accept-reject")
    for view in (lambda y: y[:, 0], lambda y: y[:, -1], lambda y: y.sum(axis=1), lambda y: y.min(axis=1)):
        assert stats.ks_2samp(view(ours), view(theirs)).pvalue > LEVEL


@pytest.mark.parametrize(
    ("model", "time", "method", "samples", "truth"),
    [
        (SYMMETRIC, 1, "bracket", 30_000, {"y1": 0.369816602, "y1*y2": 0.150621757}),  # by finite elements
        (SYMMETRIC, 1, "accept-reject", 60_000, {"y1": 0.369816602, "y1*y2": 0.150621757}),
        (CORRELATED, 2.5, "bracket", 1500, {"y1": 0.750901897, "y2": 1.30024164}),
        (SYMMETRIC, "stationary", "bracket", 30_000, {"y1": 5 / 12, "y2": 5 / 12}),
        (SYMMETRIC, "stationary", "unbiased", 60_000, {"y1": 5 / 12, "1": 1}),
    ],
)
def test_known_means(model, time, method, samples, truth):
    tables = {"model": {"kind": "rbm", **model}, "query": {"time": time, "expect": list(truth)}}
    result = mcpde.sample(tables, samples=samples, seed=7, threads=1, method=method)
    assert result.exact
    assert (np.abs(result.values - list(truth.values())) < 4 * result.stderrs).all()


def test_the_unbiased_estimator_removes_the_bias_of_its_first_level(monkeypatch):
    tables, misses = {"model": {"kind": "rbm", **SYMMETRIC}, "query": {"time": "stationary", "expect": "y1"}}, []
    for levels in (1, 12):  # the first is far coarser than the real one, so that its bias shows
        monkeypatch.setattr("mcpde_rbm.exact.LEVELS", 16.0 ** (1 - np.arange(levels)))
        result = mcpde.sample(tables, samples=40_000, seed=9, threads=1, method="unbiased")
        misses.append(abs(result.values[0] - 5 / 12) / result.stderrs[0])
    assert misses[0] > 20
    assert misses[1] < 4


@pytest.mark.parametrize("method", ["accept-reject", "unbiased"])
def test_every_exact_method_serves_stations_that_feed_back(method):
    model, means = product_form(np.eye(4) * 1.2 - 0.2, [1, 1.3, 1, 1.2], [0.1, 0.2, 0.15, 3.0])
    tables = {"model": {"kind": "rbm", **model}, "query": {"time": "stationary"}}
    result = mcpde.sample(tables, samples=120, seed=11, threads=1, method=method)
    assert result.exact
    assert result.details["guarantee"]["failure_probability"] == 1e-12
    assert (np.abs(result.values / means - 1) < 4 / 120**0.5).all()


def test_a_station_at_99_99_percent_load(draw):
    model = {"drift": [-1, 0.9999], "covariance": np.diag([1e-12, 1]), "reflection": [[1, 0], [-1, 1]]}
    assert stats.kstest(draw(model, "stationary", 40, 10)[:, 1], "expon", (0, 5000)).pvalue > LEVEL
