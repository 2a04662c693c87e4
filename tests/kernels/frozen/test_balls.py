"""Balls as targets beyond three dimensions."""

import numpy as np
import pytest
from scipy.integrate import quad

import mcpde

SQUARE = "(x1^2 + x2^2 + x3^2 + x4^2 + x5^2)"
CORE = {"name": "core", "ball": {"center": [0] * 5, "radius": 0.5}}


def around_core(equation, boundary, start=0.7, body=(CORE,), side=1.5, **query):
    query = {"points": [[0, 0, start, 0, 0]]} | query
    return mcpde.Problem(
        domain={"box": [[-side, side]] * 5}, body=list(body), equation=equation, boundary=boundary, query=query
    )


def checked(problem, truth, rtol):
    result = mcpde.solve(problem, rtol=rtol, seed=1, threads=1)
    [found] = result.estimates
    assert abs(found.value - truth) < 4 * found.stderr + found.bias < 6 * rtol * truth and not result.warnings
    return found


def test_walkers_end_on_the_ball_with_the_right_law_when_axes_differ():
    """With the covariance C, (xᵀ C⁻¹ x) ^ (1 - d/2) is harmonic."""
    diffusivity = np.diag([1, 1, 2.0, 3, 1])
    diffusivity[0, 1] = diffusivity[1, 0] = 0.6
    u = "((x1^2 - 1.2*x1*x2 + x2^2)/0.64 + x3^2/2 + x4^2/3 + x5^2)^-1.5"
    checked(around_core({"diffusivity": diffusivity.tolist()}, {"dirichlet": u}), 0.245**-1.5, 0.02)


def test_a_ball_on_a_hill_is_a_rare_target():
    def resistance(radius):
        return quad(lambda r: np.exp(-10 * r * r) / r**4, radius, np.inf)[0]

    problem = around_core({"potential": f"-10*{SQUARE}"}, {"kind": "absorbing"}, 1.0, side=np.inf, hit="core")
    assert checked(problem, resistance(1.0) / resistance(0.5), 0.12).details["sampling"] == "splitting"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"boundary": [{"label": "core", "kind": "reflecting"}, {"dirichlet": 1}]}, "a ball is a target"),
        ({"boundary": [{"where": "x1 > 0.1", "dirichlet": 0}, {"dirichlet": 1}]}, "a ball is a target"),
        ({"side": 0.5, "start": 0.5}, "clear of its walls"),
        ({"body": [CORE, {"ball": {"center": [0.9, 0, 0, 0, 0], "radius": 0.5}}]}, r"body\[2\].*other bodies"),
        ({"body": [{"ball": {"center": [0, 0], "radius": 0.5}}]}, "2 dimension"),
        ({"start": 0.3}, "outside the domain"),
        ({"gradient": True}, "query.gradient"),
    ],
)
def test_what_is_refused(change, words):
    with pytest.raises(mcpde.InputError, match=words):
        mcpde.solve(around_core(**{"equation": {}, "boundary": {"dirichlet": 1}} | change), samples=10)
