"""The rectangle around one walker: its cell's tile, or else one fitted on the spot."""

import math

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, inlined
from mcpde.geometry.plane.edge_tree import edge_coordinates, near_edge
from mcpde.lanes import Numbers
from mcpde.tiling.corners import best_corner, sector_clearance
from mcpde.tiling.cover import Cover, locate
from mcpde.tiling.growth import MARGIN, ROUGH, Four, outward, room_to_grow
from mcpde.tiling.tiles import CLEARANCE, COS, FAR, INTERIOR, KINDS, SIN, gaps_in, is_usable, mirrored

# Its frame, the distance to each side, what lies on each side, and a corner whose sector holds the walker, or -1.
LocalTile = tuple[float, float, Four, tuple[int, int, int, int], int]

ON_WALL = 1e-13  # nearer to an absorbing edge than rounding can tell
INSCRIBED = math.sqrt(0.5) * (1 - ROUGH)


@inlined
def tile_at(cover: Cover, x: float, y: float, stack: Ints) -> LocalTile:
    cell = locate(cover, x, y)
    tile, tiles = cover.cell_tile[cell], cover.tiles
    if tile >= 0:
        gaps = gaps_in(tiles, tile, x, y)
        if is_usable(gaps, int(tiles[tile, KINDS]), tiles[tile, CLEARANCE]):
            corner, walls = int(cover.cell_corner[cell]), cover.walls[tile]
            if corner >= 0 and sector_clearance(cover.tree.lines, cover.corners, corner, x, y) <= 0:
                corner = -1
            codes = (walls[0] + 0, walls[1] + 0, walls[2] + 0, walls[3] + 0)
            return tiles[tile, COS], tiles[tile, SIN], gaps, codes, corner
        # Most who get here have just left another tile by a side that an absorbing edge covers only in part.
        for side in range(4):
            wall, lines = cover.walls[tile, side] + 0, cover.tree.lines
            if wall >= 0 and 0 <= gaps[side] < ON_WALL and onto_edge(lines, wall, x, y)[0]:
                return _absorbed(lines, wall)
    return _fitted(cover, x, y, stack)


@inlined
def _absorbed(lines: Floats, wall: int) -> LocalTile:
    return lines[wall, 2], lines[wall, 3], (0.0, 0.0, 0.0, 0.0), (wall, wall, wall, wall), -1


@hot
def _fitted(cover: Cover, x: float, y: float, stack: Ints) -> LocalTile:
    """Side 3 faces the nearest point of the boundary."""
    lines = cover.tree.lines
    edge, distance = near_edge(cover.tree, x, y, 1 - ROUGH, stack)
    along, height = edge_coordinates(lines, edge, x, y)
    cos, sin, length = lines[edge, 2], lines[edge, 3], lines[edge, 4]
    if distance < ON_WALL:
        neighbour = cover.corners.before[edge] if along < length / 2 else cover.corners.after[edge]
        wall = neighbour if min(along, length - along) < ON_WALL and not cover.absorbs[edge] else edge
        if cover.absorbs[wall]:
            return _absorbed(lines, wall)

    beside = 0 <= along <= length
    if not beside:
        beyond = along - min(max(along, 0.0), length)
        cos, sin = (height * cos + beyond * sin) / distance, (height * sin - beyond * cos) / distance
    reflects = beside and not cover.absorbs[edge]
    span = min(along, length - along) if reflects else 0.0
    u, v, _, _ = outward(cos, sin, x, y)
    sides = (u, v, -u, (height if beside else distance) - v)
    half = room_to_grow(cover.tree, cos, sin, sides, (1.0, 1.0, 1.0, 0.0), min(max(span, distance), FAR), stack)[0]

    corner = best_corner(lines, cover.corners, edge, x, y)
    if beside and half >= distance and (span > distance or not reflects):
        floor = mirrored(edge) if reflects else edge
        return cos, sin, (half, half, half, distance), (INTERIOR, INTERIOR, INTERIOR, floor), corner
    half = max(half, INSCRIBED * distance)
    return cos, sin, (half, half, half, half), (INTERIOR, INTERIOR, INTERIOR, INTERIOR), corner


@inlined
def fold(value: Numbers, low: Numbers, high: Numbers, half_inverse_width: Numbers) -> Numbers:
    """Back between `low` and `high` from among their mirror images."""
    turns = (value - low) * half_inverse_width
    return low + (high - low) * 2 * abs(turns - np.floor(turns + 0.5))


@inlined
def keep_inside(value: Numbers, low: Numbers, high: Numbers) -> Numbers:
    return min(max(value, low + MARGIN), high - MARGIN)


@inlined
def settle_between(shift: float, behind: float, ahead: float) -> float:
    """A walker's shift along one axis of its tile, folded back in, and clear of the sides."""
    if behind + ahead < 2 * MARGIN:
        return 0.0
    if not -behind <= shift <= ahead:
        shift = fold(shift, -behind, ahead, 0.5 / (behind + ahead))
    return keep_inside(shift, -behind, ahead)


@inlined
def onto_line(line: tuple[Numbers, ...], x: Numbers, y: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """Whether a point on the line of an edge is on the edge, and the point put exactly there."""
    start_x, start_y, cos, sin, length = line
    along = (x - start_x) * cos + (y - start_y) * sin
    within = min(max(along, 0.0), length)
    return abs(along - within) <= 2 * ON_WALL, start_x + within * cos, start_y + within * sin


@inlined
def onto_edge(lines: Floats, edge: int, x: float, y: float) -> tuple[bool, float, float]:
    return onto_line((lines[edge, 0], lines[edge, 1], lines[edge, 2], lines[edge, 3], lines[edge, 4]), x, y)


@inlined
def absorb(lines: Floats, edge: int, place: Floats, row: int) -> bool:
    """A walker has reached the line of an edge. If that is on the edge, put it exactly there."""
    reached, x, y = onto_edge(lines, edge, place[row, 0], place[row, 1])
    if reached:
        place[row, 0], place[row, 1] = x, y
    return reached
