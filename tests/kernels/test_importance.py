"""The importance kernel: its weights, the joint law that they give, and users' own proposals."""

import math

import numpy as np
import pytest

import mcpde
import rare_problems as problems
from mcpde.api import pose_problem
from mcpde.kernels.importance import Importance, factors, proposal
from mcpde.laws import Interval
from mcpde.plugin import Walkers
from rare_problems import DEADLY, MIRROR
from shapes import L_SHAPE, SIGMAS, assert_agrees, fan

ENDS = {"absorbing": -1.0, "reflecting": 1.0}
OWN = {"sides": [1, "2 + x", 1, 3], "time_density": "exp(-s)", "place_density": "1.2 - u**2"}


def one_step(start, horizon=math.inf, count=100_000, boundary=DEADLY, drift=None, **options):
    """Weights, times and places of exits from [-1, 1]^d."""
    problem = mcpde.Problem(
        domain={"box": [[-1, 1]] * len(start)},
        equation={"sigma": 1, "drift": drift},
        boundary=boundary,
        query={"points": [start], "expect": "t"},
    )
    process = pose_problem(problem).process
    frame, kernel = process.frame, Importance(process, Importance.Options(**options))
    place = frame.to_working(np.array([start] * count, float))
    walkers = Walkers(place, np.zeros(count), np.full(count, horizon / frame.time_unit))
    moves = kernel.step(walkers, np.random.default_rng(4))
    return moves.weight, moves.clock * frame.time_unit, frame.to_user(moves.place)


def assert_mean(samples, truth):
    assert abs(samples.mean() - truth) <= SIGMAS * samples.std() / len(samples) ** 0.5 + 1e-9


def solve(problem, **settings):
    return mcpde.solve(problem, **{"kernel": "importance", "seed": 2, "threads": 1, "samples": 20_000} | settings)


@pytest.mark.parametrize("low", ENDS)
@pytest.mark.parametrize("high", ENDS)
@pytest.mark.parametrize("time", [0.003, 0.1, 0.249, 0.251, 3.0])
def test_factors_agree_with_the_public_laws(low, high, time):
    law, places = Interval(0, 1, (low, high)), np.linspace(0.02, 0.98, 9)
    found = [factors.density(time, 0.13, place, ENDS[low], ENDS[high]) for place in places]
    assert found == pytest.approx(law.density(time, 0.13, places), abs=1e-9)
    if low == "absorbing":
        assert factors.exit_density(time, 0.13, ENDS[high]) == pytest.approx(law.exit_density(time, 0.13, 0), abs=1e-9)


@pytest.mark.parametrize(("horizon", "variance"), [(math.inf, 0.0153), (1.0, 0.0175), (0.5, 0.0215), (0.1, 0.2825)])
def test_the_triangular_proposal_has_the_variance_of_table_1(horizon, variance):
    weight = one_step([0, 0], horizon, 300_000, proposal="triangular")[0]
    assert_mean(weight, 1)
    assert weight.var() == pytest.approx(variance, rel=0.03)


@pytest.mark.parametrize("horizon", [math.inf, 0.3, 1e-4])
@pytest.mark.parametrize("start", [[0, 0], [0.99, 0.2], [1 - 1e-10, 0], [1 - 1e-7, 1e-9 - 1], [0.9, -0.99, 0.3]])
def test_default_weights_are_bounded_from_any_start(start, horizon):
    weight = one_step(start, horizon, 20_000)[0]
    assert_mean(weight, 1)
    assert weight.var() < 1
    assert weight.max() < 10


def assert_joint_law(start, horizon, **options):
    """The left wall reflects. Cells in time and place on the top side, and in place at the horizon."""
    boundary = [{"where": "x == -1", **MIRROR}, DEADLY]
    weight, time, place = one_step(start, horizon, boundary=boundary, **options)
    across, up = Interval(ends=("reflecting", "absorbing")), Interval()
    nodes, shares = np.polynomial.legendre.leggauss(40)
    for x in (-0.5, 0.4, 1):
        for until in (0.1, horizon):
            times = (nodes + 1) * until / 2
            density = up.exit_density(times, start[1], 1) * across.distribution(times, start[0], x)
            cell = (place[:, 1] > 1 - 1e-9) & (time < until) & (place[:, 0] <= x)
            assert_mean(weight * cell, density @ shares * until / 2)
        lasting = across.distribution(horizon, start[0], x) * up.distribution(horizon, start[1], 0.2)
        assert_mean(weight * ((time >= horizon) & (place[:, 0] <= x) & (place[:, 1] <= 0.2)), lasting)


