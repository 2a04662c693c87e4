"""The cover of a polygon, and its locator: a grid whose cells split in four until one tile serves each well.

A tile is valid for any point in it, so the locator can be wrong only about speed. Where it offers nothing, a
rectangle is fitted to the walker on the spot.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import by_reference, hot, inlined, unsigned, widened
from mcpde.geometry.plane.edge_tree import STACK, EdgeTree, edge_coordinates, gather_edges, near_edge
from mcpde.lanes import ROW, Numbers, to_int32
from mcpde.problem.outline import Outline
from mcpde.tiling.corners import Corners, best_corner, find_corners, in_opening, sector_clearance
from mcpde.tiling.growth import ROUGH, outward, room_to_grow
from mcpde.tiling.tiles import (
    CLEARANCE,
    COS,
    INTERIOR,
    KINDS,
    SIN,
    gaps_in,
    grow_tile,
    largest_square,
    mirrored,
)

NOTHING = -1
DEPTH = 30
MOST_CELLS = 120_000  # beyond one for each edge; more would not fit the cache
FINEST = 1 / 256  # of the nearest edge's length
# Among many sectors a walk takes hundreds of steps, so a few slow ones beside an absorbing edge cost little.
MANY_SECTORS, FINEST_AT_THE_END = 100, 1 / 4
ASLANT = 1e-6
SECTOR_APPEAL = 0.75  # a sector is taken where its room is this many times a square's


@by_reference
class Cover(NamedTuple):
    origin_x: float
    origin_y: float
    cells_per_unit: float
    columns: int
    rows: int
    cell_tile: Ints  # a tile, NOTHING, or minus the first of four smaller cells
    cell_corner: Ints  # a corner whose sector is near, or NOTHING
    tiles: Floats
    walls: Ints  # (tiles, 4): what lies on each side
    tree: EdgeTree
    corners: Corners
    absorbs: Bools


def build_cover(outline: Outline, absorbs: Bools, prefer_sectors: bool) -> Cover:
    """With `prefer_sectors`, cells well inside a corner's sector get no rectangle."""
    edges = len(absorbs)
    low, extent = outline.bounds[0] - 1e-9, outline.bounds[1] - outline.bounds[0] + 2e-9
    top = min(max(4 * edges, 4096), 16384)
    per_unit = min(math.sqrt(top / extent.prod()), top / extent.max())
    columns, rows = np.ceil(extent * per_unit).astype(int).tolist()
    budget = columns * rows + min(20_000 + 400 * edges, MOST_CELLS + edges)
    cell_tile, cell_corner = np.full((2, budget), NOTHING, np.int32)
    tiles, walls = np.empty((budget + 1, ROW)), np.empty((budget + 1, 4), np.int32)
    corners = find_corners(outline.tree, absorbs)
    grid = (float(low[0]), float(low[1]), float(per_unit), columns, rows)
    cover = Cover(*grid, cell_tile, cell_corner, tiles, walls, outline.tree, corners, absorbs)

    squares = np.empty((budget, 3))
    column, row = np.meshgrid(np.arange(columns), np.arange(rows))
    squares[: columns * rows, :2] = low + (np.column_stack([column.ravel(), row.ravel()]) + 0.5) / per_unit
    squares[: columns * rows, 2] = 1 / per_unit
    scratch = np.full(65536, NOTHING), np.empty(8), np.empty(STACK, np.int64), np.empty(4, np.int64)
    at_the_end = FINEST_AT_THE_END if np.count_nonzero(corners.radius) > MANY_SECTORS else FINEST
    cells, count = _fill(cover, squares, prefer_sectors, at_the_end, *scratch)
    count = max(count, 1)
    return cover._replace(
        cell_tile=cell_tile[:cells], cell_corner=cell_corner[:cells], tiles=tiles[:count], walls=walls[:count]
    )


