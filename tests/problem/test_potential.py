import numpy as np
import pytest

import mcpde
from mcpde.api.runs import pose_problem
from mcpde.problem.derivatives import derivative
from mcpde.problem.expression import FUNCTIONS, Expression

POINTS = np.array([[0.3, 0.6], [0.8, 0.23]])
FORMULAS = [
    *(f"{name}({'2 + ' * ('cosh' in name)}x*y)" for name, (_, count) in FUNCTIONS.items() if count == 1),
    *(f"{name}(x*y, 1 - x)" for name, (_, count) in FUNCTIONS.items() if count != 1),
    *["x^y", "2^x", "-x/y + y/x", "x % 0.27", "x^2 if x < y else 1 - x", "min(y, x, 3*x - 1)", "x*(y > 0.5) - x//y"],
]


def drift_of(**equation):
    tables = {"domain": {"box": [[0, 1], [0, 1]]}, "boundary": {"dirichlet": 0}, "query": {"points": POINTS}}
    process = pose_problem(mcpde.Problem(**tables, equation=equation)).process
    return process.advection.at(POINTS, 0.0, np.zeros(2)), process.features


def test_every_derivative_matches_a_difference_quotient():
    x, y = POINTS.T
    for text in FORMULAS:
        given = Expression(text, "xy")
        found = Expression.of_tree(derivative(given.tree, {"x"}), "")(x=x, y=y)
        assert found == pytest.approx((given(x=x + 1e-6, y=y) - given(x=x - 1e-6, y=y)) / 2e-6, 1e-6, 1e-8), text


@pytest.mark.parametrize(
    "potential",
    ["x1^2 * y", lambda x, y: x * x * y, (lambda y, x: x * x * y, lambda y, x: (x * x, 2 * x * y))],
    ids=["expression", "function", "pair"],
)
def test_the_drift_gains_minus_d_grad_v(potential):
    x, y = POINTS.T
    slope = np.column_stack([2 * x * y, x * x])
    found, _ = drift_of(potential=potential, diffusivity="1 + y", drift=[1, "x"])
    assert found == pytest.approx(np.column_stack([1 + 0 * x, x]) - (1 + y)[:, None] * slope, abs=1e-9)
    sigma = np.array([[1, 0.5], [0, 2]])
    assert drift_of(potential=potential, sigma=sigma.tolist())[0] == pytest.approx(-slope @ sigma @ sigma.T / 2)


def test_a_linear_potential_is_a_constant_drift_and_a_kink_is_allowed():
    assert "varying drift" not in drift_of(potential="3*x - y")[1]
    assert drift_of(potential="40*(x - 0.5)^2 if x < 0.5 else 9*x - 4.5")[0][:, 0] == pytest.approx([16, -9])


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        ({"potential": "log(x - 0.1)"}, r"equation\.potential: .* not a number \(NaN\) at \(0\.0"),
        ({"potential": "50*x^2 + 0.2*(x > 0.4)"}, r"jumps by 0\.2 at \(0\.4,"),
        ({"potential": lambda x, y: np.floor(2 * y)}, "jumps by 1"),
        ({"potential": "x", "sigma": "1 + x"}, "beside a sigma that varies"),
        ({"potential": (lambda x: x * x, lambda x: -2 * x)}, "it is not the force"),
        ({"potential": (lambda x, y: x * y, lambda x, y: y)}, "its gradient failed"),
        ({"potential": ["x", "y"]}, "give one expression"),
    ],
)
def test_a_faulty_potential_is_refused(equation, message):
    with pytest.raises(mcpde.InputError, match=message):
        drift_of(**equation)
