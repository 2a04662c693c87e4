"""Guided walks against closed forms. Each comparison fails by chance once in 150,000."""

import math
import pickle

import numpy as np
import pytest

import mcpde
import rare_problems as problems
from mcpde.api import pose_problem
from mcpde.estimators.guided import walks as guided
from mcpde.guides import automatic, guide_for
from mcpde.guides.formula import FormulaGuide
from mcpde.kernels.rectangle import Rectangle
from rare_problems import DEADLY, target
from shapes import SIGMAS, assert_agrees


def solve(problem, **settings):
    return mcpde.solve(problem, **{"seed": 7, "threads": 1, "rtol": 0.03, "max_seconds": 300} | settings)


def guided_job(problem, guide=None):
    posed = pose_problem(problem)
    starts = posed.process.frame.to_working(np.array(problem.query.points, float))
    return guided.GuidedWalks(posed, Rectangle(posed.process, None), starts, guide_for(posed, starts, guide))


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("corridor", (12, 0.4)),
        ("corridor", (5, 0.0, (0.5, 1e-8))),
        ("pinhole", (1e-5,)),
        ("window", (1e-4,)),
        ("window", (1e-4, 4, True)),
        ("upstream", (20,)),
        ("upstream", (5, 1)),
        ("sprint", (0.008,)),
        ("sprint", (0.008, 1)),
        ("either_side", (0.02,)),
        ("survival", (3,)),
        ("survival", (0.8, 3)),
        ("tube", (3, 3)),
        ("screened", (30,)),
        ("warm_spot", (0.005,)),
        ("pulse", (0.1, 0.105, 0.112)),
        ("far_source", (9,)),
        ("cooling_fin", (12,)),
    ],
)
def test_rare_values_are_found_with_no_settings(name, arguments):
    problem, log = getattr(problems, name)(*arguments)
    result = solve(problem)
    assert result.estimates[0].details["sampling"] == "guided"
    assert result.stderrs[0] <= 0.035 * math.exp(log)
    assert not result.warnings
    assert_agrees(result, math.exp(log))


@pytest.mark.parametrize(("name", "argument"), [("overflow", 6), ("hill", 12)])
def test_approximate_kernels_are_guided_too(name, argument):
    problem, log = getattr(problems, name)(argument)
    [estimate] = solve(problem, rtol=0.05, sampling="guided").estimates
    assert estimate.details["sampling"] == "guided"
    assert abs(estimate.value - math.exp(log)) <= SIGMAS * estimate.stderr + 2 * estimate.bias < math.exp(log) / 2


def test_nothing_underflows_at_1e_minus_300():
    problem, log = problems.corridor(220.5)
    result = solve(problem, rtol=None, samples=256)
    assert 1e-302 < result.values[0] < 1e-299
    assert 0 < result.stderrs[0] < 0.2 * result.values[0]
    assert_agrees(result, math.exp(log))


def test_a_value_below_floating_point_is_given_by_its_logarithm():
    problem, log = problems.upstream(300)
    result = solve(problem, rtol=None, samples=256)
    [estimate] = result.estimates
    assert estimate.details["log10"] == pytest.approx(log / math.log(10), abs=0.2)
    assert estimate.stderr > 0
    assert any("too small for floating point" in warning for warning in result.warnings)


def test_a_value_far_below_floating_point_is_not_sampled():
    result = solve(problems.sprint(1e-6)[0])
    assert result.values[0] == 0 < result.intervals[0, 1]
    assert any("1e-650" in warning for warning in result.warnings)


BAD_GUIDES = ["exp(1.5*x)", "exp(5*x)", "exp(-x/2)", "exp(3*x) * (1.3 + sin(9*x + 7*y))", "10 if x > 1 else 1", 1]


@pytest.mark.parametrize("guide", BAD_GUIDES)
def test_a_bad_guide_leaves_the_mean_right(guide):
    problem, log = problems.corridor(2)
    result = solve(problem, guide=guide)
    assert result.estimates[0].details["sampling"] == "guided"
    assert_agrees(result, math.exp(log))


def test_a_weight_that_forgets_the_chance_of_being_drawn_is_caught(monkeypatch):
    honest = guided.draw_successors

    def forgetful(importance, target, uniforms, chosen, kept):
        size = honest(importance, target, uniforms, chosen, kept)
        kept[:size] = np.minimum(kept[:size], importance.flat[chosen[:size]] * importance.shape[1])
        return size

    monkeypatch.setattr(guided, "draw_successors", forgetful)
    problem, log = problems.corridor(2)
    with pytest.raises(AssertionError):
        assert_agrees(solve(problem, guide="exp(1.5*x)", rtol=0.02), math.exp(log))


def test_roots_that_share_a_mark_are_uncorrelated():
    """The spread of the chunks' means is what the spread within chunks predicts, under a guide that drifts."""
    job, generator = guided_job(problems.corridor(1.5)[0], "exp(2*x)"), np.random.default_rng(0)
    chunks = np.array([job.scores(0, 16, generator) for _ in range(200)])
    assert chunks.mean(axis=1).var() * 16 / chunks.var() == pytest.approx(1, abs=0.45)


