"""The lengths and times over which a process changes, measured along chords of its domain. Steps scale with them."""

import math
import weakref
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.kernels.frozen.coefficients import Coefficients
from mcpde.kernels.frozen.jumps import NARROWEST, relative_change, steepest_points
from mcpde.problem.process import Process
from mcpde.problem.space import Space

CHORDS, POINTS_ON_CHORD = 1024, 192
MOST_VALUES = 4_000_000  # of the covariance, so that many dimensions get fewer chords
WINDOW = 49  # points
MOST_ZOOMED = 2048
CELLS, MOST_CELLS_ACROSS = 16384, 1024
SHARE = 0.6  # of each length or root of a time: the half side of a tile at coarseness 1
GROWTH = 0.8  # of the step, per unit of distance from where it must be short


class Survey(NamedTuple):
    lengths: Floats  # the longest step at coarseness 1, on a grid over the domain's bounds with d equal sides
    duration: float  # the same in time
    slope: float  # the fastest relative change of the covariance, in space
    rate: float  # and in time
    leak: Floats  # the highest on each piece


_SURVEYS: weakref.WeakKeyDictionary[Process, Survey] = weakref.WeakKeyDictionary()


def survey_of(coefficients: Coefficients) -> Survey:
    """Kernels of each coarseness share it. Refuses a diffusivity that jumps."""
    if coefficients.process not in _SURVEYS:
        _SURVEYS[coefficients.process] = _survey(coefficients)
    return _SURVEYS[coefficients.process]


