"""Who runs the chunks."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from typing import Protocol

from mcpde.engine.chunks import Chunk, Job, run_chunk
from mcpde.engine.tally import Tally

Submit = Callable[[Chunk], Future[Tally]]


class Executor(Protocol):
    in_flight: int  # how many chunks to keep submitted

    def serve(self, job: Job) -> AbstractContextManager[Submit]:
        """Leaving the context abandons the chunks that are not done."""


class Threads:
    def __init__(self, count: int | None = None) -> None:
        self.count = count or (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        )
        self.in_flight = 2 * self.count

    @contextmanager
    def serve(self, job: Job) -> Iterator[Submit]:
        cancel, pool = threading.Event(), ThreadPoolExecutor(self.count, thread_name_prefix="mcpde")
        try:
            yield lambda chunk: pool.submit(run_chunk, job, chunk, cancel)
        finally:
            cancel.set()
            pool.shutdown(wait=False, cancel_futures=True)
