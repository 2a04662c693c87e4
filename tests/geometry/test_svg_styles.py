"""Paint, CSS, transforms and clipping, against areas that follow from the specifications."""

import math

import pytest

from mcpde import InputError

PLATE = '<rect width="10" height="10"/>'
STROKE = 'fill="none" stroke="red"'
HALF = '<clipPath id="Half"><rect width="5" height="99"/></clipPath>'


def svg(body, root=""):
    return f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 100 100" {root}>{body}</svg>'


def across_the_edge(attributes):
    """The area is 104 if the square adds, 96 if it cuts, and 100 if it is clear."""
    return f'{PLATE}<rect id="a" class="b" x="8" y="2" width="4" height="2" {attributes}/>'


WHITES = (
    "#FFFF|rgba(255,255,255,1.0)|rgb(100% 100% 100% / 100%)|rgb(300 255.0 2.55e2)|hsl(0,0%,100%)|hwb(1turn 100% 0%)"
)
WHITES += "|lab(100 0 0)|oklch(100% 0 none)|color(display-p3 1 1 1)|light-dark(rgb(255, 255, 255), #000)|url(#no) White"
CLEARS = "#0000|#ff000000|rgb(0 0 0 / 0)|hsla(9,9%,9%,0%)|rgba(0,0,0,-1)|oklab(.5 0 0 / none)|url(#no) none"
COLOURS = "#000f|rgb(255,255,0)|rgba(0,0,0,0.10)|hsl(0 0% 99%)|hwb(0 100% 100%)|lab(100 40 0)|ivory|rebeccapurple"


@pytest.mark.parametrize(
    ("fills", "area"), [(WHITES, 96), (CLEARS, 100), (COLOURS, 104)], ids=["white", "clear", "colour"]
)
def test_every_spelling_of_a_colour(read, fills, area):
    for fill in fills.split("|"):
        region = read("a.svg", svg(across_the_edge(f'fill="{fill}"')))
        assert (fill, region.area, region.warnings) == (fill, area, ())


@pytest.mark.parametrize(
    ("attributes", "more", "area"),
    [
        ('fill-opacity="0e0"', "", 100),
        ('opacity="-1"', "", 100),
        ('style="fill:/* ; */white"', "", 96),
        ('style="fill:white ! important;fill:red"', "", 96),
        ("style=\"font-family:'a;fill:none;'\"", "", 104),
        ('fill="none" style="fill:initial"', "", 104),
        ('fill="currentColor" color="#fff"', "", 96),
        ('style="fill:var(--Hole)"', "<style>:root{--Hole:var(--w, white);--hole:red}</style>", 96),
        ("", "<style>@media screen{#a{fill:white}} @media print{#a{fill:none}}</style>", 96),
        ("", '<style media="print">#a{fill:none}</style>', 104),
        ("", '<style>.c{content:"}"} .b{fill:none} .b{fill:white} svg rect{fill:red}</style>', 96),
        ("", "<style>#a{width:6px;x:10%}</style>", 112),
        ('fill="url(#G)"', '<linearGradient id="G"><stop stop-color="#fff"/></linearGradient>', 96),
        ('fill="url(#g)"', '<radialGradient id="g" href="#h"/><linearGradient id="h"><stop/></linearGradient>', 104),
        ('fill="url(#g)"', '<linearGradient id="g"><stop style="stop-opacity:0"/></linearGradient>', 100),
        ('requiredExtensions="x"', "", 100),
        ('xmlns="urn:other"', "", 100),
    ],
)
def test_the_cascade(read, attributes, more, area):
    assert read("a.svg", svg(across_the_edge(attributes) + more)).area == area


