"""Point sources against Green functions, and sources on shapes against the heat that they put in."""

import math

import numpy as np
import pytest
from scipy.special import exp1, k0

import mcpde

SQUARE, CUBE = {"box": [[0, 1]] * 2}, {"box": [[0, 1]] * 3}


def check(truth, precision=0.02, samples=8000, **tables):
    result = mcpde.solve(mcpde.Problem(**tables), samples=samples, seed=1, threads=1)
    assert (np.abs(result.values - truth) <= 4.5 * result.stderrs + 1e-9).all(), result
    assert (result.stderrs <= precision * np.abs(truth)).all(), result
    return result


def test_on_a_line_the_value_at_the_source_is_finite():
    boundary = [{"name": "left", "where": "x == 0", "dirichlet": 0}, {"dirichlet": 0}]
    tables = {"domain": {"box": [[0, 4]]}, "equation": {"conductivity": 2}, "source": {"point": [1], "strength": 8}}
    check([3, 2, -6], 0.03, **tables, boundary=boundary, query={"points": [1, 2], "flux": "left"})


def test_with_drift_absorption_and_anisotropy():
    r = "hypot((x - 0.3)/2, y - 0.6)"
    check(
        3 * math.exp(-0.1) * k0(math.sqrt(2) * math.hypot(0.1, 0.1)) / (4 * math.pi),
        domain=SQUARE,
        equation={"diffusivity": [4, 1], "drift": [4, 0], "absorption": 1},
        source={"point": [0.3, 0.6], "strength": 3},
        boundary={"dirichlet": f"3*exp(-(x - 0.3)/2)*k0(sqrt(2)*{r})/(4*pi)"},
        query={"points": [[0.5, 0.5]]},
    )


def test_on_an_insulated_wall_all_of_it_enters():
    check(
        [1 / (2 * math.pi * 0.1), -1],
        0.06,
        30_000,
        domain=CUBE,
        source={"point": [0.5, 0.5, 0], "strength": 1},
        boundary=[
            {"where": "z == 0", "neumann": 0},
            {"name": "rest", "dirichlet": "1/(2*pi*sqrt((x - 0.5)^2 + (y - 0.5)^2 + z^2))"},
        ],
        query={"points": [[0.5, 0.5, 0.1]], "flux": "rest"},
    )


def test_the_flux_finds_a_source_that_is_very_near_its_wall():
    boundary = [
        {"name": "near", "where": "x == 0", "dirichlet": 0},
        {"where": "x == 1", "dirichlet": 0},
        {"neumann": 0},
    ]
    tables = {"domain": SQUARE, "source": {"point": [1e-5, 0.4], "strength": 1}, "solver": {"sampling": "independent"}}
    check(-1 + 1e-5, 0.06, 30_000, **tables, boundary=boundary, query={"flux": "near"})


@pytest.mark.parametrize(
    ("strength", "truth"),
    [
        (5, 5 * exp1(0.25) / (8 * math.pi)),
        (lambda t: 5 + 0 * t, 5 * exp1(0.25) / (8 * math.pi)),
        ("5 + 1e12*(t < 1e-12)", (5 * exp1(0.25) + math.exp(-0.25) / 2) / (8 * math.pi)),
        ("1e8*(t < 1e-8)", math.exp(-0.25) / (8 * math.pi * 2)),
    ],
)
def test_a_well_that_starts_or_pulses(strength, truth):
    tables = {"domain": {"box": [[-20, 20]] * 2}, "equation": {"conductivity": 2, "capacity": 4}}
    source, query = {"point": [0, 0], "strength": strength}, {"points": [[1, 0]], "time": 2}
    check(truth, **tables, source=source, boundary={"dirichlet": 0}, query=query)


@pytest.mark.parametrize(
    ("domain", "shape"),
    [
        (SQUARE, {"ball": {"center": [0.4, 0.3], "radius": 1e-5}}),
        (SQUARE, {"polygon": [[0.5, 0.5], [2, 0.5], [0.5, 2]]}),
        (SQUARE, {"point": [0, 0]}),
        (CUBE, {"box": [[0.2, 0.21], [0.5, 0.52], [-1, 0.001]]}),
        (CUBE, {"ball": {"center": [0, 0.5, 1], "radius": 0.4}}),
    ],
)
def test_an_insulated_part_keeps_all_that_is_put_in(domain, shape):
    tables = {"domain": domain, "equation": {"capacity": 2, "source": 1}, "source": shape | {"strength": "600*t"}}
    check(
        0.2, 0.06, **tables, boundary={"neumann": 0}, query={"integral": "domain", "time": (math.sqrt(481) - 1) / 600}
    )


def test_a_grid_leaves_out_the_source():
    u = "-log(hypot(x - 0.5, y - 0.5))"
    source = {"point": [0.5, 0.5], "strength": math.tau}
    problem = mcpde.Problem(domain=SQUARE, source=source, boundary={"dirichlet": u}, query={"grid": [5, 5]})
    result = mcpde.solve(problem, samples=2000, seed=1, threads=1)
    assert np.isnan(result.values[2, 2]) and "point source" in result.notes[-1]
    assert result.values[2, 1] == pytest.approx(math.log(4), abs=4.5 * result.stderrs[2, 1] + 1e-9)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"query": {"points": [[0.3, 0.3]]}}, "is a point source"),
        ({"source": {"point": [2, 0.3], "strength": 1}}, "outside the domain"),
        ({"source": {"box": [[2, 3], [0, 1]], "strength": 1}}, "outside the domain"),
        ({"source": {"point": [1, 0.3], "strength": 1}}, "Dirichlet wall"),
        ({"source": {"point": [0.3], "strength": 1}}, "give 2 number"),
        ({"source": {"point": [0.3, 0.3], "strength": "x"}}, "total rate"),
        ({"source": {"point": [0.3, 0.3], "strength": "t"}}, "steady"),
        ({"source": {"box": [[0.2, 0.4], [0.3, 0.3]], "strength": 1}}, "thickness"),
        ({"equation": {"diffusivity": "1 + x"}}, "diffusivity that varies; give the source a small ball"),
        ({"solver": {"sampling": "guided"}}, "guided walks"),
    ],
)
def test_refusals(changes, words):
    tables = {"domain": SQUARE, "source": {"point": [0.3, 0.3], "strength": 1}, "boundary": {"dirichlet": 0}}
    with pytest.raises(mcpde.InputError, match=words):
        mcpde.solve(mcpde.Problem(**tables | {"query": {"points": [[0.5, 0.5]]}} | changes))
