"""Runs a job's chunks until each task meets its goal. Chunks merge in order, so the executor changes no bit."""

import secrets
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field

import numpy as np

from mcpde.engine.chunks import Chunk, Job
from mcpde.engine.executors import Executor, Threads
from mcpde.engine.stopping import Goal
from mcpde.engine.tally import Tally
from mcpde.errors import InputError
from mcpde.problem.settings import Settings

POLL_SECONDS = 0.1


@dataclass
class Task:
    tally: Tally | None = None
    progress: float = 0.0
    ended: str | None = None  # 'goal', 'time', 'hopeless' or 'interrupt'
    submitted_chunks: int = 0
    submitted_samples: int = 0


@dataclass(frozen=True)
class Outcome:
    job: Job
    goal: Goal
    tasks: list[Task]


@dataclass
class Runner:
    """The seed, the executor and the clock that all stages of one answer share."""

    settings: Settings
    seed: int
    executor: Executor
    on_progress: Callable[[float], None] = lambda _: None
    compile_seconds: Callable[[], float] = lambda: 0.0
    interrupted: bool = False
    stages: int = 0
    sampling_seconds: float = 0.0
    _started: float = field(default_factory=time.perf_counter)

    @classmethod
    def of(cls, settings: Settings) -> "Runner":
        seed = secrets.randbits(32) if settings.seed is None else settings.seed
        return cls(settings, seed, Threads(settings.threads))

    @property
    def seconds(self) -> float:
        """Since the start, less compiling."""
        return time.perf_counter() - self._started - self.compile_seconds()

    def run(self, job: Job, goal: Goal | None = None) -> Outcome:
        """Each call is a new stage, with random streams of its own. Ctrl-C ends it, and every later one."""
        outcome = Outcome(job, goal or Goal.of(self.settings, job), [Task() for _ in range(job.tasks)])
        self.stages += 1
        started = self.seconds
        try:
            if not self.interrupted:
                self._drive(outcome)
        except KeyboardInterrupt:
            self.interrupted = True
        for task in outcome.tasks:
            task.ended = task.ended or ("interrupt" if self.interrupted else "time")
        self.sampling_seconds += max(self.seconds - started, 0.0)
        return outcome

    def _drive(self, outcome: Outcome) -> None:
        job, goal, tasks = outcome.job, outcome.goal, outcome.tasks
        turns = deque(range(len(tasks)))
        flying: deque[tuple[Task, Future[Tally]]] = deque()
        total_progress, unsampled = 0.0, len(tasks)
        with self.executor.serve(job) as submit:
            while turns or flying:
                while turns and len(flying) < self.executor.in_flight:
                    index = turns.popleft()
                    if chunk := self._next_chunk(outcome, index):
                        flying.append((tasks[index], submit(chunk)))
                        turns.append(index)
                # Only the user's own limit may leave a point with no samples.
                if not flying or (
                    goal.seconds and self.seconds > goal.seconds and (goal.seconds_given or not unsampled)
                ):
                    return
                task, future = flying[0]
                if task.ended:
                    flying.popleft()[1].cancel()
                    continue
                try:
                    future.exception(POLL_SECONDS)
                except TimeoutError:
                    continue
                unsampled -= task.tally is None
                total_progress -= task.progress
                self._merge(outcome, task, flying.popleft()[1].result())
                total_progress += task.progress
                self.on_progress(total_progress / len(tasks))

    def _next_chunk(self, outcome: Outcome, index: int) -> Chunk | None:
        task, limit = outcome.tasks[index], outcome.goal.samples
        size = outcome.job.schedule.size(task.submitted_chunks)
        size = size if limit is None else min(size, limit - task.submitted_samples)
        if task.ended or not size:
            return None
        task.submitted_chunks += 1
        task.submitted_samples += size
        return Chunk(self.seed, self.stages, index, task.submitted_chunks - 1, size)

    def _merge(self, outcome: Outcome, task: Task, tally: Tally) -> None:
        if not np.isfinite(tally.moments).all():
            raise InputError(
                "a sample is infinite or not a number; rescale the data, or check that the answer is finite"
            )
        if task.tally is None:
            task.tally = tally
        else:
            task.tally.add(tally)
        task.progress = outcome.goal.progress(task.tally, outcome.job)
        if task.progress >= 1:
            task.ended = "goal"
        elif outcome.goal.is_hopeless(task.tally, outcome.job, self.seconds):
            task.ended = "hopeless"
