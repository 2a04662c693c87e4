"""A fluid network, checked: its stations, its environment, and the streams of work."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from mcpde.plugin import Floats, InputError, Table
from mcpde_queueing.fluid.laws import WorkLaw
from mcpde_queueing.fluid.work import Work, read_laws
from mcpde_queueing.keys import MAX_MAGNITUDE, Whole, numbers, one_each, under
from mcpde_queueing.routing import check_routing, reach, throughputs

MAX_STATES = 200
MAX_STREAMS = 2000


class Arrivals(Table):
    rate: Any
    work: list[Work] = Field(min_length=1, max_length=MAX_STREAMS)


class Model(Table):
    service_rates: Any
    arrivals: list[Arrivals] = Field(min_length=1, max_length=MAX_STREAMS)
    routing: Any = None
    environment: Any = None
    start: Any = None
    start_state: Whole | None = None


class Part(NamedTuple):
    """What an arrival brings to one station."""

    station: int
    law: WorkLaw
    key: str


class Event(NamedTuple):
    """An arrival, or a move of the environment. It can happen in `state`, and leaves the environment in `target`."""

    state: int
    target: int
    rate: float
    parts: tuple[Part, ...] = ()


class Network:
    """Stations and states count from 0. Without an environment there is one state."""

    def __init__(self, model: Model, folder: Path) -> None:
        self.modulated = model.environment is not None
        self.generator = _check_generator(model.environment) if self.modulated else np.zeros((1, 1))
        self.states = states = len(self.generator)
        rates = np.atleast_1d(numbers(model.service_rates, "model.service_rates"))
        if rates.ndim > 2 or (rates.ndim == 2 and len(rates) != states):
            raise InputError(
                "model.service_rates: should list a rate for each station, or have such a row for each state of "
                f"the environment, of which there {'are' if states > 1 else 'is'} {states}"
            )
        self.size = rates.shape[-1]
        self.routing = check_routing(model.routing, self.size)
        self.reflection = np.eye(self.size) - self.routing.T
        self.service = np.full((states, self.size), rates)
        self.notes: list[str] = []
        self.arrivals = [
            event
            for number, stream in enumerate(model.arrivals, 1)
            for event in self._read_stream(stream, f"model.arrivals[{number}]", folder)
        ]
        self.starts_stationary = isinstance(model.start, str) and model.start == "stationary"
        given = 0 if self.starts_stationary or model.start is None else model.start
        self.start = one_each(given, "model.start", self.size, "station")
        self.start_state = 0 if model.start_state is None else model.start_state - 1
        if not 0 <= self.start_state < states:
            raise InputError(f"model.start_state: should be from 1 to {states}, not {model.start_state}")
        if self.starts_stationary and model.start_state:
            raise InputError("model.start_state: a stationary start draws the state too; remove it")

    def _read_stream(self, stream: Arrivals, key: str, folder: Path) -> list[Event]:
        rates = one_each(stream.rate, f"{key}.rate", self.states, "state of the environment")
        parts = []
        for number, work in enumerate(stream.work, 1):
            with under(name := f"{key}.work[{number}]"):
                if not 1 <= work.station <= self.size:
                    raise InputError(f"there is no station {work.station}; choose from 1 to {self.size}")
                laws = read_laws(work, self.states, folder, self.notes)
            parts.append([Part(work.station - 1, law, name) for law in laws])
        by_state = zip(rates.tolist(), zip(*parts, strict=True), strict=True)
        return [Event(state, state, rate, own) for state, (rate, own) in enumerate(by_state) if rate]

    def events(self, generator: Floats) -> list[Event]:
        """The arrivals and the moves of `generator`, in the order of their states."""
        moves = [Event(a, b, generator[a, b]) for a, b in np.argwhere(generator > 0).tolist()]
        return sorted(self.arrivals + moves, key=lambda event: event.state)

    def shares(self) -> Floats:
        """The stationary law of the environment, by the elimination of Grassmann, Taksar and Heyman."""
        for source, target in np.argwhere(~reach(self.generator))[:1] + 1:
            raise InputError(
                f"model.environment: state {target} cannot be reached from state {source}, and a steady state needs "
                "an irreducible generator; join the states, drop some, or ask for a fixed time"
            )
        rates, shares = self.generator.copy(), np.ones(self.states)
        for last in range(self.states - 1, 0, -1):
            rates[:last, last] /= rates[last, :last].sum()
            rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
        for state in range(1, self.states):
            shares[state] = shares[:state] @ rates[:state, state]
        return np.asarray(shares / shares.sum())

    def inflow(self) -> Floats:
        """The mean outside work in unit time, for each state and station."""
        inflow = np.zeros((self.states, self.size))
        for event in self.arrivals:
            for part in event.parts:
                inflow[event.state, part.station] += event.rate * part.law.mean()
        return inflow

    def loads(self) -> tuple[Floats, Floats]:
        """What each station receives and what it can serve, in the long run."""
        shares = self.shares()
        return throughputs(self.routing, shares @ self.inflow()), shares @ self.service


def _check_generator(given: Any) -> Floats:
    key = "model.environment"
    rates = numbers(given, key, -MAX_MAGNITUDE)
    if rates.ndim != 2 or not 1 <= rates.shape[0] == rates.shape[1] <= MAX_STATES:
        raise InputError(f"{key}: a generator is a square matrix; give n rows of n rates, for n up to {MAX_STATES}")
    moves = rates - np.diag(np.diag(rates))
    for row, column in np.argwhere(moves < 0)[:1]:
        raise InputError(
            f"{key}: the matrix is not a generator: entry ({row + 1}, {column + 1}) is {rates[row, column]:g}; "
            "make every rate off the diagonal 0 or more"
        )
    leaving = moves.sum(axis=1)
    for row in np.flatnonzero(np.abs(rates.sum(axis=1)) > 1e-9 * leaving)[:1]:
        raise InputError(
            f"{key}: the matrix is not a generator: row {row + 1} sums to {rates[row].sum():.6g}, not 0; "
            f"give rates and not probabilities, with {0.0 - leaving[row]:.12g} on this row's diagonal"
        )
    return np.asarray(moves - np.diag(leaving))
