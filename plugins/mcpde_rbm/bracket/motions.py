"""Correlated noise as a mixture of independent motions, one for each station.

A station's input is its own motion, whose minimum is drawn, plus a little of the others'. Only that little needs a
Gaussian bound, so the bound on the input's minimum is several times closer. The stations lie side by side in lanes.
"""

from mcpde.plugin import Floats, hot, inlined
from mcpde.plugin_lanes import WIDTH, Lanes, exponentials, load, normal_pairs, store, uniforms
from mcpde_rbm.bracket.network import Network
from mcpde_rbm.bracket.path import Path
from mcpde_rbm.bridges import halves_of, trough


@hot
def find_motions(path: Path, network: Network, slot: int) -> None:
    """Find the motions behind a new interval's increments, and draw their minima."""
    cells, motions, length = path.cells, network.motions, path.spans[slot].length
    _note_noise(path, network, cells.fall, cells.rise, slot)
    for first in range(0, network.width, WIDTH):
        step = load(motions.drift, first) * length + _times_noise(path, network, motions.unmixing, first)
        fall, rise = trough(step, load(motions.own_variance, first) * length, exponentials(path.streams))
        store(cells.own_fall[slot], first, fall)
        store(cells.own_rise[slot], first, rise)
    _mix(path, network, slot)


@inlined
def halve_motions(path: Path, network: Network, earlier: int, later: int) -> None:
    """`later` holds the whole interval's motions. An idle station's goes on, since others take from it."""
    cells, streams, half = path.cells, path.streams, path.spans[later].length
    for first in range(0, network.width, WIDTH):
        one, other = normal_pairs(streams)
        chances = one, other, uniforms(streams), exponentials(streams)
        fall, rise = load(cells.own_fall[later], first), load(cells.own_rise[later], first)
        spread = load(network.motions.own_variance, first) * half
        halves = halves_of(fall, rise, spread, chances, exponentials(streams))
        store(cells.own_fall[earlier], first, halves[0])
        store(cells.own_rise[earlier], first, halves[1])
        store(cells.own_fall[later], first, halves[2])
        store(cells.own_rise[later], first, halves[3])
        store(cells.kind[earlier], first, load(cells.kind[later], first))
        store(cells.shift[earlier], first, 0.0)
    _mix(path, network, earlier)
    _mix(path, network, later)


@inlined
def _mix(path: Path, network: Network, slot: int) -> None:
    """Bound an interval's cells.

    Which intervals are made depends on the motions' minima, and so on what is bounded here. The rarity therefore grows
    with the level, so that the bounds hold at once on all intervals that could ever be made.
    """
    cells, motions, span = path.cells, network.motions, path.spans[slot]
    _note_noise(path, network, cells.own_fall, cells.own_rise, slot)
    for first in range(0, network.width, WIDTH):
        step, spread = _times_noise(path, network, motions.mixing, first), load(motions.mixed_variance, first)
        fall, rise = trough(step, spread * span.length, span.level + network.first_rarity)
        store(cells.fall[slot], first, load(cells.own_fall[slot], first) + fall)
        store(cells.rise[slot], first, load(cells.own_rise[slot], first) + rise)


@inlined
def _note_noise(path: Path, network: Network, falls: Floats, rises: Floats, slot: int) -> None:
    for first in range(0, network.width, WIDTH):
        drifted = load(network.motions.drift, first) * path.spans[slot].length
        store(path.need, first, load(rises[slot], first) - load(falls[slot], first) - drifted)


@inlined
def _times_noise(path: Path, network: Network, columns: Floats, first: int) -> Lanes:
    total = load(columns[0], first) * path.need[0]
    for j in range(1, len(path.faces)):
        total += load(columns[j], first) * path.need[j]
    return total
