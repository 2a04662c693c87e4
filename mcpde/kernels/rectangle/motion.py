"""What a walk with a clock, a drift or Robin walls needs beside the cover."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.compiled import by_reference, inlined
from mcpde.kernels.rectangle.batch import Batch, takes_source
from mcpde.kernels.rectangle.block import aligned, edge_table, plain_tiles
from mcpde.lanes import ROW
from mcpde.laws.square import MEAN_EXIT_TIME, exit_time_table
from mcpde.problem.process import Process
from mcpde.tiling.cover import Cover
from mcpde.tiling.tiles import COS, INTERIOR, KINDS, PUSHES, SIN

PECLET = 1.5  # the most drift across half a square; beyond it, rejection costs more than a larger square gains
NO_DRIFT = 1e-13  # of the speed; less along one axis is rounding
ESCAPE = 52.0  # within a² / ESCAPE, the motion strays further than a with a chance of 1e-11
TIP_ERROR = 1e-9
LIGHT = 1 / 16  # a walker with less weight goes back to the estimator, which may thin it out
SECTOR_COST = 2.5  # the root of how many squares in lanes cost as much as one step across a sector
SECTOR_LEAK = 0.05  # the most that a walker loses on one side of a sector


@by_reference
class Motion(NamedTuple):
    drift_x: float
    drift_y: float
    leak: Floats  # for each edge
    has_flux: Bools
    tip: Floats  # for each corner: the radius of the sector that is crossed in one step; 0 for steps of a fixed time
    exit_times: Floats
    tiles: Floats  # from `_pushing_tiles`
    edges: Floats
    vertices: Floats  # from `_vertex_table`
    has_mirrors: bool  # any wall that does not absorb
    has_pushes: bool


def motion_of(process: Process, cover: Cover) -> Motion:
    corners, drift, leak = cover.corners, process.constant_drift, process.constant_leak
    speed, leaks = float(np.hypot(*drift)), np.maximum(leak, leak[corners.before])
    if not process.features & {"time", "drift"}:
        tip = np.minimum(corners.radius, SECTOR_LEAK * corners.opening / np.maximum(leaks, 1e-100))
    else:
        # Within the tip, time acts through its mean and drift not at all, which errs by (tip / scale) ** power.
        rate = np.maximum(speed + leaks, 1 / math.sqrt(min(process.horizon, 1.0) or 1.0))
        power = 1 + np.minimum(np.pi / corners.opening, 1)
        tip = np.clip(np.minimum(corners.radius, 1 / rate) * TIP_ERROR ** (1 / power), 1e-11, corners.radius)
        tip *= process.has_flux | process.has_flux[corners.before] | (leaks > 0) | (speed > 0)
    (tiles, has_pushes), has_mirrors = _pushing_tiles(process, cover), not cover.absorbs.all()
    tables = exit_time_table(), tiles, edge_table(cover), _vertex_table(cover, tip)
    return Motion(float(drift[0]), float(drift[1]), leak, process.has_flux, tip, *tables, has_mirrors, has_pushes)


def _pushing_tiles(process: Process, cover: Cover) -> tuple[Floats, bool]:
    """The plain tiles, with the sides that push marked; and whether any wall may push."""
    tiles, (drift_x, drift_y) = plain_tiles(cover), process.constant_drift
    own, loses = tiles[1:], process.has_flux | (process.constant_leak > 0)
    drifts = np.abs([own[:, COS] * drift_x + own[:, SIN] * drift_y, own[:, COS] * drift_y - own[:, SIN] * drift_x]).T
    is_crossed = np.tile(drifts > NO_DRIFT * (abs(drift_x) + abs(drift_y)), 2)
    pushes = (cover.walls < INTERIOR) & (loses[np.maximum(-2 - cover.walls, 0)] | is_crossed)
    own[:, KINDS] += pushes @ (1 << (PUSHES + np.arange(4)))
    return tiles, bool((~cover.absorbs & (loses | process.constant_drift.any())).any())


def _vertex_table(cover: Cover, tip: Floats) -> Floats:
    """A row for NOTHING, then for each corner: its vertex, the radius of steps about it, and by what factor their
    room must exceed a square's half side for them to go further."""
    table = np.zeros((len(tip) + 1, ROW))
    table[1:, :2], table[1:, 2] = cover.tree.lines[:, :2], np.where(tip, tip, cover.corners.radius)
    table[1:, 3] = np.where(tip, SECTOR_COST, math.sqrt(ESCAPE * MEAN_EXIT_TIME))
    return aligned(table)


@inlined
def drift_along(motion: Motion, x: float, y: float) -> float:
    drift = motion.drift_x * x + motion.drift_y * y
    return drift if abs(drift) > NO_DRIFT * (abs(motion.drift_x) + abs(motion.drift_y)) else 0.0


@inlined
def takes_timed_source(batch: Batch, row: int, elapsed: float) -> bool:
    return batch.source.size > 0 and takes_source(batch, row, batch.weight[row] * elapsed)


@inlined
def advance_clock(batch: Batch, row: int, elapsed: float, to_deadline: bool) -> None:
    batch.clock[row] = batch.deadline[row] if to_deadline else min(batch.clock[row] + elapsed, batch.deadline[row])
