"""Programs and stored files of mcpde 0.1.0 keep working. That release wrote every stored file here."""

import json
import math
import runpy
import shutil
import sys
from inspect import Parameter
from pathlib import Path

import numpy as np
import pytest

import mcpde
from in_process import fresh_registry, run_mcpde
from mcpde.runtime.checkpoints import first_release
from mcpde.runtime.checkpoints.state_file import read_state, write_state
from mcpde.runtime.tally import MEAN

HERE = Path(__file__).parent
L_SHAPE = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
CORNER = 1.026791926
POSITIONAL = (Parameter.POSITIONAL_ONLY.name, Parameter.POSITIONAL_OR_KEYWORD.name)


def test_its_program_runs_unchanged(capsys):
    with fresh_registry():
        runpy.run_path(str(HERE / "program.py"), run_name="__main__")
    assert capsys.readouterr().out == "old program ok\n"


def test_its_public_surface_is_still_there():
    then = json.loads((HERE / "surface.json").read_text())
    now = runpy.run_path(str(HERE / "surface.py"))["surface"]()
    assert set(then["names"]) - set(now["names"]) == set()
    for name, old in then["signatures"].items():
        new = now["signatures"][name]
        for place, (parameter, kind, _) in enumerate(old):
            assert [parameter, kind] in [
                each[:2] for each in (new[place : place + 1] if kind in POSITIONAL else new)
            ], name
        assert {each[0] for each in new if each[2]} <= {each[0] for each in old if each[2]}, name


@pytest.mark.parametrize("name", ["solve.json", "sample.json"])
def test_a_stored_result_opens_whole(name, tmp_path):
    mcpde.load_result(HERE / name).save(tmp_path / name)
    then, now = (json.loads((folder / name).read_text()) for folder in (HERE, tmp_path))
    assert {key: now[key] for key in then} == then


def test_a_stored_field_opens_whole(tmp_path):
    import xarray

    mcpde.load_result(HERE / "field.nc").save(tmp_path / "field.nc")
    then, now = (xarray.load_dataset(folder / "field.nc", engine="scipy") for folder in (HERE, tmp_path))
    xarray.testing.assert_equal(then, now)
    old, new = (json.loads(dataset.attrs["mcpde_record"]) for dataset in (then, now))
    assert {key: new[key] for key in old} == old
    assert run_mcpde(["plot", HERE / "field.nc", "--show", "value", "-o", tmp_path / "field.png"]) == 0


@pytest.fixture(params=["same methods", "other methods"])
def methods(request, monkeypatch):
    """A later version may draw every sample in another way."""
    if request.param == "other methods":
        monkeypatch.setattr(first_release, "METHODS", frozenset())
    return request.param


def resumed(source, folder, run=mcpde.solve, **settings):
    result = run(
        source,
        checkpoint=shutil.copy(source.with_suffix(".run"), folder),
        threads=1,
        **settings,
    )
    assert any("resumed" in note and "bits will differ" in note for note in result.notes), result.notes
    assert not any("not all used" in note for note in result.notes), result.notes
    assert not any("disagree" in warning for warning in result.warnings), result.warnings
    return result


def assert_near(values, errors, truth):
    assert np.all(np.abs(values - np.array(truth)) <= 4.5 * errors + 1e-12), (
        values,
        errors,
    )


def test_the_checkpoint_of_another_processor_goes_on(tmp_path, methods):
    result = resumed(HERE / "corner.toml", tmp_path, samples=300_000)
    assert_near(result.values, result.stderrs, [CORNER])
    assert result.estimates[0].samples == 300_000


def test_a_wrong_saved_estimate_is_refuted(tmp_path, monkeypatch):
    monkeypatch.setattr(first_release, "METHODS", frozenset())
    state = read_state(HERE / "corner.run")
    state["stages"][0]["tasks"][0][0].moments[MEAN] *= 1.005
    state["stages"][0]["tasks"][0][0].moments[-2] *= 1.005
    write_state(tmp_path / "run", state)
    for _ in range(2):
        result = mcpde.solve(
            HERE / "corner.toml",
            samples=135_168,
            checkpoint=tmp_path / "run",
            threads=1,
        )
        assert "disagree" in result.warnings[-1] and result.estimates[0].samples == 135_168
        assert_near(result.values, result.stderrs, [CORNER])


