"""Tiles for a field: rectangles along the grid's axes, each of which serves many of its points."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.geometry.plane.edge_tree import STACK
from mcpde.laws.modes import Interval
from mcpde.problem.outline import Outline
from mcpde.problem.process import Process
from mcpde.tiling.growth import room_to_grow

ON_SIDE = 1e-13  # an edge this close to a side lies on it
MARGIN = 1 / 8  # of the length over which walks start: nearer to them, a point would be served by too few
THINNEST = 1 / 2500  # of a side's length: nearer to it, a point would need too many modes
MOST_CELLS = 300  # from a tile's seed to its sides
MOST_PECLET = 10.0  # drift times length
REACHES = (32.0, 8.0, 3.0, 1.5)  # the sizes that are tried, in distances from the seed to the boundary


class Side(NamedTuple):
    """A side that is no mirror. Its stretches lie between `cuts`, each on an absorbing piece, or else -1."""

    axis: int  # across it
    end: int  # 0 for the low one
    cuts: Floats
    pieces: Ints

    @property
    def walked(self) -> float:
        """The length on which the solution is not given, so that walks start from it."""
        return float(np.diff(self.cuts)[self.pieces < 0].sum())


@dataclass(frozen=True, eq=False)
class Tile:
    intervals: tuple[Interval, ...]
    sides: tuple[Side, ...]
    lines: tuple[Floats, ...]  # the grid's x and y in the block that it fills
    served: Bools  # (y, x) in that block
    rows: Ints  # of the points that it serves
    margin: float  # the least distance from them to where walks start

    @property
    def cost(self) -> float:
        """The walks that it takes to serve its points as well as one walk serves a lone point."""
        return sum(side.walked for side in self.sides) / (math.tau * self.margin)


def can_share(process: Process) -> bool:
    varies = process.features & {"varying diffusivity", "varying drift", "materials"}
    matrix = process.frame.matrix
    return isinstance(process.space, Outline) and not varies and not (matrix[0, 1] or matrix[1, 0])


def lay_tiles(process: Process, lines: tuple[Floats, ...], rows: Ints, fewest: int) -> list[Tile]:
    """Greedily, from the deepest point not yet served. `rows` numbers the grid's points, with -1 for those that need
    no estimate. A tile must serve at least `fewest` more points than it costs."""
    builder, rows = _Builder(process, lines), rows.copy()
    up, across = np.nonzero(rows >= 0)
    depth = process.space.nearest(np.column_stack([lines[0][across], lines[1][up]])).distance
    order = np.argsort(-depth, kind="stable")
    order = order[depth[order] >= builder.spacing * math.sqrt(fewest) / 4]
    is_open, tiles = rows >= 0, []
    for block in np.array_split(order, len(order) // 256 + 1):
        for seed in block[is_open[up[block], across[block]]].tolist():
            if not is_open[up[seed], across[seed]]:
                continue
            x, y, distance = float(lines[0][across[seed]]), float(lines[1][up[seed]]), float(depth[seed])
            reaches = dict.fromkeys(min(reach * distance, builder.reach) for reach in REACHES)
            options = [option for reach in reaches if (option := builder.tile(x, y, reach, rows))]
            best = max(options, key=lambda option: len(option[0].rows) - option[0].cost, default=None)
            if best and len(best[0].rows) - best[0].cost >= fewest:
                tile, window = best
                tiles.append(tile)
                rows[window][tile.served], is_open[window][tile.served] = -1, False
            else:  # its neighbours would fare no better
                near = max(min(distance, builder.reach) / 2, builder.spacing * math.sqrt(fewest) / 2)
                is_open[_within(lines[1], y - near, y + near), _within(lines[0], x - near, x + near)] = False
    return tiles


def _within(line: Floats, low: float, high: float) -> slice:
    return slice(int(line.searchsorted(low)), int(line.searchsorted(high, "right")))


class _Builder:
    def __init__(self, process: Process, lines: tuple[Floats, ...]) -> None:
        assert isinstance(process.space, Outline)
        self.process, self.space, self.lines = process, process.space, lines
        self.spacing = min(float(line[1] - line[0]) for line in lines if len(line) > 1)
        self.drift = process.constant_drift.tolist()
        by_drift = MOST_PECLET / 2 / (max(map(abs, self.drift)) or 1e-9)
        self.reach = min(MOST_CELLS * self.spacing, by_drift, 50 * math.sqrt(process.horizon))
        self.stack = np.empty(STACK, np.int64)
        plain = np.array([wall.kind == "reflecting" and not wall.has_flux for wall in process.walls])
        self.reflects = plain[self.space.condition]
        self.facing = {(axis, end): self._facing(axis, end) for axis in (0, 1) for end in (0, 1)}

    def _facing(self, axis: int, end: int) -> tuple[Floats, Ints]:
        """The pieces that can lie on such a side, in the order of their levels."""
        levels = self.space.edges[:, :, axis]
        fits = (np.abs(levels[:, 1] - levels[:, 0]) <= ON_SIDE) & (self.space.normal[:, axis] * (1 - 2 * end) > 0.5)
        pieces = np.flatnonzero(fits)[np.argsort(levels[fits, 0], kind="stable")]
        return levels[pieces, 0], pieces

    def _grown(self, x: float, y: float, reach: float) -> list[list[float]]:
        sides, speeds, stopped = [x, y, -x, -y], [1.0] * 4, 0
        while stopped >= 0 and any(speeds):
            growth, stopped = room_to_grow(self.space.tree, 1.0, 0.0, tuple(sides), tuple(speeds), reach, self.stack)  # type: ignore[arg-type]
            sides = [side + growth * speed for side, speed in zip(sides, speeds, strict=True)]
            if not speeds[stopped]:
                break
            reach, speeds[stopped] = reach - growth, 0.0
        return [[-sides[2], sides[0]], [-sides[3], sides[1]]]

    def _side(self, axis: int, end: int, box: list[list[float]]) -> Side | None:
        """None for a mirror."""
        levels, pieces = self.facing[axis, end]
        low, high = box[1 - axis]
        pieces = pieces[_within(levels, box[axis][end] - ON_SIDE, box[axis][end] + ON_SIDE)]
        if not len(pieces):
            return Side(axis, end, np.array([low, high]), np.array([-1]))
        spans = np.sort(self.space.edges[pieces, :, 1 - axis], axis=1).clip(low, high)
        lengths = spans[:, 1] - spans[:, 0]
        if not self.drift[axis] and lengths[self.reflects[pieces]].sum() >= high - low - ON_SIDE:
            return None
        known = self.process.absorbs[pieces] & (lengths > 0)
        cuts, found = [low], list[int]()
        for (start, stop), piece in sorted(zip(spans[known].tolist(), pieces[known].tolist(), strict=True)):
            if start > cuts[-1] + ON_SIDE:
                cuts, found = [*cuts, start], [*found, -1]
            cuts, found = [*cuts, stop], [*found, piece]
        if not found or cuts[-1] < high - ON_SIDE:
            cuts, found = [*cuts, high], [*found, -1]
        return Side(axis, end, np.array(cuts), np.array(found))

    def tile(self, x: float, y: float, reach: float, rows: Ints) -> tuple[Tile, tuple[slice, slice]] | None:
        """With the block of the grid that it fills."""
        box = self._grown(x, y, reach)
        found = [[self._side(axis, end, box) for end in (0, 1)] for axis in (0, 1)]
        sides = tuple(side for pair in found for side in pair if side)
        margin = max([side.walked * MARGIN for side in sides] + [self.spacing])
        blocks = []
        for axis, (low, high) in enumerate(box):
            thinnest = max(self.spacing / 4, THINNEST * (box[1 - axis][1] - box[1 - axis][0]))
            gaps = [-ON_SIDE if not s else thinnest if s.pieces.max() >= 0 else margin for s in found[axis]]
            blocks.append(_within(self.lines[axis], low + gaps[0], high - gaps[1]))
        window = (blocks[1], blocks[0])
        served = rows[window] >= 0
        lines = [line[block] for line, block in zip(self.lines, blocks, strict=True)]
        for side in sides:
            along, depth = lines[1 - side.axis], lines[side.axis] - box[side.axis][side.end]
            for stretch in np.flatnonzero(side.pieces < 0) if len(side.pieces) > 1 else ():
                beyond = along - along.clip(side.cuts[stretch], side.cuts[stretch + 1])
                is_far = np.add.outer(depth**2, beyond**2) >= margin**2
                served &= is_far if side.axis else is_far.T
        if not served.any():
            return None
        used = [np.flatnonzero(served.any(axis=axis)) for axis in (0, 1)]
        trim = [slice(part[0], part[-1] + 1) for part in used]
        up, across = (slice(blocks[k].start + trim[k].start, blocks[k].start + trim[k].stop) for k in (1, 0))
        served = served[trim[1], trim[0]]
        intervals = tuple(Interval(*box[k], (not found[k][0], not found[k][1]), self.drift[k]) for k in (0, 1))  # type: ignore[call-arg,arg-type]
        kept = (self.lines[0][across], self.lines[1][up])
        return Tile(intervals, sides, kept, served, rows[up, across][served], margin), (up, across)
