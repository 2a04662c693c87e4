"""Sectors at the vertices between two reflecting edges, which no finite set of rectangles can cover."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import by_reference, hot, inlined, unsigned
from mcpde.geometry.plane.edge_tree import STACK, EdgeTree, edge_coordinates, gather_edges, squared_distance
from mcpde.tiling.growth import MARGIN

SAME_VERTEX = 3e-13


@by_reference
class Corners(NamedTuple):
    """Corner e is at the start of edge e, and opens from that edge counter-clockwise to the one before it."""

    before: Ints
    after: Ints  # the corner at each edge's end
    opening: Floats
    radius: Floats  # 0 unless both edges reflect


def find_corners(tree: EdgeTree, absorbs: Bools) -> Corners:
    count = len(absorbs)
    corners = Corners(np.arange(count), np.arange(count), np.full(count, np.inf), np.zeros(count))
    _fill(tree, absorbs, corners, np.empty(STACK, np.int64), np.empty(4096, np.int64))
    return corners


@hot
def _fill(tree: EdgeTree, absorbs: Bools, corners: Corners, stack: Ints, near: Ints) -> None:
    lines = tree.lines
    for edge in range(len(lines)):
        x, y = lines[edge, 0], lines[edge, 1]
        # Several edges end here if rings touch; the corner closes at the first one around.
        for other in near[: gather_edges(tree, x, y, SAME_VERTEX, stack, near)]:
            if other != edge and abs(edge_coordinates(lines, other, x, y)[0] - lines[other, 4]) <= SAME_VERTEX:
                cross = lines[edge, 3] * lines[other, 2] - lines[edge, 2] * lines[other, 3]
                opening = math.atan2(cross, -lines[edge, 2] * lines[other, 2] - lines[edge, 3] * lines[other, 3])
                opening = min(opening + math.tau, math.tau) if opening <= 1e-13 else opening
                if opening < corners.opening[edge]:
                    corners.opening[edge], corners.before[edge] = opening, other
        before = corners.before[edge]
        corners.after[before] = edge
        if absorbs[edge] or absorbs[before] or before == edge:
            continue
        radius = min(lines[edge, 4], lines[before, 4])
        count = gather_edges(tree, x, y, radius, stack, near)
        while count > len(near) and radius > SAME_VERTEX:
            radius /= 2
            count = gather_edges(tree, x, y, radius, stack, near)
        for other in near[:count]:
            distance = math.sqrt(squared_distance(lines, other, x, y))
            # An edge that faces away lies behind one that does not.
            if distance > SAME_VERTEX and edge_coordinates(lines, other, x, y)[1] > -SAME_VERTEX:
                radius = min(radius, distance)
        corners.radius[edge] = max(radius - 2 * MARGIN, 0.0)


@inlined
def in_opening(lines: Floats, corners: Corners, corner: int, x: float, y: float) -> bool:
    first = edge_coordinates(lines, corner, x, y)[1] >= 0
    second = edge_coordinates(lines, corners.before[unsigned(corner)], x, y)[1] >= 0
    return (first & second) | ((first | second) & (corners.opening[unsigned(corner)] > math.pi))


@inlined
def sector_clearance(lines: Floats, corners: Corners, corner: int, x: float, y: float) -> float:
    """From a point to the arc of the corner's sector; 0 or less if the point is not in the sector."""
    row = unsigned(corner)
    room = corners.radius[row] - math.sqrt((x - lines[row, 0]) ** 2 + (y - lines[row, 1]) ** 2)
    return room if in_opening(lines, corners, corner, x, y) else 0.0


@hot
def best_corner(lines: Floats, corners: Corners, edge: int, x: float, y: float) -> int:
    """Of the sectors at the two ends of an edge, the one with most room around the point, or -1."""
    other = corners.after[edge]
    at_start, at_end = sector_clearance(lines, corners, edge, x, y), sector_clearance(lines, corners, other, x, y)
    if max(at_start, at_end) <= 0:
        return -1
    return edge if at_start >= at_end else other
