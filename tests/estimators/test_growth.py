"""A negative absorption has a steady state only while it is smaller than the first eigenvalue."""

import math

import pytest

import mcpde


def problem(absorption, dimension=1, **query):
    query = {"points": [[0.5] * dimension], **query}
    domain = {"box": [[0, 1]] * dimension}
    return mcpde.Problem(domain=domain, equation={"absorption": absorption}, boundary={"dirichlet": 1}, query=query)


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        (problem(-30), r"\(-30\) exceeds the first eigenvalue \(about (9.\d|10)\)"),
        (problem(-12, points=None, grid=[5]), r"\(-12\) exceeds the first eigenvalue \(about (9.\d|10)\)"),
        (problem(-30, dimension=2), r"\(-30\) exceeds the first eigenvalue \(about 20\)"),
        (problem("-80*x"), "exceeds what the first eigenvalue allows"),
    ],
)
def test_growth_without_end_is_refused(stated, words):
    with pytest.raises(mcpde.InputError, match=f"{words}.*no steady state"):
        mcpde.solve(stated, seed=1, threads=1)


def test_growth_that_the_walls_outweigh_is_solved():
    result = mcpde.solve(problem(-2), samples=10_000, seed=1, threads=1)
    assert abs(result.values[0] - 1 / math.cos(2**0.5 / 2)) < 4 * result.stderrs[0] and not result.warnings


def test_a_discounted_chance_that_grows_is_not_cut_to_one():
    stated = mcpde.Problem(
        domain={"box": [[0, 1]]},
        equation={"absorption": -2},
        boundary={"name": "wall", "kind": "absorbing"},
        query={"points": [[0.5]], "hit": "wall"},
    )
    [found] = mcpde.solve(stated, samples=10_000, seed=1, threads=1).estimates
    assert 1 < found.ci[0] < found.value < found.ci[1]
