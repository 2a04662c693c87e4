"""Steps in time, sparse matrices, and the choice between steps and exact draws."""

import numpy as np
import pytest
from scipy import sparse

import mcpde
from mcpde_rbm import RBM
from mcpde_rbm.sparse import SparseRBM
from mcpde_rbm.stepping.filling import lone_means, loosened
from product_forms import random_product_form, sample_rbm

CORRELATED = {"drift": [-0.3, 0.1], "covariance": [[1, -0.6], [-0.6, 2]], "reflection": [[1, -0.3], [-0.8, 1]]}
SYMMETRIC = {"drift": [-1, -1], "covariance": np.eye(2), "reflection": [[1, -0.2], [-0.2, 1]]}


def misses(result, truth):
    """In standard errors, beyond the reported bias."""
    return (np.abs(result.values - truth) - [estimate.bias or 0 for estimate in result.estimates]) / result.stderrs


def line(size):
    """With each station's mean at 1, as rows of i, j and value."""
    return {
        "drift": [-1] + [0] * (size - 1),
        "covariance": [[k, k, 2] for k in range(1, size + 1)] + [[k, k + 1, -1] for k in range(1, size)],
        "reflection": [[k + 1, k, -1] for k in range(1, size)],
    }


@pytest.mark.parametrize("seed", [1, 2])
def test_means_and_joint_moments_of_a_product_form(seed):
    model, rates = random_product_form(seed)
    result = sample_rbm(model, ["y1", "y5", "y2*y3", f"y4 > {1 / rates[3]}"], method="stepping", rtol=0.03)
    truth = [1 / rates[0], 1 / rates[4], 1 / rates[1] / rates[2], np.exp(-1)]
    assert (misses(result, truth) < 4).all()
    assert not result.exact and not result.warnings
    assert all(each.details["bias_from"].keys() == {"step", "burn-in"} for each in result.estimates)
    assert all(each.bias < 0.05 * each.value for each in result.estimates)


def test_plain_means_have_a_control_variate():
    model, rates = random_product_form(1)
    slowest = np.argmax(np.diag(model["covariance"]) ** -1.0 / rates**2)
    plain, other = (
        sample_rbm(model, [f"y{slowest + 1}{rest}"], method="stepping", samples=2000) for rest in ("", "*1")
    )
    assert misses(plain, 1 / rates[slowest]) < 4 and plain.stderrs[0] < 0.8 * other.stderrs[0]


def test_a_fixed_time():
    result = sample_rbm(CORRELATED | {"start": [0.4, 0]}, ["y1", "y2"], 2.5, method="stepping", rtol=0.005)
    assert (misses(result, [0.750901897, 1.30024164]) < 4).all()  # by finite elements


def test_stations_with_no_spare_capacity_at_a_fixed_time():
    result = sample_rbm(
        CORRELATED | {"drift": [0, 0], "reflection": np.eye(2)}, ["y1", "y2"], 2, method="stepping", rtol=0.01
    )
    assert (misses(result, np.sqrt(np.array([4, 8]) / np.pi)) < 4).all()  # each is the size of a normal


@pytest.mark.parametrize(("source", "step", "burn_in"), [("step", 8, 20), ("burn-in", 1 / 64, 0.5)])
def test_a_gross_bias_is_refined_away_or_else_warned_of(monkeypatch, source, step, burn_in):
    monkeypatch.setattr("mcpde_rbm.stepping.sampler.FIRST_STEP", step)
    monkeypatch.setattr("mcpde_rbm.stepping.sampler.FIRST_BURN_IN", burn_in)
    monkeypatch.setattr("mcpde_rbm.stepping.sampler.SPAN", burn_in)
    model = SYMMETRIC | {"reflection": [[1, -0.5], [-0.5, 1]]}
    truth = 1 / 3  # σ² / (2·|drift|·(1 + q)), by symmetry
    assert misses(refined := sample_rbm(model, ["y2"], method="stepping", rtol=0.02), [truth]) < 4
    assert refined.estimates[0].bias < 0.05 * truth and not refined.warnings
    monkeypatch.setattr("mcpde_rbm.stepping.sampler.Stepping.refined", lambda *_: None)
    rough = sample_rbm(model, ["y2"], method="stepping", rtol=0.01)
    assert abs(rough.values[0] - truth) > 6 * rough.stderrs[0]
    assert rough.estimates[0].details["bias_from"][source] > 0.1 * abs(rough.values[0] - truth)
    assert any(f"bias from the {source}" in warning for warning in rough.warnings)


def test_auto_steps_only_for_slow_expectations():
    slow = sample_rbm(line(12), ["y12"], rtol=0.01)
    assert slow.method == "stepping" and "would take minutes" in slow.notes[0]
    assert sample_rbm(line(12), ["y12"], rtol=0.01, samples=2).exact
    assert sample_rbm(SYMMETRIC, ["y1"], rtol=0.03).method == "bracket"
    assert sample_rbm(line(12), ["y12"], 1e6, rtol=0.01, max_seconds=0.1).method == "bracket"


def test_a_random_tolerance_leaves_no_bias(monkeypatch):
    monkeypatch.setattr("mcpde_rbm.sampler.WORTH_RANDOMISING", (1e-9, 1e-9))
    result = sample_rbm(CORRELATED | {"start": [0.4, 0]}, ["y1", "y2", "y1 >= 0"], 2.5, method="bracket", atol=0.015)
    assert result.exact and "random few" in result.notes[0]
    assert (misses(result, [0.750901897, 1.30024164, 1]) < 4).all()


