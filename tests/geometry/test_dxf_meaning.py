"""Splines, names, fills and frames in DXF, and the messages about them."""

import math
import re

import ezdxf
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import mcpde
from mcpde import InputError

DIAMOND = [(1, 0), (0, 1), (-1, 0), (0, -1)]
# The periodic cubic through DIAMOND has Bézier handles of length 1/2, and so encloses 4 × 61/80.
ROUNDED_DIAMOND = 3.05


def square(low, high):
    return [(low, low), (high, low), (high, high), (low, high)]


def drawing(version="R2010"):
    document = ezdxf.new(version)
    return document, document.modelspace()


def hatch(space, *loops, style=0):
    entity = space.add_hatch(dxfattribs={"hatch_style": style, "layer": "fill"})
    for loop in loops:
        entity.paths.add_polyline_path(loop)
    return entity


@pytest.mark.parametrize("flags", [1, 3])
@pytest.mark.parametrize("points", [DIAMOND, [*DIAMOND, DIAMOND[0]], [DIAMOND[0], *DIAMOND]])
def test_a_closed_spline_through_fit_points_is_periodic(read, points, flags):
    document, space = drawing()
    space.add_spline(points).dxf.flags = flags
    assert read("a.dxf", document, curve_tolerance=1e-6).area == pytest.approx(ROUNDED_DIAMOND, rel=1e-5)


def test_a_closed_spline_without_knots_wraps_around(read):
    document, space = drawing()
    spline = space.add_spline()
    spline.control_points, spline.closed = 1.5 * np.c_[DIAMOND, np.zeros(4)], True
    assert read("a.dxf", document, curve_tolerance=1e-6).area == pytest.approx(ROUNDED_DIAMOND, rel=1e-5)


@pytest.mark.parametrize("tangents", [None, [(0, 2, 0), (1, -1, 0)]])
def test_an_open_spline_through_fit_points_agrees_with_ezdxf(read, tangents):
    points = [(0, 0), (1, 3), (4, 4), (5, 2), (9, 0)]
    document, space = drawing()
    spline = space.add_spline(points)
    if tangents:
        spline.dxf.start_tangent, spline.dxf.end_tangent = tangents
    space.add_lwpolyline([(9, 0), (5, -5), (0, 0)])
    truth = shapely.points([point.xyz[:2] for point in spline.construction_tool().approximate(50)])
    assert shapely.distance(read("a.dxf", document, curve_tolerance=1e-5).shape.boundary, truth).max() < 2e-5


@pytest.mark.parametrize("name", ["Pomocné čáry", "Слой"])
@pytest.mark.parametrize("how", ["off", "freeze", "dashes"])
def test_an_escaped_layer_keeps_its_state(read, name, how):
    document, space = drawing("R2000")
    space.add_lwpolyline(square(0, 10), close=True)
    space.add_circle((5, 5), 3, {"layer": name})
    layer = document.layers.add(name)
    if how == "dashes":
        document.linetypes.add("Čárkovaná", [0.3, 0.2, -0.1])
        layer.dxf.linetype = "Čárkovaná"
    else:
        getattr(layer, how)()
    region = read("a.dxf", document)
    assert b"\\U+" in (read.folder / "a.dxf").read_bytes()
    assert region.area == 100
    assert name in " ".join(region.notes + region.warnings)
    assert read("a.dxf", layers=["0", name]).holes == 1


def test_fills_are_united(read):
    document, space = drawing()
    hatch(space, square(0, 10))
    hatch(space, square(2, 4))
    space.add_solid([(8, 8), (12, 8), (8, 12), (12, 12)])
    assert read("a.dxf", document).area == 112


@pytest.mark.parametrize(("style", "area"), [(0, 100 - 64 + 36), (1, 100 - 64), (2, 100)])
def test_hatch_styles(read, style, area):
    document, space = drawing()
    hatch(space, square(0, 10), square(1, 9), square(2, 8), style=style).paths.add_polyline_path(square(4, 5), flags=8)
    assert read("a.dxf", document).area == area


