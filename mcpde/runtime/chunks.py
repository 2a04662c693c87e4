"""The unit of work. A chunk's size and random stream depend on its number alone, never on who runs it, or when."""

import functools
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcpde.problem.unseen import Unseen
from mcpde.runtime.description import Description
from mcpde.runtime.tally import Tally


@dataclass(frozen=True)
class Schedule:
    """Chunks start small, so that a loose tolerance is cheap, and double after every `per_size` of them."""

    first: int
    largest: int
    per_size: int = 2
    waits: bool = False  # before each new size, until the earlier chunks have shown that it is needed

    def size(self, number: int) -> int:
        return min(self.first << min(number // self.per_size, 40), self.largest)

    def must_wait(self, number: int, merged: int) -> bool:
        return self.waits and number % self.per_size == 0 and merged < number


def is_milestone(chunks: int) -> bool:
    """True at eight counts in each doubling. It keeps no state, so a resumed run meets the same ones."""
    return chunks % (1 << max(chunks.bit_length() - 4, 0)) == 0


class Job(ABC):
    """Samples for some `tasks`, such as query points, each of which stops by itself. It must pickle."""

    tasks: int
    schedule: Schedule
    fewest_samples: int = 1000
    default_rtol: float = 1e-3
    span: float = 1.0  # about how far an outcome that was never seen could lie from the others
    jump: float = 0.0  # the widest gap among the data, beyond which no sample may have gone yet
    unseen: tuple[Unseen, ...] = ()  # concentrated data that few samples meet

    @abstractmethod
    def run(self, task: int, count: int, generator: np.random.Generator) -> Tally:
        """`count` samples. Call `check_cancelled` every fraction of a second."""

    @abstractmethod
    def describe(self) -> Description:
        """For checkpoints. A subclass that changes what a sample is must change this too."""

    def readings(self, tally: Tally) -> list[list[float]]:
        """Samples, value and standard error of the first few columns, for pictures of convergence."""
        return [[tally.count, *pair] for pair in zip(tally.mean[:8].tolist(), tally.stderr[:8].tolist(), strict=True)]


class Chunk(NamedTuple):
    seed: int
    stage: int  # tells apart the runs behind one answer, such as a pilot and the main run
    task: int
    number: int
    size: int

    def generator(self) -> np.random.Generator:
        key = np.random.SeedSequence(self.seed, spawn_key=(self.stage, self.task, self.number))
        return np.random.Generator(np.random.SFC64(key))


def origin_of(generator: np.random.Generator) -> tuple[int, int, int]:
    """The seed, the stage and the number of the chunk that a generator belongs to."""
    key = generator.bit_generator.seed_seq
    assert isinstance(key, np.random.SeedSequence) and isinstance(key.entropy, int)
    return key.entropy, key.spawn_key[0], key.spawn_key[2]


class Cancelled(Exception):
    """Nobody waits for this chunk any more."""


_cancel: ContextVar[threading.Event | None] = ContextVar("cancel", default=None)


def check_cancelled() -> None:
    if (event := _cancel.get()) and event.is_set():
        raise Cancelled


@functools.cache
def _keep_freed_memory() -> None:
    """glibc hands free memory back to the system, at a page fault for every page of the next chunk, unless it has
    seen a larger block freed. This one is never touched, so it costs nothing."""
    np.empty(30 * 2**20, np.uint8)


def run_chunk(job: Job, chunk: Chunk, cancel: threading.Event | None = None) -> Tally:
    _keep_freed_memory()
    token = _cancel.set(cancel)
    try:
        return job.run(chunk.task, chunk.size, chunk.generator())
    finally:
        _cancel.reset(token)


class Done(NamedTuple):
    """A batch of chunks. A fault stays with its chunk, since one that turns out not to be needed must not count."""

    tallies: list[Tally | Exception]
    seconds: float


def run_batch(job: Job, chunks: Sequence[Chunk], cancel: threading.Event) -> Done:
    started, tallies = time.perf_counter(), list[Tally | Exception]()
    for chunk in chunks:
        if cancel.is_set():
            raise Cancelled
        try:
            tallies.append(run_chunk(job, chunk, cancel))
        except Exception as fault:
            tallies.append(fault)
    return Done(tallies, time.perf_counter() - started)
