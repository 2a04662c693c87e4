"""A tree of bounding boxes over edges, for searches from compiled code."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import by_reference, hot, inlined, unsigned

LEAF = 4
STACK = 64


@by_reference
class EdgeTree(NamedTuple):
    """Node 1 is the root, and node n has children 2n and 2n + 1. The second half of the nodes are leaves, which
    hold LEAF entries of `order` each."""

    boxes: Floats  # (nodes, 4): low x, low y, high x, high y
    order: Ints
    lines: Floats  # (edges, 5): start x, start y, unit tangent x, unit tangent y, length


def build_tree(edges: Floats) -> EdgeTree:
    along = edges[:, 1] - edges[:, 0]
    length = np.hypot(*along.T)
    lines = np.column_stack([edges[:, 0], along / length[:, None], length])
    leaves = 2 ** max(1, math.ceil(math.log2(len(edges) / LEAF)))
    order = _by_halving(edges.mean(axis=1), leaves * LEAF)
    low, high = np.full((leaves * LEAF, 2), np.inf), np.full((leaves * LEAF, 2), -np.inf)
    low[: len(edges)], high[: len(edges)] = edges.min(axis=1)[order], edges.max(axis=1)[order]
    boxes, group = np.zeros((2 * leaves, 4)), LEAF
    while leaves:
        low, high = low.reshape(-1, group, 2).min(axis=1), high.reshape(-1, group, 2).max(axis=1)
        boxes[leaves : 2 * leaves] = np.hstack([low, high])
        leaves, group = leaves // 2, 2
    return EdgeTree(boxes, order, np.ascontiguousarray(lines))


def _by_halving(points: Floats, room: int) -> Ints:
    """An order in which each node's run is cut across its longer side. Empty places are NaN, which sorts last."""
    order, places, size = np.arange(room), np.full((2, room), np.nan), room
    places[:, : len(points)] = points.T
    while size > LEAF:
        x, y = runs = places.take(order, axis=1).reshape(2, -1, size)
        width, height = np.fmax.reduce(runs, axis=2) - np.fmin.reduce(runs, axis=2)
        within = np.argsort(np.where((width > height)[:, None], x, y), axis=1, kind="stable")
        order, size = np.take_along_axis(order.reshape(-1, size), within, axis=1).ravel(), size // 2
    return order[: len(points)]


@inlined
def edge_coordinates(lines: Floats, edge: int, x: float, y: float) -> tuple[float, float]:
    """Along the edge from its start, and to its left."""
    row = unsigned(edge)
    dx, dy = x - lines[row, 0], y - lines[row, 1]
    return dx * lines[row, 2] + dy * lines[row, 3], dy * lines[row, 2] - dx * lines[row, 3]


@inlined
def squared_distance(lines: Floats, edge: int, x: float, y: float) -> float:
    along, height = edge_coordinates(lines, edge, x, y)
    beyond = max(-along, along - lines[unsigned(edge), 4], 0.0)
    return beyond * beyond + height * height


@inlined
def squared_gap(boxes: Floats, node: int, x: float, y: float) -> float:
    row = unsigned(node)
    dx, dy = max(boxes[row, 0] - x, x - boxes[row, 2], 0.0), max(boxes[row, 1] - y, y - boxes[row, 3], 0.0)
    return dx * dx + dy * dy


