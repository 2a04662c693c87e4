"""Checkpoints of other versions and processors, and of changed files, functions and plugins."""

import functools
import importlib
import os
import pkgutil
import types
from pathlib import Path

import numpy as np
import pytest

import mcpde
from in_process import run_mcpde
from mcpde.problem.fingerprint import fingerprint
from mcpde.runtime import chunks
from mcpde.runtime.checkpoints.state_file import read_state, write_state
from mcpde.runtime.combining import combined, disagreement
from mcpde.runtime.tally import Tally

L_SHAPE = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
FLUID = """
[model]
kind = "fluid-network"
service_rates = [2.0]
[[model.arrivals]]
rate = 1
work = [{ station = 1, law = "empirical", file = "jobs.csv" }]
[query]
time = 1
"""
PLUGIN = """
from pathlib import Path
import numpy as np
import mcpde
from mcpde.plugin import Draws, Sampler

CAP = 50

@mcpde.register
class Toy(Sampler):
    name, variables = "toy", ("x",)

    def draw(self, count, generator):
        return Draws({"x": np.minimum(generator.choice(np.loadtxt("jobs.csv"), count), CAP)})
"""


def solve(path, data="x*y", query=None, **settings):
    query = query or {"points": [[0.5, 0.6], [1.5, 0.5]]}
    problem = mcpde.Problem(domain={"polygon": L_SHAPE}, boundary={"dirichlet": data}, query=query)
    run = {"seed": 5, "threads": 1, "samples": 4096, "sampling": "independent"}
    return mcpde.solve(problem, checkpoint=path, **run | settings)


def as_if_from(path, *, mcpde=None, platform=None, method=None, number=None):
    state = read_state(path)
    for stage in state["stages"]:
        stage["origin"] |= {key: value for key, value in {"mcpde": mcpde, "platform": platform}.items() if value}
        stage["description"]["method"] = method or stage["description"]["method"]
        stage["number"] = number(stage["number"]) if number else stage["number"]
    write_state(path, state)


def distort(monkeypatch, change):
    """Changes every chunk's tally, as another processor or version might."""
    run = chunks.run_chunk
    monkeypatch.setattr(chunks, "run_chunk", lambda *arguments: change(run, *arguments))


def rounded_otherwise(run, *arguments):
    tally = run(*arguments)
    tally.moments[3:] *= 1 + 1e-14
    return tally


def drawn_otherwise(run, job, chunk, cancel):
    return run(job, chunk._replace(seed=chunk.seed + 1), cancel)


def says(result, *words):
    return any(all(word in text for word in words) for text in (*result.notes, *result.warnings))


def assert_right(result, truth=(0.3, 0.75)):
    assert np.all(np.abs(result.values - truth) < 4.5 * result.stderrs)


@pytest.mark.parametrize("origin", [{"mcpde": "0.0.1"}, {"platform": "other"}])
def test_samples_that_only_round_otherwise_are_continued(tmp_path, monkeypatch, origin):
    data, unbroken = (lambda x, y: x * y), solve(None, samples=10_000)
    solve(tmp_path / "run", data)
    as_if_from(tmp_path / "run", **origin)
    distort(monkeypatch, rounded_otherwise)
    result = solve(tmp_path / "run", data, samples=10_000)
    assert says(result, "resumed", "bits will differ")
    assert result.values == pytest.approx(unbroken.values, rel=1e-12)


def test_other_samples_on_another_processor_are_no_changed_function(tmp_path, monkeypatch):
    solve(tmp_path / "run", data := lambda x, y: x * y)
    as_if_from(tmp_path / "run", platform="other")
    distort(monkeypatch, drawn_otherwise)
    result = solve(tmp_path / "run", data, samples=10_000)
    assert says(result, "resumed", "bits will differ") and says(result, "combined")
    assert_right(result)


def test_an_estimate_survives_two_changes_of_method(tmp_path, monkeypatch):
    path, drawn = tmp_path / "run", []
    solve(path, samples=2**15)
    distort(monkeypatch, lambda run, job, chunk, cancel: drawn.append(chunk) or run(job, chunk, cancel))
    for samples, version in ((2**15 + 28_672, "0.0.1"), (2**15 + 28_672 + 61_440, "0.0.2")):
        as_if_from(path, mcpde=version, method="an older way")
        result = solve(path, samples=samples)
        assert [estimate.samples for estimate in result.estimates] == [samples] * 2
        assert result.stderrs == pytest.approx(solve(None, samples=samples, seed=6).stderrs, rel=0.03)
        assert_right(result)
    resumed = [chunk for chunk in drawn if chunk.seed == 5]
    assert sum(chunk.size for chunk in resumed) < 2 * 1.1 * (28_672 + 61_440)
    assert len({chunk.stage for chunk in resumed} - {1}) == 2
    assert solve(path, samples=samples).values == pytest.approx(result.values, abs=result.stderrs.min())


