"""Euler steps in a solid. Each is drawn as if there were no wall, and then meets the nearest as a plane."""

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.kernels.euler import boxes
from mcpde.kernels.frozen.population import CLOCK, MASS, PLACE, SKIN, Population, Sizes
from mcpde.problem.process import Process

DEPTHS = 2.0 ** -np.arange(1, 14)  # behind a wall, at which the next wall is looked for
SAMPLES, FINEST = 512, 0.05  # this share of the walls may be finer than the steps beside them
BESIDE, AWAY = 0.5, 0.4  # a step's length: of that detail, and of the distance from the nearest wall


class Triangles:
    def __init__(self, process: Process) -> None:
        self.space, self.absorbs = process.space, process.absorbs
        none = np.empty(0)
        cubes = np.empty((0, 2, process.dimension))
        self.no_faces = boxes.Faces(cubes, none.astype(np.int64), none, none.astype(bool), none, cubes, none)
        # How deep the wall is: the radius of a ball, or half the thickness of a plate. Steps must not pass through it.
        place, piece = self.space.boundary_samples()
        some = slice(None, None, len(piece) // SAMPLES + 1)
        behind = place[some] - DEPTHS[:, None, None] * self.space.normal[piece[some]]
        fits = self.space.nearest(behind.reshape(-1, 3)).distance.reshape(len(DEPTHS), -1) > 0.8 * DEPTHS[:, None]
        depths = (np.logical_and.accumulate(fits[::-1])[::-1] * DEPTHS[:, None]).max(axis=0)
        self.detail = max(float(np.quantile(depths, FINEST)), DEPTHS[-1])

    def propose(self, sizes: Sizes, population: Population, rows: Ints, covariance: Floats, drift: Floats) -> int:
        start, before = population.place[rows], population.clock[rows]
        distance, piece, foot = self.space.nearest(start)
        population.clearance[rows] = distance
        reach = population.reach.copy() if len(population.reach) else np.full(len(population.place), np.inf)
        reach[rows] = np.minimum(reach[rows], np.maximum(AWAY * distance, BESIDE * self.detail))
        free, scratch = population._replace(reach=reach), boxes.new_scratch(3, diagonal=False)
        if (faulty := boxes.propose(self.no_faces, sizes, free, rows, covariance, drift, scratch)) >= 0:
            return faulty

        way = np.where(
            distance[:, None] > 1e-9, (start - foot) / np.maximum(distance, 1e-9)[:, None], self.space.normal[piece]
        ).T
        elapsed, end = population.clock[rows] - before, distance + (way.T * population.rest[rows]).sum(axis=1)
        variance = elapsed * (covariance * (way[:, None] * way).reshape(9, -1)).sum(axis=0)
        waits = np.random.default_rng(population.stream).standard_exponential(len(rows))
        touch = np.flatnonzero(self.absorbs[piece] & (2 * distance * end < waits * variance))
        share = distance[touch] / (distance[touch] + np.abs(end[touch]) + 1e-300)
        target = start[touch] + share[:, None] * population.rest[rows[touch]]
        met = self.space.nearest(target - (share * (end[touch] + np.abs(end[touch])))[:, None] * way.T[touch])
        ends = self.absorbs[met.piece]
        ended, unspent = rows[touch[ends]], ((1 - share) * elapsed[touch])[ends]
        population.place[ended], population.piece[ended] = met.foot[ends], met.piece[ends]
        population.clock[ended] -= unspent
        if len(probes := population.source):
            probes[ended, MASS] -= population.weight[ended] * unspent
            probes[ended, CLOCK] = np.minimum(probes[ended, CLOCK], population.clock[ended])
            far = np.flatnonzero(
                (np.linalg.norm(probes[rows, PLACE:] - start, axis=1) > distance) & population.place_probes
            )
            astray = far[~self.space.contains(probes[rows[far], PLACE:])]
            probes[rows[astray], PLACE:] = start[astray]
        return -1

    def travel(self, population: Population, rows: Ints, stopped: Ints) -> int:
        rows = rows[population.piece[rows] < 0]
        population.place[rows] += population.rest[rows]
        rows = rows[np.linalg.norm(population.rest[rows], axis=1) >= population.clearance[rows]]
        rows = rows[~self.space.contains(population.place[rows])]
        _, piece, foot = self.space.nearest(end := population.place[rows])
        normal, absorbs = self.space.normal[piece], self.absorbs[piece]
        population.place[rows], population.clearance[rows] = foot + SKIN * normal * ~absorbs[:, None], 0.0
        population.piece[rows], population.wall[rows] = np.where(absorbs, piece, -1), piece
        population.rest[rows] = end - foot
        # Beyond a sharp edge, the nearest triangle may face away. The walker then stays on the edge.
        rows = rows[~absorbs & ((normal * (foot - end)).sum(axis=1) > SKIN)]
        stopped[: len(rows)] = rows
        return len(rows)
