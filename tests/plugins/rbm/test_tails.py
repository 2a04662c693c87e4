import math

import numpy as np
import pytest
from scipy import integrate, special

import mcpde
from mcpde.models.model_file import Question
from mcpde.models.tails import tail_of
from mcpde_rbm.tails.excursions import Excursions
from mcpde_rbm.tails.walkers import GAIN
from product_forms import random_product_form, sample_rbm

LONE = {"drift": [-1], "covariance": [[1]], "reflection": [[1]]}
TANDEM = {"drift": [-1, 0.2], "covariance": [[2, -1], [-1, 2]], "reflection": [[1, 0], [-1, 1]]}  # rates 1 and 0.8


def is_near(result, truth):
    return (np.abs(result.values - truth) < 4 * result.stderrs).all()


def test_a_tail_that_no_draw_would_meet_is_not_zero():
    result = sample_rbm(LONE, ["y1 > 9", "y1", "y1 > 4.5"], samples=4000)
    assert is_near(result, [math.exp(-18), 0.5, math.exp(-9)])
    assert (result.stderrs < 0.03 * result.values).all()
    assert result.exact and result.method == "bracket and splitting"


def test_a_station_and_a_sum_in_tandem():
    result = sample_rbm(TANDEM, ["y2 > 25", "28 <= y2 + y1"], rtol=0.06)
    assert is_near(result, [math.exp(-20), 5 * math.exp(-0.8 * 28) - 4 * math.exp(-28)])
    assert not result.warnings
    assert all(0 < each.bias < 0.15 * each.value for each in result.estimates)


def test_a_station_with_feedback():
    model, rates = random_product_form(1)
    station = rates.argmin()
    assert is_near(sample_rbm(model, [f"y{station + 1} > {20 / rates[station]}"], rtol=0.05), [math.exp(-20)])


def test_a_tandem_that_has_no_product_form():
    """Its density is known in polar coordinates (Harrison, 1978), and has no exponential tail."""
    model = {"drift": [-1, 0], "covariance": [[1, 0], [0, 1]], "reflection": [[1, 0], [-1, 1]]}

    def beyond(level, across):
        def along(angle):
            rate, nearest = 1 + math.cos(angle), level / (across * math.cos(angle) + math.sin(angle))
            return math.cos(angle / 2) * special.gammaincc(1.5, rate * nearest) / rate**1.5

        return math.sqrt(2) * integrate.quad(along, 0, math.pi / 2, epsabs=0)[0]

    assert beyond(0, 0) == pytest.approx(1)
    assert is_near(sample_rbm(model, ["y2 > 20", "y1 + y2 > 21"], rtol=0.04), [beyond(20, 0), beyond(21, 1)])


def test_the_error_bar_is_true_and_a_wrong_weight_shows(monkeypatch):
    results = [sample_rbm(LONE, ["y1 > 6"], rtol=0.1, seed=seed) for seed in range(10)]
    scores = np.array([(each.values[0] - math.exp(-12)) / each.stderrs[0] for each in results])
    assert abs(scores.mean()) < 4 / 10**0.5 and 0.3 < scores.std() < 1.9
    visits = Excursions.visits

    def with_a_leak(self, starts, count, move, *more, **named):
        def leaking(walkers, alive):
            move(walkers, alive)
            walkers[GAIN] -= 0.02

        return visits(self, starts, count, leaking, *more, **named)

    monkeypatch.setattr(Excursions, "visits", with_a_leak)
    assert not is_near(sample_rbm(LONE, ["y1 > 6"], rtol=0.03), [math.exp(-12)])


def test_draws_and_quantiles_stay_exact_beside_a_tail():
    tables = {
        "model": {"kind": "rbm", **LONE},
        "query": {"time": "stationary", "expect": ["y1 > 9", "y1"], "quantiles": 0.5},
    }
    result = mcpde.sample(tables, samples=2000, seed=1, threads=1, draws=True)
    assert result.values[0] == pytest.approx(math.exp(-18), rel=0.15)
    assert result.values[1] == pytest.approx(result.draws["y1"].mean())
    assert result.values[2:] == pytest.approx([0, np.median(result.draws["y1"])], abs=0.01)


@pytest.mark.parametrize(("expect", "method"), [("y1**2 > 81", None), ("y1 > 9", "bracket")])
def test_an_event_that_is_not_followed_gets_its_upper_bound(expect, method):
    result = sample_rbm(LONE, [expect], samples=3000, method=method)
    assert result.estimates[0].ci == pytest.approx((0, 1e-3), rel=0.01)
    assert "only an upper bound" in result.notes[0] and "y1 + 2*y3 > 40" in result.notes[0]


@pytest.mark.parametrize(
    ("text", "tail"),
    [
        ("(a + 2*b)/4 - 1 >= sqrt(4)", ({"y1": 0.25, "y2": 0.5}, 3)),
        ("a > 25e15", ({"y1": 1}, 25e15)),
        ("3 < a + y1", ({"y1": 2}, 3)),
        *(
            (text, None)
            for text in ("a - b > 3", "a*b > 3", "a < 3", "a > -1", "1/a > 3", "3 < a < 4", "max(a, b) > 3", "a")
        ),
    ],
)
def test_the_shapes_that_are_followed(text, tail):
    found = tail_of(Question(text, {"a": "y1", "b": "y2", "y1": "y1"}))
    assert found == (tail and (pytest.approx(tail[0]), tail[1]))
