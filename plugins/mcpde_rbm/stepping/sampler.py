"""The method `stepping`: a sample is one path's end, or its average over a long time (Blanchet, Chen, Glynn and Si)."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from mcpde.plugin import Draws, Floats, InputError, Ints, Request, Sampler
from mcpde_rbm.sparse import SparseRBM
from mcpde_rbm.stepping.filling import filling_times, lone_means, long_run_times, loosened, own_times
from mcpde_rbm.stepping.paths import Motion, Paths, control_gains
from mcpde_rbm.stepping.steps import COARSE, FINE, YOUNG

# A bias that falls at least as fast as the root of the effort is at most this multiple of the change from half of it.
ROOT_FACTOR = 1 / (math.sqrt(2) - 1)
FIRST_STEP = 1 / 8  # of the typical own time that is asked about
# In the longest own time:
FIRST_BURN_IN = 6
LONG_BURN_IN = 128  # a network that fills more slowly is loosened at first
WARM_BURN_IN = 12  # or, if it has product form, starts from its law
SPAN = 32  # of a path's average
FILLINGS = 2.4  # filling times in a burn-in, so that the young copy fills too
SLACK, FIRST_SLICES = 1.25, 16  # at the time t a station's slack is SLACK own times over t, in slices of the burn-in
UNSEEN = 0.5  # noise from beyond the reach of a burn-in of t own times changes a mean by this share of t^(-2/3)
ROWS = 64  # states of a path that are averaged
LARGE = 256  # stations, whose rows take much memory unless they are added up at once
CHEAP, MANY = 2**13, 96  # of paths with this little work, so many are taken that their average is all but normal
WORK_IN_A_CHUNK = 2**23  # steps times stations
NUMBERS_IN_A_CHUNK = 2**18  # rows times stations
SECONDS_A_STEP = 2e-8  # of one station, in all its copies
MOST_WORK = 2**31  # for a path


class Stepping(Sampler):
    """Steps the part of the model that `stations` depend on."""

    name, method = "rbm", "stepping"
    fewest_samples, is_warm, slices = 32, False, FIRST_SLICES

    def __init__(
        self, request: Request, whole: SparseRBM, time: float, stations: Ints, only_means: bool = False
    ) -> None:
        super().__init__(replace(request, method=self.method))
        self.model, self.places = model, places = whole.upstream(stations)
        self.time, self.variables = time, tuple(f"y{station + 1}" for station in stations)
        self.weighted = time == math.inf
        # A lone station's steps are exact, and its stationary law is known.
        self.exact = len(model.drift) == 1
        self._averages = only_means and self.weighted and not self.exact
        self.rows = 2 * ROWS if self._averages else ROWS if len(places) < LARGE else ROWS // 2
        self.span, times = 0.0, own_times(model)
        self._waits = np.zeros(len(times))  # the burn-in below which each station is loosened
        self._long_run_time = 0.0
        if self.weighted:
            # Beyond a station's own time, twice the step no longer shows all of its bias.
            self.step = FIRST_STEP * min(np.median(times[places]), 8 * times[places].min())
            self._choose_burn_in(times.max())
            if self.work() <= CHEAP and self.fewest_samples < MANY:
                self.fewest_samples, self.step = MANY, self.step / 2  # a smaller error deserves a smaller bias
        else:
            self.fewest_samples, self.length = Sampler.fewest_samples, time
            self.step = time / 2 if self.exact else min(time / 16, FIRST_STEP * times[places].min())
        if self.work() > MOST_WORK:
            raise InputError(
                f"model: a path would take {self.work():.2g} steps of a station, and the limit is {MOST_WORK:.2g}, "
                "since the stations' times differ too widely from each other or from the query's; ask about fewer"
            )
        self.prepare()

    def _choose_burn_in(self, longest: float) -> None:
        # Until a long line has filled, two starts look much alike: an error in both would pass down it unseen.
        waits = FILLINGS * filling_times(self.model)
        self.length, self.span = max(FIRST_BURN_IN * longest, waits.max()), SPAN * longest
        if self.length > WARM_BURN_IN * longest and self.model.has_product_form:
            self.length, self.is_warm = WARM_BURN_IN * longest, True
        elif self.length > 2 * LONG_BURN_IN * longest:
            self._long_run_time = max(longest, 0.7 * long_run_times(self.model).max())  # the greatest errs upwards
            if self.length > 2 * (enough := LONG_BURN_IN * self._long_run_time):
                self.length, self.is_warm, self._waits = enough, True, waits
        self.span = max(self.span, min(self.length, 2 * self.span))

    def work(self) -> float:
        return float((self.length + self.span) / self.step * len(self.model.drift))

    def seconds_a_draw(self) -> float:
        """Of as much of a path as is worth an independent draw, which is about two own times."""
        return self.work() * SECONDS_A_STEP / (SPAN / 2 if self.weighted else 1)

    def prepare(self) -> None:
        """After a change of `step`, of `span`, or of `length`, which is the burn-in or the query's time."""
        self.pairs = max(math.ceil(self.length / self.step / 4), 1) * 2
        if not self.weighted:
            self.step = self.time / self.pairs / 2
        self._true, self._looser = Motion.of(self.model, self.step), self._looser_motions()
        if not self.exact:
            burn_in = {"burn-in": ROOT_FACTOR, "loosening": 1.0} if self._looser else {"burn-in": 1.0}
            self.bias, self.bias_sources = math.nan, {"step": ROOT_FACTOR} | (burn_in if self.weighted else {})
        rows = self.rows if self.weighted and not self._averages else 1
        paths = min(WORK_IN_A_CHUNK / self.work(), NUMBERS_IN_A_CHUNK / rows / max(len(self.places), 16))
        self.chunk_size = 2 ** int(np.clip(math.log2(paths), 3, 12))
        facts = {"step": self.step} | ({"burn_in": self.length, "span": self.span} if self.weighted else {})
        self.variant = ", ".join(f"{key.replace('_', '-')} {value:.4g}" for key, value in facts.items())
        self.details = {self.method: {key: float(value) for key, value in facts.items()}}

    def _looser_motions(self) -> list[Motion]:
        """For each slice of the burn-in. The slack halves whenever the time has doubled."""
        if not (is_loose := self._waits > self.length).any():
            return []
        slack = SLACK * own_times(self.model) * is_loose * self.slices / self.length
        levels = [Motion.of(loosened(self.model, slack / 2**k), self.step) for k in range(self.slices.bit_length())]
        return [levels[number.bit_length()] for number in range(self.slices)]

    def refined(self, excess: Mapping[str, float]) -> Self | None:
        finer = copy.copy(self)
        if excess.keys() - {"step"}:
            growth = 2 ** max(math.ceil(1.5 * math.log2(excess.get("loosening", 1))), 1)
            finer.length, finer.slices = growth * self.length, growth * self.slices
            if self._looser and 2 * finer.length > self._waits.max():
                finer.length = self._waits.max()
            finer.span = max(self.span, min(finer.length, 2 * self.span))
        if "step" in excess:
            finer.step /= 2 ** min(max(int(math.log2(excess["step"])), 1), 3)
        if finer.work() > MOST_WORK:
            return None
        finer.prepare()
        return finer

    def draw(self, count: int, generator: np.random.Generator) -> Draws:
        if not self.weighted:
            paths = Paths(np.tile(self.model.start, (count, 1)), generator)
            paths.run(self._true, self.pairs)
            return self.as_draws(paths.at(self.places))
        if self._averages:
            pairs = self._pairs_a_row()
            gains = control_gains(self.model, 2 * pairs * self.step)
            averages = self._burnt_in(count, generator).averages(self._true, pairs, self.rows, gains, self.places)
            return self._named(averages, np.ones(count))
        rows = self.stationary_rows(count, self.places, generator)
        return self.as_draws(rows, np.full(len(rows), 1 / self.rows), np.arange(count).repeat(self.rows))

    def stationary_rows(self, count: int, places: Ints, generator: np.random.Generator) -> Floats:
        """States of shape (count × rows, copies, places), spread over the span that follows the burn-in."""
        if self.exact:
            draws = lone_means(self.model) * generator.standard_exponential((count * self.rows, 1, 1))
            return draws.repeat(3, axis=1)
        paths, rows = self._burnt_in(count, generator), np.empty((count, self.rows, 3, len(places)))
        for row in range(self.rows):
            paths.run(self._true, self._pairs_a_row())
            rows[:, row] = paths.at(places)
        return rows.reshape(-1, 3, len(places))

    def _pairs_a_row(self) -> int:
        return max(round(self.span / self.step / self.rows / 2), 1)

    def _burnt_in(self, count: int, generator: np.random.Generator) -> Paths:
        means = self.is_warm * lone_means(self.model)
        paths = Paths(means * generator.standard_exponential((count, len(means))), generator)
        motions = self._looser or [self._true] * 2
        half, pairs = len(motions) // 2, math.ceil(self.pairs / len(motions))
        for motion in motions[:half]:
            paths.run(motion, pairs)
        paths.restart_young()
        for motion, of_young in zip(motions[half:], motions[:half], strict=True):
            paths.run(motion, pairs, of_young)
        return paths

    def as_draws(self, states: Floats, weights: Floats | None = None, owner: Any = None) -> Draws:
        return self._named(np.maximum(states, 0, out=states), weights, owner)

    def _named(self, states: Floats, weights: Floats | None, owner: Any = None) -> Draws:
        columns = states.transpose(1, 2, 0)
        tables = {"": columns[FINE], "step": columns[COARSE], "burn-in": columns[YOUNG]}
        if self._looser:  # neither copy has felt the stations far upstream, so their effect is allowed for
            share = UNSEEN * (self._long_run_time / self.length) ** (2 / 3) * (self._waits > self.length)
            tables["loosening"] = columns[FINE] * (1 + share[self.places, None])
        named = {source: dict(zip(self.variables, table, strict=True)) for source, table in tables.items()}
        return Draws(named.pop(""), weights, owner, rougher=named)
