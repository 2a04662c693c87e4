"""Sample means against known ones."""

import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.rounding import with_error
from mcpde.runtime.chunks import Chunk
from mcpde.runtime.executors import core_count
from mcpde.runtime.tally import Tally
from mcpde.testing.findings import Effort, Failure

LIMIT = 5.0  # standard errors: a right mean is further off once in 1.7 million times
PLAIN = 15.0  # no more samples are needed to show an error of so many
ROUNDING = 1e-8  # the bias that an exact method may have, relative to the answer
FEWEST_BATCHES, FEWEST_BALANCED_BATCHES, LARGEST_BATCH = 4, 32, 16384


class Means(NamedTuple):
    value: Floats
    stderr: Floats  # widened, if it rests on few batches, so that LIMIT keeps its meaning
    samples: int

    def scores(self, known: Floats) -> Floats:
        """The errors, in standard errors."""
        return np.abs(self.value - known) / np.maximum(self.stderr, ROUNDING * np.maximum(np.abs(known), 1e-200))

    def worst(self, known: Floats, names: Sequence[str]) -> str:
        at = int(self.scores(known).argmax())
        return (
            f"{names[at]} came out as {with_error(self.value[at], self.stderr[at])} and should be {known[at]:.6g}, "
            f"which is {self.scores(known)[at]:.3g} standard errors away"
        )

    def verdict(self, known: Floats, names: Sequence[str]) -> str:
        if not (worst := self.scores(known).max()) <= LIMIT:
            raise Failure(self.worst(known, names))
        return f"{len(known)} mean(s) within {worst:.1f} standard errors, from {self.samples:,} samples"


def measure(
    draw: Callable[[int, np.random.Generator], Tally],
    effort: Effort,
    key: str,
    known: Floats | None = None,
    balanced: bool = False,
    largest: int = LARGEST_BATCH,
) -> Means:
    """Stops early if it is plainly far from `known`. Each `key` has random streams of its own."""
    batches = max(-(-effort.samples // largest), FEWEST_BALANCED_BATCHES if balanced else FEWEST_BATCHES)
    chunks = [Chunk(effort.seed, zlib.crc32(key.encode()), 0, at, effort.samples // batches) for at in range(batches)]
    tallies: list[Tally] = []
    pool = ThreadPoolExecutor(effort.threads or core_count())
    try:
        for tally in pool.map(lambda chunk: draw(chunk.size, chunk.generator()), chunks):
            tallies.append(tally)
            is_due = len(tallies) >= FEWEST_BATCHES and len(tallies).bit_count() == 1
            if is_due and known is not None and _means(tallies, balanced).scores(known).max() > PLAIN:
                break
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return _means(tallies, balanced)


def _means(tallies: Sequence[Tally], balanced: bool) -> Means:
    from scipy.special import chdtri, ndtr, stdtrit

    count, chance = len(tallies), float(ndtr(-LIMIT))
    means = np.array([tally.mean for tally in tallies])
    between = means.var(axis=0, ddof=1)
    within = np.mean([tally.stderr**2 for tally in tallies], axis=0)
    value, samples = means.mean(axis=0), sum(tally.count for tally in tallies)
    if balanced:
        return Means(value, np.sqrt(between / count) * -stdtrit(count - 1, chance) / LIMIT, samples)
    allowed = chdtri(count - 1, chance / 10) / (count - 1) * within + (ROUNDING * value) ** 2
    if (between > allowed).any():
        raise Failure(
            "the samples of one call depend on each other, so error bars would be too small; "
            "draw random numbers for each sample separately"
        )
    return Means(value, np.sqrt(within / count), samples)
