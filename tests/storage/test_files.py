import csv
import json
import math
from dataclasses import replace

import meshio
import numpy as np
import pytest
import shapely
import xarray

import mcpde

L_SHAPE = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
SUFFIXES = [".json", ".csv", ".nc", ".vtu", ".vtk"]
QUERIES = {
    "points": {"points": [[0.5, 0.5], [0, 1]]},
    "field": {"grid": [9, 7]},
    "line": {"grid": [5], "slice": {"x": 1.5}},
    "times": {"grid": [4, 5], "time": [0.02, 0]},
}


def solve(query, domain=None, data="x*y"):
    problem = mcpde.Problem(
        domain=domain or {"polygon": L_SHAPE}, boundary={"dirichlet": data, "name": "é$"}, query=query
    )
    return mcpde.solve(problem, samples=64, seed=2**70, threads=1)


@pytest.fixture(scope="module")
def results():
    model = {
        "model": {"kind": "rbm", "drift": [-1], "covariance": [[1]], "reflection": [[1]]},
        "query": {"time": 1, "expect": ["-y1"], "quantiles": [0.999]},
    }
    field = solve(QUERIES["field"])
    columns = {**field.estimates.columns, "bias": field.estimates.columns["stderr"] / 3}
    return {name: solve(query) for name, query in QUERIES.items()} | {
        "volume": solve({"grid": [3, 4, 5]}, {"box": [[0, 1]] * 3}),
        "biased": replace(field, estimates=replace(field.estimates, columns=columns), exact=False),
        "model": mcpde.sample(model, samples=200, seed=1, threads=1),
    }


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("name", [*QUERIES, "volume", "biased", "model"])
def test_a_result_reads_back_whole(results, tmp_path, name, suffix):
    result, path = results[name], tmp_path / f"result{suffix}"
    if name == "model" and suffix.startswith(".vt"):
        with pytest.raises(mcpde.InputError, match="values at points"):
            result.save(path)
        return
    result.save(path)
    loaded = mcpde.load_result(path)
    assert list(loaded.estimates) == list(result.estimates)
    assert np.array_equal(loaded.values, result.values, equal_nan=True)
    for key in ("exact", "seed", "method", "warnings", "notes", "seconds", "details", "problem", "convergence"):
        assert getattr(loaded, key) == getattr(result, key), key
    assert loaded.version == mcpde.__version__ and str(loaded) == str(result)


def test_an_open_interval_survives_json(results):
    assert math.inf in results["model"].estimates[1].ci


def test_the_stored_problem_gives_the_same_bits_again(results, tmp_path):
    results["times"].save(tmp_path / "r.json")
    stored = json.loads((tmp_path / "r.json").read_text())
    assert stored["format_version"] == 1 and stored["problem"]["query"]["time"] == [0.02, 0]
    again = mcpde.solve(mcpde.Problem(**stored["problem"]), threads=1)
    assert list(again.estimates) == list(results["times"].estimates)


def test_other_programs_read_the_files(results, tmp_path):
    result = results["field"]
    for suffix in SUFFIXES:
        result.save(tmp_path / f"r{suffix}")
    inside = result.values[~np.isnan(result.values)].tolist()
    with (tmp_path / "r.csv").open() as table:
        assert [float(row["value"]) for row in csv.DictReader(table)] == inside
    with xarray.open_dataset(tmp_path / "r.nc") as dataset:
        assert dataset["value"].sel(x=2, y=1) == 2 and np.isnan(dataset["value"].sel(x=2, y=2))
    for suffix in (".vtu", ".vtk"):
        mesh = meshio.read(tmp_path / f"r{suffix}")
        assert mesh.point_data["value"].ravel().tolist() == inside
        assert shapely.area(shapely.polygons(mesh.points[mesh.cells_dict["quad"], :2])).sum() == pytest.approx(3)


def test_xarray_labels(results):
    assert dict(results["times"].to_xarray()["stderr"].sizes) == {"time": 2, "y": 5, "x": 4}
    assert results["line"].to_xarray()["x"] == 1.5
    assert results["points"].to_xarray()["y"].values.tolist() == [0.5, 1]
    assert results["model"].to_xarray()["expect"].values.tolist() == ["-y1", "-y1"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_damaged_result_is_refused_by_name(results, tmp_path, suffix):
    path = tmp_path / f"r{suffix}"
    with pytest.raises(mcpde.InputError, match="cannot be read"):
        mcpde.load_result(path)
    results["field"].save(path)
    whole = path.read_bytes()
    for damaged in (b"", b"{}", b"[" * 100_000, whole[: len(whole) // 2], whole[:-200]):
        path.write_bytes(damaged)
        with pytest.raises(mcpde.InputError, match=f"r{suffix}: "):
            mcpde.load_result(path)


def test_a_later_format_is_refused(results, tmp_path):
    results["points"].save(path := tmp_path / "r.json")
    path.write_text(path.read_text().replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(mcpde.InputError, match=r"format 2.*upgrade"):
        mcpde.load_result(path)
