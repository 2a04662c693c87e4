"""A Brownian bridge beside a flat wall. Heights are above the wall, in standard deviations of the whole step."""

import math

from mcpde.compiled import inlined
from mcpde.laws.square import MEAN_EXIT_TIME
from mcpde.laws.stream import Stream, normal, uniform

DEVIATION = math.sqrt(MEAN_EXIT_TIME)  # per unit of step size, so that a step lasts as long as a tile's
RANGE = 4.5  # deviations; a step reaches a wall beyond it with a chance below 1e-5


@inlined
def touches(start: float, end: float, stream: Stream) -> bool:
    return end <= 0 or (start * end < 18 and uniform(stream) < math.exp(-2 * start * end))


@inlined
def touching_time(start: float, end: float, stream: Stream) -> float:
    """The share of the step before the first touch. Its odds are inverse Gaussian (Michael et al., 1976)."""
    product, chi = start * abs(end), normal(stream) ** 2
    root = product + chi / 2 + math.sqrt(chi * (product + chi / 4))
    if uniform(stream) * (root + product) <= root:
        return start * start / (start * start + root)
    return root / (root + end * end)
