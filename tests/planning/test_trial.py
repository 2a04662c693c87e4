"""Loose goals, which `auto` first tries with independent walks."""

import numpy as np
import pytest

import mcpde
from mcpde.estimators.plain import FEWEST_BALANCED
from mcpde.planning import rarity, rules
from shapes import L_SHAPE


def wave(points):
    return mcpde.Problem(domain={"polygon": L_SHAPE}, boundary={"dirichlet": "exp(x)*cos(y)"}, query={"points": points})


def scores(result, points):
    x, y = np.array(points).T
    return (result.values - np.exp(x) * np.cos(y)) / result.stderrs


@pytest.mark.parametrize("goal", [{"rtol": 1e-2}, {"atol": 2e-2}])
def test_a_loose_goal_takes_few_walks_and_has_true_errors(goal):
    points = [[0.5, 0.5]] * 200
    result = mcpde.solve(wave(points), seed=1, **goal)
    assert max(estimate.samples for estimate in result.estimates) < FEWEST_BALANCED and not result.warnings
    found = scores(result, points)
    assert abs(found.mean()) < 4.5 / np.sqrt(200) and abs(found.std() - 1) < 4.5 / np.sqrt(400)


def test_points_that_need_more_go_on_to_balanced_walks():
    points = [[0.5, 1.55], [0.5, 0.5], [0, 0.3], [0.5, 1.6], [1.5, 0.2]]  # the value is small near y = π / 2
    result = mcpde.solve(wave(points), rtol=1e-2, seed=1)
    assert [estimate.samples >= FEWEST_BALANCED for estimate in result.estimates] == [True, False, False, True, False]
    assert [estimate.about["point"] for estimate in result.estimates] == points
    x, y = np.array(points).T
    assert (abs(result.values - np.exp(x) * np.cos(y)) <= 4.5 * result.stderrs + 1e-12).all()
    assert (result.stderrs <= 1e-2 * abs(result.values)).all()


def test_a_time_limit_within_the_trial_keeps_what_it_found(monkeypatch):
    monkeypatch.setattr(rarity, "MOST_IN_A_TRIAL", np.inf)
    monkeypatch.setattr(rules, "LOOSE", 1e-12)
    points = [[0.5, 0.5], [1.5, 0.2]]
    result = mcpde.solve(wave(points), rtol=1e-9, max_seconds=1, seed=1)
    assert "limit of 1 s" in result.warnings[0] and (abs(scores(result, points)) < 5).all()


@pytest.mark.parametrize("tighter", [5e-3, 2e-3, 1e-4])
def test_a_checkpoint_of_a_loose_run_goes_on_to_the_bits_of_an_unbroken_one(tmp_path, tighter):
    problem, saved = wave([[0.5, 0.5], [0.5, 1.3], [0.5, 1.5]]), tmp_path / "wave.run"
    mcpde.solve(problem, rtol=2e-2, seed=1, checkpoint=saved)
    resumed, unbroken = (mcpde.solve(problem, rtol=tighter, seed=1, **more) for more in ({"checkpoint": saved}, {}))
    assert resumed.estimates == unbroken.estimates


def test_a_checkpoint_keeps_its_best_for_a_loose_goal_that_comes_again(tmp_path):
    problem, flags = wave([[0.5, 0.5]]), {"seed": 1, "checkpoint": tmp_path / "wave.run"}
    loose, tight, *again = (mcpde.solve(problem, rtol=rtol, **flags) for rtol in (2e-2, 1e-4, 2e-2, 2e-2))
    assert loose.estimates != tight.estimates == again[0].estimates == again[1].estimates
