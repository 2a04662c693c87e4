"""Draws of a network's state. Each class prepares once, and feeds its compiled loop until that is done."""

import math

import numpy as np

from mcpde import McpdeError
from mcpde.plugin import Floats, InputError, Ints, new_stream
from mcpde_queueing.fluid.dominating import build_dominating
from mcpde_queueing.fluid.events import Supply, build_events
from mcpde_queueing.fluid.flow import Scratch, build_flow
from mcpde_queueing.fluid.forward import run_forward
from mcpde_queueing.fluid.network import Network
from mcpde_queueing.fluid.past import DONE, NO_ROOM, History, Workings, draw_stationary

LONGEST_HISTORY = 2**25  # events and amounts; about a gigabyte
FIRST_ROOM = 8  # typical draws
MOST_EVENTS_FORWARD = 1e9


class Stationary:
    def __init__(self, network: Network) -> None:
        self._size, self._flow = network.size, build_flow(network)
        self._lone, self._events, self._recipes, self.events = build_dominating(network, self._flow.rank)
        self._parts = max(sum(recipe.share for recipe in self._recipes), 1.0)
        # Leave room for an unlucky draw. The longest of many queues' memories varies less than one alone.
        limit = LONGEST_HISTORY / self._parts / max(32 / (1 + math.log(max(len(self._lone.tilt), 1))), 8)
        if self.events > limit:
            flows, capacities = network.loads()
            station = int(np.argmax(flows / capacities))
            raise InputError(
                f"model: the network forgets too slowly: a stationary draw would go back about {self.events:.2g} "
                f"events, and the limit is {limit:.2g}; station {station + 1} has "
                f"a load of {flows[station] / capacities[station]:.6g}; lower that, or use a Brownian model (kind rbm)"
            )

    def draw(self, count: int, generator: np.random.Generator) -> tuple[Floats, Ints]:
        """Workloads of shape (count, stations), and states."""
        ys, states, lone = np.zeros((count, self._size)), np.zeros(count, np.int64), self._lone
        if not len(lone.tilt):  # no work ever arrives
            return ys, np.searchsorted(lone.shares[:-1], generator.random(count))
        stream, supply = (
            new_stream(generator),
            Supply(self._recipes, generator, 2 * count * self.events, FIRST_ROOM * self.events),
        )
        saved = stream.copy(), supply.pools.next.copy()
        workings = Workings(np.empty((5, len(lone.tilt))), np.empty((2, self._size)), *saved, Scratch.of(self._size))
        history, done = History.of(int(FIRST_ROOM * self.events) + 64, self._parts), 0
        while True:
            done, status = draw_stationary(
                self._flow, lone, self._events, supply.pools, history, workings, stream, ys, states, done
            )
            if status == DONE:
                return ys, states
            if status != NO_ROOM:
                supply.refill(status)
            elif len(history.amounts) < LONGEST_HISTORY:
                history = History.of(2 * len(history.wait), self._parts)
            else:
                raise McpdeError(
                    f"a draw went back {len(history.wait):,} events without forgetting its start; dropping it would "
                    "bias the rest, so the run stops; lower the load"
                )


class Forward:
    def __init__(self, network: Network, times: Floats) -> None:
        self._flow, events = build_flow(network), network.events(network.generator)
        rates = np.array([[event.rate for event in events]])
        self._events, self._recipes = build_events(events, network.states, self._flow.rank, rates)
        distinct, self._order = np.unique(times, return_inverse=True)
        self._times = np.append(0.0, distinct)
        self.events = float(self._events.cumulative.max(initial=0) * distinct[-1] + len(distinct))
        if self.events > MOST_EVENTS_FORWARD:
            raise InputError(
                f"query.time: a draw would take up to {self.events:.2g} events, and the limit is "
                f'{MOST_EVENTS_FORWARD:g}; ask for an earlier time, or for "stationary"'
            )

    def draw(self, starts: Floats, first_states: Ints, generator: np.random.Generator) -> tuple[Floats, Ints]:
        """One path from each start: workloads of shape (count, times, stations), and states."""
        count, size = starts.shape
        ys, states = np.empty((count, len(self._times), size)), np.empty((count, len(self._times)), np.int64)
        ys[:, 0], states[:, 0] = starts, first_states
        stream, supply = new_stream(generator), Supply(self._recipes, generator, count * self.events)
        scratch, progress = Scratch.of(size), (np.zeros(5, np.int64), np.zeros(size + 1))
        while True:
            status = run_forward(
                self._flow, self._events, supply.pools, scratch, stream, self._times, ys, states, *progress
            )
            if status == DONE:
                return ys[:, 1 + self._order], states[:, 1 + self._order]
            supply.refill(status)
