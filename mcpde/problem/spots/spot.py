"""How much a datum's excess holds, when, and how likely a walk is to meet it by itself."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mcpde.arrays import Floats
from mcpde.problem.spots.carriers import Carrier
from mcpde.problem.spots.cells import Cells, Excess

DRAWS = 2**14
BRIEF = 0.05  # of the whole time; an excess that lasts less is a pulse
BULK, ALL = 0.95, 1 - 1e-7  # shares of the mass, whose stretches of time are marked by pauses
MOST_PULSES = 2000


@dataclass(frozen=True, eq=False)
class Spot:
    excess: Excess
    mass: float  # the integral of its size
    share: float  # of the domain or the boundary, and of the time, that it would fill if it were even
    efficiency: float  # the share of the cells' bound that it fills
    centre: Floats  # a place in it
    duration: float
    pauses: Floats  # where its pulses begin and end; empty if it has none

    @classmethod
    def of(cls, excess: Excess) -> "Spot | None":
        """None if the cells turn out to be empty."""
        carrier, cells = excess.carrier, excess.cells
        cell, u = excess.draw(DRAWS, np.random.default_rng(0), DRAWS)
        place, size = carrier.place(cells.panel[cell], u), np.abs(excess.at(cell, u))
        if carrier.pieces is None:
            size *= carrier.process.space.contains(place)
        held = size * excess.volume_of_draw(cell) / DRAWS
        if not (mass := float(held.sum())):
            return None
        share = mass / float(np.average(size, weights=held / mass)) / carrier.measure * (carrier.kind != "point")
        efficiency = mass / (excess.cumulative[-1] * carrier.jacobian)
        whole, pauses = float(carrier.extents[0, -1]), np.empty(0)
        duration = 0.0 if carrier.kind == "initial" else whole
        if carrier.is_timed and carrier.datum.uses_time:
            bulk = _stretches(cells, BULK)
            if len(bulk) <= MOST_PULSES and (lasting := float(np.ptp(bulk, axis=1).sum())) < BRIEF * whole:
                duration, pauses = lasting, np.union1d(bulk, _stretches(cells, ALL)[: 2 * MOST_PULSES])
        return cls(excess, mass, share, efficiency, place[np.argmax(size)], duration, pauses)

    @property
    def carrier(self) -> Carrier:
        return self.excess.carrier

    @property
    def chance(self) -> float:
        """That a walk scores it, if walkers pause where its pulses begin and end."""
        if self.carrier.follows_materials and (materials := self.carrier.process.materials):
            # Steps shrink as they come near it, so this is the chance of reaching it, and then of getting in.
            reaching = self.share ** max(1 - 2 / self.carrier.process.dimension, 0) / (2 - 2 * math.log(self.share))
            entering = materials.conductivity[materials.source_size > 0].min() / materials.conductivity.max()
            return max(self.share, float(reaching * entering))
        if not len(self.pauses) or self.carrier.kind in ("dirichlet", "point"):
            return self.share
        space, in_space = self.carrier.process.space, min(self.share * self.carrier.extents[0, -1] / self.duration, 1)
        if self.carrier.kind == "source":
            return float(in_space)
        return float(in_space * min(math.sqrt(self.duration) * space.area / space.volume, 1))

    @property
    def effect(self) -> float:
        """Roughly what it adds to the solution, where walks can reach it."""
        carrier, process = self.carrier, self.carrier.process
        spread = min(process.space.volume, (math.tau * min(process.horizon, 1)) ** (process.dimension / 2))
        if carrier.kind == "dirichlet":
            return self.mass / spread / math.sqrt(min(process.horizon, 1))
        if carrier.pieces is None:
            return self.mass / spread
        unit = float(process.flux_unit[carrier.pieces].max())
        if leak := process.walls[process.space.condition[carrier.pieces[0]]].leak:
            unit *= float(leak(self.centre[None], 0.0)[0])
        return self.mass * unit / spread


def _stretches(cells: Cells, share: float) -> Floats:
    """Shape (n, 2): the times of the densest cells, which hold that share of the mass."""
    order = np.argsort(-cells.most, kind="stable")
    held = np.cumsum((cells.most * cells.volume)[order])
    cells = cells.only(order[: held.searchsorted(share * held[-1]) + 1])
    order = np.argsort(cells.low[:, -1])
    first, last = cells.low[order, -1], np.maximum.accumulate(cells.high[order, -1])
    breaks = first[1:] > last[:-1]
    return np.column_stack([first[np.r_[True, breaks]], last[np.r_[breaks, True]]])


def with_finite_bounds(excess: Excess) -> tuple[Excess, Cells]:
    """Where there is no bound, as at a singular point, a value stands in for it. Also returns those cells."""
    cells = excess.cells
    open_cells = cells.only(unbounded := ~(cells.most < 1e280))
    if not unbounded.any():
        return excess, open_cells
    most = cells.most.copy()
    inner = open_cells.low + 0.37 * (open_cells.high - open_cells.low)
    most[unbounded] = np.abs(excess.at(np.flatnonzero(unbounded), inner)).clip(np.finfo(float).tiny, 1e280)
    return replace(excess, cells=cells._replace(most=most)), open_cells._replace(most=most[unbounded])
