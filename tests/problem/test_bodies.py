import math

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import mcpde
from mcpde.api import pose_problem
from mcpde.problem.domain import build_region

SQUARE = {"box": [[0, 8], [0, 8]]}


def region_of(domain, body):
    return build_region(mcpde.Problem(domain=domain, body=body, boundary={"dirichlet": 0}, query={"points": [0]}), [])


def length_of(region, name):
    return np.linalg.norm(np.diff(region.edges[region.labels[name]], axis=1), axis=2).sum()


def spans(most):
    return st.lists(st.integers(0, most), min_size=2, max_size=2, unique=True).map(sorted)


@given(st.lists(st.lists(spans(7), min_size=2, max_size=2), min_size=1, max_size=4), st.floats(0, 1.5))
@settings(max_examples=40)
def test_what_is_left_of_a_turned_square_has_the_area_and_the_walls_of_its_cells(boxes, angle):
    turn = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])

    def turned(box):
        (a, b), (c, d) = box
        return {"polygon": np.array([[a, c], [b, c], [b, d], [a, d]]) @ turn}

    region = region_of(turned(SQUARE["box"]), [turned(box) | {"name": "metal"} for box in boxes])
    cells = np.zeros((8, 8), int)
    for (a, b), (c, d) in boxes:
        cells[a:b, c:d] = 1
    assert region.area == pytest.approx(64 - cells.sum())
    assert length_of(region, "metal") == pytest.approx(sum(abs(np.diff(cells, axis=a)).sum() for a in (0, 1)))


@given(st.lists(st.lists(spans(3), min_size=3, max_size=3), min_size=1, max_size=3))
@settings(max_examples=25)
def test_what_is_left_of_a_cube_has_the_volume_and_the_walls_of_its_cells(boxes):
    region = region_of({"box": [[0, 4]] * 3}, {"name": "metal", "boxes": boxes})
    cells = np.zeros((4, 4, 4), int)
    for box in boxes:
        cells[tuple(slice(*span) for span in box)] = 1
    widths = np.diff(region.faces.corners[region.labels["metal"]], axis=1)[:, 0]
    assert region.volume == pytest.approx(64 - cells.sum())
    assert np.where(widths, widths, 1).prod(axis=1).sum() == sum(abs(np.diff(cells, axis=a)).sum() for a in range(3))


def test_lines_have_two_sides_and_the_domain_keeps_its_slits():
    slit = {"polygon": [[0, 0], [8, 0], [8, 8], [4, 8], [4, 6], [4, 8], [0, 8]]}
    cross = [{"name": "a", "box": [[1, 5], [2, 2]]}, {"name": "b", "polygon": [[2, -1], [2, 3]]}]
    region = region_of(slit, [*cross, {"name": "c", "polygon": shapely.LineString([[6, 5], [7, 5], [7, 7]])}])
    assert [length_of(region, name) for name in "abc"] == pytest.approx([8, 6, 6])
    assert np.linalg.norm(np.diff(region.edges, axis=1), axis=2).sum() == pytest.approx(32 + 4 + 20)


def test_bodies_without_a_name_are_nets():
    boxes = [[[1, 2], [1, 2]], [[5, 6], [5, 6]], [[2, 3], [1, 2]], [[6, 7], [6, 7]]]
    region = region_of(SQUARE, [{"box": box} for box in boxes])
    assert {name: length_of(region, name) for name in region.labels} == pytest.approx({"net1": 6, "net2": 4, "net3": 4})


def test_a_disc_keeps_its_area_and_a_label_chooses_its_wall():
    problem = mcpde.Problem(
        domain={"ball": {"center": [1, 1], "radius": 4}},
        body={"name": "wire", "ball": {"center": [1, 1], "radius": 1}},
        boundary=[{"label": "wire", "dirichlet": 1}, {"dirichlet": 0}],
        query={"points": [[3, 1]]},
    )
    assert pose_problem(problem).region.area == pytest.approx(15 * math.pi, 1e-12)
    [found] = mcpde.solve(problem, rtol=3e-3, seed=1).estimates
    assert abs(found.value - 0.5) < 4 * found.stderr


def test_capacity_slows_the_clock():
    problem = mcpde.Problem(
        domain={"box": [[0, 1], [0, 1]]},
        equation={"conductivity": 3, "capacity": 6, "initial": "x**2", "source": "12*t", "absorption": 0},
        boundary=[{"where": "x == 1", "neumann": 6}, {"dirichlet": "x**2 + t + t**2"}],
        query={"points": [[0.7, 0.5]], "time": 0.2},
    )
    [found] = mcpde.solve(problem, rtol=3e-3, seed=1).estimates
    assert abs(found.value - 0.73) < 4 * found.stderr


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"body": {"box": [[9, 10], [0, 1]]}}, r"body\[1\]: it lies outside"),
        ({"body": {"box": [[-1, 9], [-1, 9]]}}, "leave nothing"),
        ({"body": {"box": [[1, 2]] * 3}}, "3 dimension"),
        ({"body": {"box": [[1, 1], [2, 2]]}}, "must be a line"),
        ({"domain": {"ball": {"center": [0, 0, 0, 0], "radius": 1}}}, "beyond three dimensions, only a"),
        ({"equation": {"conductivity": -1}}, "equation.conductivity: the conductivity is -1"),
        ({"equation": {"conductivity": 1, "permittivity": 2}}, "exclude each other"),
        ({"equation": {"capacity": 0}}, "must be positive"),
    ],
)
def test_bad_input_is_refused(tables, words):
    with pytest.raises(mcpde.InputError, match=words):
        usual = {"domain": SQUARE, "boundary": {"dirichlet": 0}, "query": {"points": [[4, 4]]}}
        pose_problem(mcpde.Problem(**usual | tables))
