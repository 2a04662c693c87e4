"""`mcpde sample` itself, on a sampler whose laws are known."""

import csv
import json

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import mcpde
from mcpde.api import registry
from mcpde.cli import app
from mcpde.models.quantiles import quantile_of
from mcpde.plugin import Draws, Sampler, Table
from mcpde.plugin.registry import Entry


class Toy(Sampler):
    """An exponential wait of mean 1 (or of mean `hour`), and a queue that is empty 30% of the time."""

    name = "toy"
    methods = ("plain", "signed", "broken")
    variables = ("wait", "queue")

    class Query(Table):
        hours: list[float] | None = None

    def __init__(self, request):
        super().__init__(request)
        self.moments = request.query.hours and {"hour": tuple(request.query.hours)}
        self.weighted = request.method == "signed"

    def draw(self, count, generator):
        wait = generator.exponential(self.request.query.hours or 1.0, (count, *np.shape(self.request.query.hours)))
        state = {"wait": wait, "queue": np.maximum(wait + np.log(0.7), 0)}
        if self.weighted:  # 3·f(wait) - 2·f(wait)
            state = {name: np.repeat(values, 2, axis=0) for name, values in state.items()}
            return Draws(state, np.tile([3.0, -2.0], count), np.arange(count).repeat(2))
        return Draws({} if self.request.method == "broken" else state, incidents={"it was long": int((wait > 9).sum())})


@pytest.fixture(autouse=True)
def toy(monkeypatch):
    monkeypatch.setitem(registry().entries, ("sampler", "toy"), Entry("sampler", "toy", "tests", Toy))


def sample(settings=None, **query):
    return mcpde.sample({"model": {"kind": "toy"}, "query": query}, **{"seed": 1, "threads": 1} | (settings or {}))


@pytest.fixture
def command(tmp_path):
    def command(query, *flags):
        (tmp_path / "toy.toml").write_text(f'[model]\nkind = "toy"\n[query]\n{query}\n[solver]\nseed = 1\n')
        return CliRunner().invoke(app, ["sample", str(tmp_path / "toy.toml"), *map(str, flags)], catch_exceptions=False)

    return command


def test_every_expectation_and_quantile_reaches_the_accuracy():
    result = sample({"rtol": 0.01}, expect=["wait", lambda queue: queue], quantiles=[0.1, 0.99])
    truth = np.array([1, 0.7, -np.log(0.9), np.log(100), 0, np.log(70)])
    assert [estimate.about.get("quantile") for estimate in result.estimates] == [None, None, 0.1, 0.99, 0.1, 0.99]
    assert (result.stderrs <= 0.01 * result.values).all()
    assert (np.abs(result.values - truth) <= 4 * result.stderrs).all()
    assert result.estimates[0].samples > 60_000  # the means alone need 20,000


@pytest.mark.parametrize("level", [0.05, 0.5, 0.98])
def test_error_bars_of_quantiles_are_true(level):
    ordered = np.sort(np.random.default_rng(2).exponential(size=(1500, 3000)))
    values, stderrs, intervals, _ = zip(*(quantile_of(row, level) for row in ordered), strict=True)
    low, high = np.transpose(intervals)
    assert 0.927 < np.mean((low <= stats.expon.ppf(level)) & (stats.expon.ppf(level) <= high)) < 0.985
    assert np.std(values) == pytest.approx(np.mean(stderrs), rel=0.1)


def test_a_quantile_beyond_the_draws_says_so():
    result = sample({"samples": 1000}, expect="wait", quantiles=0.9999)
    assert result.intervals[1, 1] == np.inf
    assert any("quantile 0.9999" in warning for warning in result.warnings)


def test_draws_are_the_same_on_any_number_of_threads_and_give_the_estimates():
    one, three = (sample({"rtol": 0.004, "threads": threads, "draws": True}) for threads in (1, 3))
    assert np.array_equal(one.draws["wait"], three.draws["wait"])
    assert len(one.draws["wait"]) == one.estimates[0].samples
    assert one.values == pytest.approx([one.draws["wait"].mean(), one.draws["queue"].mean()], rel=1e-12)
    assert one.warnings == (f"{(one.draws['wait'] > 9).sum()} sample(s): it was long",)
    assert sample({"samples": 100}).draws is None