@pytest.mark.parametrize(
    ("body", "area"),
    [
        ('<rect width="10" height="10" rx="auto" ry="5"/>', 25 * math.pi),
        ('<rect width="10" height="10" rx="5" ry="-1"/>', 25 * math.pi),
        ('<ellipse rx="2" ry="auto"/>', 4 * math.pi),
        (PLATE + '<circle cx="5" cy="5" r="1" style="r:3px" fill="white"/>', 100 - 9 * math.pi),
        ("""<path d="M0 0H1V1z" style="d:path('M1 1H5V4z')"/>""", 6),
        ('<g font-size="10"><rect style="font-size:50%" width="2em" height="40Q"/></g>', 960 / 2.54),
        (f'<switch><rect systemLanguage="zz" width="5" height="5"/>{PLATE}</switch>', 100),
        (f'<switch><rect systemLanguage="de, en-GB" width="5" height="5"/>{PLATE}</switch>', 25),
        ('<s:rect xmlns:s="http://www.w3.org/2000/svg" width="2" height="3"/>', 6),
        (
            f'{PLATE}<defs><rect id="a b" width="2" height="2" fill="context-stroke"/></defs>'
            '<use href="#a%20b" stroke="white" style="x:4px"/>',
            96,
        ),
        (PLATE + '<rect x="20" width="2" height="2" fill="white" stroke="black"/>', 104),
        (f'<svg x="10" y="10" width="4" height="5">{PLATE}</svg>', 20),
        (f'<svg width="4" height="5" overflow="visible">{PLATE}</svg>', 100),
        ('<svg width="4" height="5"><rect width="50%" height="100%"/></svg>', 10),
        (f'<svg width="4" height="2" viewBox="0 0 10 10" preserveAspectRatio="xMidYMid slice">{PLATE}</svg>', 8),
        (f'<svg width="0">{PLATE}</svg><rect width="1" height="1"/>', 1),
        ('<symbol id="s"><circle r="2"/></symbol><use href="#s" transform="rotate(30)"/>', math.pi),
        (f'<symbol id="s">{PLATE}</symbol><use href="#s" width="3" height="2"/>', 6),
        (f'{HALF}<g clip-path="url(#Half)" transform="scale(2)">{PLATE}</g>', 200),
        (f'{HALF}<svg height="3"><g style="clip-path:url(\'#Half\')">{PLATE}</g></svg>', 15),
        (f'{HALF}{PLATE}<rect y="2" width="10" height="2" fill="white" clip-path="url(#Half)"/>', 90),
        (f'{HALF}<g clip-path="url(#Half)" {STROKE}><circle cx="2" r="1" cy="2"/><circle cx="9" r="1"/></g>', math.pi),
        (
            '<clipPath id="c" clipPathUnits="objectBoundingBox"><circle cx=".5" cy=".5" r=".5"/></clipPath>'
            '<rect x="7" width="4" height="2" clip-path="url(#c)"/>',
            2 * math.pi,
        ),
        (
            '<clipPath id="c" clip-rule="evenodd"><path fill="none" d="M0 0H5V5H0zM1 1H2V2H1z"/><rect/></clipPath>'
            f'<g clip-path="url(#c)">{PLATE}</g>',
            24,
        ),
    ],
)
def test_areas(read, body, area):
    assert read("a.svg", svg(body), curve_tolerance=1e-5).area == pytest.approx(area, rel=2e-5)


def test_clipped_tiles_join(read):
    tiles = "".join(f'<use href="#s" x="{0.1 * k}" width="0.1" height="1"/>' for k in range(30))
    region = read("a.svg", svg(f'<symbol id="s">{PLATE}</symbol>{tiles}'))
    assert (region.parts, region.area) == (1, pytest.approx(3))


