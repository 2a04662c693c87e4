"""The Feynman–Kac formula: what each move earns, and when a walk is over."""

import math
from typing import Literal, NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.plugin.kernel import Kernel, Moves, Probes, Walkers
from mcpde.problem.posed import Posed
from mcpde.problem.sharp import sharpness_of


class Settled(NamedTuple):
    """For each walker, per unit of the weight that it had before the move."""

    gain: Floats
    factor: Floats | None  # on its weight; None for 1
    alive: Bools


def held_by(walkers: Walkers, rows: Ints | Bools) -> Floats | None:
    """The deadlines that these rows take into their next move."""
    return None if walkers.deadline is None else walkers.deadline[rows]


class FeynmanKac:
    """Absorption is a discount at its lowest rate. What it has above that is charged at the times of a Poisson
    clock, which is exact for any rate of the clock, so kernels need to know nothing of it but deadlines."""

    def __init__(self, posed: Posed, kernel: Kernel | None = None) -> None:
        self.payoff, self.process, sharp = posed.payoff, posed.process, sharpness_of(posed)
        # Every walker pauses at these clocks, which end with the horizon. The Poisson clock has a rate up to each.
        self.pauses = sharp.pauses(min(kernel.coarseness**kernel.order, 1.0) if kernel else 1.0)
        self.discount_rate, self.clock_rates = self.payoff.absorption.constant or 0.0, None
        if self.payoff.absorption.constant is None:
            self.discount_rate, self.clock_rates = sharp.absorption_rates(posed, self.pauses)
        self.pause_at(posed.pauses)

    def pause_at(self, clocks: Floats) -> None:
        """Adds pauses before the horizon."""
        pauses = np.union1d(self.pauses, clocks)
        if self.clock_rates is not None:
            self.clock_rates = self.clock_rates.take(self._stretch(pauses, "left"))
        self.pauses = pauses

    def deadlines(self, clock: Floats, generator: np.random.Generator, held: Floats | None = None) -> Floats | None:
        """A walker keeps the deadline that it `held` until it gets there, since a kernel may plan its steps by it."""
        if "time" not in self.process.features:
            return None
        if held is None:
            return self._new_deadlines(clock, generator)
        deadline, due = held.copy(), np.flatnonzero(clock >= held)
        deadline[due] = self._new_deadlines(clock.take(due), generator)
        return deadline

    def _new_deadlines(self, clock: Floats, generator: np.random.Generator) -> Floats:
        stretch = self._stretch(clock, "right")
        deadline = self.pauses.take(stretch)
        if self.clock_rates is not None:
            wait = generator.standard_exponential(len(clock)) / self.clock_rates.take(stretch)
            return np.minimum(deadline, clock + wait)
        # Pausing as the discount bites keeps a probe's weight even, and lets light walkers be thinned out.
        return np.minimum(deadline, clock + 2 / abs(self.discount_rate)) if self.discount_rate else deadline

    def _stretch(self, clock: Floats, side: Literal["left", "right"]) -> Ints:
        """The number of the pause that comes next; from the left, one at this very clock counts."""
        return self.pauses[:-1].searchsorted(clock, side) if len(self.pauses) > 1 else np.zeros(len(clock), np.intp)

    def settle(self, walkers: Walkers, moves: Moves, generator: np.random.Generator | None = None) -> Settled:
        payoff, alive = self.payoff, moves.piece < 0
        clock = walkers.clock if moves.clock is None else moves.clock
        if alive.any():
            gain, rows = np.zeros(len(alive)), np.flatnonzero(~alive)
            ends = moves.place.take(rows, axis=0), clock.take(rows), moves.piece.take(rows)
            gain[rows] = payoff.at_wall(*ends, generator)
        else:
            gain = payoff.at_wall(moves.place, clock, moves.piece, generator)
        if math.isfinite(self.process.horizon):
            rows = np.flatnonzero(alive & (clock >= self.process.horizon))
            gain = np.array(gain)
            gain[rows], alive[rows] = payoff.final(moves.place.take(rows, axis=0), self.process.horizon), False

        factor = moves.weight
        if self.discount_rate:
            factor = np.exp(self.discount_rate * (walkers.clock - clock)) * (1.0 if factor is None else factor)
        if factor is not None:
            gain = gain * factor
        if self.clock_rates is not None and walkers.deadline is not None:
            rows = np.flatnonzero(alive & (clock >= walkers.deadline))
            stretch = self._stretch(walkers.deadline.take(rows), "left")
            rang = walkers.deadline.take(rows) < self.pauses.take(stretch)
            rows, rate = rows[rang], self.clock_rates.take(stretch[rang])
            factor = np.ones(len(alive)) if factor is None else factor.copy()
            factor[rows] *= 1 - (payoff.absorption(moves.place[rows], clock[rows]) - self.discount_rate) / rate
        for probes in (moves.source, moves.flux):
            if probes is not None:
                gain = gain + self.earned(probes, walkers.clock, probes is moves.flux, generator)
        return Settled(gain, factor, alive)

    def earned(
        self, probes: Probes, start: Floats, on_wall: bool, generator: np.random.Generator | None = None
    ) -> Floats:
        if not on_wall and self.process.uniform_source:
            return probes.weight * (self.payoff.source.constant or 0.0)
        rows = np.flatnonzero(probes.weight)
        place, clock = probes.place.take(rows, axis=0), probes.clock.take(rows)
        if on_wall:
            assert probes.piece is not None
            rates = self.payoff.inflow(place, clock, probes.piece.take(rows), generator)
        else:
            rates = self.payoff.source(place, clock)
        if self.discount_rate:
            rates = rates * np.exp(self.discount_rate * (start.take(rows) - clock))
        earned = np.zeros(len(start))
        earned[rows] = rates * probes.weight.take(rows)
        return earned
