"""`kind = "rbm"`: a reflected Brownian motion at a fixed time or in its steady state, and the choice of its method."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field

from mcpde.plugin import Draws, InputError, Needs, Request, Sampler, Table
from mcpde_rbm.entries import read_covariance, read_reflection
from mcpde_rbm.model import FINEST_TOLERANCE, MAX_STATIONS, RBM, check_start, horizon_of, numbers

if TYPE_CHECKING:
    from mcpde_rbm.exact import Brackets
    from mcpde_rbm.sparse import SparseRBM
    from mcpde_rbm.stepping.sampler import Stepping

MOST_STEPPED = 10_000  # stations
TOO_SLOW = 60  # seconds that exact draws would take, beyond which `auto` steps
SLOW_DRAW = 2e-3  # seconds for each pair of stations, taken for draws whose pilot was cut short
WORTH_RANDOMISING = (5, 1e-3)  # seconds for all the draws, and for one
# What a sampler passes on from another, if that makes its draws.
TRAITS = (
    *("exact", "bias", "bias_sources", "weighted", "variant", "notes", "details"),
    *("chunk_size", "default_rtol", "fewest_samples"),
)


class Model(Table):
    drift: list[float]
    covariance: Any
    reflection: Any
    start: list[float] | None = None


class Query(Table):
    time: Any  # a number, or "stationary"


class Options(Table):
    tolerance: float | None = Field(None, ge=FINEST_TOLERANCE, le=1)
    bounds: Literal["gaussian", "wavelets"] | None = None  # for correlated coordinates


class RBMSampler(Sampler):
    """Reflected Brownian motion in the orthant, at a fixed time or stationary.

    Another sampler can build a `Request` from these three tables, and hand its draws on.
    """

    name = "rbm"
    methods = ("auto", "bracket", "accept-reject", "unbiased", "stepping")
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
        super().__init__(request)
        options, method = request.options, request.method
        try:
            self.model = _read(request.model, request.folder or Path())
        except InputError as error:
            raise InputError(f"model.{error}") from None
        self.variables = tuple(f"y{station + 1}" for station in range(len(self.model.drift)))
        self.time = horizon_of(self.model, request.query.time)
        if options.tolerance and method not in ("auto", "bracket"):
            raise InputError(f"solver.options.tolerance: the method {method} has no tolerance; remove it")
        if options.bounds and method == "stepping":
            raise InputError("solver.options.bounds: the method stepping has no bounds; remove them")
        self.tolerance = options.tolerance or 1e-9
        self._may_approximate = method == "auto" and not (options.tolerance or options.bounds)
        self._brackets: Brackets | None = None
        if isinstance(self.model, RBM) and (method != "stepping" or not self.time):
            from mcpde_rbm import exact

            resolved = replace(request, method="bracket") if method in ("auto", "stepping") else request
            self._brackets = exact.Brackets(resolved, self.model, self.time)
        elif not (self._may_approximate or method == "stepping") or not self.time:
            raise self._too_large()
        self._plain = self._brackets or self._stepping()
        vars(self).update({name: getattr(self._plain, name) for name in TRAITS})

    def draw(self, count: int, generator: np.random.Generator) -> Draws:
        return self._plain.draw(count, generator)

    def suited_to(self, needs: Needs) -> Sampler:
        brackets, options = self._brackets, self.request.options
        if self._is_extended:
            return self
        if not brackets:
            if self.request.method == "stepping":
                return self._stepping(needs)
            if needs.draws or needs.samples:
                raise self._too_large()
            return self._stepping(needs, f"exact draws serve at most {MAX_STATIONS} stations")
        must_draw = needs.draws or needs.plot or needs.samples or options.tolerance
        if must_draw or not self.time or brackets.request.method != "bracket":
            return brackets
        each = brackets.seconds_a_draw()
        seconds = each * max(needs.samples_for(brackets.rough_draws(needs.variables)), brackets.fewest_samples)
        if self._may_approximate and seconds > TOO_SLOW:
            with suppress(InputError):  # steps do not suit a very late time, or stations of very different speeds
                steps = self._stepping(needs, "exact draws would take minutes (--method bracket makes them)")
                if steps.seconds_a_draw() < min(each, SLOW_DRAW * len(self.variables) ** 2):
                    return steps
        return brackets.randomised() if min(np.divide((seconds, each), WORTH_RANDOMISING)) > 1 else brackets

    def for_tail(self, weights: Mapping[str, float], level: float, needs: Needs) -> Sampler | None:
        if (
            self._is_extended
            or self.time < math.inf
            or not (self._may_approximate or self.request.method == "stepping")
        ):
            return None
        stations = {int(name[1:]) - 1: weight for name, weight in weights.items()}
        variance, spare = self.model.covariance.diagonal(), self.model.spare_capacity
        if level < 1.5 * sum(weight * variance[i] / (2 * spare[i]) for i, weight in stations.items()):
            return None
        from mcpde_rbm.tails.sampler import tail_sampler

        return tail_sampler(self.request, self._sparse, stations, level, needs.samples)

    @property
    def _is_extended(self) -> bool:
        """A subclass's own draws must not be passed over."""
        return type(self).draw is not RBMSampler.draw

    @cached_property
    def _sparse(self) -> "SparseRBM":
        from mcpde_rbm.sparse import SparseRBM

        return SparseRBM.of(self.model) if isinstance(self.model, RBM) else self.model

    def _stepping(self, needs: Needs | None = None, reason: str = "") -> "Stepping":
        from mcpde_rbm.stepping.sampler import Stepping

        stations = np.array(sorted(int(name[1:]) - 1 for name in (needs or self).variables) or [0])
        stepping = Stepping(self.request, self._sparse, self.time, stations, bool(needs and needs.only_means))
        if reason and not stepping.exact:
            stepping.notes = (f"{reason}, so these values come from steps in time, with the bias that is shown",)
        return stepping

    def _too_large(self) -> InputError:
        return InputError(
            f"model: exact draws serve at most {MAX_STATIONS} stations, not {len(self.variables):,}; ask for "
            "expectations alone at a time after 0, with --method stepping and no tolerance"
        )


def _read(given: Model, folder: Path) -> "RBM | SparseRBM":
    if not 1 <= (size := len(given.drift)) <= MOST_STEPPED:
        raise InputError(f"drift: should be a list of 1 to {MOST_STEPPED:,} numbers, one for each station")
    covariance, reflection = (
        read_covariance(given.covariance, size, folder),
        read_reflection(given.reflection, size, folder),
    )
    if size <= MAX_STATIONS:
        return RBM(given.drift, covariance.full(), reflection.full(), given.start)
    from mcpde_rbm.sparse import SparseRBM

    return SparseRBM.checked(numbers(given.drift, "drift"), covariance, reflection, check_start(given.start, size))
