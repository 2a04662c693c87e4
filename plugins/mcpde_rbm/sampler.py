"""`kind = "rbm"`: draws of a reflected Brownian motion at a fixed time or in its steady state."""

import math
import threading
from typing import Any, Literal

import numpy as np
from pydantic import Field

from mcpde.plugin import Draws, InputError, Request, Sampler, Table, new_stream
from mcpde_rbm.model import FINEST_TOLERANCE, RBM, horizon_of


class Model(Table):
    drift: list[float]
    covariance: list[list[float]]
    reflection: list[list[float]]
    start: list[float] | None = None


class Query(Table):
    time: Any  # a number, or "stationary"


class Options(Table):
    tolerance: float | None = Field(None, ge=FINEST_TOLERANCE, le=1)
    bounds: Literal["gaussian", "wavelets"] | None = None  # for correlated coordinates


DEFAULT_TOLERANCE = 1e-9
# The unbiased estimator reaches level n with chance 2⁻ⁿ. The last level is as fine as rounding allows.
LEVELS = 16.0 ** -np.arange(1, 12)
LIMITED = "the bracket met its limit of work or of precision, so the draw is the middle of a wider one than asked for"


_scratch = threading.local()


def _path_of_this_thread(size: int, generator: np.random.Generator) -> Any:
    """Touching fresh pages for every chunk would cost a large network a good part of its time."""
    from mcpde_rbm.bracket.path import new_path

    stream = new_stream(generator)
    if not hasattr(_scratch, "path") or len(_scratch.path.faces) != size:
        _scratch.path = new_path(size, stream)
    return _scratch.path._replace(stream=stream)


class RBMSampler(Sampler):
    """Reflected Brownian motion in the orthant, at a fixed time or stationary.

    Another sampler can build a `Request` from these three tables, and hand its draws on.
    """

    name = "rbm"
    methods = ("bracket", "accept-reject", "unbiased")
    Model = Model
    Query = Query
    Options = Options
    examples = (
        {
            "model": {"drift": [-1], "covariance": [[1]], "reflection": [[1]]},
            "query": {"time": "stationary"},
            "means": {"y1": 0.5, "y1 > 1": math.exp(-2)},
        },
    )

    def __init__(self, request: Request) -> None:
        from mcpde_rbm.bracket.network import FAILURE, GAUSSIAN, MINIMA, WAVELETS, build_network, scales
        from mcpde_rbm.bracket.past import build_past

        super().__init__(request)
        given, options, method = request.model, request.options, request.method
        try:
            self.model = model = RBM(given.drift, given.covariance, given.reflection, given.start)
        except InputError as error:
            raise InputError(f"model.{error}") from None
        self.variables = tuple(f"y{station + 1}" for station in range(model.dimension))
        self.time = horizon_of(model, request.query.time)
        if options.tolerance and method != "bracket":
            raise InputError(f"solver.options.tolerance: the method {method} has no tolerance; remove it")
        self.tolerance = options.tolerance or DEFAULT_TOLERANCE
        self.weighted = method == "unbiased"
        if not self.time:
            return

        certain = options.bounds == "wavelets" if options.bounds else method != "bracket"
        self.network = build_network(model, self.time, certain)
        self.past = build_past(self.network, self.time == math.inf)
        effort = {MINIMA: 1, GAUSSIAN: 16, WAVELETS: 64}[self.network.enclosure]
        self.chunk_size = max(16384 // (effort * model.dimension * (model.dimension + len(self.network.feeds))), 1)
        facts: dict[str, Any] = {"failure_probability": FAILURE if self.network.enclosure == GAUSSIAN else 0.0}
        if method == "bracket":
            errors = self.tolerance / 2 * scales(model, self.time)
            facts |= {"tolerance": self.tolerance, "largest_errors": errors.tolist()}
            if self.tolerance > 1e-8:
                self.exact, self.bias = False, float(errors.max())
                self.notes = (f"the bias shown, {self.bias:.2g}, bounds the error in each coordinate of each draw",)
        self.details = {"guarantee": facts}

    def draw(self, count: int, generator: np.random.Generator) -> Draws:
        from mcpde_rbm.accept_reject import build_cube, draw_exactly
        from mcpde_rbm.bracket.draws import draw_brackets

        if not self.time:
            return Draws(dict(zip(self.variables, self.model.start[:, None].repeat(count, axis=1), strict=True)))
        path, network, past = _path_of_this_thread(self.model.dimension, generator), self.network, self.past
        time = 0.0 if past.length else self.time
        levels, tolerances, weights, owner = np.ones(count, np.int64), np.array([self.tolerance]), None, None
        if self.weighted:
            # Rhee and Glynn's coupled sum f(Y₀) + Σ 2ⁿ (f(Yₙ) - f(Yₙ₋₁)), gathered by level.
            levels, tolerances = np.minimum(generator.geometric(0.5, count), len(LEVELS)), LEVELS
            owner = np.repeat(np.arange(count), levels)
            level = np.arange(len(owner)) - (np.cumsum(levels) - levels)[owner]
            weights = np.where(level + 1 == levels[owner], 1.0, -1.0) * 2.0**level
        states = np.empty((levels.sum(), self.model.dimension))
        if self.request.method == "accept-reject":
            limited = draw_exactly(path, network, past, build_cube(network), time, states)
        else:
            limited = draw_brackets(path, network, past, time, levels, tolerances, states)
        return Draws(dict(zip(self.variables, states.T, strict=True)), weights, owner, {LIMITED: limited})
