"""Means and integrals in scenes, against closed forms."""

import math

import pytest

import mcpde
from scenes import INF, PLANE, SPACE, assert_close, ball, solved


def test_a_heated_ball_and_a_shell_of_the_space_round_it():
    """u is 3 / r."""
    shell = [ball(0, 0, 0, radius=1.5, permittivity=1), ball(0, 0, 0, radius=2, permittivity=1, name="shell")]
    query = {"mean": ["heater", "shell"], "integral": ["heater", "shell"]}
    result = solved(SPACE, 5000, [{"neumann": 3}], body=ball(0, 0, 0, name="heater"), material=shell, query=query)
    integral = 6 * math.pi * (2**2 - 1.5**2)
    assert_close(result, [3, integral / (4 / 3 * math.pi * (2**3 - 1.5**3)), 12 * math.pi, integral], 0.03)


@pytest.mark.parametrize(
    ("body", "area", "moment"),
    [
        ({"boxes": [[[0, 2], [0, 1], [0, 1]], [[1, 3], [0, 1], [0, 1]], [[0, 1], [0, 1], [-1, 0.5]]]}, 11, 16.5),
        ({"box": [[0, 2], [0, 1], [1, 1]]}, 4, 4),
        ({"polygon": [[0, 0], [4, 0], [0, 3]], "extrude": [1, 2]}, 24, 34),
        ({"box": [[0, 2], [-3, 1]]}, 4, 4),
        ({"polygon": [[0, 1], [4, 1], [0, 4]]}, 12, 18),
    ],
    ids=["overlapping boxes on the ground", "sheet", "prism", "half-buried bar", "triangle"],
)
def test_only_the_open_faces_of_a_body_count(body, area, moment):
    dimension = 3 if "extrude" in body or len(body.get("box") or body.get("boxes", [()])[0]) == 3 else 2
    domain, walls = {"box": [[-INF, INF]] * (dimension - 1) + [[0, INF]]}, [{"dirichlet": "x"}]
    equation = {"diffusivity": [[1, 0, 0], [0, 4, 0], [0, 0, 9]] if dimension == 3 else 1}
    query = {"mean": "it", "integral": "it"}
    result = solved(domain, 8000, walls, body=body | {"name": "it"}, equation=equation, query=query)
    assert_close(result, [moment / area, moment])


def test_the_domain_and_a_side_among_sheets():
    """u is z below the sheet, and 1 above it."""
    walls = [{"label": "lid", "dirichlet": 1}, {"where": "z == 0", "dirichlet": 0}]
    walls += [{"where": "x == 0", "name": "side", "neumann": 0}, {"neumann": 0}]
    lid, query = {"name": "lid", "box": [[0, 2], [0, 3], [1, 1]]}, {"mean": ["lid", "side"], "integral": "domain"}
    assert_close(solved({"box": [[0, 2], [0, 3], [0, 2]]}, 5000, walls, body=lid, query=query), [1, 0.75, 9])


def test_a_pad_hides_its_part_of_a_side():
    walls = [{"label": "pad", "dirichlet": 0}, {"where": "z == 0", "name": "floor", "dirichlet": "x"}, {"dirichlet": 0}]
    pad = {"name": "pad", "box": [[1, 2], [0, 1], [0, 0]]}
    assert_close(solved({"box": [[0, 2], [0, 1], [0, 1]]}, 8000, walls, body=pad, query={"integral": "floor"}), [0.5])


def test_what_is_endless_or_hidden_is_refused():
    with pytest.raises(mcpde.InputError, match="'edge' is endless"):
        solved(
            {"box": [[-INF, INF], [0, 1]]}, boundary=[{"name": "edge", "dirichlet": "sin(x)"}], query={"mean": "edge"}
        )
    with pytest.raises(mcpde.InputError, match="'core' is hidden"):
        solved(PLANE, body=ball(0, 0), material=ball(0, 0, radius=0.5, name="core"), query={"mean": "core"})
