"""Where a problem's data are, and whether a walker can get to them."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from mcpde.arrays import Bools, Floats, Ints
from mcpde.geometry.boxes import BoxUnion
from mcpde.geometry.region import Region
from mcpde.problem.box_space import BoxSpace
from mcpde.problem.outline import Outline
from mcpde.problem.posed import Posed


class WallData(NamedTuple):
    place: Floats
    clock: Floats
    piece: Ints
    size: Floats  # of the value there, or else of the inflow


def wall_data(posed: Posed) -> WallData:
    place, piece = posed.process.space.boundary_samples()
    clock, payoff = posed.spread_clocks(len(place)), posed.payoff
    size = np.abs(payoff.at_wall(place, clock, piece)) + np.abs(payoff.inflow(place, clock, piece))
    return WallData(place, clock, piece, size)


def largest_prize(posed: Posed) -> float:
    """About the most that a walk can be paid at its end."""
    return float(np.abs(posed.end_values).max(initial=0.0))


def may_pay(posed: Posed) -> Bools:
    """For each piece of the boundary. It is certain where it is false."""
    payoff = posed.payoff
    walls = zip(payoff.values, payoff.fluxes, payoff.ambients, strict=True)
    pays = np.array([any(datum and datum.constant != 0 for datum in data) for data in walls])
    return pays[posed.process.space.condition]


def cut_off(posed: Posed, starts: Floats) -> Bools:
    """For each start: whether all data are 0 in its part of the domain, so that the answer is exactly 0."""
    payoff, space, pays = posed.payoff, posed.process.space, may_pay(posed)
    if payoff.source.constant != 0 or (math.isfinite(posed.process.horizon) and payoff.final.constant != 0):
        return np.zeros(len(starts), bool)
    found = np.full(len(starts), not pays.any())
    if isinstance(space, BoxSpace) and isinstance(posed.region, BoxUnion):
        part_of, doors = posed.region.part_of, space.faces.corners[pays].mean(axis=1)
        for part in (BoxUnion(space.boxes[part_of == label]) for label in np.unique(part_of)):
            found |= part.contains(starts) & ~part.contains(doors).any()
    elif isinstance(space, Outline) and isinstance(posed.region, Region) and pays.any():
        to_user = posed.process.frame.to_user
        # Slits can wall off a part, so the parts are the faces that all the edges enclose.
        parts = shapely.get_parts(shapely.polygonize([shapely.union_all(shapely.linestrings(posed.region.edges))]))
        beside = space.edges.mean(axis=1) + np.maximum(1e-7 * space.length, 1e-10)[:, None] * space.normal
        tree = shapely.STRtree(parts)
        door, paying = tree.query(shapely.points(to_user(beside[pays])), predicate="intersects")
        start, part = tree.query(shapely.points(to_user(starts)), predicate="within")
        if len(np.unique(door)) == pays.sum():
            found[start] = ~np.isin(part, paying)
    return found
