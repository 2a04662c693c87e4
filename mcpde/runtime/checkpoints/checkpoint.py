"""Saving a run as it goes, and taking it up again. A resumed run starts from the top, and finds its tallies here."""

import secrets
import time
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from mcpde.atomic import check_writable
from mcpde.errors import McpdeError
from mcpde.runtime.checkpoints.identity import Identity
from mcpde.runtime.checkpoints.resuming import Match, SavedStages
from mcpde.runtime.checkpoints.saved_stage import Draw, SavedStage
from mcpde.runtime.checkpoints.state_file import read_state, refusal, write_state
from mcpde.runtime.chunks import Chunk
from mcpde.runtime.combining import can_combine, disagreement
from mcpde.runtime.description import RARE_VALUE
from mcpde.runtime.stage import Outcome
from mcpde.runtime.tally import Tally
from mcpde.version import VERSION

SHORTEST_PAUSE, LONGEST_PAUSE = 0.2, 30.0  # seconds between saves; in between, a tenth of the time so far
WITNESSES = 4
FRESH_STREAMS = 2**20  # above the number of any stage


class Checkpoint:
    def __init__(self, path: Path, identity: Identity) -> None:
        check_writable(path)
        statement, settings = identity.statement, identity.statement.settings
        self.path, self._identity = path, identity
        seed = secrets.randbits(32) if settings.seed is None else settings.seed
        own = {"mcpde": VERSION, "tables": statement.identity()}
        saved: dict[str, Any] = read_state(path) if path.exists() else own | {"seed": seed, "stages": []}
        old = saved["tables"] if "tables" in saved else saved["identity"]
        new: Any = own["tables"] if "tables" in saved else statement.identity(with_functions=True)
        self._refuse_changes([key for key in {*old, *new} if old.get(key) != new.get(key)])
        if settings.seed not in (None, saved["seed"]):
            raise refusal(path, f"this is the checkpoint of a run with seed {saved['seed']}, not {settings.seed}")
        self._stages = [SavedStage.from_state(stage) for stage in saved["stages"]]
        self._saved = SavedStages(self._stages, saved["seed"], saved["mcpde"], identity)
        self._state: dict[str, Any] = saved | own
        self._is_checked = self._is_resumed = self._is_behind = False
        self._notes, self._failure = list[str](), list[str]()
        self._started = self._due = time.monotonic()

    @property
    def seed(self) -> int:
        return int(self._state["seed"])

    @property
    def notes(self) -> list[str]:
        resumed = "resumed"
        if self._state.get("mixed"):
            resumed += (
                " from another version of mcpde or another processor, so the bits will differ from an unbroken run's"
            )
        return [f"{self.path}: {note}" for note in [resumed] * self._is_resumed + self._notes]

    @property
    def warnings(self) -> list[str]:
        return [f"{self.path}: {warning}" for warning in (*self._state.get("warnings", ()), *self._failure)]

    def was_always_loose(self, is_loose: bool) -> bool:
        """Of the goals of all runs with this file, and this one. The samples for a tight goal serve any later one."""
        self._state["loose"] = is_loose and self._state.get("loose", True)
        return bool(self._state["loose"])

    def _refuse_changes(self, changed: list[str]) -> None:
        if changed:
            names = ", ".join(sorted(set(changed)))
            raise refusal(self.path, f"this is the checkpoint of another problem: it differs in {names}")

    def enter(self, number: int, outcome: Outcome, draw: Draw) -> int:
        """Fills the tasks with what is saved of this stage. Returns the number of its random stream."""
        if not self._is_checked:  # by now the problem's files have been read
            origins, self._is_checked = [stage.origin for stage in self._stages] or [None], True
            self._refuse_changes([name for origin in origins for name in self._identity.compare(origin).changed])
        goal, description = outcome.goal, outcome.job.describe()
        if description.quantity.startswith(RARE_VALUE):
            description = replace(description, settings=f"{description.settings}, {self._identity.statement.guide()}")
        match = self._saved.match(number, description, outcome.job, draw)
        if match.suspects:
            cause = f"its first samples come out differently now, as if {' or '.join(match.suspects)} had changed"
            raise refusal(self.path, f"this is the checkpoint of another problem: {cause}")
        self._is_resumed |= bool(match.continued or match.estimates)
        self._state["mixed"] = self._state.get("mixed") or not match.has_same_bits
        stage = self._continued(match.continued, outcome) if match.continued else self._begun(number, match, outcome)
        stage.number, stage.description, stage.accuracy = number, description, self._identity.accuracy
        stage.goal = stage.goal or [goal.rtol, goal.atol, goal.samples]
        self._stage, self._outcome = stage, outcome
        return stage.stream

    def _continued(self, stage: SavedStage, outcome: Outcome) -> SavedStage:
        goal, (rtol, atol, samples) = outcome.goal, stage.goal
        for task, (own, chunks, history), earlier in zip_longest(outcome.tasks, stage.tasks, stage.earlier):
            task.restore(outcome, own, chunks, history, earlier)
        is_looser = goal.rtol > rtol or goal.atol > atol or (goal.samples or np.inf) < (samples or np.inf)
        if is_looser and any(task.ended for task in outcome.tasks):
            self._note("it was made for a higher accuracy, so the result may have more samples than a new run's")
        return stage

    def _begun(self, number: int, match: Match, outcome: Outcome) -> SavedStage:
        for task, earlier in zip(outcome.tasks, match.estimates, strict=False):
            task.restore(outcome, None, 0, [], earlier)
        if not match.estimates and (left := [stage for stage in self._saved.unused if stage.number >= number]):
            cause = "this version or these settings" if any(map(self._saved.is_foreign, left)) else "these settings"
            self._note(f"{cause} change how samples are drawn, so the saved ones are kept but not all used")
        if match.unchecked:
            self._note(f"it cannot tell whether {' or '.join(match.unchecked)} has changed; if so, remove it")
        fresh = max([FRESH_STREAMS, *(stage.stream for stage in self._stages)]) + 1
        return SavedStage(number, fresh if self._state["mixed"] else number)

    def _note(self, message: str) -> None:
        if message not in self._notes:
            self._notes.append(message)

    def check_earlier(self) -> bool:
        """Drops the stage's independent estimates if fresh samples refute one. True if some were dropped."""
        outcome = self._outcome
        pairs = [(task, task.earlier, task.own) for task in outcome.tasks if task.earlier and task.own]
        conflict = next(filter(None, (disagreement(saved, own, outcome.job) for _, saved, own in pairs)), None)
        dropped = outcome.tasks if conflict else [task for task, saved, own in pairs if not can_combine(saved, own)]
        if conflict:
            self._state.setdefault("warnings", []).append(
                f"the saved estimate and the new one disagree beyond their errors ({conflict}), so only the new is used"
            )
            for stage in self._saved.unused:
                stage.is_refuted = True
        elif dropped:
            self._note("some saved samples tell too little, or lack raw draws, so they are kept but not used")
        if len(pairs) > len(dropped):
            self._note("its samples could not be continued, so their estimate is combined with a new one")
        for task in dropped:
            task.restore(outcome, task.own, task.merged_chunks, [outcome.job.readings(task.own)] if task.own else [])
        self._is_behind |= bool(dropped)
        return bool(dropped)

    def witness(self, chunk: Chunk, tally: Tally) -> None:
        """Hears of each chunk before it is merged."""
        self._is_behind = True
        if chunk.number == 0 and chunk.task % -(-len(self._outcome.tasks) // WITNESSES) == 0:
            self._stage.witness(chunk, tally, self._outcome.job)

    def leave(self, outcome: Outcome) -> None:
        if getattr(self, "_outcome", None) is outcome:
            self.check_earlier()
            self._due = min(self._due, time.monotonic())
            self.save_if_due()

    def save_if_due(self) -> None:
        if not self._is_behind or (now := time.monotonic()) < self._due:
            return
        stage, goal = self._stage, self._outcome.goal
        whole = [task.before_short_chunk or task for task in self._outcome.tasks]
        stage.tasks = [[task.own, task.merged_chunks, task.history] for task in whole]
        stage.earlier = [task.earlier for task in whole] if any(task.earlier for task in whole) else []
        stage.goal, stage.origin = [goal.rtol, goal.atol, goal.samples], self._identity.record()
        if stage not in self._stages:
            self._stages.append(stage)
        try:
            write_state(self.path, self._state | {"stages": [stage.as_state() for stage in self._stages]})
            self._is_behind, self._failure = False, []
        except (OSError, McpdeError) as error:  # a full disk should not cost the run as well
            self._failure = [f"the checkpoint could not be saved, so it is out of date ({error})"]
        pause = min(max((now - self._started) / 10, SHORTEST_PAUSE), LONGEST_PAUSE)
        self._due = time.monotonic() + max(pause, 20 * (time.monotonic() - now))
