"""`kind = "queueing-network"`: the Brownian model of a generalised Jackson network (Reiman, 1984)."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from mcpde.plugin import Draws, Floats, InputError, Ints, Needs, Request, Review, Sampler, Table
from mcpde_queueing.routing import MAX_STATIONS, MOST_SHOWN, load_report, named, require_stable, throughputs
from mcpde_rbm.sampler import TRAITS, RBMSampler

APPROXIMATION = (
    "this is a heavy-traffic approximation: every value is from the network's Brownian model, and the error bars leave "
    "out its distance from the queues themselves, which grows as utilisations fall from 1"
)


class Model(Table):
    arrival_rates: Any = None
    service_rates: Any = None
    arrival_scv: Any = 1
    service_scv: Any = 1
    routing: Any = None
    start: Any = 0
    stations: Any = None
    routes: Any = None


def served_flows(routing: Any, arrivals: Floats, capacities: Floats) -> Floats:
    """The traffic equations where an overloaded station passes on only what it serves (Goodman and Massey, 1984)."""
    if ((flows := throughputs(routing, arrivals)) < capacities).all():
        return flows
    keeps_up = np.zeros(len(arrivals), dtype=bool)
    while True:
        flows = throughputs(routing * keeps_up[:, None], arrivals + (capacities * ~keeps_up) @ routing)
        if not (joining := (flows < capacities) & ~keeps_up).any():
            return np.minimum(flows, capacities)
        keeps_up |= joining


def brownian_covariance(routing: Any, arrival_variance: Floats, served: Floats, service_scv: Floats) -> Any:
    """Of the net input in unit time: from the arrivals, the services and the choice of routes. It is sparse."""
    from scipy.sparse import csr_array, diags_array, eye_array

    routing = csr_array(routing)
    pushes = eye_array(len(served)) - routing.T
    choices = diags_array(served @ routing) - routing.T @ diags_array(served) @ routing
    return csr_array(diags_array(arrival_variance) + pushes @ diags_array(served * service_scv) @ pushes.T + choices)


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
        from mcpde_queueing.stations import read_stations

        super().__init__(request)
        given = read_stations(request.model, request.folder)
        names, arrivals, capacities, arrival_scv, service_scv, start, routing, notes = given
        if not arrivals.any():
            key = "stations" if names else "arrival_rates"
            raise InputError(f"model.{key}: no job enters, as in a closed network; give a station arrivals")
        if request.query.time == "stationary":
            require_stable(throughputs(routing, arrivals), capacities, names)
            start = np.zeros(len(start))
        served = served_flows(routing, arrivals, capacities)
        offered = arrivals + served @ routing
        if (stranded := np.flatnonzero((offered == 0) & (start > 0))).size:
            raise InputError(
                f"model.start: no job flows through {named(stranded, names)}, so it has no model; start it at 0"
            )

        self.used = used = np.flatnonzero(offered)  # the others stay empty
        covariance = brownian_covariance(routing, arrivals * arrival_scv, served, service_scv)[used][:, used]
        _require_noise(covariance, used, names)
        routes = routing[used][:, used]
        brownian = {
            "drift": (arrivals[used] - capacities[used] + capacities[used] @ routes).tolist(),
            "covariance": _written(covariance, 0),
            "reflection": _written(-routes.T, 1),
            "start": start[used].tolist(),
        }
        self.variables = tuple(f"y{station + 1}" for station in range(len(arrivals)))
        self.stations = dict(zip(self.variables, names, strict=False))
        self._inner_names = {self.variables[station]: f"y{k}" for k, station in enumerate(used, 1)}
        self._capacities, (self._loads, note) = capacities.tolist(), load_report(offered, capacities)
        self._own_notes = (APPROXIMATION, *notes) if names else (APPROXIMATION, note, *notes)
        self._facts: dict[str, Any] = {"approximation": "heavy traffic", "utilisation": self._loads}
        self._facts["brownian_model"] = {"stations": (used + 1).tolist(), **brownian}
        self._adopt(RBMSampler(replace(request, model=RBMSampler.Model(**brownian))))

    def _adopt(self, inner: Sampler) -> Self:
        vars(self).update({name: getattr(inner, name) for name in TRAITS})
        self.inner, drawn = inner, set(inner.variables)
        self.request = replace(self.request, method=inner.request.method)
        self.variables = tuple(
            name for name in self.variables if self._inner_names.get(name, inner.variables[0]) in drawn
        )
        self.notes, self.details = (*self._own_notes, *inner.notes), {**inner.details, **self._facts}
        return self

    def suited_to(self, needs: Needs) -> Sampler:
        def samples_for(state: Mapping[str, Floats]) -> float:
            return needs.samples_for(self._outer(state, needs.variables or self.variables[:1]))

        # Named stations are drawn as bars, which need no raw draws.
        inner_needs = replace(needs, plot=needs.plot and not self.stations, samples_for=samples_for)
        inner_needs = replace(
            inner_needs, variables=frozenset(filter(None, map(self._inner_names.get, needs.variables)))
        )
        return copy.copy(self)._adopt(self.inner.suited_to(inner_needs))

    def for_tail(self, weights: Mapping[str, float], level: float, needs: Needs) -> Sampler | None:
        own = {self._inner_names[name]: weight for name, weight in weights.items() if name in self._inner_names}
        inner = self.inner.for_tail(own, level, needs) if own else None
        return inner and copy.copy(self)._adopt(inner)

    def refined(self, excess: Mapping[str, float]) -> Sampler | None:
        inner = self.inner.refined(excess)
        return inner and copy.copy(self)._adopt(inner)

    def draw(self, count: int, generator: np.random.Generator) -> Draws:
        draws = self.inner.draw(count, generator)
        rougher = {source: self._outer(state, self.variables) for source, state in draws.rougher.items()}
        return replace(draws, state=self._outer(draws.state, self.variables), rougher=rougher)

    def _outer(self, state: Mapping[str, Floats], variables: Iterable[str]) -> dict[str, Floats]:
        empty = np.zeros_like(next(iter(state.values())))
        return {name: state.get(self._inner_names.get(name, ""), empty) for name in variables}

    def summarise(self, means: Mapping[str, tuple[float, float]]) -> Review:
        """A job waits while those before it are served. For an M/G/1 queue this is Pollaczek's mean."""
        rows, notes = [], []
        for variable, load, capacity in zip(self.variables, self._loads, self._capacities, strict=True):
            if variable not in means or load is None:
                continue
            row: dict[str, Any] = {"name": self.stations.get(variable, variable[1:]), "load": load}
            words = [f"load {load:.3g}"]
            for key, factor in (("jobs", 1.0), ("queue", min(load, 1.0)), ("waiting_time", 1 / capacity)):
                row[key], row[f"{key}_stderr"] = value, error = np.multiply(factor, means[variable]).tolist()
                words.append(f"{key.replace('_', ' ')} {value:.3g} ± {error:.2g}")
            rows.append(row)
            notes.append(f"{row['name']}: {', '.join(words)}")
        notes[MOST_SHOWN:] = ["--format json lists the other stations"] * (len(notes) > MOST_SHOWN)
        return Review(tuple(notes) if self.stations else (), details={"stations": rows})


