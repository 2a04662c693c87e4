"""The mesh, its locator, and how near the rough solve comes."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcpde
import rare_problems as problems
from mcpde.api import pose_problem
from mcpde.guides.automatic import MOST_NODES, automatic_guide
from mcpde.guides.chain import growth
from mcpde.guides.mesh_guide import MeshGuide
from mcpde.guides.size_hints import data_hints
from mcpde.tiling.meshes.meshing import build_mesh
from mcpde.tiling.meshes.voxels import voxel_mesh
from rare_problems import DEADLY, target
from shapes import star

ELBOW = {"boxes": [[[0, 2], [0, 1], [0, 1]], [[1.9, 2], [0, 3], [0.2, 0.4]]]}


def meshed(domain):
    posed = pose_problem(mcpde.Problem(domain=domain, boundary=DEADLY, query={"points": [[0, 0]]}))
    return posed, build_mesh(posed.process.space, data_hints(posed), MOST_NODES["steady"])[0]


def log_guide(problem):
    posed = pose_problem(problem)
    starts = posed.process.frame.to_working(np.array(problem.query.points, float))
    return automatic_guide(posed, starts).log_at(starts, np.zeros(len(starts)))


def assert_fits(posed, mesh):
    space = posed.process.space
    assert mesh.volume.sum() == pytest.approx(np.linalg.det(space.edges).sum() / 2, rel=1e-7)
    assert np.bincount(mesh.piece, mesh.facet_size) == pytest.approx(space.length, abs=1e-7)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(5, 40), st.booleans())
def test_triangles_fill_a_polygon_and_follow_its_edges(seed, vertices, hole):
    assert_fits(*meshed({"polygon": star(seed, vertices, hole)}))


@pytest.mark.parametrize("thickness", [0, 1e-6, 1e-3])
def test_a_thin_wall_has_two_sides(thickness):
    outline = [[0, 0], [3, 0], [3, 2], [0, 2], [0, 1.3 + thickness], [2.41, 0.9 + thickness], [2.41, 0.9], [0, 1.3]]
    assert_fits(*meshed({"polygon": outline}))
    query = {"points": [[0.5, 1.1], [0.5, 1.3]], "hit": "target"}
    boundary = [target("y == 2 and x < 0.5"), DEADLY]
    below, above = log_guide(mcpde.Problem(domain={"polygon": outline}, boundary=boundary, query=query))
    assert below < above - 10


@pytest.mark.parametrize(
    ("domain", "in_bricks"),
    [({"polygon": star(3, 17, True)}, False), ({"box": [[0, 3]]}, False), (ELBOW, False), (ELBOW, True)],
)
def test_interpolation_reproduces_a_linear_function(domain, in_bricks):
    posed, mesh = meshed(domain)
    slope = np.arange(1.0, mesh.points.shape[1] + 1)
    guide = MeshGuide(mesh, np.ones(len(mesh.points)), (mesh.points @ slope)[None], np.ones(1), math.inf, in_bricks)
    places = np.concatenate([posed.interior, mesh.points])
    assert guide.log_at(places, np.zeros(len(places))) == pytest.approx(places @ slope, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("corridor", (100, 0.3)),
        ("pinhole", (1e-4,)),
        ("upstream", (150,)),
        ("sprint", (0.002,)),
        ("survival", (50,)),
        ("screened", (400,)),
        ("cooling_fin", (30,)),
        ("overflow", (10,)),
        ("hill", (40,)),
        ("tube", (6, 3)),
    ],
)
def test_the_logarithm_is_right_to_a_few_percent(name, arguments):
    problem, log = getattr(problems, name)(*arguments)
    assert log_guide(problem)[0] == pytest.approx(log, rel=0.03)


def test_a_door_too_narrow_for_the_mesh_is_owned_up_to():
    posed = pose_problem(problems.pinhole(2e-8)[0])
    assert "finer detail" in automatic_guide(posed, posed.interior[:1]).caveat


def test_growth_is_the_exponential_for_small_rises_and_a_square_for_large():
    rise = np.linspace(-30, 30, 6001)
    value, slope = growth(rise)
    assert value + value[::-1] == pytest.approx(rise**2, abs=1e-9)
    assert np.gradient(value, rise)[1:-1] == pytest.approx(slope[1:-1], abs=1e-4)
    assert growth(np.array([0.1]))[0] == pytest.approx(math.expm1(0.1), rel=1e-4)


def test_the_mesh_of_a_solid_reaches_into_its_edges():
    """The grid misses the inner walls of the bend. A node on the floor beside one must still be drawn to it."""
    bend = {"polygon": [[0, 0], [5, 0], [5, 4], [4, 4], [4, 1], [0, 1]], "extrude": [0, 0.7]}
    space = pose_problem(mcpde.Problem(domain=bend, boundary=DEADLY, query={"points": [[0.5] * 3]})).process.space
    assert voxel_mesh(space, 1500)[0].volume.sum() == pytest.approx(space.volume, rel=1e-3)