def test_samples_follow_their_time_when_stages_move(tmp_path):
    query = {"points": [[0.5, 0.6]], "time": [0.01, 0.5]}
    first = solve(tmp_path / "run", query=query)
    as_if_from(tmp_path / "run", mcpde="0.0.1", number=lambda number: 3 - number)
    assert solve(tmp_path / "run", query=query).estimates == first.estimates


@pytest.mark.parametrize("other", [{"quantity": "pilot"}, {"time": "1"}, {"approximation": "coarse"}, {"points": 0.01}])
def test_samples_of_another_quantity_are_never_used(tmp_path, other):
    solve(tmp_path / "run")
    as_if_from(tmp_path / "run", mcpde="0.0.1")
    state = read_state(tmp_path / "run")
    described = state["stages"][0]["description"]
    described |= {key: described[key] + value for key, value in other.items()}
    write_state(tmp_path / "run", state)
    result = solve(tmp_path / "run", samples=8000)
    assert says(result, "not all used") and result.estimates == solve(None, samples=8000).estimates


@pytest.mark.parametrize("spread", [0.0, 1e-6, 0.3])
def test_a_wrong_estimate_that_meets_the_goal_is_refuted(tmp_path, spread):
    solve(tmp_path / "run", samples=None, atol=3e-3)
    as_if_from(tmp_path / "run", mcpde="0.0.1", method="walks that miss a spot")
    state = read_state(tmp_path / "run")
    state["stages"][0]["tasks"][0][0] = Tally.of(np.random.default_rng(0).normal(0.25, spread, 100_000))
    write_state(tmp_path / "run", state)
    result = solve(tmp_path / "run", samples=None, atol=3e-3)
    assert says(result, "disagree") and result.stderrs.max() <= 3e-3
    assert_right(result)


@pytest.mark.parametrize("balanced", [False, True])
@pytest.mark.parametrize("spread", [0.1, 1, 10])
def test_a_combined_error_bar_is_honest_and_smaller(spread, balanced):
    generator, columns = np.random.default_rng(1), 2000

    def tally(deviation, count):
        whole, *rest = (Tally.of(generator.normal(1, deviation, (columns, 8)), balanced) for _ in range(count))
        for part in rest:
            whole.add(part)
        return whole

    saved, fresh = tally(spread, 80), tally(1, 60)
    whole = combined(saved, fresh)
    # A saved error far below the fresh one is not believed, which makes the bar twice as wide as it need be.
    scatter = np.sqrt(np.mean(((whole.mean - 1) / whole.stderr) ** 2))
    assert scatter == pytest.approx(0.5 if spread < 1 else 1, rel=0.1)
    assert np.all(whole.stderr <= fresh.stderr * 1.001) and whole.count == 1120
    assert disagreement(saved, fresh, types.SimpleNamespace(span=1, jump=0, unseen=(), tasks=1)) is None


def test_a_job_that_draws_in_its_own_way_describes_itself():
    for module in pkgutil.walk_packages(mcpde.__path__, "mcpde."):
        if module.name.startswith(("mcpde.estimators", "mcpde.models", "mcpde.planning")):
            importlib.import_module(module.name)
    jobs = chunks.Job.__subclasses__()
    for job in jobs:
        jobs += job.__subclasses__()
        assert not {"run", "scores"} & vars(job).keys() or {"describe", "method"} & vars(job).keys(), job
    assert len(jobs) > 5