def _written(matrix: Any, diagonal: float) -> list[list[float]]:
    """With `diagonal` added: in full, or if that is large, as rows of i, j and value."""
    from scipy.sparse import eye_array

    matrix = (matrix + diagonal * eye_array(matrix.shape[0])).tocoo()
    if matrix.shape[0] <= MAX_STATIONS:
        return list(matrix.toarray().tolist())
    return list(np.column_stack([matrix.row + 1, matrix.col + 1, matrix.data]).tolist())


def _require_noise(covariance: Any, stations: Ints, names: Sequence[str]) -> None:
    scale = np.sqrt(np.maximum(covariance.diagonal(), math.ulp(1) * covariance.max())) + 1e-100
    if len(stations) > MAX_STATIONS:  # the RBM's own check finds any other such total
        still = covariance.diagonal() <= 1e-10 * scale**2
    else:
        values, vectors = np.linalg.eigh(covariance.toarray() / np.outer(scale, scale))
        still = (np.abs(vectors[:, 0]) > 1e-6) & (values[0] <= 1e-10)
    if still.any():
        raise InputError(
            f"model.{'stations' if names else 'service_scv'}: the total of jobs at {named(stations[still], names)} "
            "has no variability, and a Brownian model needs some; give it a small service_scv, such as 0.01"
        )
