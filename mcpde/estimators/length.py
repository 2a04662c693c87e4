"""How long plain walks would be, from the geometry and the coefficients. It is good to a factor of a few."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mcpde.problem.posed import Posed
from mcpde.tiling.inscribed import half_thickness, inscribed_balls

SAMPLES = 256


class Length(NamedTuple):
    """Times are in working units."""

    fading: float  # until a walk has ended, or lost most of its weight
    steps: float  # until then, or until the horizon
    cells: float  # how many cubes of half the usual thickness fill the domain
    crossing: float  # the time to cross the domain
    is_search: bool  # whether walks are long for want of finding a small wall, and not for the way there


_LENGTHS: WeakKeyDictionary[Posed, Length] = WeakKeyDictionary()


def length_of(posed: Posed) -> Length:
    if posed not in _LENGTHS:
        _LENGTHS[posed] = _estimate(posed)
    return _LENGTHS[posed]


def rough_count(steps: float) -> str:
    return f"{float(f'{steps:.1g}'):,.0f}"


def _estimate(posed: Posed) -> Length:
    process, space = posed.process, posed.process.space
    pieces, depth = np.arange(len(space.condition)), space.volume / space.area
    panels, crossing = space.panels(pieces), float((np.ptp(space.bounds, axis=0) ** 2).sum())
    areas = panels.areas
    leak = process.leak(space.corners.mean(axis=1), np.zeros(len(pieces)), pieces)
    absorption = max(float(posed.payoff.absorption(posed.interior, posed.clocks).mean()), 0.0)
    # A wall that leaks much takes walkers no faster than they come.
    rate = absorption + float((leak / (1 + leak * depth)) @ areas) / (2 * space.volume)
    centre, radius, piece = inscribed_balls(space, SAMPLES)
    radius = np.maximum(half_thickness(centre, radius, np.zeros(SAMPLES, int)), depth / 2)
    is_search = False
    if len(ends := np.flatnonzero(process.absorbs | (leak * depth > 1))):
        doors, door_area = panels.only(ends[:: math.ceil(len(ends) / SAMPLES)]), float(areas[ends].sum())
        distance = np.array([doors.distances(place).min() for place in centre[:32]])
        # Where the way winds, it is as long as the volume over the cross-section.
        section = max(door_area, (2 * float(np.median(radius))) ** (space.dimension - 1))
        travel = float(distance.mean() * max(distance.max(), space.volume / section))
        search = space.volume / 2 * door_area ** (1 / (space.dimension - 1) - 1) if space.dimension > 2 else 0.0
        is_search = search > travel and rate * search < 1
        rate += 1 / (travel + search + 1e-100)
    fading = 1 / (rate + 1e-100)
    # A step is about as long as the domain is thick, except along a wall that is a plain mirror.
    is_mirror = ~(process.absorbs | process.has_flux | (leak > 0))[piece]
    step = np.maximum(radius, is_mirror * panels.lengths[piece].min(axis=1, initial=1.0) / 4)
    cells = float(np.mean(radius ** (1 - space.dimension))) * space.area
    steps = min(fading, process.horizon) * float(np.mean(radius / step**2)) / depth
    return Length(fading, steps, cells, crossing, is_search)
