import gzip
import math
from xml.etree.ElementTree import Element

import numpy as np
import pytest
import shapely
import svgelements
from hypothesis import given, settings
from hypothesis import strategies as st

from mcpde import InputError
from mcpde.geometry.plane.curves import flatten
from mcpde.geometry.plane.reading import Reading, ReadOptions
from mcpde.geometry.readers.svg_shapes import strokes_of

PLATE = '<rect width="10" height="10"/>'
NESTED = "M0 0H10V10H0Z M2 2H4V4H2Z"
STROKE = 'fill="none" stroke="red"'


def svg(body, root='width="50mm" height="50mm" viewBox="-5 -5 20 20"'):
    return f'<svg xmlns="http://www.w3.org/2000/svg" {root}>{body}</svg>'


@pytest.mark.parametrize(
    ("body", "area"),
    [
        (f'<path d="{NESTED}"/>', 100),
        (f'<path fill-rule="evenodd" d="{NESTED}"/>', 96),
        ('<path d="M0 0H10V10H0Z M2 2V4H4V2Z"/>', 96),
        (f'<path {STROKE} d="{NESTED}"/>', 96),
        (f'<path fill="white" stroke="black" d="{NESTED}"/>', 96),
        (f'<rect width="99" height="99" fill="#FFF"/><path {STROKE} d="{NESTED}"/>', 96),
        (
            f'<style>g > .a {{fill:none;stroke:red}} path {{fill: red}}</style><g><path class="a" d="{NESTED}"/></g>',
            96,
        ),
        (f'<path style="fill:red" d="{NESTED}"/><style>path {{fill: none !important; stroke: red}}</style>', 96),
        (PLATE + '<rect x="2" y="2" width="2" height="2" fill="white"/>', 96),
        (PLATE + f'<rect x="2" y="2" width="2" height="2" {STROKE}/>', 96),
        (PLATE + '<rect x="5" width="10" height="10"/>', 150),
        ('<rect width="10" height="10" fill="white"/>', 100),
        ('<rect width="10" height="6" rx="2"/>', 44 + 4 * math.pi),
        ('<rect width="10" height="6" rx="9"/>', 15 * math.pi),
        ('<rect width="50%" height="1in"/>', 960),
        ('<ellipse rx="3" ry="2" transform="skewX(40) rotate(10 1 2)"/>', 6 * math.pi),
        ('<polygon points="0,0 4.,0 0,3"/><polyline points="5 0 9 0 5 3"/>', 12),
        ('<path d="M0 0a.1.1 0 002 0"/>', math.pi / 2),
        ('<path d="M0 0Q1 2 2 0z"/>', 4 / 3),
        (f'<g {STROKE}><line x2="4"/><path d="M0 3L4 0"/><polyline points="0 3 0 0"/></g>', 6),
    ],
)
def test_areas(read, body, area):
    assert read("a.svg", svg(body), curve_tolerance=1e-5).area == pytest.approx(area, rel=2e-5)


def test_a_star_follows_its_fill_rule(read):
    points = " ".join(f"{math.sin(0.8 * math.pi * k)},{math.cos(0.8 * math.pi * k)}" for k in range(5))
    whole, tips = (read("a.svg", svg(f'<polygon fill-rule="{r}" points="{points}"/>')) for r in ("nonzero", "evenodd"))
    inner = (3 - math.sqrt(5)) / 2
    assert whole.area == pytest.approx(5 * inner * math.sin(math.pi / 5))
    assert whole.area - tips.area == pytest.approx(2.5 * inner**2 * math.sin(0.4 * math.pi))
    assert "crosses itself at" in whole.warnings[0]


@pytest.mark.parametrize(
    ("body", "bounds"),
    [
        (PLATE, (0, 0, 10, 10)),
        (f'<g transform="translate(1,2)"><g transform="scale(2 -1) rotate(90)">{PLATE}</g></g>', (-19, -8, 1, 2)),
        (f'<g transform="matrix(1 0 0 2-3.5.5)">{PLATE}</g>', (-3.5, 0.5, 6.5, 20.5)),
        (f'<g style="transform: scale(2); transform-origin: 5px 5px">{PLATE}</g>', (-5, -5, 15, 15)),
        (f'<defs><g id="p">{PLATE}</g></defs><use xlink:href="#p" x="1" transform="scale(2)"/>', (2, 0, 22, 20)),
        (f'<symbol id="p" viewBox="0 0 10 10">{PLATE}</symbol><use href="#p" width="4" height="2"/>', (1, 0, 3, 2)),
        (f'<svg x="3" width="5" height="5" viewBox="0 0 10 10">{PLATE}</svg>', (3, 0, 8, 5)),
    ],
)
def test_coordinates_are_the_user_units_of_the_root(read, body, bounds):
    assert read("a.svg", svg(body)).shape.bounds == pytest.approx(bounds)


