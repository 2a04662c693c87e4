"""The random numbers of a step, spread evenly over candidates where the walkers have leads.

The eighth of the unit interval that holds a lead gives a sign for each axis, and the rest of it seeds all else. So
candidates come in eights that are mirror images, such as the corners of a cube turned at random, which integrate
polynomials of the third degree exactly. Each on its own has the true law.
"""

import math

import numpy as np

from mcpde.compiled import inlined
from mcpde.geometry.solids.descent import moved
from mcpde.geometry.solids.distances import Point
from mcpde.kernels.materials.state import Batch
from mcpde.laws.ball import direction
from mcpde.laws.elementary import sin_cos
from mcpde.laws.stream import Stream, uniform

GRAIN = 2.0**30  # leads that differ by whole eighths round alike


@inlined
def _mixed(word: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64 (Steele, Lea and Flood, 2014)."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def seed_from_lead(batch: Batch, row: int) -> None:
    """Steps draw from `led_stream`, which otherwise just runs on."""
    if not len(batch.lead):
        return
    eighths, stream = 8 * batch.lead[row], batch.led_stream
    word = stream[4] + np.uint64(np.int64((eighths - np.floor(eighths)) * GRAIN))
    for part in range(4):
        word = _mixed(word + np.uint64(0x9E3779B97F4A7C15))
        stream[part] = word


@inlined
def signs_of(batch: Batch, row: int) -> Point:
    eighth = int(8 * batch.lead[row]) if len(batch.lead) else 0
    return 1.0 - 2 * (eighth & 1), 1.0 - (eighth & 2), 1.0 - (eighth & 4) / 2


@inlined
def way_of(batch: Batch, row: int, stream: Stream) -> Point:
    """A uniform direction."""
    x, y, z = direction(uniform(stream), uniform(stream))
    if not len(batch.lead):
        return x, y, z
    # Two more axes (Duff and others, 2017), turned about the first by a uniform angle.
    side = math.copysign(1.0, z)
    scale = -1 / (side + z)
    one, other = (1 + side * x * x * scale, side * x * y * scale, -side * x), (x * y * scale, side + y * y * scale, -y)
    (sine, cosine), signs, part = sin_cos(math.tau * uniform(stream)), signs_of(batch, row), math.sqrt(1 / 3)
    way = moved((0.0, 0.0, 0.0), part * signs[0], (x, y, z))
    way = moved(way, part * (signs[1] * cosine - signs[2] * sine), one)
    return moved(way, part * (signs[1] * sine + signs[2] * cosine), other)