@pytest.mark.parametrize(
    ("style", "bounds"),
    [
        ("transform-box:fill-box;transform-origin:center;transform:rotate(.25turn)", (3, 1, 5, 5)),
        ("transform-box:fill-box;transform:scale(2)", (2, 2, 10, 6)),
        ("transform-box:fill-box;transform-origin:bottom left;transform:scaleY(200%)", (2, 0, 6, 4)),
        ("transform-box:fill-box;transform:translate(50%,100%)", (4, 4, 8, 6)),
        ("transform:translateX(10%) translateY(.25in)", (12, 26, 16, 28)),
        ("transform-origin:top;transform:scaleX(-1)", (94, 2, 98, 4)),
        ("transform:skew(50grad)", (4, 2, 10, 4)),
        ("transform:translate(1px);scale:2 1;rotate:90deg;translate:10px 0", (6, 6, 8, 14)),
    ],
)
def test_css_transforms(read, style, bounds):
    body = f'<g style="{style}"><rect x="2" y="2" width="4" height="2"/></g>'
    assert read("a.svg", svg(body)).shape.bounds == pytest.approx(bounds)


def test_a_symbol_is_placed_by_its_reference_point(read):
    body = f'<symbol id="s" viewBox="0 0 10 10" refX="center" refY="10">{PLATE}</symbol>'
    assert read("a.svg", svg(body + '<use href="#s" x="5" width="4" height="4"/>')).shape.bounds == (3, -4, 7, 0)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (svg(across_the_edge('mask="url(#m)"')), "'mask'"),
        (svg(across_the_edge('filter="url(#f)"')), "'filter'"),
        (svg(across_the_edge('style="clip-path:circle(40%)"')), "circle(40%)"),
        (svg(across_the_edge('fill="whyte"')), "'whyte'"),
        (svg(across_the_edge('style="--a:var(--a);fill:var(--a)"')), "var(--a)"),
        (svg(across_the_edge('fill="url(#gone)"')), "#gone"),
        (svg(across_the_edge('fill="url(#p)"') + '<pattern id="p"/>'), "pattern"),
        (svg(across_the_edge('fill="#fff8"')), "translucent"),
        (svg(f'{PLATE}<g opacity=".5"><circle r="2" fill="white"/></g>'), "translucent"),
        (svg(across_the_edge('systemLanguage="fr"')), "systemLanguage"),
        (svg('<path d="M0 0H4V4z" marker-end="url(#m)"/>'), "markers"),
        (svg(f'<circle r="1" {STROKE} stroke-width="0"/>'), "width 0"),
        (svg(f'{HALF}<circle r="7" {STROKE} clip-path="url(#Half)"/>'), "cuts an unfilled outline"),
        (svg('<g fill="white" stroke="red"><circle r="1"/><circle r="2"/></g>'), "hidden under a white"),
        (svg(PLATE + '<set attributeName="x" to="1"/>'), "<set>"),
        (svg(PLATE + f"<group>{PLATE}</group>"), "<group>"),
        (svg(PLATE + "<style>@supports (x:y){rect{fill:none}}</style>"), "@supports"),
        (svg(PLATE + "<style>g{rect{fill:none}}</style>"), "within 'g'"),
        (svg(PLATE + "<style>rect[x]{fill:none}</style>"), "rect[x]"),
        (svg(PLATE + "<style>@import url(a.css);</style>"), "@import"),
        ('<?xml-stylesheet href="a.css"?>' + svg(PLATE), "another file"),
        (svg(PLATE, 'transform="scale(2)"'), "root"),
        (svg(f'<g {STROKE}><rect width="297" height="210"/><circle cx="50" cy="50" r="9"/></g>'), "frame"),
    ],
    ids=lambda value: value[-20:],
)
def test_what_is_not_applied_is_named(read, source, words):
    assert words in " ".join(read("a.svg", source).warnings)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('<rect width="1" height="1" style="width:calc(1px + 2px)"/>', "not a length"),
        ('<rect width="1em" height="1" font-size="larger"/>', "not a length"),
        (f'<g style="transform:rotateX(30deg)">{PLATE}</g>', "not understood"),
        (f'<clipPath id="c" clip-path="url(#c)"/><g clip-path="url(#c)">{PLATE}</g>', "itself"),
    ],
)
def test_refusals(read, body, cause):
    with pytest.raises(InputError, match=cause):
        read("a.svg", svg(body))
