"""Chunks on a Dask cluster. This module is imported only when one is asked for."""

import logging
import secrets
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, InvalidStateError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import cloudpickle
import distributed

from mcpde.compiled import listen_to_numba, watch_compiling
from mcpde.errors import InputError, McpdeError
from mcpde.plugin.registry import unpackaged
from mcpde.runtime.chunks import Chunk, Done, Job, run_batch
from mcpde.runtime.executors import Submit, core_count
from mcpde.version import VERSION

CONNECT_SECONDS = 10
RECOUNT_SECONDS = 1.0
COMPILE_POLL_SECONDS = 0.2
_RESUME = "with --checkpoint, the same command goes on from where it was"


class _Resident(distributed.WorkerPlugin):
    """A job, with its cover. The scheduler hands it once to each worker, also to one that joins later."""

    def __init__(self, pickled: bytes) -> None:
        self.pickled, self.version = pickled, VERSION

    def setup(self, worker: Any) -> None:
        self.lock, self.cancel = threading.Lock(), threading.Event()
        self.job: Job | None = None
        self.watching = ExitStack()
        self.compiling = self.watching.enter_context(watch_compiling(lambda: None))

    def teardown(self, worker: Any) -> None:
        self.watching.close()
        self.cancel.set()

    def run(self, chunks: Sequence[Chunk]) -> Done:
        if self.version != VERSION:
            raise McpdeError(f"a worker has mcpde {VERSION} and the client has {self.version}; install one on all")
        with self.lock:  # unpickled here and not in `setup`, which would block the worker's event loop
            self.job = self.job or cloudpickle.loads(self.pickled)
            listen_to_numba()
        return run_batch(self.job, chunks, self.cancel)


class _DeafToCtrlC(distributed.WorkerPlugin):
    """A terminal sends Ctrl-C to the local workers too, but it is for the client to stop them."""

    def setup(self, worker: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run_on_worker(name: str, chunks: Sequence[Chunk]) -> tuple[Done, str, float]:
    worker: Any = distributed.get_worker()
    resident = worker.plugins[name]
    return resident.run(chunks), worker.address, resident.compiling.seconds


def _compile_seconds(name: str, dask_worker: Any) -> float:
    return float(dask_worker.plugins[name].compiling.seconds) if name in dask_worker.plugins else 0.0


class Cluster:
    batch_seconds = 0.25

    def __init__(self, client: Any, tell: Callable[[str], None]) -> None:
        self.client, self._tell = client, tell
        self._compiling: dict[str, dict[str, float]] = {}  # by job, and by worker
        self.in_flight = 2

    @property
    def compile_seconds(self) -> float:
        return sum(max(job.copy().values(), default=0.0) for job in self._compiling.copy().values())

    def _note_compiling(self, name: str, worker: str, seconds: float) -> None:
        job = self._compiling.setdefault(name, {})
        job[worker] = max(job.get(worker, 0.0), seconds)

    def _follow_compiling(self, name: str, over: threading.Event) -> None:
        """A batch tells its time of compiling when it is done, which may be after the run's time limit."""
        while not over.wait(COMPILE_POLL_SECONDS):
            with suppress(Exception):
                for worker, seconds in self.client.run(_compile_seconds, name).items():
                    self._note_compiling(name, worker, seconds)

    def _count_threads(self) -> int:
        threads = sum(self.client.nthreads().values())
        self.in_flight = 2 * threads + 2
        return int(threads)

    def _follow_size(self, over: threading.Event) -> None:
        """Workers come and go. This asks in a thread of its own, so that a slow scheduler cannot hold up Ctrl-C."""
        while not over.wait(RECOUNT_SECONDS):
            with suppress(Exception):
                self._count_threads()

    @contextmanager
    def serve(self, job: Job) -> Iterator[Submit]:
        for module in unpackaged & sys.modules.keys():
            cloudpickle.register_pickle_by_value(sys.modules[module])
        try:
            resident = _Resident(cloudpickle.dumps(job))
        except Exception as error:
            raise InputError(
                f"scheduler: the problem cannot be sent to the workers ({error}); "
                "let its functions hold no open file, lock or connection"
            ) from error
        name, over, delivered = f"mcpde-{secrets.token_hex(8)}", threading.Event(), threading.Event()
        flying: dict[Any, Future[Done]] = {}
        try:
            self.client.register_plugin(resident, name=name)
        except Exception as error:
            raise McpdeError(
                f"the cluster did not accept the job ({error!r}); check that it runs, and has mcpde {VERSION}"
            ) from error
        try:
            if not self._count_threads():
                self._tell("the cluster has no workers yet; waiting for `dask worker`")
            threading.Thread(target=self._follow_size, args=(over,), daemon=True).start()
            threading.Thread(target=self._follow_compiling, args=(name, delivered), daemon=True).start()
            yield lambda chunks: self._submit(name, chunks, flying, delivered)
        finally:
            over.set()
            delivered.set()
            if self.client.status == "running":
                with suppress(Exception):  # the results are in hand, and worth more than a tidy cluster
                    self.client.cancel(list(flying.copy()))
                    self.client.unregister_worker_plugin(name)

    def _submit(
        self, name: str, chunks: Sequence[Chunk], flying: dict[Any, Future[Done]], delivered: threading.Event
    ) -> Future[Done]:
        try:
            # In a closure, so that Dask does not search the chunks for keys of its own.
            remote = self.client.submit(lambda: _run_on_worker(name, chunks), key=f"mcpde-{secrets.token_hex(12)}")
        except Exception as error:
            raise _lost(error) from error
        local = flying[remote] = Future()

        def deliver(remote: Any) -> None:
            with suppress(InvalidStateError):  # nobody waits for it any more
                try:
                    done, worker, compiling = remote.result()
                except BaseException as error:
                    local.set_exception(error if isinstance(error, McpdeError) else _lost(error))
                else:
                    self._note_compiling(name, worker, compiling)
                    delivered.set()
                    local.set_result(done)
            del flying[remote]

        remote.add_done_callback(deliver)
        return local


def _lost(error: BaseException) -> McpdeError:
    return McpdeError(f"the cluster failed to run a chunk ({type(error).__name__}: {error}); {_RESUME}")


@contextmanager
def open_cluster(scheduler: Any, workers: int | None, tell: Callable[[str], None]) -> Iterator[Cluster]:
    """A client that the caller made stays open."""
    with ExitStack() as stack:
        if isinstance(scheduler, distributed.Client):
            if scheduler.status != "running" or scheduler.asynchronous:
                raise InputError("scheduler: the Client is closed or asynchronous; give one that is open and blocks")
            yield Cluster(scheduler, tell)
            return
        if not isinstance(scheduler, str) or not scheduler:
            raise InputError(f"scheduler: give an address, 'local' or a distributed.Client, not {scheduler!r:.60}")
        address = stack.enter_context(local_cluster(workers or core_count())) if scheduler == "local" else scheduler
        try:
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"scheduler: cannot reach {scheduler!r} ({error}); start `dask scheduler` there, "
                "and give its address like tcp://HOST:8786"
            ) from None
        yield Cluster(stack.enter_context(client), tell)


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    """Processes of one thread each, on loopback alone."""
    import dask

    settings = {
        "distributed.scheduler.http.routes": [],  # the status pages cannot be turned off, only emptied
        "distributed.worker.http.routes": [],
        "distributed.deploy.lost-worker-timeout": "1h",  # a busy machine is slow to replace a worker that died
    }
    with (
        dask.config.set(settings),
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
            plugins=(_DeafToCtrlC(),),
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster
