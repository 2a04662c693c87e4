from itertools import pairwise

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import affinity

WEST = shapely.Polygon([(1000, 1000), (1100, 1000), (1200, 1300), (1000, 1300)])


def east(x):
    """The border passes through (1133.333..., 1100)."""
    return shapely.Polygon([(1100, 1000), (1300, 1000), (1300, 1300), (1200, 1300), (x, 1100)])


def text(*polygons):
    return "\n".join(shapely.to_wkt(polygons, rounding_precision=-1))


def test_a_sliver_from_rounding_is_closed(read):
    region = read("a.wkt", text(WEST, east(1133.334)))
    assert region.shape.equals(shapely.box(1000, 1000, 1300, 1300))
    assert ("closed cracks" in region.notes[0], region.warnings) == (True, ())
    kept = read("a.wkt", gap=0)
    assert (kept.parts, kept.warnings) == (2, ())


@pytest.mark.parametrize("x", [1133.35, 1133.6])
def test_a_wider_one_gets_a_remedy_that_works(read, x):
    region = read("a.wkt", text(WEST, east(x)))
    assert region.parts == 2
    closed = read("a.wkt", gap=float(region.warnings[0].split("set gap = ")[1].split(",")[0]))
    assert (closed.parts, closed.holes, closed.area, closed.warnings) == (1, 0, pytest.approx(90_000), ())


def test_a_hairline_hole_in_one_polygon_stays_and_is_told_of(read):
    region = read("a.wkt", "POLYGON ((0 0, 9 0, 9 9, 0 9, 0 0), (1 1, 8 1, 4 1.00001, 1 1))")
    assert (region.holes, "thin cracks" in region.warnings[0]) == (1, True)


@pytest.mark.parametrize(
    "polygons",
    [
        (shapely.box(0, 0, 100, 100), shapely.box(110, 0, 200, 100)),
        (shapely.box(0, 0, 1, 1), shapely.box(1.000001, 1.000001, 2, 2)),
        (shapely.box(0, 0, 1, 1), shapely.Polygon([(1, 0), (2, 0), (1.1, 1)])),
        (shapely.Point(0, 0).buffer(1, quad_segs=200), shapely.Point(2, 0).buffer(1, quad_segs=200)),
        (shapely.box(0, 0, 9, 9) - shapely.box(4, 1, 4.00001, 9), shapely.box(9, 0, 10, 9)),
    ],
    ids=["street", "corners", "wedge", "discs", "slot"],
)
def test_what_is_no_crack(read, polygons):
    region = read("a.wkt", text(*polygons))
    assert (region.shape.equals(read("a.wkt", gap=0).shape), region.warnings) == (True, ())


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.sampled_from([3, 6, 12]), st.sampled_from([1e3, 5e6]), st.sampled_from([0, 1e-4]))
def test_parcels_that_were_turned_and_rounded_make_one_field(read, seed, decimals, origin, shrink):
    random = np.random.default_rng(seed)
    angle, parcels = random.choice([0, random.uniform(0, 360)]), []
    for y in (0, 100, 200):
        xs = [0, *(np.array([75, 150, 225]) + random.uniform(-30, 30, 3)), 300]
        for left, right in pairwise(xs):
            parcel = shapely.box(left + shrink, y + shrink, right, y + 100).segmentize(random.uniform(5, 150))
            turned = affinity.rotate(parcel, angle, origin=(0, 0))
            parcels.append(shapely.transform(turned, lambda points: (points + origin).round(decimals)))
    region = read("a.wkt", text(*parcels))
    assert (region.parts, region.holes, region.warnings) == (1, 0, ())
    assert (region.area, region.shape.length) == pytest.approx((90_000, 1200), rel=1e-4)
