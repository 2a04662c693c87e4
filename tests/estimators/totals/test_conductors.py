"""Capacitances in scenes, against closed forms and published values."""

import math
import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mcpde
from mcpde.api import pose_problem, registry
from mcpde.estimators.totals.job import TotalWalks
from mcpde.estimators.totals.ramps import BoxRamp, ShellRamp
from mcpde.geometry.solids.primitives import box as solid_box
from mcpde.planning.totals.groups import groups_of
from scenes import INF, PLANE, SPACE, UNIT_CUBE, VACUUM, assert_close, ball, layer, solved

CUBE = [[0, 1], [0, 1], [0, 1]]
SQUARE_SHEET = 0.3667880 * 4 * math.pi
HALF_SPACE = {"box": [[-INF, INF], [-INF, INF], [0, INF]]}
TURNED = solid_box(np.array([[0.0] * 3, [1.0] * 3])).mapped(Rotation.from_rotvec([0.3, 0.5, 0.7]).as_matrix())
CUBES = {
    "box": {"box": CUBE},
    "bricks": {"boxes": [[[x, x + 0.25], [y, y + 0.6], [0, 1]] for x in np.arange(4) / 4 for y in (0, 0.4)]},
    "prism": {"polygon": [[0, 0], [0.8, 0.6], [0.2, 1.4], [-0.6, 0.8]], "extrude": [0, 1]},
    "mesh": {"mesh": {"vertices": TURNED.vertices, "faces": TURNED.triangles}},
}


@pytest.fixture(params=["sphere", "boxes"])
def ramp(request, monkeypatch):
    """Where both kinds of ramp fit, each is tried."""
    if request.param == "boxes":
        monkeypatch.setattr(ShellRamp, "round", lambda *_: None)
    else:
        monkeypatch.setattr(BoxRamp, "size", property(lambda _: INF, lambda *_: None), raising=False)


@pytest.mark.parametrize("shape", CUBES)
def test_the_unit_cube(shape):
    assert_close(solved(body=CUBES[shape], query={"conductance": "net1"}), [UNIT_CUBE], 0.002)


@pytest.mark.parametrize("shape", CUBES)
def test_the_unit_cube_from_its_hull(shape):
    """A speck far away changes nothing, but rules out the launch sphere."""
    speck = ball(0.5, 0.5, 1.6 if shape == "mesh" else 1.3, radius=1e-6)
    result = solved(samples=200_000, body=[CUBES[shape], speck], query={"conductance": "net1"})
    assert_close(result, [UNIT_CUBE], 0.03)


@pytest.mark.parametrize("shape", [{"box": [[0, 1], [0, 1], [0, 0]]}, CUBES["prism"] | {"extrude": [0, 0]}])
def test_a_pad_on_a_substrate_has_the_mean_permittivity(shape):
    result = solved(SPACE | {"unit": "um"}, body=shape, material=layer(-INF, 0, 11), query={"capacitance": "net1"})
    assert_close(result, [6 * SQUARE_SHEET * VACUUM * 1e-6], 0.01)
    assert result.exact


def test_a_mirror_halves_a_body():
    walls = [{"label": "net1", "dirichlet": 1}, {"neumann": 0}]
    body = {"box": [[0, 1], [0, 1], [-3, 0.5]]}
    assert_close(solved(HALF_SPACE, boundary=walls, body=body, query={"flux": "net1"}), [UNIT_CUBE / 2], 0.005)


def test_a_sphere_over_the_ground_and_the_ground_itself(ramp):
    angle, walls = math.acosh(1.5), [{"label": "s", "dirichlet": 0}, {"name": "ground", "dirichlet": 0}]
    truth = 4 * math.pi * math.sinh(angle) * sum(1 / math.sinh(n * angle) for n in range(1, 60))
    result = solved(HALF_SPACE, boundary=walls, body=ball(0, 0, 1.5, name="s"), query={"conductance": ["s", "ground"]})
    assert_close(result, truth * np.array([1, -1, -1, 1]))


def test_two_coated_wires_and_two_bare_ones(ramp):
    wires = [ball(-1.5, 0, name="go"), ball(1.5, 0, name="back")]
    bare = math.pi / math.acosh(1.5) * np.array([1, -1])
    query = {"conductance": ["go", "back"], "rows": "go"}
    assert_close(solved(PLANE, body=wires, query=query), bare)
    # The plane through both axes is a surface of field lines, so a dielectric below it only scales the answer.
    assert_close(solved(PLANE, body=wires, material=layer(-INF, 0, 7, 2), query=query), 4 * bare)


