"""Saving a run as it goes, and taking it up again.

A resumed run starts from the top, and each stage finds its tallies here. A stage is the same as a saved one if it
has the same number and the same settings, and its first chunks, drawn again, have the same bits. Then it holds just
what an unbroken run would hold after as many chunks.
"""

import functools
import hashlib
import secrets
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcpde.atomic import check_writable
from mcpde.engine.chunks import Chunk, Done
from mcpde.engine.stage import Outcome, Task
from mcpde.engine.state_file import read_state, refusal, write_state
from mcpde.engine.tally import Tally
from mcpde.errors import McpdeError
from mcpde.problem.settings import Settings
from mcpde.version import VERSION

SHORTEST_PAUSE, LONGEST_PAUSE = 0.2, 30.0  # seconds between saves; in between, a tenth of the time so far
WITNESSES = 4


class Checkpoint:
    """`identity` has a digest for each part of the problem, by a name that a message can show."""

    def __init__(self, path: Path, identity: Mapping[str, str], settings: Settings) -> None:
        check_writable(path)
        self.path, self.notes, self.warnings = path, list[str](), list[str]()
        self._accuracy = [settings.rtol, settings.atol, settings.samples]
        seed = secrets.randbits(32) if settings.seed is None else settings.seed
        fresh = {"mcpde": VERSION, "identity": dict(identity), "seed": seed, "stages": []}
        self._state: dict[str, Any] = read_state(path) if path.exists() else fresh
        if self._state["mcpde"] != VERSION:
            raise refusal(path, f"the checkpoint was written by mcpde {self._state['mcpde']}, and this is {VERSION}")
        saved: Any = self._state["identity"]
        if changed := sorted(key for key in {*saved, *identity} if saved.get(key) != identity.get(key)):
            raise refusal(path, f"this is the checkpoint of another problem: it differs in {', '.join(changed)}")
        if settings.seed not in (None, self.seed):
            raise refusal(path, f"this is the checkpoint of a run with seed {self.seed}, not {settings.seed}")
        self._stage: dict[str, Any] = {}
        self._tasks: list[Task] = []
        self._is_behind = False
        self._started = self._due = time.monotonic()

    @property
    def seed(self) -> int:
        return int(self._state["seed"])

    def was_always_loose(self, is_loose: bool) -> bool:
        """Of the goals of all runs with this file, and this one. The samples for a tight goal serve any later one."""
        self._state["loose"] = is_loose and self._state.get("loose", True)
        return bool(self._state["loose"])

    def enter(self, number: int, outcome: Outcome, draw: Callable[[Sequence[Chunk]], Done]) -> None:
        """Fills the tasks with what is saved of this stage."""
        job, goal = outcome.job, outcome.goal
        signature = _signature(job)
        for stage in sorted(self._state["stages"], key=lambda stage: stage["signature"] != signature):
            is_alike = (stage["number"], stage["signature"]) == (number, signature)
            must_agree = stage["number"] == number == 1 and stage["accuracy"] == self._accuracy
            if not (is_alike or must_agree):
                continue
            chunks = [Chunk(self.seed, number, int(task), 0, size) for task, (size, _) in stage["witnesses"].items()]
            agrees = list(map(_digest, draw(chunks).tallies)) == [digest for _, digest in stage["witnesses"].values()]
            if agrees and is_alike:
                self._restore(stage, outcome)
                break
            if must_agree and not agrees:
                raise refusal(
                    self.path,
                    "this is the checkpoint of another problem, or of another kind of machine: "
                    "its first samples come out differently now",
                )
        else:
            if any(stage["number"] >= number for stage in self._state["stages"]):
                self._note("these settings change how samples are drawn, so the saved ones are kept but not all used")
            stage = {"number": number, "signature": signature, "witnesses": {}, "tasks": []}
        stage["accuracy"], stage["goal"] = self._accuracy, stage.get("goal") or [goal.rtol, goal.atol, goal.samples]
        self._stage, self._tasks, self._outcome = stage, outcome.tasks, outcome

    def _restore(self, stage: dict[str, Any], outcome: Outcome) -> None:
        goal, (rtol, atol, samples) = outcome.goal, stage["goal"]
        for task, (tally, chunks, history) in zip(outcome.tasks, stage["tasks"], strict=True):
            if tally is not None:
                task.tally, task.history, task.submitted_samples = tally, history, tally.count
                task.merged_chunks = task.submitted_chunks = chunks
                task.progress = goal.progress(tally, outcome.job)
                task.ended = "goal" if task.progress >= 1 else None
        self._note("resumed")
        is_looser = goal.rtol > rtol or goal.atol > atol or (goal.samples or np.inf) < (samples or np.inf)
        if is_looser and any(task.ended for task in outcome.tasks):
            self._note("it was made for a higher accuracy, so the result may have more samples than a new run's")

    def _note(self, message: str) -> None:
        if (note := f"{self.path}: {message}") not in self.notes:
            self.notes.append(note)

    def witness(self, chunk: Chunk, tally: Tally) -> None:
        """Hears of each chunk before it is merged."""
        self._is_behind = True
        if chunk.number == 0 and chunk.task % -(-len(self._tasks) // WITNESSES) == 0:
            self._stage["witnesses"][str(chunk.task)] = [chunk.size, _digest(tally)]

    def leave(self) -> None:
        self._due = min(self._due, time.monotonic())
        self.save_if_due()

    def save_if_due(self) -> None:
        if not self._is_behind or (now := time.monotonic()) < self._due:
            return
        whole, goal = [task.before_short_chunk or task for task in self._tasks], self._outcome.goal
        self._stage["tasks"] = [[task.tally, task.merged_chunks, task.history] for task in whole]
        self._stage["goal"] = [goal.rtol, goal.atol, goal.samples]
        if not any(stage is self._stage for stage in self._state["stages"]):
            self._state["stages"].append(self._stage)
        try:
            write_state(self.path, self._state)
            self._is_behind, self.warnings = False, []
        except (OSError, McpdeError) as error:  # a full disk should not cost the run as well
            self.warnings = [f"{self.path}: the checkpoint could not be saved, so it is out of date ({error})"]
        pause = min(max((now - self._started) / 10, SHORTEST_PAUSE), LONGEST_PAUSE)
        self._due = time.monotonic() + max(pause, 20 * (time.monotonic() - now))


def _digest(tally: Tally | Exception) -> str:
    if isinstance(tally, Exception):
        raise tally
    return hashlib.sha256(tally.moments.tobytes()).hexdigest()


def _signature(job: Any, depth: int = 2) -> str:
    """The plain numbers and words of a job and of its parts, such as a kernel's coarseness."""
    found = [type(job).__name__]
    for name, value in sorted(getattr(job, "__dict__", {}).items()):
        if name.startswith("_") or isinstance(getattr(type(job), name, None), functools.cached_property):
            continue
        if isinstance(value, str | int | float):
            found.append(f"{name}={value}")
        elif name == "starts" and isinstance(value, np.ndarray):
            found.append(hashlib.sha256(value.tobytes()).hexdigest())
        elif depth and not callable(value) and hasattr(value, "__dict__"):
            found.append(_signature(value, depth - 1))
    return hashlib.sha256(" ".join(found).encode()).hexdigest()
