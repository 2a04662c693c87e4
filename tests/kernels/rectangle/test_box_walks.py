"""Manufactured solutions: any smooth u solves the problem whose data are computed from it."""

import itertools

import numpy as np
import pytest
from scipy.special import jv

import mcpde

FICHERA = [[[0, 1], [0, 2], [0, 2]], [[0, 2], [0, 1], [0, 2]], [[0, 2], [0, 2], [0, 1]]]
BRICK = [[[0, 2], [0, 1], [0, 1.5]]]
STEP = [[[0, 2], [0, 1], [0, 1]], [[0, 1], [0, 2], [0, 1]]]
FULL = [[1, 0.5, -0.3], [0.5, 2, 0.6], [-0.3, 0.6, 0.7]]


def agrees(result, truth, rtol=0.02):
    assert result.exact and result.method == "rectangle"
    assert (np.abs(result.values - truth) < 4 * result.stderrs).all(), (result.values, result.stderrs, truth)
    assert (result.stderrs < rtol * np.abs(truth)).all()


def manufactured(boxes, walls, points, diffusivity=1.0, drift=0.0, absorption=0.0, time=None):
    """u = exp(wave · x - t / 2). `walls` lists (axis, level, outward sign, Robin h, further condition)."""
    dimension = len(boxes[0])
    wave, names = np.array([0.7, -0.5, 0.4, 0.3])[:dimension], [f"x{axis + 1}" for axis in range(dimension)]
    matrix = np.eye(dimension) * diffusivity if np.ndim(diffusivity) < 2 else np.array(diffusivity)
    drift = np.zeros(dimension) + drift
    start = "exp(" + " + ".join(f"{k}*{name}" for k, name in zip(wave, names, strict=True)) + ")"
    u = f"{start}*exp(-t/2)" if time else start
    rate = (-0.5 if time else 0) - wave @ matrix @ wave - drift @ wave + absorption
    boundary = []
    for axis, level, sign, h, more in walls:
        flux = sign * (matrix @ wave)[axis]
        data = {"robin": {"h": h, "ambient": f"{1 + flux / h}*{u}"}} if h else {"neumann": f"{flux}*{u}"}
        boundary.append({"where": f"{names[axis]} == {level} and {more}", **data})
    equation = {"diffusivity": matrix.tolist(), "drift": drift.tolist(), "absorption": absorption}
    problem = mcpde.Problem(
        domain={"boxes": boxes},
        equation=equation | {"source": f"{rate}*{u}"} | ({"initial": start} if time else {}),
        boundary=[*boundary, {"dirichlet": u}],
        query={"points": points, "time": time},
    )
    return problem, np.exp(np.array(points) @ wave - (time or 0) / 2)


CORNER = [(0, 0, -1, 0, 1), (1, 0, -1, 2.0, 1), (2, 0, -1, 0, 1), (1, 1, 1, 0.5, 1)]
NOTCH = [(0, 1, 1, 0, 1), (1, 1, 1, 1.5, 1), (2, 1, 1, 0, 1)]
PATCHES = [(2, 0, -1, 3.0, "x < 0.7 and y < 0.5"), (2, 0, -1, 0, "x < 1.5")]
NEAR_CORNER, NEAR_NOTCH = [[0.2, 0.3, 0.1], [0, 0, 0]], [[0.9, 0.8, 0.9], [1, 1, 1]]
CASES = {
    "an interval with a Robin end": manufactured([[[0, 2]]], [(0, 0, -1, 1.0, 1)], [[0.3]], drift=-0.5),
    "absorbing, with drift": manufactured(FICHERA, [], NEAR_NOTCH[:1], drift=[1, -2, 3]),
    "flux and Robin": manufactured(BRICK, CORNER, NEAR_CORNER, diffusivity=[1, 0.3, 2]),
    "everything": manufactured(BRICK, CORNER, NEAR_CORNER, drift=[-2, 1, -4], absorption=1, time=0.3),
    "a strong drift into a wall": manufactured(BRICK, CORNER, NEAR_CORNER, drift=[3, 0, -40], time=0.1),
    "re-entrant edges": manufactured(FICHERA, NOTCH, NEAR_NOTCH, drift=[1, 0.5, 0], time=0.4),
    "mixed re-entrant edges": manufactured(FICHERA, NOTCH[:1], NEAR_NOTCH[:1]),
    "patches on a face": manufactured(BRICK, PATCHES, [[0.7, 0.4, 0.05], [1.5, 0.5, 0.1]]),
    "correlated": manufactured(FICHERA, [], NEAR_NOTCH[:1], diffusivity=FULL, drift=[1, -2, 0]),
    "conormal": manufactured(BRICK, CORNER, NEAR_CORNER[:1], diffusivity=FULL, drift=[-1, 1, 0], time=0.2),
    "one conormal wall": manufactured(BRICK, CORNER[1:2], NEAR_CORNER[:1], diffusivity=FULL, drift=[1, -3, 2], time=1),
    "conormal, re-entrant": manufactured(FICHERA, NOTCH, NEAR_NOTCH[:1], diffusivity=FULL),
    "four dimensions": manufactured([[*box, [0, 1]] for box in STEP], NOTCH[:2], [[0.9, 0.9, 0.5, 0.5]]),
}
SLOW = {"re-entrant edges": 3000, "patches on a face": 15_000, "conormal": 800, "conormal, re-entrant": 4000}
SLOW["four dimensions"] = 10_000


