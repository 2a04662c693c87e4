"""Euler steps in a polygon."""

import math

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, inlined
from mcpde.geometry.plane.edge_tree import edge_coordinates, nearest_edge, squared_distance
from mcpde.kernels.euler.bridge import DEVIATION, RANGE, touches, touching_time
from mcpde.kernels.frozen.population import Population, Sizes, advance_clock, step_size, takes_source
from mcpde.kernels.frozen.walls import (
    Local,
    Walls,
    absorb,
    axes_along,
    edge_within,
    edges_within,
    first_wall,
    freeze,
    probe_source,
    variance_across,
)
from mcpde.laws import elementary
from mcpde.laws.stream import Stream, normal, normal_pair, uniform

# Two edges count as one wall if their directions have a larger cosine: for any two, and for two of one curve.
PARALLEL, NOT_OPPOSITE = 0.9, -0.5


@hot
def propose(
    walls: Walls,
    sizes: Sizes,
    population: Population,
    rows: Ints,
    covariance: Floats,
    drift: Floats,
    stack: Ints,
    near: Ints,
) -> int:
    stream = population.stream
    for i in range(len(rows)):
        row, local = rows[i], freeze(covariance, drift, i)
        if not local.spread > 0:
            return i
        x, y, left = (
            population.place[row, 0],
            population.place[row, 1],
            population.deadline[row] - population.clock[row],
        )
        root = min(DEVIATION * step_size(sizes, population, row, local.spread, local.speed), math.sqrt(left))
        radius, count = (RANGE + local.speed * root) * root * local.spread, 0
        if edge_within(walls, population, row, radius, stack) >= 0:
            count = edges_within(walls, x, y, radius, stack, near)
            for k in range(count):
                root = min(root, _room(walls, near[k], x, y, local))

        elapsed = root * root
        u, v = _led_pair(population.variates[0, i], population.variates[1, i])
        ux, uy, vx, vy = axes_along(local, 1.0, 0.0)
        dx = root * (u * ux + v * vx) + elapsed * local.drift_x
        dy = root * v * vy + elapsed * local.drift_y
        hit, share = -1, 1.0
        if count:
            hit, share, dx, dy = _first_touch(walls, x, y, dx, dy, root, local, near[:count], stack, stream)
        if takes_source(population, row, share * elapsed):
            moment = uniform(stream)
            u, v = normal_pair(stream)
            noise = root * math.sqrt(moment * (1 - moment)) if hit < 0 else 0.0
            offset = moment * dx + noise * (u * ux + v * vx), moment * dy + noise * (u * uy + v * vy)
            probe_source(walls, population, row, *offset, moment * share * elapsed, stack)
        advance_clock(population, row, share * elapsed)
        population.rest[row, 0], population.rest[row, 1] = dx, dy
        if hit >= 0:
            absorb(walls.tree.lines, population, row, hit, x + dx, y + dy)
    return -1


@inlined
def _led_pair(variate: float, size_variate: float) -> tuple[float, float]:
    radius = math.sqrt(-2 * elementary.log(1 - size_variate))
    sine, cosine = elementary.sin_cos(math.tau * variate)
    return radius * cosine, radius * sine


@inlined
def _room(walls: Walls, edge: int, x: float, y: float, local: Local) -> float:
    """The largest deviation that keeps a step clear of the edge's singular ends, and of a deep Robin overshoot."""
    lines = walls.tree.lines
    room, (along, height) = math.inf, edge_coordinates(lines, edge, x, y)
    for end in range(2):
        if walls.tip[edge, end] < math.inf:
            distance = math.sqrt((along - end * lines[edge, 4]) ** 2 + height * height)
            room = min(room, max(distance / RANGE, walls.tip[edge, end]) / local.spread)
    if 0 < walls.give[edge] < math.inf and height > 0:
        across = math.sqrt(variance_across(local, lines, edge))
        gap = math.sqrt(squared_distance(lines, edge, x, y)) / local.spread
        room = min(room, max(gap / RANGE, DEVIATION * walls.give[edge] * across))
    return room


@inlined
def _first_touch(
    walls: Walls,
    x: float,
    y: float,
    dx: float,
    dy: float,
    root: float,
    local: Local,
    near: Ints,
    stack: Ints,
    stream: Stream,
) -> tuple[int, float, float, float]:
    """The bridge test, against the two nearest absorbing walls as half planes.

    Returns the edge that absorbs, the share of the step until then and the offset there; or -1 and the whole step.
    """
    lines, edge = walls.tree.lines, -1
    found = (-1, 1.0, dx, dy)
    for turn in range(2):
        edge = _nearest_absorbing(walls, x, y, dx, dy, near, edge)
        if edge < 0:
            break
        cos, sin = lines[edge, 2], lines[edge, 3]
        across, height = math.sqrt(variance_across(local, lines, edge)), edge_coordinates(lines, edge, x, y)[1]
        start, end = height / (across * root), (height + dy * cos - dx * sin) / (across * root)
        if not touches(start, end, stream):
            continue
        share = touching_time(start, end, stream)
        ux, uy, vx, vy = axes_along(local, cos, sin)
        u = root * math.sqrt(share * (1 - share)) * normal(stream)
        v = -root * (start + share * (end - start))
        to_x, to_y = share * dx + u * ux + v * vx, share * dy + u * uy + v * vy
        # The half plane is not the wall: another may stand in front of it, or a curved one fall away behind it.
        met, free = first_wall(walls.tree, x, y, to_x, to_y, stack)
        if met < 0 and turn == 0:
            met, distance = nearest_edge(walls.tree, x + to_x, y + to_y, stack)
            met = met if distance < root * across else -1
        if met >= 0 and walls.absorbs[met] and share <= found[1]:
            found = (met, share, free * to_x, free * to_y)
    return found


@inlined
def _nearest_absorbing(walls: Walls, x: float, y: float, dx: float, dy: float, near: Ints, unlike: int) -> int:
    """To the middle of the step, on another wall than the edge `unlike`."""
    lines, found, best = walls.tree.lines, -1, math.inf
    for k in range(len(near)):
        edge = near[k]
        if not walls.absorbs[edge] or edge_coordinates(lines, edge, x, y)[1] <= 0:
            continue
        if unlike >= 0:
            cosine = lines[edge, 2] * lines[unlike, 2] + lines[edge, 3] * lines[unlike, 3]
            if cosine > (NOT_OPPOSITE if walls.curve[edge] == walls.curve[unlike] else PARALLEL):
                continue
        square = squared_distance(lines, edge, x + dx / 2, y + dy / 2)
        if square < best:
            found, best = edge, square
    return found
