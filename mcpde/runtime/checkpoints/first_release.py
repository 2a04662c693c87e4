"""What the stages in a checkpoint of mcpde 0.1.0 estimate. They have no description, so it follows from their order.

For each time, that release ran up to six stages: a trial, plain walks, their sizes, weighted walks, plain walks
again, and gradients. The first held every point that is not on an absorbing wall, and later ones any of them.
The size of the first chunk tells the kinds apart. The numbers here are that release's, and never change.
"""

from collections.abc import Sequence

from mcpde.runtime.checkpoints.saved_stage import SavedStage
from mcpde.runtime.chunks import Job
from mcpde.runtime.description import DRAWS, FIELD, GRADIENT, RARE_VALUE, VALUE, Description, time_text
from mcpde.schema import Table

METHODS = frozenset(
    {
        "walks",
        "weighted walks",
        "guided walks",
        "splitting",
        "mirrored walks",
        "replicates of walks",
        "draws",
    }
)
_PLAIN_CHUNKS, _WEIGHTED_CHUNKS = (256, 512), (128, 1024)
_STEPPED_CHUNK = 2048  # of a kernel that is not exact; no first chunk of an answer is larger
_IN_LARGER_UNITS = 1e-290  # a guided estimate below this may have been scaled


def has_target(stage: SavedStage, others: Sequence[SavedStage], wanted: Description, tables: Table) -> bool:
    """Whether a stage is sure to hold this quantity, at every point. `others` are all stages of that release."""
    if wanted.quantity == DRAWS:
        return True
    query = getattr(tables, "query", None)
    if wanted.approximation or query is None:
        return False
    kinds = [FIELD] if wanted.quantity == FIELD else [VALUE, GRADIENT] if query.gradient else [VALUE]
    times = list(query.times or [query.time])
    targets = [(kind, time_text(time), "") for time in times for kind in kinds]
    if stage.number == 1:
        return times[0] != 0 and stage.witnesses["0"][0] != _STEPPED_CHUNK and wanted.target == targets[0]
    before = sorted((other for other in others if other.number <= stage.number), key=lambda other: other.number)
    if 0 in times or [other.number for other in before] != list(range(1, stage.number + 1)):
        return False
    sizes = [other.witnesses["0"][0] for other in before]
    if wanted.quantity != FIELD:
        # A limit on the samples may have cut a first chunk, and a trial is followed by more of the same quantity.
        is_cut = any((other.accuracy[2] or _STEPPED_CHUNK) < _STEPPED_CHUNK for other in before)
        is_trial = any(size == 512 and not other.accuracy[2] for size, other in zip(sizes, before, strict=True))
        if is_cut or any(len(other.tasks) != len(stage.tasks) for other in before):
            return False
        if sizes[-1] in _WEIGHTED_CHUNKS:
            is_scaled = any(tally and abs(tally.mean[0]) < _IN_LARGER_UNITS for tally, _, _ in stage.tasks)
            follows_plain = set(sizes[:-1]) <= set(_PLAIN_CHUNKS) and (len(targets) == 1 or stage.number == 2)
            return follows_plain and not is_scaled and wanted.target == (RARE_VALUE, targets[0][1], "")
        if is_trial or len(set(sizes)) > 1 or sizes[0] not in _PLAIN_CHUNKS:
            return len(targets) == 1 and sizes == [512, 256] and wanted.target == targets[0]
    return stage.number <= len(targets) and wanted.target == targets[stage.number - 1]


def is_same_job(stage: SavedStage, accuracy: list[float | None], job: Job) -> bool:
    """Whether that release would have run just this stage first, given the same method and these settings."""
    size, first = stage.witnesses["0"][0], job.schedule.first
    if size == _PLAIN_CHUNKS[0] and getattr(job, "features", None) == {"polygon"}:
        return False  # for Laplace's equation, its balanced walks may have had a harmonic polynomial as control variate
    return stage.number == 1 and stage.accuracy == accuracy and size == min(first, stage.goal[2] or first)
