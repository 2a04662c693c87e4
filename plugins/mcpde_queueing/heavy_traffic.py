"""`kind = "queueing-network"`: the Brownian model of a generalised Jackson network (Reiman, 1984)."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mcpde.plugin import Draws, Floats, InputError, Request, Sampler, Table
from mcpde_queueing.keys import numbers, one_each
from mcpde_queueing.routing import check_routing, load_report, named, require_stable, throughputs
from mcpde_rbm import RBMSampler

APPROXIMATION = (
    "this is a heavy-traffic approximation: the draws are from the network's Brownian model, and the error bars leave "
    "out its distance from the queues themselves, which grows as utilisations fall from 1"
)


class Model(Table):
    arrival_rates: Any
    service_rates: Any
    arrival_scv: Any = 1
    service_scv: Any = 1
    routing: Any = None
    start: Any = 0


def served_flows(routing: Floats, arrivals: Floats, capacities: Floats) -> Floats:
    """The traffic equations where an overloaded station passes on only what it serves (Goodman and Massey, 1984)."""
    keeps_up = np.zeros(len(arrivals), dtype=bool)
    while True:
        flows = throughputs(routing * keeps_up[:, None], arrivals + (capacities * ~keeps_up) @ routing)
        if not (joining := (flows < capacities) & ~keeps_up).any():
            return np.minimum(flows, capacities)
        keeps_up |= joining


def brownian_covariance(routing: Floats, arrival_variance: Floats, served: Floats, service_scv: Floats) -> Floats:
    """Of the net input in unit time: from the arrivals, the services and the choice of routes."""
    pushes = np.eye(len(routing)) - routing.T
    choices = np.diag(served @ routing) - routing.T * served @ routing
    return np.asarray(np.diag(arrival_variance) + pushes * (served * service_scv) @ pushes.T + choices)


class QueueingNetwork(Sampler):
    """The heavy-traffic Brownian model of an open network of single-server queues."""

    name = "queueing-network"
    methods = RBMSampler.methods
    Model = Model
    Query = RBMSampler.Query
    Options = RBMSampler.Options
    examples = (
        {"model": {"arrival_rates": [0.8], "service_rates": [1]}, "query": {"time": "stationary"}, "means": {"y1": 4}},
    )

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        model = request.model
        capacities = np.atleast_1d(numbers(model.service_rates, "model.service_rates"))
        size = len(capacities)
        routing = check_routing(model.routing, size)
        arrivals, capacities, arrival_scv, service_scv, start = (
            one_each(getattr(model, key), f"model.{key}", size, "station")
            for key in Model.model_fields
            if key != "routing"
        )
        if not arrivals.any():
            raise InputError("model.arrival_rates: no job enters, as in a closed network; give a station arrivals")
        if request.query.time == "stationary":
            require_stable(throughputs(routing, arrivals), capacities)
            start = np.zeros(size)
        served = served_flows(routing, arrivals, capacities)
        offered = arrivals + served @ routing
        if (stranded := np.flatnonzero((offered == 0) & (start > 0))).size:
            raise InputError(f"model.start: no job flows through {named(stranded)}, so it has no model; start it at 0")

        self.used = used = np.flatnonzero(offered)  # the others stay empty
        block = np.ix_(used, used)
        covariance = brownian_covariance(routing, arrivals * arrival_scv, served, service_scv)[block]
        _require_noise(covariance, used)
        pushes = (np.eye(size) - routing.T)[block]
        brownian = {
            "drift": (arrivals[used] - pushes @ capacities[used]).tolist(),
            "covariance": covariance.tolist(),
            "reflection": pushes.tolist(),
            "start": start[used].tolist(),
        }
        self.inner = inner = RBMSampler(replace(request, model=RBMSampler.Model(**brownian)))
        for name in ("moments", "exact", "bias", "chunk_size", "default_rtol", "weighted"):
            setattr(self, name, getattr(inner, name))
        self.variables = tuple(f"y{station + 1}" for station in range(size))
        loads, note = load_report(offered, capacities)
        self.notes = (APPROXIMATION, note, *inner.notes)
        facts = {"approximation": "heavy traffic", "utilisation": loads}
        self.details = {**inner.details, **facts, "brownian_model": {"stations": (used + 1).tolist(), **brownian}}

    def draw(self, count: int, generator: np.random.Generator) -> Draws:
        draws = self.inner.draw(count, generator)
        state = dict.fromkeys(self.variables, np.zeros_like(draws.state["y1"]))
        state |= {self.variables[station]: draws.state[f"y{k}"] for k, station in enumerate(self.used, 1)}
        return replace(draws, state=state)


def _require_noise(covariance: Floats, stations: np.ndarray) -> None:
    scale = np.sqrt(np.maximum(np.diag(covariance), math.ulp(1) * covariance.max())) + 1e-100
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    if values[0] <= 1e-10:
        raise InputError(
            f"model.service_scv: the total of jobs at {named(stations[np.abs(vectors[:, 0]) > 1e-6])} has no "
            "variability, and a Brownian model needs some; give it a small service_scv, such as 0.01"
        )
