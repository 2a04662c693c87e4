"""Brownian motion in an interval, by its eigenfunctions, and the exit law of a rectangle that is built from them.

With drift b and discount k, the motion's density is exp(b·(y - x)) times that of a driftless motion discounted at
k + |b|²/2 (Girsanov). An end is a mirror only where there is no drift across it.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import hot

# A series is cut where its terms have decayed by exp(-CUTOFF). With the at most 2500 terms to each further factor of
# e, what is dropped stays below 1e-8 of the data.
CUTOFF = 28.0


class Lattice(NamedTuple):
    """Evenly spaced points with a random shift, on a walk along an interval and back. Each is uniform."""

    places: Floats
    weights: np.ndarray  # complex: the drift's factor, the sign of the way back, and the phase of the lowest mode
    shift: float


class Interval(NamedTuple):
    """Mode k is sin(frequency_k · (x - low) + phase)."""

    low: float
    high: float
    mirrors: tuple[bool, bool]  # at the low and at the high end
    drift: float

    @property
    def length(self) -> float:
        return self.high - self.low

    @property
    def lowest(self) -> float:
        """The lowest frequency, in units of π / length."""
        return 1 - sum(self.mirrors) / 2

    @property
    def phase(self) -> float:
        return math.pi / 2 * self.mirrors[0]

    def frequencies(self, count: int) -> Floats:
        return (np.arange(count) + self.lowest) * (math.pi / self.length)

    def modes_below(self, frequency: float) -> int:
        return int(frequency * self.length / math.pi) + 2

    def tilt(self, places: Floats) -> Floats:
        return np.exp(self.drift * (places - (self.low + self.high) / 2))

    def basis(self, places: Floats, count: int) -> Floats:
        """Shape (count, places)."""
        return np.sin(np.outer(self.frequencies(count), places - self.low) + self.phase) / self.tilt(places)

    def lattice(self, count: int, generator: np.random.Generator) -> Lattice:
        """Going back makes every mode periodic on it, so that sums over it converge fast at a mirror too."""
        shift = generator.random()
        gone = (np.arange(count) + shift) * (2 * self.length / count)
        places, weights = self.high - np.abs(self.length - gone), _turns(count, self.lowest)
        if not self.mirrors[1]:
            weights = np.where(gone > self.length, -weights, weights)
        return Lattice(places, weights * self.tilt(places) if self.drift else weights, shift)

    def coefficients(self, values: Floats, lattice: Lattice, count: int) -> Floats:
        """Unbiased estimates of a function's first coefficients, from its values along their last axis."""
        size, modes = len(lattice.places), np.arange(count)
        sums = np.fft.ifft(values * lattice.weights).take(modes, axis=-1, mode="wrap")
        turn = 2 * np.exp(1j * (self.phase + (modes + self.lowest) * (math.tau * lattice.shift / size)))
        turn[0] /= 1 + all(self.mirrors)
        return np.ascontiguousarray((sums * turn).imag)


@functools.lru_cache(maxsize=64)
def _turns(count: int, lowest: float) -> np.ndarray:
    return np.exp(np.arange(count) * (1j * math.tau * lowest / count))


def lattice_size(least: float, generator: np.random.Generator) -> int:
    """Quick for the FFT, and random, so that a jump in the data falls differently between the points each time."""
    octave = 2 ** max(math.ceil(math.log2(least / 8) - 0.5), 1)
    return octave * (7, 8, 9, 10, 11, 12)[generator.integers(6)]


def time_levels(first: float, last: float, count: int, generator: np.random.Generator) -> tuple[Floats, Floats]:
    """Rising times and weights, whose sums are unbiased for integrals from `first` to `last`."""
    share, span = (np.arange(count) + generator.random()) / count, math.log(last / first)
    times = first * np.exp(span * share * share * (3 - 2 * share))  # flat at both ends, so that they add little noise
    return np.minimum(times, last), times * (6 * span / count) * share * (1 - share)


