"""The state of one stage of a run: a job, its goal, and how far each of its tasks has come."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

from mcpde.runtime.chunks import Job
from mcpde.runtime.combining import FRESH_SHARE, combined, is_informative
from mcpde.runtime.stopping import Goal
from mcpde.runtime.tally import Tally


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

    # An independent estimate from a checkpoint. With one, `tally` combines it with `fresh`, the stage's own samples.
    earlier: Tally | None = None
    fresh: Tally | None = None

    @property
    def own(self) -> Tally | None:
        return self.fresh if self.earlier else self.tally

    def add(self, tally: Tally, job: Job, is_traced: bool) -> Tally:
        if own := self.own:
            own.add(tally)
        whole = self._hold(own := own or tally)
        self.merged_chunks += 1
        if is_traced and (not self.history or own.count >= job.schedule.first << len(self.history)):
            self.history.append(job.readings(whole))
        return whole

    def _hold(self, own: Tally) -> Tally:
        self.tally, self.fresh = (combined(self.earlier, own), own) if self.earlier else (own, None)
        return self.tally

    def restore(
        self, outcome: "Outcome", own: Tally | None, chunks: int, history: list[Any], earlier: Tally | None = None
    ) -> None:
        self.earlier, self.history, self.before_short_chunk = earlier, history, None
        self.merged_chunks = self.submitted_chunks = chunks
        self.submitted_samples = own.count if own else 0
        if earlier and (limit := outcome.goal.samples) and is_informative(earlier):
            self.submitted_samples += min(earlier.count, limit - _fewest_fresh(outcome, is_at_limit=True))
        if own:
            self._hold(own)
            self.judge(outcome)

    def judge(self, outcome: "Outcome") -> None:
        """Sets its progress, and ends it if the goal is met."""
        assert self.tally
        self.progress, limit = outcome.goal.progress(self.tally, outcome.job), outcome.goal.samples
        if self.fresh and self.fresh.count < _fewest_fresh(outcome, self.tally.count >= (limit or math.inf)):
            self.progress = min(self.progress, 0.99)
        self.ended = "goal" if self.progress >= 1 else None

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


def _fewest_fresh(outcome: Outcome, is_at_limit: bool) -> int:
    """Enough samples to check an earlier estimate, however well that meets the goal by itself."""
    fewest, limit = outcome.job.fewest_samples, outcome.goal.samples
    return min(max(fewest, int(FRESH_SHARE * limit) if is_at_limit else 0), limit) if limit else fewest
