"""The exact exit from a tile that is a square to the frozen diffusion, and so a parallelogram to the user.

A tile lies along the nearest edge. It touches absorbing edges and crosses reflecting ones, which fold it back.
"""

import math

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, inlined
from mcpde.geometry.plane.edge_tree import edge_coordinates
from mcpde.kernels.frozen.population import PECLET, Population, Sizes, advance_clock, step_size, takes_source
from mcpde.kernels.frozen.walls import (
    Local,
    Walls,
    axes_along,
    edge_within,
    edges_within,
    freeze,
    probe_source,
    variance_across,
)
from mcpde.laws import square
from mcpde.laws.stream import uniform

DIAGONAL = 1.4143


@hot
def propose(
    walls: Walls,
    sizes: Sizes,
    exit_times: Floats,
    population: Population,
    rows: Ints,
    covariance: Floats,
    drift: Floats,
    stack: Ints,
    near: Ints,
) -> int:
    lines, stream = walls.tree.lines, population.stream
    for i in range(len(rows)):
        row, local = rows[i], freeze(covariance, drift, i)
        if not local.spread > 0:
            return i
        half = min(step_size(sizes, population, row, local.spread, local.speed), PECLET / local.speed)
        edge = edge_within(walls, population, row, DIAGONAL * half * local.spread, stack)
        cos, sin = (1.0, 0.0) if edge < 0 else (lines[edge, 2], lines[edge, 3])
        ux, uy, vx, vy = axes_along(local, cos, sin)
        scale = 1 / (ux * vy - uy * vx)
        dual = (vy * scale, -vx * scale, -uy * scale, ux * scale)
        if edge >= 0:
            x, y = population.place[row, 0], population.place[row, 1]
            half = min(half, _room(walls, edge, x, y, local, dual))
            for k in range(edges_within(walls, x, y, DIAGONAL * half * local.spread, stack, near)):
                if near[k] != edge:
                    half = min(half, _room(walls, near[k], x, y, local, dual))
            half += 1e-13 * local.spread * abs(scale)  # so that an exit on an edge is sure to meet it

        area = half * half
        drift_u, drift_v = _in_tile(dual, half * local.drift_x, half * local.drift_y)
        limit = (population.deadline[row] - population.clock[row]) / area
        time, u, v, _ = square.timed_exit(
            exit_times, limit, drift_u, drift_v, population.variates[0, i], population.variates[1, i], stream
        )
        population.rest[row, 0], population.rest[row, 1] = half * (u * ux + v * vx), half * (u * uy + v * vy)
        if takes_source(population, row, time * area):
            moment = time * uniform(stream)
            u, v = square.drifted_survivor(moment, drift_u, stream), square.drifted_survivor(moment, drift_v, stream)
            probe_source(
                walls, population, row, half * (u * ux + v * vx), half * (u * uy + v * vy), moment * area, stack
            )
        advance_clock(population, row, time * area)
    return -1


@inlined
def _in_tile(dual: tuple[float, float, float, float], x: float, y: float) -> tuple[float, float]:
    return dual[0] * x + dual[1] * y, dual[2] * x + dual[3] * y


@inlined
def _room(walls: Walls, edge: int, x: float, y: float, local: Local, dual: tuple[float, float, float, float]) -> float:
    """The largest half side that an edge allows a tile about (x, y)."""
    lines = walls.tree.lines
    u, v = _in_tile(dual, lines[edge, 0] - x, lines[edge, 1] - y)
    du, dv = _in_tile(dual, lines[edge, 2] * lines[edge, 4], lines[edge, 3] * lines[edge, 4])
    room = min(
        max(abs(u), abs(v), walls.tip[edge, 0] / local.spread),
        max(abs(u + du), abs(v + dv), walls.tip[edge, 1] / local.spread),
    )
    # An edge that faces away lies behind one that does not.
    if walls.give[edge] == math.inf or edge_coordinates(lines, edge, x, y)[1] <= 0:
        return room
    gap = max(abs(u + du / 2) - abs(du) / 2, abs(v + dv / 2) - abs(dv) / 2, abs(u * dv - v * du) / (abs(du) + abs(dv)))
    return min(room, gap + walls.give[edge] * math.sqrt(variance_across(local, lines, edge)))
