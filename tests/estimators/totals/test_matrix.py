import math

import numpy as np
import pytest

import mcpde
from mcpde.estimators.totals import matrix

SERIES = 1 / (2 / 3 + 1 / 5)  # a bar 2 long of conductivity 3, and a film of 5


def bar(query, dimension=2, **equation):
    """Its own data must not matter."""
    return mcpde.Problem(
        domain={"box": [[0, 2], *[[0, 1]] * (dimension - 1)]},
        equation={"conductivity": 3, "source": 4} | equation,
        boundary=[
            {"name": "=a", "where": "x == 0", "dirichlet": "7 + x"},
            {"name": "b", "where": "x == 2", "robin": {"h": 5, "ambient": 3}},
            *[{"neumann": 1}] * (dimension > 1),
        ],
        query=query,
    )


def agrees(result, truth):
    return (np.abs(result.values - np.ravel(truth)) < 4.5 * result.stderrs).all() and result.stderrs.max() < 0.06


@pytest.mark.parametrize(("dimension", "settings"), [(1, {"samples": 20_000}), (2, {"rtol": 2e-3})])
def test_it_is_symmetric_and_its_rows_add_up_to_zero(dimension, settings):
    result = mcpde.solve(bar({"conductance": ["=a", "b"]}, dimension), seed=1, threads=1, **settings)
    assert agrees(result, SERIES * np.array([[1, -1], [-1, 1]])), result
    assert result.values == pytest.approx(result.values[0] * np.array([1, -1, -1, 1]), 1e-9)


def test_drift_and_absorption_leave_neither():
    problem = bar({"conductance": ["=a", "b"], "rows": ["b", "=a"]}, 1, drift=2, absorption=1)
    roots = np.roots([3, 2, -1])
    weights = np.linalg.inv([np.ones(2), (1 + 3 * roots / 5) * np.exp(2 * roots)])
    result = mcpde.solve(problem, samples=40_000, seed=1, threads=1)
    assert agrees(result, [3 * roots * np.exp(2 * roots) @ weights, -3 * roots @ weights]), result
    assert [e.about["conductance"] for e in result.estimates] == [["b", "=a"], ["b", "b"], ["=a", "=a"], ["=a", "b"]]


def test_many_bodies_of_which_most_never_meet():
    names = [f"wall{n}" for n in range(14)]
    problem = mcpde.Problem(
        domain={"box": [[0, 14]]},
        body=[{"name": name, "box": [[n, n + 0.5]]} for n, name in enumerate(names)],
        boundary={"dirichlet": 0},
        query={"conductance": names, "rows": names[3:5]},
    )
    result = mcpde.solve(problem, rtol=0.01, seed=1, threads=1)
    assert agrees(result, (4 * np.eye(14) - 2 * np.eye(14, k=1) - 2 * np.eye(14, k=-1))[3:5]) and not result.warnings
    assert result.values[4] == result.values[14 + 3]


@pytest.mark.parametrize("method", ["reconciled", "symmetrised"])
def test_the_errors_of_a_mended_matrix_are_true(method):
    generator, truth = np.random.default_rng(1), np.array([[3.0, -1, -2], [-1, 2, -1]])
    roots = generator.normal(size=(2, 3, 3)) * [[[0.01]], [[0.03]]]
    covariances = roots @ roots.transpose(0, 2, 1)
    plain, covariances = np.sqrt(np.einsum("rii->ri", covariances)), np.stack([covariances, 5 * covariances], axis=1)
    found = []
    for _ in range(1000):
        values = truth + (roots @ generator.normal(size=(2, 3, 1)))[..., 0]
        arguments = (covariances, [0, 1], True, True) if method == "reconciled" else (plain, [0, 1])
        mended, errors = getattr(matrix, method)(values, *arguments)
        found.append(mended - truth)
    assert np.sqrt(np.mean(np.square(found), axis=0)) == pytest.approx(errors, 4.5 / math.sqrt(2000))
    assert (errors <= plain * 1.0001).all() and errors[1, 0] < plain[1, 0] / 1.4


@pytest.fixture(scope="module")
def mixed():
    query = {"points": [[1, 0.5]], "gradient": True, "flux": "b", "mean": "domain", "conductance": ["=a", "b"]}
    return mcpde.solve(bar(query), samples=1500, seed=1, threads=1)


def test_results_come_in_order_and_a_matrix_has_labels(mixed):
    assert [next(iter(e.about)) for e in mixed.estimates] == ["point", "flux", "mean", *["conductance"] * 4]
    assert mixed.conductance["value"].sel(through="=a", held="b") == mixed.values[4]
    assert np.isnan(mixed.gradients[1:]).all() and "(=a, b)" in str(mixed)


@pytest.mark.parametrize("suffix", [".json", ".csv", ".nc", ".vtu"])
def test_every_format_holds_them(mixed, suffix, tmp_path):
    mixed.save(path := tmp_path / f"result{suffix}")
    loaded = mcpde.load_result(path)
    assert [(e.about, e.value) for e in loaded.estimates] == [(e.about, e.value) for e in mixed.estimates]
    assert suffix != ".csv" or ",=a" not in path.read_text()


def test_the_picture_has_each_total_beside_its_wall(mixed, tmp_path):
    from matplotlib.figure import Figure

    mixed.save(tmp_path / "result.json")
    axis = mcpde.load_result(tmp_path / "result.json").plot(ax=Figure().subplots())
    [label] = [text for text in axis.texts if "flux" in text.get_text()]
    assert tuple(label.xy) == pytest.approx((2, 0.5)) and "mean over the domain" in axis.get_title()


def test_threads_and_a_resumed_run_give_the_same_bits(tmp_path):
    problem, path = bar({"flux": "=a", "conductance": ["=a", "b"], "rows": "b"}), tmp_path / "run"
    whole = mcpde.solve(problem, samples=9000, seed=1, threads=2)
    mcpde.solve(problem, samples=3000, seed=1, threads=1, checkpoint=path)
    assert mcpde.solve(problem, samples=9000, threads=1, checkpoint=path).values.tolist() == whole.values.tolist()


def test_a_capacitance_is_the_conductance_in_farads_and_needs_no_boundary():
    coax = {"domain": {"box": [[-2, 2], [-2, 2]], "unit": "mm"}, "body": {"name": "core", "box": [[-1, 1], [-1, 1]]}}
    result = mcpde.solve(mcpde.Problem(**coax, query={"capacitance": "core"}), samples=20_000, seed=1)
    [entry] = result.estimates
    assert entry.about == {"capacitance": ["core", "core"]}
    assert abs(entry.value - 10.23409257 * 8.8541878188e-12) < 4 * entry.stderr < 1e-11  # Bowman's value
    assert " pF/m" in str(result)
