"""Who runs the chunks."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import copy_context
from typing import Protocol

from mcpde.runtime.chunks import Chunk, Done, Job, run_batch

Submit = Callable[[Sequence[Chunk]], Future[Done]]


class Executor(Protocol):
    batch_seconds: float  # how much work makes a submission worth its cost

    @property
    def compile_seconds(self) -> float:
        """Spent in other processes."""

    @property
    def in_flight(self) -> int:
        """How many batches to keep submitted."""

    def serve(self, job: Job) -> AbstractContextManager[Submit]:
        """Leaving the context abandons the batches that are not done."""


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    batch_seconds = 0.004
    compile_seconds = 0.0

    def __init__(self, count: int | None = None) -> None:
        self.count = count or core_count()
        self.in_flight = 2 * self.count

    @contextmanager
    def serve(self, job: Job) -> Iterator[Submit]:
        cancel, pool = threading.Event(), ThreadPoolExecutor(self.count, thread_name_prefix="mcpde")
        try:
            # The context takes the file guard along, for a plugin that reads as it draws.
            yield lambda chunks: pool.submit(copy_context().run, run_batch, job, chunks, cancel)
        finally:
            cancel.set()
            pool.shutdown(wait=False, cancel_futures=True)
