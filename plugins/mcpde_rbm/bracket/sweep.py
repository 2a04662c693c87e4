"""The forward pass: bounds on the regulator from what is known of the path.

If X_i has the least value m_i over [a, b], then L_i(b) is at least L_i(a), -m_i + Σ_j Q_ji L_j(a) and
-X_i(b) + Σ_j Q_ji L_j(b), and at most the larger of L_i(a) and -m_i + Σ_j Q_ji L_j(b). The pass carries Y under the
lower bound, and the gap up to the upper one: unlike X and L, these do not grow with time. For each face,
`touched` is the last interval in which the lower bound pushed, and `stirred` the last in which the true path may have.
"""

import math

from mcpde.plugin import Floats, hot, inlined
from mcpde_rbm.bracket.abreast import sweep_abreast
from mcpde_rbm.bracket.network import DRAWN, IDLE, Network
from mcpde_rbm.bracket.path import Cells, Path
from mcpde_rbm.skorokhod import project


@inlined
def fed(network: Network, i: int, pushes: Floats) -> float:
    """Σ_j Q_ji pushes_j."""
    total = 0.0
    for entry in range(network.stations[i].first_feed, network.stations[i].last_feed):
        total += network.feeds[entry].share * pushes[network.feeds[entry].source]
    return total


@inlined
def _taken(path: Path, network: Network, i: int, pushers: int) -> float:
    """`fed` for the lower bound's pushes. In a dense network, those that push are far fewer than those that feed."""
    if pushers + 2 >= int(network.stations[i].last_feed - network.stations[i].first_feed):
        return fed(network, i, path.push)
    total = 0.0
    for j in path.pushers[:pushers]:
        if j != i:
            total -= network.reflection[i, j] * path.push[j]
    return total


@inlined
def _settle(pushes: Floats, need: Floats, network: Network, workspace: Floats) -> None:
    """Raise `pushes` by the least that makes pushes_i ≥ need_i + Σ_j Q_ji pushes_j. Overwrites `need`."""
    for i in range(len(pushes)):
        if need[i] > -math.inf:
            pushes[i] = max(pushes[i], need[i] + fed(network, i, pushes))
    short = False
    for i in range(len(pushes)):
        need[i] = pushes[i] - (need[i] + fed(network, i, pushes)) if need[i] > -math.inf else math.inf
        short |= need[i] < 0
    if short:
        project(need[: len(pushes)], pushes, network.reflection, workspace)


@inlined
def _may_push(path: Path, network: Network, i: int, local: float) -> bool:
    """The true Y_i was at least 0 when the lower bound last pushed. Only feeders that stirred since can take more."""
    if local >= 0:
        return True
    for entry in range(network.stations[i].first_feed, network.stations[i].last_feed):
        j = network.feeds[entry].source
        local += network.feeds[entry].share * path.gap[j] * (path.faces[j].stirred >= path.faces[i].touched)
    return local >= 0


@inlined
def _cross_in_order(path: Path, network: Network, cells: Cells, slot: int, k: int) -> None:
    """`_cross` with no feedback, where each station needs only those before it."""
    low, gap, push = path.low, path.gap, path.push
    for i in range(len(low)):
        taken = fed(network, i, push)
        if cells.kind[slot, i] == IDLE:
            low[i] += cells.shift[slot, i] - taken
            push[i] = path.notes.push[k, i] = 0.0
            continue
        short = cells.fall[slot, i] - low[i]
        pushed = max(short if cells.kind[slot, i] == DRAWN else 0.0, (short - cells.rise[slot, i]) + taken, 0.0)
        local = (short - pushed) + taken
        excess = local + fed(network, i, gap)
        low[i] = (cells.rise[slot, i] - local) + cells.shift[slot, i]
        gap[i], push[i] = max(gap[i] - pushed, excess, 0.0), pushed
        path.notes.push[k, i], path.notes.local[k, i], path.notes.excess[k, i] = pushed, local, excess
        if pushed > 0 or _may_push(path, network, i, local):
            path.faces[i].stirred = k
            path.faces[i].touched = k if pushed > 0 else path.faces[i].touched
        else:
            path.notes.excess[k, i] = -math.inf


