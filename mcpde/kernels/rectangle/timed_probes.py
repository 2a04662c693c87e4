"""The probes of a square that is crossed with a clock.

A probe is a fresh path, given only that it lasts until the time, or reaches the depth, that is drawn for it.
"""

import math
from typing import Any, NamedTuple

from mcpde.compiled import hot, inlined, unsigned
from mcpde.kernels.rectangle.batch import Batch, set_probe
from mcpde.kernels.rectangle.motion import Motion, drift_along
from mcpde.kernels.rectangle.pushes import Axis
from mcpde.laws import depth, square
from mcpde.laws.stream import Stream, uniform
from mcpde.tiling.local_tiles import settle_between
from mcpde.tiling.tiles import mirrored


class Course(NamedTuple):
    """The motion of one walker along one axis of its square."""

    axis: Axis
    x: float  # the axis's direction
    y: float
    drift: float  # in the unit square
    edge: int  # the wall that pushes, if there is one
    leak: float


class Square(NamedTuple):
    x: float
    y: float
    half: float
    along: Course
    across: Course


@inlined
def square_of(
    motion: Motion, x: float, y: float, cos: float, sin: float, axes: tuple[Axis, Axis], walls: Any, half: float
) -> Square:
    """`walls` has what lies on each of the tile's four sides."""
    along = _course(motion, axes[0], cos, sin, walls[2], walls[0], half)
    return Square(x, y, half, along, _course(motion, axes[1], -sin, cos, walls[3], walls[1], half))


@inlined
def _course(motion: Motion, axis: Axis, x: float, y: float, back: int, front: int, half: float) -> Course:
    edge = max(mirrored(back if axis.facing < 0 else front), 0)
    return Course(axis, x, y, drift_along(motion, x, y) * half, edge, motion.leak[unsigned(edge)])


@inlined
def reflect(motion: Motion, axis: Axis, half: float, time: float, free: float, stream: Stream) -> tuple[float, float]:
    """The walker's shift and its local time, from the free motion's place and time in the unit square."""
    local = 0.0
    if motion.has_pushes and axis.gap < half:
        local = half * depth.depth_beyond(axis.gap / half, time, -axis.facing * free, stream)
    return settle_between(half * free - axis.facing * local, axis.behind, axis.ahead), local


@hot
def probe_source(motion: Motion, batch: Batch, row: int, step: Square, time: float) -> None:
    """For a step that lasts for `time` in the unit square."""
    x, y, half, lost, stream = step.x, step.y, step.half, 0.0, batch.stream
    moment = time * uniform(stream)
    for course in (step.along, step.across):
        shift, local = reflect(
            motion, course.axis, half, moment, square.drifted_survivor(moment, course.drift, stream), stream
        )
        x, y, lost = x + shift * course.x, y + shift * course.y, lost + course.leak * local
    set_probe(batch.source, row, x, y, batch.clock[row] + moment * half * half, math.exp(-lost) if lost else 1.0, -1)


@hot
def probe_wall(motion: Motion, batch: Batch, row: int, step: Square, is_across: bool, mass: float) -> None:
    """`mass` is the local time on the wall of one axis, weighted by what the walker keeps there."""
    own, other = (step.across, step.along) if is_across else (step.along, step.across)
    half, stream = step.half, batch.stream
    level, limit = mass * uniform(stream), (batch.deadline[row] - batch.clock[row]) / max(half * half, 1e-200)
    level = -math.log1p(-own.leak * level) / own.leak if own.leak else level
    time, free = depth.first_visit((own.axis.gap + level) / half, limit, own.drift, other.drift, stream)
    shift, local = reflect(motion, other.axis, half, time, free, stream)
    to_wall, kept = own.axis.facing * own.axis.gap, math.exp(-other.leak * local) if local else 1.0
    x, y = step.x + to_wall * own.x + shift * other.x, step.y + to_wall * own.y + shift * other.y
    set_probe(batch.flux, row, x, y, batch.clock[row] + time * half * half, kept, own.edge)