def _survey(coefficients: Coefficients) -> Survey:
    process, generator = coefficients.process, np.random.default_rng(0)
    space, size = process.space, process.dimension
    varies = process.diffusion.varies or process.advection.varies
    affordable = MOST_VALUES // (POINTS_ON_CHORD * (size if coefficients.diagonal else size**2))
    chords, inside = _chords(space, max(min(CHORDS if varies else CHORDS // 8, affordable), 8), generator)
    period = process.horizon if 0 < process.horizon < math.inf else 1.0
    spread = chords[inside][:: max(inside.sum() // 2048, 1)]
    thickness = 3 * float(space.nearest(spread).distance.mean())
    lengths, duration, slope, rate = np.full(1, thickness), math.inf, 0.0, 0.0
    if varies:
        clocks = period * generator.random(len(chords))
        places, scales, slope = _scales_in_space(coefficients, chords, inside, clocks)
        lengths = _graded(space, places, np.clip(scales, 4 * NARROWEST, thickness), thickness)
        duration, rate = _scale_in_time(coefficients, generator.permutation(spread)[: len(chords) // 4], period)
    leak = np.zeros(len(space.condition))
    if "robin" in process.features:
        place, piece = space.boundary_samples()
        np.maximum.at(leak, piece, process.leak(place, period * generator.random(len(place)), piece))
    return Survey(SHARE * lengths, SHARE**2 * min(duration, 2 * process.horizon or 1.0), slope, rate, leak)


def _chords(space: Space, count: int, generator: np.random.Generator) -> tuple[Floats, Bools]:
    """Evenly spaced points on rays from the boundary, each about as long as the domain is wide in its direction."""
    place, piece = space.boundary_samples()
    chosen = generator.integers(len(place), size=count)
    start, normal = place[chosen], space.normal[piece[chosen]]
    direction = normal + generator.standard_normal(start.shape) * (0.7 / math.sqrt(space.dimension))
    direction *= np.sign((direction * normal).sum(axis=1, keepdims=True)) / np.linalg.norm(direction, axis=1)[:, None]

    def along(distances: Floats) -> tuple[Floats, Bools]:
        points = start[:, None] + distances[..., None] * direction[:, None]
        return points, space.contains(points.reshape(-1, space.dimension)).reshape(count, -1)

    ladder = 2.0 ** np.arange(-20, 1.1, 0.5)
    length = ladder[np.argmin(along(ladder)[1], axis=1)]
    return along(length[:, None] * (np.arange(POINTS_ON_CHORD) + generator.random((count, 1))) / POINTS_ON_CHORD)


def _scales_in_space(
    coefficients: Coefficients, chords: Floats, inside: Bools, clocks: Floats
) -> tuple[Floats, Floats, float]:
    """Places, the length over which the coefficients change at each, and the covariance's steepest slope."""
    process, chord = coefficients.process, np.nonzero(inside)[0]
    place, clock = chords[inside], clocks[chord]
    position = np.flatnonzero(inside)
    middle = 1 + np.flatnonzero((position[2:] - position[:-2] == 2) & (chord[2:] == chord[:-2]))
    width = np.linalg.norm(place[middle + 1] - place[middle - 1], axis=1)
    covariance = coefficients.covariance(place, clock)
    covariance = np.broadcast_to(covariance, (len(covariance), len(place)))
    drift = process.drift(place, clock)
    shear = np.abs(drift[middle + 1] - drift[middle - 1]).max(axis=1) / width
    inverse = np.sqrt(shear / np.maximum(np.abs(covariance[:, middle]).max(axis=0), 1e-300))
    if not process.diffusion.varies:
        return place[middle], 1 / np.maximum(inverse, 1e-9), 0.0

    before, here, after = (covariance[:, middle + shift] for shift in (-1, 0, 1))
    slopes, bend = relative_change(before, after) / width, relative_change(here, (before + after) / 2)
    # Averaged along the chord, curvature shows an oscillation but not a mere kink.
    curvature = np.zeros(inside.shape)
    curvature.flat[position[middle]] = 8 * bend / width**2
    totals = np.pad(curvature, [(0, 0), (WINDOW // 2 + 1, WINDOW // 2)]).cumsum(axis=1)
    curvature = (totals[:, WINDOW:] - totals[:, :-WINDOW]).ravel()[position[middle]] / WINDOW
    inverse = np.maximum.reduce([inverse, slopes, np.sqrt(curvature)])
    suspect = middle[np.argsort(-bend)[:MOST_ZOOMED]]
    steepest, steepness = steepest_points(coefficients, place[suspect - 1], place[suspect + 1], clock[suspect])
    scales = 1 / np.maximum(np.r_[inverse, steepness], 1e-9)
    return np.concatenate([place[middle], steepest]), scales, float(np.r_[slopes, steepness].max())


def _scale_in_time(coefficients: Coefficients, places: Floats, period: float) -> tuple[float, float]:
    """The time over which the coefficients change, and the covariance's fastest rate."""
    count, step = len(places), period / POINTS_ON_CHORD
    clock: Floats = (np.arange(float(POINTS_ON_CHORD))[:, None] + (np.arange(count) + 0.5) / count).ravel() * step
    place = np.tile(places, (POINTS_ON_CHORD, 1))
    covariance, drift = coefficients.covariance(place, clock), coefficients.process.drift(place, clock)
    covariance = np.broadcast_to(covariance, (len(covariance), len(place)))
    rates = relative_change(covariance[:, count:], covariance[:, :-count]) / step
    size = np.maximum(np.abs(covariance[:, count:]).max(axis=0), 1e-300)
    acceleration = np.abs(drift[count:] - drift[:-count]).max(axis=1) / np.sqrt(size) / step
    pace = np.maximum(rates, acceleration ** (2 / 3)).reshape(-1, count)
    # Deadlines see to jumps and short pulses, which must not shorten the steps at all other times.
    fastest = np.minimum(pace, np.maximum(1 / step, 4 * np.quantile(pace, 0.75, axis=0))).mean(axis=0).max()
    return 1 / max(float(fastest), 1e-300), float(rates.max())


def _graded(space: Space, places: Floats, scales: Floats, thickness: float) -> Floats:
    """On a grid, lengths no longer than the scales nearby, which grow slowly enough that no step skips a feature."""
    size, (low, high) = space.dimension, space.bounds
    across = 1 if scales.min() > 0.8 * thickness else min(int(CELLS ** (1 / size) + 1e-9), MOST_CELLS_ACROSS)
    if across == 1:
        return np.full(1, scales.min())
    lengths = np.full((across,) * size, thickness)
    cells = np.clip(((places - low) / (high - low) * across).astype(int), 0, across - 1)
    np.minimum.at(lengths, tuple(cells.T), scales)
    for axis in range(size):
        lines = np.moveaxis(lengths, axis, -1)
        ramp = np.arange(across) * (GROWTH / SHARE * (high - low)[axis] / across)
        for view in (lines, lines[..., ::-1]):
            reached = np.minimum.accumulate(view - ramp, axis=-1) + ramp
            view[..., 1:] = np.minimum(view[..., 1:], reached[..., :-1])  # a cell touches its neighbour
    return lengths
