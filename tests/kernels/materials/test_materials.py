"""Walks through materials, against closed forms."""

import math

import numpy as np
import pytest
from scipy.special import erf

import mcpde
from mcpde.api import pose_problem
from mcpde.kernels.materials import OMITTED_EXCHANGE, MaterialWalks
from mcpde.plugin.guards import guarded_step
from mcpde.plugin.kernel import Walkers

INSULATED = {"neumann": 0}


def agrees(exact, within, settings=None, **tables):
    settings = settings or {"samples": 4000}
    sampling = "independent" if "samples" in settings else "auto"  # so that whole walks are tested, and not cycles
    result = mcpde.solve(mcpde.Problem(**tables), seed=1, sampling=sampling, **settings)
    for estimate, value in zip(result.estimates, exact, strict=True):
        assert estimate.stderr < within
        assert abs(estimate.value - value) < 4 * estimate.stderr + (estimate.bias or 0)
    return result


def slab(dimension, left, right, places, **material):
    """Two layers of width 1 along x, of which the first conducts 4 times as well."""
    rest = [[0, 1]] * (dimension - 1)
    walls = [{"where": "x == 0", "name": "left", **left}, {"where": "x == 2", "name": "right", **right}]
    return {
        "domain": {"box": [[0, 2], *rest]},
        "material": [{"box": [[0, 1], *rest], "name": "first", "conductivity": 4, **material}],
        "boundary": walls + [INSULATED] * (dimension > 1),
        "query": {"points": [[x] + [0.3] * (dimension - 1) for x in places]},
    }


@pytest.mark.parametrize("dimension", [1, 2, 3, 4])
def test_two_layers(dimension):
    assert agrees([0.9, 0.8, 0.4], 0.01, **slab(dimension, {"dirichlet": 1}, {"dirichlet": 0}, [0.5, 1, 1.5])).exact


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_flux_a_source_and_a_robin_wall(dimension):
    tables = slab(dimension, {"neumann": 3}, {"robin": {"h": 2, "ambient": 1}}, [0, 2], source=2)
    assert (OMITTED_EXCHANGE in agrees([9.5, 3.5], 0.12, **tables).notes) == (dimension > 2)


