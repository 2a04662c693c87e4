"""Very long walks are announced before they start, and a time limit never turns them into a number."""

import math

import pytest

import mcpde
from mcpde.api import pose_problem
from mcpde.planning.slowness import slowness


def bar(h=1e-6, query=None, equation=None, **solver):
    """It settles in a time of 1 / (4 h)."""
    return mcpde.Problem(
        domain={"box": [[0, 1]] * 2},
        equation={"source": 1} | (equation or {}),
        boundary={"robin": {"h": h, "ambient": 0}},
        query={"points": [[0.5, 0.5]]} | (query or {}),
        solver=solver,
    )


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (bar(query={"time": 1e5}), "exp(-t / 2.5e+05)"),
        (bar(query={"time": 1e8}), "settles in a time of about 2.5e+05"),
        (bar(equation={"drift": [1, 0]}), "do not support drift"),
        (bar(sampling="independent"), "sampling is not auto"),
    ],
)
def test_the_note_says_what_to_do(problem, words):
    assert words in slowness(pose_problem(problem), problem.solver)


@pytest.mark.parametrize("problem", [bar(), bar(1), bar(query={"time": 1})])
def test_nothing_is_said_of_a_run_that_is_fast(problem):
    assert slowness(pose_problem(problem), problem.solver) is None


def test_walks_that_were_cut_short_give_no_estimate(caplog):
    result = mcpde.solve(bar(1e-9, {"time": 1e9}), max_seconds=0.2, seed=1, threads=1)
    assert "this will be slow" in caplog.text
    assert math.isnan(result.estimates[0].value)
    assert "before any sample was complete" in result.warnings[0]
