"""Walls and interfaces that meet only at their ends, with the sectors of material about each vertex."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import by_reference, hot, inlined
from mcpde.geometry.plane.edge_tree import (
    STACK,
    EdgeTree,
    build_tree,
    edge_coordinates,
    leaf_range,
    nearest_edge,
    squared_distance,
    squared_gap,
)

ON = 1e-13  # a place this close to an edge is on it
CLOSES, CROSSES, OPENS = range(3)  # what a ray does to a fan, going counter-clockwise


@by_reference
class Arrangement(NamedTuple):
    """A fan is the domain about a vertex, from one wall counter-clockwise to the next, or else all the way round.
    Its rays are its edges, and its sectors lie between them. A fan with no wall ends with its first ray again."""

    tree: EdgeTree
    piece: Ints  # for each edge: of the boundary, or -1 for an interface
    sides: Ints  # (edges, 2): the material on the left and on the right; a wall has -1 on its right
    ends: Ints  # (edges, 2): the fans at the start and at the end
    vertex: Floats  # (fans, 2)
    first_ray: Ints  # (fans + 1,)
    next_fan: Ints  # about the same vertex, in a circle
    ray_angle: Floats  # rising within a fan
    ray_edge: Ints
    ray_material: Ints  # of the sector that follows, or -1 for a fan's last ray


def arrange(edges: Floats, piece: Ints, sides: Ints) -> Arrangement:
    """Edges that meet must have exactly the same coordinates there."""
    around = defaultdict(list)
    for edge, ((start, end), is_wall) in enumerate(zip((edges @ [1, 1j]).tolist(), piece >= 0, strict=True)):
        for side, (here, there, role) in enumerate([(start, end, OPENS), (end, start, CLOSES)]):
            angle = math.atan2((there - here).imag + 0.0, (there - here).real)
            around[here].append((angle, role if is_wall else CROSSES, edge, side))
    ends, vertices, next_fan, first_ray = np.zeros((len(edges), 2), np.int64), list[list[float]](), [], [0]
    rays: list[tuple[float, int, int]] = []
    for vertex, found in around.items():
        fans = _fans(sorted(found))
        next_fan += [len(vertices) + (number + 1) % len(fans) for number in range(len(fans))]
        for fan in fans:
            for at, (angle, _, edge, side) in enumerate(fan):
                ends[edge, side] = len(vertices)
                rays.append((angle, edge, sides[edge, side] if at + 1 < len(fan) else -1))
            vertices.append([vertex.real, vertex.imag])
            first_ray.append(len(rays))
    tables = np.array(vertices), np.array(first_ray), np.array(next_fan), *map(np.array, zip(*rays, strict=True))
    return Arrangement(build_tree(edges), piece, sides, ends, *tables)


Ray = tuple[float, int, int, int]  # its angle, its role, its edge, and which end of that is at the vertex


def _fans(rays: list[Ray]) -> list[list[Ray]]:
    twice = rays + [(angle + math.tau, role, edge, side) for angle, role, edge, side in rays]
    fans = []
    for first in [at for at, ray in enumerate(rays) if ray[1] == OPENS]:
        fans.append(twice[first : next(at for at in range(first, len(twice)) if twice[at][1] == CLOSES) + 1])
    return fans or [twice[: len(rays) + 1]]


@hot
def find_sector(layout: Arrangement, fan: int, x: float, y: float) -> tuple[int, int, float]:
    """For a place near the vertex of a fan: the fan that holds it, the ray before it, and its angle."""
    turn, tried = math.atan2(y - layout.vertex[fan, 1], x - layout.vertex[fan, 0]), fan
    best, least, angle = fan, np.inf, 0.0
    while True:
        low, high = layout.ray_angle[layout.first_ray[tried]], layout.ray_angle[layout.first_ray[tried + 1] - 1]
        own = turn + math.tau * math.floor(((low + high) / 2 - turn) / math.tau + 0.5)
        if max(low - own, own - high) < least:
            best, least, angle = tried, max(low - own, own - high), min(max(own, low), high)
        tried = layout.next_fan[tried]
        if tried == fan:
            break
    ray = layout.first_ray[best]
    while layout.ray_angle[ray + 1] < angle:
        ray += 1
    return best, ray, angle


@inlined
def material_beside(layout: Arrangement, edge: int, x: float, y: float) -> int:
    """At a place whose nearest edge this is."""
    along, height = edge_coordinates(layout.tree.lines, edge, x, y)
    if ON < along < layout.tree.lines[edge, 4] - ON:
        return int(layout.sides[edge, int(height < 0 and layout.piece[edge] < 0)])
    return int(layout.ray_material[find_sector(layout, layout.ends[edge, int(along > ON)], x, y)[1]])


@hot
def room_about(layout: Arrangement, x: float, y: float, limit: float, stack: Ints) -> float:
    """From a place on some edges to the nearest of the others that it can see, or `limit` if that is less."""
    tree, best = layout.tree, limit * limit
    stack[0], depth = 1, 1
    while depth:
        depth -= 1
        node = stack[depth]
        if squared_gap(tree.boxes, node, x, y) >= best:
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
            if ON * ON < square < best and (
                layout.piece[edge] < 0 or edge_coordinates(tree.lines, edge, x, y)[1] > -ON
            ):
                best = square
    return math.sqrt(best)


def fan_radii(layout: Arrangement) -> Floats:
    """Of the largest disc about each vertex that holds nothing but its rays."""
    radii = np.minimum.reduceat(layout.tree.lines[layout.ray_edge, 4], layout.first_ray[:-1])
    _shrink_radii(layout, radii, np.empty(STACK, np.int64))
    return radii


@hot
def _shrink_radii(layout: Arrangement, radii: Floats, stack: Ints) -> None:
    for fan in range(len(radii)):
        radii[fan] = room_about(layout, layout.vertex[fan, 0], layout.vertex[fan, 1], radii[fan], stack)


def materials_at(layout: Arrangement, places: Floats) -> Ints:
    found = np.empty(len(places), np.int64)
    _fill_materials(layout, np.require(places, float, ["C", "W"]), np.empty(STACK, np.int64), found)
    return found


@hot
def _fill_materials(layout: Arrangement, places: Floats, stack: Ints, found: Ints) -> None:
    for row in range(len(places)):
        x, y = places[row, 0], places[row, 1]
        found[row] = material_beside(layout, nearest_edge(layout.tree, x, y, stack)[0], x, y)
