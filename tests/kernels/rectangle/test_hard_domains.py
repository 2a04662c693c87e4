"""Corners, slits, pinches and scales, against singular solutions in closed form."""

import numpy as np
import pytest
import shapely
from scipy import special

import mcpde
from shapes import L_SHAPE, assert_agrees, fan

OPENINGS = [0.1, 1.0, np.pi / 2, 2.5, np.pi, 1.5 * np.pi, 6.2, 2 * np.pi]


def angle_of(x, y, opening):
    return np.clip((np.arctan2(y, x) - opening / 2 + np.pi) % (2 * np.pi) + opening / 2 - np.pi, 0, opening)


def points_in(opening):
    radius, angle = np.array([0.4, 0.01]), np.array([0.2, 0.9]) * opening
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def solve(domain, boundary, points, equation=None, time=None, samples=60_000):
    problem = mcpde.Problem(
        domain=domain, equation=equation or {}, boundary=boundary, query={"points": points, "time": time}
    )
    return mcpde.solve(problem, samples=samples, seed=1)


@pytest.mark.parametrize("opening", OPENINGS)
@pytest.mark.parametrize("reflecting", [["first", "last"], ["first"]])
def test_corner(opening, reflecting):
    power = np.pi / opening * len(reflecting) / 2

    def truth(x, y):
        return np.hypot(x, y) ** power * np.cos(power * angle_of(x, y, opening)) + 1 + len(reflecting)

    def with_source(x, y):
        return truth(x, y) - np.hypot(x, y) ** 3

    # The two sides of a slit share their coordinates, so the last edge has a formula of its own.
    last = [{"label": "last", "dirichlet": "2 - hypot(x, y)**3"}] * (len(reflecting) == 1)
    boundary = [{"label": reflecting, "neumann": 0}, *last, {"dirichlet": with_source}]
    result = solve(fan(opening), boundary, points_in(opening), {"source": "9*hypot(x, y)"})
    assert_agrees(result, with_source(*points_in(opening).T))


@pytest.mark.parametrize("opening", OPENINGS)
def test_heat_in_a_reflecting_corner(opening):
    power = np.pi / opening

    def truth(x, y, t):
        radius, angle = np.hypot(x, y), angle_of(x, y, opening)
        return np.exp(-9 * t) * (special.jv(power, 3 * radius) * np.cos(power * angle) + special.j0(3 * radius))

    boundary = [{"label": ["first", "last"], "neumann": 0}, {"dirichlet": truth}]
    result = solve(fan(opening), boundary, points_in(opening), {"initial": truth}, 0.05, samples=20_000)
    assert_agrees(result, truth(*points_in(opening).T, 0.05))


def test_a_slit_inside_parts_its_two_sides():
    def flow(x, y):
        z = x + 1j * y
        return (np.sqrt(z - 0.5) * np.sqrt(z + 0.5)).imag

    domain = {"polygon": [[-1, -1], [1, -1], [1, 1], [-1, 1]], "holes": [[[-0.5, 0], [0.5, 0]]]}
    boundary = [{"where": "abs(x) == 1 or abs(y) == 1", "dirichlet": flow}, {"neumann": 0}]
    points = np.array([[0.1, 1e-9], [0.1, -1e-9], [0.5, 0], [0.7, 0.1]])
    assert_agrees(solve(domain, boundary, points), flow(*points.T))
    with pytest.raises(mcpde.InputError, match="slit"):
        solve(domain, boundary, [[0.1, 0]])


def test_a_hole_that_touches_the_outline():
    domain = {"polygon": [[0, 0], [2, 0], [2, 1], [0, 1]], "holes": [[[1, 0], [1.3, 0.5], [0.7, 0.5]]]}
    boundary = [{"where": "x == 0", "dirichlet": 1}, {"where": "x == 2", "dirichlet": 0}, {"neumann": 0}]
    result = solve(domain, boundary, [[0.99, 0.005], [1.01, 0.005]])
    assert abs(result.values.sum() - 1) < 4.5 * np.hypot(*result.stderrs)  # by symmetry
    assert result.values[0] > 0.65  # and no walker slips through the pinch


@pytest.mark.parametrize(
    ("size", "x0", "y0"), [(1e-6, 0, 0), (1e-6, 0.25, -0.5), (30, 382_000, 6_354_000), (1e9, 0, 0)]
)
def test_any_scale_and_offset(size, x0, y0):
    polygon = np.array(L_SHAPE) * size + [x0, y0]
    boundary = [{"where": f"y == {y0}", "neumann": 0}, {"dirichlet": f"((x - {x0})/{size})**2"}]
    result = solve({"polygon": polygon}, boundary, [[x0 + size / 2, y0]], {"diffusivity": size, "source": -2 / size})
    assert_agrees(result, [0.25], slack=1e-7)
    assert result.stderrs[0] < 2e-3


def test_several_parts_and_a_curved_wall():
    ring = shapely.Point(5, 0).buffer(1, 64).difference(shapely.Point(5, 0).buffer(0.3, 16))
    domain = shapely.MultiPolygon([shapely.box(0, 0, 1, 1), ring])
    points = np.array([[0.3, 0.6], [5.5, 0.2]])
    assert_agrees(solve(domain, {"dirichlet": "exp(y)*sin(x)"}, points), np.exp(points[:, 1]) * np.sin(points[:, 0]))


def test_a_long_thin_channel():
    boundary = [{"where": "x == 0", "dirichlet": 0}, {"where": "x == 1", "dirichlet": 1}, {"neumann": 0}]
    assert_agrees(solve({"box": [[0, 1], [0, 1e-7]]}, boundary, [[0.3, 0]]), [0.3])


def test_strong_drift_against_a_wall():
    boundary = [{"where": "x == 0", "dirichlet": 0}, {"neumann": 0}]
    result = solve({"box": [[0, 1], [0, 1]]}, boundary, [[0.8, 0.5]], {"drift": [-60, 25], "source": 60}, samples=4000)
    assert_agrees(result, [0.8 - (np.exp(-12) - np.exp(-60)) / 60])


@pytest.mark.parametrize("h", [0.05, 1e4])
def test_robin_walls_alone(h):
    boundary = [
        {"where": "x == 0", "robin": {"h": h, "ambient": 20}},
        {"where": "x == 1", "neumann": h},
        {"neumann": 0},
    ]
    assert_agrees(solve({"box": [[0, 1], [0, 1]]}, boundary, [[0.5, 0.5]], samples=4000), [21 + h / 2])


@pytest.mark.parametrize("h", [1.0, 30.0])
def test_a_curved_robin_wall(h):
    """u = 5 - r² + x·y on a 40-gon, with the ambient value that it implies on each edge."""

    def truth(x, y):
        return 5 - x**2 - y**2 + x * y

    def ambient(x, y):
        normal = (np.floor(np.arctan2(y, x) / (np.pi / 20)) + 0.5) * np.pi / 20
        return truth(x, y) + ((y - 2 * x) * np.cos(normal) + (x - 2 * y) * np.sin(normal)) / h

    boundary, points = {"robin": {"h": h, "ambient": ambient}}, np.array([[0.7, 0.68]])
    result = solve(shapely.Point(0, 0).buffer(1, 10), boundary, points, {"source": 4}, samples=30_000)
    assert_agrees(result, truth(*points.T))
