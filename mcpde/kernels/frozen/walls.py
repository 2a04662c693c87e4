"""A polygon's edges as steps meet them. Every step is traced as a ray, so no wall is too thin to stop it."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import by_reference, hot, inlined
from mcpde.geometry.plane.edge_tree import (
    STACK,
    EdgeTree,
    edge_coordinates,
    gather_edges,
    leaf_range,
    nearest_edge,
)
from mcpde.kernels.frozen.population import (
    CLOCK,
    LANES,
    OVERLAP,
    PLACE,
    SINGULAR,
    SKIN,
    Population,
    Sizes,
    entries,
    overshoots,
    tips,
)
from mcpde.lanes import WIDTH, Lanes, Numbers, count_of, gather, gather_rows, load, store, to_int32, where
from mcpde.problem.outline import Outline
from mcpde.problem.process import Process
from mcpde.tiling.corners import find_corners

FEW = 16  # so many edges are quicker to scan than to search
GENTLE = 0.45  # radians
BLUNT = 1.1 * math.pi  # at a corner that opens no wider, the solution is all but smooth


@by_reference
class Walls(NamedTuple):
    tree: EdgeTree
    absorbs: Bools
    table: Floats  # a row for each edge, with the fields of an Edge
    curve: Ints  # the same for edges that follow each other with only gentle turns


class Edge(NamedTuple):
    x: Numbers
    y: Numbers
    cos: Numbers
    sin: Numbers
    length: Numbers
    first_tip: Numbers  # steps shrink towards each end down to this length, which may be infinite
    last_tip: Numbers
    give: Numbers  # how far a step may overshoot it, over the variance across it


@by_reference
class Search(NamedTuple):
    """Scratch for one set of lanes."""

    stack: Ints
    each: Floats  # (4, WIDTH): numbers that leave the lanes
    near: Ints  # (WIDTH, edges): those near each walker, if there are more than FEW
    counts: Ints


def build_walls(process: Process, sizes: Sizes, leak: Floats) -> Walls:
    assert isinstance(process.space, Outline)
    tree, absorbs = process.space.tree, process.absorbs
    corners = find_corners(tree, absorbs)
    mixed = absorbs != absorbs[corners.before]
    tip = np.where(mixed | (corners.opening > BLUNT), tips(sizes, mixed & (corners.opening > BLUNT)), np.inf)
    turns = (np.abs(corners.opening - math.pi) > GENTLE) | (corners.before != np.arange(len(tip)) - 1)
    table = np.column_stack([tree.lines, tip, tip[corners.after], overshoots(sizes, absorbs, leak)])
    return Walls(tree, absorbs, np.ascontiguousarray(table), np.cumsum(turns))


def new_stack() -> Ints:
    return np.empty(STACK, np.int64)


def new_search(walls: Walls) -> Search:
    near = np.empty((WIDTH, len(walls.absorbs)), np.int64)
    near[:, :FEW] = np.arange(len(walls.absorbs))[:FEW]
    return Search(new_stack(), np.empty((4, WIDTH)), near, np.full(WIDTH, len(walls.absorbs)))


class Local(NamedTuple):
    """Frozen coefficients in the plane. The spread is 0 if they make no sense."""

    xx: Numbers
    xy: Numbers
    yy: Numbers
    determinant: Numbers
    spread: Numbers
    drift_x: Numbers
    drift_y: Numbers
    speed: Numbers  # in units of the diffusion


@inlined
def freeze(covariance: Floats, drift: Floats, turn: Lanes) -> Local:
    xx, xy, yy = entries(covariance, 0, turn), entries(covariance, 1, turn), entries(covariance, 3, turn)
    x, y, skew = entries(drift, 0, turn), entries(drift, 1, turn), abs(xy - entries(covariance, 2, turn))
    determinant = xx * yy - xy * xy
    sound = (xx > 0) & (determinant > SINGULAR * xx * yy) & (skew <= 1e-9 * (xx + yy))
    spread = where(sound, math.sqrt((xx + yy) / 2 + math.sqrt((xx - yy) * (xx - yy) / 4 + xy * xy)), 0.0)
    speed = math.sqrt(abs(yy * x * x - 2 * xy * x * y + xx * y * y) / determinant)
    return Local(xx, xy, yy, determinant, spread, x, y, speed)


@inlined
def variance_across(local: Local, cos: Numbers, sin: Numbers) -> Numbers:
    return local.xx * sin * sin - 2 * local.xy * sin * cos + local.yy * cos * cos


@inlined
def axes_along(local: Local, cos: Numbers, sin: Numbers) -> tuple[Numbers, Numbers, Numbers, Numbers]:
    """Two vectors along which the motion is a standard Brownian one: the first in a direction, then its conormal."""
    x, y = local.xy * cos - local.xx * sin, local.yy * cos - local.xy * sin
    scale = 1 / math.sqrt(y * cos - x * sin)
    length = math.sqrt(local.determinant) * scale
    return length * cos, length * sin, x * scale, y * scale


@inlined
def edge_of(walls: Walls, number: Numbers) -> Edge:
    row = gather_rows(walls.table, number)
    return Edge(row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7])


@inlined
def seen_from(edge: Edge, x: Lanes, y: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """How far the places are along the edge and to its left, and their squared distance from it."""
    dx, dy = x - edge.x, y - edge.y
    along, height = dx * edge.cos + dy * edge.sin, dy * edge.cos - dx * edge.sin
    beyond = max(max(-along, along - edge.length), 0.0)
    return along, height, beyond * beyond + height * height


@inlined
def nearest_edges(walls: Walls, x: Lanes, y: Lanes, known: Lanes, radius: Lanes, search: Search) -> tuple[Lanes, Lanes]:
    """Each walker's nearest edge, or -1 if that is beyond `radius`; and its clearance, which is at least `known`."""
    found, clearance = 0 * x - 1, known
    if not count_of(known <= radius):
        return to_int32(found), clearance
    if len(walls.table) > FEW:
        _set_out(search, x, y, known, radius)
        for lane in range(WIDTH):
            if search.each[2, lane] <= search.each[3, lane]:
                search.each[3, lane], search.each[2, lane] = nearest_edge(
                    walls.tree, search.each[0, lane], search.each[1, lane], search.stack
                )
        found, clearance = load(search.each, 3 * WIDTH), load(search.each, 2 * WIDTH)
    else:
        best = 0 * x + math.inf
        for number in range(len(walls.table)):
            square = seen_from(edge_of(walls, number), x, y)[2]
            found, best = where(square < best, number, found), min(square, best)
        clearance = math.sqrt(best)
    return to_int32(where(clearance > radius, -1.0, found)), clearance


