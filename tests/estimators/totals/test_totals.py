"""Totals of known solutions. Each true flux is worked out by hand from the formula for u."""

import math

import numpy as np
import pytest

import mcpde
from in_process import fresh_registry
from mcpde.planning.totals import rules as total_rules

E, PI = math.e, math.pi
SQUARE, L_SHAPE = {"box": [[0, 1]] * 2}, {"polygon": [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]}


def held(u, where="x == 1", *others):
    return [{"name": "wall", "where": where, "dirichlet": u}, *others, {"dirichlet": u}]


def ends(left, right):
    return [{"name": "left", "where": "x == 0", **left}, {"name": "wall", "where": "x == 1", **right}]


def between(left, right):
    return [*ends({"dirichlet": left}, {"dirichlet": right}), {"neumann": 0}]


# Name: the tables, the query, and the true values.
STEADY = {
    "touching walls": (
        {"domain": SQUARE, "equation": {"conductivity": 3}, "boundary": held("exp(x)*cos(y) + 300")},
        {"flux": "wall", "mean": ["wall", "domain"]},
        [3 * E * math.sin(1), E * math.sin(1) + 300, (E - 1) * math.sin(1) + 300],
    ),
    "drift, absorption and a source": (
        {
            "domain": SQUARE,
            "equation": {"drift": [2, -1], "absorption": 3, "source": "3*(x**2 + y + 5) - 1 - 4*x"},
            "boundary": held(
                "x**2 + y + 5", "x == 1", {"name": "air", "where": "y == 1", "robin": {"h": 2, "ambient": "x**2 + 6.5"}}
            ),
        },
        {"flux": ["wall", "air"], "integral": ["air", "domain"]},
        [2, 1, 19 / 3, 35 / 6],
    ),
    "anisotropy": (
        {
            "domain": L_SHAPE,
            "equation": {"conductivity": [[2, 1], [1, 3]], "source": -2},
            "boundary": held("x*y", "x == 1", {"name": "fed", "where": "x == 2", "neumann": "2*y + 2"}),
        },
        {"flux": ["wall", "fed"], "integral": ["fed", "domain"]},
        [4, 3, 1, 7 / 4],
    ),
    "varying absorption": (
        {
            "domain": SQUARE,
            "equation": {"absorption": "6*x", "source": "6*x*(x**2 + 1) - 2"},
            "boundary": between(1, 2),
        },
        {"flux": "wall"},
        [2],
    ),
    "a line": (
        {
            "domain": {"box": [[0, 1]]},
            "equation": {"absorption": 4},
            "boundary": ends({"neumann": 0}, {"dirichlet": 1}),
        },
        {"flux": ["wall", "left"], "mean": ["left", "domain"]},
        [2 * math.tanh(2), 0, 1 / math.cosh(2), math.tanh(2) / 2],
    ),
    "three dimensions": (
        {
            "domain": {"box": [[0, 1], [0, 2], [0, 0.5]]},
            "equation": {"conductivity": [1, 4, 0.25], "drift": [0, 0, 1], "source": "-1"},
            "boundary": [
                *between("z", "z + 2")[:2],
                {"where": "y == 0 or y == 2", "neumann": 0},
                {"name": "top", "where": "z == 0.5", "neumann": 0.25},
                {"neumann": -0.25},
            ],
        },
        {"flux": ["wall", "top"], "mean": "top"},
        [2, 0.5, 1.5],
    ),
}
HALF_CUBES = {
    "four dimensions": (
        {"domain": {"box": [[0, 1]] * 4}, "boundary": held("x1**2 - x4**2 + x1*x2")},
        {"flux": "wall", "integral": "domain"},
        [2.5, 0.25],
    ),
    "time": (
        {
            "domain": L_SHAPE,
            "equation": {"conductivity": 2, "capacity": 4, "initial": "exp(x)", "drift": [1, 0], "absorption": -1},
            "boundary": held("exp(x + t)", "x == 2"),
        },
        {"flux": "wall", "mean": "wall", "time": [0.5]},
        [2 * E**2.5, E**2.5],
    ),
    "a quench": (
        {"domain": {"box": [[0, 1]]}, "equation": {"initial": 1}, "boundary": ends({"neumann": 0}, {"dirichlet": 0})},
        {"flux": "wall", "time": 1e-6},
        [-1 / math.sqrt(PI * 1e-6)],
    ),
}


