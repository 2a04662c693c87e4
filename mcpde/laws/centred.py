"""Standard Brownian motion with any constant drift, from the centre of (-1, 1) until it leaves.

The drift tilts the law of a path by its end and its duration alone, so the side of the exit is independent of its time.
"""

import functools
import math

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import hot, inlined
from mcpde.laws.depth import misses_top, normal_beyond
from mcpde.laws.quantile_table import quantile, quantile_table
from mcpde.laws.square import bridge_stays, drifted_survivor, survivor
from mcpde.laws.stream import Stream, normal, uniform

WEAK_DRIFT = 1.0  # up to here, thinning the law without drift wastes few draws
BRIEF = 0.4  # up to this time, most free paths have not left


@functools.cache
def exit_time_table() -> Floats:
    odd = 2.0 * np.arange(10) + 1
    erfc = np.vectorize(math.erfc, otypes=[float])

    def tails(time: Floats) -> tuple[Floats, Floats]:
        stays = np.exp(-time[..., None] * (np.pi * odd) ** 2 / 8) @ (4 / np.pi * np.sin(odd * np.pi / 2) / odd)
        leaves, short = 1 - stays, time < 0.15
        leaves[short] = 2 * (erfc(1 / np.sqrt(2 * time[short])) - erfc(3 / np.sqrt(2 * time[short])))
        return leaves, np.where(short, 1 - leaves, stays)

    return quantile_table(tails, 0.01, 40)


@inlined
def exit_time(table: Floats, drift: float, stream: Stream) -> float:
    if abs(drift) > WEAK_DRIFT:
        return first_visit(1.0, math.inf, drift, stream)
    while True:
        time = quantile(table, uniform(stream))
        if drift == 0 or uniform(stream) < math.exp(-drift * drift * time / 2):
            return time


@inlined
def chance_of_plus(distance: float, drift: float) -> float:
    """That the motion is at +distance, given that it is there or at -distance."""
    return 1 / (1 + math.exp(-2 * drift * distance)) if drift else 0.5


@hot
def first_visit(depth: float, limit: float, drift: float, stream: Stream) -> float:
    """When the motion first reaches -depth, given that it does so before `limit` and before it reaches 1.

    With no side at 1, z = depth / √time has a density in proportion to exp(-w² / 2), where w = z - pull / z.
    """
    pull, least = depth * abs(drift), max(depth / math.sqrt(limit), 1e-100)
    while True:
        w = _normal_above(least - pull / least, stream)
        z = (w + math.sqrt(w * w + 4 * pull)) / 2
        time = (depth / z) ** 2
        # Staying for longer than 40 has a chance of 1e-21.
        if time < 40 and uniform(stream) * (z * z + pull) < z * z * misses_top(depth, time):
            return time


@inlined
def place_at(time: float, drift: float, stream: Stream) -> float:
    """Where the motion is at `time`, given that it has not left."""
    if drift == 0:
        return _brief_survivor(time, stream) if time < 0.15 else survivor(time, uniform(stream), stream)
    if time > BRIEF and abs(drift) <= WEAK_DRIFT:
        return drifted_survivor(time, drift, stream)
    return _free_survivor(time, drift, stream)


@inlined
def _brief_survivor(time: float, stream: Stream) -> float:
    while True:
        place, chance = math.sqrt(time) * normal(stream), uniform(stream)
        # The bridge leaves with a chance below 2 exp(-z), and a polynomial bound on that settles most draws.
        z = 2 * (1 - abs(place)) / time
        if z > 0 and ((1 - chance) * (1 + z / 4 + z * z / 32) ** 4 > 2 or chance < bridge_stays(time, place)):
            return place


@hot
def _free_survivor(time: float, drift: float, stream: Stream) -> float:
    mean, spread = abs(drift) * time, math.sqrt(time)
    while True:
        place = mean - spread * _normal_above((mean - 1) / spread, stream)
        if abs(place) <= 1 and uniform(stream) < bridge_stays(time, place):
            return place if drift > 0 else -place


@hot
def _normal_above(least: float, stream: Stream) -> float:
    if least >= 0:
        return normal_beyond(least, stream)
    while True:
        value = normal(stream)
        if value > least:
            return value
