"""A polygon's edges as steps meet them. Every step is traced as a ray, so no wall is too thin to stop it."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot, inlined
from mcpde.geometry.plane.edge_tree import (
    STACK,
    EdgeTree,
    edge_coordinates,
    gather_edges,
    leaf_range,
    nearest_edge,
    squared_distance,
)
from mcpde.kernels.frozen.population import (
    CLOCK,
    OVERLAP,
    PLACE,
    SINGULAR,
    SKIN,
    Population,
    Sizes,
    column,
    overshoots,
    tips,
)
from mcpde.problem.outline import Outline
from mcpde.problem.process import Process
from mcpde.tiling.corners import find_corners

FEW = 16  # so many edges are quicker to scan than to search
GENTLE = 0.45  # radians
BLUNT = 1.1 * math.pi  # at a corner that opens no wider, the solution is all but smooth


class Walls(NamedTuple):
    tree: EdgeTree
    absorbs: Bools
    give: Floats  # how far a step may overshoot each edge, over the variance across it
    tip: Floats  # (edges, 2): steps shrink towards each end of an edge down to this length, which may be infinite
    curve: Ints  # the same for edges that follow each other with only gentle turns


def build_walls(process: Process, sizes: Sizes, leak: Floats) -> Walls:
    assert isinstance(process.space, Outline)
    tree, absorbs = process.space.tree, process.absorbs
    corners = find_corners(tree, absorbs)
    mixed = absorbs != absorbs[corners.before]
    tip = np.where(mixed | (corners.opening > BLUNT), tips(sizes, mixed & (corners.opening > BLUNT)), np.inf)
    turns = (np.abs(corners.opening - math.pi) > GENTLE) | (corners.before != np.arange(len(tip)) - 1)
    tip = np.column_stack([tip, tip[corners.after]])
    return Walls(tree, absorbs, overshoots(sizes, absorbs, leak), tip, np.cumsum(turns))


def new_stack() -> Ints:
    return np.empty(STACK, np.int64)


class Local(NamedTuple):
    """Frozen coefficients in the plane. The spread is 0 if they make no sense."""

    xx: float
    xy: float
    yy: float
    determinant: float
    spread: float
    drift_x: float
    drift_y: float
    speed: float  # in units of the diffusion


@inlined
def freeze(covariance: Floats, drift: Floats, i: int) -> Local:
    at, drift_at = column(covariance, i), column(drift, i)
    xx, xy, yy = covariance[0, at], covariance[1, at], covariance[3, at]
    x, y = drift[0, drift_at], drift[1, drift_at]
    determinant = xx * yy - xy * xy
    sound = (xx > 0) & (determinant > SINGULAR * xx * yy) & (abs(xy - covariance[2, at]) <= 1e-9 * (xx + yy))
    spread = math.sqrt((xx + yy) / 2 + math.sqrt((xx - yy) ** 2 / 4 + xy * xy)) if sound else 0.0
    speed = math.sqrt(abs(yy * x * x - 2 * xy * x * y + xx * y * y) / determinant)
    return Local(xx, xy, yy, determinant, spread, x, y, speed)


@inlined
def variance_across(local: Local, lines: Floats, edge: int) -> float:
    x, y = -lines[edge, 3], lines[edge, 2]
    return local.xx * x * x + 2 * local.xy * x * y + local.yy * y * y


@inlined
def axes_along(local: Local, cos: float, sin: float) -> tuple[float, float, float, float]:
    """Two vectors along which the motion is a standard Brownian one: the first in a direction, then its conormal."""
    x, y = local.xy * cos - local.xx * sin, local.yy * cos - local.xy * sin
    scale = 1 / math.sqrt(y * cos - x * sin)
    length = math.sqrt(local.determinant) * scale
    return length * cos, length * sin, x * scale, y * scale


@inlined
def edge_within(walls: Walls, population: Population, row: int, radius: float, stack: Ints) -> int:
    """The walker's nearest edge, or -1 if that is beyond `radius`."""
    if population.clearance[row] > radius:
        return -1
    lines, x, y = walls.tree.lines, population.place[row, 0], population.place[row, 1]
    if len(lines) > FEW:
        edge, population.clearance[row] = nearest_edge(walls.tree, x, y, stack)
    else:
        edge, best = 0, math.inf
        for other in range(len(lines)):
            square = squared_distance(lines, other, x, y)
            edge, best = other if square < best else edge, min(square, best)
        population.clearance[row] = math.sqrt(best)
    return -1 if population.clearance[row] > radius else edge


@inlined
def edges_within(walls: Walls, x: float, y: float, radius: float, stack: Ints, near: Ints) -> int:
    """Puts them into `near`, which has room for all, and counts them."""
    lines, count = walls.tree.lines, 0
    if len(lines) > FEW:
        return gather_edges(walls.tree, x, y, radius, stack, near)
    for edge in range(len(lines)):
        near[count] = edge
        count += squared_distance(lines, edge, x, y) <= radius * radius
    return count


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
    edge, share = first_wall(walls.tree, x, y, dx, dy, stack)
    share = share / 2 if edge >= 0 else 1.0
    population.source[row, PLACE], population.source[row, PLACE + 1] = x + share * dx, y + share * dy
    population.source[row, CLOCK] = population.clock[row] + moment
