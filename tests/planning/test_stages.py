"""When sampling turns to weights, and what the user is told."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest

import mcpde
import rare_problems as problems
from mcpde.estimators.diagnostics import diagnostics
from mcpde.runtime.tally import Tally
from rare_problems import DEADLY, target
from shapes import assert_agrees


def solve(problem, **settings):
    return mcpde.solve(problem, **{"seed": 11, "threads": 1, "max_seconds": 300} | settings)


def sampling(result):
    return [estimate.details.get("sampling") for estimate in result.estimates]


def corridor_with(points, side=0):
    boundary = [{"where": "x == 8", "dirichlet": 1}, {"dirichlet": side}]
    return mcpde.Problem(domain={"box": [[0, 8], [0, 1]]}, boundary=boundary, query={"points": points})


def test_each_point_is_switched_by_itself():
    places = [7.5, 0.5, 8, 4]
    result = solve(corridor_with([[x, 0.5] for x in places]), rtol=0.02)
    assert sampling(result) == [None, "guided", None, "guided"]
    truths = [1 if x == 8 else math.exp(problems.log_end_of_corridor(8, x, 0.5)) for x in places]
    assert_agrees(result, truths, slack=0)


def test_a_problem_that_is_not_rare_imports_no_guide():
    script = (
        "import sys, mcpde; mcpde.solve(mcpde.Problem(domain={'box': [[0, 2], [0, 1]]}, query={'points': [[1, 0.5]]},"
        "boundary=[{'dirichlet': 'x == 2'}]), rtol=0.02, threads=1, seed=1);"
        "print('mcpde.guides.automatic' in sys.modules, 'scipy.sparse' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["False", "False"]


def test_a_small_background_does_not_hide_a_rare_prize():
    """Plain walks agree on 1e-10 y to many digits, and never see the end, which doubles the answer."""
    truth = 0.5e-10 + math.exp(problems.log_end_of_corridor(8, 0.5, 0.5))
    result = solve(corridor_with([[0.5, 0.5]], "1e-10*y"), rtol=0.01)
    assert sampling(result) == ["guided"]
    assert_agrees(result, truth)


def test_a_mean_that_is_small_by_cancellation_stays_plain():
    problem = mcpde.Problem(
        domain={"box": [[-1, 1], [-1, 1]]},
        equation={"sigma": 1},
        boundary=DEADLY,
        query={"points": [[0, 0]], "expect": "x * t**3"},
    )
    result = solve(problem, atol=1e-4, samples=50_000)
    assert sampling(result) == [None]
    assert_agrees(result, 0)


def test_an_absolute_tolerance_that_plain_walks_meet_needs_no_guide():
    result = solve(corridor_with([[0.5, 0.5]]), atol=1e-4)
    assert sampling(result) == [None]
    assert result.values[0] == 0 < result.stderrs[0] <= 1e-4


def test_a_sample_count_is_kept_when_the_walks_are_guided():
    result = solve(corridor_with([[0.5, 0.5]]), samples=300)
    assert (sampling(result), result.estimates[0].samples) == (["guided"], 300)


def test_no_hits_give_an_upper_bound():
    result = solve(problems.corridor(8)[0], sampling="independent", samples=10_000)
    assert result.values[0] == 0 < result.stderrs[0]
    assert result.intervals[0] == pytest.approx([0, 3e-4], rel=0.01)
    assert result.warnings


def test_a_prize_that_no_probe_sees_falls_back_on_the_plain_bound():
    problem = mcpde.Problem(
        domain={"box": [[0, 1], [0, 1]]},
        boundary={"dirichlet": "x == 1 and 0 < y - 0.3 < 1e-9"},
        query={"points": [[0.5, 0.5]]},
    )
    result = solve(problem, samples=5000)
    assert sampling(result) == [None]
    assert result.estimates[0].samples == 5000


@pytest.mark.parametrize(
    ("domain", "far", "near"),
    [
        ({"boxes": [[[0, 1], [0, 1]], [[2, 3], [0, 1]]]}, [0.5, 0.5], [2.5, 0.5]),
        ({"boxes": [[[0, 2], [0, 1], [0, 1]], [[2, 3], [1, 2], [0, 1]]]}, [0.5] * 3, [2.5, 1.5, 0.5]),
    ],
)
def test_a_target_that_cannot_be_reached_is_said_to_be_so(domain, far, near):
    query = {"points": [far, near], "hit": "target"}
    result = solve(mcpde.Problem(domain=domain, boundary=[target("x == 3"), DEADLY], query=query), rtol=0.05)
    assert (result.values[0], result.stderrs[0]) == (0, 0)
    assert result.estimates[0].details == {"reachable": False}
    assert_agrees(result, [0, 1 / (2 * len(far))])
    assert ["cannot be reached" in warning for warning in result.warnings] == [True]


def test_an_error_bar_from_few_large_samples_gets_a_warning():
    result = solve(problems.corridor(5)[0], guide="exp(x/2)", samples=2000)
    assert result.estimates[0].details["largest_share"] > 0.1
    assert any("cannot be trusted" in warning for warning in result.warnings)


@pytest.mark.parametrize("scale", [1, 1e-300])
def test_diagnostics_are_those_of_the_samples(scale):
    samples = np.random.default_rng(0).lognormal(size=5000)
    tally = Tally.of(samples[:2000] * scale)
    tally.add(Tally.of(samples[2000:] * scale))
    gaps = samples - samples.mean()
    assert diagnostics(tally) == pytest.approx(
        {
            "effective_samples": samples.sum() ** 2 / (samples**2).sum(),
            "largest_share": samples.max() / samples.sum(),
            "variance_of_variance": (gaps**4).sum() / (gaps**2).sum() ** 2 - 1 / 5000,
        }
    )


def test_diagnostics_reach_the_stored_result(tmp_path):
    result = solve(problems.corridor(6)[0], rtol=0.05)
    result.save(tmp_path / "result.json")
    [record] = json.loads((tmp_path / "result.json").read_text())["results"]
    assert record["sampling"] == "guided"
    assert 0.5 * record["samples"] < record["effective_samples"] <= record["samples"]
    assert "effective sample size" in result.notes[-1]


@pytest.mark.parametrize("samples", [1000, 5000])
def test_among_many_points_a_count_alone_guides_only_those_where_plain_walks_found_nothing(samples):
    places = [0.5, *np.linspace(6.4, 6.6, 31)]
    result = solve(corridor_with([[x, 0.5] for x in places]), samples=samples)
    assert sampling(result) == ["guided", *[None] * 31]
    assert {estimate.samples for estimate in result.estimates} == {samples}
    truth = sum(math.exp(problems.log_end_of_corridor(8, x, 0.5)) for x in places)
    assert abs(result.values.sum() - truth) < 4 * np.linalg.norm(result.stderrs)