@inlined
def grid_position(cover: Cover, x: Numbers, y: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """The top cell of a point, and its place in that cell in fixed point, whose bits lead down from there."""
    across = min(max(0.0, (x - cover.origin_x) * cover.cells_per_unit), cover.columns - 2.0**-DEPTH)
    up = min(max(0.0, (y - cover.origin_y) * cover.cells_per_unit), cover.rows - 2.0**-DEPTH)
    column, row = np.floor(across), np.floor(up)
    cell = to_int32(row * cover.columns + column)
    return cell, to_int32((across - column) * 2.0**DEPTH), to_int32((up - row) * 2.0**DEPTH)


@inlined
def descend(entry: int, column: int, row: int, bit: int) -> int:
    return (column >> bit & 1) + 2 * (row >> bit & 1) - entry


@inlined
def locate(cover: Cover, x: float, y: float) -> int:
    """The cell of a point."""
    cell, column, row = grid_position(cover, x, y)
    bit = DEPTH - 1
    while cover.cell_tile[unsigned(cell)] < NOTHING:
        cell = descend(cover.cell_tile[unsigned(cell)], column, row, bit)
        bit -= 1
    return cell


@hot
def _fill(
    cover: Cover,
    squares: Floats,
    prefer_sectors: bool,
    at_the_end: float,
    recent: Ints,
    work: Floats,
    stack: Ints,
    near: Ints,
) -> tuple[int, int]:
    """Breadth first, so that the budget of cells goes to the coarse levels. Returns the cells and the tiles used."""
    lines, cells, count, cell = cover.tree.lines, cover.columns * cover.rows, widened(0), -1
    smallest = max(1e-9, 2.0 ** (1 - DEPTH) / cover.cells_per_unit)
    while cell + 1 < cells:
        cell += 1
        x, y, size = squares[cell, 0], squares[cell, 1], squares[cell, 2]
        edge, distance = near_edge(cover.tree, x, y, 1 - ROUGH, stack)
        along, inside = edge_coordinates(lines, edge, x, y)[0], _is_inside(cover, edge, x, y)
        if not inside and distance > 0.71 * size:
            continue
        seed_x, seed_y, length = x, y, lines[edge, 4]
        if not inside or distance < size / 16:
            seed_x, seed_y = _just_inside(cover.tree, edge, along, min(size, length) / 16, stack)
        corner = cover.cell_corner[cell] = best_corner(lines, cover.corners, edge, seed_x, seed_y)
        room = sector_clearance(lines, cover.corners, corner, seed_x, seed_y) if prefer_sectors and corner >= 0 else 0.0
        finest = length * (at_the_end if cover.absorbs[edge] else FINEST)
        may_split = size > max(finest, smallest) and cells + 4 <= len(squares)
        found = good = False
        if not may_split or room > 1.5 * size or _may_be_served(cover, edge, x, y, size, stack, near):
            tile, walls = cover.tiles[count], cover.walls[count]
            found = grow_tile(cover.tree, cover.absorbs, edge, seed_x, seed_y, tile, walls, work, stack, near)
            tile[CLEARANCE] = min(tile[CLEARANCE], size / 8)
            square = largest_square(gaps_in(cover.tiles, count, seed_x, seed_y), int(tile[KINDS])) if found else 0.0
            if room > max(SECTOR_APPEAL * square, 0.0):
                found, good = False, room > 1.5 * size
            else:
                good = found and _serves(cover, count, x, y, size, stack, near)

        if not good and may_split:
            cover.cell_tile[cell] = -cells
            for part in range(4):
                squares[cells, 0], squares[cells, 1] = x + (part % 2 - 0.5) * size / 2, y + (part // 2 - 0.5) * size / 2
                squares[cells, 2] = size / 2
                cells += 1
        elif found:
            cover.cell_tile[cell] = _twin(cover, count, recent)
            count += cover.cell_tile[cell] == count
    return cells, count


@hot
def _just_inside(tree: EdgeTree, edge: int, along: float, lift: float, stack: Ints) -> tuple[float, float]:
    """A point up to `lift` from an edge, but not across a channel that is narrower than that."""
    cos, sin = tree.lines[edge, 2], tree.lines[edge, 3]
    along = min(max(along, lift), tree.lines[edge, 4] - lift)
    x, y = tree.lines[edge, 0] + along * cos, tree.lines[edge, 1] + along * sin
    foot = outward(cos, sin, x - 1e-12 * sin, y + 1e-12 * cos)
    lift = room_to_grow(tree, cos, sin, foot, (0.0, 1.0, 0.0, 0.0), 2 * lift, stack)[0] / 2
    return x - lift * sin, y + lift * cos


@hot
def _is_inside(cover: Cover, edge: int, x: float, y: float) -> bool:
    lines = cover.tree.lines
    along, height = edge_coordinates(lines, edge, x, y)
    if 0 < along < lines[edge, 4]:
        return height > 0
    return in_opening(lines, cover.corners, edge if along <= 0 else cover.corners.after[edge], x, y)


@inlined
def _may_be_served(cover: Cover, edge: int, x: float, y: float, size: float, stack: Ints, near: Ints) -> bool:
    """Not if the cell holds an edge that is aslant to this one. Growing a tile to find that out costs far more."""
    lines, count = cover.tree.lines, gather_edges(cover.tree, x, y, 0.71 * size, stack, near)
    for other in near[:count]:
        along, across, _, _ = outward(lines[edge, 2], lines[edge, 3], lines[other, 2], lines[other, 3])
        if abs(along * across) > ASLANT:
            return False
    return count <= len(near)


@hot
def _serves(cover: Cover, index: int, x: float, y: float, size: float, stack: Ints, near: Ints) -> bool:
    """Whether every walker in the cell finds a fair square in the tile."""
    tile, walls = cover.tiles[index], cover.walls[index]
    gaps, reach = gaps_in(cover.tiles, index, x, y), (abs(tile[COS]) + abs(tile[SIN])) * size / 2
    for side in range(4):
        if walls[side] == INTERIOR and gaps[side] < reach + size / 4:
            return False
    count = gather_edges(cover.tree, x, y, 0.71 * size, stack, near)
    for edge in near[:count]:
        known = False
        for wall in walls:
            known |= wall == edge or wall == mirrored(edge)
        if not known:
            return False
    return count <= len(near)


@hot
def _twin(cover: Cover, index: int, recent: Ints) -> int:
    """An earlier tile that is the same as the new one, or else the new one. Few tiles stay in the cache."""
    tile, mix = cover.tiles[index], 0.0
    for column in range(ROW):
        mix += tile[column] * (1.37 + 0.713 * column * column)
    slot = int(mix * 1e9) % len(recent)
    other = recent[slot]
    same = other >= 0
    for column in range(ROW):
        same = same and abs(cover.tiles[other, column] - tile[column]) < 1e-15
    for side in range(4):
        same = same and cover.walls[other, side] == cover.walls[index, side]
    if not same:
        recent[slot] = index
    return recent[slot]
