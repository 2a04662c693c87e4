"""Steps across the sector at a corner between reflecting edges."""

import math

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, inlined, widened
from mcpde.kernels.rectangle.batch import Batch
from mcpde.kernels.rectangle.block import Block, aligned, enqueue
from mcpde.kernels.rectangle.order import Line, fill_uniform, join_lanes
from mcpde.lanes import ROW, WIDTH, Lanes, Numbers, first_lanes, gather, gather_rows, load, store, where
from mcpde.laws import elementary, wedge
from mcpde.tiling.cover import Cover
from mcpde.tiling.growth import MARGIN, outward

LEAST_ROOM = 1 / 16  # of the radius; nearer to the arc, a sector is a poor step


def sector_table(cover: Cover) -> Floats:
    """An empty sector for NOTHING, then for each corner: vertex, both edges' directions, opening and radius."""
    lines, corners = cover.tree.lines, cover.corners
    table = np.column_stack([lines[:, :4], lines[corners.before, 2:4], corners.opening, corners.radius])
    return aligned(np.vstack([np.zeros(ROW), table]))


@inlined
def sector_offset(radius: Numbers, angle: Numbers, opening: Numbers) -> tuple[Numbers, Numbers]:
    """Along the sector's first edge and to its left, clear of both edges."""
    clear = min(MARGIN / radius, opening / 2)
    sine, cosine = elementary.sin_cos(min(max(angle, clear), opening - clear))
    return radius * cosine, radius * sine


@inlined
def sector_exit(
    along: Numbers, height: Numbers, opening: Numbers, radius: Numbers, variate: Numbers
) -> tuple[Numbers, Numbers]:
    share_squared = (along * along + height * height) / (radius * radius)
    angle = wedge.exit_angle(share_squared, wedge.polar_angle(along, height, opening), opening, variate)
    return sector_offset(radius, angle, opening)


@inlined
def from_edge(lines: Floats, edge: int, along: float, height: float) -> tuple[float, float]:
    cos, sin = lines[edge, 2], lines[edge, 3]
    return lines[edge, 0] + (along * cos - height * sin), lines[edge, 1] + (along * sin + height * cos)


@inlined
def length(x: Numbers, y: Numbers) -> Numbers:
    return math.sqrt(x * x + y * y)


@inlined
def sector_rooms(sectors: Floats, corner: Lanes, x: Lanes, y: Lanes) -> Lanes:
    """From each point to the circle of its corner's sector."""
    row = gather_rows(sectors, corner + 1)
    return row[7] - length(x - row[0], y - row[1])


@hot
def cross_sectors(
    sectors: Floats, cell_corner: Ints, batch: Batch, block: Block, count: int, moved: Line, alive: int
) -> tuple[int, int]:
    """Steps for those in block.aside that are well within the sector of their cell, no further outward than
    block.half. Leaves the radius there, or 0 for the others. Returns the lengths of `moved` and block.unserved.

    With a flux, block.height gets a share of the radius, drawn evenly, and block.mass_u and block.mass_v the local
    times on the sector's two edges as estimated there.
    """
    queue, unserved = block.aside, widened(0)
    if batch.has_probes and batch.flux.size:
        fill_uniform(block.height, count, batch.stream)
    for i in range(0, count, WIDTH):
        rows, x, y, variate = load(queue.rows, i), load(queue.x, i), load(queue.y, i), load(queue.variate, i)
        valid, cell = first_lanes(count - i), load(queue.tag, i)
        corner = gather(cell_corner, where(valid, cell, 0))
        vertex_x, vertex_y, cos, sin, back_cos, back_sin, opening, radius = gather_rows(sectors, corner + 1)
        along, height, _, _ = outward(cos, sin, x - vertex_x, y - vertex_y)
        first, second = height >= 0, outward(back_cos, back_sin, x - vertex_x, y - vertex_y)[1] >= 0
        distance = length(along, height)
        taken = valid & where(opening > math.pi, first | second, first & second)
        taken &= distance < (1 - LEAST_ROOM) * radius
        unserved = enqueue(block.unserved, unserved, valid & ~taken, rows, x, y, variate, cell)

        radius = min(radius, distance + load(block.half, i))
        store(block.half, i, where(taken, radius, 0.0))
        if batch.has_probes and batch.flux.size:
            share, angle, inner = distance / radius, wedge.polar_angle(along, height, opening), load(block.height, i)
            store(block.mass_u, i, radius * wedge.local_time_density(share, angle, opening, inner))
            store(block.mass_v, i, radius * wedge.local_time_density(share, opening - angle, opening, inner))
        along, height = sector_exit(along, height, opening, radius, variate)
        x, y = vertex_x + (along * cos - height * sin), vertex_y + (along * sin + height * cos)
        alive = join_lanes(moved, alive, taken, rows, x, y)
    return alive, unserved