@inlined
def list_near(walls: Walls, x: Lanes, y: Lanes, clearance: Lanes, radius: Lanes, search: Search) -> int:
    """Lists at least the edges within `radius` of each walker. Returns the length of the longest list."""
    if not count_of(clearance <= radius):
        return 0
    if len(walls.table) <= FEW:
        return len(walls.table)
    _set_out(search, x, y, clearance, radius)
    longest, each = 0, search.each
    for lane in range(WIDTH):
        search.counts[lane] = search.near[lane, 0] = 0
        if each[2, lane] <= each[3, lane]:
            near = search.near[lane]
            search.counts[lane] = gather_edges(
                walls.tree, each[0, lane], each[1, lane], each[3, lane], search.stack, near
            )
        longest = max(longest, search.counts[lane])
    return longest


@inlined
def listed(walls: Walls, search: Search, position: int) -> Edge:
    """A list that is too short gives its last edge again, and an empty one an edge that is far away."""
    at = max(min(load(search.counts, 0) - 1, position), 0)
    return edge_of(walls, gather(search.near, load(LANES, 0) * search.near.shape[1] + at))


@inlined
def _set_out(search: Search, x: Lanes, y: Lanes, clearance: Lanes, radius: Lanes) -> None:
    store(search.each, 0, x)
    store(search.each, WIDTH, y)
    store(search.each, 2 * WIDTH, clearance)
    store(search.each, 3 * WIDTH, radius)


