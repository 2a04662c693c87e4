import io
import math
import re

import ezdxf
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from mcpde import InputError

CORNERS = [(0, 0), (10, 0), (10, 10), (0, 10)]
MIRRORED = {"extrusion": (0, 0, -1)}


def drawing(plate=True, version="R2010"):
    document = ezdxf.new(version)
    if plate:
        document.modelspace().add_polyline2d(CORNERS, close=True, dxfattribs={"layer": "plate"})
    return document, document.modelspace()


def text_of(document):
    document.write(stream := io.StringIO())
    return stream.getvalue()


def said(region):
    return " ".join((*region.notes, *region.warnings))


def hole_of(region):
    return shapely.Polygon(region.shape.interiors[0])


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.integers(4, 30), st.sampled_from([(1e-6, 0), (1, 0), (100, 6e6)]))
def test_loose_lines_in_any_order_and_direction(read, seed, count, frame):
    random, (size, offset) = np.random.default_rng(seed), frame
    points = offset + size * random.uniform(0.5, 1, count) * np.exp(2j * np.pi * np.arange(count) / count)
    document, space = drawing(plate=False)
    for at in random.permutation(count):
        ends = (points[[at - 1, at]] + 3e-6 * size * random.random(2))[:: random.choice([1, -1])]
        space.add_line(*[(end.real, end.imag) for end in ends])
    region = read("a.dxf", document)
    assert len(region.edges) == count
    assert region.area == pytest.approx(shapely.Polygon(np.c_[points.real, points.imag]).area, rel=1e-4)
    assert "gap(s), the widest" in said(region)


def test_the_gap_that_a_refusal_suggests_closes_the_outline(read):
    document, space = drawing(plate=False)
    space.add_lwpolyline([*CORNERS, (0, 0.123)])
    space.add_circle((5, 5), 1)
    with pytest.raises(InputError, match=r"gap of 0\.123 between \(0, 0\) and \(0, 0\.123\)") as refusal:
        read("a.dxf", document)
    region = read("a.dxf", gap=float(re.search(r"gap = ([\d.]+)", str(refusal.value))[1]))
    assert region.holes == 1
    assert "widest of 0.123" in said(region)


def test_an_outline_of_straight_lines_that_all_fall_short_is_not_taken_for_strays(read):
    document, space = drawing(plate=False)
    for start, end in zip(np.array(CORNERS), np.roll(CORNERS, -1, axis=0), strict=True):
        space.add_line(start, start + 0.9 * (end - start))
    space.add_circle((5, 5), 1)
    with pytest.raises(InputError, match="gap of 1 "):
        read("a.dxf", document)


@pytest.mark.parametrize("bulge", [1, -0.3, 2.5, 1e-9])
def test_bulges(read, bulge):
    document, space = drawing(plate=False)
    space.add_lwpolyline([(0, 0, bulge), (2, 0, 0), (1, 9, 0)], format="xyb", close=True)
    angle = 4 * math.atan(bulge)
    cap = (angle - math.sin(angle)) / 2 / math.sin(angle / 2) ** 2
    assert read("a.dxf", document, curve_tolerance=1e-6).area == pytest.approx(9 + cap, rel=2e-6)


@pytest.mark.parametrize("tolerance", [None, 1e-2, 1e-5])
@pytest.mark.parametrize("kind", ["circle", "spline"])
def test_the_stated_flattening_error_is_the_true_one(read, kind, tolerance):
    document, space = drawing(plate=False)
    if kind == "circle":
        space.add_circle((0, 0), 1)
    else:
        space.add_spline().apply_construction_tool(ezdxf.math.rational_bspline_from_arc(radius=1))
    region = read("a.dxf", document, curve_tolerance=tolerance)
    error = 1 - np.hypot(*region.edges.mean(axis=1).T).min()
    assert 0.9 * region.flattening_error < error <= 1.000001 * region.flattening_error <= (tolerance or 2e-4) * 1.00001
    assert "flattened" in said(region)


def test_mirrored_extrusions(read):
    document, space = drawing()
    space.add_arc((-3, 5), 2, 270, 90, dxfattribs=MIRRORED)
    space.add_line((3, 3), (3, 7))
    assert hole_of(read("a.dxf", document)).bounds == pytest.approx((1, 3, 3, 7), abs=2e-3)
    document, space = drawing()
    space.add_ellipse((5, 5), (4, 0), 0.5, 0, math.pi, dxfattribs=MIRRORED)
    space.add_lwpolyline([(-1, 5), (-9, 5)], dxfattribs=MIRRORED)
    assert hole_of(read("a.dxf", document)).bounds == pytest.approx((1, 3, 9, 5), abs=2e-3)


def test_nested_scaled_and_repeated_blocks(read):
    document, space = drawing()
    document.blocks.new("bore", base_point=(1, 1)).add_circle((1, 1), 0.25)
    document.blocks.new("oval").add_blockref("bore", (1, 0), {"xscale": 2})
    space.add_blockref("oval", (2, 1), {"rotation": 90, "layer": "bores"}).grid((2, 3), (-3, 2))
    region = read("a.dxf", document, curve_tolerance=1e-6)
    assert region.area == pytest.approx(100 - 6 * math.pi / 8)
    assert shapely.MultiLineString(region.shape.interiors).bounds == pytest.approx((1.75, 1.5, 5.25, 6.5))
    assert region.labels["plate"].sum() == 4
    assert (region.labels["bores"] != region.labels["plate"]).all()


