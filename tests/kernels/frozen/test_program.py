import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcpde.kernels.frozen.program import Program
from mcpde.problem.expression import Expression

FORMS = ["({} + {})", "({} - {})", "({} * {})", "({} / (2 + {}^2))", "(-{})^3", "(1 + abs({}))^-2", "sqrt(abs({}))"]
FORMS += ["exp(sin({}))", "cos({})", "sin(2000 + {})", "log(2 + tanh({}))", "(1 + abs({}))^sin({})"]
TEXTS = st.recursive(
    st.sampled_from(["x", "x1", "y", "t", "0.3"]),
    lambda parts: st.builds(str.format, st.sampled_from(FORMS), parts, parts),
    max_leaves=6,
)


def program(*texts):
    return Program([Expression(text, ["x", "x1", "y", "t"]).tree for text in texts], 2)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(TEXTS, TEXTS)
def test_it_agrees_with_numpy(one, other):
    x, y, t = inputs = np.random.default_rng(0).uniform(-1, 1, (3, 77))
    wanted = [Expression(text, ["x", "x1", "y", "t"])(x=x, x1=x, y=y, t=t) for text in (one, other)]
    assert np.allclose(program(one, other)(inputs[:2].T, t), wanted, 1e-10, 1e-12)


@pytest.mark.parametrize("text", ["exp(1000*y)", "exp(sqrt(x))", "1/t"])
def test_a_value_that_is_not_finite_is_left_to_the_formula(text):
    assert program(text)(np.array([[-1.0, 1.0]]), np.zeros(1)) is None
