"""The largest half square that stands on an edge of a polygon, about a given point of it."""

import numpy as np
import shapely

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot

LEVEL = 1e-13  # what rises no higher above an edge's line lies on it, as the other lip of a slit does


class Headroom:
    """`edges` have the polygon on their left, and meet only at their ends."""

    def __init__(self, edges: Floats) -> None:
        self.edges, lines = np.ascontiguousarray(edges), shapely.linestrings(edges)
        edge, self.near = shapely.STRtree(lines).query(lines, "dwithin", distance=shapely.length(lines) / 2)
        self.first = edge.searchsorted(np.arange(len(edges) + 1))

    def at(self, places: Floats, edge: Ints) -> Floats:
        """Half its width, which is its height."""
        halves, places = np.empty(len(places)), np.require(places, float, ["C", "W"])
        _fill(self.edges, self.first, np.ascontiguousarray(self.near), places, np.require(edge, np.int64, "C"), halves)
        return halves


@hot
def _fill(edges: Floats, first: Ints, near: Ints, places: Floats, edge: Ints, halves: Floats) -> None:
    for row in range(len(places)):
        own, x, y = edge[row], places[row, 0], places[row, 1]
        cos, sin = edges[own, 1, 0] - edges[own, 0, 0], edges[own, 1, 1] - edges[own, 0, 1]
        length = np.hypot(cos, sin)
        cos, sin = cos / length, sin / length
        along = (x - edges[own, 0, 0]) * cos + (y - edges[own, 0, 1]) * sin
        best = min(along, length - along)
        for index in range(first[own], first[own + 1]):
            ax, ay = edges[near[index], 0, 0] - x, edges[near[index], 0, 1] - y
            bx, by = edges[near[index], 1, 0] - x, edges[near[index], 1, 1] - y
            height, last_height = ay * cos - ax * sin, by * cos - bx * sin
            if max(height, last_height) > LEVEL and min(height, last_height) < best and near[index] != own:
                best = min(best, _distance(ax * cos + ay * sin, height, bx * cos + by * sin, last_height))
        halves[row] = best


@hot
def _distance(ax: float, ay: float, bx: float, by: float) -> float:
    """From the origin to the part of a segment above the x axis, in the maximum norm."""
    if ay < 0:
        ax, ay = ax + (bx - ax) * ay / (ay - by), 0.0
    elif by < 0:
        bx, by = bx + (ax - bx) * by / (by - ay), 0.0
    best = min(max(abs(ax), ay), max(abs(bx), by))
    for sign in (-1.0, 1.0):  # between its ends, the nearest point is on a diagonal
        first, last = ay - sign * ax, by - sign * bx
        if first * last < 0:
            best = min(best, ay + (by - ay) * first / (first - last))
    return best
