"""Many Euler steps in boxes at one call. Python's cost for each step would be most of the work for few walkers."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import by_reference, hot, widened
from mcpde.kernels.euler.boxes import Scratch, propose
from mcpde.kernels.euler.faces import Faces, travel
from mcpde.kernels.frozen.coefficients import Coefficients
from mcpde.kernels.frozen.population import Population, Sizes, keep_walking, mirror, take_turns
from mcpde.kernels.frozen.program import Code, run

MOST_BOUNCES = 1000


@by_reference
class March(NamedTuple):
    code: Code
    table: Floats  # of its results, which the next two are parts of if they vary
    covariance: Floats
    drift: Floats
    normals: Floats  # of each face
    has_flux: Bools
    leaks: Floats
    walking: Ints
    due: Ints
    stopped: Ints
    leak: Floats  # of the faces that those have met


def new_march(coefficients: Coefficients, count: int) -> March:
    assert coefficients.program
    process, (code, table) = coefficients.process, coefficients.program.ready(count)
    (covariance, drift), (due, stopped) = coefficients.parts_of(table), np.empty((2, count), np.int64)
    walls = np.array(process.space.normal, order="C"), process.has_flux, process.constant_leak
    return March(code, table, covariance, drift, *walls, np.arange(count), due, stopped, np.empty(count))


@hot
def march(faces: Faces, sizes: Sizes, population: Population, steps: int, m: March, s: Scratch) -> tuple[int, int]:
    """It ends early at what it cannot do. Returns the steps begun, and how many of `stopped` have yet to finish."""
    walking = m.walking
    for number in range(steps):
        walking = walking[: keep_walking(population, walking)]
        rows = m.due[: take_turns(population, walking, m.due)]
        if not len(rows):
            break
        if not run(m.code, population.place, population.clock, rows, m.table):
            return number, widened(0)
        if propose(faces, sizes, population, rows, m.covariance, m.drift, s) >= 0:
            return number, widened(0)
        for _ in range(MOST_BOUNCES):
            rows = m.stopped[: travel(faces, population, rows, m.stopped)]
            if not len(rows):
                break
            for i in range(len(rows)):
                m.leak[i] = m.leaks[population.wall[rows[i]]]
            if m.covariance.shape[1] == m.table.shape[1] and not run(
                m.code, population.place, population.clock, rows, m.table
            ):
                break
            if mirror(population, rows, m.normals, m.has_flux, m.covariance, m.leak) >= 0:
                break
        if len(rows):
            return number + 1, len(rows)
    return steps, widened(0)
