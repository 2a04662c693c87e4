"""How the stations drain between events: the Skorokhod map, a group of stations at a time.

A group is a largest set of stations that all feed one another. Groups are taken in the order in which work flows,
so a network without feedback costs one pass over its links. In a large and sparse loop a few more passes settle the
pushes. They never push too far, so what they leave can go to `project`, whose cost is cubic.
"""

from typing import NamedTuple

import numpy as np

from mcpde.plugin import Floats, Ints, inlined
from mcpde_queueing.fluid.network import Network
from mcpde_queueing.routing import reach
from mcpde_rbm import project, projection_workspace


class Flow(NamedTuple):
    """Here, and in all compiled code, stations are numbered in the order of the flow."""

    rank: Ints  # of each of the user's stations
    velocity: Floats  # (states, stations), while no station is empty
    reflection: Floats
    groups: Ints  # the first station of each, and the end
    passes: Ints  # that are worth trying in each group
    first_link: Ints  # for each station, and the end
    link_target: Ints
    link_share: Floats


class Scratch(NamedTuple):
    pushes: Floats
    projection: Floats

    @classmethod
    def of(cls, size: int) -> "Scratch":
        return cls(np.empty(size), projection_workspace(size))


def build_flow(network: Network) -> Flow:
    reached = reach(network.routing)
    group = (reached & reached.T).argmax(axis=1)
    order = np.lexsort((group, reached.sum(axis=0)))
    group, routing = group[order], network.routing[np.ix_(order, order)]
    sources, targets = np.nonzero(routing - np.diag(np.diag(routing)))
    groups = np.flatnonzero(np.diff(group, prepend=-1, append=-1))
    first_link = np.searchsorted(sources, np.arange(network.size + 1))
    sizes, links = np.diff(groups), np.diff(first_link[groups])
    parts: tuple[np.ndarray, ...] = (
        np.argsort(order),
        -(network.service @ network.reflection.T)[:, order],
        np.eye(network.size) - routing.T,
        groups,
        sizes**3 // (8 * (sizes + links)),
        first_link,
        targets,
        routing[sources, targets],
    )
    return Flow(*map(np.ascontiguousarray, parts))


@inlined
def drain(flow: Flow, y: Floats, state: int, time: float, scratch: Scratch) -> None:
    """Move the workloads `y` on by `time`, in which nothing arrives."""
    pushes = scratch.pushes
    for station in range(len(y)):
        y[station] += flow.velocity[state, station] * time
    for group in range(len(flow.groups) - 1):
        first, end = flow.groups[group], flow.groups[group + 1]
        if end - first == 1:
            if y[first] < 0:
                _push(flow, y, first)
        elif not _settle(flow, y, first, end, flow.passes[group]):
            for station in range(first, end):
                pushes[station] = 0.0
            project(y[first:end], pushes[first:end], flow.reflection[first:end, first:end], scratch.projection)
            for station in range(first, end):
                for link in range(flow.first_link[station], flow.first_link[station + 1]):
                    if flow.link_target[link] >= end:
                        y[flow.link_target[link]] -= flow.link_share[link] * pushes[station]


@inlined
def _push(flow: Flow, y: Floats, station: int) -> None:
    """Take back the service of work that the station did not have."""
    push, y[station] = -y[station] / flow.reflection[station, station], 0.0
    for link in range(flow.first_link[station], flow.first_link[station + 1]):
        y[flow.link_target[link]] -= flow.link_share[link] * push


@inlined
def _settle(flow: Flow, y: Floats, first: int, end: int, passes: int) -> bool:
    """Whether these passes leave no shortfall but rounding's."""
    rounding = 0.0
    for _ in range(passes):
        largest = 0.0
        for station in range(first, end):
            if y[station] < -rounding:
                largest = max(largest, -y[station])
                _push(flow, y, station)
            elif y[station] < 0:
                y[station] = 0.0
        if not largest:
            return True
        rounding = max(rounding, 1e-16 * largest)
    return False
