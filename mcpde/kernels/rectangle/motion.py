"""What a walk with a clock, a drift or Robin walls needs beside the cover."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.compiled import inlined
from mcpde.kernels.rectangle.batch import TOTAL, Batch, takes_probe
from mcpde.laws.square import exit_time_table
from mcpde.problem.process import Process
from mcpde.tiling.corners import Corners

TIP_ERROR = 1e-9
SECTOR_LEAK = 0.05  # the most that a walker loses on one side of a sector


class Motion(NamedTuple):
    drift_x: float
    drift_y: float
    leak: Floats  # for each edge
    has_flux: Bools
    tip: Floats  # for each corner: the radius of the sector that is crossed in one step; 0 for steps of a fixed time
    exit_times: Floats


def motion_of(process: Process, corners: Corners) -> Motion:
    drift, leak = process.constant_drift, process.constant_leak
    speed, leaks = float(np.hypot(*drift)), np.maximum(leak, leak[corners.before])
    if not process.features & {"time", "drift"}:
        tip = np.minimum(corners.radius, SECTOR_LEAK * corners.opening / np.maximum(leaks, 1e-100))
    else:
        # Within the tip, time acts through its mean and drift not at all, which errs by (tip / scale) ** power.
        rate = np.maximum(speed + leaks, 1 / math.sqrt(min(process.horizon, 1.0) or 1.0))
        power = 1 + np.minimum(np.pi / corners.opening, 1)
        tip = np.clip(np.minimum(corners.radius, 1 / rate) * TIP_ERROR ** (1 / power), 1e-11, corners.radius)
        tip *= process.has_flux | process.has_flux[corners.before] | (leaks > 0) | (speed > 0)
    return Motion(float(drift[0]), float(drift[1]), leak, process.has_flux, tip, exit_time_table())


@inlined
def advance_clock(batch: Batch, row: int, elapsed: float, to_deadline: bool) -> None:
    batch.clock[row] = batch.deadline[row] if to_deadline else min(batch.clock[row] + elapsed, batch.deadline[row])


@inlined
def takes_source(batch: Batch, row: int, elapsed: float) -> bool:
    if not batch.source.size:
        return False
    if batch.place_probes:
        return takes_probe(batch.source, row, batch.weight[row] * elapsed, batch.stream)
    batch.source[TOTAL, row] += elapsed
    return False