@pytest.mark.parametrize(
    "wrapper",
    [
        '<g display="none">{}</g>',
        '<g style="visibility:hidden">{}</g>',
        '<g opacity="0">{}</g>',
        '<g fill="none">{}</g>',
        '<g fill-opacity="0.0">{}</g>',
        '<g class="off">{}</g><style>.off{{display:none}}</style>',
        *(f"<{tag}>{{}}</{tag}>" for tag in ("defs", "clipPath", "mask", "marker", "pattern", "symbol")),
    ],
)
def test_hidden_elements(read, wrapper):
    assert read("a.svg", svg(PLATE + wrapper.format('<circle r="50"/>'))).area == 100


def test_layers_and_ids_are_labels_and_flip_with_the_region(read):
    body = f'<g inkscape:label="Wände" {STROKE}><path id="path12" d="M4 0V3L0 0"/><path id="top" d="M0 0H4"/></g>'
    source = '<?xml version="1.0" encoding="ISO-8859-1"?>' + svg(body + '<circle id="dot" cx="9" r="1"/>')
    for name, data in (("a.svg", source.encode("latin-1")), ("a.SVGZ", gzip.compress(source.encode("utf-16")))):
        region = read(name, data, layers="wände", flip_y=True, scale=2)
        assert region.shape.bounds == (0, -6, 8, 0)
        assert set(region.labels) == {"Wände", "top"}
        assert region.edges[region.labels["top"]].tolist() == [[[8, 0], [0, 0]]]


def test_what_is_left_out_is_said(read):
    (read.folder / "other.svg").write_text(svg('<circle id="c" r="50"/>'))
    body = f'<g clip-path="url(#c)">{PLATE}</g><circle cx="5" cy="5" r="1" fill="red"/><use href="other.svg#c"/><text/>'
    region = read("a.svg", svg(body))
    assert region.area == 100
    for words in ("other.svg", "clipping", "within others", "<text>"):
        assert words in " ".join(region.notes + region.warnings)


def test_plain_entities_are_read(read):
    assert read("a.svg", '<!DOCTYPE svg [<!ENTITY w "4">]>' + svg('<rect width="&w;" height="1"/>')).area == 4


CLONES = "".join(f'<g id="c{n + 1}">' + f'<use href="#c{n}"/>' * 10 + "</g>" for n in range(12))


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ('<!DOCTYPE svg [<!ENTITY a "x"><!ENTITY b "&a;&a;">]>' + svg("&b;"), "nested"),
        ('<!DOCTYPE svg [<!ENTITY a SYSTEM "other.svg">]>' + svg("&a;"), "never opened"),
        (f'<!DOCTYPE svg [<!ENTITY a "{"x" * 10_000}">]>' + svg("&a;" * 10_000), "expand"),
        (svg("<g>" * 300 + "</g>" * 300), "nested"),
        (svg('<g id="a"><use href="#a"/></g>'), "itself"),
        (svg(f'<g id="c0">{PLATE}</g>{CLONES}'), "1,000,000 elements"),
        (svg('<path d="M0 0H4V4 # H0z"/>'), "faulty near"),
        (svg('<rect width="1,5" height="2"/>'), "'1,5' is not a length"),
        (svg(f'<g transform="scale(2) twist(3)">{PLATE}</g>'), "not understood"),
        (svg(f'<path {STROKE} d="M0 0H4V4H0V.5"/>'), r"gap of 0\.5"),
        (svg(f'<path {STROKE} d="M0 0L4 4V0L0 4z"/>'), r"crosses .* \(2, 2\)"),
        (svg("<image/>"), "no shape, only 1 <image>"),
        ("<svg>", "not valid XML"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(read, source, cause):
    with pytest.raises(InputError, match=cause):
        read("a.svg", source)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.sampled_from(["CsS", "qTt", "AaA", "lHv", "cLs", "aQh"]))
def test_paths_agree_with_svgelements_to_the_stated_error(seed, commands):
    random, data = np.random.default_rng(seed), "M1 2"
    for command in commands:
        numbers = random.uniform(-5, 5, dict(c=6, s=4, q=4, t=2, a=7, l=2, h=1, v=1)[command.lower()]).tolist()  # noqa: C408
        if command in "aA":
            numbers[:5] = abs(numbers[0]) + 0.5, abs(numbers[1]) + 0.5, 40 * numbers[2], *random.integers(2, size=2)
        data += command + " ".join(map(str, numbers))
    reading = Reading(ReadOptions(curve_tolerance=1e-3))
    (line,) = flatten(strokes_of(Element("path", d=data), 0), reading)
    truth = np.concatenate([segment.npoint(np.linspace(0, 1, 200)) for segment in svgelements.Path(data)[1:]])
    distance = shapely.distance(shapely.points(truth), shapely.LineString(np.c_[line.points.real, line.points.imag]))
    assert distance.max() <= 1.05 * reading.flattening_error + 1e-6
    assert reading.flattening_error <= 1.00001e-3