def test_each_time_gets_its_own_samples(tmp_path, methods):
    result = resumed(HERE / "checkpoints/times.toml", tmp_path)
    x, y, time = np.array([[*e.about["point"], e.about["time"]] for e in result.estimates]).T
    assert_near(
        result.values,
        result.stderrs,
        np.sin(np.pi * x) * np.sin(np.pi * y) * np.exp(-2 * np.pi**2 * time),
    )
    assert min(e.samples for e in result.estimates if e.stderr) > (20_000 if methods == "other methods" else 19_999)


def test_values_and_gradients_get_their_own_samples(tmp_path, methods):
    result = resumed(HERE / "checkpoints/gradient.toml", tmp_path)
    assert_near(result.values, result.stderrs, [0.3, 0.75])
    assert_near(result.gradients, result.gradient_stderrs, [[0.6, 0.5], [0.5, 1.5]])
    assert methods == "same methods" or result.estimates[0].details["gradient_samples"] > 20_000


def test_a_field_goes_on(tmp_path, methods):
    result = resumed(HERE / "checkpoints/field.toml", tmp_path)
    inside = np.isfinite(result.values)
    assert_near(
        result.values[inside],
        result.stderrs[inside],
        np.outer(result.grid["y"], result.grid["x"])[inside],
    )


def test_a_rare_event_goes_on_without_its_pilot(tmp_path, methods):
    result = resumed(HERE / "checkpoints/rare.toml", tmp_path)
    assert_near(
        result.values,
        result.stderrs,
        [8 * math.exp(-7 * math.pi) * math.sinh(math.pi) / math.pi],
    )
    assert result.stderrs[0] < 0.005 * result.values[0]
    assert methods == "same methods" or result.estimates[0].samples > 4096


def test_draws_go_on_and_none_comes_twice(tmp_path, methods):
    result = resumed(
        HERE / "checkpoints/queue.toml",
        tmp_path,
        mcpde.sample,
        samples=2048,
        draws=True,
    )
    assert_near(result.values, result.stderrs, [0.5, math.log(2) / 2])
    saved = read_state(HERE / "checkpoints/queue.run")["stages"][0]["tasks"][0][0].kept().state["y1"]
    assert len(set(result.draws["y1"])) == 2048 and set(saved) <= set(result.draws["y1"])


@pytest.mark.skipif(
    sys.version_info[:2] != (3, 11),
    reason="that release knew a function by its byte code",
)
def test_a_changed_function_is_refused(tmp_path):
    def solve(table, name="function-independent.run", sampling="independent"):
        boundary, query = (
            {"dirichlet": lambda x: table["by"] * x},
            {"points": [[0.5, 0.5]]},
        )
        problem = mcpde.Problem(domain={"polygon": L_SHAPE}, boundary=boundary, query=query)
        return mcpde.solve(
            problem,
            samples=20_000,
            sampling=sampling,
            checkpoint=shutil.copy(HERE / "checkpoints" / name, tmp_path),
        )

    assert any("resumed" in note for note in solve({"by": 1}).notes)
    with pytest.raises(mcpde.InputError, match=r"as if boundary\[1\].dirichlet had changed"):
        solve({"by": 1.001})
    # These samples had a control variate that is gone, so only their estimate can be compared.
    same = solve({"by": 1}, "function.run", "auto")
    changed = solve({"by": 1.1}, "function.run", "auto")
    assert any("resumed" in note for note in same.notes) and not same.warnings
    assert "disagree" in changed.warnings[-1]
    assert abs(changed.values[0] - 0.55) < 4.5 * changed.stderrs[0]
