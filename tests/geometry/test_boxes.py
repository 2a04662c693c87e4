import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import mcpde
from mcpde.api import pose_problem
from mcpde.geometry.boxes import BoxUnion

CUBE = [[0, 1]] * 3
FICHERA = [[[0, 1], [0, 2], [0, 2]], [[0, 2], [0, 1], [0, 2]], [[0, 2], [0, 2], [0, 1]]]
REST = {"dirichlet": 0}

pairs = st.lists(st.integers(0, 4), min_size=2, max_size=2, unique=True).map(sorted)
unions = st.sampled_from([1, 3, 4]).flatmap(
    lambda d: st.lists(st.lists(pairs, min_size=d, max_size=d), min_size=1, max_size=6)
)


def pose(boxes, boundary=REST, **equation):
    query = {"points": [np.mean(boxes[0], axis=1).tolist()]}
    return pose_problem(mcpde.Problem(domain={"boxes": boxes}, equation=equation, boundary=boundary, query=query))


def areas(faces):
    widths = faces.corners[:, 1] - faces.corners[:, 0]
    return np.where(widths > 0, widths, 1).prod(axis=1)


def area_of_first_entry(posed):
    space, scale = posed.process.space, np.diag(posed.process.frame.inverse)
    return areas(space.faces._replace(corners=space.faces.corners * scale))[space.condition == 0].sum()


@settings(max_examples=60, derandomize=True, deadline=None)
@given(unions)
def test_a_union_agrees_with_its_voxels(boxes):
    region = BoxUnion.of(np.array(boxes, float).transpose(0, 2, 1))
    voxels = np.zeros([6] * region.dimension, int)
    for box in boxes:
        voxels[tuple(slice(low + 1, high + 1) for low, high in box)] = 1
    assert region.volume == voxels.sum()
    assert region.parts == ndimage.label(voxels)[1]
    for axis, inward in itertools.product(range(region.dimension), (1, -1)):
        chosen = (region.faces.axis == axis) & (region.faces.inward == inward)
        assert areas(region.faces)[chosen].sum() == (np.diff(voxels, axis=axis) == inward).sum()


def test_boxes_that_miss_each_other_by_rounding_are_joined():
    assert pose([[[0, 0.3]], [[0.1 + 0.2, 1]]]).region.parts == 1


def test_the_nearest_face_may_be_a_reentrant_edge():
    process = pose(FICHERA).process
    points = np.array([[0.7, 0.8, 1.5], [1.2, 1.5, 1.6], [3, 0.5, 0.5]])
    places = process.frame.to_working(points)
    feet = process.frame.to_user(process.space.nearest(places).foot)
    assert feet == pytest.approx(np.array([[1, 1, 1.5], [1, 1.5, 1.6], [2, 0.5, 0.5]]))
    assert process.space.contains(places).tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("where", "area"),
    [
        ("z == 1", 1),
        ("x < 0.3", 1 + 4 * 0.3),
        ("z == 0 and 0.2 < x < 1/3 and y >= 0.6", (1 / 3 - 0.2) * 0.4),
        ("z == 0 and max(abs(x - 0.5), abs(y - 0.5)) < 0.1", 0.04),
        ("z == 1 or (z == 0 and abs(x - 0.41) < 0.0005 and abs(y - 0.7) < 0.0005)", 1 + 1e-6),
        ("z == 1 or x + y == 1", 1),
        ("z == 0 and (floor(4*x) + floor(4*y)) % 2 == 0", 0.5),
        (lambda x, z: (z < 1e-9) & (x > 0.75), 0.25),
    ],
)
def test_faces_are_cut_where_the_condition_changes(where, area):
    assert area_of_first_entry(pose([CUBE], [{"where": where, "dirichlet": 1}, REST])) == pytest.approx(area, abs=1e-11)


@pytest.mark.parametrize("where", ["x + y < 1", "(x - 0.5)**2 + (y - 0.5)**2 < 0.01", "x < 0.5 + 0.01*y"])
def test_a_cut_that_is_not_along_the_axes_is_refused(where):
    with pytest.raises(mcpde.InputError, match=r"boundary\[1\].where.*cut along the axes"):
        pose([CUBE], [{"where": where, "dirichlet": 1}, REST])


@pytest.mark.parametrize(
    ("boxes", "boundary", "message"),
    [
        ([CUBE], [{"where": "x < 0.5", "dirichlet": 1}], "no .* entry covers"),
        ([CUBE], [{"where": "x == 0.5", "dirichlet": 1}, REST], "selects no part"),
        ([[[0, 1]], [[2, 3]]], [{"where": "x == 0", "dirichlet": 1}, {"neumann": 0}], r"around \(2.5\)"),
        ([[[0, 1]] * 1001], REST, "1,000 dimensions"),
        ([[[0, 1]], [[2, 2 + 1e-13]]], REST, "box 2 is thinner"),
    ],
)
def test_refusals(boxes, boundary, message):
    with pytest.raises(mcpde.InputError, match=message):
        pose(boxes, boundary)


def test_only_a_full_diffusivity_is_correlated():
    assert pose([CUBE], diffusivity=[1, 2, 3]).process.features == {"boxes"}
    process = pose([CUBE], diffusivity=[[1, 1, 0], [1, 4, 0], [0, 0, 3]]).process
    assert process.features == {"boxes", "correlated"}
    assert process.covariance(np.zeros((1, 3)), 0.0)[0] == pytest.approx(
        np.array([[2, 1, 0], [1, 2, 0], [0, 0, 2]]) / 2
    )


def test_inward_directions():
    process = pose(FICHERA).process
    assert process.space.inward(process.frame.to_working(np.ones(3))) == pytest.approx(-np.ones(3) / 3**0.5)
    pinched = pose([CUBE, [[1, 2], [1, 2], [0, 1]]]).process
    assert pinched.space.inward(pinched.frame.to_working(np.array([1, 1, 0.5]))) is None
