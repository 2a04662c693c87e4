"""The `rectangle` kernel on unions of boxes."""

import math

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.kernels.rectangle.batch import Batch
from mcpde.kernels.rectangle.box_lanes import GANG, new_gang
from mcpde.kernels.rectangle.box_plan import Motion
from mcpde.kernels.rectangle.box_walk import CLOCK, FACTOR, PIECE, PLACE, TOTAL, new_crew, walk
from mcpde.laws.centred import exit_time_table
from mcpde.laws.stream import new_stream
from mcpde.plugin.kernel import Moves, Probes, Walkers
from mcpde.problem.box_space import BoxSpace
from mcpde.problem.process import Process
from mcpde.tiling.box_tiles import ON_CREASE, build_local_tiles
from mcpde.tiling.creases import ABSORBING, MIRROR

TIP = 1e-10  # of the shortest length over which the solution changes
FEWEST_IN_LANES = 12  # walkers
DRAWS_PER_CALL = 6_000_000  # so that a run can be stopped promptly


class BoxWalks:
    def __init__(self, process: Process, space: BoxSpace) -> None:
        self.process, drift, leak = process, process.constant_drift, process.constant_leak
        kind = np.where(process.absorbs, ABSORBING, np.where(process.has_flux | (leak > 0), space.condition, MIRROR))
        rate = max(float(np.abs(drift).max() + leak.max()), 1 / math.sqrt(min(process.horizon, 1.0) or 1.0))
        calm = (drift == 0) & ("correlated" not in process.features)
        self.is_calm = bool(calm.all())
        self.local_tiles = build_local_tiles(space, kind, calm, max(TIP / rate, ON_CREASE))
        if "correlated" in process.features:
            mix = _mixes(process.covariance(np.zeros((1, process.dimension)), 0.0)[0])
            spread, drifts = np.abs(mix).sum(axis=2) - np.abs(np.einsum("aia->ai", mix)), np.linalg.inv(mix) @ drift
            np.fill_diagonal(drifts, drift)  # without the rounding that would turn a mirror into a wall that pushes
        else:
            mix, spread, drifts = np.empty((0, 0, 0)), np.empty((0, 0)), drift[None].copy()
        self.motion = Motion(drifts, mix, spread, leak, process.has_flux, exit_time_table())

    def step(self, walkers: Walkers, generator: np.random.Generator, visits: Floats, visited: Ints) -> Moves:
        features, (count, dimension) = self.process.features, walkers.place.shape
        single = walkers.reach is not None
        placed = not self.process.uniform_source or "robin" in features
        batch = Batch(
            np.array(walkers.place, float, order="C"),
            np.empty(count, np.int64),
            np.array(walkers.clock, float),
            np.ones(count),
            np.full(count, np.inf) if walkers.deadline is None else np.array(walkers.deadline, float),
            np.array(walkers.reach if single else (), float),
            np.array(walkers.lead if single and walkers.lead is not None else (), float),
            np.array(() if walkers.time_lead is None else walkers.time_lead, float),
            np.zeros((count * ("source" in features), PLACE + dimension)),
            np.zeros((count * ("flux" in features), PLACE + dimension)),
            "source" in features or "flux" in features,
            np.bool(placed),
            np.empty(0, np.int32),
            new_stream(generator),
            visits,
            visited,
        )
        most_steps = max((len(visits) if single else DRAWS_PER_CALL // dimension) // max(count, 1), 1)
        in_lanes = self.is_calm and walkers.time_lead is None and count >= FEWEST_IN_LANES
        crew = new_crew(min(count, GANG) if in_lanes else 1, dimension)
        walk(self.local_tiles, self.motion, batch, most_steps, crew, new_gang(dimension))
        return Moves(
            batch.place,
            batch.piece,
            batch.clock,
            batch.weight if "robin" in features else None,
            _probes(batch.source, placed) if "source" in features else None,
            _probes(batch.flux, placed=True) if "flux" in features else None,
        )


def _mixes(correlation: Floats) -> Floats:
    """For each axis, the Cholesky factor with that axis taken first."""
    axes, mix = np.arange(len(correlation)), np.empty((len(correlation),) * 3)
    for axis in axes:
        order = np.ix_(*[np.roll(axes, -axis)] * 2)
        mix[axis][order] = np.linalg.cholesky(correlation[order])
    return mix


def _probes(table: Floats, placed: bool) -> Probes:
    weight = table[:, TOTAL] * table[:, FACTOR] if placed else table[:, TOTAL]
    return Probes(table[:, PLACE:], table[:, CLOCK], weight, table[:, PIECE].astype(np.int64))
