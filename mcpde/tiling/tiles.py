"""Rectangles inside the domain, as large as fit, with each side interior, absorbing or reflecting."""

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot, inlined
from mcpde.geometry.edge_tree import EdgeTree, nearest_edge
from mcpde.tiling.growth import SLACK, outward, room_to_grow

# A tile is a row of numbers: its frame, then three sets of four sides, then 1 / (twice its width) on each axis.
COS, SIN = 0, 1
USABLE = 2  # where a walker may use it: clear of interior sides, and of the parts of a side that overhang their wall
STEP = 6  # how far a square may reach; without limit across a reflecting side
SIDES = 10  # where the sides are
FOLD = 14
TILE_WIDTH = 16
FAR = 4.0

# What lies on a side: an absorbing edge e as e, a reflecting one as mirrored(e), or nothing.
INTERIOR = -1


@inlined
def mirrored(code: int) -> int:
    """Its own inverse."""
    return -2 - code


@inlined
def _edge_span(lines: Floats, edge: int, cos: float, sin: float, side: int) -> tuple[float, float]:
    """The least and the greatest coordinate of an edge along a side's outward normal."""
    start = outward(cos, sin, lines[edge, 0], lines[edge, 1])[side]
    end = start + lines[edge, 4] * outward(cos, sin, lines[edge, 2], lines[edge, 3])[side]
    return min(start, end), max(start, end)


@hot
def grow_tile(
    tree: EdgeTree, absorbs: Bools, edge: int, x: float, y: float, least: float, tile: Floats, walls: Ints, stack: Ints
) -> bool:
    """Fills `tile` and `walls` with a rectangle around (x, y), parallel to `edge`. False if there is no room."""
    cos, sin = tree.lines[edge, 2], tree.lines[edge, 3]
    while not (cos > 0 and -cos < sin <= cos):  # one frame for all four turns, so that equal tiles are found equal
        cos, sin = -sin, cos
    seed = outward(cos, sin, x, y)
    # While it grows, STEP holds each side's speed, and USABLE how far the walls found so far let it go.
    sides, speeds, limits = tile[SIDES : SIDES + 4], tile[STEP : STEP + 4], tile[USABLE : USABLE + 4]
    for side in range(4):
        sides[side], speeds[side], limits[side], walls[side] = seed[side], 1.0, FAR, INTERIOR
    for _ in range(4):
        room, limited = np.inf, 0
        for side in range(4):
            if speeds[side] and limits[side] - sides[side] < room:
                room, limited = limits[side] - sides[side], side
        now, moving = (sides[0], sides[1], sides[2], sides[3]), (speeds[0], speeds[1], speeds[2], speeds[3])
        growth, stopped = room_to_grow(tree, cos, sin, now, moving, room + SLACK, stack)
        for side in range(4):
            sides[side] += growth * speeds[side]
        if stopped < 0:
            speeds[limited], sides[limited] = 0.0, limits[limited]
            continue
        speeds[stopped] = 0.0
        wall = _wall_on_side(tree, cos, sin, x, y, stopped, sides[stopped] - seed[stopped], stack)
        if wall < 0:
            continue
        sides[stopped] = _edge_span(tree.lines, wall, cos, sin, stopped)[0]
        left, right = (stopped + 1) % 4, (stopped + 3) % 4
        low, high = _edge_span(tree.lines, wall, cos, sin, left)
        if absorbs[wall]:
            walls[stopped] = wall
        elif high >= sides[left] - SLACK and -low >= sides[right] - SLACK:  # a mirror must cover its whole side
            walls[stopped] = mirrored(wall)
            limits[left], limits[right] = min(limits[left], high), min(limits[right], -low)
    tile[COS], tile[SIN] = cos, sin
    return _finish(tree.lines, least, tile, walls)


@hot
def _wall_on_side(
    tree: EdgeTree, cos: float, sin: float, x: float, y: float, side: int, distance: float, stack: Ints
) -> int:
    """The edge that lies along a side, straight out from (x, y) and facing it, or -1."""
    normal_x, normal_y = ((cos, sin), (-sin, cos), (-cos, -sin), (sin, -cos))[side]
    short = distance - 1e-13
    edge, gap = nearest_edge(tree, x + short * normal_x, y + short * normal_y, stack)
    low, high = _edge_span(tree.lines, edge, cos, sin, side)
    faces = tree.lines[edge, 3] * normal_x - tree.lines[edge, 2] * normal_y > 0.5
    on_side = abs(low - outward(cos, sin, x, y)[side] - distance) <= SLACK / 2 and high - low <= SLACK / 2
    return edge if faces and on_side and gap < 2e-13 else -1


@hot
def _finish(lines: Floats, least: float, tile: Floats, walls: Ints) -> bool:
    width_u, width_v = tile[SIDES] + tile[SIDES + 2], tile[SIDES + 1] + tile[SIDES + 3]
    if min(width_u, width_v) < 1e-11:
        return False
    tile[FOLD], tile[FOLD + 1] = 0.5 / width_u, 0.5 / width_v
    clearance = max(min(least, width_u / 256, width_v / 256), 1e-12)
    for side in range(4):
        tile[STEP + side] = FAR if walls[side] < INTERIOR else tile[SIDES + side]
        tile[USABLE + side] = tile[SIDES + side] - (clearance if walls[side] == INTERIOR else 0.0)
    for side in range(4):
        if walls[side] >= 0:
            left, right = (side + 1) % 4, (side + 3) % 4
            low, high = _edge_span(lines, walls[side], tile[COS], tile[SIN], left)
            tile[USABLE + left], tile[USABLE + right] = min(tile[USABLE + left], high), min(tile[USABLE + right], -low)
    return True


@inlined
def is_usable(tiles: Floats, tile: int, u: float, v: float) -> bool:
    within_u = (u <= tiles[tile, USABLE]) & (-u <= tiles[tile, USABLE + 2])
    return within_u & (v <= tiles[tile, USABLE + 1]) & (-v <= tiles[tile, USABLE + 3])


@inlined
def largest_square(tiles: Floats, tile: int, u: float, v: float) -> float:
    """Half the side of the largest square around (u, v), mirror images included."""
    across_u = min(tiles[tile, STEP] - u, tiles[tile, STEP + 2] + u)
    return min(across_u, tiles[tile, STEP + 1] - v, tiles[tile, STEP + 3] + v)