@pytest.mark.parametrize(
    ("model", "name", "old", "new"),
    [
        (FLUID, "jobs.csv", "7", "5000"),
        ('[model]\nkind = "toy"', "jobs.csv", "7", "5000"),
        ('[model]\nkind = "toy"', "toy.py", "CAP = 50", "CAP = 60"),
        ('[model]\nkind = "toy"', "toy.py", "minimum", "fmin"),
    ],
    ids=["table", "a plugin's own file", "a plugin's constant", "a plugin's code"],
)
def test_a_change_that_the_first_chunk_does_not_meet_is_refused(tmp_path, monkeypatch, capsys, model, name, old, new):
    monkeypatch.chdir(tmp_path)
    for file, text in {"m.toml": model, "toy.py": PLUGIN, "jobs.csv": "1\n2\n" * 2500 + "7\n"}.items():
        Path(file).write_text(text)
    command = ["sample", "m.toml", "--samples", "256", "--seed", "1", "--checkpoint", "run", "--plugin", "toy.py"]
    assert run_mcpde(command) == 0
    Path("toy.py").write_text(PLUGIN + "# a comment changes nothing\n")
    assert run_mcpde(command) == 0 and "run: resumed\n" in capsys.readouterr().err
    Path(name).write_text(Path(name).read_text().replace(old, new))
    before = Path("run").read_bytes()
    assert run_mcpde(command) == 2 and Path("run").read_bytes() == before
    assert f"differs in {'the sampler' if name == 'toy.py' else name}" in capsys.readouterr().err


def test_a_changed_sidecar_is_refused(tmp_path):
    (tmp_path / "a.poly").write_text("0 2 0 0\n3 0\n1 1 2\n2 2 3\n3 3 1\n0\n")
    problem = mcpde.Problem(domain=tmp_path / "a.poly", boundary={"dirichlet": "x"}, query={"points": [[1, 1]]})
    (tmp_path / "a.node").write_text("3 2 0 0\n1 0 0\n2 4 0\n3 0 4\n")
    mcpde.solve(problem, samples=512, checkpoint=tmp_path / "run")
    (tmp_path / "a.node").write_text("3 2 0 0\n1 0 0\n2 5 0\n3 0 4\n")
    with pytest.raises(mcpde.InputError, match=r"differs in .*a\.node"):
        mcpde.solve(problem, samples=512, checkpoint=tmp_path / "run")


class Spot:
    def __init__(self, height):
        self.height = height

    def __call__(self, x):
        return x + self.height * (x > 9)


def interpolated(height):
    from scipy.interpolate import interp1d

    curve = interp1d([-1, 9, 10], [0, 1, height])
    return lambda x: curve(x)


HIDDEN = {
    "object": Spot,
    "method": lambda height: Spot(height).__call__,
    "nested table": lambda height: (lambda table: lambda x: x + table["a"][0] * (x > 9))({"a": [height]}),
    "keyword": lambda height: functools.partial(lambda x, by: x + by * (x > 9), by=height),
    "interpolator": interpolated,
}


@pytest.mark.parametrize("kind", HIDDEN)
def test_a_function_that_changed_where_no_walk_went_is_refused(tmp_path, kind):
    solve(tmp_path / "run", HIDDEN[kind](1), samples=512)
    as_if_from(tmp_path / "run", platform="other")
    assert says(solve(tmp_path / "run", HIDDEN[kind](1), samples=512), "resumed")
    with pytest.raises(mcpde.InputError, match="differs in boundary"):
        solve(tmp_path / "run", HIDDEN[kind](2), samples=512)


def test_a_change_that_no_digest_sees_is_refused_on_any_processor(tmp_path, monkeypatch):
    monkeypatch.setenv("HEIGHT", "1")
    solve(tmp_path / "run", data := lambda x: x * float(os.getenv("HEIGHT")))
    as_if_from(tmp_path / "run", platform="other")
    monkeypatch.setenv("HEIGHT", "1.001")
    with pytest.raises(mcpde.InputError, match="come out differently"):
        solve(tmp_path / "run", data)


def test_a_functions_bookkeeping_and_unread_settings_are_no_change(tmp_path):
    calls, config = [], {"height": 1, "samples": 1024}

    def data(x):
        calls.append(len(x))
        return config["height"] * x

    solve(tmp_path / "run", data, samples=config["samples"])
    config["samples"] = 2048
    assert solve(tmp_path / "run", data, samples=2048).estimates == solve(None, data, samples=2048).estimates


def test_a_fingerprint_ignores_rounding():
    def scaled(table):
        return lambda x: table * x

    table = np.exp(np.arange(-700.0, 700))
    assert (
        fingerprint(scaled(table)) == fingerprint(scaled(table * (1 + 2e-16))) != fingerprint(scaled(table * 1.000001))
    )
