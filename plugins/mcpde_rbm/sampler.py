"""`kind = "rbm"`: draws of a reflected Brownian motion at a fixed time or in its steady state."""

from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from mcpde.plugin import Draws, InputError, Request, Sampler, Table
from mcpde_rbm.model import MAX_MAGNITUDE, RBM


class Model(Table):
    drift: list[float]
    covariance: list[list[float]]
    reflection: list[list[float]]
    start: list[float] | None = None


class Query(Table):
    time: float | Literal["stationary"]

    @field_validator("time", mode="before")
    @classmethod
    def _check_time(cls, time: Any) -> Any:
        is_number = isinstance(time, int | float) and not isinstance(time, bool)
        if time != "stationary" and not (is_number and (time == 0 or 1 / MAX_MAGNITUDE <= time <= MAX_MAGNITUDE)):
            raise ValueError(f'should be a number from 0 to {MAX_MAGNITUDE:g}, or "stationary"')
        return time


class Options(Table):
    tolerance: float = Field(1e-9, ge=1e-13, le=1)


class RBMSampler(Sampler):
    """Another sampler can build a `Request` from these three tables, and hand its draws on."""

    name = "rbm"
    methods = ("bracket", "accept-reject", "unbiased")
    Model = Model
    Query = Query
    Options = Options

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        given = request.model
        try:
            self.model = RBM(given.drift, given.covariance, given.reflection, given.start)
        except InputError as error:
            raise InputError(f"model.{error}") from None
        if request.query.time == "stationary":
            self.model.require_stable()
        self.variables = tuple(f"y{station + 1}" for station in range(self.model.dimension))

    def draw(self, count: int, generator: np.random.Generator) -> Draws:
        raise NotImplementedError("the RBM samplers are not written yet")
