import json

import numpy as np
import pytest
from scipy import integrate, stats

from mcpde import InputError
from queueing_support import alike, follows, forward_equation, near, run

Phi = stats.norm.cdf
PAPER = {"drift": "cos(2*pi*t) - 0.5", "sigma": 1, "period": 1}
STATIONARY = {"time": "stationary"}


def sample(model, query, samples=30_000, **settings):
    return run("varying-rbm", model, {"expect": "y", **query}, samples, **settings)


def constant_cdf(drift, variance, start, time):
    root, fall = np.sqrt(variance * time), drift * time
    return lambda y: Phi((y - start - fall) / root) - np.exp(2 * drift * y / variance) * Phi((-y - start - fall) / root)


def age_cdf(scaled):
    """Of the stationary age, at drift²·time/variance."""
    root = np.sqrt(scaled)
    return 1 - 2 * ((1 + scaled) * Phi(-root) - root * stats.norm.pdf(root))


@pytest.mark.parametrize(
    ("drift", "sigma", "start", "time"),
    [(-0.7, 1.3, 0, 2), (-1, 0.5, 2, 1.5), (0.4, 1, 1, 30), (0, 2, 0, 1e9), (-3e5, 1e4, 0, 1e6), (-1e-6, 1e-4, 0, 1)],
)
def test_constant_coefficients_follow_the_closed_form(drift, sigma, start, time):
    ys = sample({"drift": drift, "sigma": sigma, "start": start}, {"time": time}).draws["y"]
    assert follows(ys, constant_cdf(drift, sigma**2, start, time))
    assert not follows(ys, constant_cdf(drift, 1.2 * sigma**2, start, time))


def test_the_constant_steady_state_and_its_age():
    draws = sample({"drift": -0.5, "sigma": 2}, STATIONARY).draws
    assert follows(draws["y"], stats.expon(scale=4).cdf)
    assert follows(draws["age"], lambda u: age_cdf(u / 16))


def test_the_age_is_infinite_until_the_first_emptying():
    result = sample({"drift": -1, "sigma": 1, "start": 1.5}, {"time": 2, "expect": "age > 2"})
    assert near(result, Phi(-0.5 / 2**0.5) - np.exp(3) * Phi(-3.5 / 2**0.5))
    assert np.isinf(result.draws["age"][result.draws["age"] > 2]).all()


def test_a_loaded_start_is_not_asked_for_its_mean_age():
    result = run("varying-rbm", {"drift": -1, "sigma": 1, "start": 5}, {"time": 1}, 100)
    assert [estimate.about["expect"] for estimate in result.estimates] == ["y"]


def test_a_change_of_clock_leaves_the_steady_state_and_stretches_the_age():
    model = {"drift": "-0.8*(1 + sin(t))", "sigma": "sqrt(1 + sin(t))", "period": "2*pi"}
    draws = sample(model, {**STATIONARY, "phase": 1}).draws
    assert follows(draws["y"], stats.expon(scale=1 / 1.6).cdf)
    assert follows(draws["age"], lambda u: age_cdf(0.64 * (u + np.cos(1 - u) - np.cos(1))))
    assert not follows(draws["age"], lambda u: age_cdf(0.64 * (u - np.cos(1 + u) + np.cos(1))))


GENERAL = {
    "uneven": (
        {"drift": "2*sin(2*pi*t) - 0.6", "sigma": "1 + 0.5*sin(2*pi*t + 1)", "period": 1, "start": 1.5},
        lambda t: 2 * np.sin(2 * np.pi * t) - 0.6,
        lambda t: 1 + 0.5 * np.sin(2 * np.pi * t + 1),
    ),
    "steps": (
        {"drift": "2 if t % 1 < 0.3 else -3", "sigma": "0.6 + (t > 1.9)"},
        lambda t: 2 if t % 1 < 0.3 else -3,
        lambda t: 0.6 + (t > 1.9),
    ),
    "growing": ({"drift": "t*cos(3*t)", "sigma": "exp(-t/3)"}, lambda t: t * np.cos(3 * t), lambda t: np.exp(-t / 3)),
    "functions": (
        {"drift": lambda t: np.abs(t - 1) - 1, "sigma": lambda t: 1 + (t > 2)},
        lambda t: abs(t - 1) - 1,
        lambda t: 1 + (t > 2),
    ),
}


