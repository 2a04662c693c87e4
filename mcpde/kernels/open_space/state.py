"""What the compiled walks read and write."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import by_reference, inlined
from mcpde.lanes import ROW, WIDTH, Lanes, from_bits, load, store, where

STRIP = 64  # walkers that go through one stage of a step together
# Where things begin in a plan, which has a row for each. These are single numbers:
FIRST, COUNT, HORIZON, ROOM = range(0, 4 * STRIP, STRIP)
# And these have three rows each.
(
    CENTRE,  # at first the walker's foot on its nearest item, and then the centre of its ball
    AXIS,  # from there towards the walker
    HOST,  # the walker's height over that item, and the item's radius and role
    BALL,  # its radius, how many radii the walker is from its centre, and the kind of step
    IMAGE,  # how many radii the walker's mirror image is, by what factor it is weaker, and the mirror's curvature
    EXIT,  # the cosine of the angle from the axis, and the parts along two normals of the axis
    CHANCES,  # two uniform numbers, and whether the walker stays where it is
    PLAN,  # the end
) = range(4 * STRIP, 28 * STRIP, 3 * STRIP)
# The kinds of step.
FREE, ON_CONDUCTOR, ON_INTERFACE, ON_SPHERE, TIGHT, FROM_AFAR, PAST_SOURCE, CAUGHT = map(float, range(8))
ESCAPED = -1  # in place of an item


@by_reference
class Stage(NamedTuple):
    """A scene in working coordinates. The flags are NumPy's, so that one piece of code serves all scenes."""

    rows: Floats  # of the items, and a blank one
    more: Floats
    media: Floats
    is_plane: np.bool
    lands: np.bool  # whether it matters where on a conductor a walk ends
    has_mirrors: np.bool
    has_leaks: np.bool
    has_sources: np.bool
    has_overlaps: np.bool  # whether any items may touch
    low: tuple[float, float, float]  # the mirrors
    high: tuple[float, float, float]
    shell: float  # a walker this near to a conductor ends on it
    tight: float  # the shortest step, at the edge of an interface
    reach: float  # the longest, but for the return from afar
    leaky_step: float  # the share of its room that a step on a leaky wall takes
    bubble_step: float  # in radii: the longest step from a sphere that conducts less than what surrounds it
    far_centre: tuple[float, float, float]
    far_radius: float  # of the sphere to which a walker returns
    far_trigger: float  # from beyond this distance
    far_normal: tuple[float, float, float]  # of the interface through its centre, or 0
    far_shift: float  # see FarField
    far_share: float  # of its distance: a walker comes no nearer than that in one return


@by_reference
class Crowd(NamedTuple):
    """A list of walkers, with room for idle lanes at its end."""

    x: Floats
    y: Floats
    z: Floats
    gain: Floats  # from sources, and from walls with a flux
    walker: Ints
    item: Ints  # the nearest one, or that which ended the walk

    @classmethod
    def of(cls, count: int) -> "Crowd":
        x, y, z, gain = np.zeros((4, count + WIDTH))
        return cls(x, y, z, gain, np.arange(count + WIDTH, dtype=np.int32), np.zeros(count + WIDTH, np.int32))

    def places(self, count: int) -> Floats:
        return np.stack([self.x[:count], self.y[:count], self.z[:count]], axis=1)


@by_reference
class Near(NamedTuple):
    """The items that are listed for a strip, rank by rank, with their rows turned into lanes."""

    items: Ints
    rows: Floats
    lengths: Ints  # of the longest list in each group of lanes

    @classmethod
    def of(cls, longest: int, common: Ints, rows: Floats) -> "Near":
        """With the `common` items in the first lanes."""
        items, lanes = np.empty((longest, STRIP), np.int32), np.empty((longest, STRIP // WIDTH, ROW, WIDTH))
        items[: len(common)], lanes[: len(common), 0] = common[:, None], rows[common, :, None]
        return cls(items.ravel(), lanes.ravel(), np.full(STRIP // WIDTH, len(common)))


@inlined
def place_of(crowd: Crowd, at: int) -> tuple[Lanes, Lanes, Lanes]:
    return load(crowd.x, at), load(crowd.y, at), load(crowd.z, at)


@inlined
def load_vector(plan: Floats, at: int) -> tuple[Lanes, Lanes, Lanes]:
    return load(plan, at), load(plan, at + STRIP), load(plan, at + 2 * STRIP)


@inlined
def store_vector(plan: Floats, at: int, vector: tuple) -> None:
    store(plan, at, vector[0])
    store(plan, at + STRIP, vector[1])
    store(plan, at + 2 * STRIP, vector[2])


@inlined
def length_of(x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    return math.sqrt(x * x + y * y + z * z)


@inlined
def chosen(mask: Lanes, one: tuple, other: tuple) -> tuple[Lanes, Lanes, Lanes]:
    return where(mask, one[0], other[0]), where(mask, one[1], other[1]), where(mask, one[2], other[2])


@inlined
def shifted(place: tuple, length: Lanes, way: tuple) -> tuple[Lanes, Lanes, Lanes]:
    return place[0] + length * way[0], place[1] + length * way[1], place[2] + length * way[2]


@inlined
def _rotated(word: Lanes, bits: int) -> Lanes:
    return (word << bits) | ((word >> (64 - bits)) & ((1 << bits) - 1))


@inlined
def uniform_pair(streams: Ints) -> tuple[Lanes, Lanes]:
    """Of 32 bits each, from a stream of xoshiro256++ for each lane."""
    a, b, c, d = load(streams, 0), load(streams, WIDTH), load(streams, 2 * WIDTH), load(streams, 3 * WIDTH)
    word, c, d = _rotated(a + d, 23) + a, c ^ a, d ^ b
    store(streams, 0, a ^ d)
    store(streams, WIDTH, b ^ c)
    store(streams, 2 * WIDTH, c ^ (b << 17))
    store(streams, 3 * WIDTH, _rotated(d, 45))
    mantissa, one = 0xFFFFFFFF << 20, 0x3FF0000000080000
    return from_bits((word >> 12) & mantissa | one) - 1.0, from_bits((word << 20) & mantissa | one) - 1.0
