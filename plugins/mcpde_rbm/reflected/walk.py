"""The steps of the `reflected` kernel.

Beside one straight wall a step of any length is exact: the wall's local time is the depth that the free motion
reaches beyond it, which is a bridge's minimum. So the length of a step is set by the second nearest wall, and the
only error is in a step that feels two walls. That is rare, except within a corner's tip.
"""

import math
from typing import Any

import numpy as np

from mcpde.plugin import Stream, exponential, hot, inlined, normal, normal_pair, uniform
from mcpde_rbm.bridges import passage_share, trough
from mcpde_rbm.reflected.walls import FINEST, Walls

_INSIDE = 1e-13  # how far from a wall rounding is kept
_UNREACHED = 40.0  # a wall is not tested if the chance of touching it is below exp(-this)

# A probe is one point of the move, drawn in proportion to time or to local time, of which `total` has passed.
_PROBE = np.dtype([(name, float) for name in ("x", "y", "clock", "weight", "total", "due")] + [("piece", np.int64)])
WALKER = np.dtype(
    [(name, float) for name in ("x", "y", "clock", "stop", "elapsed", "weight", "drift_x", "drift_y", "lead")]
    + [("piece", np.int64), ("source", _PROBE), ("flux", _PROBE)]
)


@hot
def walk(walls: Walls, batch: Any, most_steps: int, places_source: bool, stream: Stream) -> None:
    """Move each walker until it is absorbed, its clock is at `stop`, or it has taken `most_steps`."""
    for walker in batch:
        speed, source = math.hypot(walker.drift_x, walker.drift_y), walker.source
        allowed, steps = walker.stop - walker.clock, 0
        rest = 0.0  # of a step that was split at the source's probe; it must be taken before the walk can pause
        while walker.piece < 0 and walker.elapsed < allowed and (steps < most_steps or rest > 0):
            near, second, room, safe, cell = _survey(walls, walker.x, walker.y)
            root = 2 * room / (walls.deviations + math.sqrt(walls.deviations**2 + 4 * speed * room))
            duration, probed = min(root * root, allowed - walker.elapsed), False
            if rest > 0:
                duration = min(duration, rest)
                rest -= duration
            elif places_source:
                source.total += duration
                if source.total > source.due:
                    source.due, source.weight, probed = source.total / uniform(stream), 0.0, True
                    rest = duration * uniform(stream)
                    duration -= rest
            is_last = duration == allowed - walker.elapsed
            _step(walls, walker, near, second, duration, safe, cell, stream)
            steps += 1
            if walker.piece < 0 and is_last:
                walker.elapsed = allowed
            if walker.piece < 0 and probed:
                _record(source, walker.x, walker.y, walker.clock + walker.elapsed, walker.weight, -1)
        walker.clock = walker.stop if walker.elapsed >= allowed else min(walker.clock + walker.elapsed, walker.stop)


@inlined
def _record(probe: Any, x: float, y: float, clock: float, weight: float, piece: int) -> None:
    probe.x, probe.y, probe.clock, probe.weight, probe.piece = x, y, clock, weight, piece


@inlined
def _along(edge: Any, x: float, y: float) -> float:
    return (x - edge.x) * edge.tangent_x + (y - edge.y) * edge.tangent_y


@inlined
def _height(edge: Any, x: float, y: float) -> float:
    return (y - edge.y) * edge.tangent_x - (x - edge.x) * edge.tangent_y


@inlined
def _foot(edge: Any, x: float, y: float) -> tuple[float, float]:
    along = min(max(_along(edge, x, y), 0.0), edge.length)
    return edge.x + along * edge.tangent_x, edge.y + along * edge.tangent_y


@inlined
def _survey(walls: Walls, x: float, y: float) -> tuple[int, int, float, float, int]:
    """The two walls to test (or -1), the room for a step, how far no other wall is in the way, and the grid's cell."""
    across = len(walls.clearance)
    column = min(max(int((x - walls.corner_x) / walls.side), 0), across - 1)
    row = min(max(int((y - walls.corner_y) / walls.side), 0), across - 1)
    cell, near, second = column * across + row, -1, -1
    nearest = next_nearest = walls.clearance[column, row] ** 2
    for entry in range(walls.first[cell], walls.first[cell + 1]):
        index = walls.listed[entry]
        edge = walls.edges[index]
        along, height = _along(edge, x, y), _height(edge, x, y)
        beyond = max(-along, along - edge.length)
        # From behind, an edge can only be reached round its ends.
        square = height * height + (beyond * beyond if beyond > 0 or height < 0 else 0.0)
        if square < nearest:
            near, second, nearest, next_nearest = index, near, square, nearest
        elif square < next_nearest:
            second, next_nearest = index, square
    safe = math.sqrt(next_nearest)
    if near < 0:
        return near, second, safe, safe, cell
    one, room = walls.edges[near], max(math.sqrt(nearest), safe / walls.edges[near].stretch, FINEST)
    if second >= 0:
        other = walls.edges[second]
        if one.end == other.start:
            room = max(room, one.end_tip)
        elif one.start == other.end:
            room = max(room, one.start_tip)
        # Walls that nearly continue each other would count one push twice.
        if one.tangent_x * other.tangent_x + one.tangent_y * other.tangent_y > 0.5 or not _faces(other, x, y):
            second = -1
    return near if _faces(one, x, y) else -1, second, room, safe, cell


