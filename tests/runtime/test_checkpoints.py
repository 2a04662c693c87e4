import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import mcpde
from mcpde.api import Observer, functions, run_model, run_problem
from mcpde.runtime import chunks
from mcpde.runtime.checkpoints import checkpoint as checkpoints

L_SHAPE = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
FILE = f'[domain]\npolygon = {L_SHAPE}\n[[boundary]]\ndirichlet = "x**2"\n[query]\npoints = [[0.5, 0.5]]\n'
MODEL = {
    "model": {"kind": "rbm", "drift": [-1], "covariance": [[1]], "reflection": [[1]]},
    "query": {"time": 1, "expect": ["y1"], "quantiles": [0.9]},
}


def problem(data="x**2", domain=None, **query):
    query = query or {"points": [[0.5, 0.5], [1.5, 0.5], [0.9, 1.2]]}
    return mcpde.Problem(domain=domain or {"polygon": L_SHAPE}, boundary={"dirichlet": data}, query=query)


def solve(stated, **settings):
    return mcpde.solve(stated, **{"seed": 5, "threads": 1} | settings)


def interrupting(after):
    """Presses Ctrl-C after so many batches."""
    calls = iter(range(1, 10**9))
    return Observer(lambda _: signal.raise_signal(signal.SIGINT) if next(calls) == after else None)


@pytest.mark.parametrize("sampling", ["independent", "balanced"])
def test_a_run_interrupted_many_times_has_the_bits_of_an_unbroken_one(tmp_path, sampling):
    settings = {"rtol": 1e-3, "seed": 5, "threads": 1, "sampling": sampling}
    unbroken, breaks = solve(problem(), **settings), 0
    flags = settings | {"checkpoint": tmp_path / "run"}
    while (result := run_problem(problem(), flags, interrupting(3 + breaks))).interrupted:
        breaks += 1
    assert breaks >= 3
    assert result.estimates == unbroken.estimates
    assert result.convergence == unbroken.convergence


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"rtol": 3e-3}, {"rtol": 4e-4}),
        ({"samples": 20_001}, {"samples": 70_003}),  # the first run's last chunk is cut short
        ({"samples": 20_001}, {"samples": 20_001}),
        ({"samples": 100}, {"samples": 5000}),  # and here it is the only one
        ({"samples": 3000}, {"rtol": 1e-3}),  # too few to be balanced, so they cannot be used
        ({"samples": 20_001}, {"atol": 1e-4}),  # which no point has met by then
    ],
)
def test_going_on_to_more_accuracy_has_the_bits_of_a_new_run(tmp_path, first, second):
    solve(problem(), checkpoint=tmp_path / "run", **first)
    assert solve(problem(), checkpoint=tmp_path / "run", **second).estimates == solve(problem(), **second).estimates


def test_saved_samples_are_not_drawn_again(tmp_path, monkeypatch):
    first, drawn, run = solve(problem(), samples=400_000, checkpoint=tmp_path / "run"), [], chunks.run_chunk
    monkeypatch.setattr(chunks, "run_chunk", lambda job, chunk, stop: drawn.append(chunk.size) or run(job, chunk, stop))
    again = solve(problem(), samples=400_000, checkpoint=tmp_path / "run", seed=None)
    assert (again.estimates, again.seed) == (first.estimates, 5)
    assert 0 < sum(drawn) < 0.2 * 3 * 400_000


def test_a_looser_goal_gets_what_is_saved_and_is_told_so(tmp_path):
    first = solve(problem(), rtol=5e-4, checkpoint=tmp_path / "run")
    second = solve(problem(), rtol=1e-2, checkpoint=tmp_path / "run")
    assert second.estimates == first.estimates
    assert any("higher accuracy" in note for note in second.notes)


def test_draws_and_quantiles_resume(tmp_path):
    unbroken, flags = mcpde.sample(MODEL, draws=True, rtol=0.005, seed=2), {"seed": 2, "checkpoint": tmp_path / "run"}
    mcpde.sample(MODEL, draws=True, rtol=0.02, **flags)
    assert run_model(MODEL, flags | {"rtol": 0.005}, interrupting(2), draws=True).interrupted
    for _ in range(2):
        resumed = mcpde.sample(MODEL, draws=True, rtol=0.005, **flags)
        assert resumed.estimates == unbroken.estimates
        assert np.array_equal(resumed.draws["y1"], unbroken.draws["y1"])


def test_several_times_resume(tmp_path):
    stated = problem(points=[[0.5, 0.5]], time=[0.1, 0.3])
    solve(stated, rtol=0.02, checkpoint=tmp_path / "run")
    assert solve(stated, rtol=0.004, checkpoint=tmp_path / "run").estimates == solve(stated, rtol=0.004).estimates


@pytest.mark.parametrize("kind", ["rare", "refined"])
def test_an_answer_of_several_stages_resumes(tmp_path, kind):
    walls = [{"where": "x == 0", "name": "door", "kind": "absorbing"}, {"kind": "absorbing"}]
    stated = mcpde.Problem(
        domain={"box": [[0, 7 if kind == "rare" else 1], [0, 1]]},
        boundary=walls,
        query={"points": [[6 if kind == "rare" else 0.3, 0.5]], "hit": "door"},
    )
    flags = {"seed": 5, "threads": 1, "max_seconds": 3000, "kernel": "auto" if kind == "rare" else "euler"}
    saved = flags | {"checkpoint": tmp_path / "run"}
    rtol = 0.002 if kind == "rare" else 0.01
    solve(stated, rtol=0.05, **saved)
    assert run_problem(stated, saved | {"rtol": rtol}, interrupting(2)).interrupted
    assert solve(stated, rtol=rtol, **saved).estimates == solve(stated, rtol=rtol, **flags).estimates


