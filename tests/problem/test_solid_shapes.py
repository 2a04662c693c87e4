"""Solids in the tables of a problem, and what comes back of them."""

import json

import meshio
import numpy as np
import pytest
import trimesh
from matplotlib import image

import mcpde
import solid_files as files
from in_process import run_mcpde
from mcpde.api import pose_problem
from mcpde.geometry.boxes import BoxUnion
from mcpde.problem.statement import restated

WEDGE = {"polygon": [[0, 0], [2, 0], [0, 2]], "extrude": [0, 1]}
BALL = {"ball": {"center": [0, 0, 0], "radius": 0.5}, "curve_tolerance": 0.01}
HARMONIC = "x + 2*y*z"


def problem(domain=WEDGE, query=None, **tables):
    tables = {"boundary": {"dirichlet": HARMONIC}} | tables
    return mcpde.Problem(domain=domain, query=query or {"points": [[0.5, 0.5, 0.5]]}, **tables)


def test_bodies_are_cut_out_and_label_their_surfaces():
    nets = [{"box": [[1, 3], [-1, 0.2]], "extrude": [0, 0.5]}, {"box": [[1, 1.1], [0, 0.2], [0.5, 2]]}]
    solid = pose_problem(problem(body=[BALL | {"name": "bite"}, *nets])).region
    assert solid.volume == pytest.approx(2 - np.pi / 48 - 0.09 - 0.01)
    areas = {name: solid.areas[mask].sum() for name, mask in solid.labels.items()}
    assert areas == pytest.approx({"bite": np.pi / 8, "net1": 0.4 + 0.2 + 0.16 + 0.15}, rel=0.01)


def test_boxes_stay_boxes_until_they_hold_another_shape():
    plate = {"box": [[0, 2], [0, 2]], "extrude": [0, 1]}
    assert isinstance(pose_problem(problem(plate)).region, BoxUnion)
    assert pose_problem(problem(plate, body=BALL)).region.volume == pytest.approx(4 - np.pi / 48)


def test_a_named_volume_is_a_material(tmp_path):
    (path := tmp_path / "house.msh").write_text(files.gmsh())
    process = pose_problem(problem(path, material={"label": "roof", "conductivity": 2})).process
    assert process.layout.volumes * process.frame.volume_unit == pytest.approx([1 / 3, 5 / 3])


def test_a_source_is_spread_over_the_part_of_its_shape_inside():
    prism = {"polygon": [[0, 0], [1, 0], [0, 1]], "extrude": [0.5, 2], "strength": 3}
    formula = pose_problem(problem(source=prism)).payoff.source.formula
    points = np.array([[0.2, 0.2, 0.7], [0.2, 0.2, 0.3], [0.7, 0.7, 0.7]])
    assert formula.at(points, 0.0, np.zeros(3)) == pytest.approx([12, 0, 0])


def test_a_trimesh_object_is_a_domain_and_is_stored():
    result = mcpde.solve(problem(trimesh.creation.box([2, 2, 2])), samples=2000, seed=1)
    assert abs(result.values[0] - 1) < 4 * result.stderrs[0] < 0.2
    assert pose_problem(restated(json.loads(json.dumps(result.problem)), None)).region.volume == pytest.approx(8)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"domain": WEDGE | {"extrude": [1, 0]}}, r"extrude is \[low, high\]"),
        ({"domain": BALL | {"extrude": [0, 1]}}, "needs a plane shape"),
        ({"domain": WEDGE | {"holes": [[[0.2, 0.2], [0.5, 0.5]]]}}, "give the slit a width"),
        ({"domain": {"mesh": {"vertices": [[0, 0]], "faces": [[0, 0, 0]]}}}, r"\[x, y, z\]"),
        ({"body": {"polygon": WEDGE["polygon"]}}, "add extrude"),
        ({"body": WEDGE | {"extrude": [1, 2]}}, "outside the domain"),
        ({"body": WEDGE}, "leave nothing"),
        ({"query": {"points": [[500, 500, 500]]}}, "864.3 away.*millimetres and metres"),
        ({"query": {"surface": True}}, "grid = "),
        (
            {"domain": {"box": [[0, 1]] * 2}, "boundary": {"dirichlet": 0}, "query": {"surface": True, "grid": [9]}},
            "three",
        ),
    ],
)
def test_faults_are_named(tables, message):
    with pytest.raises(mcpde.InputError, match=message):
        mcpde.solve(problem(**tables), samples=10)


def test_a_slice_has_values_inside_the_section_alone(tmp_path):
    result = mcpde.solve(problem(query={"grid": [5, 5], "slice": {"z": 0.25}}), samples=200, seed=1)
    x, y = np.meshgrid(result.grid["x"], result.grid["y"])
    assert np.array_equal(np.isnan(result.values), x + y > 2)
    assert (np.abs(result.values - x - y / 2) <= 4.5 * result.stderrs + 1e-12)[x + y <= 2].all()
    result.save(tmp_path / "slice.nc")
    [ring] = mcpde.load_result(tmp_path / "slice.nc")._sketch.rings
    assert {(0, 0), (2, 0), (0, 2)} <= set(map(tuple, ring.round(9).tolist()))


def test_values_on_a_surface_go_to_paraview_and_back(tmp_path):
    walls = [{"where": "z == 0", "neumann": 0}, {"dirichlet": "x*y"}]
    result = mcpde.solve(problem(query={"surface": True, "grid": [120]}, boundary=walls), samples=100, seed=1)
    result.save(tmp_path / "surface.vtu")
    mesh = meshio.read(tmp_path / "surface.vtu")
    value, stderr = mesh.point_data["value"], mesh.point_data["stderr"]
    assert trimesh.Trimesh(mesh.points, mesh.cells_dict["triangle"]).volume == pytest.approx(2)
    assert 60 < len(value) <= 120 and np.count_nonzero(stderr) > 3
    assert (np.abs(value - mesh.points[:, 0] * mesh.points[:, 1]) <= 4.5 * stderr + 1e-9).all()
    assert run_mcpde(["plot", tmp_path / "surface.vtu", "--show", "value", "-o", tmp_path / "surface.png"]) == 0
    assert np.array_equal(result.to_xarray()["x"], mesh.points[:, 0])


def test_the_picture_shows_the_hot_wall_above_the_cold_one(tmp_path):
    (path := tmp_path / "a.toml").write_text(
        "domain = {polygon = [[0, 0], [2, 0], [0, 2]], extrude = [0, 1]}\nquery.points = [[0.5, 0.5, 0.5]]\n"
        "boundary = [{where = 'z == 1', dirichlet = 1}, {where = 'y == 0', dirichlet = 0}, {neumann = 0}]"
    )
    assert run_mcpde(["inspect", path, "--plot", tmp_path / "a.png"]) == 0
    pixels = image.imread(tmp_path / "a.png")
    warmth = (pixels[:, :, 0] - pixels[:, :, 2])[:, : pixels.shape[1] // 3]
    hot, cold = np.nonzero(warmth > 0.3)[0], np.nonzero(warmth < -0.3)[0]
    assert min(len(hot), len(cold)) > 10_000 and hot.mean() < cold.mean()