@pytest.mark.parametrize("name", CASES)
def test_manufactured_solution(name):
    problem, truth = CASES[name]
    samples = SLOW.get(name, 60_000)
    agrees(mcpde.solve(problem, samples=samples, seed=1, threads=1), truth, rtol=4 / samples**0.5)


@pytest.mark.parametrize(("power", "other"), [(2 / 3, {"neumann": 0}), (1 / 3, {"dirichlet": 0})])
def test_the_singular_solution_at_a_reentrant_edge(power, other):
    def u(x, y):
        angle = (np.arctan2(1 - x, y - 1) + 0.5) % (2 * np.pi) - 0.5  # from the wall x = 1, round to the wall y = 1
        return np.hypot(x - 1, y - 1) ** power * np.cos(power * angle)

    boundary = [{"where": "x == 1 or z == 0 or z == 1", "neumann": 0}, {"where": "y == 1", **other}, {"dirichlet": u}]
    points = np.array([[0.95, 1.1, 0.3], [1, 1.3, 1]])
    problem = mcpde.Problem(domain={"boxes": STEP}, boundary=boundary, query={"points": points})
    agrees(mcpde.solve(problem, samples=30_000, seed=2, threads=1), u(*points.T[:2]), rtol=0.03)


def test_a_singular_mode_with_time_a_source_and_a_flux_across_the_edge():
    def u(x, y, z, t):
        angle = (np.arctan2(1 - x, y - 1) + 0.5) % (2 * np.pi) - 0.5
        return jv(2 / 3, 3 * np.hypot(x - 1, y - 1)) * np.cos(2 / 3 * angle) * np.exp(z - 2 * t)

    boundary = [{"where": "x == 1 or y == 1", "neumann": 0}, {"where": "z == 1", "neumann": u}, {"dirichlet": u}]
    problem = mcpde.Problem(
        domain={"boxes": STEP},
        equation={
            "drift": [0, 0, 2],
            "source": lambda x, y, z, t: 4 * u(x, y, z, t),
            "initial": lambda x, y, z: u(x, y, z, 0),
        },
        boundary=boundary,
        query={"points": [[0.99, 1.03, 0.9], [1.02, 0.99, 0.5]], "time": 0.05},
    )
    truth = u(*np.array(problem.query.points).T, 0.05)
    agrees(mcpde.solve(problem, samples=60_000, seed=7, threads=1), truth, rtol=0.04)


def test_a_mirror_with_a_full_diffusivity_reflects_along_the_conormal():
    u = "2 + 0.3*x + z"  # (FULL @ grad u)[0] is 0
    boundary = [{"where": "x == 0 or x == 2", "neumann": 0}, {"dirichlet": u}]
    problem = mcpde.Problem(
        domain={"boxes": BRICK}, equation={"diffusivity": FULL}, boundary=boundary, query={"points": [0.05, 0.5, 0.7]}
    )
    agrees(mcpde.solve(problem, samples=100_000, seed=3, threads=1), 2.715)


def test_survival_in_fifty_dimensions():
    odd = np.arange(1, 60, 2)
    one = (4 / np.pi * np.sin(odd * np.pi / 2) / odd * np.exp(-((odd * np.pi) ** 2) * 0.15 / 8)).sum()
    problem = mcpde.Problem(
        domain={"box": [[-1, 1]] * 50},
        equation={"sigma": 1},
        boundary={"kind": "absorbing"},
        query={"points": [0] * 50, "survive": True, "time": 0.15},
    )
    agrees(mcpde.solve(problem, samples=30_000, seed=4, threads=1), one**50)


def test_a_boundary_layer_at_a_peclet_number_of_a_million():
    problem = mcpde.Problem(
        domain={"box": [[0, 1]]},
        equation={"drift": 1e6, "source": 1e6},
        boundary=[{"where": "x == 0", "dirichlet": 2}, {"dirichlet": 0}],
        query={"points": [1e-6]},
    )
    agrees(mcpde.solve(problem, samples=30_000, seed=5, threads=1), 1 - 1e-6 + np.exp(-1))


def test_many_voxels_with_mirrors():
    """cos(πx) cos(πy) cos(πz) has no flux through any plane of the grid."""
    cells = np.array(list(itertools.product(range(7), repeat=3)))
    cells = cells[(np.random.default_rng(0).random(len(cells)) < 0.6) | (cells == 3).all(axis=1)]
    problem = mcpde.Problem(
        domain={"boxes": np.stack([cells, cells + 1], axis=2)},
        equation={"initial": "cos(pi*x)*cos(pi*y)*cos(pi*z)"},
        boundary={"neumann": 0},
        query={"points": [3.9, 3.8, 3.1], "time": 0.03},
    )
    truth = np.cos(np.pi * np.array([3.9, 3.8, 3.1])).prod() * np.exp(-3 * np.pi**2 * 0.03)
    agrees(mcpde.solve(problem, samples=30_000, seed=6, threads=1), truth)
