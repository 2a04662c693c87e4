"""Euler steps in a polygon. They are drawn in lanes, which only those that may touch a wall leave."""

import math

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, inlined, unsigned
from mcpde.geometry.plane.edge_tree import edge_coordinates, nearest_edge, squared_distance
from mcpde.kernels.euler.bridge import CLEAR, DEVIATION, RANGE, touches, touching_time
from mcpde.kernels.frozen.population import (
    Population,
    Sizes,
    advance_clock,
    first_of,
    lanes_from,
    step_size,
    takes_source,
)
from mcpde.kernels.frozen.walls import (
    Edge,
    Local,
    Search,
    Walls,
    absorb,
    axes_along,
    first_wall,
    freeze,
    list_near,
    listed,
    nearest_edges,
    probe_source,
    seen_from,
    variance_across,
)
from mcpde.lanes import WIDTH, Lanes, count_of, gather, store, where
from mcpde.laws.stream import Stream, normal, normal_pair, uniform
from mcpde.laws.variates import normals_of

# Two edges count as one wall if their directions have a larger cosine: for any two, and for two of one curve.
PARALLEL, NOT_OPPOSITE = 0.9, -0.5
# The rows of the numbers that leave the lanes.
DX, DY, ROOT, CLEARANCE, IS_TESTED, XX, XY, YY = range(8)


def new_steps() -> Floats:
    return np.empty((YY + 1, WIDTH))


@hot
def propose(
    walls: Walls,
    sizes: Sizes,
    population: Population,
    rows: Ints,
    covariance: Floats,
    drift: Floats,
    search: Search,
    steps: Floats,
) -> int:
    for i in range(0, len(rows), WIDTH):
        turn, row = lanes_from(rows, i)
        local = freeze(covariance, drift, turn)
        if count_of(~(local.spread > 0)):
            return i + first_of(~(local.spread > 0))
        x, y = gather(population.place, 2 * row), gather(population.place, 2 * row + 1)
        left = gather(population.deadline, row) - gather(population.clock, row)
        root = min(DEVIATION * step_size(sizes, population, row, local.spread, local.speed), math.sqrt(left))
        radius = (RANGE + local.speed * root) * root * local.spread
        clearance = nearest_edges(walls, x, y, gather(population.clearance, row), radius, search)[1]
        for position in range(list_near(walls, x, y, clearance, radius, search)):
            root = min(root, _room(listed(walls, search, position), x, y, local))

        u, v = normals_of(gather(population.variates[0], turn), gather(population.variates[1], turn))
        ux, _, vx, vy = axes_along(local, 1.0, 0.0)
        store(steps[DX], 0, root * (u * ux + v * vx + root * local.drift_x))
        store(steps[DY], 0, root * (v * vy + root * local.drift_y))
        store(steps[ROOT], 0, root)
        store(steps[CLEARANCE], 0, clearance)
        store(steps[IS_TESTED], 0, where(clearance <= (RANGE + local.speed * root) * root * local.spread, 1.0, 0.0))
        store(steps[XX], 0, local.xx)
        store(steps[XY], 0, local.xy)
        store(steps[YY], 0, local.yy)
        for lane in range(min(WIDTH, len(rows) - i)):
            _leave_lane(walls, population, rows[i + lane], steps, lane, search)
    return -1


@inlined
def _leave_lane(walls: Walls, population: Population, walker: int, steps: Floats, lane: int, search: Search) -> None:
    row, stream, root = unsigned(walker), population.stream, steps[ROOT, lane]
    x, y, xx, xy, yy = (
        population.place[row, 0],
        population.place[row, 1],
        steps[XX, lane],
        steps[XY, lane],
        steps[YY, lane],
    )
    local = Local(xx, xy, yy, xx * yy - xy * xy, 0.0, 0.0, 0.0, 0.0)  # only its covariance is read
    hit, share, dx, dy = -1, 1.0, steps[DX, lane], steps[DY, lane]
    population.clearance[row] = steps[CLEARANCE, lane]
    if steps[IS_TESTED, lane]:
        near = search.near[lane, : search.counts[lane]]
        hit, share, dx, dy = _first_touch(walls, x, y, dx, dy, root, local, near, search.stack, stream)
    elapsed = share * root * root
    if takes_source(population, row, elapsed):
        moment = uniform(stream)
        u, v = normal_pair(stream)
        ux, uy, vx, vy = axes_along(local, 1.0, 0.0)
        noise = root * math.sqrt(moment * (1 - moment)) if hit < 0 else 0.0
        offset = moment * dx + noise * (u * ux + v * vx), moment * dy + noise * (u * uy + v * vy)
        probe_source(walls, population, walker, *offset, moment * elapsed, search.stack)
    advance_clock(population, row, elapsed)
    population.rest[row, 0], population.rest[row, 1] = dx, dy
    if hit >= 0:
        absorb(walls.tree.lines, population, walker, hit, x + dx, y + dy)


@inlined
def _room(edge: Edge, x: Lanes, y: Lanes, local: Local) -> Lanes:
    """The largest deviation that keeps a step clear of the edge's singular ends, and of a deep Robin overshoot."""
    (along, height, square), scale = seen_from(edge, x, y), 1 / local.spread
    first, last = along * along + height * height, (along - edge.length) * (along - edge.length) + height * height
    room = min(max(math.sqrt(first) / RANGE, edge.first_tip), max(math.sqrt(last) / RANGE, edge.last_tip)) * scale
    overshoot = DEVIATION * edge.give * math.sqrt(variance_across(local, edge.cos, edge.sin))
    return where((edge.give > 0) & (height > 0), min(room, max(math.sqrt(square) * scale / RANGE, overshoot)), room)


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
        across, height = math.sqrt(variance_across(local, cos, sin)), edge_coordinates(lines, edge, x, y)[1]
        start, end = height / (across * root), (height + dy * cos - dx * sin) / (across * root)
        if start * end >= CLEAR or not touches(start, end, uniform(stream)):
            continue
        share = touching_time(start, end, normal(stream), uniform(stream))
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
