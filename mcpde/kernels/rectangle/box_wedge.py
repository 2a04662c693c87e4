"""A step round a re-entrant edge between two mirrors, where boxes would shrink without end.

Across the edge the motion is that in an endless wedge, for a time too short to reach anything else.
"""

import math
from typing import NamedTuple

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot
from mcpde.kernels.rectangle.box_plan import HIGH, LOW
from mcpde.laws import wedge
from mcpde.laws.stream import Stream
from mcpde.tiling.box_tiles import AXIS, FACE, FIRST_SPAN, INWARD, ONWARD, RIM_AXIS, LocalTiles, fit_tile

OPENING = 1.5 * math.pi
ESCAPE = 52.0  # within a² / ESCAPE, the motion strays further than a with a chance of 1e-11
WORTHWHILE = 4.0  # times the distance from the edge: with less room, a box goes further


class Wedge(NamedTuple):
    """The walker is `along` the first mirror from the edge, and at a `height` above it."""

    longest: float  # the step's time; infinite for no wedge
    along_axis: int
    height_axis: int
    along_sign: float
    height_sign: float
    along: float
    height: float


@hot
def no_wedge() -> Wedge:
    return Wedge(math.inf, -1, -1, 0.0, 0.0, 0.0, 0.0)


@hot
def fit_wedge(
    local_tiles: LocalTiles, crease: int, place: Floats, reach: float, sides: Floats, walls: Ints, eye: Floats
) -> Wedge:
    """Fills in the tile about the edge, as seen from just off it, where neither mirror is in the way."""
    items = local_tiles.items
    along_axis, along_sign = items[crease, RIM_AXIS], -float(items[crease, ONWARD])
    height_axis, height_sign = items[crease, AXIS], float(items[crease, INWARD])
    rim, level = 0.0, local_tiles.level[items[crease, FACE]]
    for span in range(items[crease, FIRST_SPAN], items[crease + 1, FIRST_SPAN]):
        axis, low, high = local_tiles.span_axis[span], local_tiles.spans[span, 0], local_tiles.spans[span, 1]
        if axis == along_axis:
            rim = low
        elif axis != height_axis and min(place[axis] - low, high - place[axis]) < local_tiles.tip:
            return no_wedge()  # level with an end of the edge, the walker may be behind a wall that it only touches
    for axis in range(len(place)):
        eye[axis] = place[axis]
    eye[along_axis], eye[height_axis] = (
        rim - along_sign * 4 * local_tiles.tip,
        level + height_sign * 4 * local_tiles.tip,
    )
    if fit_tile(local_tiles, eye, sides, walls, crease)[0] >= 0:
        return no_wedge()
    along, height = along_sign * (place[along_axis] - rim), height_sign * (place[height_axis] - level)
    radius = min(rim - sides[LOW, along_axis], sides[HIGH, along_axis] - rim)
    radius = min(radius, level - sides[LOW, height_axis], sides[HIGH, height_axis] - level)
    distance = math.sqrt(along * along + height * height)
    room = min(radius - distance, reach * math.sqrt(ESCAPE) / 4)
    if room < WORTHWHILE * distance + 100 * local_tiles.tip:
        return no_wedge()
    return Wedge(room * room / ESCAPE, along_axis, height_axis, along_sign, height_sign, along, height)


@hot
def draw_in_wedge(about: Wedge, time: float, shifts: Floats, stream: Stream) -> None:
    start, angle = math.hypot(about.along, about.height), wedge.polar_angle(about.along, about.height, OPENING)
    end, angle = wedge.after_time(start, angle, OPENING, time, stream)
    shifts[about.along_axis] = about.along_sign * (end * math.cos(angle) - about.along)
    shifts[about.height_axis] = about.height_sign * (end * math.sin(angle) - about.height)