@pytest.mark.parametrize(
    ("curves", "loops", "area", "words"),
    [
        ([square(2, 4)], [square(0, 10), square(2, 4)], 96, "hatched area was read"),
        ([square(0, 10), square(2, 4)], [square(0, 10), square(2, 4)], 96, None),
        ([square(0, 10), square(2, 4)], [square(5, 6)], 96, None),
        ([square(0, 10), square(2, 4)], [square(2, 4)], 96, "lies outside the region"),
        ([square(0, 10)], [square(0, 10), square(2, 4)], 100, "no hole"),
    ],
)
def test_curves_beside_a_hatch(read, curves, loops, area, words):
    document, space = drawing()
    hatch(space, *loops)
    for curve in curves:
        space.add_lwpolyline(curve, close=True)
    region = read("a.dxf", document)
    assert region.area == area
    assert [words in warning for warning in region.warnings] == [True] * bool(words)


def test_two_flattenings_of_one_circle_agree(read):
    document, space = drawing()
    space.add_circle((0, 0), 1)
    hatch(space).paths.add_edge_path().add_arc((0, 0), 1, 17, 377)
    assert read("a.dxf", document).warnings == ()


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32))
def test_the_advice_names_a_real_gap_and_closes_the_outline(read, seed):
    random, (document, space) = np.random.default_rng(seed), drawing()
    for start, end in zip(np.array(square(0, 1)), np.roll(square(0, 1), -1, axis=0), strict=True):
        space.add_line(start + 1e-3 * random.integers(-1, 2, 2), end)
    try:
        region = read("a.dxf", document)
    except InputError as refusal:
        gap = float(re.search(r"gap = ([\d.]+)", str(refusal))[1])
        assert gap < 2e-3
        region = read("a.dxf", gap=gap)
    assert region.area == pytest.approx(1, abs=5e-3)


def test_a_drawing_out_of_the_plane(read):
    document, space = drawing()
    space.add_polyline3d([(x, 0, z) for x, z in square(0, 5)], close=True)
    with pytest.raises(InputError, match="not parallel to the xy plane; rotate") as refusal:
        read("a.dxf", document)
    assert "set gap" not in str(refusal.value)
    document, space = drawing()
    document.blocks.new("disc").add_circle((0, 0), 1)
    space.add_blockref("disc", (0, 0), {"extrusion": (0, 0.6, 0.8)})
    region = read("a.dxf", document, curve_tolerance=1e-6)
    assert region.area == pytest.approx(0.8 * math.pi, rel=1e-5)
    assert "not parallel" in region.warnings[0]


def test_what_is_read_in_part_is_named(read):
    document, space = drawing()
    space.add_lwpolyline(square(-5, 5), close=True, dxfattribs={"const_width": 1})
    space.add_wipeout(square(0, 1))
    space.add_open_spline([(2, 2), (3, 2), (3, 3), (2, 3)]).closed = True
    space.add_spline(DIAMOND, dxfattribs={"fit_tolerance": 0.1}).closed = True
    for words in ("have a width", "WIPEOUT", "ends are apart", "fit tolerance"):
        assert words in " ".join(read("a.dxf", document).warnings)


@pytest.mark.parametrize(
    ("width", "height", "layer", "warns"), [(297, 210, "0", True), (300, 200, "Border", True), (300, 200, "cut", False)]
)
def test_a_sheet_frame(read, width, height, layer, warns):
    document, space = drawing()
    space.add_lwpolyline([(0, 0), (width, 0), (width, height), (0, height)], close=True, dxfattribs={"layer": layer})
    space.add_lwpolyline(square(50, 150), close=True, dxfattribs={"layer": "part"})
    warnings = read("a.dxf", document).warnings
    assert [f"leave out {layer!r}" in warning and "frame" in warning for warning in warnings] == [True] * warns
    problem = {"domain": {"file": str(read.folder / "a.dxf")}, "boundary": [{"dirichlet": "x"}]}
    with pytest.raises(InputError, match=r"in a hole.*frame.*`layers`"):
        mcpde.solve(mcpde.Problem(**problem, query={"points": [[100, 100]]}))
    with pytest.raises(InputError, match=r"move it inside$"):
        mcpde.solve(mcpde.Problem(**problem, query={"points": [[-100, 100]]}))