@pytest.mark.parametrize("name", GENERAL)
def test_whole_laws_against_the_forward_equation(name):
    model, drift, sigma = GENERAL[name]
    result, start = sample(model, {"time": 2.4}, 100_000), model.get("start", 0)
    assert follows(result.draws["y"], forward_equation(drift, sigma, start, 2.4))
    unreversed = forward_equation(lambda t: drift(2.4 - t), lambda t: sigma(2.4 - t), start, 2.4, steps=120)
    assert not follows(result.draws["y"], unreversed)
    assert any("rest on samples" in note for note in result.notes) == (name == "functions")


def test_the_paper_example_at_any_horizon():
    truth = [1.04839, 0.154031]
    assert near(sample(PAPER, {**STATIONARY, "expect": ["y", "age > 4"]}, 100_000), truth)
    assert near(sample({**PAPER, "start": 7}, {"time": 1e9, "expect": ["y", "age > 4"]}), truth)


@pytest.mark.parametrize("time", [300.3, 1e8 + 0.3])
def test_a_period_need_not_be_declared(time):
    model = {"drift": "2*sin(2*pi*t) - cos(4*pi*t + 1)/2 - 0.6", "sigma": "1 + 0.5*sin(2*pi*t + 1)", "start": 3}
    declared = sample({**model, "period": 1}, {"time": time}).draws
    undeclared = sample(model, {"time": time}, seed=2).draws
    assert alike(declared["y"], undeclared["y"])
    assert alike(declared["age"], undeclared["age"])


@pytest.mark.parametrize(("burst", "start"), [("2e5*(10 < t < 20)", 0), ("0", 2e6)])
def test_the_far_past_counts_while_its_work_is_there(burst, start):
    model = {"drift": f"{burst} + sin(t/1000) - 1", "sigma": 1, "start": start}
    result = sample(model, {"time": [1e6, 1e7]}, 1000)
    assert abs(result.values[0] - (1e6 + 1000 * (1 - np.cos(1000)))) < 4.5 * result.stderrs[0] + 20
    assert result.values[1] < 1000


def test_a_transient_that_fades_needs_no_period():
    ys = sample({"drift": "5*exp(-t) - 1", "sigma": "1 + 1/(1 + t)"}, {"time": [1e7, 1e-3]}).draws["y"]
    assert follows(ys[:, 0], stats.expon(scale=0.5).cdf)
    assert follows(ys[:, 1], constant_cdf(3.9975, 1.9995**2, 0, 1e-3))


@pytest.mark.parametrize("spike", ["3e7*(0.3 < t < 0.3000001)", "3e7/sqrt(pi)*exp(-((t - 0.3)/1e-7)^2)"])
def test_no_spike_is_missed(spike):
    before = constant_cdf(-1, 1, 0, 0.3)
    levels = np.linspace(0, 4, 400)
    weights = np.diff(before(levels))
    after = constant_cdf(-1, 1, 3 + (levels[1:] + levels[:-1]) / 2, 0.7)
    ys = sample({"drift": f"{spike} - 1", "sigma": 1}, {"time": 1}, 5000).draws["y"]
    assert follows(ys, lambda y: after(y[:, None]) @ weights)


def test_without_noise_it_is_the_fluid_queue():
    draws = sample({"drift": "sin(t) - 0.5", "sigma": 0, "period": "2*pi"}, {**STATIONARY, "phase": [2, 6]}, 10).draws
    assert draws["y"] == pytest.approx(np.tile([np.cos(np.pi / 6) - np.cos(2) - 1 + np.pi / 12, 0], (10, 1)), abs=1e-12)
    assert draws["age"] == pytest.approx(np.tile([2 - np.pi / 6, 0], (10, 1)), abs=1e-6)


def test_a_quiet_spell_drains_the_queue_to_an_atom():
    ys = sample({"drift": -1, "sigma": "t < 2"}, {"time": 2.5}).draws["y"]
    assert follows(ys, lambda y: constant_cdf(-1, 1, 0, 2)(y + 0.5))


