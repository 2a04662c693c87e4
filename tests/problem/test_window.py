from math import exp, inf

import pytest
from scipy.special import ndtr

import mcpde
from mcpde.problem.infinite_sides import windowed


def half_line(query, dimension=1, **equation):
    return mcpde.Problem(
        domain={"box": [[0, inf]] + [[-inf, inf]] * (dimension - 1)},
        equation={"sigma": 1} | equation,
        boundary={"name": "zero", "kind": "absorbing"},
        query={"points": [[1] * dimension]} | query,
    )


@pytest.mark.parametrize(
    ("problem", "truth"),
    [
        (half_line({"hit": "zero"}, drift=0.5), exp(-1)),
        (half_line({"expect": "1"}, drift=0.5), exp(-1)),
        (half_line({"expect": "t"}, drift=-2), 0.5),
        (half_line({"hit": "zero"}, absorption=0.5), exp(-1)),
        (half_line({"hit": "zero"}), 1),
        (half_line({"hit": "zero", "time": 1}, 2), 2 * ndtr(-1)),
        (half_line({"hit": "zero", "time": 1}, 4), 2 * ndtr(-1)),
        (half_line({"expect": "x", "time": 9}), 1),
        (mcpde.Problem(domain={"box": [[-inf, inf]]}, query={"points": [0], "expect": "x^2", "time": 2}), 4),
    ],
)
def test_known_answers(problem, truth):
    [found] = mcpde.solve(problem, rtol=0.02, seed=1, threads=1).estimates
    assert abs(found.value - truth) <= 4 * found.stderr < 0.1 * truth


@pytest.mark.parametrize(
    ("problem", "least", "most"),
    [
        (half_line({"expect": "t"}, potential="x^2/2"), 6, 8),
        (half_line({"expect": "t"}, potential="min(x^2, (x - 20)^2)"), 24, 26),
        (half_line({"expect": "x > 12", "time": 1}), 13, 15),
        (half_line({"survive": True, "time": 1}, drift=30), 36, 40),
    ],
    ids=["well", "well beyond a high barrier", "remote payoff", "swept along"],
)
def test_the_window_holds_all_that_matters(problem, least, most):
    assert least < windowed(problem, []).domain.boxes[0][0][1] < most


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (half_line({"expect": "t"}, drift=1), "drift away for ever.*no finite mean passage time"),
        (half_line({"expect": "t"}), "no finite mean passage time"),
        (half_line({"expect": "t"}, potential="x^2 - x^3/9"), "no finite mean passage time"),
        (half_line({}, drift=1, source=1), "no finite mean passage time"),
        (half_line({"hit": "zero"}, 2, drift=[-1, 0]), "too little drift or absorption holds"),
        (half_line({"hit": "zero"}, potential="x^2 + sqrt(3 - x)"), r"not a number \(NaN\) at \(3"),
        (half_line({"mean": "domain", "time": 1}), "mean is not offered"),
    ],
)
def test_what_has_no_window_is_refused(problem, message):
    with pytest.raises(mcpde.InputError, match=message):
        mcpde.solve(problem)
