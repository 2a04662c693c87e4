import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation

from mcpde import InputError
from mcpde.geometry.plane.reading import Reading, ReadOptions
from mcpde.geometry.plane.region import Region
from mcpde.geometry.solids.mending import solid_of
from mcpde.geometry.solids.primitives import prism
from mcpde.geometry.solids.surface import Surface
from mcpde.geometry.solids.triangles import sides
from solid_files import cube

SEEDS = st.integers(0, 10**6)


def mended(*parts, **options):
    """The solid, and all that was said of it."""
    corners, reading = np.concatenate(parts), Reading(ReadOptions(**options))
    solid = solid_of(Surface.of(corners.reshape(-1, 3), np.arange(3 * len(corners))), reading)
    start, end = sides(solid.triangles)
    assert sorted(zip(start, end, strict=True)) == sorted(zip(end, start, strict=True))
    return solid, " / ".join(reading.notes + reading.warnings)


def measures(solid):
    return solid.volume, solid.areas.sum(), solid.parts, solid.cavities


def cut_up(corners, generator, count):
    """Triangles are cut one by one, so their new vertices lie on their neighbours' sides."""
    for _ in range(count):
        a, b, c = np.roll(corners[row := generator.integers(len(corners))], generator.integers(3), axis=0)
        between = a + generator.uniform(0.2, 0.8) * (b - a)
        corners = np.r_[np.delete(corners, row, axis=0), [[a, between, c], [between, b, c]]]
    return corners


@settings(max_examples=30)
@given(SEEDS, st.sampled_from([0, 1e-14, 1e-7, 1e-5]), st.integers(0, 20), st.sampled_from([0, 0.5, 1]))
def test_cracks_junctions_and_winding_do_not_matter(seed, noise, cuts, flipped):
    generator = np.random.default_rng(seed)
    corners = cut_up(np.r_[cube(0, 3), cube(1)[:, ::-1]], generator, cuts) @ Rotation.random(rng=seed).as_matrix()
    corners += generator.uniform(-noise, noise, corners.shape)
    turned = generator.permutation(len(corners))[: int(flipped * len(corners))]
    corners[turned] = corners[turned, ::-1]
    solid, said = mended(generator.permutation(corners))
    assert ("turned" in said) == bool(flipped) and ("cracks" in said) == (noise > 1e-9)
    # Half turned at random, the faces of the two surfaces may happen to agree, and then the warning tells.
    expected = (27, 54, 1, 0) if flipped == 0.5 and "taken for a body" in said else (26, 60, 1, 1)
    assert measures(solid) == pytest.approx(expected, rel=1e-4)


@settings(max_examples=30)
@given(st.lists(st.tuples(*[st.integers(0, 2)] * 3), min_size=2, max_size=8, unique=True), SEEDS, st.booleans())
def test_bodies_that_touch_are_united(places, seed, is_shuffled):
    generator, filled = np.random.default_rng(seed), np.zeros((3, 3, 3), bool)
    filled[tuple(np.transpose(places))] = True
    turns = Rotation.create_group("O").as_matrix().round()
    corners = np.concatenate([cube(-0.5) @ generator.choice(turns) + place for place in places])
    solid, _ = mended(generator.permutation(corners) if is_shuffled else corners)
    faces = sum(np.count_nonzero(np.diff(np.pad(filled, 1), axis=axis)) for axis in range(3))
    assert measures(solid)[:3] == pytest.approx((len(places), faces, ndimage.label(filled)[1]))


@pytest.mark.parametrize(
    ("parts", "expected", "told"),
    [
        ([cube(0, 2), cube(1, 2)], (15, 42, 1, 0), "2 bodies, which overlap or touch, were united"),
        ([cube(0, 2), cube(0, [1, 1, 3])], (9, 28, 1, 0), "united"),
        ([cube(0, 3), cube(1)], (27, 54, 1, 0), "taken for a body and filled"),
        ([cube(0, 5), cube(1, 3)[:, ::-1], cube(2)], (99, 210, 2, 1), ""),
        ([cube(0, 4), cube(1, 2)[:, ::-1], cube([0, 1, 1], 2)], (60, 112, 1, 1), "united"),
        ([cube(), cube()], (1, 6, 1, 0), "12 repeated"),
        ([cube(), cube()[:, ::-1]], (1, 6, 1, 0), "12 repeated"),
        ([cube(), cube()[:1]], (1, 6, 1, 0), "1 repeated"),
        ([cube(), [[[0, 0, 0], [0, 0, 0.5], [0, 0, 1]]]], (1, 6, 1, 0), "of no area"),
        ([cube(), cube(2, [1, 1, 0])], (1, 6, 1, 0), "sheet(s) of no thickness"),
        ([cube(1e7), cube(1e7 + 2)], (2, 12, 2, 0), ""),
    ],
)
def test_bodies_and_cavities(parts, expected, told):
    solid, said = mended(*parts)
    assert measures(solid) == pytest.approx(expected)
    assert told in said and bool(told) == bool(said)


def test_a_cavity_belongs_to_the_part_around_it():
    solid, _ = mended(cube(2.4, 0.2)[:, ::-1], cube(0, 5), cube(1, 3)[:, ::-1], cube(2))
    assert sorted(part.volume for part in solid.split()) == pytest.approx([0.992, 98])
    places = np.outer([0, 0.5, 1.5, 2.2, 2.5, 5, 5.01], np.ones(3))
    assert solid.contains(places).tolist() == [1, 1, 0, 1, 0, 1, 0]
    assert solid.contains(inside := solid.interior_points()).all() and (np.abs(inside - 2.5).max(axis=1) < 0.5).any()


def test_a_ring_whose_ends_touch_is_closed():
    outline = [[0, 0], [3, 0], [3, 3], [0, 3], [0, 1.5], [1, 1.5], [1, 2], [2, 2], [2, 1], [1, 1], [1, 1.5 - 1e-8]]
    ring = prism(Region.from_polygon([*outline, [0, 1.5 - 1e-8]]), 0, 1)
    solid, said = mended(ring.corners)
    assert measures(solid) == pytest.approx((8, 32, 1, 0)) and "lay against each other" in said


def test_an_open_surface_is_refused_with_its_largest_hole():
    with pytest.raises(InputError, match=r"2 hole\(s\), and the largest is around \(6, 6, 7\), 2 across with a rim 8"):
        mended(cube()[1:], cube(5, 2)[:-2])


def test_gap_closes_wider_cracks():
    lid = cube()[-2:] + np.array([0, 0, 0.003])
    with pytest.raises(InputError, match="set gap"):
        mended(cube()[:-2], lid)
    assert mended(cube()[:-2], lid, gap=0.005)[0].volume == pytest.approx(1, abs=0.004)


def test_a_wall_inside_and_a_surface_through_itself_are_refused():
    with pytest.raises(InputError, match="3 faces meet in the edge"):
        mended(cube(), cube([1, 0, 0])[2:])
    dented = cube()
    dented[(dented == 1).all(axis=2)] = [0.3, 0.3, -0.3]
    with pytest.raises(InputError, match="passes through itself near"):
        mended(dented)