def test_thousands_of_stations_are_stepped_and_refused_exact_draws():
    result = sample_rbm(line(3000), ["y1", "y4"], rtol=0.03)
    assert (misses(result, [1, 1]) < 4).all()
    for settings in ({"method": "bracket"}, {"draws": True}, {"samples": 10}):
        with pytest.raises(mcpde.InputError, match="at most 500 stations"):
            sample_rbm(line(501), ["y1"], **settings)


def test_many_error_bars_are_true_on_any_number_of_threads():
    alone, shared = (sample_rbm(line(300), None, method="stepping", rtol=0.05, threads=count) for count in (1, 2))
    assert np.array_equal(alone.values, shared.values) and not alone.warnings
    assert 0.75 < np.sqrt(np.mean(((alone.values - 1) / alone.stderrs) ** 2)) < 1.25
    assert alone.estimates[0].samples < 200


def test_a_long_line_of_product_form_starts_from_its_law():
    known = sample_rbm(line(400), ["y400", "y399*y400"], method="stepping", samples=40)
    assert (misses(known, [1, 1]) < 4).all()
    assert known.details["stepping"]["burn_in"] == pytest.approx(24)


@pytest.mark.parametrize(("slack", "fills"), [(1.25, True), (0.05, False)])
def test_a_loosened_line_fills_from_empty_or_shows_that_it_has_not(monkeypatch, slack, fills):
    monkeypatch.setattr(SparseRBM, "has_product_form", False)
    monkeypatch.setattr("mcpde_rbm.stepping.sampler.lone_means", lambda model: 0 * model.drift)
    monkeypatch.setattr("mcpde_rbm.stepping.sampler.Stepping.refined", lambda *_: None)
    monkeypatch.setattr("mcpde_rbm.stepping.sampler.SLACK", slack)
    far = " + ".join(f"y{station}" for station in range(801, 901))
    result = sample_rbm(line(900), [far], method="stepping", samples=32)
    assert result.details["stepping"]["burn_in"] < 400  # it fills at 900
    error, shown = abs(result.values[0] - 100), result.estimates[0].details["bias_from"]["burn-in"]
    assert (error < 4 * result.stderrs[0]) == fills == (shown < 5)
    assert fills or error < shown + 4 * result.stderrs[0]


def test_loosening_gives_way_to_a_fine_accuracy_and_to_noise_that_heaps_up():
    bursty, unrelated = line(300), line(300)
    bursty["covariance"][0][2], unrelated["covariance"][300:] = 2.1, []
    runs = (bursty, {"rtol": 0.1}, True), (bursty, {"rtol": 0.025}, False), (unrelated, {"samples": 2}, False)
    for model, goal, is_loose in runs:
        result = sample_rbm(model, ["y300"], method="stepping", **goal)
        assert ("loosening" in result.estimates[0].details["bias_from"]) == is_loose
        assert (result.details["stepping"]["burn_in"] < 300 * 2.3) == is_loose


def test_a_looser_network_keeps_its_product_form():
    model, rates = random_product_form(1)
    looser = loosened(SparseRBM.of(RBM(model["drift"], model["covariance"], model["reflection"])), np.arange(5) / 4)
    assert looser.has_product_form and np.allclose(lone_means(looser), 1 / rates)
    assert abs(looser.factor @ looser.factor.T - looser.covariance).max() < 1e-12


@pytest.mark.parametrize("size", [2, 3, 4])
def test_rows_mean_the_same_as_a_full_matrix(size, tmp_path):
    reflection, rows = np.eye(size) - np.eye(size, k=-1), line(size)
    full = {"drift": rows["drift"], "covariance": reflection + reflection.T, "reflection": reflection}
    np.savetxt(tmp_path / "covariance.csv", rows["covariance"], delimiter=";", header="i;j;value", comments="")
    models = (full, rows, rows | {"covariance": str(tmp_path / "covariance.csv")})
    first, *others = (sample_rbm(model, ["y2"], method="stepping", samples=4).values for model in models)
    assert all(np.array_equal(first, other) for other in others)


def test_three_variances_are_not_taken_for_a_full_matrix():
    model = {"drift": [-1, -1, -1], "covariance": [[1, 1, 2], [2, 2, 4], [3, 3, 6]], "reflection": []}
    assert (misses(sample_rbm(model, ["y3"], method="stepping", samples=200), [3]) < 4).all()


@pytest.mark.parametrize(
    ("key", "rows", "words"),
    [
        ("covariance", [[1, 1, 1]], r"\(1, 1\) is given twice"),
        ("covariance", [[2, 1, 0.5]], "not symmetric"),
        ("covariance", [[1, 5, 3]], "not positive definite"),
        ("reflection", [[0, 1, -1]], "from 1 to 600"),
        ("reflection", [[1, 9, 0.1]], r"\(1, 9\) is positive"),
        ("reflection", [[1, 600, -1.01]], "spectral radius"),
        ("drift", [], "not stable.*station 600"),
    ],
)
def test_faults_in_a_large_model(key, rows, words):
    model = line(600)
    model[key] = model[key] + rows if rows else [*model[key][:-1], 2]
    with pytest.raises(mcpde.InputError, match=words):
        sample_rbm(model, ["y1"])


@pytest.mark.parametrize("is_dominant", [True, False])
def test_the_factor_gives_back_the_covariance(is_dominant):
    links = sparse.random_array((600, 600), density=0.004, random_state=1, format="csr")
    links.data -= 0.5
    identity = sparse.eye_array(600)
    covariance = 4 * identity + links + links.T if is_dominant else 0.01 * identity + links @ links.T
    factor = SparseRBM(np.zeros(600), sparse.csr_array(covariance), links, np.zeros(600)).factor
    assert abs(factor @ factor.T - covariance).max() < 1e-12
    assert (factor.shape[1] > 600) == is_dominant