def test_a_coated_sphere():
    coat = ball(0, 0, 0, radius=2, permittivity=5)
    result = solved(body=ball(0, 0, 0), material=coat, query={"conductance": "net1"})
    assert_close(result, [4 * math.pi / (0.5 / 5 + 0.5)])


def test_plates_with_layers_in_series_and_blocks_in_parallel():
    walls = [{"where": "z == 0", "name": "base", "dirichlet": 0}, {"label": "lid", "dirichlet": 0}, {"neumann": 0}]
    tables = {"domain": {"box": [[0, 2], [0, 3], [0, 2]]}, "body": {"name": "lid", "box": [[0, 2], [0, 3], [1, 1]]}}
    query = {"conductance": ["lid", "base"], "rows": "lid"}
    stack = [layer(0.2, 0.5, 4), layer(0, 0.9, 2)]
    series = 6 / (0.3 / 4 + 0.6 / 2 + 0.1)
    assert_close(solved(**tables, boundary=walls, material=stack, query=query), [series, -series])
    block = {"box": [[0.5, 1.5], [1, 2], [0, 1]], "permittivity": 9}
    assert_close(solved(**tables, boundary=walls, material=block, query=query), [14, -14])


def test_a_stripline_between_endless_planes():
    from scipy.special import ellipk

    square = math.tanh(math.pi / 2) ** 2
    result = solved(
        {"box": [[-INF, INF], [0, 1]]}, body={"polygon": [[-0.5, 0.5], [0.5, 0.5]]}, query={"conductance": "net1"}
    )
    assert_close(result, [4 * ellipk(square) / ellipk(1 - square)])


def test_a_crossing_of_wires_and_its_job_on_another_machine():
    wires = [{"name": f"a{x}", "box": [[x, x + 1], [0, 5], [0, 1]]} for x in (1, 3)]
    wires += [{"name": f"b{y}", "box": [[0, 5], [y, y + 1], [2, 3]]} for y in (1, 3)]
    query = {"conductance": ["a1", "a3", "b1", "b3"], "rows": "a1"}
    assert_close(solved(body=wires, query=query), [28.052, -9.6248, -5.4949, -5.4949], 0.01)  # by boundary elements
    problem = mcpde.Problem(domain=SPACE, body=wires, boundary={"dirichlet": 0}, query=query)
    [group] = groups_of(pose_problem(problem), pose_problem, registry(), problem.solver)
    job = TotalWalks(group.totals[0], group.solution)
    here, there = (own.run(0, 500, np.random.default_rng(1)) for own in (job, pickle.loads(pickle.dumps(job))))
    assert np.array_equal(here.moments, there.moments)


def test_balanced_rows_have_true_errors_that_are_smaller():
    wires = [{"name": f"a{x}", "box": [[x, x + 1], [0, 5], [0, 1]]} for x in (1, 3)]
    wires += [{"name": f"b{y}", "box": [[0, 5], [y, y + 1], [2, 3]]} for y in (1, 3)]
    problem = mcpde.Problem(domain=SPACE, body=wires, boundary={"dirichlet": 0}, query={"conductance": ["a1", "b1"]})
    runs = [mcpde.solve(problem, samples=8192, seed=seed, threads=1) for seed in range(20)]
    scores = np.array([(run.values - [28.052, -5.4949, -5.4949, 28.052]) / run.stderrs for run in runs])[:, [0, 1, 3]]
    assert abs(scores.mean()) < 4 / math.sqrt(scores.size) and 0.6 < scores.std() < 1.45
    independent = mcpde.solve(problem, samples=8192, seed=1, threads=1, sampling="independent")
    assert np.mean([run.stderrs[0] for run in runs]) < 0.7 * independent.stderrs[0]


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"box": [[1, 2], [0.5, 1.5], [0, 1]]}, r"'a' touches 'b' at \(1, 0.75, 0.5\)"),
        ({"box": [[1, 2], [1, 2], [0, 1]]}, r"'a' touches 'b' at \(1, 1, 0.5\)"),
        (ball(0.5, 0.5, 2), "'a' touches 'b'"),
        ({"polygon": [[1, 0.5], [2, 0], [2, 1]], "extrude": [0, 1]}, "'a' touches 'b'"),
    ],
)
def test_conductors_that_touch_are_refused(other, words):
    with pytest.raises(mcpde.InputError, match=words):
        solved(body=[{"name": "a", "box": CUBE}, {"name": "b", **other}], query={"capacitance": ["a", "b"]})


def test_a_lone_wire_in_the_plane_is_refused():
    with pytest.raises(mcpde.InputError, match="add a return conductor"):
        solved(PLANE, body=ball(0, 0), query={"capacitance": "net1"})