@inlined
def leaf_range(tree: EdgeTree, node: int) -> tuple[int, int]:
    first = (node - len(tree.boxes) // 2) * LEAF
    return first, min(first + LEAF, len(tree.order))


@inlined
def nearest_edge(tree: EdgeTree, x: float, y: float, stack: Ints) -> tuple[int, float]:
    """The nearest edge and its distance. Of a slit's two sides, it is the one that faces the point."""
    return near_edge(tree, x, y, 1.0, stack)


@hot
def near_edge(tree: EdgeTree, x: float, y: float, share: float, stack: Ints) -> tuple[int, float]:
    """The nearest edge, or one that faces the point while no other is nearer than `share` of its distance.

    From afar, a great many edges of a fine curve are almost equally near.
    """
    found, best, worth_a_look = -1, np.inf, np.inf
    stack[0], depth = 1, 1
    while depth:
        depth -= 1
        node = stack[depth]
        if squared_gap(tree.boxes, node, x, y) >= worth_a_look:
            continue
        if 2 * node < len(tree.boxes):
            nearer = int(squared_gap(tree.boxes, 2 * node + 1, x, y) < squared_gap(tree.boxes, 2 * node, x, y))
            stack[depth], stack[depth + 1] = 2 * node + 1 - nearer, 2 * node + nearer
            depth += 2
            continue
        first, last = leaf_range(tree, node)
        for entry in range(first, last):
            edge = tree.order[entry]
            square = squared_distance(tree.lines, edge, x, y)
            if square < best:
                faces = edge_coordinates(tree.lines, edge, x, y)[1] >= 0
                square = square if faces else (math.sqrt(square) + 1e-14) ** 2
                if square < best:
                    found, best, worth_a_look = edge, square, square * (share * share if faces else 1.0)
    return found, math.sqrt(squared_distance(tree.lines, found, x, y))


@hot
def gather_edges(tree: EdgeTree, x: float, y: float, radius: float, stack: Ints, found: Ints) -> int:
    """Puts the edges within `radius` into `found`. Returns their number, or one more than fit."""
    count = 0
    stack[0], depth = 1, 1
    while depth:
        depth -= 1
        node = stack[depth]
        if squared_gap(tree.boxes, node, x, y) > radius * radius:
            continue
        if 2 * node < len(tree.boxes):
            stack[depth], stack[depth + 1] = 2 * node, 2 * node + 1
            depth += 2
            continue
        first, last = leaf_range(tree, node)
        for entry in range(first, last):
            if squared_distance(tree.lines, tree.order[entry], x, y) <= radius * radius:
                if count == len(found):
                    return count + 1
                found[count] = tree.order[entry]
                count += 1
    return count


def nearest_edges(tree: EdgeTree, points: Floats) -> tuple[Floats, Ints, Floats]:
    """For each point: the distance to the nearest edge, that edge, and the nearest point on it."""
    points = np.require(points, float, ["C", "W"])  # the one type of array that the search is compiled for
    distance, edge, foot = np.empty(len(points)), np.empty(len(points), np.int64), np.empty(points.shape)
    _fill_nearest(tree, points, np.empty(STACK, np.int64), distance, edge, foot)
    return distance, edge, foot


@hot
def _fill_nearest(tree: EdgeTree, points: Floats, stack: Ints, distance: Floats, found: Ints, foot: Floats) -> None:
    lines = tree.lines
    for row in range(len(points)):
        edge, distance[row] = nearest_edge(tree, points[row, 0], points[row, 1], stack)
        along = min(max(edge_coordinates(lines, edge, points[row, 0], points[row, 1])[0], 0.0), lines[edge, 4])
        found[row] = edge
        foot[row, 0], foot[row, 1] = lines[edge, 0] + along * lines[edge, 2], lines[edge, 1] + along * lines[edge, 3]


def edges_near(tree: EdgeTree, points: Floats, radius: float) -> tuple[Ints, Ints]:
    """All pairs of a point and an edge within `radius` of it, in the order of the points."""
    room = 3 * len(points) + 64
    while True:
        point, edge = np.empty(room, np.int64), np.empty(room, np.int64)
        count = _fill_near(tree, points, radius, np.empty(STACK, np.int64), point, edge)
        if count <= room:
            return point[:count], edge[:count]
        room *= 4


@hot
def _fill_near(tree: EdgeTree, points: Floats, radius: float, stack: Ints, point: Ints, edge: Ints) -> int:
    count = 0
    for row in range(len(points)):
        added = gather_edges(tree, points[row, 0], points[row, 1], radius, stack, edge[count:])
        if count + added > len(edge):
            return count + added
        for entry in range(count, count + added):
            point[entry] = row
        count += added
    return count
