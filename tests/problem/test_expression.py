import contextlib
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcpde import InputError
from mcpde.plugin import Expression


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("2*x^2 + 1", 19),
        ("-x**2", -9),
        ("2^-1^2", 0.5),
        ("1 < x <= 3 < 2*x", 1),
        ("(x > 2) + (x > 1)", 2),
        ("not x or x == 4", 0),
        ("x > 5 and sqrt(-x) > 0", 0),
        ("sqrt(-x) if x < 0 else ln(e)", 1),
        ("max(1, x, 2) * atan2(x, x) / pi", 0.75),
        ("erf(x) + x % 2", math.erf(3) + 1),
    ],
)
def test_values(text, wanted):
    expression = pickle.loads(pickle.dumps(Expression(text, "x")))
    assert expression(x=np.full(2, 3.0)) == pytest.approx([wanted] * 2)


def test_a_comparison_does_not_hide_nan():
    assert np.isnan(Expression("1 if sqrt(x) > 1 else 0", "x")(x=-1.0))


def test_tolerance_follows_the_variables_not_the_units():
    circle = Expression("1e12*(x**2 + y**2) == 1e12", "xy")
    found = circle.within({"x": 1e-6, "y": 1e-6}, {"x": np.array([1 + 5e-7, 1 + 5e-6]), "y": np.zeros(2)})
    assert found.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os')", "no known function"),
        ("x.real", "only numbers"),
        ("[x][0]", "only numbers"),
        ("(lambda: 1)()", "only numbers"),
        ("'a'*9", "only numbers"),
        ("1,5*x", "decimal sign"),
        ("2x", "2\\*x"),
        ("x = 1", "=="),
        ("sinn(x)", "did you mean 'sin'"),
        ("sin(x, x)", "takes 1"),
        ("y", "no variable"),
        ("9**9**9**9", "not a finite number"),
        ("-" * 500 + "x", "nests deeper"),
        ("x+" * 20_000 + "x", "longer than"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        Expression(text, "x")


TOKENS = [
    "x",
    "1",
    "2.5",
    "1e400",
    "(",
    ")",
    "+",
    "-",
    "**",
    "/",
    "<",
    "==",
    ",",
    " if ",
    " else ",
    " and ",
    "not ",
    "sin",
    "max",
    "\0",
]


@settings(max_examples=500)
@given(st.lists(st.sampled_from(TOKENS), max_size=10).map("".join) | st.text(max_size=12))
def test_any_text_gives_numbers_or_a_refusal(text):
    with contextlib.suppress(InputError):
        values = Expression(text, "x").within({"x": 1e-9}, {"x": np.array([-1.0, 0.0, 2.0])})
        assert values.shape == (3,) and values.dtype == float
