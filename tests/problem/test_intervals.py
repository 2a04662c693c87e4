"""Interval bounds must hold every value, and close in on them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcpde.problem.expression import FUNCTIONS, Expression

CALLS = [f"{name}({', '.join('xy'[: count or 2])})" for name, (_, count) in FUNCTIONS.items()]
OPERATORS = [
    f"x {sign} y" for sign in ["+", "-", "*", "/", "%", "//", "**", "<", "<=", ">", ">=", "==", "!=", "and", "or"]
]
OTHERS = [
    "x*x",
    "x**2",
    "x**3",
    "x**-2",
    "x**0.5",
    "x**-1.5",
    "2**x",
    "-x",
    "not x",
    "x if y > 0 else -y",
    "-1 < x < y",
]
ENDS = st.sampled_from([0.0, 1.0, -1.0, 2.0]) | st.floats(-8, 8).map(lambda end: round(end, 3))


@pytest.mark.parametrize("text", CALLS + OPERATORS + OTHERS)
@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(ends=st.tuples(ENDS, ENDS, ENDS, ENDS))
def test_bounds_hold_every_value(text, ends):
    formula, (x, y) = Expression(text, "xy"), np.sort(np.reshape(ends, (2, 2)))
    low, high = formula.extremes({"x": (x[0], x[1]), "y": (y[0], y[1])})
    values = formula(x=np.linspace(*x, 41)[:, None], y=np.linspace(*y, 37))
    values = values[np.isfinite(values)]
    slack = 1e-12 * (1 + np.abs(values))
    assert np.all(low <= values + slack) and np.all(values - slack <= high)


@pytest.mark.parametrize("text", CALLS + OPERATORS + OTHERS)
def test_bounds_close_in(text):
    formula, x = Expression(text, "xy"), 1.37 if "cosh" in text else 0.37
    low, high = formula.extremes({"x": (x - 1e-9, x + 1e-9), "y": (0.81 - 1e-9, 0.81 + 1e-9)})
    assert [low, high] == pytest.approx([float(formula(x=x, y=0.81))] * 2, abs=1e-7)


def test_a_narrow_gaussian_is_bounded_by_its_height_and_vanishes_beside_it():
    edges = np.array([0.0, 0.5, 1.0])
    low, high = Expression("3*exp(-((x - 0.7)/1e-9)**2)", "x").extremes({"x": (edges[:-1], edges[1:])})
    assert low.tolist() == [0, 0] and high.tolist() == [0, 3]
