"""Cycles among materials, against closed forms. Meshes are coarse, so that the walks have errors to find."""

import math
import pickle

import numpy as np
import pytest

import mcpde
from mcpde.api import pose_problem
from mcpde.estimators.cycles.materials import levels, scope, sites
from mcpde.estimators.cycles.materials.levels import adjoint_levels
from mcpde.estimators.cycles.walks import CycleWalks
from mcpde.estimators.estimator import Request
from mcpde.estimators.totals.matrix import columns_of_walls, held_problem
from mcpde.estimators.totals.solution import holding
from mcpde.guides.strong_form import CarefulElements
from mcpde.kernels.materials import MaterialWalks
from mcpde.planning.totals import rules as total_rules

INSULATED = {"neumann": 0}


@pytest.fixture(autouse=True)
def coarse_meshes(monkeypatch):
    monkeypatch.setattr(sites, "NODES", {1: 3, 2: 12, 3: 30})
    monkeypatch.setattr(levels, "FEWEST_BALLS", 8)
    monkeypatch.setattr(levels, "PILOT_WALKS", 64)
    monkeypatch.setattr(total_rules, "NODES_IN_CYCLES", {1: 3, 2: 12, 3: 30})


def layers(dimension, contrast, **query):
    """A good conductor lies between two poor ones, and touches no wall that would hold it."""
    rest = [[0, 1]] * (dimension - 1)
    walls = [{"where": "x == 0", "name": "left", "dirichlet": 1}, {"where": "x == 3", "name": "right", "dirichlet": 0}]
    return {
        "domain": {"box": [[0, 3], *rest]},
        "material": {"box": [[1, 2], *rest], "name": "metal", "conductivity": contrast},
        "boundary": walls + [INSULATED] * (dimension > 1),
        "query": query,
    }


def wavy(dimension, contrast):
    """With s = x - 1 and y the last axis, u is sin(2s) cos(2y) / D + 1, which has no jump in value or in flux."""
    y, rest = "xyz"[dimension - 1], [[0, 1]] * (dimension - 1)
    conductivity, wave = f"(1 + {contrast - 1}*(x > 1))", f"sin(2*(x - 1))*cos(2*{y})"
    exact, slope = f"({wave}/{conductivity} + 1)", f"(2*cos(2*(x - 1))*cos(2*{y}))"
    return {
        "domain": {"box": [[0, 2], *rest]},
        "equation": {"source": f"8*{wave}"},
        "material": {"box": [[1, 2], *rest], "conductivity": contrast},
        "boundary": [
            {"where": "x == 0", "dirichlet": exact},
            {"where": "x == 2", "robin": {"h": 1, "ambient": f"{exact} + {slope}"}},
            {"where": f"{y} == 1", "neumann": "-2*sin(2*(x - 1))*sin(2)"},
            INSULATED,
        ],
        "query": {"points": [[0.5, *[0.2] * len(rest)], [1.5, *[0.9] * len(rest)]]},
    }, [1 - math.sin(1) * math.cos(0.4), 1 + math.sin(1) * math.cos(1.8) / contrast]


def solved(tables, **settings):
    return mcpde.solve(mcpde.Problem(**tables), seed=1, threads=1, **settings)


def agree(result, exact, within):
    for estimate, value in zip(result.estimates, exact, strict=True):
        assert abs(estimate.value - value) < 4.5 * estimate.stderr < 4.5 * within
    assert result.exact


@pytest.mark.parametrize(("dimension", "contrast"), [(2, 1e11), (3, 1e6)])
def test_every_kind_of_data_at_any_contrast(dimension, contrast):
    tables, exact = wavy(dimension, contrast)
    agree(solved(tables, samples=256), exact, 0.02)


def test_walks_correct_elements_that_are_far_from_solved(monkeypatch):
    tables, exact = wavy(2, 1e4)
    right = CarefulElements._solved
    monkeypatch.setattr(CarefulElements, "_solved", lambda self, load: 0.3 * right(self, load))
    posed = pose_problem(mcpde.Problem(**tables))
    rough = adjoint_levels(posed, MaterialWalks(posed.process, None)).rough.solution
    assert abs(rough.at(posed.process.frame.to_working(np.array([[1.5, 0.9]])))[0] - exact[1]) > 0.2
    agree(solved(tables, samples=256), exact, 0.03)


@pytest.mark.parametrize("dimension", [1, 2])
def test_totals(dimension):
    tables = layers(dimension, 1e6, flux=["left"], mean=["metal"], conductance=["left", "right"])
    passed = 1 / (2 + 1e-6)
    agree(solved(tables, samples=256), [passed, 0.5, passed, -passed, -passed, passed], 1e-4)


def test_the_columns_of_a_matrix_may_share_one_boundary_entry():
    plates = [{"name": name, "box": [[x, x + 0.1], [0, 1]]} for name, x in (("a", 0), ("b", 2.9))]
    walls = [{"label": ["a", "b"], "dirichlet": 0}, {"neumann": 0}]
    tables = {"domain": {"box": [[0, 3], [0, 1]]}, "body": plates, "boundary": walls}
    posed = pose_problem(mcpde.Problem(**tables, query={"conductance": ["a", "b"]}))
    held = pose_problem(held_problem(posed.problem))
    place, piece = held.process.space.boundary_samples()
    is_a = columns_of_walls(held)[0] == 0
    paid = holding(held, is_a).payoff.at_wall(place, 0.0, piece)
    assert (paid == (held.process.frame.to_user(place)[:, 0] < 1))[held.process.absorbs[piece]].all()


def test_a_gradient_and_a_field():
    [estimate] = solved(layers(2, 1e6, points=[[0.5, 0.5]], gradient=True), samples=1024).estimates
    errors = np.array(estimate.details["gradient_stderr"])
    assert (np.abs(np.array(estimate.details["gradient"]) - [-0.5, 0]) < 4.5 * errors + 1e-6).all()
    assert errors.max() < 0.01
    for estimate in solved(layers(2, 1e6, grid=[7, 3]), rtol=1e-3).estimates:
        exact = np.interp(estimate.about["point"][0], [0, 1, 2, 3], [1, 0.5, 0.5, 0])
        assert abs(estimate.value - exact) < 4.5 * estimate.stderr + 1e-6 < 0.005


def test_a_job_gives_the_same_bits_after_pickling():
    posed = pose_problem(mcpde.Problem(**layers(1, 1e6, points=[0.5])))
    system = CycleWalks(posed, MaterialWalks(posed.process, None), posed.interior[:1]).solution.levels
    one, other = (own.solve(8, 4, np.random.default_rng(1)) for own in (system, pickle.loads(pickle.dumps(system))))
    assert (one.levels == other.levels).all()


@pytest.mark.parametrize(
    ("contrast", "more", "reason"), [(1e4, {}, None), (2, {}, "too short"), (1e4, {"absorption": 1}, "absorption")]
)
def test_only_long_steady_walks_are_cut(contrast, more, reason):
    posed = pose_problem(mcpde.Problem(**layers(2, contrast, points=[[0.5, 0.5]]), equation=more))
    found = scope.refusal(Request(posed, MaterialWalks(posed.process, None), posed.interior, posed.problem.solver))
    assert found is None if reason is None else reason in found
