"""`kind = "fluid-network"`: exact draws of the workloads, in the steady state or along a path."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mcpde.plugin import Draws, Needs, Request, Sampler, Table
from mcpde_queueing.fluid.network import Model, Network
from mcpde_queueing.keys import is_list, query_times
from mcpde_queueing.routing import load_report

WORK_IN_A_CHUNK = 2**22  # events times stations


class Query(Table):
    time: Any


class FluidNetwork(Sampler):
    """A network of stations that work arrives at in lumps and flows through as a fluid."""

    name = "fluid-network"
    methods = ("auto", "coupling")
    Model = Model
    Query = Query
    examples = (
        {
            "model": {
                "service_rates": [2],
                "arrivals": [{"rate": 1, "work": [{"station": 1, "law": "exponential", "mean": 1}]}],
            },
            "query": {"time": "stationary"},
            "means": {"y1": 1, "y1 > 0": 0.5},
        },
    )

    def __init__(self, request: Request) -> None:
        from mcpde_queueing.fluid.draws import Forward, Stationary

        super().__init__(replace(request, method="coupling"))
        self._follows_tails = request.method == "auto"
        self.network = network = Network(request.model, request.folder)
        self.variables = (*(f"y{station + 1}" for station in range(network.size)), *["state"] * network.modulated)
        self.notes = tuple(dict.fromkeys(network.notes))
        times = query_times(request.query.time)
        self.stationary = Stationary(network) if times[0] == math.inf or network.starts_stationary else None
        self.forward = Forward(network, times) if times[0] < math.inf else None
        if self.stationary:
            self.details = {"utilisation": load_report(*network.loads())[0]}
        if is_list(request.query.time):
            self.moments = {"time": tuple(times.tolist())}
        events = sum(stage.events for stage in (self.stationary, self.forward) if stage)
        self.chunk_size = int(np.clip(WORK_IN_A_CHUNK / events / (network.size + 4), 1, 2**14))

    def for_tail(self, weights: Mapping[str, float], level: float, needs: Needs) -> Sampler | None:
        if not self._follows_tails or not self.stationary or self.forward or "state" in weights:
            return None
        if type(self).draw is not FluidNetwork.draw:  # a subclass's own draws must not be passed over
            return None
        from mcpde_queueing.fluid.tail import tail_sampler

        summed = np.array([weights.get(name, 0.0) for name in self.variables[: self.network.size]])
        return tail_sampler(self, self.network, self.stationary, summed, level, needs.samples)

    def draw(self, count: int, generator: np.random.Generator) -> Draws:
        if self.stationary:
            ys, states = self.stationary.draw(count, generator)
        else:
            ys, states = np.tile(self.network.start, (count, 1)), np.full(count, self.network.start_state)
        if self.forward:
            ys, states = self.forward.draw(ys, states, generator)
            if not self.moments:
                ys, states = ys[:, 0], states[:, 0]
        return Draws(dict(zip(self.variables, [*np.moveaxis(ys, -1, 0), (states + 1).astype(float)], strict=False)))
