"""Whether a negative absorption outgrows the loss through the walls, so that no steady state is approached.

A population of walkers is kept at one size, by drawing it anew in proportion to weight after each epoch. The factors by
which its weight changed then show the rate at which the slowest mode grows or decays.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.estimators.feynman_kac import FeynmanKac, held_by
from mcpde.plugin.guards import take_step
from mcpde.plugin.kernel import Kernel, Walkers
from mcpde.problem.posed import Posed
from mcpde.problem.sharp import sharpness_of
from mcpde.problem.starts import place_starts, query_points

POPULATION = 4096
MOST_EPOCHS = 400
GROWN, DECAYED = 60.0, -4.0  # e-folds of the population's weight that settle the matter
SURE = 4.0  # standard errors
COARSENESS = 0.25  # of a kernel that is not exact


def check_growth(posed: Posed, kernel_at: Callable[[float], Kernel]) -> list[str]:
    """Refuses a problem whose answer is infinite, and warns of one where that cannot be told."""
    process, absorption = posed.process, posed.payoff.absorption
    if math.isfinite(process.horizon) or absorption.constant == 0:
        return []
    seen = absorption(posed.interior, posed.clocks)
    lowest = min(float(seen.min()), sharpness_of(posed).lowest)
    if lowest >= 0 or not len(places := _starts(posed)):
        return []
    kernel = kernel_at(COARSENESS)
    # About the time in which a weight can grow e-fold: a narrow trough is left again too soon to act in full.
    epoch = 1 / max(min(-lowest, 4 * float(np.maximum(-seen, 0).mean())), min(-lowest, 4.0))
    logs = list[float]()
    for log in islice(_epochs(posed, kernel, places, epoch), MOST_EPOCHS):
        logs.append(log)
        if not DECAYED < sum(logs) < GROWN:
            break
    if sum(logs) <= DECAYED:
        return []
    late = np.array(logs[len(logs) // 2 :])
    rate = float(late.mean()) / epoch / process.frame.time_unit
    error = float(late.std()) / math.sqrt(len(late)) / epoch / process.frame.time_unit
    if rate < -SURE * error:
        return []
    cause = "the negative absorption"
    if absorption.constant is not None:
        given = absorption.constant / process.frame.time_unit
        cause = f"{cause} ({given:g}) {{}} the first eigenvalue (about {-given - rate:.2g})"
    else:
        cause += " {} what the first eigenvalue allows"
    if rate > SURE * error and not absorption.formula.uses_time:
        raise InputError(
            f"equation.absorption: {cause.format('exceeds')}, so the solution grows like exp({rate:.2g} t) and no "
            "steady state is approached; make it less negative, or add time to [query]"
        )
    return [
        f"equation.absorption: {cause.format('may exceed')}, so there may be no steady state, and the error bar "
        "cannot be trusted; make it less negative, or add time to [query]"
    ]


def _starts(posed: Posed) -> Floats:
    if posed.problem.query.grid is not None:
        return posed.interior
    starts = place_starts(query_points(posed.problem, posed.process.dimension), posed.process)
    return starts.place[starts.piece < 0]


def _epochs(posed: Posed, kernel: Kernel, places: Floats, epoch: float) -> Iterator[float]:
    """The logarithm of the factor on the population's weight in each; -inf once none is left."""
    generator, formula = np.random.default_rng(0), FeynmanKac(posed, kernel)
    ends = np.linspace(epoch, MOST_EPOCHS * epoch, MOST_EPOCHS)
    formula.pause_at(ends)
    place = places[generator.integers(len(places), size=POPULATION)]
    for start, end in zip(np.r_[0.0, ends], ends, strict=False):
        clock, weight, held, arrived = np.full(POPULATION, start), np.ones(POPULATION), None, []
        while len(clock):
            walkers = Walkers(place, clock, formula.deadlines(clock, generator, held))
            moves = take_step(kernel, walkers, generator)
            _, factor, alive = formula.settle(walkers, moves)
            assert moves.clock is not None
            weight = weight if factor is None else weight * np.abs(factor)
            done, going = alive & (moves.clock >= end), alive & (moves.clock < end)
            arrived.append((moves.place[done], weight[done]))
            place, clock, weight, held = moves.place[going], moves.clock[going], weight[going], held_by(walkers, going)
        place, weight = map(np.concatenate, zip(*arrived, strict=True))
        if not weight.any():
            yield -math.inf
            return
        yield math.log(weight.sum() / POPULATION)
        marks = (np.arange(POPULATION) + generator.random()) * (weight.sum() / POPULATION)
        place = place[weight.cumsum()[:-1].searchsorted(marks)]
