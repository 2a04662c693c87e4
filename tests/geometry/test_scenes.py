"""The searches of a scene, against brute force and Shapely."""

import numpy as np
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from mcpde.geometry.scenes.gaps import box_gaps, touching
from mcpde.geometry.scenes.items import Items
from mcpde.geometry.scenes.nets import connect
from mcpde.geometry.scenes.parts import Parts
from mcpde.geometry.scenes.tree import BoxTree, around
from mcpde.tiling.scene_cells import COUNT, FIRST, HORIZON, cells_of

quickly = settings(max_examples=12, deadline=None, derandomize=True, database=None)
generators = st.integers(0, 2**32).map(np.random.default_rng)


def mixed(generator, count):
    middles = generator.random((3, count, 3))
    boxes = Items.boxes(np.stack([middles[0], middles[0] + 0.2 * generator.random((count, 3))], axis=1))
    triangles = Items.triangles(middles[2][:, None] + 0.1 * generator.standard_normal((count, 3, 3)))
    return Items.joined([boxes, Items.balls(middles[1], 0.1 * generator.random(count)), triangles])


def all_distances(items, places):
    place, item = np.indices((len(places), len(items.rows))).reshape(2, -1)
    return np.maximum(items.offsets(item, places[place])[0], 0).reshape(len(places), -1)


@quickly
@given(generators, st.integers(1, 30))
def test_the_tree_finds_what_a_full_search_does(generator, count):
    items, places = mixed(generator, count), generator.random((200, 3))
    tree, boxes = BoxTree.of(items.bounds), around(places, 0.1)
    assert np.array_equal(tree.nearest(items, places, 3)[0], np.sort(all_distances(items, places))[:, :3])
    meets = ((boxes[:, None, 0] <= items.bounds[:, 1]) & (items.bounds[:, 0] <= boxes[:, None, 1])).all(axis=2)
    assert sorted(zip(*tree.meeting(boxes), strict=True)) == list(zip(*np.nonzero(meets), strict=True))


def test_a_cell_lists_all_that_is_within_its_horizon():
    items = mixed(np.random.default_rng(1), 12)
    cells = cells_of(items, BoxTree.of(items.bounds), 3)
    for leaf, distances in zip(cells.leaves[1::7], all_distances(items, cells.leaves[1::7, :3]), strict=True):
        listed = cells.lists[int(leaf[FIRST]) : int(leaf[FIRST] + leaf[COUNT])]
        assert np.delete(distances, listed).min() >= leaf[HORIZON] > 0


@quickly
@given(generators)
def test_a_box_that_grows_by_its_gap_just_meets_the_item(generator):
    items = mixed(generator, 20)
    boxes = around(generator.random((60, 3)), 0.05)
    gaps = box_gaps(boxes, items)
    items, boxes, gaps = items.only(gaps > 0), boxes[gaps > 0], gaps[gaps > 0]
    for factor in (0.999, 1.05):
        low, high = around(boxes, factor * gaps).transpose(1, 0, 2)
        places = (low + high) / 2
        for _ in range(300):  # alternate projections find the distance between convex sets
            distance, way = items.offsets(np.arange(len(gaps)), places)
            places = (places - np.maximum(distance, 0)[:, None] * way).clip(low, high)
        assert (distance > 0).all() if factor < 1 else (distance < 0.02 * gaps + 1e-3).all()


@quickly
@given(generators)
def test_segments_touch_where_shapely_says(generator):
    ends = generator.integers(0, 4, (2, 300, 2, 2)).astype(float)
    ends = ends[:, np.ptp(ends, axis=2).any(axis=2).all(axis=0)]
    ones, others = map(Items.triangles, ends)
    near = ((ones.bounds[:, 0] <= others.bounds[:, 1]) & (others.bounds[:, 0] <= ones.bounds[:, 1])).all(axis=1)
    assert np.array_equal(near & touching(ones, others, 1e-12), shapely.intersects(*shapely.linestrings(ends)))


@quickly
@given(generators)
def test_pixels_become_boxes_of_the_same_area_and_the_same_nets(generator):
    x, y = np.nonzero(generator.random((9, 9)) < 0.6)
    pixels = shapely.box(x, y, x + 1, y + 1)
    polygons = shapely.get_parts(shapely.union_all(pixels))
    parts = Parts.of_polygons(polygons, (0, 1))
    assert np.array_equal(
        np.bincount(parts.part, np.ptp(parts.items.bounds, axis=1).prod(axis=1)), shapely.area(polygons)
    )
    assert len(set(connect(Parts.of_polygons(pixels, (0, 1)), 3))) == len(polygons)


@quickly
@given(generators, st.sampled_from([None, (0, 1)]))
def test_a_polygon_or_its_prism_encloses_what_shapely_says(generator, heights):
    discs = shapely.buffer(shapely.points(generator.random((8, 2))), 0.15, quad_segs=2)
    shape, dimension = shapely.union_all(discs), 3 if heights else 2
    parts, places = Parts.of_polygons(shapely.get_parts(shape), heights), generator.random((300, dimension))
    inside = np.sort(parts.enclosing(BoxTree.of(parts.items.bounds), places, dimension)[0])
    assert np.array_equal(inside, np.flatnonzero(shapely.contains_xy(shape, *places[:, :2].T)))