def refused(path, stated, words, **settings):
    before = path.read_bytes()
    with pytest.raises(mcpde.InputError, match=words) as caught:
        solve(stated, samples=1000, checkpoint=path, **settings)
    assert path.name in str(caught.value)
    assert path.read_bytes() == before


def test_the_checkpoint_of_another_problem_is_refused_and_kept(tmp_path):
    path = tmp_path / "run"
    solve(problem(), samples=1000, checkpoint=path)
    refused(path, problem("y**2"), "another problem.*boundary")
    refused(path, problem(points=[[0.5, 0.5]]), "query.points")
    refused(path, problem(), "seed 5, not 6", seed=6)
    refused(path, problem(), "solver.sampling", sampling="independent")


def test_a_changed_geometry_file_is_another_problem(tmp_path):
    shape = tmp_path / "shape.wkt"
    shape.write_text("POLYGON ((0 0, 2 0, 2 2, 0 2, 0 0))")
    solve(problem(domain=shape), samples=1000, checkpoint=tmp_path / "run")
    shape.write_text("POLYGON ((0 0, 3 0, 3 2, 0 2, 0 0))")
    refused(tmp_path / "run", problem(domain=shape), "domain.file")


def test_a_changed_function_is_another_problem(tmp_path):
    def scaled(factor, table):
        return problem(lambda x: factor * table["by"] * x)

    solve(scaled(1, {"by": 1}), samples=1000, checkpoint=tmp_path / "run")
    assert "resumed" in solve(scaled(1, {"by": 1}), samples=1000, checkpoint=tmp_path / "run").notes[-1]
    refused(tmp_path / "run", scaled(2, {"by": 1}), "differs in boundary")
    refused(tmp_path / "run", scaled(1, {"by": 2}), "come out differently")


def test_a_damaged_checkpoint_is_refused_and_kept(tmp_path):
    path = tmp_path / "run"
    solve(problem(), samples=1000, checkpoint=path)
    whole = path.read_bytes()
    for place in np.random.default_rng(0).integers(len(whole), size=15):
        for damaged in (whole[:place], whole[:place] + bytes([whole[place] ^ 64]) + whole[place + 1 :]):
            path.write_bytes(damaged)
            refused(path, problem(), "damaged")
    for other, words in ((b"", "not a checkpoint"), (whole.replace(b"point 1", b"point 9", 1), "format 9")):
        path.write_bytes(other)
        refused(path, problem(), words)


def test_a_failed_save_costs_neither_the_run_nor_the_old_checkpoint(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    solve(problem(), samples=1000, checkpoint=tmp_path / "run")
    before = (tmp_path / "run").read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    result = solve(problem(), samples=5000, checkpoint=tmp_path / "run")
    assert result.estimates[0].samples == 5000 and "could not be saved" in result.warnings[-1]
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]


def test_a_file_cannot_name_a_checkpoint_or_a_scheduler(tmp_path):
    for key in ("checkpoint", "scheduler"):
        (tmp_path / "p.toml").write_text(f'{FILE}[solver]\n{key} = "local"\n')
        with pytest.raises(mcpde.InputError, match=f"--{key}"):
            mcpde.load(tmp_path / "p.toml")


def test_an_interrupted_call_raises_with_its_estimate(monkeypatch):
    monkeypatch.setattr(functions, "Observer", lambda: interrupting(after=3))
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(problem(), rtol=1e-9, sampling="independent")
    assert caught.value.result.interrupted and caught.value.result.estimates[0].samples > 0
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_call_that_is_interrupted_while_it_sets_up_has_no_estimate():
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(problem(lambda x: signal.raise_signal(signal.SIGINT)))
    assert caught.value.result is None


def test_ctrl_c_prints_the_estimate_so_far(tmp_path):
    (tmp_path / "p.toml").write_text(FILE)
    flags = ["--rtol", "1e-9", "--threads", "1", "--seed", "1", "--format", "json", "--checkpoint", tmp_path / "run"]
    command = [sys.executable, "-m", "mcpde", "solve", tmp_path / "p.toml", *flags, "-o", tmp_path / "r.json"]
    default = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731  (a background job ignores it)
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=default) as process:
        while not (tmp_path / "run").exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=30)
    [found] = json.loads(out)["results"]
    assert process.returncode == 130 and b"interrupted" in err and b"Traceback" not in err
    assert abs(found["value"] - 0.5121) < 5 * found["stderr"] + 1e-4
    assert mcpde.load_result(tmp_path / "r.json").interrupted


def kill_until_done(folder):
    """In a process of its own, which forks so that no run pays for starting Python."""
    checkpoints.SHORTEST_PAUSE = 0  # so that many kills fall in the middle of a save
    settings, pauses, kills = {"samples": 1_200_001, "threads": 2}, np.random.default_rng(1), 0
    solve(problem(), samples=20_000)
    started, unbroken = time.perf_counter(), solve(problem(), **settings)
    longest = (time.perf_counter() - started) / 4
    while True:
        if (child := os.fork()) == 0:
            solve(problem(), checkpoint=folder / "run", **settings).save(folder / "result.json")
            os._exit(0)
        time.sleep(pauses.uniform(0, longest * (1 + kills / 10)))
        os.kill(child, signal.SIGKILL)
        if (status := os.waitpid(child, 0)[1]) == 0:
            break
        assert os.WIFSIGNALED(status)
        kills += 1
    resumed = mcpde.load_result(folder / "result.json")
    assert kills >= 2 and "resumed" in resumed.notes[-1]
    assert resumed.estimates == unbroken.estimates


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_run_killed_at_random_moments_has_the_bits_of_an_unbroken_one(tmp_path):
    done = subprocess.run([sys.executable, __file__, tmp_path], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    kill_until_done(Path(sys.argv[1]))
