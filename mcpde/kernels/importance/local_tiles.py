"""The rectangle or box around each walker, from the rectangle kernel's own tiles."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot
from mcpde.geometry.plane.edge_tree import STACK
from mcpde.kernels.rectangle import Rectangle
from mcpde.tiling import box_tiles
from mcpde.tiling.cover import Cover
from mcpde.tiling.growth import SLACK
from mcpde.tiling.local_tiles import absorb, settle_between, tile_at
from mcpde.tiling.tiles import INTERIOR


class LocalTiles(NamedTuple):
    """Each in a frame of its own, which for a polygon is turned by less than 45°. Side 0 is low, and 1 is high."""

    gaps: Floats  # (n, 2, d)
    ends: Floats  # (n, 2, d): 1 where a side reflects, and else -1
    drift: Floats  # (n, d)
    usable: Bools  # false in a corner's sector, and for a walker that is absorbed where it stands


class PlaneTiles:
    def __init__(self, kernel: Rectangle, place: Floats) -> None:
        self.cover, self.place, count = kernel.cover, np.array(place, float, order="C"), len(place)
        self.turn, self.gaps, self.walls = np.empty((count, 2)), np.empty((count, 2, 2)), np.empty((count, 2, 2), int)
        usable = np.empty(count, bool)
        _find_tiles(self.cover, self.place, self.turn, self.gaps, self.walls, usable, np.empty(STACK, np.int64))
        drift = complex(*kernel.process.constant_drift) * (self.turn @ [1, -1j])
        self.local_tiles = LocalTiles(
            self.gaps, np.where(self.walls < INTERIOR, 1.0, -1.0), drift.view(float).reshape(-1, 2), usable
        )

    def land(self, rows: Ints, shift: Floats) -> tuple[Floats, Ints]:
        """Where the shifts lead, and the piece that absorbs there."""
        place, piece = self.place[rows], np.full(len(rows), -1)
        _land_in_tiles(self.cover.tree.lines, self.turn[rows], self.gaps[rows], self.walls[rows], shift, place, piece)
        return place, piece


class BoxTiles:
    def __init__(self, kernel: Rectangle, place: Floats) -> None:
        assert kernel.boxes
        self.boxes, self.place = kernel.boxes.local_tiles, np.array(place, float, order="C")
        self.sides, walls, piece = self._fit(self.place)
        gaps = np.maximum((self.sides - self.place[:, None]) * [[-1], [1]], 0)
        drift = np.tile(kernel.process.constant_drift, (len(place), 1))
        self.local_tiles = LocalTiles(gaps, np.where(walls == box_tiles.OPEN, -1.0, 1.0), drift, piece < 0)

    def land(self, rows: Ints, shift: Floats) -> tuple[Floats, Ints]:
        place = np.clip(self.place[rows] + shift, self.sides[rows, 0], self.sides[rows, 1])
        return place, self._fit(place)[2]

    def _fit(self, place: Floats) -> tuple[Floats, Ints, Ints]:
        sides = np.zeros((len(place), 2, place.shape[1]))
        walls, piece = np.zeros(sides.shape, np.int64), np.empty(len(place), np.int64)
        _fit_boxes(self.boxes, place, sides, walls, piece)
        return sides, walls, piece


@hot
def _find_tiles(
    cover: Cover, place: Floats, turn: Floats, gaps: Floats, walls: Ints, usable: Bools, stack: Ints
) -> None:
    for row in range(len(place)):
        cos, sin, found, codes, corner = tile_at(cover, place[row, 0], place[row, 1], stack)
        quarters = 0
        while quarters < 4 and not (cos > 0 and -cos < sin <= cos):
            cos, sin, quarters = -sin, cos, quarters + 1
        for side in range(4):
            gaps[row, 1 - side // 2, side % 2] = max(found[(side + quarters) % 4], 0.0)
            walls[row, 1 - side // 2, side % 2] = codes[(side + quarters) % 4]
        turn[row, 0], turn[row, 1] = cos, sin
        usable[row] = corner < 0 and min(found[0], found[1], found[2], found[3]) > 0


@hot
def _land_in_tiles(
    lines: Floats, turn: Floats, gaps: Floats, walls: Ints, shift: Floats, place: Floats, piece: Ints
) -> None:
    for row in range(len(place)):
        u = settle_between(shift[row, 0], gaps[row, 0, 0], gaps[row, 1, 0])
        v = settle_between(shift[row, 1], gaps[row, 0, 1], gaps[row, 1, 1])
        place[row, 0] += turn[row, 0] * u - turn[row, 1] * v
        place[row, 1] += turn[row, 1] * u + turn[row, 0] * v
        for side in range(4):
            wall, gap = walls[row, side // 2, side % 2], gaps[row, side // 2, side % 2]
            reached = gap - shift[row, side % 2] * (2 * (side // 2) - 1) <= SLACK
            if reached and wall >= 0 and piece[row] < 0 and absorb(lines, wall, place, row):
                piece[row] = wall


@hot
def _fit_boxes(local_tiles: box_tiles.LocalTiles, place: Floats, sides: Floats, walls: Ints, piece: Ints) -> None:
    for row in range(len(place)):
        piece[row] = box_tiles.fit_tile(local_tiles, place[row], sides[row], walls[row], -1)[0]
