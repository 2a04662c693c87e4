"""The state of one stage of a run: a job, its goal, and how far each of its tasks has come."""

from dataclasses import dataclass, field
from typing import ClassVar

from mcpde.engine.chunks import Job
from mcpde.engine.stopping import Goal
from mcpde.engine.tally import Tally


@dataclass
class Task:
    MOST_TRACED: ClassVar[int] = 8

    tally: Tally | None = None
    progress: float = 0.0
    ended: str | None = None  # 'goal', 'time', 'hopeless' or 'interrupt'
    submitted_chunks: int = 0
    submitted_samples: int = 0
    merged_chunks: int = 0
    history: list[list[list[float]]] = field(default_factory=list)  # Job.readings at each doubling of the samples
    # A limit on the samples cuts the last chunk short. A run with a higher limit goes on from before that chunk.
    before_short_chunk: "Task | None" = None

    def add(self, tally: Tally, job: Job, is_traced: bool) -> Tally:
        if self.tally is None:
            self.tally = tally
        else:
            self.tally.add(tally)
        self.merged_chunks += 1
        if is_traced and (not self.history or self.tally.count >= job.schedule.first << len(self.history)):
            self.history.append(job.readings(self.tally))
        return self.tally

    def traces(self, job: Job) -> list[list[list[float]]]:
        """For each of the job's readings, rows of samples, value and standard error, up to the present."""
        if self.tally is None or not self.history:
            return []
        now = job.readings(self.tally)
        history = self.history if self.history[-1][0][0] == now[0][0] else [*self.history, now]
        return [list(trace) for trace in zip(*history, strict=True)]


@dataclass(frozen=True)
class Outcome:
    job: Job
    goal: Goal
    tasks: list[Task]
