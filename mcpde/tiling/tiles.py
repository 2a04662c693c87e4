"""Rectangles inside the domain, as large as fit, with each side interior, absorbing or reflecting."""

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot, inlined, unsigned
from mcpde.geometry.plane.edge_tree import EdgeTree, gather_edges
from mcpde.lanes import Numbers, where
from mcpde.tiling.growth import SLACK, Four, outward, room_to_grow

# A tile is a row of ROW numbers.
COS, SIN = 0, 1
SIDES = 2  # four of them
KINDS = 6  # bit ABSORBS + k is set if side k absorbs, and so on
CLEARANCE = 7  # a walker this near an interior side is better served by another rectangle
ABSORBS, REFLECTS, TOUCHES = 0, 4, 8  # a side touches a reflecting wall that is too short to be its mirror
PUSHES = 12  # set by a kernel, for a reflecting side on which it needs the walker's local time

SMALLEST = 1e-12  # half side of a square in a tile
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
    tree: EdgeTree,
    absorbs: Bools,
    edge: int,
    x: float,
    y: float,
    tile: Floats,
    walls: Ints,
    work: Floats,
    stack: Ints,
    near: Ints,
) -> bool:
    """Fills `tile` and `walls` with a rectangle around (x, y), parallel to `edge`. False if there is no room."""
    cos, sin = tree.lines[edge, 2], tree.lines[edge, 3]
    while not (cos > 0 and -cos < sin <= cos):  # one frame for all four turns, so that equal tiles are found equal
        cos, sin = -sin, cos
    seed = outward(cos, sin, x, y)
    sides, speeds, limits, kinds = tile[SIDES:KINDS], work[:4], work[4:], 0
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
        wall = _wall_on_side(tree, cos, sin, x, y, stopped, sides[stopped] - seed[stopped], stack, near)
        if wall < 0:
            continue
        sides[stopped] = _edge_span(tree.lines, wall, cos, sin, stopped)[0]
        left, right = (stopped + 1) % 4, (stopped + 3) % 4
        low, high = _edge_span(tree.lines, wall, cos, sin, left)
        if absorbs[wall]:
            walls[stopped], kinds = wall, kinds | 1 << (ABSORBS + stopped)
        elif high >= sides[left] - SLACK and -low >= sides[right] - SLACK:  # a mirror must cover its whole side
            walls[stopped], kinds = mirrored(wall), kinds | 1 << (REFLECTS + stopped)
            limits[left], limits[right] = min(limits[left], high), min(limits[right], -low)
        else:
            kinds |= 1 << (TOUCHES + stopped)
    width = min(sides[0] + sides[2], sides[1] + sides[3])
    tile[COS], tile[SIN], tile[KINDS], tile[CLEARANCE] = cos, sin, kinds, width / 256
    return width > 10 * SMALLEST


@hot
def _wall_on_side(
    tree: EdgeTree, cos: float, sin: float, x: float, y: float, side: int, distance: float, stack: Ints, near: Ints
) -> int:
    """The edge that lies along a side, straight out from (x, y) and facing it, or -1."""
    normal_x, normal_y = ((cos, sin), (-sin, cos), (-cos, -sin), (sin, -cos))[side]
    short = distance - 1e-13
    for edge in near[: gather_edges(tree, x + short * normal_x, y + short * normal_y, 2e-13, stack, near)]:
        low, high = _edge_span(tree.lines, edge, cos, sin, side)
        faces = tree.lines[edge, 3] * normal_x - tree.lines[edge, 2] * normal_y > 0.5
        if faces and abs(low - outward(cos, sin, x, y)[side] - distance) <= SLACK / 2 and high - low <= SLACK / 2:
            return edge
    return -1


@inlined
def gaps_in(tiles: Floats, tile: int, x: float, y: float) -> Four:
    """From a point to each side."""
    row = unsigned(tile)
    u, v, _, _ = outward(tiles[row, COS], tiles[row, SIN], x, y)
    return tiles[row, SIDES] - u, tiles[row, SIDES + 1] - v, tiles[row, SIDES + 2] + u, tiles[row, SIDES + 3] + v


@inlined
def without(sides: Numbers, gaps: Four) -> Four:
    """The gaps, with those to the sides whose bits are set made FAR."""
    first, second = where(sides & 1 != 0, FAR, gaps[0]), where(sides & 2 != 0, FAR, gaps[1])
    return first, second, where(sides & 4 != 0, FAR, gaps[2]), where(sides & 8 != 0, FAR, gaps[3])


@inlined
def least(gaps: Four) -> Numbers:
    return min(min(gaps[0], gaps[1]), min(gaps[2], gaps[3]))


@inlined
def largest_square(gaps: Four, kinds: Numbers) -> Numbers:
    """Half the side of the largest square around the point, which may reach into mirror images."""
    return least(without(kinds >> REFLECTS, gaps))


@inlined
def is_usable(gaps: Four, kinds: Numbers, clearance: Numbers) -> Numbers:
    clear = least(without(kinds >> ABSORBS | kinds >> REFLECTS, gaps)) > clearance
    return clear & (least(gaps) >= 0) & (largest_square(gaps, kinds) > SMALLEST)