def test_signed_data_keep_their_sign():
    problem = mcpde.Problem(
        domain={"box": [[0, 6], [0, 1]]},
        boundary=[{"where": "x == 6", "dirichlet": "sin(2*pi*y) - 2*sin(pi*y)"}, DEADLY],
        query={"points": [[0.5, 0.5]]},
    )
    assert_agrees(solve(problem), -2 * math.sinh(math.pi / 2) / math.sinh(6 * math.pi))


def test_both_of_two_unlike_routes_count():
    """One corridor is wide and long, and the other narrow and short. The answer is linear in the data."""

    def paid(left, right):
        problem = mcpde.Problem(
            domain={"polygon": [[-8, 0], [0, 0], [0, 0.25], [3.6, 0.25], [3.6, 0.75], [0, 0.75], [0, 1], [-8, 1]]},
            boundary=[{"where": "x == -8", "dirichlet": left}, {"where": "x == 3.6", "dirichlet": right}, DEADLY],
            query={"points": [[-0.3, 0.5]]},
        )
        return solve(problem, rtol=0.01)

    left, right, both = paid(1, 0), paid(0, 1), paid(1, 1)
    assert 0.2 < left.values[0] / right.values[0] < 5
    noise = math.hypot(*left.stderrs, *right.stderrs, *both.stderrs)
    assert abs(left.values[0] + right.values[0] - both.values[0]) < SIGMAS * noise


def test_the_result_does_not_depend_on_threads_and_the_job_pickles():
    problem = problems.corridor(6, 0.2)[0]
    assert solve(problem).estimates == solve(problem, threads=2).estimates
    job = guided_job(problem)
    scores = [one.scores(0, 32, np.random.default_rng(1)) for one in (job, pickle.loads(pickle.dumps(job)))]
    assert np.array_equal(*scores)


def test_a_guide_may_be_a_function_of_time():
    problem, log = problems.survival(2)
    result = solve(problem, guide=lambda x, y, t: np.sin(np.pi * x) * np.sin(np.pi * y) * np.exp(np.pi**2 * t))
    assert result.estimates[0].samples < 2000
    assert_agrees(result, math.exp(log))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"guide": "x - 1"}, "positive"),
        ({"guide": "x > 1"}, "positive"),
        ({"guide": "log(-1 - x)"}, "not a number"),
        ({"guide": "exp(t)"}, "depends on t"),
        ({"guide": [1, 2]}, "solver.guide"),
        ({"guide": "x", "sampling": "independent"}, "takes no guide"),
    ],
)
def test_guides_that_make_no_sense_are_refused(settings, words):
    with pytest.raises(mcpde.InputError, match=words):
        solve(problems.corridor(3)[0], **settings)


def test_only_the_ratios_of_a_guide_matter():
    posed = pose_problem(problems.corridor(3)[0])
    logs = [FormulaGuide(posed, f"{factor}*exp(x)").log_at(posed.interior, posed.clocks) for factor in (1, 1e-80)]
    assert logs[0] == pytest.approx(logs[1])


def test_the_picture_shows_paths_from_the_start_to_the_target():
    from matplotlib.figure import Figure

    problem = mcpde.Problem(
        domain={"polygon": [[0, 0], [3, 0], [3, 3], [2, 3], [2, 1], [0, 1]]},
        boundary=[target("y == 3"), DEADLY],
        query={"points": [[0.5, 0.5]], "hit": "target"},
    )
    axis = solve(problem).plot("guide", Figure().add_subplot())
    paths = [line.get_xydata() for line in axis.lines if np.allclose(line.get_xydata()[0], 0.5)]
    assert [path[-1, 1] for path in paths if len(path) > 1] == pytest.approx([3] * 5)
    assert axis.images[0].get_array().max() == pytest.approx(0, abs=0.1)


def round_an_island(end, **query):
    """Two corridors lead to the end, and each carries half of the answer."""
    return mcpde.Problem(
        domain={"polygon": [[0, 0], [7, 0], [7, 3], [0, 3]], "holes": [[[1, 1], [6, 1], [6, 2], [1, 2]]]},
        boundary=[{"name": "end", "where": "x == 7", **end}, DEADLY],
        query={"points": [[0.5, 1.5]], **query},
    )


def warns_of_a_route(problem, **settings):
    return any("has missed a route" in warning for warning in solve(problem, rtol=None, **settings).warnings)


def test_a_given_guide_that_misses_a_route_shows_in_the_weights():
    problem = round_an_island({"dirichlet": "20 + y"})
    assert warns_of_a_route(problem, guide="exp(pi*x) * (0.003 + (y < 1.5))", samples=3000)


def test_an_automatic_guide_that_misses_a_route_shows_in_the_weights(monkeypatch):
    problem, honest = round_an_island(DEADLY, hit="end"), automatic.solve_steady
    assert not warns_of_a_route(problem, samples=512)

    def blind_to_one(mesh, chain):
        x, y = mesh.points.T
        return honest(mesh, chain) - 4 * ((y > y.mean()) & (abs(x - x.mean()) < np.ptp(x) / 3))

    monkeypatch.setattr(automatic, "solve_steady", blind_to_one)
    assert warns_of_a_route(problem, samples=3000)


def test_signs_that_cancel_are_no_missed_route():
    assert not warns_of_a_route(round_an_island({"dirichlet": "y - 1.5"}), samples=8000, sampling="guided")
