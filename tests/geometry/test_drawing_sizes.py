"""Past a limit a drawing is refused before the work is done, and below it the work grows in proportion."""

import ezdxf
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from mcpde import InputError
from mcpde.geometry.plane import curves, overlay
from mcpde.geometry.readers.svg_sheets import Sheets


def svg(body):
    return f'<svg xmlns="http://www.w3.org/2000/svg">{body}</svg>'


def square(x, radius, attributes=""):
    return f'<rect x="{x - radius}" y="{-radius}" width="{2 * radius}" height="{2 * radius}" {attributes}/>'


def calls_of(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(arguments) or original(*arguments))
    return calls


@pytest.mark.parametrize("waves", [1000, 100])  # too many as they are, and only once flattened
def test_clones_of_curves_are_counted_before_they_are_made(read, monkeypatch, waves):
    flattened = calls_of(monkeypatch, curves, "_flatten_pieces")
    body = f'<path id="a0" d="M0 0{"q1 9 2 0" * waves}"/>'
    for level in range(4):
        clones = (f'<use href="#a{level}" transform="scale({1 + k / 10 ** (level + 2)})"/>' for k in range(10))
        body += f'<g id="a{level + 1}">{"".join(clones)}</g>'
    with pytest.raises(InputError, match="5,000,000 vertices"):
        read("a.svg", svg(f'<defs>{body}</defs><use href="#a4"/>'))
    assert len(flattened) <= curves.SIZE_CLASSES


def test_copies_of_a_spline_are_counted_before_they_are_made(read, monkeypatch):
    flattened, document = calls_of(monkeypatch, curves, "_flatten_pieces"), ezdxf.new()
    document.blocks.new("b").add_open_spline([(k, k % 2 * 9) for k in range(200)])
    document.modelspace().add_blockref("b", (0, 0)).grid((100, 100), (1, 1))
    with pytest.raises(InputError, match="5,000,000 vertices"):
        read("a.dxf", document)
    assert len(flattened) == 1


def test_rows_without_spacing_are_one_row(read):
    document = ezdxf.new()
    document.blocks.new("b").add_lwpolyline([(0, 0), (1, 0), (0, 1)], close=True)
    document.modelspace().add_blockref("b", (0, 0)).grid((32767, 300), (0, 2))
    region = read("a.dxf", document)
    assert (region.parts, region.area, region.notes[1:]) == (300, 150, ())


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.integers(1, 40), st.sampled_from([5, 30]))
def test_an_overlay_equals_painting_a_grid_shape_by_shape(seed, count, spread):
    random, painted = np.random.default_rng(seed), np.zeros((40, 40), bool)
    low, erases = random.integers(spread, size=(count, 2)), random.random(count) < 0.4
    boxes = np.c_[low, low + random.integers(1, 7, (count, 2))]
    for (x0, y0, x1, y1), erase in zip(boxes, erases, strict=True):
        painted[x0:x1, y0:y1] = not erase
    shape = overlay.overlaid(shapely.box(*boxes.T), erases)
    assert shape.is_valid
    assert (shapely.contains_xy(shape, *(np.indices(painted.shape) + 0.5)) == painted).all()


@pytest.mark.parametrize("radius", [1, 2])  # apart, and in a chain
def test_alternating_fills_are_not_overlaid_one_by_one(read, monkeypatch, radius):
    cuts, work = calls_of(monkeypatch, shapely, "difference"), []
    for count in (50, 200):
        cuts.clear()
        body = "".join(square(3 * k, radius) + square(3 * k, 0.5, 'fill="white"') for k in range(count))
        assert read("a.svg", svg(body)).holes == count
        work.append(sum(shapely.get_num_coordinates(cut[:2]).sum() for cut in cuts))
    assert 0 < work[1] < 7 * work[0]


def test_a_style_rule_is_tried_only_where_it_may_apply(read, monkeypatch):
    trials = calls_of(monkeypatch, Sheets, "_matches")
    sheet = "".join(f".g{k} rect{{fill:red}}" for k in range(100))
    body = "".join(f'<g fill="none" class="g{k}">{square(3 * k, 1)}</g>' for k in range(100))
    assert read("a.svg", svg(f"<style>{sheet}</style>{body}")).area == 400
    assert len(trials) <= 200


@pytest.mark.parametrize("paints", [["", 'fill="white"'], ['fill="none" stroke="red"'] * 2])
def test_the_limit_of_nesting(read, monkeypatch, paints):
    monkeypatch.setattr(overlay, "MAX_NESTING", 20)
    assert read("a.svg", svg("".join(square(0, 30 - k, paints[k % 2]) for k in range(20)))).parts == 10
    assert read("a.svg", svg("".join(square(0, 30 - k) for k in range(29)))).area == 3600
    with pytest.raises(InputError, match="more than 20 outlines lie one within another"):
        read("a.svg", svg("".join(square(0, 30 - k, paints[k % 2]) for k in range(21))))


@pytest.mark.parametrize("paint", ["", 'fill="none" stroke="red"'])
def test_the_limit_of_crossings(read, monkeypatch, paint):
    monkeypatch.setattr("mcpde.geometry.plane.linework.MAX_CROSSINGS", 1000)
    points = " ".join(map(str, np.random.default_rng(1).random(1000)))
    with pytest.raises(InputError, match="cross more than 1,000 times"):
        read("a.svg", svg(f'<polygon {paint} points="{points}"/>'), crossings="repair")


def test_the_limits_of_style_rules(read, monkeypatch):
    monkeypatch.setattr("mcpde.geometry.readers.svg_sheets.MAX_TRIALS", 1000)
    classes = " ".join(f"c{k}" for k in range(200))
    sheet = "".join(f".c{k} *{{fill:red}}" for k in range(200))
    with pytest.raises(InputError, match="too many style rules"):
        read("a.svg", svg(f'<style>{sheet}</style><g class="{classes}">{square(0, 1) * 20}</g>'))
    with pytest.raises(InputError, match="nested more than 20"):
        read("a.svg", svg(f"<style>{'g{' * 21}</style>{square(0, 1)}"))
