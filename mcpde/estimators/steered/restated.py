"""Steady problems with the same walks as a given one, and other data."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcpde.arrays import Floats
from mcpde.problem.formula import Coefficient, Formula
from mcpde.problem.posed import Posed

Function = Callable[[Floats, Floats | float], Floats]
CLOCKS = np.geomspace(1e-6, 1e12, 37)  # at which a payoff's course in time is tried


@dataclass(frozen=True)
class Total(Coefficient):
    """A sum of functions, all at the clock 0. Its formula only stands in for theirs."""

    terms: tuple[Function, ...] = ()

    def __call__(self, place: Floats, clock: Floats | float) -> Floats:
        return sum((term(place, 0.0) for term in self.terms), np.zeros(len(place)))


def total(posed: Posed, *terms: Function) -> Coefficient:
    return Total(Formula("sum", np.positive, posed.process.dimension, False), posed.process.units, terms=terms)


def number(posed: Posed, value: float) -> Coefficient:
    return Coefficient(Formula("number", value, posed.process.dimension, False), posed.process.units)


def with_data(posed: Posed, paid: float, source: Coefficient) -> Posed:
    """Every wall that ends walks pays the same."""
    payoff, each = posed.payoff, number(posed, paid)

    def alike(data: Sequence[Coefficient | None]) -> tuple[Coefficient | None, ...]:
        return tuple(datum and each for datum in data)

    data = alike(payoff.values), (None,) * len(payoff.fluxes), alike(payoff.ambients)
    return replace(posed, payoff=replace(payoff, values=data[0], fluxes=data[1], ambients=data[2], source=source))


def at_horizon(posed: Posed) -> Coefficient:
    """The final data, as a function of the place alone."""
    final = posed.payoff.final
    return final if final.constant is not None else total(posed, functools.partial(_held, final, posed.process.horizon))


def _held(datum: Function, held: float, place: Floats, clock: Floats | float) -> Floats:
    return datum(place, held)


def without_horizon(posed: Posed) -> Posed:
    process = replace(posed.process, horizon=math.inf)
    return replace(posed, payoff=replace(posed.payoff, process=process))


def depends_on_time(posed: Posed) -> bool:
    """Whether anything does, but the final data."""
    paid = (*posed.payoff.values, *posed.payoff.ambients)
    return _rates_use_time(posed) or any(datum.uses_time for datum in paid if datum)


def _rates_use_time(posed: Posed) -> bool:
    payoff, process = posed.payoff, posed.process
    formulas = [*process.diffusion.formulas.values(), *process.advection.formulas]
    data = [payoff.source, payoff.absorption, *payoff.fluxes, *(wall.leak for wall in process.walls)]
    return any(part.uses_time for part in (*formulas, *data) if part)


def as_steady(posed: Posed) -> Posed | None:
    """For a problem with no horizon. A payoff g(x) + c t is a source c, and g(x) exp(-r t) an absorption r.

    None if it depends on the time in any other way.
    """
    payoff, process = posed.payoff, posed.process
    if _rates_use_time(posed):
        return None
    paid = [datum for datum in (*payoff.values, *payoff.ambients) if datum and datum.constant != 0]
    if not any(datum.uses_time for datum in paid):
        return posed
    place, piece = process.space.boundary_samples()
    ends = np.array([wall.kind != "reflecting" for wall in process.walls])[process.space.condition[piece]]
    points, clocks = process.frame.to_user(place[ends][:: ends.sum() // 64 + 1]), np.r_[0.0, CLOCKS][:, None]
    times = process.units.time(clocks).repeat(len(points), axis=1)
    table = np.array([paid[0].formula.unchecked(points, time, process.frame.rounding) for time in times])

    def at_first(data: Sequence[Coefficient | None]) -> tuple[Coefficient | None, ...]:
        return tuple(total(posed, datum) if datum and datum.uses_time else datum for datum in data)

    payoff, first = replace(payoff, values=at_first(payoff.values), ambients=at_first(payoff.ambients)), table[0]
    with np.errstate(all="ignore"):
        pace = float((table[-1, 0] - first[0]) / CLOCKS[-1])
        if payoff.absorption.constant == 0 and np.allclose(table, first + pace * clocks, 1e-9, 0):
            return replace(posed, payoff=replace(payoff, source=number(posed, pace)))
        shares = table[1:, np.argmax(np.abs(first))] / first[np.argmax(np.abs(first))]
        at = int(np.argmin(np.abs(np.nan_to_num(shares) - 0.5)))
        rate = float(-np.log(shares[at]) / CLOCKS[at])
        if rate > 0 and np.allclose(table, first * np.exp(-rate * clocks), 1e-7, 1e-290):
            return replace(
                posed, payoff=replace(payoff, absorption=total(posed, payoff.absorption, number(posed, rate)))
            )
    return None
