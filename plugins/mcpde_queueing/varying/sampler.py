"""`kind = "varying-rbm"`: exact draws of one queue whose drift and volatility vary with time."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from pydantic import Field

from mcpde import McpdeError
from mcpde.plugin import Draws, Expression, Floats, InputError, Request, Review, Sampler, Table, new_stream
from mcpde_queueing.keys import MAX_MAGNITUDE, is_list, moments, query_times, under
from mcpde_queueing.varying.coefficients import Coefficient
from mcpde_queueing.varying.memory import endless, memory
from mcpde_queueing.varying.schedule import Schedule, Source

if TYPE_CHECKING:
    from mcpde_queueing.varying.clock import Clock

MAX_PIECES_BACK = 2**52  # their numbers are held as floats
MOST_SPANS = 2**20
SAMPLED = (
    "drift or sigma is a Python function, or uses a function that cannot be bounded, so its bounds rest on samples: "
    "a spike narrower than 1/40,000 of the {} could be missed"
)


class Model(Table):
    drift: Any
    sigma: Any
    period: float | str | None = None
    start: float = Field(0, ge=0, le=MAX_MAGNITUDE)
    table: Source | None = None


class Query(Table):
    time: Any
    phase: Any = None
    warm_up: float | None = Field(None, ge=1e-5, lt=1)


class Moment(NamedTuple):
    """Where on a clock a draw is made, how far back the queue started, and with what."""

    clock: "Clock"
    origin: float
    horizon: float
    start: float


class VaryingRBM(Sampler):
    """Reflected Brownian motion on the half-line with time-varying coefficients, and the time since it was at 0."""

    name = "varying-rbm"
    methods = ("passages",)
    Model = Model
    Query = Query
    examples = (
        {
            "model": {"drift": 0, "sigma": "sqrt(1 + 2*t)"},
            "query": {"time": 1},
            "means": {"y": 2 / math.sqrt(math.pi), "y**2": 2},
        },
    )
    variables = ("y", "age")

    def __init__(self, request: Request) -> None:
        from mcpde_queueing.varying.warm_up import DRAWS_BEYOND

        super().__init__(request)
        model, query = request.model, request.query
        times = query_times(query.time)
        self.stationary = bool(times[0] == math.inf)
        if query.phase is not None and not self.stationary:
            raise InputError('query.phase: only the steady state has a phase; remove it, or set time = "stationary"')
        period = _period(model.period)
        schedule = model.table and Schedule(model.table, request.folder, period)
        self.notes = schedule.notes if schedule else ()
        self.coefficients = (
            Coefficient("model.drift", model.drift, schedule),
            Coefficient("model.sigma", model.sigma, schedule, squared=True),
        )
        self.periodic = bool(period or all(coefficient.constant for coefficient in self.coefficients))
        self.start = 0.0 if self.stationary else model.start
        self.default_expect = ("y",) if self.start else ()  # the age may be infinite
        self.label, given = ("phase", query.phase) if self.stationary else ("time", query.time)
        self.at = moments(0 if given is None else given, "query.phase", -MAX_MAGNITUDE) if self.stationary else times
        self._pieces_used = 0
        if self.periodic:
            self.plans = self._plan_periodic(period, times)
        elif self.stationary:
            raise InputError(
                "model.period: coefficients that vary have a steady state only if they repeat; "
                "give their period, or ask for a fixed time"
            )
        else:
            if schedule:
                schedule.require_until(times.max())
            self.plans = self._plan_fixed(times)
        if is_list(given):
            self.moments = {self.label: tuple(self.at.tolist())}
        self.chunk_size = max(2**14 // len(self.plans), 16)
        if query.warm_up:
            self.draws_to_review = math.ceil(DRAWS_BEYOND / query.warm_up)

    def _clock(self, end: float, length: float, times: Floats) -> "Clock":
        from mcpde_queueing.varying.clock import build_clock
        from mcpde_queueing.varying.pieces import MAX_PIECES, check_period, cut

        remedy = "give the shortest period" if self.periodic else "give their period if they have one, or start later"
        pieces = cut(self.coefficients, end, length, MAX_PIECES - self._pieces_used, remedy)
        self._pieces_used += len(pieces.knots)
        if self.periodic:
            for coefficient in self.coefficients:
                check_period(coefficient, pieces, times)
        if not pieces.proved:
            self.notes = tuple(dict.fromkeys((*self.notes, SAMPLED.format("period" if self.periodic else "horizon"))))
        return build_clock(pieces)

    def _plan_periodic(self, period: float | None, times: Floats) -> list[Moment]:
        period = period or self._constant_period(times)
        clock = self._clock(period, period, times)
        horizons = np.full(len(self.at), endless(clock)) if self.stationary else times
        if horizons.max() / period * (len(clock.knots) - 1) > MAX_PIECES_BACK:
            cause = "the queue is too near to being unstable" if self.stationary else "it is too many periods away"
            raise InputError(f"query.time: {cause} for double precision; ask for an earlier time")
        return [
            Moment(clock, float(-at % period), float(back), self.start)
            for at, back in zip(self.at, horizons, strict=True)
        ]

    def _constant_period(self, times: Floats) -> float:
        """Constants have every period. One as long as the queue's memory keeps the numbers well scaled."""
        drift, variance = (float(coefficient(np.zeros(1))[0]) for coefficient in self.coefficients)
        natural = variance / drift**2 if drift**2 and variance else math.inf
        period = natural if self.stationary else min(max(natural, 1e-12 * times.max()), times.max())
        return period if 0 < period < math.inf else 1.0

    def _plan_fixed(self, times: Floats) -> list[Moment]:
        """Times whose memories overlap share a clock, unless it would be too coarse for the earlier one."""
        groups: list[dict[float, float]] = []
        end = begin = math.inf
        for time in sorted(set(times.tolist()), reverse=True):
            if time < begin or 0 < time < 1e-3 * end:
                groups.append({})
                end = begin = time
            groups[-1][time] = back = min(memory(*self.coefficients, time, self.start), time)
            begin = min(begin, time - back)
        plans = {}
        for group in groups:
            end = max(group) or 1e-30
            clock = self._clock(end, min(max(end - time + back for time, back in group.items()), end), times)
            for time, back in group.items():
                plans[time] = Moment(clock, end - time, back, self.start if back == time else 0.0)
        return [plans[time] for time in times.tolist()]

    def draw(self, count: int, generator: np.random.Generator) -> Draws:
        from mcpde_queueing.varying.maximum import SPAN_NUMBERS, draw_states

        ys, ages = np.empty((2, len(self.plans), count))
        spans = np.empty((2**8, SPAN_NUMBERS))
        for plan, y, age in zip(self.plans, ys, ages, strict=True):
            stream = new_stream(generator)
            # With more room, the same stream makes the same draws.
            while not draw_states(*plan, stream.copy(), spans, y, age):
                if len(spans) >= MOST_SPANS:
                    raise McpdeError(
                        "too many moments tie for the time when the queue was last empty; "
                        "give it more noise, or a drift whose mean is not 0"
                    )
                spans = np.empty((16 * len(spans), SPAN_NUMBERS))
        return Draws({"y": ys.T, "age": ages.T} if self.moments else {"y": ys[0], "age": ages[0]})

    def review(self, state: Mapping[str, Floats]) -> Review:
        from mcpde_queueing.varying.warm_up import from_bound, from_draws

        tolerance, rows, notes = self.request.query.warm_up, [], []
        ages = state["age"].reshape(len(state["age"]), -1).T
        for at, plan, column in zip(self.at.tolist(), self.plans, ages, strict=True):
            if (found := from_draws(column, tolerance)) is None:
                needed = math.ceil(3 / tolerance)
                return Review(warnings=(f"warm_up: {len(column):,} draws are too few; take at least {needed:,}",))
            bound = from_bound(plan.clock, self.periodic, plan.origin, plan.horizon, plan.start, tolerance)
            lengths = dict(zip(("estimate", "upper", "bound"), (*found, bound), strict=True))
            rows.append({self.label: at, **{k: None if v == math.inf else v for k, v in lengths.items()}})
            notes.append((found, _advice(f"{self.label} {at:g}", tolerance, *lengths.values())))
        advice = max(notes)[1] + (f"; that is the longest of the {len(rows)} {self.label}s" if len(rows) > 1 else "")
        return Review(notes=(advice,), details={"warm_up": {"tolerance": tolerance, "plans": rows}})


def _advice(moment: str, tolerance: float, estimate: float, upper: float, bound: float) -> str:
    opening = f"warm-up for an error of {tolerance:g} at {moment}"
    if upper == math.inf:
        return f"{opening}: the queue may not have emptied since time 0, so simulate all of it, from its start"
    proved = "gives no bound" if bound == math.inf else f"gives {bound:.4g}"
    return (
        f"{opening}: start empty {estimate:.4g} before it (at most {upper:.4g}, with 95% confidence); "
        f"Proposition 3.3 of Mousavi and Glynn {proved}"
    )


def _period(given: float | str | None) -> float | None:
    if given is None:
        return None
    with under("model.period"):
        period = Expression(given, ()).constant or 0.0
        if not 1 / MAX_MAGNITUDE <= period <= MAX_MAGNITUDE:
            raise InputError(f"should be a positive number, not {period:g}")
    return period
