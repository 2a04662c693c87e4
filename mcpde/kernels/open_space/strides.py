"""Steps across a whole stack of endless layers, for walkers that are far from all that is finite.

Balls there are no larger than a layer is thick. But motion along the layers is Brownian, and independent of that
across them. So a stride takes a fixed time: it is Gaussian along the layers, and across them follows a Markov chain on
a fine grid, whose exit laws and mean exit times are exact.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import by_reference, hot, inlined, widened
from mcpde.kernels.open_space import state
from mcpde.kernels.open_space.state import STRIP, Crowd, Stage, chosen, length_of, load_vector, place_of, store_vector
from mcpde.lanes import WIDTH, bits_of, count_of, first_lanes, gather, load, store, to_float, to_int32, where
from mcpde.laws.elementary import log, near_sin_cos
from mcpde.problem.scenes.far_field import FarField

SHORTEST = 0.3  # of the stack's thickness: the least deviation of a stride
LEAST_GAIN = 0.5  # a stride's variance over the square of the radius of the ball that it replaces
CLEARANCE = 3.0  # deviations from all that is finite, at coarseness 1
MOST_LEVELS = 500  # with more, the tables would be too large
GRADING, FINEST_GRADING = 0.1, 0.03  # a cell's size, over the stack's thickness plus its distance from the stack


@by_reference
class Strides(NamedTuple):
    axis: int  # across the layers
    core: Floats  # the two corners of all that is finite
    clearance: float
    nodes: Floats  # along that axis
    times: Floats  # of the strides, in rising order; none if there are to be no strides
    laws: Floats  # by time, first node and last node: the chance to end below that one

    @classmethod
    def of(cls, far: FarField | None, box: Floats, trigger: float, coarseness: float) -> "Strides":
        if not (far and far.depth) or len(far.levels) > MOST_LEVELS:
            return cls(0, np.zeros(6), 0.0, np.zeros(0), np.zeros(0), np.zeros(0))
        # The chance of a touch that a stride overlooks falls as the cube of the coarseness, like the far sphere's bias.
        axis, clearance = int(far.normal.argmax()), math.sqrt(CLEARANCE**2 - 6 * math.log(coarseness))
        nodes = _graded(far.levels, far.thickness, 3 * trigger, max(GRADING * coarseness, FINEST_GRADING))
        nodes = np.unique(nodes.clip(*box[:, axis]))
        law, time = _short_law(nodes, far.layers[far.levels.searchsorted((nodes[1:] + nodes[:-1]) / 2)])
        laws, times = list[Floats](), list[float]()
        while time < (trigger / clearance) ** 2:
            if time >= (SHORTEST * far.thickness) ** 2:
                laws.append(law.cumsum(axis=1) - law)
                times.append(time)
            law, time = law @ law, 2 * time
            law = np.where(law > 1e-100, law, 0.0) / law.sum(axis=1, keepdims=True)  # subnormal numbers are slow
        return cls(axis, far.core.ravel(), clearance, nodes, np.array(times), np.ravel(laws))


def _graded(levels: Floats, thickness: float, reach: float, grading: float) -> Floats:
    """Nodes on all levels, between them, and out to the reach on either side."""
    inner = [
        np.linspace(low, high, math.ceil((high - low) / (grading * thickness)) + 1)
        for low, high in itertools.pairwise(levels)
    ]
    outer = thickness * np.expm1(np.arange(0, math.log1p(reach / thickness) + grading, grading))
    return np.concatenate([levels[0] - outer, *inner, levels[-1] + outer])


def _short_law(nodes: Floats, permittivity: Floats) -> tuple[Floats, float]:
    """The chances to move between neighbours in a short time, and that time."""
    widths = np.diff(nodes)
    conductance, capacity = permittivity / widths, np.convolve(permittivity * widths, [1, 1])
    rates = (np.diag(conductance, 1) + np.diag(conductance, -1)) / np.maximum(capacity, 1e-300)[:, None]
    time = 0.5 / float(rates.sum(axis=1).max())
    return np.diag(1 - time * rates.sum(axis=1)) + time * rates, time


@inlined
def _bisect(values: Floats, length: int, bounds: Floats, first: int, found: Ints, count: int) -> None:
    """Each walker searches so many rising values from its index in `found` on, for the last that is below its bound."""
    left = widened(length)
    while left > 1:
        half = left >> 1
        for lane in range(0, count, WIDTH):
            index = load(found, lane)
            middle = index + to_int32(half)
            store(found, lane, where(gather(values, middle) < load(bounds, first + lane), middle, index))
        left -= half


@inlined
def _choose_times(stage: Stage, strides: Strides, crowd: Crowd, start: int, count: int, plan: Floats) -> int:
    """Puts each stride's level in place of the room, or -1 where the ball is larger. Returns the number of strides."""
    core, times, number = strides.core, strides.times, widened(0)
    for lane in range(0, count, WIDTH):
        (x, y, z), (size, _, kind) = place_of(crowd, start + lane), load_vector(plan, state.BALL + lane)
        gap = length_of(
            x - min(max(x, core[0]), core[3]), y - min(max(y, core[1]), core[4]), z - min(max(z, core[2]), core[5])
        )
        deviation = min(gap, stage.reach) * (1 / strides.clearance)
        time = deviation * deviation
        is_longer = (time > times[0]) & (time > LEAST_GAIN * size * size) & (kind < state.FROM_AFAR)
        doublings = to_float(to_int32(bits_of(time * (1 / times[0])) >> 52)) - 1023
        is_longer &= first_lanes(count - lane)
        store(plan, state.ROOM + lane, where(is_longer, min(doublings, len(times) - 1.0), -1.0))
        number += count_of(is_longer)
    return number


