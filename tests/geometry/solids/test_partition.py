"""Boxes on a lattice share faces, edges and corners in every way, and their cells give the true answers."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation

from mcpde.geometry.solids.booleans import cut_out_solids, nets_of_solids, united
from mcpde.geometry.solids.layout import SolidLayout
from mcpde.geometry.solids.partition import OUTSIDE, partition
from mcpde.geometry.solids.primitives import ball, box
from mcpde.geometry.solids.triangles import area_vectors, centroids, lengths, sides, unit

STEP = 0.3
SPANS = st.lists(st.integers(0, 4), min_size=2, max_size=2, unique=True).map(sorted)
BLOCKS = st.lists(st.tuples(SPANS, SPANS, SPANS), min_size=1, max_size=3)
POSES = st.sampled_from([([0, 0, 0], "f8"), ([0, 0, 0.7], "f8"), ([0.3, 1.1, -0.5], "f8"), ([0.9, 0.2, 0.4], "f4")])


def posed(block, pose):
    solid = box(STEP * np.transpose(block)).mapped(Rotation.from_rotvec(pose[0]).as_matrix(), 0.1)
    return replace(solid, vertices=solid.vertices.astype(pose[1]).astype(float))


def cells(blocks):
    filled = np.zeros((4, 4, 4), bool)
    for block in blocks:
        filled[tuple(slice(*span) for span in block)] = True
    return filled


def assert_fills(solid, filled):
    faces = sum(np.count_nonzero(np.diff(np.pad(filled, 1), axis=axis)) for axis in range(3))
    assert solid.volume == pytest.approx(filled.sum() * STEP**3, rel=1e-4)
    assert solid.areas.sum() == pytest.approx(faces * STEP**2, rel=1e-4)
    assert solid.parts == ndimage.label(filled)[1]
    start, end = sides(solid.triangles)
    assert sorted(zip(start, end, strict=True)) == sorted(zip(end, start, strict=True))


@settings(max_examples=25)
@given(BLOCKS, BLOCKS, POSES)
def test_unions_and_differences_leave_no_sheet_or_crack(blocks, bodies, pose):
    domain = united([posed(block, pose) for block in blocks])
    assert_fills(domain, cells(blocks))
    if (left := cells(blocks) & ~cells(bodies)).any():
        assert_fills(cut_out_solids(domain, {"body": [posed(block, pose) for block in bodies]}), left)


@settings(max_examples=25)
@given(BLOCKS, BLOCKS, POSES)
def test_every_triangle_knows_the_regions_on_its_sides(blocks, shapes, pose):
    domain = united([posed(block, pose) for block in blocks])
    parts = partition(domain, [posed(block, pose) for block in shapes])
    region = np.where(cells(blocks), len(shapes), OUTSIDE)
    for number in reversed(range(len(shapes))):
        region[cells(blocks) & cells([shapes[number]])] = number
    for number, solid in enumerate(parts.solids):
        if solid or (region == number).any():
            assert_fills(solid, region == number)
    vectors, middles = area_vectors(parts.vertices, parts.triangles), centroids(parts.vertices, parts.triangles)
    wide = lengths(vectors) > 1e-4
    for said, step in ((parts.behind, -1e-4), (parts.ahead, 1e-4)):
        places = Rotation.from_rotvec(pose[0]).inv().apply(middles + step * unit(vectors) - 0.1)[wide]
        found = np.pad(region, 1, constant_values=OUTSIDE)[tuple(np.floor(places / STEP).astype(int).T + 1)]
        assert found.tolist() == said[wide].tolist()
    is_wall = parts.ahead == OUTSIDE
    assert lengths(vectors[is_wall]).sum() == pytest.approx(domain.areas.sum(), rel=1e-4)
    assert np.allclose(domain.normals[parts.source[is_wall & wide]], unit(vectors[is_wall & wide]), atol=1e-2)


def test_walls_keep_their_labels_under_a_flush_material():
    cube = box(np.array([[0.0, 0, 0], [1, 1, 1]]))
    half_of_top = np.arange(12) == 11
    parts = partition(replace(cube, labels={"half": half_of_top}), [box(np.array([[0.2, 0.1, 0.5], [0.9, 1, 1]]))])
    walls = np.flatnonzero(parts.ahead == OUTSIDE)
    own = parts.triangles[walls[half_of_top[parts.source[walls]]]]
    areas = lengths(area_vectors(parts.vertices, own))
    assert areas.sum() == pytest.approx(0.5)
    assert areas @ centroids(parts.vertices, own) / 0.5 == pytest.approx(cube.corners[11].mean(axis=0))


def test_bodies_that_share_a_face_are_one_net_and_those_that_share_an_edge_are_two():
    blocks = [[(0, 1), (0, 1), (0, 1)], [(1, 2), (1, 2), (0, 1)], [(0, 1), (0, 1), (1, 2)]]
    assert nets_of_solids([posed(block, ([0.3, 1.1, -0.5], "f8")) for block in blocks]).tolist() == [0, 1, 0]


def test_layout_of_a_coated_ball():
    core, coat = (ball(np.zeros(3), radius, 2e-3) for radius in (0.2, 0.4))
    layout = pickle.loads(pickle.dumps(SolidLayout(coat, [core, coat])))
    assert layout.volumes == pytest.approx(4 / 3 * np.pi * np.array([0.008, 0.056, 0]))
    places = np.array([[0.1, 0, 0], [0, 0.35, 0], [0, 0, 0.41]])
    assert layout.material_at(places).tolist() == [0, 1, 1]
    assert layout.clearance(places[:2]) == pytest.approx([0.1, 0.05], abs=3e-3)
    assert layout.meets(places[:2] - [[0.01], [0.2]], places[:2] + 0.01)[:, :2].tolist() == [[1, 0], [1, 1]]
    cubes = lengths(layout.scatter(np.array([1]), 4000, np.random.default_rng(0))) ** 3
    assert abs(cubes.mean() - 0.036) < 4 * cubes.std() / 4000**0.5