def test_islands_and_separate_shapes(read):
    document, space = drawing()
    for centre, radius in (((5, 5), 4), ((5, 5), 3), ((5, 5), 2), ((20, 5), 1)):
        space.add_circle(centre, radius)
    region = read("a.dxf", document)
    assert (region.parts, region.holes, region.area) == (3, 2, pytest.approx(100 - 10 * math.pi, rel=1e-3))


def test_clutter_is_accounted_for(read):
    document, space = drawing()
    space.add_text("A")
    space.add_linear_dim((0, 12), (0, 10), (10, 10)).render()
    space.add_line((10, 0), (0, 0))
    space.add_line((2, 0), (7, 0))
    space.add_line((1, 1), (1, 1))
    space.add_line((-1, 5), (11, 5))
    space.add_circle((5, 5), 3, {"linetype": "CENTER"})
    space.add_circle((5, 5), 2, {"layer": "old"})
    space.add_region()
    document.layers.add("old").off()
    region = read("a.dxf", document)
    assert region.area == 100
    for words in ("1 TEXT", "1 DIMENSION", "repeat", "no length", "1 open line", "centre line", "'old'"):
        assert words in said(region)
    assert read("a.dxf", layers=["PLATE", "old"]).holes == 1
    with pytest.raises(InputError, match="did you mean 'plate'"):
        read("a.dxf", layers="plates")


def test_open_curves_can_be_left_out(read):
    document, space = drawing()
    space.add_arc((5, 5), 2, 0, 270, dxfattribs={"layer": "thread"})
    with pytest.raises(InputError, match=r"open_lines.*'plate', 'thread'"):
        read("a.dxf", document)
    assert read("a.dxf", open_lines="ignore").area == read("a.dxf", layers="plate").area == 100


def test_a_dividing_line_is_no_wall(read):
    document, space = drawing()
    space.add_line((5, 1e-5), (5, 10 + 1e-5))
    region = read("a.dxf", document)
    assert (region.area, region.parts) == (100, 1)
    assert "not walls" in region.warnings[0]


def test_crossings(read):
    document, space = drawing(plate=False)
    space.add_lwpolyline([(0, 0), (4, 4), (4, 0), (0, 4)], close=True)
    with pytest.raises(InputError, match=r"crosses .* at \(2, 2\)"):
        read("a.dxf", document)
    assert read("a.dxf", crossings="repair").area == 8


def test_a_hatch_serves_when_there_is_nothing_else(read):
    document, space = drawing(plate=False)
    hatch = space.add_hatch()
    hatch.paths.add_polyline_path(CORNERS)
    edges = hatch.paths.add_edge_path()
    edges.add_arc((5, 5), 2, 0, 180, ccw=False)
    edges.add_ellipse((5, 5), (2, 0), 0.5, 180, 360)
    assert read("a.dxf", document).area == pytest.approx(100 - 3 * math.pi, rel=1e-3)


def test_encodings(read):
    document, space = drawing(plate=False, version="R2000")
    space.add_lwpolyline([(0, 0), (1.5, 0), (0, 2)], close=True, dxfattribs={"layer": "Стена"})
    document.encoding = "cp1251"
    source = text_of(document)
    document.saveas(read.folder / "binary.dxf", fmt="bin")
    regions = [read("binary.dxf"), read("a.dxf", source.replace("\n1.5\n", "\n1,5\n"))]
    regions += [read("A.DXF", source.replace("\n", " \r\n").encode(name)) for name in ("cp1251", "utf-8-sig", "utf-16")]
    assert [(region.area, list(region.labels)) for region in regions] == [(1.5, ["Стена"])] * 5
    with pytest.raises(InputError, match="cut short"):
        read("a.dxf", source[: source.index("LWPOLYLINE") + 50])


def test_another_file_is_never_opened(read):
    other, space = drawing(plate=False)
    space.add_circle((5, 5), 1)
    other.saveas(read.folder / "other.dxf")
    document, space = drawing()
    document.add_xref_def(str(read.folder / "other.dxf"), "other")
    space.add_blockref("other", (0, 0))
    region = read("a.dxf", document)
    assert region.holes == 0
    assert "another file" in region.warnings[0]


@pytest.mark.parametrize(
    ("levels", "copies", "cause"), [(12, 10, "1,000,000 entities"), (70, 1, "nested"), (0, 1, "itself")]
)
def test_limits_on_blocks(read, levels, copies, cause):
    document, space = drawing()
    first = document.blocks.new("b0")
    first.add_circle((0, 0), 1) if levels else first.add_blockref("b0", (0, 0))
    for level in range(levels):
        block = document.blocks.new(f"b{level + 1}")
        for _ in range(copies):
            block.add_blockref(f"b{level}", (0, 0))
    space.add_blockref(f"b{levels}", (0, 0))
    with pytest.raises(InputError, match=cause):
        read("a.dxf", document)


def test_a_tolerance_too_fine(read):
    document, space = drawing()
    space.add_circle((5, 5), 1)
    with pytest.raises(InputError, match="5,000,000 vertices"):
        read("a.dxf", document, curve_tolerance=1e-20)