@hot
def take_strides(
    stage: Stage, strides: Strides, crowd: Crowd, start: int, count: int, plan: Floats, found: Ints
) -> None:
    """A stride takes the walker's numbers, and its ball shrinks to the stride's end."""
    if not _choose_times(stage, strides, crowd, start, count, plan):
        return
    axis, nodes = strides.axis, strides.nodes
    across = crowd.x if axis == 0 else crowd.y if axis == 1 else crowd.z
    for lane in range(0, count, WIDTH):
        store(found, lane, 0)
    _bisect(nodes, len(nodes) - 1, across, start, found, count)
    for lane in range(0, count, WIDTH):
        # It starts from one of the two nearest nodes, and the way there takes its own mean time.
        node, here = load(found, lane), load(across, start + lane)
        below, above = here - gather(nodes, node), gather(nodes, node + to_int32(1.0)) - here
        level, (touch, side, _) = max(load(plan, state.ROOM + lane), 0.0), load_vector(plan, state.CHANCES + lane)
        row = level * len(nodes) + to_float(node) + where(side * (below + above) < below, 1.0, 0.0)
        time = gather(strides.times, to_int32(level)) + max(below * above, 0.0)
        store(found, lane, to_int32(row * len(nodes)))
        store_vector(plan, state.HOST + lane, (row, math.sqrt(-2 * time * log(max(touch, 1e-12))), 0.0))
    _bisect(strides.laws, len(nodes), plan, widened(state.EXIT), found, count)
    for lane in range(0, count, WIDTH):
        (row, length, _), (x, y, z) = load_vector(plan, state.HOST + lane), place_of(crowd, start + lane)
        end, takes = gather(nodes, load(found, lane) - to_int32(row * len(nodes))), load(plan, state.ROOM + lane) >= 0
        sine, cosine = near_sin_cos((load(plan, state.EXIT + STRIP + lane) - 0.5) * math.pi)
        one, other = length * (1 - 2 * sine * sine), length * sine * cosine * (0.0 if stage.is_plane else 2.0)
        there = (
            (end, y + one, z + other)
            if axis == 0
            else (x + one, end, z + other)
            if axis == 1
            else (x + one, y + other, end)
        )
        store_vector(plan, state.CENTRE + lane, chosen(takes, there, load_vector(plan, state.CENTRE + lane)))
        ball = chosen(takes, (0.0, 0.0, state.FREE), load_vector(plan, state.BALL + lane))
        store_vector(plan, state.BALL + lane, ball)
