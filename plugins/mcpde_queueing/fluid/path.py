"""One whole path of a fluid network, with every corner."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcpde.plugin import Floats, InputError, Ints, check
from mcpde_queueing.fluid.draws import Stationary
from mcpde_queueing.fluid.network import Model, Network
from mcpde_queueing.keys import numbers
from mcpde_rbm import skorokhod_map

MOST_NUMBERS = 2**24  # events times stations


class FluidPath(NamedTuple):
    """Workloads are linear between `times`. An arrival's time comes twice, before and after it."""

    times: Floats
    workloads: Floats  # (times, stations)
    states: Ints  # of the environment from each time on, counted from 1


def fluid_path(model: Mapping[str, Any], time: float, seed: int | None = None) -> FluidPath:
    """A path up to `time` of the network with these keys of [model]."""
    network = Network(check(Model, {key: value for key, value in model.items() if key != "kind"}, "model"), Path())
    horizon, generator = numbers(time, "time"), np.random.default_rng(seed)
    events = network.events(network.generator)
    by_state = [[event for event in events if event.state == state] for state in range(network.states)]
    rates = [np.cumsum([0.0, *(event.rate for event in own)]) for own in by_state]
    if horizon.ndim or max(own[-1] for own in rates) * (time := float(horizon)) * network.size > MOST_NUMBERS:
        raise InputError(f"time: should be one number, with at most {MOST_NUMBERS:,} events times stations before it")
    free, state = network.start.copy(), network.start_state
    if network.starts_stationary:
        [free], [state] = Stationary(network).draw(1, generator)

    velocity = -network.service @ network.reflection.T
    times, values, states = [0.0], [free.copy()], [state]
    while times[-1] < time:
        total = rates[state][-1]
        now = min(times[-1] + generator.exponential() / total, time) if total else time
        free += velocity[state] * (now - times[-1])
        values.append(free.copy())
        if now < time:
            event = by_state[state][np.searchsorted(rates[state], total * generator.random(), side="right") - 1]
            state = event.target
            for part in event.parts:
                free[part.station] += part.law.draw(1, generator, 0.0)[0]
            values += [free.copy()] * bool(event.parts)
        states += [state] * (len(values) - len(times))
        times += [now] * (len(values) - len(times))
    corners, workloads, _ = skorokhod_map(times, values, network.reflection)
    return FluidPath(corners, workloads, np.array(states)[np.searchsorted(times, corners, side="right") - 1] + 1)
