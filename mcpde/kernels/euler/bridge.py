"""A Brownian bridge beside a flat wall. Heights are above the wall, in standard deviations of the whole step."""

import math

from mcpde.compiled import inlined
from mcpde.lanes import Numbers, where
from mcpde.laws import elementary
from mcpde.laws.square import MEAN_EXIT_TIME

DEVIATION = math.sqrt(MEAN_EXIT_TIME)  # per unit of step size, so that a step lasts as long as a tile's
RANGE = 4.5  # deviations; a step reaches a wall beyond it with a chance below 1e-5
CLEAR = 18.0  # a bridge whose heights have a larger product never touches


@inlined
def touches(start: Numbers, end: Numbers, chance: Numbers) -> Numbers:
    return (end <= 0) | (chance < elementary.exp(-2 * max(start * end, 0.0)))


@inlined
def touching_time(start: Numbers, end: Numbers, normal: Numbers, chance: Numbers) -> Numbers:
    """The share of the step before the first touch. Its odds are inverse Gaussian (Michael et al., 1976)."""
    product, chi = start * abs(end), normal * normal
    root = product + chi / 2 + math.sqrt(chi * (product + chi / 4))
    return where(chance * (root + product) <= root, start * start / (start * start + root), root / (root + end * end))
