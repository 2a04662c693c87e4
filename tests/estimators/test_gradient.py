import csv
import json

import numpy as np
import pytest

import mcpde
from mcpde.laws import Interval
from mcpde.storage.csv_format import as_csv
from mcpde.storage.json_format import as_json

PENTAGON = {"polygon": [[0, 0], [2, 0], [2.5, 1], [1, 2], [0, 1]]}
FICHERA = {"boxes": [[[0, 1], [0, 2], [0, 2]], [[0, 2], [0, 1], [0, 2]], [[0, 2], [0, 2], [0, 1]]]}
FULL = [[1, 0.5, -0.3], [0.5, 2, 0.6], [-0.3, 0.6, 0.7]]


def problem(domain=PENTAGON, equation=None, boundary=None, **query):
    query = {"points": [[0.8, 0.7]], "gradient": True} | query
    return mcpde.Problem(domain=domain, equation=equation or {}, boundary=boundary or {"dirichlet": "x*y"}, query=query)


def agrees(given, truth, within, samples=60_000, **settings):
    result = mcpde.solve(given, samples=samples, seed=1, threads=1, **settings)
    assert (np.abs(result.gradients - truth) < 4 * result.gradient_stderrs).all(), (result, truth)
    assert (result.gradient_stderrs < within * np.linalg.norm(truth)).all(), result


@pytest.mark.parametrize(
    ("domain", "diffusivity", "drift", "absorption", "time"),
    [
        (PENTAGON, np.eye(2), [0, 0], "0", None),
        (PENTAGON, np.array(FULL)[:2, :2], [2, -1], "3", 0.2),
        (PENTAGON, np.eye(2), [0, 0], "8*x*y", None),
        (PENTAGON, np.eye(2), [-1, 0], "0", 1e-3),
        (FICHERA, np.diag([1, 0.5, 2]), [0, 0, 0], "0", 0.1),
        (FICHERA, np.array(FULL), [0, 0, 0], "0", None),
        (FICHERA, np.array(FULL), [1, 0, -2], "1", None),
    ],
)
def test_an_exponential_solution(domain, diffusivity, drift, absorption, time):
    wave, point = np.array([0.9, -0.6, 0.5])[: len(drift)], [0.8, 0.7, 0.6][: len(drift)]
    start = "exp(" + " + ".join(f"{k}*{name}" for k, name in zip(wave, "xyz", strict=False)) + ")"
    u, growth = (f"{start}*exp(t)", 1) if time else (start, 0)
    equation = {"diffusivity": diffusivity.tolist(), "drift": drift, "absorption": absorption}
    equation["source"] = f"({growth - wave @ diffusivity @ wave - wave @ drift} + {absorption})*{u}"
    equation["initial"] = start if time else None
    truth = wave * np.exp(wave @ point + (time or 0))
    agrees(problem(domain, equation, {"dirichlet": u}, points=[point], time=time), truth, within=0.03)


@pytest.mark.parametrize(("dimension", "absorption"), [(1, 0), (1, 2), (2, 0), (3, 0), (5, 0)])
def test_a_source_alone_makes_the_gradient(dimension, absorption):
    source = "*".join(["sin(pi*x1)", *(f"cos(pi*x{axis}/2)" for axis in range(2, dimension + 1))])
    equation, points = {"source": source, "absorption": absorption}, [[0.05] + [0] * (dimension - 1)]
    slope = np.pi * np.cos(0.05 * np.pi) / (np.pi**2 * (3 + dimension) / 4 + absorption)
    given = problem({"box": [[-1, 1]] * dimension}, equation, {"dirichlet": 0}, points=points)
    agrees(given, slope * np.eye(dimension)[0], within=0.01)


def test_the_gradient_of_a_probability_beside_a_reflecting_end():
    law = Interval(0, 3, ("reflecting", "absorbing"), drift=0.4, sigma=1.5)
    boundary = [{"where": "x == 0", "kind": "reflecting"}, {"kind": "absorbing"}]
    given = problem({"box": [[0, 3]]}, {"sigma": 1.5, "drift": 0.4}, boundary, points=[1.2], survive=True, time=2)
    agrees(given, np.diff(law.survival(2, [1.1999, 1.2001])) / 2e-4, within=0.02)


@pytest.mark.parametrize("sampling", ["independent", "balanced"])
def test_the_error_bars_are_true(sampling):
    result = mcpde.solve(problem(points=[[0.8, 0.7]] * 50), samples=12_288, seed=2, threads=1, sampling=sampling)
    assert 0.72 < np.sqrt(np.mean(((result.gradients - [0.7, 0.8]) / result.gradient_stderrs) ** 2)) < 1.3


def test_accuracy_is_relative_to_the_length():
    result = mcpde.solve(problem(boundary={"dirichlet": "x"}), rtol=0.01, seed=3, threads=1)
    assert not result.warnings and (result.gradient_stderrs < 0.0105).all()


def test_every_format_holds_it(tmp_path):
    result = mcpde.solve(problem(equation={"initial": "x*y"}, time=[0.1, 0.2]), samples=2000, seed=4, threads=1)
    assert json.loads(as_json(result))["results"][1]["gradient"] == result.gradients[1].tolist()
    rows = list(csv.DictReader(as_csv(result).splitlines()))
    assert float(rows[1]["du_dy_stderr"]) == result.gradient_stderrs[1, 1]
    assert "du/dx" in str(result) and str(result).count("±") == 4
    assert result.to_xarray()["du_dx"].values.tolist() == result.gradients[:, 0].tolist()
    for suffix in ("json", "csv"):
        result.save(tmp_path / f"result.{suffix}")
        assert (mcpde.load_result(tmp_path / f"result.{suffix}").gradients == result.gradients).all()


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({"equation": {"drift": ["y", 0]}}, {}, "a drift that varies"),
        ({}, {"kernel": "euler"}, "exact kernel"),
        ({"points": [[1, 0]]}, {}, r"\(1, 0\) is on the boundary"),
        ({"time": 0}, {}, "time 0"),
        ({"points": None, "grid": [4, 4]}, {}, "not on a grid"),
    ],
)
def test_refusals(changes, settings, message):
    with pytest.raises(mcpde.InputError, match=message):
        mcpde.solve(problem(**changes), **settings)
