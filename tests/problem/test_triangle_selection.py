"""`where` cuts the triangles of a solid along the borders of its conditions."""

import math

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st

import mcpde
from mcpde.api import pose_problem
from mcpde.problem.walls import user_areas


def areas(where):
    walls = [{"where": where, "dirichlet": 1}, {"dirichlet": 0}]
    domain = {"mesh": trimesh.creation.box(bounds=[[0, 0, 0], [1, 1, 1]])}
    process = pose_problem(mcpde.Problem(domain=domain, boundary=walls, query={"points": [[0.5] * 3]})).process
    return np.bincount(process.space.condition, user_areas(process, np.arange(len(process.absorbs))))


@pytest.mark.parametrize(
    ("where", "area"),
    [
        ("x == 0", 1),
        ("x > 0.3", 3.8),
        ("x + y + z < 1", 1.5),
        ("z == 1 and (x - 0.3)**2 + (y - 0.6)**2 < 0.01", math.pi / 100),
    ],
)
def test_the_area_of_a_wall(where, area):
    assert areas(where) == pytest.approx([area, 6 - area], abs=2e-5)


@settings(max_examples=4)
@given(*[st.floats(0.1, 0.6)] * 2, *[st.floats(0.02, 0.3)] * 2)
def test_a_rectangle_on_a_face(x, y, wide, high):
    found = areas(f"z == 0 and x > {x} and x < {x + wide} and y > {y} and y < {y + high}")
    assert found == pytest.approx([wide * high, 6 - wide * high], abs=1e-5)
