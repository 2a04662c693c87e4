"""The tail of an RBM: excursions by steps, from the states of a long path."""

import math
from functools import partial

import numpy as np

from mcpde.plugin import Draws, Floats, Ints, Request
from mcpde_rbm.sparse import SparseRBM
from mcpde_rbm.stepping.sampler import ROWS, Stepping
from mcpde_rbm.stepping.steps import advance
from mcpde_rbm.tails.excursions import Excursions, Steering, starts_for
from mcpde_rbm.tails.guide import MOST_STATIONS, Guide, Input, guide_if_rare
from mcpde_rbm.tails.pilots import PILOT_STARTS, trained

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
    guide = guide_if_rare(source, summed, level, samples)
    return guide and Tail(request, whole, stations, guide, summed, level, starts_for(samples, ROWS))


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
        starts = self.stationary_rows(PILOT_STARTS // ROWS, self._all, generator)
        self._excursions = trained(Excursions(guide, self._all, weights, level), starts, self._move, generator)
        self.rows = rows
        self.prepare()

    def prepare(self) -> None:
        self.step = self.guide.interval / 2 if self.exact else min(self.step, self.guide.interval / 2)
        super().prepare()
        self.variant += f", {self._event}"
        self.chunk_size = min(self.chunk_size, 2**13 // self.rows)

    def draw(self, count: int, generator: np.random.Generator) -> Draws:
        starts = self.stationary_rows(count, self._all, generator)
        states, weights, owner = self._excursions.visits(starts, count, self._move, generator)
        return self.as_draws(states[:, :, self.places], weights, owner)

    def _move(self, states: Floats, steering: Steering, generator: np.random.Generator) -> Floats:
        pairs = max(round(self.guide.interval / self.step / 2), 1)
        shifts = steering.tilts @ self._covariance
        curvatures = np.einsum("ij,ij->i", shifts, steering.tilts) * (time := 2 * pairs * self.step)
        damping = 1 / np.sqrt(np.maximum(curvatures / STEEPEST, 1.0))
        drifts = (self.model.drift + damping[:, None] * shifts) * self.step
        noises = advance(self.stepper, states, drifts, pairs, generator) - self.model.drift * time
        return np.asarray(damping * (damping * curvatures / 2 - np.einsum("ij,ij->i", steering.tilts, noises)))
