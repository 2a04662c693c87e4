"""Each job in examples/ has a true answer in answers.py, a picture, and a place in examples/README.md."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import mcpde
from docs import answers
from in_process import run_mcpde

FOLDER = Path(__file__).parents[2] / "examples"
REDRAW = runpy.run_path(str(FOLDER / "redraw.py"))
LOOSER = {"bracket-field": 0.003}  # for jobs whose own accuracy costs far more than the check below needs
each_job = pytest.mark.parametrize("job", REDRAW["JOBS"], ids=lambda job: job.stem)


def run(job):
    """Values, standard errors and biases. A script leaves the first two in variables of those names."""
    if job.suffix == ".py":
        names = runpy.run_path(str(job), run_name="__main__")
        return np.array(names["values"]), np.array(names["stderrs"]), 0
    flags = ["--rtol", LOOSER[job.stem]] if job.stem in LOOSER else []
    # The time limit is far off, so that the seed alone fixes the result.
    assert run_mcpde([*REDRAW["arguments_of"](job), "--max-seconds", 300, *flags, "-o", "result.nc"]) == 0
    result = mcpde.load_result("result.nc")
    assert not result.warnings
    return result.values, result.stderrs, 0 if result.exact else max(each.bias for each in result.estimates)


@each_job
def test_the_answer_is_true(job, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values, stderrs, bias = run(job)
    truth = getattr(answers, job.stem.replace("-", "_"))()
    if isinstance(truth, dict):
        values, stderrs = (np.array([array[index] for index in truth]) for array in (values, stderrs))
        truth = list(truth.values())
    assert (abs(values - np.reshape(truth, values.shape)) <= 4 * stderrs + bias).all(), f"{values} is not {truth}"
    assert (stderrs + bias).max() < 0.025 * np.abs(truth).max(), "the run is too rough to show a fault"
    assert Path(f"{job.stem}.png").exists()


@each_job
def test_the_index_shows_it(job):
    index = (FOLDER / "README.md").read_text(encoding="utf-8")
    assert f"]({job.name})" in index and f"](pictures/{job.stem}.png)" in index
    assert (FOLDER / "pictures" / f"{job.stem}.png").stat().st_size < 80_000
