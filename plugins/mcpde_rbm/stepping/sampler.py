"""The method `stepping`: a sample is one path's end, or its average over a long time (Blanchet, Chen, Glynn and Si)."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from mcpde.plugin import Draws, Floats, InputError, Ints, Request, Sampler
from mcpde_rbm.sparse import SparseRBM, pass_on
from mcpde_rbm.stepping.steps import COARSE, FINE, YOUNG, Stepper, advance

# The bias falls at least as fast as √step, so it is at most this multiple of the change from twice the step.
STEP_FACTOR = 1 / (math.sqrt(2) - 1)
# A station's own time is σ²/γ², in which it forgets its start.
FIRST_STEP = 1 / 8  # of the typical own time that is asked about
FIRST_BURN_IN = 6  # of the longest
LONG_BURN_IN, WARM_BURN_IN = 100, 12  # likewise: what is worth a warm start, and what follows one
ROWS = 64  # states of a path that are averaged
WORK_IN_A_CHUNK = 2**22  # steps times stations
SECONDS_A_STEP = 2e-8  # of one station
MOST_WORK = 2**31  # for a path


class Stepping(Sampler):
    """Steps the part of the model that `stations` depend on."""

    name, method = "rbm", "stepping"
    fewest_samples, rows, is_warm = 32, ROWS, False

    def __init__(self, request: Request, whole: SparseRBM, time: float, stations: Ints) -> None:
        super().__init__(replace(request, method=self.method))
        self.model, self.places = model, places = whole.upstream(stations)
        self.time, self.variables = time, tuple(f"y{station + 1}" for station in stations)
        self.weighted = time == math.inf
        # A lone station's steps are exact, and its stationary law is known.
        self.exact = len(model.drift) == 1
        if not self.exact:
            self.bias, self.bias_sources = math.nan, {"step": STEP_FACTOR} | ({"burn-in": 1.0} if self.weighted else {})
        with np.errstate(divide="ignore", over="ignore"):
            own_times = model.variance / model.spare_capacity**2
        if self.weighted:
            # In a long line, a station fills only after all before it have. Until then, two starts look much alike.
            filling = pass_on(model.shares, own_times * model.spare_capacity / 2) / model.spare_capacity
            self.step = FIRST_STEP * min(np.median(own_times[places]), 4 * own_times[places].min())
            self.length = FIRST_BURN_IN * max(own_times.max(), 0.4 * filling.max())
            # Only a start of just the right law spares that wait: an error in it would pass down the line unseen.
            self.is_warm = self.length > LONG_BURN_IN * own_times.max() and model.has_product_form
            self.length = WARM_BURN_IN * own_times.max() if self.is_warm else self.length
        else:
            self.fewest_samples = Sampler.fewest_samples
            self.step, self.length = (
                time / 2 if self.exact else min(time / 16, FIRST_STEP * own_times[places].min()),
                time,
            )
        if self.work() > MOST_WORK:
            raise InputError(
                f"model: a path would take {self.work():.2g} steps of a station, and the limit is {MOST_WORK:.2g}, "
                "since the stations' times differ too widely from each other or from the query's; ask about fewer"
            )
        self.prepare()

    def work(self) -> float:
        return float(self.length / self.step * len(self.model.drift) * (2 if self.weighted else 1))

    def seconds_a_draw(self) -> float:
        """Of as much of a path as is worth an independent draw."""
        return self.work() * SECONDS_A_STEP / (FIRST_BURN_IN if self.weighted else 1)

    def prepare(self) -> None:
        """After a change of `step` or of `length`, which is the burn-in or the query's time."""
        self.pairs = max(math.ceil(self.length / self.step / 4), 1) * 2
        if not self.weighted:
            self.step = self.time / self.pairs / 2
        self.stepper = Stepper.of(self.model, self.step)
        self.chunk_size = 2 ** int(np.clip(math.log2(WORK_IN_A_CHUNK / self.work()), 3, 12))
        facts = {"step": float(self.step)} | ({"burn_in": float(self.length)} if self.weighted else {})
        self.variant = ", ".join(f"{key.replace('_', '-')} {value:.4g}" for key, value in facts.items())
        self.details = {self.method: facts}

    def refined(self, excess: Mapping[str, float]) -> Self | None:
        finer = copy.copy(self)
        if "burn-in" in excess:
            finer.length *= 2
        if "step" in excess:
            finer.step /= 2 ** min(max(int(math.log2(excess["step"])), 1), 3)
        if finer.work() > MOST_WORK:
            return None
        finer.prepare()
        return finer

    def draw(self, count: int, generator: np.random.Generator) -> Draws:
        if not self.weighted:
            states = np.tile(self.model.start, (count, 3, 1))
            self._run(states, self.pairs, generator)
            return self.as_draws(states[:, :, self.places])
        rows = self.stationary_rows(count, self.places, generator)
        return self.as_draws(rows, np.full(len(rows), 1 / self.rows), np.arange(count).repeat(self.rows))

    def stationary_rows(self, count: int, places: Ints, generator: np.random.Generator) -> Floats:
        """States of shape (count × rows, copies, places), after the burn-in and over about as long again."""
        means = self.model.variance / (2 * self.model.spare_capacity)
        if self.exact:
            return (means * generator.standard_exponential((count * self.rows, 1, 1))).repeat(3, axis=1)
        states = np.zeros((count, 3, len(means)))
        for starting in (slice(None), slice(YOUNG, YOUNG + 1)):
            states[:, starting] = means * generator.standard_exponential((count, 1, len(means))) if self.is_warm else 0
            self._run(states, self.pairs // 2, generator)
        rows = np.empty((count, self.rows, 3, len(places)))
        for row in range(self.rows):
            self._run(states, math.ceil(self.pairs / self.rows), generator)
            rows[:, row] = states[:, :, places]
        return rows.reshape(-1, 3, len(places))

    def _run(self, states: Floats, pairs: int, generator: np.random.Generator) -> None:
        advance(self.stepper, states, self.model.drift[None] * self.step, pairs, generator)

    def as_draws(self, states: Floats, weights: Floats | None = None, owner: Any = None) -> Draws:
        columns = np.maximum(states, 0).transpose(1, 2, 0)
        fine, coarse, young = (dict(zip(self.variables, columns[k], strict=True)) for k in (FINE, COARSE, YOUNG))
        return Draws(fine, weights, owner, rougher={"step": coarse, "burn-in": young})
