"""Where work goes when a station has served it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mcpde.plugin import Bools, Floats, InputError
from mcpde_queueing.keys import numbers
from mcpde_rbm.entries import from_rows, has_places
from mcpde_rbm.matrices import Entries

MAX_STATIONS = 500
MOST_SHOWN = 50  # stations, in notes


def reach(links: Floats) -> Bools:
    """Whether j can be reached from i, in any number of steps or none."""
    found = (links > 0) | np.eye(len(links), dtype=bool)
    for _ in range(len(links).bit_length()):
        found = found.astype(np.float32) @ found > 0
    return found


def named(stations: Any, names: Sequence[str] = ()) -> str:
    labels = [repr(names[station]) if names else str(station + 1) for station in stations[:13]]
    return f"station{'s' * (len(labels) > 1)} {', '.join(labels[:12])}{', ...' * (len(labels) > 12)}"


def numbered_routes(given: Any, size: int, key: str) -> Entries:
    """A matrix, whose row i holds the shares of station i's output that go to each; or rows of from, to and share."""
    table = np.empty((0, 3)) if given is None or (isinstance(given, list) and not given) else numbers(given, key)
    # Two stations' numbers add up to more than shares can.
    if has_places(table) and (table.shape != (size, size) or table[0].sum() >= 2):
        return from_rows(table, key, size)
    if table.shape != (size, size):
        raise InputError(f"{key}: the model lists {size} station(s), so give {size} rows of {size} shares")
    return Entries.of(table)


def check_routing(given: Any, size: int) -> Floats:
    if not 1 <= size <= MAX_STATIONS:
        raise InputError(f"model.service_rates: should list from 1 to {MAX_STATIONS} stations, not {size}")
    check_open(routing := numbered_routes(given, size, "model.routing").full(), "model.routing")
    return routing


def check_open(routing: Any, key: str, names: Sequence[str] = ()) -> None:
    """`routing` may be sparse."""
    sums = routing.sum(axis=1)
    for row in np.flatnonzero(sums > 1 + 1e-12)[:1]:
        raise InputError(
            f"{key}: {'a row' if names else f'row {row + 1}'} sums to {sums[row]:.12g}, above 1: {named([row], names)} "
            "would send on more than it serves; make its shares sum to at most 1"
        )
    if (trapped := np.flatnonzero(~fed_from(routing.T, sums < 1 - 1e-9))).size:
        raise InputError(
            f"{key}: the network is closed: work that reaches {named(trapped, names)} never leaves; "
            "make it open, with a row among these that sums to less than 1"
        )


def fed_from(routing: Any, sources: Bools) -> Bools:
    """The stations that work from `sources` gets to."""
    if isinstance(routing, np.ndarray):
        return np.asarray(reach(routing)[sources].any(axis=0))
    from mcpde_rbm.sparse import reached

    return reached(routing, sources)


def throughputs(routing: Any, inflow: Floats) -> Floats:
    """The solution of the traffic equations, with exact zeros at the stations that nothing reaches."""
    if isinstance(routing, np.ndarray):
        flows = np.linalg.solve(np.eye(len(routing)) - routing.T, inflow)
    else:
        from mcpde_rbm.sparse import pass_on

        flows = pass_on(routing.T, inflow)
    return np.where(fed_from(routing, inflow > 0), flows, 0.0)


def require_stable(flows: Floats, capacities: Floats, names: Sequence[str] = ()) -> None:
    overloaded = np.flatnonzero(flows >= capacities * (1 - 1e-12))
    for station in overloaded[:1]:
        others = f" (nor is {named(overloaded[1:], names)})" if len(overloaded) > 1 else ""
        raise InputError(
            f"model.{'stations' if names else 'service_rates'}: {named([station], names)} is not stable{others}, "
            f"so there is no steady state: it is overloaded, receiving {flows[station]:.6g} in unit time where it can "
            f"serve {capacities[station]:.6g}; raise its rate, lower the arrivals, or ask for a fixed time"
        )


def load_report(flows: Floats, capacities: Floats) -> tuple[list[float | None], str]:
    """Each station's utilisation, for the result's details and as a note."""
    pairs = zip(flows.tolist(), capacities.tolist(), strict=True)
    loads = [flow / capacity if capacity else None for flow, capacity in pairs]
    shown = ["none" if load is None else f"{load:.4g}" for load in loads[:MOST_SHOWN]]
    return loads, "utilisation by station: " + ", ".join(shown + ["..."] * (len(loads) > MOST_SHOWN))
