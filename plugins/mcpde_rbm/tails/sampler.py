"""The tail of an RBM: excursions by steps, from the states of a long path."""

import math
from functools import partial

import numpy as np

from mcpde.plugin import Draws, Floats, Ints, Request, hot
from mcpde.plugin_lanes import WIDTH, aligned_zeros, fused_multiply_add, load, store
from mcpde_rbm.sparse import SparseRBM
from mcpde_rbm.stepping.sampler import ROWS, Stepping
from mcpde_rbm.stepping.steps import Room, Stepper, take_pairs
from mcpde_rbm.tails.excursions import Excursions, starts_for
from mcpde_rbm.tails.guide import MOST_STATIONS, Climb, Guide, Input, guide_for, is_followed
from mcpde_rbm.tails.pilots import PILOT_STARTS, base_for, trained
from mcpde_rbm.tails.walkers import BLOCK, GAIN, TILTS, Motion

STARTS, STARTS_IN_A_CHUNK = 128, 2**14
PILOT_STEP = 3  # in first steps
STEEPEST = 1.5  # the variance of the logarithm of a move's weight; an outlook can be too steep where no pilot went


def tail_sampler(
    request: Request, whole: SparseRBM, weights: dict[int, float], level: float, samples: int | None
) -> "Tail | None":
    """None unless the event is rare, and depends on few enough stations."""
    stations = np.array(list(weights))
    model, places = whole.upstream(stations)
    if (size := len(model.drift)) > MOST_STATIONS:
        return None
    summed, unit = np.zeros(size), 2 * model.spare_capacity / model.variance
    summed[places] = list(weights.values())
    growth = partial(_growth, model.drift, model.covariance.toarray())
    rate = float((model.spare_capacity * unit).min()) / 2
    source = Input(growth, np.eye(size) - model.shares.toarray(), unit, 1e3 * unit, rate)
    if not is_followed((climb := Climb.of(source, summed, level)).folds, samples):
        return None
    return Tail(request, whole, stations, guide_for(climb), summed, level, starts_for(samples, STARTS))


def _growth(drift: Floats, covariance: Floats, tilt: Floats) -> float:
    return float(tilt @ drift + tilt @ covariance @ tilt / 2)


class Tail(Stepping):
    method, fewest_samples, default_rtol = "splitting", 96, 0.03

    def __init__(
        self, request: Request, whole: SparseRBM, stations: Ints, guide: Guide, weights: Floats, level: float, rows: int
    ) -> None:
        self.guide = guide
        self._event = f"{stations.tolist()} by {weights.tolist()} past {level!r}, from {rows} starts"
        super().__init__(request, whole, math.inf, stations)
        self._all, self._covariance = np.arange(len(weights)), self.model.covariance.toarray()
        generator = np.random.default_rng(0)
        starts = self.stationary_rows(PILOT_STARTS // ROWS, self._all, generator)[:, :1]
        # Pilots need no more than a likeness of the motion.
        pairs = max(round(guide.interval / self.step / 2 / PILOT_STEP), 1)
        move = self._motion(1, pairs, guide.interval / pairs / 2, generator)
        untaught = Excursions(guide, self._all, weights, level, base_for([guide], starts[:, 0]))
        self._excursions = trained(untaught, starts, move, generator)
        self.rows = rows
        self.prepare()

    def prepare(self) -> None:
        self.step = self.guide.interval / 2 if self.exact else min(self.step, self.guide.briefest / 2)
        self.span = self.length
        super().prepare()
        self.variant += f", {self._event}"
        self.chunk_size = min(self.chunk_size, STARTS_IN_A_CHUNK // self.rows)

    def draw(self, count: int, generator: np.random.Generator) -> Draws:
        starts = self.stationary_rows(count, self._all, generator)
        move = self._motion(starts.shape[1], max(round(self.guide.interval / self.step / 2), 1), self.step, generator)
        states, weights, owner, _ = self._excursions.visits(starts, count, move, generator)
        return self.as_draws(states[:, :, self.places], weights, owner)

    def _motion(self, copies: int, pairs: int, step: float, generator: np.random.Generator) -> Motion:
        size, stepper = len(self._all), Stepper.of(self.model, step)
        room, states = Room.of(size, BLOCK, generator), aligned_zeros(1, copies, size, BLOCK)
        drift, covariance = self.model.drift * step, self._covariance * step
        drifts, inputs = aligned_zeros(2, 1, size, BLOCK)
        return partial(_move, stepper, room, drift, covariance, states, drifts, inputs, pairs)


@hot
def _move(
    stepper: Stepper,
    room: Room,
    drift: Floats,
    covariance: Floats,
    states: Floats,
    drifts: Floats,
    inputs: Floats,
    pairs: int,
    walkers: Floats,
    count: int,
) -> None:
    """The drift and the covariance are those of a step. `states`, `drifts` and `inputs` are room for one block."""
    size, length, steps = len(drift), walkers.shape[1], 2.0 * pairs
    for first in range(0, count, BLOCK):
        for lane in range(0, BLOCK, WIDTH):
            at, tilts = first + lane, TILTS * length + first + lane
            curvature = zero = 0.0 * load(walkers, tilts)
            for i in range(size):
                shift = zero
                for j in range(size):
                    shift = fused_multiply_add(covariance[i, j], load(walkers, tilts + j * length), shift)
                store(drifts, i * BLOCK + lane, shift)
                curvature = fused_multiply_add(steps * shift, load(walkers, tilts + i * length), curvature)
            damping = 1 / math.sqrt(max(curvature / STEEPEST, 1.0))
            store(walkers, GAIN * length + at, damping * damping * curvature / 2)
            for i in range(size):
                store(walkers, tilts + i * length, damping * load(walkers, tilts + i * length))
                store(drifts, i * BLOCK + lane, drift[i] + damping * load(drifts, i * BLOCK + lane))
                store(inputs, i * BLOCK + lane, -steps * drift[i])
            for row in range(states.size // BLOCK):
                store(states, row * BLOCK + lane, load(walkers, tilts + (size + row) * length))
        take_pairs(stepper, room, states, drifts, inputs, pairs)
        for lane in range(0, BLOCK, WIDTH):
            at, tilts = first + lane, TILTS * length + first + lane
            gain = load(walkers, GAIN * length + at)
            for i in range(size):
                gain -= load(walkers, tilts + i * length) * load(inputs, i * BLOCK + lane)
            store(walkers, GAIN * length + at, gain)
            for row in range(states.size // BLOCK):
                store(walkers, tilts + (size + row) * length, load(states, row * BLOCK + lane))
