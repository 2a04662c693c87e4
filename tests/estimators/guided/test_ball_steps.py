"""A step on a ball keeps the mean of every solution, whatever the guide says."""

import math

import numpy as np
import pytest

import mcpde
import rare_problems as problems
from mcpde.api import pose_problem
from mcpde.estimators.guided import ball_steps
from mcpde.estimators.guided.candidates import Population
from mcpde.estimators.guided.walks import GuidedWalks
from mcpde.guides import guide_for
from mcpde.kernels.rectangle import Rectangle
from rare_problems import DEADLY, MIRROR
from shapes import SIGMAS


def job_for(problem):
    posed = pose_problem(problem)
    starts = posed.process.frame.to_working(np.array(problem.query.points, float))
    return GuidedWalks(posed, Rectangle(posed.process, None), starts, guide_for(posed, starts, None))


def errors_in_sigmas(job, log, count=1500):
    scores = job.scores(0, count, np.random.default_rng(3)) * math.exp(job.start_logs[0] - log)
    return abs(scores.mean() - 1) / scores.std() * count**0.5


def spoilt(job):
    """With noise at every node and level, and so in the rate too."""
    field, generator = job.guide.field, np.random.default_rng(0)
    job.guide.field = field._replace(values=field.values + 0.1 * generator.standard_normal(field.values.shape))
    return job


def channel(angle):
    """Between slanted mirrors, with a drift along them, absorption, and a solution that varies across."""
    along, across = f"({math.cos(angle)}*x + {math.sin(angle)}*y)", f"({math.cos(angle)}*y - {math.sin(angle)}*x)"
    turn = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
    rate = math.sqrt(1 + math.pi**2 + 2 * 3) - 1
    problem = mcpde.Problem(
        domain={"polygon": (np.array([[0, 0], [2, 0], [2, 1], [0, 1]]) @ turn).tolist()},
        equation={"sigma": 1, "drift": turn[0].tolist(), "absorption": 3},
        boundary=[
            {"where": f"abs({along} - 1) >= 1", "dirichlet": f"exp({rate}*{along}) * cos(pi*{across})"},
            MIRROR,
        ],
        query={"points": [(np.array([1.2, 0.1]) @ turn).tolist()]},
    )
    return problem, 1.2 * rate + math.log(math.cos(0.1 * math.pi))


def cooling_cube(time):
    """A mode between mirrors and one cold wall. Much of it is earned by candidates that the horizon overtakes."""
    problem = mcpde.Problem(
        domain={"box": [[0, 1]] * 3},
        equation={"sigma": 1, "initial": "sin(pi*x/2) * (2 + cos(pi*y) * cos(pi*z))"},
        boundary=[{"where": "x == 0", **DEADLY}, MIRROR],
        query={"points": [[0.7, 0.1, 0.1]], "time": time},
    )
    across = 2 + math.cos(0.1 * math.pi) ** 2 * math.exp(-(math.pi**2) * time)
    return problem, math.log(math.sin(0.35 * math.pi) * across) - math.pi**2 * time / 8


@pytest.mark.parametrize(
    "case",
    [channel(0.4), cooling_cube(0.1), problems.sprint(0.05, 1), problems.upstream(2, 3), problems.far_source(3)],
)
def test_a_spoilt_guide_leaves_the_mean_right(case, monkeypatch):
    monkeypatch.setattr(ball_steps, "TIME_IN_HAND", 0.3)
    job = spoilt(job_for(case[0]))
    assert job.balls and errors_in_sigmas(job, case[1]) < SIGMAS


def test_a_time_that_forgets_its_weight_is_caught(monkeypatch):
    honest = ball_steps.tilted_times

    def forgetful(law, tilts, variates, times, weights):
        honest(law, tilts, variates, times, weights)
        weights[:] = 1.0

    monkeypatch.setattr(ball_steps, "tilted_times", forgetful)
    problem, log = problems.survival(0.5)
    assert errors_in_sigmas(job_for(problem), log, 200) > 2 * SIGMAS


@pytest.mark.parametrize("dimension", [2, 3])
def test_each_candidate_on_its_own_points_anywhere(dimension):
    job, count = job_for(problems.survival(0.5, dimension)[0]), 4000
    walkers = Population(job.starts.repeat(count, axis=0), *np.zeros((3, count)), np.arange(count))
    plan = job.balls.plan(walkers)
    found = job.balls.candidates(walkers, plan, walkers.root, np.random.default_rng(4))
    ways = (found.place - job.starts).reshape(count, -1, dimension)[found.alive.reshape(count, -1)[:, 1], 1]
    ways /= plan.balls.radius[0]
    assert np.linalg.norm(ways, axis=1) == pytest.approx(1)
    for moments, truth in ((ways, 0), (ways**2, 1 / dimension), (ways**4, 3 / (dimension * (dimension + 2)))):
        assert (abs(moments.mean(axis=0) - truth) < SIGMAS * moments.std(axis=0) / len(ways) ** 0.5).all()


@pytest.mark.parametrize(
    ("case", "most"), [(problems.sprint(0.0032), 0.3), (problems.survival(4.7), 0.12), (problems.tube(5.5, 3), 0.15)]
)
def test_a_walk_has_little_variance(case, most):
    scores = job_for(case[0]).scores(0, 256, np.random.default_rng(5))
    assert scores.var() < most * scores.mean() ** 2