@hot
def first_wall(tree: EdgeTree, x: float, y: float, dx: float, dy: float, stack: Ints) -> tuple[int, float]:
    """The first edge that faces a ray and stops it, or -1; and the share of the ray that is free."""
    found, share, boxes, lines = -1, 1.0, tree.boxes, tree.lines
    low_x, high_x = x + min(dx, 0.0) - 2 * SKIN, x + max(dx, 0.0) + 2 * SKIN
    low_y, high_y = y + min(dy, 0.0) - 2 * SKIN, y + max(dy, 0.0) + 2 * SKIN
    stack[0], depth = 1, 1
    while depth:
        depth -= 1
        node = stack[depth]
        if (boxes[node, 0] > high_x) | (boxes[node, 2] < low_x) | (boxes[node, 1] > high_y) | (boxes[node, 3] < low_y):
            continue
        if 2 * node < len(boxes):
            stack[depth], stack[depth + 1] = 2 * node, 2 * node + 1
            depth += 2
            continue
        first, last = leaf_range(tree, node)
        for entry in range(first, last):
            edge = tree.order[entry]
            along, height = edge_coordinates(lines, edge, x, y)
            descent = dx * lines[edge, 3] - dy * lines[edge, 2]
            if (height > 0) & (descent > 0) & (height - SKIN < descent * share):
                along += min(height / descent, 1.0) * (dx * lines[edge, 2] + dy * lines[edge, 3])
                if -OVERLAP <= along <= lines[edge, 4] + OVERLAP:
                    found, share = edge, max(height - SKIN, 0.0) / descent
    return found, share


@inlined
def absorb(lines: Floats, population: Population, row: int, edge: int, x: float, y: float) -> None:
    """At the point of the edge that is nearest to (x, y)."""
    along = min(max(edge_coordinates(lines, edge, x, y)[0], 0.0), lines[edge, 4])
    population.place[row, 0] = lines[edge, 0] + along * lines[edge, 2]
    population.place[row, 1] = lines[edge, 1] + along * lines[edge, 3]
    population.piece[row] = edge


@hot
def travel(walls: Walls, population: Population, rows: Ints, stopped: Ints, stack: Ints) -> int:
    count = 0
    for i in range(len(rows)):
        row = rows[i]
        if population.piece[row] >= 0:
            continue
        x, y, dx, dy = (
            population.place[row, 0],
            population.place[row, 1],
            population.rest[row, 0],
            population.rest[row, 1],
        )
        population.clearance[row] -= math.sqrt(dx * dx + dy * dy)
        edge, share = (-1, 1.0) if population.clearance[row] > 2 * SKIN else first_wall(walls.tree, x, y, dx, dy, stack)
        population.place[row, 0], population.place[row, 1] = x + share * dx, y + share * dy
        if edge >= 0 and walls.absorbs[edge]:
            absorb(walls.tree.lines, population, row, edge, x + share * dx, y + share * dy)
        elif edge >= 0:
            population.rest[row, 0], population.rest[row, 1], population.wall[row] = (
                (1 - share) * dx,
                (1 - share) * dy,
                edge,
            )
            stopped[count] = row
            count += 1
    return count


@hot
def probe_source(
    walls: Walls, population: Population, row: int, dx: float, dy: float, moment: float, stack: Ints
) -> None:
    """At an offset from the walker, or half way to a wall if there is one in between."""
    x, y = population.place[row, 0], population.place[row, 1]
    is_free = math.sqrt(dx * dx + dy * dy) + 2 * SKIN < population.clearance[row]
    edge, share = (-1, 1.0) if is_free else first_wall(walls.tree, x, y, dx, dy, stack)
    share = share / 2 if edge >= 0 else 1.0
    population.source[row, PLACE], population.source[row, PLACE + 1] = x + share * dx, y + share * dy
    population.source[row, CLOCK] = population.clock[row] + moment