@pytest.mark.parametrize("dimension", [1, 2])
def test_absorption_in_one_layer(dimension):
    middle = 4 / math.sinh(1) / (4 / math.tanh(1) + 1)
    tables = slab(dimension, {"dirichlet": 1}, {"dirichlet": 0}, [1], absorption=4)
    assert agrees([middle], 0.004, {"samples": 16000}, **tables).exact


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_singular_solution_where_four_squares_meet(dimension):
    """Kellogg's: r^λ times a cosine in each quadrant."""
    power = 4 / math.pi * math.atan(1 / 5)

    def exact(x, y):
        angle = np.arctan2(y, x) % math.tau
        quadrant = np.minimum(angle // (math.pi / 2), 3)
        turn = power * (angle - (quadrant + 0.5) * math.pi / 2)
        shape = np.where(quadrant % 2 == 0, np.cos(turn), -5 * np.sin(turn))
        return np.hypot(x, y) ** power * np.where(quadrant < 2, shape, -shape)

    rest, points = [[0, 1]] * (dimension - 2), [(1e-6, 1e-6), (0.2, 0.1), (-0.01, 0.3)]
    agrees(
        [exact(*point) for point in points],
        0.016,
        domain={"box": [[-1, 1], [-1, 1], *rest]},
        material={"boxes": [[[0, 1], [0, 1], *rest], [[-1, 0], [-1, 0], *rest]], "conductivity": 25},
        boundary=[{"where": "z == 0 or z == 1", **INSULATED}] * len(rest) + [{"dirichlet": exact}],
        query={"points": [[*point] + [0.5] * len(rest) for point in points]},
    )


@pytest.mark.parametrize("settings", [{"samples": 8000}, {"rtol": 2e-3}])
def test_a_slanted_interface_with_sources_and_every_kind_of_wall(settings):
    """With s = x + y / 2 - 1, u is s / D - s² + 3, so that the source is 2.5 D."""
    conductivity, side = "(1 + 9*(x + y/2 < 1))", "(x + y/2 - 1)"
    exact, slope = f"({side}/{conductivity} - {side}**2 + 3)", f"(1 - 2*{conductivity}*{side})"
    result = agrees(
        [2.7875, 3, 3.25],
        0.06 if "samples" in settings else 0.007,
        settings,
        domain={"box": [[0, 2], [0, 1]]},
        equation={"source": 2.5},
        material={"polygon": [[-1, -1], [1.5, -1], [0, 2], [-1, 2]], "conductivity": 10, "source": 25},
        boundary=[
            {"where": "y == 0", "robin": {"h": 2, "ambient": f"{exact} - {slope}/4"}},
            {"where": "x == 0", "neumann": f"-{slope}"},
            {"dirichlet": exact},
        ],
        query={"points": [[0.3, 0.575], [0.75, 0.5], [1.4, 0.2]]},
    )
    assert OMITTED_EXCHANGE in result.notes


@pytest.mark.parametrize("dimension", [2, 3])
def test_time_is_exact_where_capacity_is_in_proportion_to_conductivity(dimension):
    """u is t + (x - 1) / D + (x - 1)² / 4 + y² / 4, with a flux through one wall and another that leaks."""
    exact = "(t + (x - 1)/(1 + 3*(x < 1)) + (x - 1)**2/4 + y**2/4)"
    tables = slab(dimension, {"neumann": 1}, {"robin": {"h": 3, "ambient": f"{exact} + 0.5"}}, [0, 1.9], capacity=4)
    tables["boundary"].insert(0, {"where": "y == 1", "neumann": "0.5 + 1.5*(x < 1)"})
    tables["query"]["time"], tables["equation"] = 0.1, {"initial": exact.replace("t", "0")}
    assert agrees([0.1225, 1.225], 0.008, {"samples": 5000}, **tables).exact


def test_a_layer_a_thousandth_as_thick_as_the_part():
    tables = slab(2, {"dirichlet": 1}, {"dirichlet": 0}, [0.5])
    tables["material"] = {"box": [[1, 1.002], [0, 1]], "conductivity": 1e-3}
    agrees([1 - 0.5 / 3.998], 0.012, {"samples": 1000}, **tables)


@pytest.mark.parametrize("dimension", [1, 2])
def test_two_bodies_that_are_brought_into_contact(dimension):
    """The interface takes the mean of their temperatures, weighted by √(D c)."""
    tables = slab(dimension, INSULATED, INSULATED, [1, 1.1], capacity=9, initial=7)
    tables["query"]["time"] = 0.02
    result = agrees([6, 6 * (1 - erf(0.1 / math.sqrt(0.08)))], 0.06, {"atol": 0.05}, **tables)
    assert result.exact == (dimension == 1)


def test_time_along_an_interface():
    """A mode that is cos(2y) times cosh in one material, and times cos in the other."""
    from scipy.optimize import brentq

    def rates(decay):
        return math.sqrt(4 - decay * 2 / 4), math.sqrt(decay - 4)

    def mismatch(decay):
        fast, slow = rates(decay)
        return 4 * fast * math.tanh(fast) - slow * math.tan(slow)

    fast, slow = rates(decay := brentq(mismatch, 4.001, 6.4))
    agrees(
        [math.exp(-0.1 * decay) * math.cos(0.4)],
        0.012,
        {"atol": 0.01},
        domain={"box": [[0, 2], [0, math.pi / 2]]},
        equation={"initial": f"cos(2*y) * cos({slow}*(2 - x)) / {math.cos(slow)}"},
        material={
            "box": [[0, 1], [0, 2]],
            "conductivity": 4,
            "capacity": 2,
            "initial": f"cos(2*y) * cosh({fast}*x) / {math.cosh(fast)}",
        },
        boundary=INSULATED,
        query={"points": [[1, 0.2]], "time": 0.1},
    )


def test_the_gradient_on_each_side():
    tables = slab(2, {"dirichlet": 1}, {"dirichlet": 0}, [0.7, 1.3])
    tables["query"]["gradient"] = True
    result = mcpde.solve(mcpde.Problem(**tables), seed=1, samples=40000)
    for estimate, slope in zip(result.estimates, [-0.2, -0.8], strict=True):
        errors = np.array(estimate.details["gradient_stderr"])
        assert errors.max() < 0.02
        assert (np.abs(np.array(estimate.details["gradient"]) - [slope, 0]) < 4 * errors).all()


@pytest.mark.parametrize("dimension", [1, 2])
def test_totals(dimension):
    """With the source, u is 1 - x² / 4 + x / 4 in the first layer, and 2 - x in the second."""
    tables = slab(dimension, {"dirichlet": 1}, {"dirichlet": 0}, [], source=2)
    tables["query"] = {"flux": ["left"], "mean": ["first"], "conductance": ["left"]}
    agrees([-1, 25 / 24, 0.8], 1e-3, {"rtol": 1e-4}, **tables)


def test_a_field():
    tables = slab(2, {"dirichlet": 1}, {"dirichlet": 0}, [])
    result = mcpde.solve(mcpde.Problem(**tables | {"query": {"grid": [9, 5]}}), seed=1, samples=4000)
    for estimate in result.estimates:
        exact = np.interp(estimate.about["point"][0], [0, 1, 2], [1, 0.8, 0])
        assert abs(estimate.value - exact) <= 4.5 * estimate.stderr < 0.06


def test_a_rare_value():
    """Each layer of the channel carries the mode sin(πy)."""
    tables = slab(2, {}, {}, [])
    tables |= {"domain": {"box": [[0, 6], [0, 1]]}, "query": {"points": [[5, 0.5]]}}
    tables["boundary"] = [{"where": "x == 0", "dirichlet": "sin(pi*y)"}, {"dirichlet": 0}]
    middle = 4 / math.sinh(math.pi) / (4 / math.tanh(math.pi) + 1 / math.tanh(5 * math.pi))
    exact = middle * math.sinh(math.pi) / math.sinh(5 * math.pi)
    agrees([exact], 0.025 * exact, {"rtol": 0.02}, **tables)


@pytest.mark.parametrize("dimension", [2, 3])
def test_moves_keep_the_protocol_beside_a_reentrant_corner(dimension):
    rest, generator = [[0, 1]] * (dimension - 2), np.random.default_rng(0)
    problem = mcpde.Problem(
        domain={"boxes": [[[0, 2], [0, 1], *rest], [[0, 1], [0, 2], *rest]]},
        material={"box": [[0.5, 1], [0, 2], *rest], "conductivity": 30, "source": "x"},
        boundary=[{"where": "x == 2", "dirichlet": 0}, {"robin": {"h": 1, "ambient": 1}}],
        query={"points": [[0.5] * dimension]},
    )
    posed = pose_problem(problem)
    place, kernel = posed.interior[:300], MaterialWalks(posed.process, None)
    for _ in range(100):
        walkers = Walkers(place, np.zeros(len(place)), reach=np.full(len(place), np.inf))
        moves = guarded_step(kernel, walkers, generator, len(place))
        place = moves.place[moves.piece < 0]
    assert 0 < len(place) < 300
