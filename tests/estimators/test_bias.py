"""Bias control, on a kernel whose bias is known because it is put in on purpose."""

import math

import numpy as np
import pytest

import mcpde
from mcpde.api import pose_problem
from mcpde.planning.kernels import build_kernel
from mcpde.planning.ranking import Ranking
from mcpde.planning.rules import ESTIMATORS
from mcpde.planning.stages import estimate_values
from mcpde.plugin.kernel import Kernel, Moves
from mcpde.problem.settings import Settings
from mcpde.problem.starts import place_starts
from mcpde.runtime.runner import Runner
from varying_references import L_SHAPE

ATOL = 2e-3
LINE = mcpde.Problem(
    domain={"box": [[-4, 4], [-4, 4]]}, boundary=[{"dirichlet": "x"}], query={"points": [[1, 0], [2, 1]]}
)


def refined(bias_at, order=2.0, seed=1, **settings):
    """Returns what was found, and the true bias of each estimate. `bias_at` takes the level and the start's x."""
    posed = pose_problem(LINE)
    frame = posed.process.frame

    class Shifted(Kernel):
        name, exact = "shifted", False

        def step(self, walkers, generator):
            points = frame.to_user(walkers.place)
            points[:, 0] += bias_at(self.coarseness**order, points[:, 0]) + generator.normal(0, 0.15, len(points))
            return Moves(frame.to_working(points), np.zeros(len(points), int))

    Shifted.order = order
    runner = Runner.of(Settings(**{"seed": seed, "threads": 1, "atol": ATOL} | settings))
    starts = place_starts(np.array(LINE.query.points, float), posed.process)
    found = estimate_values(
        posed, build_kernel(Shifted, posed.process, runner.settings), starts, runner, Ranking(ESTIMATORS)
    )
    levels = np.array([estimate.details["coarseness"] for estimate in found.estimates]) ** order
    return found, np.abs(bias_at(levels, starts.points[:, 0]))


@pytest.mark.parametrize("order", [0.5, 1.0, 2.0])
@pytest.mark.parametrize("size", [0.0, 0.02, -0.5])
def test_the_bias_is_below_the_tolerance_and_no_more_than_reported(order, size):
    ratios = []
    for seed in range(6):
        found, truth = refined(lambda level, x: size * level + 0 * x, order, seed)
        reported = np.array([estimate.bias for estimate in found.estimates])
        assert not found.warnings
        assert (reported <= ATOL).all() and (truth <= 1.2 * ATOL).all()
        ratios += list(truth / reported)
    assert np.median(ratios) <= 1.02 and max(ratios) < 1.7
    assert not size or np.median(ratios) > 0.5


def test_each_point_stops_at_its_own_step():
    found, truth = refined(lambda level, x: level * (x > 1.5))
    easy, hard = (estimate.details["coarseness"] for estimate in found.estimates)
    assert easy > 4 * hard and (truth <= 1.2 * ATOL).all()


def test_a_bias_that_levels_off_at_coarse_steps_is_still_found():
    _, truth = refined(lambda level, x: 0.1 * np.minimum(level, 0.25) + 0 * x)
    assert (truth <= 1.2 * ATOL).all()


def test_a_bias_that_never_settles_is_reported():
    found, _ = refined(lambda level, x: 0.05 * np.log(level) + 0 * x)
    assert any("the bias may exceed" in warning for warning in found.warnings)


@pytest.mark.parametrize("coarseness", [0.2, 0.9])
def test_a_fixed_step_is_kept_and_its_bias_reported(coarseness):
    found, truth = refined(lambda level, x: 0.8 * level + 0 * x, options={"coarseness": coarseness})
    for estimate, bias in zip(found.estimates, truth, strict=True):
        assert estimate.details["coarseness"] == pytest.approx(coarseness)
        assert 0.98 * bias < estimate.bias < 1.3 * bias
    assert any("shorten the step" in warning for warning in found.warnings)


def test_with_a_count_of_samples_the_bias_is_below_the_standard_error():
    found, truth = refined(lambda level, x: 0.3 * level + 0 * x, atol=None, samples=3000)
    for estimate, bias in zip(found.estimates, truth, strict=True):
        assert estimate.samples == 3000 and max(estimate.bias, bias / 1.2) <= estimate.stderr


def test_with_no_time_the_bias_is_unknown():
    found, _ = refined(lambda level, x: 0 * x, max_seconds=1e-9)
    assert all(math.isnan(estimate.bias) for estimate in found.estimates)
    assert any("before the bias could be estimated" in warning for warning in found.warnings)


def brief(**equation):
    query = {"points": [[0.6, 0.6]], "time": 0.2, "survive": True}
    return mcpde.Problem(domain={"polygon": L_SHAPE}, equation=equation, boundary=[{"kind": "absorbing"}], query=query)


def test_threads_change_no_bit():
    first, second = (mcpde.solve(brief(sigma="1 + x/4"), rtol=0.02, seed=5, threads=threads) for threads in (1, 3))
    assert (first.method, first.exact) == ("frozen", False)
    assert first.estimates == second.estimates


def test_the_step_option_is_a_time():
    result = mcpde.solve(brief(), kernel="euler", samples=500, seed=1, threads=1, options={"step": 0.01})
    assert result.estimates[0].details["step"] == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("kernel", "options", "words"),
    [
        ("rectangle", {"step": 0.1}, "is exact"),
        ("euler", {"step": -1}, "solver.options.step"),
        ("euler", {"step": 1, "coarseness": 1}, "not both"),
        ("euler", {"stepp": 1}, "did you mean 'step'"),
    ],
)
def test_bad_options_are_refused(kernel, options, words):
    with pytest.raises(mcpde.InputError, match=words):
        mcpde.solve(brief(), kernel=kernel, options=options)