def check(tables, query, truth, precision, **settings):
    result = mcpde.solve(mcpde.Problem(**tables, query=query), seed=1, threads=1, **settings)
    assert (np.abs(result.values - truth) <= 4.5 * result.stderrs + 1e-12).all(), result
    assert (result.stderrs <= precision * np.abs(truth)).all(), result
    return result


@pytest.fixture
def elements(monkeypatch):
    """Even a short run takes the finite elements."""
    monkeypatch.setattr(total_rules, "WORTH_A_MESH", dict.fromkeys((1, 2, 3), 1))


@pytest.mark.parametrize("name", [*STEADY, *HALF_CUBES])
def test_walks_alone(name):
    check(
        *(STEADY | HALF_CUBES)[name],
        0.07,
        samples=60_000,
        sampling="independent",
    )


@pytest.mark.parametrize("name", STEADY)
def test_corrected_finite_elements(name, elements):
    check(*STEADY[name], 0.02, samples=5000)


@pytest.mark.parametrize("name", ["touching walls", "drift, absorption and a source", "anisotropy"])
def test_wrong_finite_elements_leave_no_bias(name, elements, monkeypatch):
    from mcpde.guides.adjoint import AdjointElements

    right = AdjointElements._inner_blocks
    monkeypatch.setattr(AdjointElements, "_inner_blocks", lambda self: right(self) + self.shapes.mass.ravel())
    check(*STEADY[name], 0.02, samples=40_000)


def test_a_reflex_corner_between_a_held_and_an_insulated_wall(monkeypatch):
    """u = r^(1/3) sin(θ/3). With a wide margin at the corner, a fifth of the flux comes from its power law."""
    monkeypatch.setattr("mcpde.estimators.totals.slopes.CLOSEST", 4e-3)
    u = "hypot(x, y)**(1/3)*sin((pi*0.75 + atan2(-x - y, y - x))/3)"
    tables = {
        "domain": {"polygon": [[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]]},
        "boundary": [
            {"name": "wall", "where": "y == 0 and x > -0.5", "dirichlet": 0},
            {"where": "x == 0 and y < 0.5", "neumann": 0},
            {"dirichlet": u},
        ],
    }
    check(tables, {"flux": "wall"}, [-1], 0.02, samples=400_000, sampling="independent")


def test_curved_walls_and_labels():
    tables = {
        "domain": {"ball": {"center": [0, 0], "radius": 3}},
        "body": {"name": "pipe", "ball": {"center": [0, 0], "radius": 1}},
        "boundary": [{"label": "pipe", "dirichlet": 1}, {"name": "air", "robin": {"h": 2}}],
    }
    flow = 2 * PI / (math.log(3) + 1 / 6)
    check(tables, {"flux": ["pipe", "air"], "mean": "air"}, [flow, -flow, flow / (12 * PI)], 1.2e-3, rtol=1e-3)


def test_a_label_is_known_along_a_straight_wall():
    tables = {"domain": SQUARE, "body": {"name": "tape", "box": [[0.2, 0.5], [0, 0]]}, "boundary": {"dirichlet": "x"}}
    check(tables, {"integral": "tape"}, [0.105], 0.01, samples=2000)


def test_a_users_kernel(spheres):
    with fresh_registry():
        mcpde.register(spheres)
        assert check(*STEADY["touching walls"], 0.05, samples=30_000, kernel=spheres.name).method == spheres.name


def test_a_conductivity_that_varies():
    tables = {
        "domain": SQUARE,
        "equation": {"conductivity": "1 + 3*x", "drift": ["y*(1 - y)", "x"], "source": "-y*(1 - y)*3/(1 + 3*x)"},
    }
    tables["boundary"] = between(0, math.log(4))
    result = check(tables, {"flux": "wall"}, [3], 5e-3, rtol=5e-3)
    assert not result.exact and result.estimates[0].bias < 0.015


