"""The order of each kernel's bias, and its answers against closed forms and finite elements."""

import math

import numpy as np
import pytest
import skfem
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad, mul

import mcpde
from varying_references import KERNELS, L_SHAPE, assert_agrees, manufactured, mean_at

EVERY_WALK = [("frozen", 2), ("euler", 2), ("euler", 1)]


def solved(problem, name, rtol):
    return mcpde.solve(problem, kernel=name, rtol=rtol, seed=1, threads=1)


@pytest.mark.parametrize(("name", "dimension"), EVERY_WALK)
def test_the_bias_is_of_first_order_in_the_time_step(name, dimension):
    """X reverts to 0 at the rate 4 - 4t, so its mean is exp(2t² - 4t). Both x and t are frozen."""
    problem = mcpde.Problem(
        domain={"box": [[-2, 3]] * dimension},
        equation={"sigma": "1 + x/20", "drift": ["-4*(1 - t)*x", 0][:dimension]},
        boundary=[{"kind": "reflecting"}],
        query={"points": [[1, 0.5][:dimension]], "time": 0.25, "expect": "x"},
    )
    truth = math.exp(-0.875)
    (coarse, _), (fine, noise) = (mean_at(problem, name, coarseness, size=8192) for coarseness in (1.2, 0.6))
    assert abs(fine - truth) > 6 * noise
    assert 2.6 < (coarse - truth) / (fine - truth) < 6


@pytest.mark.parametrize(("name", "dimension"), EVERY_WALK)
def test_the_order_holds_at_absorbing_and_robin_walls(name, dimension):
    walls = [{"where": "x == 0", "dirichlet": 0}, {"where": "x == 1", "robin": {"h": 3, "ambient": 1}}, {"neumann": 0}]
    problem = mcpde.Problem(
        domain={"box": [[0, 1], [0, 20]][:dimension]},
        equation={"diffusivity": "exp(2*x)"},
        boundary=walls[: dimension + 1],
        query={"points": [[0.5, 10][:dimension]]},
    )
    truth = (1 - math.exp(-1)) / (1 - math.exp(-2) + 2 / 3)
    (coarse, _), (fine, noise) = (mean_at(problem, name, coarseness) for coarseness in (2.0, 1.0))
    assert abs(coarse - truth) > 8 * noise
    assert abs(fine - truth) < abs(coarse - truth) / 3 + 3 * noise


def test_the_order_holds_at_a_curved_wall():
    turns = np.exp(2j * np.pi * np.arange(100) / 100)
    problem = mcpde.Problem(
        domain={"polygon": np.column_stack([turns.real, turns.imag]).tolist()},
        equation={"source": 4},
        boundary=[{"dirichlet": "1 - x^2 - y^2"}],
        query={"points": [[0.5, 0]]},
    )
    coarse, fine = (mean_at(problem, "euler", coarseness, 2048)[0] - 0.75 for coarseness in (1.0, 0.5))
    assert 3 < coarse / fine < 7


@pytest.mark.parametrize("name", KERNELS)
def test_every_kind_of_wall_with_skew_corners(name):
    def solution(x, y):
        return 1 + np.sin(x + 2 * y) + x * y / 2

    def across(x, y):
        return 0.6 * np.sin(2 * x - y)

    matrix = [[lambda x, y: 1 + x * x / 2, across], [across, lambda x, y: 1 + y / 2]]
    drift, dart = [lambda x, y: 1 - y, lambda x, y: x], [[0, 0], [1.5, 0.2], [0.7, 0.6], [0.4, 1.3]]
    problem = manufactured(dart, "DNRD", solution, matrix, drift, [0.6, 0.5])
    assert_agrees(solved(problem, name, 0.01), [solution(0.6, 0.5)])


def l_mesh(refinements):
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 2, 2**refinements + 1)] * 2)
    return mesh.restrict(lambda p: (p[0] < 1) | (p[1] < 1))


