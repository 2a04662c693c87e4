"""Runs a job's chunks until each task meets its goal. Chunks merge in order, so the executor changes no bit."""

import copy
import secrets
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mcpde.errors import InputError
from mcpde.problem.settings import Settings
from mcpde.runtime.chunks import Chunk, Done, Job
from mcpde.runtime.executors import Executor, Submit, Threads
from mcpde.runtime.stage import Outcome, Task
from mcpde.runtime.stopping import SECONDS_FOR_ACCURACY, Goal
from mcpde.runtime.tally import Tally

if TYPE_CHECKING:
    from mcpde.runtime.checkpoints.checkpoint import Checkpoint

POLL_SECONDS = 0.1
MOST_COLUMNS_IN_A_BATCH = 2**18


@dataclass
class Runner:
    """The seed, the executor and the clock that all stages of one answer share."""

    settings: Settings
    seed: int
    executor: Executor
    checkpoint: "Checkpoint | None" = None
    on_progress: Callable[[float], None] = lambda _: None
    on_note: Callable[[str], None] = lambda _: None
    compile_seconds: Callable[[], float] = lambda: 0.0
    interrupted: bool = False
    stages: int = 0
    sampling_seconds: float = 0.0
    traces: list[list[list[float]]] = field(default_factory=list)  # see Task.traces
    _stream: int = 0  # of this stage's random numbers: its number, unless a checkpoint gives another
    _told: set[str] = field(default_factory=set)
    _started: float = field(default_factory=time.perf_counter)
    _part: tuple[int, int, float] = (0, 1, 0.0)  # which, of how many, and when it began

    @classmethod
    def of(
        cls, settings: Settings, executor: Executor | None = None, checkpoint: "Checkpoint | None" = None
    ) -> "Runner":
        seed = checkpoint.seed if checkpoint else secrets.randbits(32) if settings.seed is None else settings.seed
        return cls(settings, seed, executor or Threads(settings.threads), checkpoint)

    @property
    def elapsed(self) -> float:
        """Since the start, less compiling."""
        return time.perf_counter() - self._started - self.compile_seconds()

    @property
    def seconds(self) -> float:
        """The time that counts against a goal's limit."""
        _, parts, began = self._part
        return (self.elapsed - began) * parts

    @property
    def part(self) -> tuple[int, int]:
        return self._part[:2]

    def tell(self, note: str) -> None:
        """At once, and only once."""
        if note not in self._told:
            self._told.add(note)
            self.on_note(note)

    def begin_part(self, part: int, parts: int) -> None:
        """An answer in several parts gives each an equal share of the time limit, and of the progress bar."""
        self._part = (part, parts, self.elapsed if part else 0.0)

    def run(self, job: Job, goal: Goal | None = None) -> Outcome:
        """Each call is a new stage, with random streams of its own. Ctrl-C ends it, and every later one."""
        outcome = Outcome(job, goal or Goal.of(self.settings, job), [Task() for _ in range(job.tasks)])
        self.stages = self._stream = self.stages + 1
        started = self.elapsed
        if job.tasks and not self.interrupted:
            with self._deferring_interrupts(), self.executor.serve(job) as submit:
                try:
                    if self.checkpoint:
                        self._stream = self.checkpoint.enter(
                            self.stages, outcome, lambda some: self._wait(submit(some))
                        )
                    self._drive(outcome, submit)
                    if self.checkpoint and self.checkpoint.check_earlier():
                        self._drive(outcome, submit)
                except KeyboardInterrupt:
                    self.interrupted = True
                finally:
                    if self.checkpoint:
                        self.checkpoint.leave(outcome)
        for task in outcome.tasks:
            task.ended = task.ended or ("interrupt" if self.interrupted else "time")
            self.traces += task.traces(job)
        self.sampling_seconds += max(self.elapsed - started, 0.0)
        return outcome

    @contextmanager
    def _deferring_interrupts(self) -> Iterator[None]:
        """Ctrl-C is noted, and acted on between merges, so that no tally is ever left half merged."""
        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def note(*_: Any) -> None:
            self.interrupted = True

        signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _is_done(self, future: Future[Done]) -> bool:
        """Waits a moment at most."""
        if self.interrupted:
            raise KeyboardInterrupt
        try:
            future.exception(POLL_SECONDS)
        except TimeoutError:
            return False
        return True

    def _wait(self, future: Future[Done]) -> Done:
        while not self._is_done(future):
            pass
        return future.result()

    def _drive(self, outcome: Outcome, submit: Submit) -> None:
        goal, tasks, limit, (part, parts, _) = outcome.goal, outcome.tasks, outcome.goal.seconds, self._part
        turns, pace = deque(range(len(tasks))), _Pace(self.executor)
        flying: deque[tuple[list[Chunk], Future[Done]]] = deque()
        progress, unsampled = sum(task.progress for task in tasks), sum(task.tally is None for task in tasks)
        while True:
            while len(flying) < self.executor.in_flight and (batch := self._next_batch(outcome, turns, pace)):
                flying.append((batch, submit(batch)))
            # A limit that the user did not set waits longer for a point that has no samples yet.
            patience = SECONDS_FOR_ACCURACY if unsampled and not goal.seconds_given else 0
            if not flying or (limit and self.seconds > max(limit, patience)):
                return
            batch, future = flying[0]
            if all(tasks[chunk.task].ended for chunk in batch):
                flying.popleft()[1].cancel()
            elif self._is_done(future):
                done = flying.popleft()[1].result()
                pace.measure(batch, done)
                for chunk, tally in zip(batch, done.tallies, strict=True):
                    if not (task := tasks[chunk.task]).ended:
                        unsampled -= task.tally is None
                        progress -= task.progress
                        self._merge(outcome, chunk, tally)
                        progress += task.progress
                self.on_progress((part + progress / len(tasks)) / parts)
            if self.checkpoint:
                self.checkpoint.save_if_due()

    def _next_batch(self, outcome: Outcome, turns: deque[int], pace: "_Pace") -> list[Chunk]:
        batch: list[Chunk] = []
        samples, limit, waiting = 0, outcome.goal.samples, []
        while turns and (not batch or (samples < pace.samples and len(batch) < pace.chunks)):
            task = outcome.tasks[index := turns.popleft()]
            size = outcome.job.schedule.size(task.submitted_chunks)
            size = size if limit is None else min(size, limit - task.submitted_samples)
            if size <= 0 or task.ended:
                continue
            if outcome.job.schedule.must_wait(task.submitted_chunks, task.merged_chunks):
                waiting.append(index)
            else:
                batch.append(Chunk(self.seed, self._stream, index, task.submitted_chunks, size))
                task.submitted_chunks += 1
                task.submitted_samples += size
                samples += size
                turns.append(index)
        turns.extend(waiting)
        return batch

    def _merge(self, outcome: Outcome, chunk: Chunk, tally: Tally | Exception) -> None:
        if isinstance(tally, Exception):
            raise tally
        if not np.isfinite(tally.moments).all():
            raise InputError(
                "a sample is infinite or not a number; rescale the data, or check that the answer is finite"
            )
        task, job, goal = outcome.tasks[chunk.task], outcome.job, outcome.goal
        if self.checkpoint:
            if chunk.size < job.schedule.size(chunk.number):
                task.before_short_chunk = copy.deepcopy(task)
            self.checkpoint.witness(chunk, tally)
        whole = task.add(tally, job, is_traced=chunk.task < Task.MOST_TRACED)
        task.judge(outcome)
        if not task.ended and goal.is_hopeless(whole, job, self.seconds):
            task.ended = "hopeless"


class _Pace:
    """How much goes into a batch: enough to be worth sending, yet little that may turn out not to be needed."""

    def __init__(self, executor: Executor) -> None:
        self._executor, self._done = executor, 0
        self.samples, self.chunks = 0.0, 1

    def measure(self, batch: list[Chunk], done: Done) -> None:
        samples, first = sum(chunk.size for chunk in batch), done.tallies[0]
        self._done += samples
        worthwhile = samples * self._executor.batch_seconds / max(done.seconds, 1e-6)
        self.samples = min(worthwhile, self._done / (4 * self._executor.in_flight))
        self.chunks = MOST_COLUMNS_IN_A_BATCH // first.moments.shape[1] if isinstance(first, Tally) else 1
