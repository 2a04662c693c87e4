"""The methods that bracket each draw: `bracket`, `accept-reject` and `unbiased`."""

import copy
import math
import threading
from typing import Any, NamedTuple

import numpy as np

from mcpde.plugin import Draws, Floats, Request, Sampler
from mcpde_rbm.accept_reject import build_cube, draw_exactly
from mcpde_rbm.bracket.draws import draw_brackets
from mcpde_rbm.bracket.network import FAILURE, GAUSSIAN, MINIMA, MIXED, WAVELETS, Network, build_network, scales
from mcpde_rbm.bracket.past import build_past
from mcpde_rbm.bracket.path import Path, new_path
from mcpde_rbm.model import RBM

DEFAULT_TOLERANCE = 1e-9
# The unbiased estimator reaches level n with chance 2⁻ⁿ. The last level is as fine as rounding allows.
LEVELS = 16.0 ** -np.arange(1, 12)
# The rungs of a random tolerance, before the last. Each is reached long before its bias could show.
RANDOM_TOLERANCES, RANDOM_CHANCES = 1 / np.array([1, 5, 64, 2048]), 1 / np.array([1, 5, 32, 512, 32768])
LEANS = {MINIMA: 0.0, GAUSSIAN: 0.1, WAVELETS: 0.1, MIXED: 0.2}
LIMITED = "the bracket met its limit of work or of precision, so the draw is the middle of a wider one than asked for"
RANDOMISED = (
    "draws are slow here, so most were bracketed coarsely and a random few in full, with weights that leave no bias"
)
# Of passing over an interval: for each entry of R, or for all if they are in lanes. A cut costs some such passes.
SECONDS_AN_ENTRY, SECONDS_IN_LANES, PASSES_A_CUT = 1e-8, 5e-8, 4
MOST_MIXED = 16  # stations; every motion enters every station
MOST_BY_WAVELETS = 3  # stations that feed back, unless more are asked for; they would soon meet the work limit
WORTH_A_VERDICT = 1e-2  # a finer tolerance costs more than the verdicts of accept-reject, if stations feed back
PILOT_CELLS, PILOT_DRAWS, PILOT_SECONDS = 2**18, 8, 0.1

_scratch = threading.local()


def _path_of_this_thread(network: Network, generator: np.random.Generator) -> Path:
    """Touching fresh pages for every chunk would cost a large network a good part of its time."""
    if getattr(_scratch, "shape", None) != (shape := (len(network.stations), network.width)):
        _scratch.shape, _scratch.path = shape, new_path(network, np.random.default_rng(0))
    path: Path = _scratch.path
    return path.seeded(generator)


class Ladder(NamedTuple):
    """A path is bracketed to each tolerance in turn, and gets as far with each chance."""

    tolerances: Floats
    chances: Floats
    lean: float = 0.0