def test_memory_for_draws_is_bounded_and_the_bound_is_told(monkeypatch):
    monkeypatch.setattr("mcpde.models.sampling.MOST_KEPT", 4000)
    result = sample({"rtol": 0.02, "draws": True})
    assert len(result.draws["wait"]) == 1000 < result.estimates[0].samples
    assert any("first 1,000 samples" in warning for warning in result.warnings)
    with pytest.raises(mcpde.InputError, match="at most 1,000"):
        sample({"samples": 1001, "draws": True})


def test_signed_sums_count_as_one_sample():
    plain, signed = (sample({"samples": 3000, "method": method}, hours=[1, 2]) for method in ("plain", "signed"))
    assert signed.values == pytest.approx(plain.values)
    assert signed.stderrs == pytest.approx(plain.stderrs)


def test_a_profile_has_a_result_for_each_moment():
    result = sample({"samples": 5000}, expect=["wait", "wait^2"], hours=[1, 3])
    assert result.estimates[1].about == {"expect": "wait", "hour": 3}
    assert (np.abs(result.values - [1, 3, 2, 18]) < 4 * result.stderrs).all()


def test_a_warning_names_only_the_expression_in_trouble():
    warnings = sample({"samples": 2000, "rtol": 0.1}, expect=["wait", "wait - 1"]).warnings
    assert [warning.split(":")[0] for warning in warnings if "ran out" in warning] == ["wait - 1"]


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ({"expect": "wiat"}, r"expect\[1\].*did you mean 'wait'"),
        ({"expect": lambda time: time}, "'time' is no variable"),
        ({"expect": "log(queue)"}, "infinite at queue = 0"),
        ({"expect": []}, "expect"),
        ({"quantiles": [50]}, "quantiles.*less than 1"),
        ({"quantile": 0.5}, "did you mean 'quantiles'"),
        ({"hour": [1]}, "did you mean 'hours'"),
        ({"settings": {"kernel": "euler"}}, "choose a method"),
        ({"settings": {"method": "signed"}, "quantiles": 0.5}, "signed sums"),
    ],
)
def test_refusals(query, words):
    with pytest.raises(mcpde.InputError, match=words):
        sample(**query)


def test_a_faulty_sampler_is_blamed():
    with pytest.raises(mcpde.McpdeError, match="'toy' is at fault"):
        sample({"method": "broken"})


def test_files_hold_the_draws_to_the_bit(command, tmp_path):
    for suffix in ("csv", "npy", "npz", "json"):
        printed = command(
            'expect = ["wait"]', "--samples", 700, "--format", "json", "-o", tmp_path / f"d.{suffix}"
        ).stdout
    draws = sample({"samples": 700, "draws": True}).draws
    table = np.column_stack([draws["wait"], draws["queue"]])
    assert (tmp_path / "d.csv").read_text().startswith("wait,queue\n")
    assert np.array_equal(np.loadtxt(tmp_path / "d.csv", delimiter=",", skiprows=1), table)
    assert np.array_equal(np.load(tmp_path / "d.npy"), table)
    assert np.array_equal(np.load(tmp_path / "d.npz")["queue"], draws["queue"])
    assert json.loads((tmp_path / "d.json").read_text())["results"] == json.loads(printed)["results"]
    assert json.loads(printed)["results"][0]["expect"] == "wait"
    with pytest.raises(mcpde.InputError, match="must end in"):
        command("", "-o", tmp_path / "d.txt")


@pytest.mark.parametrize("hours", ["", "hours = [2, 1]"])
def test_pictures_and_profile_files(command, tmp_path, hours):
    query = f'expect = ["wait", "queue", "queue > 1"]\nquantiles = [0.9]\n{hours}'
    command(query, "--samples", 900, "--plot", tmp_path / "p.svg", "-o", tmp_path / "d.csv")
    picture, rows = (tmp_path / "p.svg").read_text(), list(csv.reader((tmp_path / "d.csv").read_text().splitlines()))
    assert "quantile 0.9" in picture
    assert ("95% interval" if hours else "probability 0.") in picture
    assert len(rows) == 1 + (1800 if hours else 900)
    if hours:
        assert [row[:2] for row in rows[:4]] == [["draw", "hour"], ["1", "2.0"], ["1", "1.0"], ["2", "2.0"]]
