"""The box around a walker in a union of boxes, fitted at each step from the faces and creases near it."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import by_reference, hot, inlined
from mcpde.problem.box_space import BoxSpace
from mcpde.tiling.creases import ABSORBING, find_creases

OPEN = -1  # a side that does not reflect
ON_WALL = 1e-15  # nearer to an absorbing face than rounding can tell
ON_CREASE = 1e-14
FEW_ITEMS = 120  # up to this many faces and creases are all searched
GRID_AXES = 3

# The columns of `items`. A crease has its face's AXIS, INWARD and ABSORBS.
AXIS, INWARD, ABSORBS, FIRST_SPAN, FACE, RIM_AXIS, ONWARD, WEDGE = range(8)


@by_reference
class LocalTiles(NamedTuple):
    """An item is a face or a crease. It lists only the spans in which it falls short of the domain's bounds, so a
    plain box costs one number a face, and a search is linear in the dimension."""

    items: Ints  # the faces, the creases, and a last row that ends the spans
    level: Floats  # of each face
    span_axis: Ints
    spans: Floats  # (count, 2)
    grid_axis: Ints  # the axes that are divided into cells
    grid: Floats  # for each of those: the origin, the width of a cell, and their number
    first: Ints  # where each cell's faces, and then its creases, start in `near`
    near: Ints  # the items in each cell and the cells next to it
    tip: float  # a walker this close to a crease between reflecting walls is put a few times as far away


def build_local_tiles(space: BoxSpace, kind: Ints, calm: Bools, tip: float) -> LocalTiles:
    """`calm` marks the axes along which the motion is independent and has no drift."""
    faces, creases, absorbs = space.faces, find_creases(space, kind), kind == ABSORBING
    wedges = creases.mirrors & calm[creases.axis] & calm[faces.axis[creases.face]]
    count, corners = len(faces.axis), np.concatenate([faces.corners, creases.corners])
    short = (corners != space.bounds).any(axis=1)
    short[np.arange(count), faces.axis] = False
    item, span_axis = np.nonzero(short)
    face = np.r_[np.arange(count), creases.face, 0]
    rims = [np.r_[np.zeros(count, int), column, 0] for column in (creases.axis, creases.onward, wedges)]
    first_span = np.searchsorted(item, np.arange(len(face)))
    items = np.stack([faces.axis[face], faces.inward[face], absorbs[face], first_span, face, *rims], axis=1)

    steps = np.diff(np.sort(corners.reshape(-1, space.dimension), axis=0), axis=0)
    busiest = np.argsort(-np.count_nonzero(steps, axis=0), kind="stable")[:GRID_AXES]
    grid_axis = busiest[: GRID_AXES * (len(corners) > FEW_ITEMS + 4 * space.dimension)]
    grid_axis = grid_axis[np.count_nonzero(steps[:, grid_axis], axis=0) > 3]
    low, high = space.bounds[:, grid_axis]
    cells = np.full(len(grid_axis), np.ceil((len(corners) / 2) ** (1 / max(len(grid_axis), 2))))
    grid = np.stack([low, (high - low) / cells, cells], axis=1)
    return LocalTiles(
        items.astype(np.int64),
        faces.level,
        np.ascontiguousarray(span_axis),
        np.ascontiguousarray(corners[item, :, span_axis]),
        np.ascontiguousarray(grid_axis),
        grid,
        *_sort_into_cells(corners[:, :, grid_axis], grid, count),
        min(tip, float(steps[steps > 0].min()) / 16),
    )


def _sort_into_cells(corners: Floats, grid: Floats, faces: int) -> tuple[Ints, Ints]:
    item, cell = np.arange(len(corners)), np.zeros(len(corners), int)
    for column, (origin, width, cells) in enumerate(grid):
        reach = (corners[item, :, column] - origin) / width + [-1.001, 1.001]
        low, high = np.clip(np.floor(reach), 0, cells - 1).astype(int).T
        counts = high - low + 1
        offset = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        item, cell = np.repeat(item, counts), np.repeat(cell * int(cells) + low, counts) + offset
    key = 2 * cell + (item >= faces)
    order = np.argsort(key, kind="stable")
    return np.searchsorted(key[order], np.arange(2 * int(grid[:, 2].prod()) + 1)), item[order]


@hot
def fit_tile(local_tiles: LocalTiles, place: Floats, sides: Floats, walls: Ints, ignored: int) -> tuple[int, int]:
    """Fills in each side of the tile, low and high, and the reflecting face that lies on it or OPEN.

    Returns the face that absorbs the walker where it stands, and the nearest crease if it is a WEDGE; or -1 for either.
    It may move the walker by a few tips. The crease `ignored` may lie within the tile.
    """
    while True:
        cell = _enter_cell(local_tiles, place, sides, walls)
        absorbing = _find_walls(local_tiles, cell, place, sides, walls)
        if absorbing >= 0:
            place[local_tiles.items[absorbing, AXIS]] = local_tiles.level[absorbing]
            return absorbing, -1
        items, (crease, too_close) = (
            local_tiles.items,
            _shut_out_creases(local_tiles, cell, place, sides, walls, ignored),
        )
        if not too_close:
            return -1, crease if crease >= 0 and items[crease, WEDGE] else -1
        for span in range(items[crease, FIRST_SPAN], items[crease + 1, FIRST_SPAN]):
            axis = local_tiles.span_axis[span]
            place[axis] = min(max(place[axis], local_tiles.spans[span, 0]), local_tiles.spans[span, 1])
        if items[crease, ABSORBS]:
            return int(items[crease, FACE]), -1
        # Near a reflecting crease, the log of the distance is a random walk that takes for ever to come back.
        place[items[crease, AXIS]] += 4 * local_tiles.tip * items[crease, INWARD]
        place[items[crease, RIM_AXIS]] += 4 * local_tiles.tip * items[crease, ONWARD]


@inlined
def is_leaving(place: Floats, sides: Floats, walls: Ints) -> bool:
    """Whether the walker has reached a side of its tile that does not reflect."""
    leaving = False
    for axis in range(len(place)):
        for side in range(2):
            leaving |= (walls[side, axis] == OPEN) & (abs(place[axis] - sides[side, axis]) <= ON_WALL)
    return leaving


@inlined
def _enter_cell(local_tiles: LocalTiles, place: Floats, sides: Floats, walls: Ints) -> int:
    for axis in range(len(place)):
        sides[0, axis], sides[1, axis], walls[0, axis], walls[1, axis] = -np.inf, np.inf, OPEN, OPEN
    cell = 0
    for column in range(len(local_tiles.grid_axis)):
        axis, origin, width = local_tiles.grid_axis[column], local_tiles.grid[column, 0], local_tiles.grid[column, 1]
        cells = int(local_tiles.grid[column, 2])
        index = min(max(int((place[axis] - origin) / width), 0), cells - 1)
        sides[0, axis], sides[1, axis] = origin + (index - 1) * width, origin + (index + 2) * width
        cell = cell * cells + index
    return cell


@inlined
def _find_walls(local_tiles: LocalTiles, cell: int, place: Floats, sides: Floats, walls: Ints) -> int:
    """Looks both ways along every axis."""
    items = local_tiles.items
    for entry in range(local_tiles.first[2 * cell], local_tiles.first[2 * cell + 1]):
        face = local_tiles.near[entry]
        axis, inward, level = items[face, AXIS], items[face, INWARD], local_tiles.level[face]
        side, gap = (1 - inward) >> 1, inward * (place[axis] - level)
        if gap < -ON_WALL or inward * (level - sides[side, axis]) <= 0:
            continue
        span, end = items[face, FIRST_SPAN], items[face + 1, FIRST_SPAN]
        while (
            span < end
            and local_tiles.spans[span, 0] <= place[local_tiles.span_axis[span]] <= local_tiles.spans[span, 1]
        ):
            span += 1
        if span == end:
            if items[face, ABSORBS] and gap <= ON_WALL:
                return int(face)
            sides[side, axis], walls[side, axis] = level, OPEN if items[face, ABSORBS] else face
    return -1


@inlined
def _shut_out_creases(
    local_tiles: LocalTiles, cell: int, place: Floats, sides: Floats, walls: Ints, ignored: int
) -> tuple[int, bool]:
    """Each by the side that keeps it furthest away. Returns the nearest or -1, and whether it is too close."""
    items, nearest, least = local_tiles.items, -1, np.inf
    for entry in range(local_tiles.first[2 * cell + 1], local_tiles.first[2 * cell + 2]):
        crease = local_tiles.near[entry]
        if crease == ignored:
            continue
        widest, best_axis, best_side, level, inside = -1.0, 0, 0, 0.0, True
        for span in range(items[crease, FIRST_SPAN], items[crease + 1, FIRST_SPAN]):
            axis, low, high = local_tiles.span_axis[span], local_tiles.spans[span, 0], local_tiles.spans[span, 1]
            if low > sides[1, axis] or (low == sides[1, axis] and walls[1, axis] == OPEN):
                inside = False
            if high < sides[0, axis] or (high == sides[0, axis] and walls[0, axis] == OPEN):
                inside = False
            if low - place[axis] > widest:
                widest, best_axis, best_side, level = low - place[axis], axis, 1, low
            if place[axis] - high > widest:
                widest, best_axis, best_side, level = place[axis] - high, axis, 0, high
        if widest < (ON_CREASE if items[crease, ABSORBS] else local_tiles.tip):
            return int(crease), True
        if inside:
            sides[best_side, best_axis], walls[best_side, best_axis] = level, OPEN
            if widest < least:
                nearest, least = crease, widest
    return nearest, False