class Brackets(Sampler):
    name = "rbm"

    def __init__(self, request: Request, model: RBM, time: float) -> None:
        super().__init__(request)
        self.model, self.time, options, method = model, time, request.options, request.method
        self.variables = tuple(f"y{station + 1}" for station in range(model.dimension))
        self.tolerance = options.tolerance or DEFAULT_TOLERANCE
        self.weighted = method == "unbiased"
        self.ladder = Ladder(np.array([self.tolerance]), np.ones(1))
        if not time:
            return

        self._plan()
        self.past = build_past(self.network, time == math.inf)
        effort = {MINIMA: 1, GAUSSIAN: 16, MIXED: 16, WAVELETS: 64}[self.network.enclosure]
        self.chunk_size = max(16384 // (effort * model.dimension * (model.dimension + len(self.network.feeds))), 1)
        facts: dict[str, Any] = {"failure_probability": FAILURE * (self.network.enclosure in (GAUSSIAN, MIXED))}
        if method == "bracket":
            errors = self.tolerance / 2 * scales(model, time)
            facts |= {"tolerance": self.tolerance, "largest_errors": errors.tolist()}
            if self.tolerance > 1e-8:
                self.exact, self.bias = False, float(errors.max())
                self.notes = (f"the bias shown, {self.bias:.2g}, bounds the error in each coordinate of each draw",)
        self.details = {"guarantee": facts}

    def _plan(self) -> None:
        """Choose how minima are bounded, and whether verdicts end the draws."""
        model, time, method, bounds = self.model, self.time, self.request.method, self.request.options.bounds
        plain, size = build_network(model, time, certain=False), model.dimension
        is_tangled = not plain.acyclic and (size > 2 or plain.enclosure != MINIMA)
        is_coarse = self.tolerance >= WORTH_A_VERDICT
        # An exact draw is within every tolerance, and unbiased. Its verdicts need the precision of the fastest station.
        is_stiff = np.ptp(np.log10(scales(model, time) / model.sigma)) >= 5
        self.by_verdicts = method == "accept-reject" or (is_tangled and not is_coarse and not is_stiff)
        by_default = method != "bracket" and not (is_tangled and size > MOST_BY_WAVELETS)
        certain = bounds == "wavelets" if bounds else by_default
        mixed = is_tangled and size <= MOST_MIXED and (self.by_verdicts or is_coarse)
        self.network = build_network(model, time, certain, mixed, even=self.by_verdicts)
        if self.by_verdicts:
            self.cube = build_cube(self.network, is_patient=is_tangled and size > 2)
        elif self.weighted:
            self.ladder = Ladder(LEVELS.astype(float), np.exp2(-np.arange(len(LEVELS), dtype=float)))

    def seconds_a_draw(self) -> float:
        """From a count of a few draws' work, so that it is the same on any machine; infinite if that is great."""
        size, passes = self.model.dimension, list[int]()
        each = SECONDS_IN_LANES if self.network.in_lanes else SECONDS_AN_ENTRY * (size + len(self.network.feeds))
        path = new_path(self.network, np.random.default_rng(0), max(PILOT_CELLS // size, 256))
        while len(passes) < PILOT_DRAWS and sum(passes) * each < PILOT_SECONDS:
            if self._bracket(path, np.ones(1, np.int64), np.empty((1, size))):
                return math.inf
            passes.append(int(path.book["swept"][0] + PASSES_A_CUT * path.book["cuts"][0]))
        return float(np.mean(passes)) * each

    def rough_draws(self, variables: frozenset[str]) -> dict[str, Floats]:
        """Of about the right size and spread."""
        generator, scale = np.random.default_rng(0), scales(self.model, self.time)
        start = self.model.start * (self.time < math.inf)
        chosen = [(station, name) for station, name in enumerate(self.variables) if name in variables or not station]
        return {name: start[station] + generator.exponential(scale[station], 2000) for station, name in chosen}

    def randomised(self) -> "Brackets":
        """For expectations. A coarse bracket is far wider than the error of its likeliest part, and far cheaper."""
        other, reflection, sigma = copy.copy(self), self.model.reflection, self.model.sigma
        widening = float((np.abs(reflection) @ np.linalg.solve(reflection, sigma) / sigma).max())
        enclosure = self.network.enclosure
        other.by_verdicts = False
        other.network = build_network(self.model, self.time, enclosure == WAVELETS, enclosure == MIXED)
        coarse = widening * (0.05 if enclosure == MINIMA else 1.0) * RANDOM_TOLERANCES
        other.ladder = Ladder(np.append(coarse, self.tolerance), RANDOM_CHANCES, LEANS[enclosure])
        other.weighted, other.fewest_samples, other.variant = True, 500, "random tolerance in five rungs"
        other.notes = (*self.notes, RANDOMISED)
        return other

    def draw(self, count: int, generator: np.random.Generator) -> Draws:
        if not self.time:
            return Draws(dict(zip(self.variables, self.model.start[:, None].repeat(count, axis=1), strict=True)))
        path = _path_of_this_thread(self.network, generator)
        levels, weights, owner = np.ones(count, np.int64), None, None
        if self.weighted:
            # Rhee and Glynn's coupled sum f(Y₀) + Σ (f(Yₙ) - f(Yₙ₋₁)) / chanceₙ, gathered by level.
            levels = np.searchsorted(-self.ladder.chances, -generator.random(count))
            owner = np.repeat(np.arange(count), levels)
            level = np.arange(len(owner)) - (np.cumsum(levels) - levels)[owner]
            inverse = np.append(1 / self.ladder.chances, 0.0)
            weights = inverse[level] - np.where(level + 1 < levels[owner], inverse[level + 1], 0.0)
        states = np.empty((levels.sum(), self.model.dimension))
        limited = self._bracket(path, levels, states)
        return Draws(dict(zip(self.variables, states.T, strict=True)), weights, owner, {LIMITED: limited})

    def _bracket(self, path: Path, levels: Any, states: Floats) -> int:
        network, past, time = self.network, self.past, 0.0 if self.past.length else self.time
        if self.by_verdicts:
            cube = self.cube._replace(increments=np.empty(self.model.dimension))  # threads share the rest
            return draw_exactly(path, network, past, cube, time, states)
        return draw_brackets(path, network, past, time, levels, self.ladder.tolerances, self.ladder.lean, states)
