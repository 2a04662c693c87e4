"""Candidates from the kernel's own step, which serves everywhere."""

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import hot
from mcpde.estimators.feynman_kac import FeynmanKac
from mcpde.estimators.guided.candidates import Candidates, Population
from mcpde.plugin.guards import take_step
from mcpde.plugin.kernel import Kernel, Walkers

# Lattices, as their size and their stride. In the plane a lead runs round a tile; elsewhere it picks an orthant.
ROUND_A_TILE, BY_ORTHANTS = (13, 5), (16, 7)


def kernel_candidates(
    formula: FeynmanKac, kernel: Kernel, population: Population, reach: Floats, generator: np.random.Generator
) -> Candidates:
    tries, stride = ROUND_A_TILE if formula.process.dimension == 2 else BY_ORTHANTS
    clock = population.clock.repeat(tries)
    lead, time_lead = np.empty((2, len(clock)))
    _spread_variates(tries, stride, generator.random((len(reach), 2)), lead, time_lead)
    held = None if population.deadline is None else population.deadline.repeat(tries)
    deadline = formula.deadlines(clock, generator, held)
    place = population.place.repeat(tries, axis=0)
    walkers = Walkers(place, clock, deadline, reach.repeat(tries), lead, time_lead=time_lead)
    moves = take_step(kernel, walkers, generator)
    clock = clock if moves.clock is None else moves.clock
    return Candidates(moves.place, clock, deadline, *formula.settle(walkers, moves))


@hot
def _spread_variates(tries: int, stride: int, shifts: Floats, lead: Floats, time_lead: Floats) -> None:
    """A lattice for each walker, shifted at random. Durations do not wrap round, so theirs is folded."""
    for walker in range(len(shifts)):
        for turn in range(tries):
            lead[walker * tries + turn] = min((turn + shifts[walker, 0]) / tries, 1 - 2.0**-53)
            share = turn * stride % tries / tries + shifts[walker, 1]
            time_lead[walker * tries + turn] = min(max(abs(2 * (share - (share >= 1)) - 1), 2.0**-53), 1 - 2.0**-53)
