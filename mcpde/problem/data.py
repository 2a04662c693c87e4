"""Where a problem's data are, and whether a walker can get to them."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.problem.own_process import WithOwnProcess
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


def payoff_bound(posed: Posed) -> float:
    """About the most that a walk can be paid at its end, or by the potential of a spot."""
    if posed.given:
        return max((spot.effect for spot in posed.given.unseen), default=0.0)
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
    has_source = payoff.source.constant != 0 or bool(payoff.point_sources)
    if (
        (isinstance(posed, WithOwnProcess) and pays.any())
        or has_source
        or (math.isfinite(posed.process.horizon) and payoff.final.constant != 0)
    ):
        return np.zeros(len(starts), bool)
    return space.cut_off(starts, pays) if pays.any() else np.ones(len(starts), bool)