class Exit(NamedTuple):
    """A rectangle as seen from one side. A start is at a depth from that side, and at an offset along it."""

    length: float
    lowest: float
    phase: float
    width: float
    far_is_mirror: bool
    rate: float  # of the discount, with the drift's share
    cutoff: float


@hot
def first_passage(side: Exit, depths: Floats, times: Floats, weights: Floats, density: Floats) -> None:
    """For each time and depth: its weight times the discounted density of leaving by this side then, by images."""
    for level in range(len(times)):
        time = times[level]
        factor = weights[level] * math.exp(-side.rate * time) / math.sqrt(math.tau * time * time * time)
        for row in range(len(depths)):
            total, sign, near, far = 0.0, 1.0, depths[row], 2 * side.width - depths[row]
            while near * near < 2 * (side.cutoff + 8) * time:
                back = far * math.exp(-far * far / (2 * time))
                total += sign * (near * math.exp(-near * near / (2 * time)) + (back if side.far_is_mirror else -back))
                sign = -sign if side.far_is_mirror else sign
                near, far = near + 2 * side.width, far + 2 * side.width
            density[level, row] = factor * total


@hot
def fill_from_side(
    side: Exit,
    depths: Floats,
    offsets: Floats,
    coefficients: Floats,
    times: Floats,
    density: Floats,
    scratch: Floats,
    out: Floats,
) -> None:
    """Adds to out[depth, offset] what the side's values bring. `depths` rise, and the deep need few modes.

    `coefficients` has a row for each of `times`, or one for all. Without times, the problem is steady.
    """
    sin, cos, step_sin, step_cos, profile = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    rows, columns = len(depths), len(offsets)
    for column in range(columns):
        angle = math.pi * offsets[column] / side.length
        step_sin[column], step_cos[column] = math.sin(angle), math.cos(angle)
        angle = angle * side.lowest + side.phase
        sin[column], cos[column] = math.sin(angle), math.cos(angle)
    for mode in range(coefficients.shape[1]):
        frequency = math.pi * (mode + side.lowest) / side.length
        while rows and mode > 1 and frequency * depths[rows - 1] > side.cutoff:
            rows -= 1
        decay = max(math.sqrt(frequency * frequency + 2 * side.rate), 1e-12)
        for row in range(rows):
            profile[row] = 0.0 if len(times) else coefficients[0, mode] * _steady_profile(side, decay, depths[row])
        for level in range(len(times)):
            exponent = frequency * frequency * times[level] / 2
            if exponent > side.cutoff + 8:
                break
            factor = coefficients[min(level, len(coefficients) - 1), mode] * math.exp(-exponent)
            for row in range(rows):
                profile[row] += factor * density[level, row]
        for row in range(rows):
            line, factor = out[row], profile[row]
            for column in range(columns):
                line[column] += factor * sin[column]
        for column in range(columns):
            s, c = sin[column], cos[column]
            sin[column] = s * step_cos[column] + c * step_sin[column]
            cos[column] = c * step_cos[column] - s * step_sin[column]


@hot
def _steady_profile(side: Exit, decay: float, depth: float) -> float:
    near = math.exp(-decay * depth)
    if decay * (side.width - depth) > 20:
        return near
    echo, whole = math.expm1(-2 * decay * (side.width - depth)), math.expm1(-2 * decay * side.width)
    return near * ((2 + echo) / (2 + whole) if side.far_is_mirror else echo / whole)


def product(left: Floats, right: Floats) -> Floats:
    """left.T @ right, in one fixed order of sums: BLAS could give other bits with another number of threads."""
    out = np.zeros((left.shape[1], right.shape[1]))
    _add_product(np.ascontiguousarray(left), np.ascontiguousarray(right), out)
    return out


@hot
def _add_product(left: Floats, right: Floats, out: Floats) -> None:
    for row in range(left.shape[1]):
        line = out[row]
        for inner in range(len(left)):
            factor, other = left[inner, row], right[inner]
            for column in range(len(line)):
                line[column] += factor * other[column]
