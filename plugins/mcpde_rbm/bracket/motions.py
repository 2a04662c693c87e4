"""Correlated noise as a mixture of independent motions, one for each station.

A station's input is its own motion, whose minimum is drawn, plus a little of the others'. Only that little needs a
Gaussian bound, so the bound on the input's minimum is several times closer. A row holds one interval.
"""

from mcpde.plugin import Floats, Stream, exponential, hot, inlined
from mcpde_rbm.bracket.network import IDLE, Network, Records
from mcpde_rbm.bridges import halves_of, trough


@hot
def unmix(cells: Records, motions: Records, length: float, network: Network, stream: Stream) -> None:
    """Find the motions behind a new interval's increments, and draw their minima."""
    stations = network.stations
    for i in range(len(cells)):
        step = stations[i].drift * length
        for j in range(len(cells)):
            step += network.unmixing[i, j] * (cells[j].rise - cells[j].fall - stations[j].drift * length)
        motions[i].fall, motions[i].rise = trough(step, stations[i].own_variance * length, exponential(stream))


@inlined
def halve_motions(earlier: Records, later: Records, half: float, network: Network, stream: Stream) -> None:
    """`later` holds the whole interval at first. An idle station's motion goes on, since others take from it."""
    for i in range(len(later)):
        left, right, spread = earlier[i], later[i], network.stations[i].own_variance * half
        left.fall, left.rise, right.fall, right.rise = halves_of(right.fall, right.rise, spread, stream)


@inlined
def mix(cells: Records, motions: Records, length: float, level: float, network: Network, noise: Floats) -> None:
    """Bound the cells that are not idle.

    Which intervals are made depends on the motions' minima, and so on what is bounded here. The rarity therefore grows
    with the level, so that the bounds hold at once on all intervals that could ever be made.
    """
    size = len(cells)
    rarity = level + network.first_rarity
    for i in range(size):
        noise[i] = motions[i].rise - motions[i].fall - network.stations[i].drift * length
    for i in range(size):
        if cells[i].kind != IDLE:
            step = 0.0
            for j in range(size):
                step += network.mixing[i, j] * noise[j]
            fall, rise = trough(step, network.stations[i].mixed_variance * length, rarity)
            cells[i].fall, cells[i].rise = motions[i].fall + fall, motions[i].rise + rise