@inlined
def _cross(path: Path, network: Network, cells: Cells, slot: int, k: int) -> None:
    """Carry `low` and `gap` over interval k, and note in its cells what the backward pass needs."""
    low, gap, push, need, size = path.low, path.gap, path.push, path.need, len(path.faces)
    for i in range(size):
        push[i] = max(cells.fall[slot, i] - low[i], 0.0) if cells.kind[slot, i] == DRAWN else 0.0
        need[i] = -math.inf if cells.kind[slot, i] == IDLE else (cells.fall[slot, i] - low[i]) - cells.rise[slot, i]
    _settle(push, need, network, path.workspace)
    pushers = 0
    for i in range(size):
        path.pushers[pushers] = i
        pushers += push[i] > 0
    for i in range(size):
        taken = _taken(path, network, i, pushers)
        if cells.kind[slot, i] == IDLE:
            low[i] += cells.shift[slot, i] - taken
            path.notes.local[k, i] = -math.inf
        else:
            # How far the upper bound's demand passes the lower bound, if the other faces had no gap.
            path.notes.local[k, i] = ((cells.fall[slot, i] - low[i]) - push[i]) + taken
            low[i] = (cells.rise[slot, i] - path.notes.local[k, i]) + cells.shift[slot, i]
        path.notes.push[k, i], need[i], gap[i] = push[i], path.notes.local[k, i], max(gap[i] - push[i], 0.0)
    _settle(gap, need, network, path.workspace)
    _note_excess(path, network, cells, slot, k)


@inlined
def _note_excess(path: Path, network: Network, cells: Cells, slot: int, k: int) -> None:
    """Of each cell that may push. One that may can stir up those that were passed over."""
    gap, push, size = path.gap, path.push, len(path.faces)
    for i in range(size):
        path.notes.excess[k, i] = -math.inf
    again = True
    while again:
        again = passed_over = False
        for i in range(size):
            face = path.faces[i]
            if cells.kind[slot, i] == IDLE or face.stirred == k:
                continue
            if push[i] > 0 or _may_push(path, network, i, path.notes.local[k, i]):
                path.notes.excess[k, i] = path.notes.local[k, i] + fed(network, i, gap)
                face.stirred, again = k, passed_over
                face.touched = k if push[i] > 0 else face.touched
            else:
                passed_over = True


@hot
def sweep(path: Path, network: Network) -> float:
    """Set `low` and `gap`, and return the `widest` bracket."""
    book, size, gap = path.book[0], len(path.faces), path.gap
    for i in range(size):
        path.low[i], gap[i] = path.faces[i].start, path.faces[i].start_gap
        path.faces[i].touched = path.faces[i].stirred = -1
    book.swept += len(path.spans) - book.first - book.settled
    if network.in_lanes:
        sweep_abreast(path, network)
    else:
        for k, slot in enumerate(path.slots[book.side, book.first :]):
            if network.acyclic:
                _cross_in_order(path, network, path.cells, slot, k)
            else:
                _cross(path, network, path.cells, slot, k)
    return widest(path, network)


@inlined
def widest(path: Path, network: Network) -> float:
    """Of the brackets on Y, each relative to its station's unit."""
    width = 0.0
    for i in range(len(path.faces)):
        width = max(width, (path.gap[i] + fed(network, i, path.gap)) / network.stations[i].unit)
    return width


@inlined
def bounds(path: Path, network: Network, i: int) -> tuple[float, float]:
    """The bracket on Y_i at the end, as the last sweep left it."""
    return max(path.low[i] - fed(network, i, path.gap), 0.0), max(path.low[i] + path.gap[i], 0.0)
