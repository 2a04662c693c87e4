"""The largest ball about each walker that meets no wall but mirrors, and where those mirrors lie."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import by_reference, hot, widened
from mcpde.geometry.plane.edge_tree import STACK, near_edge
from mcpde.tiling.box_tiles import OPEN, LocalTiles, fit_tile
from mcpde.tiling.cover import Cover
from mcpde.tiling.local_tiles import tile_at
from mcpde.tiling.tiles import FAR, INTERIOR, mirrored

NEARLY = 0.97  # of the largest ball, which is slow to find among the many edges of a curve


@by_reference
class Balls(NamedTuple):
    radius: Floats
    is_pushed: Bools  # whether it ends on a wall that neither absorbs nor is a mirror
    turn: Floats  # (n, 2): in the plane, the cosine and sine of the axes of `gaps`
    gaps: Floats  # (n, 2, d): behind and ahead along each axis. Only at a mirror is one less than the radius

    @classmethod
    def plain(cls, radius: Floats, dimension: int) -> "Balls":
        turn = np.zeros((len(radius), 2))
        turn[:, 0] = 1.0
        return cls(radius, np.zeros(len(radius), bool), turn, np.full((len(radius), 2, dimension), FAR))


def balls_in_polygon(cover: Cover, is_mirror: Bools, place: Floats, largest: Floats) -> Balls:
    balls = Balls.plain(largest.copy(), 2)
    _fit_to_edges(cover, is_mirror, place, balls, np.empty(STACK, np.int64))
    return balls


def balls_in_boxes(tiles: LocalTiles, is_mirror: Bools, place: Floats, largest: Floats) -> Balls:
    dimension = place.shape[1]
    balls = Balls.plain(largest.copy(), dimension)
    _fit_to_faces(tiles, is_mirror, place.copy(), balls, np.empty((2, dimension)), np.empty((2, dimension), np.int64))
    return balls


@hot
def _fit_to_edges(cover: Cover, is_mirror: Bools, place: Floats, balls: Balls, stack: Ints) -> None:
    for row in range(len(place)):
        x, y, largest = place[row, 0], place[row, 1], balls.radius[row]
        edge, distance = near_edge(cover.tree, x, y, NEARLY, stack)
        if NEARLY * distance >= largest:
            continue
        balls.radius[row], balls.is_pushed[row] = NEARLY * distance, not (cover.absorbs[edge] or is_mirror[edge])
        if not is_mirror[edge]:
            continue
        cos, sin, gaps, walls, _ = tile_at(cover, x, y, stack)
        radius = largest
        for side in range(4):
            if not (walls[side] < INTERIOR and is_mirror[mirrored(walls[side])]):
                radius = min(radius, NEARLY * gaps[side])
        if radius > balls.radius[row]:
            balls.radius[row], balls.turn[row, 0], balls.turn[row, 1] = radius, cos, sin
            for side in range(4):
                balls.gaps[row, 1 - side // 2, side % 2] = gaps[side]


@hot
def _fit_to_faces(tiles: LocalTiles, is_mirror: Bools, place: Floats, balls: Balls, sides: Floats, walls: Ints) -> None:
    for row in range(len(place)):
        if fit_tile(tiles, place[row], sides, walls, widened(-1))[0] >= 0:
            balls.radius[row] = 0.0
            continue
        for axis in range(place.shape[1]):
            for side in range(2):
                gap, wall = min(abs(sides[side, axis] - place[row, axis]), FAR), walls[side, axis]
                balls.gaps[row, side, axis] = gap
                if NEARLY * gap < balls.radius[row] and (wall == OPEN or not is_mirror[wall]):
                    balls.radius[row], balls.is_pushed[row] = NEARLY * gap, wall != OPEN