@pytest.mark.parametrize("name", KERNELS)
def test_conormal_reflection_round_a_reflex_corner_against_finite_elements(name):
    basis = skfem.Basis(l_mesh(5), skfem.ElementTriP2())
    fixed = basis.get_dofs(lambda p: (p[0] == 0) | (p[1] == 0))

    @skfem.BilinearForm
    def form(u, v, w):
        x, y = w.x
        across = 0.7 * np.cos(x - y)
        return dot(mul(np.array([[1 + x / 2, across], [across, 1 + 0 * y]]), grad(u)), grad(v)) + x * u * v

    load = skfem.LinearForm(lambda v, w: w.x[1] * v).assemble(basis)
    nodal = skfem.solve(*skfem.condense(form.assemble(basis), load, D=fixed))
    across = "0.7*cos(x - y)"
    problem = mcpde.Problem(
        domain={"polygon": L_SHAPE},
        equation={"diffusivity": [["1 + x/2", across], [across, 1]], "absorption": "x", "source": "y"},
        boundary=[{"where": "x == 0 or y == 0", "dirichlet": 0}, {"neumann": 0}],
        query={"points": [[0.8, 1.3]]},
    )
    assert_agrees(solved(problem, name, 0.02), basis.probes(np.array([[0.8], [1.3]])) @ nodal)


@pytest.mark.parametrize("name", KERNELS)
def test_coefficients_that_vary_in_time_against_finite_elements(name):
    """In Itô form, a Δu with a = σ²/2 is div(a ∇u) - ∇a · ∇u."""
    basis, steps, end = skfem.Basis(l_mesh(4), skfem.ElementTriP2()), 60, 0.1
    free = basis.complement_dofs(basis.get_dofs())
    mass, diffusion, advection = (
        skfem.BilinearForm(form).assemble(basis)[free][:, free]
        for form in (
            lambda u, v, w: u * v,
            lambda u, v, w: (1 + w.x[0]) * dot(grad(u), grad(v)) + grad(u)[0] * v,
            lambda u, v, w: -w.x[0] * grad(u)[1] * v,
        )
    )
    x, y = basis.doflocs
    nodal = np.sin(np.pi * x) * np.sin(np.pi * y) ** 2
    for time in (np.arange(steps) + 0.5) * end / steps:
        half = ((0.25 + 5 * time) * diffusion + (4 - 40 * time) * advection) * (end / steps / 2)
        nodal[free] = splu((mass + half).tocsc()).solve((mass - half) @ nodal[free])
    problem = mcpde.Problem(
        domain={"polygon": L_SHAPE},
        equation={
            "sigma": "sqrt((0.5 + 10*t)*(1 + x))",
            "drift": [0, "(4 - 40*t)*x"],
            "initial": "sin(pi*x)*sin(pi*y)^2",
        },
        boundary=[{"dirichlet": 0}],
        query={"points": [[0.6, 0.6]], "time": end},
    )
    assert_agrees(solved(problem, name, 0.01), basis.probes(np.array([[0.6], [0.6]])) @ nodal)


def test_a_union_of_boxes_with_a_full_matrix():
    problem = mcpde.Problem(
        domain={"boxes": [[[0, 1], [0, 1], [0, 0.5]], [[0, 0.5], [0, 1], [0, 1]]]},
        equation={"diffusivity": [["1 + x", "y/2", 0], ["y/2", 1, 0.3], [0, 0.3, "1 + z"]], "source": -2.5},
        boundary=[
            {"where": "x == 0", "neumann": "-1 - y"},
            {"where": "z == 0.5", "robin": {"h": "1 + y", "ambient": "x + 2*y + z + 2.1/(1 + y)"}},
            {"dirichlet": "x + 2*y + z"},
        ],
        query={"points": [[0.3, 0.4, 0.4]]},
    )
    result = solved(problem, "auto", 0.015)
    assert result.method == "euler"
    assert_agrees(result, [1.5])


def test_eight_dimensions():
    squares = " + ".join(f"x{axis}^2" for axis in range(1, 9))
    problem = mcpde.Problem(
        domain={"box": [[0, 1]] * 8},
        equation={"diffusivity": "1 + x1", "source": "-16*(1 + x1) - 2*x1"},
        boundary=[{"where": "x2 == 0 or x3 == 0", "neumann": 0}, {"dirichlet": squares}],
        query={"points": [[0.5, 0.1, 0.2, 0.5, 0.5, 0.4, 0.6, 0.5]]},
    )
    assert_agrees(solved(problem, "auto", 0.01), [1.57])