@pytest.mark.parametrize("sampling", ["auto", "independent"])
def test_fluxes_and_sources_balance(sampling, elements):
    problem = mcpde.Problem(
        domain=L_SHAPE,
        equation={"conductivity": 2, "absorption": 0.5, "source": "x"},
        source=[{"point": [0.5, 1.5], "strength": -3}, {"box": [[1.5, 1.52], [0.5, 0.51]], "strength": 7}],
        boundary=[
            {"name": "a", "where": "x == 0", "dirichlet": "y"},
            {"name": "b", "where": "x == 2", "robin": {"h": 3, "ambient": 2}},
            {"name": "c", "neumann": "0.2*x"},
        ],
        query={"flux": ["a", "b", "c"], "integral": "domain"},
    )
    result = mcpde.solve(problem, samples=5000 if sampling == "auto" else 20_000, seed=1, sampling=sampling, threads=1)
    signs = np.array([1, 1, 1, -0.5])
    error = np.linalg.norm(signs * result.stderrs)
    assert abs(signs @ result.values + 2.5 - 3 + 7) < 4.5 * error < (0.1 if sampling == "auto" else 3.5)


def test_a_faint_narrow_source_keeps_the_error_bar_wide(elements):
    """Its 3e-8 would be many standard errors of the finite elements' exact balance."""
    source = "x + exp(-((x - 0.3)**2 + (y - 0.4)**2)/1e-8)"
    tables = {"domain": SQUARE, "equation": {"source": source}, "boundary": {"name": "all", "dirichlet": 0}}
    assert "too fine" in check(tables, {"flux": "all"}, [-0.5 - PI * 1e-8], 0.1, samples=5000).notes[-1]


def test_a_total_of_zero_ends_with_advice(monkeypatch):
    monkeypatch.setattr("mcpde.runtime.stopping.SECONDS_FOR_ZERO", 0)
    problem = mcpde.Problem(domain=SQUARE, boundary={"dirichlet": "x - y"}, query={"mean": "domain"})
    [warning] = mcpde.solve(problem, rtol=0.01, seed=1).warnings
    assert "the mean over 'domain'" in warning and "cannot be told from 0" in warning and "atol" in warning


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"boundary": [{"name": "wall", "where": "y == 1", "dirichlet": 1}, {"dirichlet": "1 - x"}]},
            r"infinite.* at \(1, 1\)",
        ),
        ({"boundary": held("x*y*(1 - y)*(y > 0.3)")}, r"infinite.* at \(1, 0.3\)"),
        (
            {
                "domain": {"box": [[0, 1]] * 3},
                "boundary": [
                    {"name": "wall", "where": "z == 1 and x < 0.5", "dirichlet": 1},
                    {"where": "z == 1", "dirichlet": 0},
                    {"neumann": 0},
                ],
            },
            r"infinite.* at \(0.5, ",
        ),
        ({"query": {"flux": "wal"}}, "did you mean 'wall'"),
        ({"query": {"mean": "domian"}}, "did you mean 'domain'"),
        ({"query": {"flux": ["wall", "wall"]}}, "twice"),
        ({"query": {"flux": "wall", "grid": [3, 3]}}, "grid"),
        ({"query": {"flux": "wall", "time": 0}}, "time 0"),
        (
            {"query": {"flux": "wall", "time": 1}, "equation": {"diffusivity": "1 + x"}},
            "diffusivity that varies.*Robin",
        ),
        ({"equation": {"drift": ["1 if x < 0.5 else 2", 0]}, "boundary": between(0, 1)}, "may jump"),
        ({"query": {"conductance": "wall"}}, "infinite, as it touches"),
        ({"query": {"conductance": "wall", "time": 1}}, "steady"),
        ({"query": {"conductance": "wall", "rows": "left"}}, "rows"),
        (
            {"query": {"conductance": "left"}, "boundary": [*ends({"neumann": 0}, {"dirichlet": 0}), {"neumann": 0}]},
            "cannot be held",
        ),
        ({"solver": {"sampling": "guided"}}, "not offered with guided"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(mcpde.InputError, match=words):
        mcpde.solve(mcpde.Problem(**{"domain": SQUARE, "boundary": held("x"), "query": {"flux": "wall"}} | changes))