@pytest.mark.parametrize("options", [{}, OWN, {"sides": [1, 1, 1, 9]}, {"place_density": lambda u: 2 + u}])
def test_weighted_exits_have_the_joint_law(options):
    assert_joint_law([-0.3, 0.6], 1.5, **options)


def test_a_weight_that_takes_a_mirror_for_an_absorbing_wall_is_caught(monkeypatch):
    honest = proposal._weigh_places
    monkeypatch.setattr(proposal, "_weigh_places", lambda t, x, ends, *rest: honest(t, x, -np.abs(ends), *rest))
    with pytest.raises(AssertionError):
        assert_joint_law([-0.3, 0.6], 1.5)


@pytest.mark.parametrize("options", [{}, {"proposal": "triangular"}, {"sides": [1, 1.5, 1, 1]}])
def test_walks_cross_many_rooms_with_drift_source_and_absorption(options):
    """u = exp(x) (2 + cos y) on a slanted polygon."""
    exact = "exp(x) * (2 + cos(y))"
    problem = mcpde.Problem(
        domain={"polygon": [[0, 0], [1, -0.2], [1.2, 0.5], [0.6, 0.5], [0.5, 1], [0, 0.9]]},
        equation={"drift": [-2, 0], "absorption": 1, "source": "exp(x) * (4 + 3*cos(y))"},
        boundary={"dirichlet": exact},
        query={"points": [[0.4, 0.3]]},
    )
    assert_agrees(solve(problem, options=options), math.exp(0.4) * (2 + math.cos(0.3)))


@pytest.mark.parametrize("options", [{}, {"proposal": "triangular"}])
def test_mirrors_and_their_corners(options):
    """r^(π/α) cos(πθ/α) - r²/4, in a wedge whose corner no rectangle covers."""

    def exact(x, y):
        return ((x + 1j * y) ** (math.pi / 2.2)).real - (x * x + y * y) / 4

    problem = mcpde.Problem(
        domain={"polygon": fan(2.2)},
        equation={"source": 1},
        boundary=[{"label": ["first", "last"], **MIRROR}, {"dirichlet": exact}],
        query={"points": [[0.3, 0.05]]},
    )
    assert_agrees(solve(problem, options=options), exact(0.3, 0.05))


@pytest.mark.parametrize("options", [{}, {"proposal": "triangular"}])
def test_unions_of_boxes_with_a_horizon(options):
    problem = mcpde.Problem(
        domain={"boxes": [[[0, 2], [0, 1], [0, 1]], [[0, 1], [0, 2], [0, 1]]]},
        equation={"initial": "x*x + y*cos(pi*z)"},
        boundary=[{"where": "z == 0", **MIRROR}, {"dirichlet": "x*x + 2*t + y*cos(pi*z)*exp(-pi**2*t)"}],
        query={"points": [[0.8, 0.9, 0.2]], "time": 0.1},
    )
    truth = 0.84 + 0.9 * math.cos(0.2 * math.pi) * math.exp(-0.1 * math.pi**2)
    assert_agrees(solve(problem, options=options), truth)


def test_a_closed_room_is_left_only_at_the_horizon():
    problem = mcpde.Problem(
        domain={"box": [[0, 1], [0, 1]]},
        equation={"initial": "cos(pi*x)", "source": 2},
        boundary=MIRROR,
        query={"points": [[0.2, 0.5]], "time": 0.05},
    )
    assert_agrees(solve(problem), 0.1 + math.cos(0.2 * math.pi) * math.exp(-0.05 * math.pi**2))


def test_side_probabilities_chosen_by_hand_reach_a_rare_end():
    problem, log = problems.corridor(8)
    result = solve(problem, options={"sides": [1, 30, 1, 1], "time_density": "exp(-40 * (s - 0.15)**2)"})
    assert "sampling" not in result.estimates[0].details
    assert result.estimates[0].details["effective_samples"] > 2000
    assert_agrees(result, math.exp(log))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sides": [1, 1]}, "give 4 values"),
        ({"sides": [1, 0, 1, 1]}, r"sides\[2\].*positive"),
        ({"sides": [1, 1, "x - 1", 1]}, r"sides\[3\].*positive"),
        ({"time_density": "1 - s"}, "negative"),
        ({"time_density": "x"}, "time_density"),
        ({"place_density": 0}, "integral"),
        ({"place_density": [1]}, "expression of u"),
        ({"proposal": "triangular", "sides": [1, 1, 1, 1]}, "triangular"),
        ({"proposal": "square"}, "proposal"),
    ],
)
def test_bad_options_are_refused(options, words):
    problem = mcpde.Problem(domain={"polygon": L_SHAPE}, boundary={"dirichlet": "x"}, query={"points": [[0.5, 0.5]]})
    with pytest.raises(mcpde.InputError, match=words):
        solve(problem, options=options)
