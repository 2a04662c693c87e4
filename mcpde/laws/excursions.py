"""Excursions of Brownian motion from the middle of the base of the half cube [0, 1] x [-1, 1]^(d - 1)."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats

LONGEST = 5.0  # the rate of return has fallen to 1e-10 by then
BY_IMAGES = 0.5
BRIEFEST = 1e-3  # of the root of the longest time; data that differ so little are lost in rounding


class Returns(NamedTuple):
    time: Floats
    place: Floats
    weight: Floats


def draw_returns(limit: Floats, dimension: int, generator: np.random.Generator) -> Returns:
    """Those that come back to the base before the time `limit`.

    Take data on the base that are 0 in its middle at time 0. The mean of weight times the data is the normal derivative
    there of the solution that is 0 on the other sides. Averaged over opposite places, it has a finite variance.
    """
    longest, root = np.minimum(limit, LONGEST), np.maximum(generator.random(len(limit)), BRIEFEST)
    time = longest * root**2
    place = generator.standard_normal((len(time), dimension)) * np.sqrt(time)[:, None]
    place[:, 0] = 0.0
    stays, place = (np.abs(place) < 1).all(axis=1), place.clip(-1, 1)
    images = np.arange(-4, 5)[:, None]
    weight = _rate_of_return(time) * 2 * longest * root * stays
    for end in place.T[1:]:  # the chance that the bridge to there has stayed within the cube
        weight *= ((-1.0) ** images * np.exp(np.maximum(2 * images * (end - images) / time, -60))).sum(axis=0)
    return Returns(time, place, weight)


def _rate_of_return(time: Floats) -> Floats:
    """The derivative, by the start, of the density of leaving [0, 1] through 0 at that time."""
    squares = np.arange(1, 5)[:, None] ** 2
    early, late = np.clip(time, 0.02, BY_IMAGES), np.maximum(time, BY_IMAGES)
    by_images = 1 + 2 * ((1 - 4 * squares / early) * np.exp(-2 * squares / early)).sum(axis=0)
    by_modes = (squares * math.pi**2 * np.exp(-squares * math.pi**2 * late / 2)).sum(axis=0)
    return np.where(time < BY_IMAGES, by_images / np.sqrt(math.tau * time**3), by_modes)
