"""Against a real scheduler on loopback, with two worker processes."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time

import numba
import numpy as np
import pytest

import mcpde
from mcpde.api import Observer, pose_problem, run_problem
from mcpde.estimators.plain import PlainWalks
from mcpde.kernels.rectangle import Rectangle
from mcpde.runtime.chunks import Chunk

distributed = pytest.importorskip("distributed")

from mcpde.runtime import cluster as clusters  # noqa: E402

L_SHAPE = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]


def problem(data="x**2", **query):
    query = query or {"points": [[0.5, 0.5], [1.5, 0.5]]}
    return mcpde.Problem(domain={"polygon": L_SHAPE}, boundary={"dirichlet": data}, query=query)


@pytest.fixture(scope="module")
def client():
    mcpde.solve(problem(), samples=20_000, threads=1)  # compiles once, and not on each worker
    with clusters.local_cluster(2) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.parametrize("data", ["x**2", lambda x, y: np.sin(x) * y])
def test_the_bits_are_those_of_threads(client, data):
    expected = mcpde.solve(problem(data), rtol=3e-4, seed=3, threads=1).estimates
    assert mcpde.solve(problem(data), rtol=3e-4, seed=3, scheduler=client).estimates == expected
    assert client.status == "running"
    plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert not any(name.startswith("mcpde") for names in plugins.values() for name in names)


def test_a_field_has_the_bits_of_threads(client):
    stated, flags = problem(grid=[24, 24]), {"samples": 320, "seed": 3}
    here, there = mcpde.solve(stated, threads=1, **flags), mcpde.solve(stated, scheduler=client, **flags)
    assert list(there.estimates) == list(here.estimates)


def test_draws_are_those_of_threads(client):
    model = {"model": {"kind": "rbm", "drift": [-1], "covariance": [[1]], "reflection": [[1]]}, "query": {"time": 1}}
    here = mcpde.sample(model, draws=True, samples=20_000, seed=3, threads=1)
    there = mcpde.sample(model, draws=True, samples=20_000, seed=3, scheduler=client.scheduler.address)
    assert there.estimates == here.estimates
    assert np.array_equal(there.draws["y1"], here.draws["y1"])


def test_the_job_goes_once_to_each_worker_and_few_tasks_are_in_flight(client, tmp_path, monkeypatch):
    class Noted:
        """Leaves a line whenever it is unpickled."""

        def __init__(self, path):
            self.path = path

        def __call__(self, x):
            return x

        def __setstate__(self, state):
            self.__dict__.update(state)
            with self.path.open("a") as log:
                print(os.getpid(), file=log)

    submit, futures, most = clusters.Cluster._submit, [], []

    def counting(*arguments):
        futures.append(submit(*arguments))
        most.append(sum(not future.done() for future in futures))
        return futures[-1]

    monkeypatch.setattr(clusters.Cluster, "_submit", counting)
    mcpde.solve(problem(Noted(tmp_path / "log")), samples=2_000_000, seed=1, scheduler=client)
    assert sorted(map(int, (tmp_path / "log").read_text().split())) == sorted(client.run(os.getpid).values())
    assert len(futures) > 20 and max(most) <= 6


def test_a_fault_in_the_data_is_the_users_on_a_worker_too(client):
    def sometimes_nan(x):
        return np.where((len(x) <= 1024) & (os.getpid() != here), np.nan, x)

    here = os.getpid()
    with pytest.raises(mcpde.InputError, match="not a number"):
        mcpde.solve(problem(sometimes_nan), samples=1000, scheduler=client)


def test_what_cannot_be_sent_is_refused(client):
    lock = threading.Lock()
    with pytest.raises(mcpde.InputError, match="cannot be sent"):
        mcpde.solve(problem(lambda x: x + lock.locked()), samples=1000, scheduler=client)


def test_the_local_cluster_listens_on_loopback_alone(client):
    import psutil

    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    listening = [c.laddr.ip for process in processes for c in process.net_connections() if c.status == "LISTEN"]
    assert listening and set(listening) == {"127.0.0.1"}


def test_an_interrupted_run_on_the_cluster_resumes_on_threads(client, tmp_path):
    flags, shares = {"samples": 1_500_000, "seed": 3, "checkpoint": tmp_path / "run"}, []

    def interrupt(share):
        shares.append(share)
        if share > 0.2:
            signal.raise_signal(signal.SIGINT)

    assert run_problem(problem(), flags | {"scheduler": client}, Observer(interrupt)).interrupted
    resumed = mcpde.solve(problem(), threads=1, **flags)
    assert "resumed" in resumed.notes[-1] and shares[-1] < 1
    assert resumed.estimates == mcpde.solve(problem(), samples=1_500_000, seed=3, threads=1).estimates


def test_a_worker_killed_in_mid_run_changes_no_bit(client):
    victims, flags = list(client.run(os.getpid).values())[:1], {"samples": 1_500_000, "seed": 4}
    [killed] = victims

    def kill(share):
        if share > 0.2 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    result = run_problem(problem(), flags | {"scheduler": client}, Observer(kill))
    assert result.estimates == mcpde.solve(problem(), threads=1, **flags).estimates
    client.wait_for_workers(2, timeout=120)
    assert killed not in client.run(os.getpid).values()


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    monkeypatch.setattr(clusters, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:  # bound and not listening, so that nobody else has this port
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(mcpde.InputError, match=f"cannot reach '{address}'"):
            mcpde.solve(problem(), scheduler=address)
    with pytest.raises(mcpde.InputError, match="give an address"):
        mcpde.solve(problem(), scheduler=8786)


def test_the_command_starts_a_cluster_of_its_own(tmp_path):
    text = f'[domain]\npolygon = {L_SHAPE}\n[[boundary]]\ndirichlet = "x**2"\n[query]\npoints = [[0.5, 0.5]]\n'
    (tmp_path / "p.toml").write_text(text)
    flags = ["--scheduler", "local", "--threads", "2", "--seed", "3", "--samples", "20000", "--format", "json"]
    command = [sys.executable, "-m", "mcpde", "solve", tmp_path / "p.toml", *flags]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    expected = mcpde.solve(tmp_path / "p.toml", seed=3, samples=20_000)
    assert json.loads(done.stdout)["results"][0]["value"] == expected.values[0]


def test_compiling_on_a_worker_is_known_before_its_batch_is_done(client, tmp_path):
    def data(x):
        """On a worker, this seems to compile until the client has noticed."""
        if os.getpid() != own and not (tmp_path / "noticed").exists():
            with numba.core.event.trigger_event("numba:compile"):
                for _ in range(600):
                    if not (tmp_path / "noticed").exists():
                        time.sleep(0.05)
        return x

    own, cluster = os.getpid(), clusters.Cluster(client, print)
    posed = pose_problem(problem(data))
    job = PlainWalks(posed, Rectangle(posed.process, None), posed.interior[:1])
    with cluster.serve(job) as submit:
        batch = submit([Chunk(1, 1, 0, 0, 16)])
        while not (cluster.compile_seconds or batch.done()):
            time.sleep(0.05)
        was_done = batch.done()
        (tmp_path / "noticed").touch()
        assert not was_done and batch.result().tallies[0].count == 16
