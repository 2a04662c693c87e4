"""The exact exit from a tile that is a square to the frozen diffusion, and so a parallelogram to the user.

A tile lies along the nearest edge. It touches absorbing edges and crosses reflecting ones, which fold it back.
"""

import math

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, inlined, unsigned, widened
from mcpde.kernels.frozen.exits import (
    BLOCK,
    DRIFT_U,
    DRIFT_V,
    LIMIT,
    MOMENT,
    PROBE_U,
    PROBE_V,
    TIME,
    TIME_VARIATE,
    VARIATE,
    Squares,
    U,
    V,
    draw_exits,
    draw_probes,
)
from mcpde.kernels.frozen.population import (
    PECLET,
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
    axes_along,
    edge_of,
    freeze,
    list_near,
    listed,
    nearest_edges,
    probe_source,
    variance_across,
)
from mcpde.lanes import WIDTH, Lanes, count_of, gather, store, where
from mcpde.laws.stream import uniform

DIAGONAL = 1.4143
# The rows of a block of tiles: two half sides as vectors, and the square of their length to the diffusion.
UX, UY, VX, VY, AREA, CLEARANCE = range(6)

Dual = tuple[Lanes, Lanes, Lanes, Lanes]


def new_tiles() -> Floats:
    return np.empty((CLEARANCE + 1, BLOCK))


@hot
def propose(
    walls: Walls,
    sizes: Sizes,
    population: Population,
    rows: Ints,
    covariance: Floats,
    drift: Floats,
    search: Search,
    tiles: Floats,
    squares: Squares,
) -> int:
    table, stream = squares.table, population.stream
    for first in range(0, len(rows), BLOCK):
        count, probed = min(BLOCK, len(rows) - first), widened(0)
        for i in range(0, count, WIDTH):
            turn, row = lanes_from(rows, first + i)
            local = freeze(covariance, drift, turn)
            if count_of(~(local.spread > 0)):
                return first + i + first_of(~(local.spread > 0))
            _lay_tiles(walls, sizes, population, row, local, search, tiles, table, i)
            store(table[VARIATE], i, gather(population.variates[0], turn))
            store(table[TIME_VARIATE], i, gather(population.variates[1], turn))
        draw_exits(squares, count, stream)
        for i in range(count):
            row = unsigned(rows[unsigned(first + i)])
            population.clearance[row] = tiles[CLEARANCE, i]
            population.rest[row, 0], population.rest[row, 1] = _offset(tiles, i, table[U, i], table[V, i])
            if takes_source(population, row, table[TIME, i] * tiles[AREA, i]):
                table[MOMENT, i], squares.pending[unsigned(probed)] = table[TIME, i] * uniform(stream), i
                probed += 1
            else:
                table[MOMENT, i] = -1.0
        draw_probes(squares, probed, stream)
        for i in range(count):
            walker = rows[unsigned(first + i)]
            if table[MOMENT, i] >= 0:
                dx, dy = _offset(tiles, i, table[PROBE_U, i], table[PROBE_V, i])
                probe_source(walls, population, walker, dx, dy, table[MOMENT, i] * tiles[AREA, i], search.stack)
            advance_clock(population, unsigned(walker), table[TIME, i] * tiles[AREA, i])
    return -1


@inlined
def _offset(tiles: Floats, i: int, u: float, v: float) -> tuple[float, float]:
    return u * tiles[UX, i] + v * tiles[VX, i], u * tiles[UY, i] + v * tiles[VY, i]


@inlined
def _lay_tiles(
    walls: Walls,
    sizes: Sizes,
    population: Population,
    row: Lanes,
    local: Local,
    search: Search,
    tiles: Floats,
    table: Floats,
    i: int,
) -> None:
    x, y, known = (
        gather(population.place, 2 * row),
        gather(population.place, 2 * row + 1),
        gather(population.clearance, row),
    )
    half = min(step_size(sizes, population, row, local.spread, local.speed), PECLET / local.speed)
    number, clearance = nearest_edges(walls, x, y, known, DIAGONAL * half * local.spread, search)
    is_near, nearest = number >= 0, edge_of(walls, max(number, 0))
    ux, uy, vx, vy = axes_along(local, where(is_near, nearest.cos, 1.0), where(is_near, nearest.sin, 0.0))
    scale = 1 / (ux * vy - uy * vx)
    dual = (vy * scale, -vx * scale, -uy * scale, ux * scale)
    if count_of(is_near):
        room = min(half, _room(nearest, x, y, local, dual))
        for position in range(list_near(walls, x, y, clearance, DIAGONAL * room * local.spread, search)):
            room = min(room, _room(listed(walls, search, position), x, y, local, dual))
        half = where(is_near, room + 1e-13 * local.spread * abs(scale), half)  # so that an exit on an edge meets it
    drift_u, drift_v = _in_tile(dual, half * local.drift_x, half * local.drift_y)
    store(table[DRIFT_U], i, drift_u)
    store(table[DRIFT_V], i, drift_v)
    store(table[LIMIT], i, (gather(population.deadline, row) - gather(population.clock, row)) / (half * half))
    store(tiles[UX], i, half * ux)
    store(tiles[UY], i, half * uy)
    store(tiles[VX], i, half * vx)
    store(tiles[VY], i, half * vy)
    store(tiles[AREA], i, half * half)
    store(tiles[CLEARANCE], i, clearance)


@inlined
def _in_tile(dual: Dual, x: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    return dual[0] * x + dual[1] * y, dual[2] * x + dual[3] * y


@inlined
def _room(edge: Edge, x: Lanes, y: Lanes, local: Local, dual: Dual) -> Lanes:
    """The largest half side that an edge allows a tile about (x, y)."""
    u, v = _in_tile(dual, edge.x - x, edge.y - y)
    du, dv = _in_tile(dual, edge.cos * edge.length, edge.sin * edge.length)
    scale = 1 / local.spread
    room = min(
        max(max(abs(u), abs(v)), edge.first_tip * scale), max(max(abs(u + du), abs(v + dv)), edge.last_tip * scale)
    )
    gap = max(abs(u + du / 2) - abs(du) / 2, abs(v + dv / 2) - abs(dv) / 2)
    gap = max(gap, abs(u * dv - v * du) / (abs(du) + abs(dv)))
    gap += edge.give * math.sqrt(variance_across(local, edge.cos, edge.sin))
    # An edge that faces away lies behind one that does not.
    return where((y - edge.y) * edge.cos - (x - edge.x) * edge.sin > 0, min(room, gap), room)
