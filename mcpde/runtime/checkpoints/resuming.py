"""Which saved samples serve a stage of a resumed run.

A stage continues a saved one that has the same description, and whose first chunks come out alike when they are drawn
again. Failing that, what another version or processor has saved of the same quantity serves as an independent estimate.
"""

from typing import NamedTuple

from mcpde.runtime.checkpoints import first_release
from mcpde.runtime.checkpoints.identity import Identity, platform_name
from mcpde.runtime.checkpoints.saved_stage import Draw, Likeness, SavedStage
from mcpde.runtime.chunks import Job
from mcpde.runtime.description import RARE_VALUE, VALUE, Description
from mcpde.runtime.tally import Tally
from mcpde.version import VERSION


class Match(NamedTuple):
    continued: SavedStage | None = None
    has_same_bits: bool = True  # as an unbroken run
    estimates: tuple[Tally | None, ...] = ()  # otherwise, an independent one for each task, if there are any
    unchecked: tuple[str, ...] = ()  # files and code that may have changed since those were saved
    suspects: tuple[str, ...] = ()  # files and code of which one must have changed


class SavedStages:
    """Those of a checkpoint that this run has not yet taken up."""

    def __init__(self, stages: list[SavedStage], seed: int, version: str, identity: Identity) -> None:
        self.unused, self._seed, self._version, self._identity = stages.copy(), seed, version, identity
        self._of_first_release = [stage for stage in stages if stage.description is None]
        self._first_jobs: dict[tuple[str, ...], Description] = {}  # by target; each has all its points
        self._has_agreed = False
        self._is_in_step = True  # every stage so far has continued the saved one of its number

    def is_foreign(self, stage: SavedStage) -> bool:
        return not stage.origin or self._is_upgraded(stage) or stage.origin["platform"] != platform_name()

    def _is_upgraded(self, stage: SavedStage) -> bool:
        return not stage.origin or {self._version, stage.origin["mcpde"]} != {VERSION}

    def match(self, number: int, wanted: Description, job: Job, draw: Draw) -> Match:
        self._first_jobs.setdefault(wanted.target, wanted)
        tried = [stage for stage in reversed(self.unused) if self._may_continue(stage, number, wanted)]
        for stage in tried:
            if (likeness := stage.likeness(self._seed, job, draw)) is Likeness.DIFFERENT:
                continue
            self._has_agreed = True
            if not self._identity.compare(stage.origin).unknown_files:
                self.unused.remove(stage)
                self._is_in_step &= stage.number == number
                return Match(stage, likeness is Likeness.SAME_BITS and not self.is_foreign(stage))
        self._is_in_step = False
        if not self._has_agreed and (suspects := [name for stage in tried for name in self._suspects(stage, job)]):
            return Match(suspects=tuple(dict.fromkeys(suspects)))
        usable = [stage for stage in self.unused if not stage.is_refuted and (stage in tried or self.is_foreign(stage))]
        return self._independent(usable, wanted, job)

    def _may_continue(self, stage: SavedStage, number: int, wanted: Description) -> bool:
        if stage.description:
            is_movable = self.is_foreign(stage) or stage.stream != stage.number
            return (stage.number == number or is_movable) and stage.description.is_same(wanted)
        if wanted.method not in first_release.METHODS or len(stage.tasks) != len(wanted.task_keys):
            return False
        # Equal first chunks tell the rest, unless they are equal only in that no walk has earned anything.
        is_telling = any(history and history[0][0][2] > 0 for _, _, history in stage.tasks)
        is_next = self._is_in_step and stage.number == number and is_telling
        return is_next or self._keys_of(stage, wanted) == wanted.task_keys

    def _suspects(self, stage: SavedStage, job: Job) -> list[str]:
        """What the user may have changed, unless an upgrade or the processor explains why the samples differ."""
        _, files, code = self._identity.compare(stage.origin)
        if not stage.origin:
            return files + code if first_release.is_same_job(stage, self._identity.accuracy, job) else []
        if self._is_upgraded(stage):
            return []
        return files + (code if self.is_foreign(stage) else list(self._identity.code))

    def _keys_of(self, stage: SavedStage, wanted: Description) -> list[bytes]:
        """Of its tasks, if it estimates the same quantity."""
        if stage.description:
            return stage.description.task_keys if stage.description.target == wanted.target else []
        if not first_release.has_target(stage, self._of_first_release, wanted, self._identity.statement.tables):
            return []
        target = (VALUE, *wanted.target[1:]) if wanted.quantity == RARE_VALUE else wanted.target
        keys = self._first_jobs.get(target, wanted).task_keys
        return keys if len(keys) == len(stage.tasks) else []

    def _independent(self, stages: list[SavedStage], wanted: Description, job: Job) -> Match:
        """For each task, the saved estimate with the most samples."""
        needed, found, unchecked = set(wanted.task_keys if stages else ()), dict[bytes, Tally](), list[str]()
        for stage in stages:
            for task, key in enumerate(keys := self._keys_of(stage, wanted)):
                if key in needed and (tally := stage.estimate(task, job)):
                    found[key] = max(found.get(key, tally), tally, key=lambda each: each.count)
            if keys:
                _, files, code = self._identity.compare(stage.origin)
                unchecked += files + code
        if not found:
            return Match()
        return Match(None, False, tuple(map(found.get, wanted.task_keys)), tuple(dict.fromkeys(unchecked)))
