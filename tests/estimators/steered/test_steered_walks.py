import pickle

import numpy as np
import pytest

import barrier_problems as known
import mcpde
from mcpde.estimators.steered import refinement
from mcpde.estimators.steered.cycles import _inverse
from mcpde.estimators.steered.long_stays import _means
from mcpde.guides.smooth.tilted import Tilted


def checked(case, rtol=0.01):
    problem, truth = case
    result = mcpde.solve(problem, rtol=rtol, seed=1, threads=1)
    [found] = result.estimates
    assert found.details["sampling"] == "steered" and not result.warnings
    assert abs(found.value - truth) < 4 * found.stderr + found.bias + 1e-5 * truth
    assert max(found.stderr, found.bias) < 1.3 * rtol * truth
    return result


@pytest.mark.parametrize(
    "case",
    [
        known.committor,
        lambda: known.committor(dimension=2),
        lambda: known.committor(dimension=6),
        known.falling_price,
        lambda: known.bond(time=1),
        lambda: known.bond(0.1, "absorbing"),
    ],
    ids=["barrier", "no gradient", "six axes", "price", "rate that reaches 0", "rate that does not"],
)
def test_known_answers(case):
    checked(case())


def test_a_mean_time_comes_from_cycles_between_two_wells():
    result = checked(known.escape("8*cos(pi*x)^2 + (x - abs(x))^8/100", end=1.2, start=-0.6), rtol=0.03)
    assert result.notes[0].count("(") == 3
    assert "cycles" in result.notes[0] and result.estimates[0].details["rate"] == 1 / result.estimates[0].value


def test_beyond_three_dimensions_a_guide_steers():
    """It is about right along the first axis, and should not depend on the second."""
    problem, truth = known.committor("-9*x^2", dimension=4)
    solver = problem.solver.overridden({"guide": "erfc(-3*x) * exp(y/50)"})
    checked((problem.model_copy(update={"solver": solver}), truth), rtol=0.1)


def test_a_discounted_payoff_with_a_robin_wall():
    """u = exp(x²) solves u'' - 2x u' = 2u, with u' = 2u at x = 1."""
    problem = mcpde.Problem(
        domain={"box": [[0, 1]]},
        equation={"potential": "x^2"},
        boundary=[{"where": "x == 1", "robin": {"h": 2}}, {"kind": "reflecting"}],
        query={"points": [[0.5]], "expect": "2 * e * exp(-2*t)"},
    )
    checked((problem, np.exp(0.25)))


def test_the_walks_make_up_for_a_wrong_spline(monkeypatch):
    def spoilt(tilted, weights):
        spline, misfit = fit(tilted, weights)
        return spline._replace(coefficients=spline.coefficients * (1.2 + spline.grid.centres[:, 0])), misfit

    fit = refinement.fit
    monkeypatch.setattr(refinement, "fit", spoilt)
    monkeypatch.setitem(refinement.CELLS, 1, ((160,), ()))
    checked(known.committor())
    # Without the pull that the weights allow for, the same check fails.
    monkeypatch.setattr(Tilted, "motion", lambda self, place, clock: self.coefficients.at(place, clock))
    with pytest.raises(AssertionError):
        checked(known.committor())


def test_a_run_resumes_and_does_not_depend_on_the_threads(tmp_path, monkeypatch):
    from mcpde.estimators.steered.walks import SteeredWalks

    run, problem = SteeredWalks.run, known.committor()[0]
    monkeypatch.setattr(SteeredWalks, "run", lambda job, *rest: run(pickle.loads(pickle.dumps(job)), *rest))
    runs = [mcpde.solve(problem, seed=1, threads=n, checkpoint=tmp_path / "run").estimates for n in (2, 1)]
    assert runs[0] == runs[1] == mcpde.solve(problem, seed=1, threads=1).estimates


def test_the_balance_of_wells_keeps_its_digits_when_the_way_out_is_far_rarer_than_a_hop():
    hops = np.array([[0, 0.2], [0.1, 0]])
    assert _inverse(hops, np.array([0.05, 0.3])) == pytest.approx(np.linalg.inv([[0.25, -0.2], [-0.1, 0.4]]))
    assert _inverse(hops, np.array([0, 1e-30]))[0] == pytest.approx([0.5e30, 1e30])


def test_a_horizon_of_thousands_of_relaxations_takes_cycles():
    assert "cycles" in checked(known.long_stay(20)).notes[0]


def test_two_wells_even_out_as_a_chain_of_two_states():
    problem, mean_time = known.escape()
    tables = {"domain": {"box": [[-1.8, 1.8]]}, "boundary": {"kind": "reflecting"}, "equation": problem.equation}
    query = {"points": [[-1]], "time": 1e4, "expect": "x > 0"}
    checked((mcpde.Problem(**tables, query=query), -np.expm1(-2e4 / mean_time) / 2), rtol=0.02)


def test_the_chain_of_wells_keeps_its_digits_for_ages():
    """Columns: earned, ended, a hop to each well, the time, and the final data."""
    table = np.array([[0, 0, 0, 0.2, 1, 0], [1e-30, 1e-30, 0.1, 0, 1, 0]])
    assert _means(table, 3e30) == pytest.approx([-np.expm1(-2)] * 2)
