"""Where work goes when a station has served it."""

from typing import Any

import numpy as np

from mcpde.plugin import Bools, Floats, InputError
from mcpde_queueing.keys import numbers

MAX_STATIONS = 500


def reach(links: Floats) -> Bools:
    """Whether j can be reached from i, in any number of steps or none."""
    found = (links > 0) | np.eye(len(links), dtype=bool)
    for _ in range(len(links).bit_length()):
        found = found.astype(np.float32) @ found > 0
    return found


def named(stations: Any) -> str:
    labels = [str(station + 1) for station in stations]
    return f"station{'s' * (len(labels) > 1)} {', '.join(labels[:12])}{', ...' * (len(labels) > 12)}"


def check_routing(given: Any, size: int) -> Floats:
    """Row i holds the shares of station i's output that go to each station. The rest leaves."""
    if not 1 <= size <= MAX_STATIONS:
        raise InputError(f"model.service_rates: should list from 1 to {MAX_STATIONS} stations, not {size}")
    routing = np.zeros((size, size)) if given is None else numbers(given, "model.routing")
    if routing.shape != (size, size):
        raise InputError(f"model.routing: service_rates lists {size} station(s), so give {size} rows of {size} shares")
    sums = routing.sum(axis=1)
    for row in np.flatnonzero(sums > 1 + 1e-12)[:1]:
        raise InputError(
            f"model.routing: row {row + 1} sums to {sums[row]:.12g}, above 1: station {row + 1} would send on more "
            "than it serves; make the row sum to at most 1"
        )
    trapped = np.flatnonzero(~reach(routing)[:, sums < 1 - 1e-9].any(axis=1))
    if trapped.size:
        raise InputError(
            f"model.routing: the network is closed: work that reaches {named(trapped)} never leaves; "
            "make it open, with a row among these that sums to less than 1"
        )
    return routing


def throughputs(routing: Floats, inflow: Floats) -> Floats:
    """The solution of the traffic equations, with exact zeros at the stations that nothing reaches."""
    flows = np.linalg.solve(np.eye(len(routing)) - routing.T, inflow)
    return np.where(reach(routing)[inflow > 0].any(axis=0), flows, 0.0)


def require_stable(flows: Floats, capacities: Floats) -> None:
    overloaded = np.flatnonzero(flows >= capacities * (1 - 1e-12))
    for station in overloaded[:1]:
        others = f" (nor is {named(overloaded[1:])})" if len(overloaded) > 1 else ""
        raise InputError(
            f"model.service_rates: station {station + 1} is not stable{others}, so there is no steady state: it "
            f"receives {flows[station]:.6g} in unit time and can serve {capacities[station]:.6g}; raise its rate, "
            "lower the arrivals, or ask for a fixed time"
        )


def load_report(flows: Floats, capacities: Floats) -> tuple[list[float | None], str]:
    """Each station's utilisation, for the result's details and as a note."""
    pairs = zip(flows.tolist(), capacities.tolist(), strict=True)
    loads = [flow / capacity if capacity else None for flow, capacity in pairs]
    return loads, "utilisation by station: " + ", ".join("none" if load is None else f"{load:.4g}" for load in loads)
