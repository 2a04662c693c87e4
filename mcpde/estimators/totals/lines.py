"""Along a straight line, the integral of permittivity times the slope of u is a sum of values of u.

They are at its ends, at the interfaces that it crosses, and at the ends of the stretches that are left out.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import by_reference, hot, inlined, widened
from mcpde.geometry.scenes.items import ENDLESS, RADIUS
from mcpde.geometry.scenes.media import permittivity_at
from mcpde.laws.elementary import near_sin_cos
from mcpde.laws.stream import GOLDEN


@by_reference
class Surroundings(NamedTuple):
    """For each box of a hull, the other boxes and the interfaces that its lines can meet."""

    boxes: Floats
    reach: Floats
    first_box: Ints  # (n + 1,): where its entries in the next list begin
    neighbours: Ints
    first_interface: Ints
    interfaces: Floats  # their rows
    media: Floats


@by_reference
class Lines(NamedTuple):
    """The places origin + s way, for s from `first` to `last`. Those of a box leave a face of it, along an axis."""

    box: Ints
    origin: Floats
    way: Floats
    first: Floats
    last: Floats


@by_reference
class Points(NamedTuple):
    place: Floats
    weight: Floats  # the rise in permittivity there
    line: Ints


def spread_on_square(count: int, balanced: bool, generator: np.random.Generator) -> tuple[Floats, Floats]:
    """Uniform points. Balanced ones form a lattice with a random shift, in the order of the first coordinate."""
    if not balanced:
        return generator.random(count), generator.random(count)
    ranks, (along, across) = np.arange(count), generator.random(2)
    turns = ranks * GOLDEN + across
    return (ranks + along) / count, turns - np.floor(turns)


def directions(first: Floats, second: Floats, dimension: int) -> Floats:
    """From points of the unit square, with equal areas kept equal. Shape (count, 3)."""
    found = np.empty((len(first), 3))
    _to_directions(first, second if dimension == 3 else first, dimension - 2.0, found)
    return found


@hot
def _to_directions(polar: Floats, turn: Floats, height: float, found: Floats) -> None:
    for row in range(len(found)):
        z, (sine, cosine) = (2 * polar[row] - 1) * height, near_sin_cos((turn[row] - 0.5) * math.pi)
        across = math.sqrt(1 - z * z)
        found[row, 0], found[row, 1], found[row, 2] = across * (1 - 2 * sine * sine), across * 2 * sine * cosine, z


def points_on(around: Surroundings, lines: Lines) -> Points:
    """Without those at infinity."""
    events = 2 * int((np.diff(around.first_box) + np.diff(around.first_interface)).max()) + 2
    found, done, room = list[Points](), 0, 2 * len(lines.box) + events
    while done < len(lines.box):
        points = Points(np.empty((room, 3)), np.empty(room), np.empty(room, np.int64))
        done, count = _follow(around, lines, done, points, np.empty((events, 2)))
        found.append(Points(points.place[:count], points.weight[:count], points.line[:count]))
    return found[0] if len(found) == 1 else Points(*map(np.concatenate, zip(*found, strict=True)))


@inlined
def _insert(events: Floats, count: int, at: float, change: float) -> int:
    rank = count
    while rank and events[rank - 1, 0] > at:
        events[rank, 0], events[rank, 1] = events[rank - 1, 0], events[rank - 1, 1]
        rank -= 1
    events[rank, 0], events[rank, 1] = at, change
    return count + 1


@inlined
def _taken_over(around: Surroundings, lines: Lines, line: int, other: int) -> tuple[float, float]:
    """The stretch on which the line is nearer to the other box than to its own, measured in their reaches."""
    beside, low, high = 0.0, 0.0, 0.0
    for axis in range(3):
        start, way = lines.origin[line, axis], lines.way[line, axis]
        lower, upper = around.boxes[other, 0, axis] - start, around.boxes[other, 1, axis] - start
        if way:
            low, high = min(way * lower, way * upper), max(way * lower, way * upper)
        else:
            beside = max(beside, max(lower, -upper))
    ours, theirs = around.reach[lines.box[line]], around.reach[other]
    first, even = max(beside * ours / theirs, low * ours / (ours + theirs)), high * ours / (ours - theirs)
    return (first, even) if ours > theirs else (max(first, even), ENDLESS)


@inlined
def _crossings(rows: Floats, row: int, lines: Lines, line: int) -> tuple[float, float]:
    """With a sphere, or with the plane of a face; -1 for none."""
    along, square, level = 0.0, 0.0, -1.0
    for axis in range(3):
        gap, way = rows[row, axis] - lines.origin[line, axis], lines.way[line, axis]
        along, square = along + gap * way, square + gap * gap
        if way and rows[row, axis] == rows[row, 3 + axis]:
            level = gap / way
    if not rows[row, RADIUS]:
        return level, -1.0
    half = rows[row, RADIUS] ** 2 - square + along * along
    return (along - math.sqrt(half), along + math.sqrt(half)) if half > 0 else (-1.0, -1.0)


@hot
def _follow(around: Surroundings, lines: Lines, start: int, points: Points, events: Floats) -> tuple[int, int]:
    """Until the points are nearly full. Returns the next line, and the number of points."""
    filled = widened(0)
    for line in range(start, len(lines.box)):
        if filled + len(events) > len(points.weight):
            return line, filled
        box, first, last, count = lines.box[line], lines.first[line], lines.last[line], widened(0)
        for entry in range(around.first_box[box], around.first_box[box + 1]):
            low, high = _taken_over(around, lines, line, around.neighbours[entry])
            if max(low, first) >= min(high, last):
                continue
            if low <= first:
                first = high
            elif high >= last:
                last = low
            else:
                count = _insert(events, _insert(events, count, low, 1.0), high, -1.0)
        if first >= last:
            continue
        for row in range(around.first_interface[box], around.first_interface[box + 1]):
            for at in _crossings(around.interfaces, row, lines, line):
                if first < at < last:
                    count = _insert(events, count, at, 0.0)
        count = _insert(events, count, 2 * ENDLESS, 0.0)
        x, y, z = lines.origin[line, 0], lines.origin[line, 1], lines.origin[line, 2]
        dx, dy, dz = lines.way[line, 0], lines.way[line, 1], lines.way[line, 2]
        here, before, covers = first, 0.0, 0.0
        for event in range(count + 1):
            there = min(events[event, 0], last) if event < count else last
            if there > here or event == count:
                half = (here + there) / 2
                is_counted = there > here and not covers
                own = permittivity_at(around.media, x + half * dx, y + half * dy, z + half * dz) if is_counted else 0.0
                if own != before and here < ENDLESS / 2:
                    points.place[filled, 0], points.place[filled, 1] = x + here * dx, y + here * dy
                    points.place[filled, 2] = z + here * dz
                    points.weight[filled], points.line[filled] = own - before, line
                    filled += 1
                here, before = there, own
            covers += events[min(event, count - 1), 1]
    return len(lines.box), filled
