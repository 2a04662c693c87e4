import pickle

import numpy as np
import pytest

import mcpde
from mcpde.plugin import Request
from mcpde_rbm import RBMSampler

MODEL = {"kind": "rbm", "drift": [-1, -1], "covariance": [[1, 0], [0, 1]], "reflection": [[1, -0.2], [-0.2, 1]]}


def sample(time=1, settings=None, **changes):
    settings = {"samples": 200, "seed": 1, "threads": 1} | (settings or {})
    return mcpde.sample({"model": MODEL | changes, "query": {"time": time}}, **settings)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"reflection": [[1, 0.5], [0, 1]]}, r"model.reflection: .*Harrison–Reiman.*\(1, 2\) is positive"),
        ({"reflection": [[1, -2], [-0.5, 1]]}, "spectral radius 1,"),
        ({"reflection": [[1, 0], [0, 0]]}, r"\(2, 2\) is not positive"),
        ({"reflection": [[1]]}, "reflection: the sizes disagree.*2 × 2"),
        ({"covariance": [[1, 1], [1, 1]]}, "not positive definite"),
        ({"covariance": [[1, 0], [0, -1]]}, "not positive definite.*station 2"),
        ({"covariance": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"covariance": [[1, 0], [0]]}, "same size"),
        ({"start": [0, 0, 0]}, "start: the sizes disagree"),
        ({"start": [0, -1]}, "station 2 starts at -1"),
        ({"drift": []}, "drift"),
        ({"drift": [1e200, 0]}, "finite number"),
        ({"drift": [-1, 0.3], "time": "stationary"}, "not stable.*station 2"),
        ({"drift": [-1, 0.2], "time": "stationary"}, "not stable"),
        ({"time": -1}, "time: should be"),
        ({"time": "steady"}, "stationary"),
        ({"covarience": 1}, "did you mean 'covariance'"),
        ({"settings": {"method": "accept"}}, "no method 'accept'"),
        ({"settings": {"options": {"tolerance": 1e-20}}}, "tolerance"),
        ({"settings": {"method": "unbiased", "options": {"tolerance": 1e-3}}}, "has no tolerance"),
        ({"settings": {"method": "unbiased", "draws": True}}, "no raw draws"),
    ],
)
def test_refusals_name_the_cause(changes, words):
    with pytest.raises(mcpde.InputError, match=words):
        sample(**changes)


def test_at_time_zero_the_state_is_the_start():
    assert sample(0, start=[1, 2]).values.tolist() == [1, 2]


def test_the_start_has_no_effect_on_the_stationary_state():
    assert np.array_equal(sample("stationary", start=[1, 2]).values, sample("stationary").values)


def test_the_length_of_a_push_and_the_units_change_nothing():
    plain = sample().values
    assert np.array_equal(sample(reflection=[[2, -0.1], [-0.4, 0.5]]).values, plain)
    scaled = sample(2.0**-40, drift=[-(2.0**70)] * 2, covariance=np.eye(2) * 2.0**100).values
    assert scaled == pytest.approx(plain * 2.0**30)


def test_a_loose_tolerance_is_not_called_exact():
    result = sample(settings={"options": {"tolerance": 0.01}})
    assert not result.exact
    assert result.estimates[0].bias == pytest.approx(0.002)


@pytest.mark.parametrize("method", ["auto", "bracket", "accept-reject", "unbiased"])
def test_a_draw_that_meets_the_work_limit_is_reported(monkeypatch, method):
    monkeypatch.setattr("mcpde_rbm.bracket.path.MAX_CELLS", 32)
    result = sample("stationary", {"method": method})
    assert any("limit of work" in warning for warning in result.warnings)
    assert result.estimates[0].samples == 200
    assert not result.exact


def test_the_sampler_pickles_and_repeats_itself():
    model = RBMSampler.Model(**{key: value for key, value in MODEL.items() if key != "kind"})
    sampler = RBMSampler(Request(model, RBMSampler.Query(time="stationary"), "bracket", RBMSampler.Options(), None))
    ours, theirs = (each.draw(50, np.random.default_rng(1)) for each in (sampler, pickle.loads(pickle.dumps(sampler))))
    assert np.array_equal(ours.state["y2"], theirs.state["y2"])
