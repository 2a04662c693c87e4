"""One stage in a checkpoint, and whether this run draws its first chunks alike."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np

from mcpde.runtime.chunks import Chunk, Done, Job
from mcpde.runtime.combining import combined, disagreement
from mcpde.runtime.description import Description
from mcpde.runtime.tally import Tally

Draw = Callable[[Sequence[Chunk]], Done]
ROUNDED = 1e-6  # of a chunk's standard error; far more than rounding does, and far less than one other walk


class Likeness(Enum):
    SAME_BITS, ROUNDED_OTHERWISE, DIFFERENT = range(3)


@dataclass(eq=False)
class SavedStage:
    """The names of these fields, and those of a Description, are keys of the file."""

    number: int  # its place in the run
    stream: int  # of its random numbers
    description: Description | None = None  # None, like `origin`, in a stage that the first release wrote
    origin: dict[str, Any] | None = None  # see Identity.record
    witnesses: dict[str, list[Any]] = field(default_factory=dict)  # by task: a first chunk's size, digest and readings
    tasks: list[list[Any]] = field(default_factory=list)  # each a tally, its number of chunks, and its history
    earlier: list[Tally | None] = field(default_factory=list)  # see Task.earlier
    accuracy: list[Any] = field(default_factory=list)  # rtol, atol and samples, as the user gave them
    goal: list[Any] = field(default_factory=list)  # the same, as they held for this stage
    is_refuted: bool = False

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "SavedStage":
        known = {key: value for key, value in state.items() if key in cls.__dataclass_fields__}
        known.setdefault("stream", state["number"])
        if known.get("description"):
            known["description"] = Description(**known["description"])
        return cls(**known)

    def as_state(self) -> dict[str, Any]:
        return vars(self) | {"description": self.description and vars(self.description)}

    def witness(self, chunk: Chunk, tally: Tally, job: Job) -> None:
        self.witnesses[str(chunk.task)] = [chunk.size, _digest(tally), _readings(tally, job)]

    def likeness(self, seed: int, job: Job, draw: Draw) -> Likeness:
        chunks = [Chunk(seed, self.stream, int(task), 0, size) for task, (size, *_) in self.witnesses.items()]
        found = Likeness.SAME_BITS
        for chunk, tally in zip(chunks, draw(chunks).tallies, strict=True):
            if isinstance(tally, Exception):
                raise tally
            (_, digest, *readings), (saved, _, history) = self.witnesses[str(chunk.task)], self.tasks[chunk.task]
            if saved and _form(saved) != _form(tally):
                return Likeness.DIFFERENT
            if _digest(tally) != digest:
                # The first release has readings only in its histories, which are of the first few tasks.
                if not _are_close([*readings, *history, []][0], _readings(tally, job)):
                    return Likeness.DIFFERENT
                found = Likeness.ROUNDED_OTHERWISE
        return found

    def estimate(self, task: int, job: Job) -> Tally | None:
        """From all its samples of one task, which may go back to an even earlier stage."""
        own, earlier = self.tasks[task][0], self.earlier[task] if self.earlier else None
        return combined(earlier, own) if own and earlier and not disagreement(earlier, own, job) else own or earlier


def _digest(tally: Tally) -> str:
    return hashlib.sha256(tally.moments.tobytes()).hexdigest()


def _form(tally: Tally) -> tuple[Any, ...]:
    return tally.balanced, tally.moments.shape, getattr(tally, "room", None)


def _readings(tally: Tally, job: Job) -> list[list[float]]:
    """The job's own, which are of a few columns, and one for all columns."""
    return [*job.readings(tally), [tally.count, float(np.abs(tally.mean).mean()), float(tally.stderr.mean())]]


def _are_close(before: list[list[float]], now: list[list[float]]) -> bool:
    return all(
        count == other[0] and max(abs(value - other[1]), abs(error - other[2])) <= ROUNDED * error + 1e-13 * abs(value)
        for (count, value, error), other in zip(before, now, strict=False)
    )
