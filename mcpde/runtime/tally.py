"""Moments of samples, which merge in order to the same bits whoever computed them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import hot
from mcpde.lanes import bits_of, from_bits

# The rows of a tally. MEAN to CHUNK_M2 count in units of SCALE, a power of two, so that no square underflows.
SCALE, LARGEST, NONZERO, MEAN, M2, M3, M4, CHUNK_MEAN, CHUNK_M2 = range(9)
FEWEST_REPLICATES = 16


@dataclass
class Tally:
    """The moments of each column of some samples, and of the means of the chunks that they came in.

    If `balanced`, samples within a chunk depend on each other, and the error comes from the chunks' spread.
    If also `linked`, they share a part of their error, which a single chunk does not show at all.
    `incidents` counts samples that met a limit, by a sentence for the user.
    """

    moments: Floats
    count: int
    balanced: bool = False
    chunks: int = 1
    squared_sizes: int = 0
    incidents: Counter[str] = field(default_factory=Counter)
    linked: bool = False

    @classmethod
    def of(cls, samples: Floats, balanced: bool = False, incidents: Mapping[str, int] | None = None) -> "Tally":
        """One chunk, of shape (count,) or (columns, count)."""
        columns = np.ascontiguousarray(samples, dtype=float).reshape(-1, samples.shape[-1])
        moments, count = np.empty((CHUNK_M2 + 1, len(columns))), columns.shape[1]
        _measure(columns, moments)
        return cls(moments, count, balanced, 1, count**2, Counter(incidents or {}))

    def add(self, other: "Tally") -> None:
        sizes = (self.count, other.count, self.squared_sizes, other.squared_sizes)
        _merge(self.moments, other.moments, *map(float, sizes))
        self.count += other.count
        self.chunks += other.chunks
        self.squared_sizes += other.squared_sizes
        self.incidents.update(other.incidents)

    @property
    def mean(self) -> Floats:
        return self.moments[MEAN] * self.moments[SCALE]

    @property
    def nonzero(self) -> Floats:
        return self.moments[NONZERO]

    @property
    def largest(self) -> Floats:
        """The largest absolute value of a sample."""
        return self.moments[LARGEST]

    @property
    def deviation(self) -> Floats:
        """The standard deviation of one sample."""
        return np.sqrt(self.moments[M2] / max(self.count - 1, 1)) * self.moments[SCALE]

    @property
    def uses_replicates(self) -> bool:
        return self.balanced and self.chunks >= (2 if self.linked else FEWEST_REPLICATES)

    @property
    def shows_error(self) -> bool:
        return self.uses_replicates or not self.linked

    @property
    def stderr(self) -> Floats:
        moments, count = self.moments, float(self.count)
        variance = moments[M2] / max(count - 1, 1) / count
        if self.uses_replicates:
            spread = moments[CHUNK_M2] + self.squared_sizes * (moments[CHUNK_MEAN] - moments[MEAN]) ** 2
            # Chunks can agree by luck to within a single walk, so claim no better than that.
            variance = np.maximum(spread / (count**2 - self.squared_sizes), variance * self.chunks / count / 4)
        return np.sqrt(variance) * moments[SCALE]

    @property
    def degrees_of_freedom(self) -> float:
        return (self.count**2 / self.squared_sizes if self.uses_replicates else self.count) - 1

    @property
    def variance_of_variance(self) -> Floats:
        """The relative variance of the samples' variance: about 1/k if k samples make up the spread."""
        squared = self.moments[M2] ** 2
        return np.divide(self.moments[M4], squared, out=np.ones_like(squared), where=squared > 0) - 1 / self.count


@hot
def _measure(columns: Floats, moments: Floats) -> None:
    count = columns.shape[1]
    for column in range(len(columns)):
        samples = columns[column]
        largest, nonzero, total = 0.0, 0, 0.0
        for row in range(count):
            largest = max(largest, abs(samples[row]))
            nonzero += samples[row] != 0
            total += samples[row] - samples[0]  # so that equal samples have no spread at all
        scale = from_bits(bits_of(max(largest, 1e-307)) >> 52 << 52)  # the power of two at or below it
        mean, m2, m3, m4 = (samples[0] + total / count) / scale, 0.0, 0.0, 0.0
        unit = 1 / scale
        for row in range(count):
            gap = samples[row] * unit - mean
            m2 += gap * gap
            m3 += gap * gap * gap
            m4 += (gap * gap) * (gap * gap)
        for row, value in enumerate((scale, largest, float(nonzero), mean, m2, m3, m4, mean, 0.0)):
            moments[row, column] = value


@hot
def _in_units(moments: Floats, column: int, scale: float) -> tuple[float, float, float, float, float, float]:
    own, unit = moments[:, column], moments[SCALE, column] / scale
    square = unit * unit
    higher = (own[M2] * square, own[M3] * square * unit, own[M4] * square * square)
    return own[MEAN] * unit, higher[0], higher[1], higher[2], own[CHUNK_MEAN] * unit, own[CHUNK_M2] * square


@hot
def _merge(ours: Floats, theirs: Floats, n: float, m: float, n_squares: float, m_squares: float) -> None:
    """Pébay's (2008) update of central moments. A chunk's mean counts with the square of its size."""
    p, q, chunk_share = n / (n + m), m / (n + m), m_squares / (n_squares + m_squares)
    for column in range(ours.shape[1]):
        scale = max(ours[SCALE, column], theirs[SCALE, column])
        a1, a2, a3, a4, chunk_a1, chunk_a2 = _in_units(ours, column, scale)
        b1, b2, b3, b4, chunk_b1, chunk_b2 = _in_units(theirs, column, scale)
        gap, chunk_gap = b1 - a1, chunk_b1 - chunk_a1
        between = gap * gap * n * q
        ours[SCALE, column] = scale
        ours[LARGEST, column] = max(ours[LARGEST, column], theirs[LARGEST, column])
        ours[NONZERO, column] += theirs[NONZERO, column]
        ours[MEAN, column] = a1 + gap * q
        ours[M2, column] = a2 + b2 + between
        ours[M3, column] = a3 + b3 + between * gap * (p - q) + 3 * gap * (p * b2 - q * a2)
        cross = gap * gap * (between * (p * p - p * q + q * q) + 6 * (p * p * b2 + q * q * a2))
        ours[M4, column] = a4 + b4 + cross + 4 * gap * (p * b3 - q * a3)
        ours[CHUNK_MEAN, column] = chunk_a1 + chunk_gap * chunk_share
        ours[CHUNK_M2, column] = chunk_a2 + chunk_b2 + chunk_gap * chunk_gap * n_squares * chunk_share
