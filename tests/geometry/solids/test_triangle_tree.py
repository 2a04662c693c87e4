"""The searches of a triangle tree against trimesh's, and the facets of a surface."""

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st

from mcpde.compiled import hot, widened
from mcpde.geometry.solids.descent import nearest, new_scratch
from mcpde.geometry.solids.facets import edges_of, flat_facets
from mcpde.geometry.solids.searches import nearest_triangles, seen_triangles
from mcpde.geometry.solids.triangle_tree import NO_FACET, build_tree


@settings(max_examples=25)
@given(st.integers(1, 600), st.integers(0, 2**32), st.sampled_from([1.0, 0.05]))
def test_the_nearest_triangle_is_that_of_a_full_search(count, seed, size):
    generator = np.random.default_rng(seed)
    corners, places = (
        generator.random((count, 1, 3)) + size * generator.random((count, 3, 3)),
        generator.random((20, 3)),
    )
    feet = trimesh.triangles.closest_point(np.tile(corners, (20, 1, 1)), places.repeat(count, axis=0))
    distances = np.linalg.norm(feet - places.repeat(count, axis=0), axis=1).reshape(20, count)
    facet, skipped = np.arange(count) % 3, generator.integers(1, 4, 20)
    distance, triangle, foot = nearest_triangles(build_tree(corners, facet), places, skipped)
    assert np.allclose(distance, np.where(facet == skipped[:, None], np.inf, distances).min(axis=1), 0, 1e-9)
    assert np.allclose(foot, feet.reshape(20, count, 3)[np.arange(20), triangle], 0, 1e-7)


@hot
def roughly_nearest(tree, places, share, distances, slots, scratch):
    for row in range(len(places)):
        at = places[row, 0], places[row, 1], places[row, 2]
        distances[row], slots[row] = nearest(tree, at, 2.0, widened(NO_FACET), share, scratch)


@pytest.mark.parametrize("share", [0.8, 0.99])
@pytest.mark.parametrize("roughness", [0, 0.003])
def test_a_rough_search_never_overstates_the_room(share, roughness):
    generator, ring = np.random.default_rng(1), trimesh.creation.torus(0.4, 0.1, 96, 48)
    corners = (ring.vertices + roughness * generator.standard_normal(ring.vertices.shape))[ring.faces]
    places = corners[:3000].mean(axis=1) + generator.standard_normal((3000, 3)) * np.logspace(-6, -0.5, 3000)[:, None]
    tree, found, slots = build_tree(corners, np.arange(len(corners))), np.empty(3000), np.empty(3000, np.int64)
    roughly_nearest(tree, places, share, found, slots, new_scratch())
    to_named = np.linalg.norm(trimesh.triangles.closest_point(corners[tree.triangle[slots]], places) - places, axis=1)
    exact = nearest_triangles(tree, places)[0]
    assert np.allclose(
        exact[::50],
        trimesh.proximity.closest_point_naive(trimesh.Trimesh(**trimesh.triangles.to_kwargs(corners)), places[::50])[1],
        0,
        1e-8,
    )
    assert (found <= exact * (1 + 1e-12)).all() and (found >= share * to_named - 1e-8).all()
    assert (to_named > exact + 1e-8).any()


def test_slivers_are_found_through_their_slices():
    rod = trimesh.creation.cylinder(
        0.1, 1, sections=100, transform=trimesh.transformations.rotation_matrix(1, [1, 2, 3])
    )
    places, tree = np.random.default_rng(1).uniform(-0.5, 0.5, (200, 3)), build_tree(rod.triangles)
    assert len(tree.triangle) > 2 * len(rod.faces)
    assert np.allclose(
        nearest_triangles(tree, places)[0], trimesh.proximity.closest_point_naive(rod, places)[1], 0, 1e-9
    )


def test_a_segment_is_a_triangle_with_a_repeated_corner():
    ends, places = (np.random.default_rng(1).random(shape) for shape in ((70, 2, 3), (200, 1, 3)))
    along = ends[:, 1] - ends[:, 0]
    share = (((places - ends[:, 0]) * along).sum(axis=2) / (along**2).sum(axis=1)).clip(0, 1)
    exact = np.linalg.norm(places - ends[:, 0] - share[:, :, None] * along, axis=2).min(axis=1)
    assert np.allclose(nearest_triangles(build_tree(ends[:, [0, 1, 1]]), places[:, 0])[0], exact, 0, 1e-14)


def test_rays_tell_the_inside_of_a_ring():
    ring, places = trimesh.creation.torus(0.4, 0.1, 96, 48), np.random.default_rng(1).uniform(-0.5, 0.5, (20_000, 3))
    depth = 0.1 - np.hypot(np.hypot(*places.T[:2]) - 0.4, places[:, 2])
    inside = seen_triangles(build_tree(ring.triangles[:, ::-1]), places)[1]
    assert (inside == (depth > 0))[abs(depth) > 1e-3].all()


def facets(mesh):
    return flat_facets(mesh.vertices, mesh.faces, edges_of(mesh.faces))[0].max() + 1


def test_a_face_in_single_precision_is_one_facet_and_a_fine_curve_is_not():
    box = trimesh.creation.box().subdivide().subdivide()
    box.apply_transform(trimesh.transformations.rotation_matrix(0.7, [1, 2, 3]))
    box.vertices = box.vertices.astype(np.float32)
    assert facets(box) == 6
    assert facets(trimesh.creation.cylinder(0.5, 1, sections=20_000)) > 10_000