@inlined
def _faces(edge: Any, x: float, y: float) -> bool:
    return _height(edge, x, y) >= 0 and 0 <= _along(edge, x, y) <= edge.length


@inlined
def _step(
    walls: Walls, walker: Any, near: int, second: int, time: float, safe: float, cell: int, stream: Stream
) -> None:
    if math.isnan(walker.lead):
        dx, dy = normal_pair(stream)
    else:
        radius, angle = math.sqrt(2 * exponential(stream)), 2 * math.pi * walker.lead
        dx, dy, walker.lead = radius * math.cos(angle), radius * math.sin(angle), math.nan
    x = walker.x + walker.drift_x * time + math.sqrt(time) * dx
    y = walker.y + walker.drift_y * time + math.sqrt(time) * dy
    pushed_x, pushed_y = 0.0, 0.0
    for index in (near, second):
        if index < 0:
            continue
        edge = walls.edges[index]
        # By the time of the second wall's minimum, about half of the first wall's push has come.
        start, end = _height(edge, walker.x, walker.y), _height(edge, x + 0.5 * pushed_x, y + 0.5 * pushed_y)
        if 2 * start * end > _UNREACHED * time:
            continue
        rarity = exponential(stream)
        if rarity * time <= 2 * start * end:
            continue
        if edge.absorbs:
            walker.x, walker.y, passed = _passage(edge, walker, x + pushed_x, y + pushed_y, time, 0.0, stream)
            walker.elapsed, walker.piece = walker.elapsed + passed, index
            return
        depth = trough(end - start, time, rarity)[0] - start + _INSIDE
        _charge(walls, walker, index, depth, x, y, time, stream)
        pushed_x, pushed_y = pushed_x + depth * edge.push_x, pushed_y + depth * edge.push_y
        if index == second:  # this push may cross the nearer wall
            safe = 0.0
    x, y = x + pushed_x, y + pushed_y
    if (x - walker.x) ** 2 + (y - walker.y) ** 2 >= safe * safe:
        x, y = _keep_inside(walls, walker, x, y, time, cell, stream)
    walker.x, walker.y, walker.elapsed = x, y, walker.elapsed + time


@hot
def _passage(
    edge: Any, walker: Any, x: float, y: float, time: float, depth: float, stream: Stream
) -> tuple[float, float, float]:
    """Where on the wall and when the free motion to (x, y) is first `depth` beyond it, given that it ever is."""
    start, end = _height(edge, walker.x, walker.y) + depth, _height(edge, x, y) + depth
    share = passage_share(max(start, 0.0), abs(end), time, stream)
    sideways = math.sqrt(time * share * (1 - share)) * normal(stream)
    x = walker.x + share * (x - walker.x) + sideways * edge.tangent_x + depth * edge.push_x
    y = walker.y + share * (y - walker.y) + sideways * edge.tangent_y + depth * edge.push_y
    x, y = _foot(edge, x, y)
    return x, y, share * time


@inlined
def _charge(
    walls: Walls, walker: Any, index: int, depth: float, x: float, y: float, time: float, stream: Stream
) -> None:
    """Account for `depth` of local time on a wall."""
    edge, flux = walls.edges[index], walker.flux
    if edge.has_flux:
        flux.total += depth
        if flux.total > flux.due:
            flux.due, level = flux.total / uniform(stream), depth * uniform(stream)
            x, y, passed = _passage(edge, walker, x, y, time, level, stream)
            weight = walker.weight * math.exp(-edge.leak * level)
            _record(flux, x, y, walker.clock + walker.elapsed + passed, weight, index)
    if edge.leak:
        walker.weight *= math.exp(-edge.leak * depth)


@hot
def _keep_inside(
    walls: Walls, walker: Any, x: float, y: float, time: float, cell: int, stream: Stream
) -> tuple[float, float]:
    """Push the end of a step that went further than planned, until no wall lies between it and the walker."""
    across = len(walls.clearance)
    for _ in range(200):
        if math.hypot(x - walker.x, y - walker.y) > walls.clearance[cell // across % across, cell % across]:
            cell = across * across
        crossed, soonest = -1, 1.0
        for entry in range(walls.first[cell], walls.first[cell + 1]):
            edge = walls.edges[walls.listed[entry]]
            start, end = _height(edge, walker.x, walker.y), _height(edge, x, y)
            if start >= 0 > end - 0.5 * _INSIDE and start > end:
                share = min(start / (start - end), 1.0)
                along = _along(edge, walker.x + share * (x - walker.x), walker.y + share * (y - walker.y))
                if share <= soonest and -_INSIDE <= along <= edge.length + _INSIDE:
                    crossed, soonest = walls.listed[entry], share
        if crossed < 0:
            return x, y
        edge = walls.edges[crossed]
        if edge.absorbs:
            walker.piece = crossed
            return _foot(edge, walker.x + soonest * (x - walker.x), walker.y + soonest * (y - walker.y))
        # The free motion goes deeper than its end does; and pushing past the wall ends a corner's back and forth.
        depth = 1.5 * max(-_height(edge, x, y), 0.0) + _INSIDE
        _charge(walls, walker, crossed, depth, x, y, time, stream)
        x, y = x + depth * edge.push_x, y + depth * edge.push_y
    return walker.x, walker.y  # wedged in a corner's tip, which the step blurs anyway
