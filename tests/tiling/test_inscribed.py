"""Balls lie inside the domain and apart, and heat balance is exact."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import mcpde
from mcpde.api import pose_problem
from mcpde.estimators.cycles.balance import Balance
from mcpde.tiling.inscribed import spread_balls

AIR = {"robin": {"h": 1e-6, "ambient": 0}}


def posed_on(domain, point, boundary=AIR, **equation):
    return pose_problem(mcpde.Problem(domain=domain, equation=equation, boundary=boundary, query={"points": [point]}))


def assert_sound(space, most):
    centre, radius, part = spread_balls(space, most, np.inf)
    assert 0 < len(radius) <= max(most, part.max() + 1)
    assert space.contains(centre).all()
    assert (space.nearest(centre).distance > radius).all()
    gaps = np.linalg.norm(centre[:, None] - centre, axis=2) - radius[:, None] - radius
    assert (gaps[~np.eye(len(radius), dtype=bool)] >= 0).all()
    return part


@settings(max_examples=8)
@given(st.lists(st.floats(0.05, 1), min_size=3, max_size=12), st.integers(1, 40))
def test_balls_fit_in_stars(radii, most):
    corners = np.array(radii) * np.exp(2j * np.pi * np.arange(len(radii)) / len(radii))
    polygon = np.column_stack([corners.real, corners.imag]).tolist()
    assert not assert_sound(posed_on({"polygon": polygon}, [0, 0]).process.space, most).any()


@settings(max_examples=8)
@given(
    st.lists(st.lists(st.tuples(st.integers(0, 5), st.integers(1, 4)), min_size=3, max_size=3), min_size=1, max_size=4)
)
def test_every_part_of_a_union_of_boxes_has_a_ball(sides):
    boxes = [[[low, low + width] for low, width in box] for box in sides]
    posed = posed_on({"boxes": boxes}, np.mean(boxes[0], axis=1).tolist())
    assert len(set(assert_sound(posed.process.space, 20).tolist())) == posed.region.parts


def test_heat_balance_integrates_the_data():
    walls = [{"where": "z == 0", "neumann": "6*x*y"}, {"robin": {"h": 0.5, "ambient": 2}}]
    posed = posed_on({"box": [[0, 2], [0, 1], [0, 1]]}, [1, 0.5, 0.5], walls, source="3*z**2", absorption=0.25)
    gains, losses = 6 + 0.5 * 2 * 8 + 2, 0.5 * 8 + 0.25 * 2
    balance, generator = Balance(posed), np.random.default_rng(1)
    means = np.array([balance.mean(4000, generator) for _ in range(30)])
    assert abs(means.mean() - gains / losses) < 4.5 * means.std() / 30**0.5 < 2e-3
