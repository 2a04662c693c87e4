"""Adaptive multilevel splitting against closed forms."""

import math

import numpy as np
import pytest

import mcpde
import rare_problems as problems
from mcpde.api import pose_problem
from mcpde.estimators.splitting import Splitting
from mcpde.guides import guide_for
from mcpde.guides.nearness import Nearness
from mcpde.kernels.rectangle import Rectangle
from rare_problems import DEADLY, MIRROR, target
from shapes import SIGMAS, assert_agrees


def solve(problem, **settings):
    return mcpde.solve(problem, **{"seed": 5, "threads": 1, "rtol": 0.06, "max_seconds": 300} | settings)


@pytest.mark.parametrize(
    ("name", "arguments"), [("survival", (0.3, 8)), ("tube", (2.5, 6)), ("sprint", (0.03, 5)), ("upstream", (4, 4))]
)
def test_many_dimensions_split_by_themselves(name, arguments):
    problem, log = getattr(problems, name)(*arguments)
    result = solve(problem)
    assert result.estimates[0].details["sampling"] == "splitting"
    assert_agrees(result, math.exp(log))


@pytest.mark.parametrize(("name", "argument"), [("corridor", 7), ("screened", 12), ("far_source", 5)])
def test_splitting_can_be_asked_for_in_the_plane(name, argument):
    problem, log = getattr(problems, name)(argument)
    result = solve(problem, sampling="splitting")
    assert result.estimates[0].details["sampling"] == "splitting"
    assert_agrees(result, math.exp(log))


def test_levels_follow_a_way_that_leads_away_from_the_target():
    """A hairpin whose other axes reflect has the same answer in four dimensions as in two."""
    hairpin = [[[0, 2.5], [0, 1]], [[1.5, 2.5], [0, 2.2]], [[0, 2.5], [1.2, 2.2]]]

    def result(more):
        mirrors = [{"where": "x3 == 0 or x3 == 1 or x4 == 0 or x4 == 1", **MIRROR}] * bool(more)
        problem = mcpde.Problem(
            domain={"boxes": [box + [[0, 1]] * more for box in hairpin]},
            boundary=[target("x == 0 and y > 1.1"), *mirrors, DEADLY],
            query={"points": [[0.5] * (2 + more)], "hit": "target"},
        )
        return solve(problem, rtol=0.08 if more else 0.01)

    plane, space = result(0), result(2)
    assert abs(plane.values[0] - space.values[0]) < SIGMAS * math.hypot(*plane.stderrs, *space.stderrs)


def test_even_a_tiny_population_is_unbiased():
    problem, log = problems.corridor(1.6)
    posed, generator = pose_problem(problem), np.random.default_rng(2)
    starts = posed.process.frame.to_working(np.array([[0.5, 0.5]]))
    job = Splitting(posed, Rectangle(posed.process, None), starts, guide_for(posed, starts, "exp(x)"))
    means = np.array([job.run(0, 6, generator).mean[0] for _ in range(400)])
    error = means.std() / len(means) ** 0.5
    assert abs(means.mean() - math.exp(log)) < SIGMAS * error < 0.5 * math.exp(log)


def test_levels_rise_towards_the_target():
    posed = pose_problem(problems.tube(4, 5)[0])
    places = posed.process.frame.to_working(np.array([[x, 0.5, 0.5, 0.5, 0.5] for x in (0.5, 1.5, 2.5)]))
    assert np.diff(Nearness(posed, places).log_at(places, np.zeros(3))) == pytest.approx(2 * math.pi, rel=0.05)


def test_guided_sampling_without_a_mesh_or_a_guide_is_refused():
    with pytest.raises(mcpde.InputError, match=r"solver\.guide"):
        solve(problems.survival(1, 6)[0], sampling="guided")