@pytest.mark.parametrize("interpolation", ["step", "linear"])
def test_rates_from_a_table(tmp_path, interpolation):
    (tmp_path / "rates.csv").write_text("hour,calls per hour\n0.5,1\n1,4\n1.5,0.5\n")

    def calls(t):
        if interpolation == "step":
            return [0.5, 1, 4, 0.5][int(t % 2 * 2)]
        return np.interp(t, [0.5, 1, 1.5], [1, 4, 0.5], period=2)

    table = {"file": str(tmp_path / "rates.csv"), "interpolation": interpolation}
    model = {"drift": "calls_per_hour - 3", "sigma": "sqrt(calls_per_hour)", "period": 2, "table": table}
    result = sample(model, {"time": [3.2, 2.4]})
    assert [estimate.about["time"] for estimate in result.estimates] == [3.2, 2.4]
    for ys, time in zip(result.draws["y"].T, (3.2, 2.4), strict=True):
        truth = forward_equation(lambda t: calls(t) - 3, lambda t: calls(t) ** 0.5, 0, time, steps=round(200 * time))
        assert follows(ys, truth)


def test_the_warm_up_plan_holds_and_is_below_the_bound():
    result = sample({"drift": -0.5, "sigma": 1}, {**STATIONARY, "warm_up": 0.01}, None, rtol=0.5)
    [plan] = json.loads(json.dumps(result.details))["warm_up"]["plans"]
    assert result.estimates[0].samples >= 10_000
    assert 1 - age_cdf(plan["estimate"] / 4) == pytest.approx(0.01, abs=0.004)
    assert plan["estimate"] < plan["upper"] < plan["bound"]
    assert plan["bound"] == pytest.approx(4 * stats.norm.isf(0.005) ** 2)
    assert "start empty" in result.notes[-1]


def test_the_bound_is_the_integral_of_proposition_3_3():
    [plan] = sample(PAPER, {**STATIONARY, "warm_up": 0.05}, 2000).details["warm_up"]["plans"]
    slope, offset = 0.5, 1 / (2 * np.pi)

    def density(x):
        return slope / np.sqrt(2 * np.pi * x**3) * np.exp(-((offset * x - slope) ** 2) / (2 * x))

    assert integrate.quad(density, 0, 1 / plan["bound"])[0] == pytest.approx(0.05, rel=1e-4)


def test_warm_up_says_when_it_cannot_help():
    loaded = sample({"drift": "-1/(1 + t)", "sigma": 1, "start": 9}, {"time": 2, "warm_up": 0.1}, 1000)
    assert loaded.details["warm_up"]["plans"] == [{"time": 2, "estimate": None, "upper": None, "bound": None}]
    assert "too few" in sample(PAPER, {**STATIONARY, "warm_up": 1e-4}, 1000).warnings[-1]


RATES = {"columns": {"hour": [0, 1, 2], "rate": [1, 2, 3]}}


@pytest.mark.parametrize(
    ("model", "query", "words"),
    [
        ({"period": 0.9}, STATIONARY, "drift does not have the period 0.9"),
        ({"sigma": "1 + t/1e4"}, STATIONARY, "sigma does not have the period"),
        ({"drift": "9*(40.2 < t < 40.3) - 1"}, {"time": 50}, "does not have the period"),
        ({"drift": "cos(2*pi*t)"}, STATIONARY, "not stable.*mean drift is 0,"),
        ({"period": None}, STATIONARY, "give their period"),
        ({"period": -1}, STATIONARY, "positive"),
        ({"sigma": "sqrt(cos(2*pi*t))"}, STATIONARY, "sigma: it is not a number"),
        ({"drift": "1/(t - 0.3)", "period": None}, {"time": 1}, "near t = 0.3|at t = 0.3"),
        ({"drift": "x"}, STATIONARY, "model.drift.*no variable"),
        ({}, {"time": 1, "phase": 0}, "only the steady state"),
        ({}, {"time": -1}, "query.time"),
        ({}, {"time": 1e20}, "too many periods"),
        ({"table": RATES, "period": 1.5}, STATIONARY, "longer than the period"),
        ({"table": RATES, "period": 2, "drift": "-rate"}, STATIONARY, "rate does not have the period"),
        ({"table": RATES, "period": None}, {"time": 3.5}, "ends at t = 3"),
        ({"table": {"columns": {"rate": [2, 1]}}}, STATIONARY, "must rise"),
        ({"table": "missing.csv"}, STATIONARY, "missing.csv"),
    ],
)
def test_refusals(model, query, words):
    with pytest.raises(InputError, match=words):
        sample({**PAPER, **model}, query, 10)
