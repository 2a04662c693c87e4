"""How far a rectangle can grow before it meets an edge.

A rectangle has a frame (cos, sin) with axes u and v. Its sides 0, 1, 2, 3 face +u, +v, -u, -v, and it is given by
how far each lies along its own outward normal. Free sides move outward at one speed.
"""

import math

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, inlined, unsigned
from mcpde.geometry.plane.edge_tree import EdgeTree, leaf_range

Four = tuple[float, float, float, float]

SLACK = 4e-15  # an edge this close to a side lies on it
ROUGH = 1 / 16  # detail this much smaller than its distance is not looked into
MARGIN = 2e-14  # a walker that is not absorbed stays this far inside, so that rounding cannot take it out


@inlined
def outward(cos: float, sin: float, x: float, y: float) -> Four:
    """A point's coordinates along the four outward normals."""
    u, v = cos * x + sin * y, cos * y - sin * x
    return u, v, -u, -v


@inlined
def _time_to_close(gap: float, speed: float) -> float:
    """For a speed of 1 or 0."""
    return gap if speed > 0 else (gap + SLACK) * 1e200


@inlined
def _along_axes(low_u: float, low_v: float, high_u: float, high_v: float, sides: Four, speeds: Four) -> Four:
    return (
        _time_to_close(low_u - sides[0], speeds[0]),
        _time_to_close(low_v - sides[1], speeds[1]),
        _time_to_close(-high_u - sides[2], speeds[2]),
        _time_to_close(-high_v - sides[3], speeds[3]),
    )


@inlined
def _latest(times: Four) -> tuple[float, int]:
    time = max(max(times[0], times[1]), max(times[2], times[3]))
    return time, 0 if time == times[0] else 1 if time == times[1] else 2 if time == times[2] else 3


@inlined
def _box_size(boxes: Floats, node: int) -> float:
    row = unsigned(node)
    return max(boxes[row, 2] - boxes[row, 0], boxes[row, 3] - boxes[row, 1])


@inlined
def _before_box(boxes: Floats, node: int, cos: float, sin: float, sides: Four, speeds: Four) -> Four:
    node = unsigned(node)
    half_x, half_y = (boxes[node, 2] - boxes[node, 0]) / 2, (boxes[node, 3] - boxes[node, 1]) / 2
    u, v, _, _ = outward(cos, sin, boxes[node, 0] + half_x, boxes[node, 1] + half_y)
    half_u, half_v = abs(cos) * half_x + abs(sin) * half_y, abs(sin) * half_x + abs(cos) * half_y
    times = _along_axes(u - half_u, v - half_v, u + half_u, v + half_v, sides, speeds)
    return (np.inf, 0.0, 0.0, 0.0) if half_x < 0 else times


@inlined
def _before_edge(
    lines: Floats, edge: int, cos: float, sin: float, sides: Four, speeds: Four, limit: float
) -> tuple[float, int]:
    """The two stay apart as long as one of the rectangle's axes or the edge's normal separates them."""
    edge = unsigned(edge)
    u, v, _, _ = outward(cos, sin, lines[edge, 0], lines[edge, 1])
    along_u, along_v, _, _ = outward(cos, sin, lines[edge, 2], lines[edge, 3])
    end_u, end_v = u + lines[edge, 4] * along_u, v + lines[edge, 4] * along_v
    times = _along_axes(min(u, end_u), min(v, end_v), max(u, end_u), max(v, end_v), sides, speeds)
    growth, side = _latest(times)
    if growth >= limit:
        return growth, side
    # Only the normal that points away from the rectangle's centre can separate them.
    sign = math.copysign(1.0, along_v * (2 * u - sides[0] + sides[2]) - along_u * (2 * v - sides[1] + sides[3]))
    normal_u, normal_v = sign * along_v, -sign * along_u
    side_u, speed_u = (sides[0], speeds[0]) if normal_u > 0 else (sides[2], speeds[2])
    side_v, speed_v = (sides[1], speeds[1]) if normal_v > 0 else (sides[3], speeds[3])
    speed_u, speed_v = abs(normal_u) * speed_u, abs(normal_v) * speed_v
    gap = normal_u * u + normal_v * v - abs(normal_u) * side_u - abs(normal_v) * side_v
    time = gap / (speed_u + speed_v) if speed_u + speed_v > 0 else _time_to_close(gap, 0.0)
    if time > growth:
        return time, (0 if normal_u > 0 else 2) if speed_u > speed_v else (1 if normal_v > 0 else 3)
    return growth, side


@hot
def room_to_grow(
    tree: EdgeTree, cos: float, sin: float, sides: Four, speeds: Four, limit: float, stack: Ints
) -> tuple[float, int]:
    """How far the sides with speed 1 can move, up to `limit`, and the side that is stopped, or -1.

    They may stop at the box around a cluster of tiny edges, a little early.
    """
    stopped = -1
    stack[0], depth = 1, 1
    while depth:
        depth -= 1
        node = stack[depth]
        growth, side = _latest(_before_box(tree.boxes, node, cos, sin, sides, speeds))
        if growth >= limit:
            continue
        if 2 * node < len(tree.boxes) and _box_size(tree.boxes, node) < ROUGH * growth:
            limit, stopped = growth, side
            continue
        if 2 * node < len(tree.boxes):
            first = _latest(_before_box(tree.boxes, 2 * node, cos, sin, sides, speeds))[0]
            second = _latest(_before_box(tree.boxes, 2 * node + 1, cos, sin, sides, speeds))[0]
            nearer = int(second < first)
            stack[depth] = 2 * node + 1 - nearer
            depth += max(first, second) < limit
            stack[depth] = 2 * node + nearer
            depth += min(first, second) < limit
            continue
        start, end = leaf_range(tree, node)
        for entry in range(start, end):
            growth, side = _before_edge(tree.lines, tree.order[entry], cos, sin, sides, speeds, limit)
            if growth < limit:
                limit, stopped = growth, side
    return max(limit, 0.0), stopped
