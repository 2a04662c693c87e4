"""The coefficients that vary, in a form that can be searched: in the user's units, and never raising for a value."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.problem.formula import TIME, Formula, axis_names
from mcpde.problem.posed import Posed
from mcpde.problem.process import Process


class Unprobed(Exception):
    """A function of the user's failed at a place or time that walks may never come to."""


@dataclass(frozen=True, eq=False)
class Term:
    """An event is a row of the user's coordinates, followed by the user's time."""

    formula: Formula
    process: Process
    unit: float  # the size at which it begins to compete with diffusion across the domain
    events: Floats  # a spread of those at which it applies
    wall: int | None = None  # for a Robin wall's h

    @cached_property
    def usual(self) -> tuple[float, float]:
        """Its median, and how far from that all but a twentieth of its values lie."""
        values = self.at(self.events)
        values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        median = float(np.median(values))
        return median, float(np.quantile(np.abs(values - median), 0.95))

    def at(self, events: Floats) -> Floats:
        """NaN where it is not finite."""
        if expression := self.formula.expression:
            values = expression(**self._named(events))
            return np.where(np.isfinite(values), values, np.nan)
        try:
            return self.formula.at(events[:, :TIME], events[:, TIME], self.process.frame.rounding)
        except Exception as error:
            raise Unprobed from error

    def stray(self, events: Floats, radii: Floats) -> Floats | None:
        """How far it can move from its value at each event, within `radii` of it. None for a Python function."""
        if not self.formula.expression:
            return None
        around = self._named(np.broadcast_to(radii, events.shape))
        expression, centres = self.formula.expression, self._named(events)
        if found := expression.spread({name: (at, around[name]) for name, at in centres.items()}):
            return found[0]
        # Discs bound fewer functions than intervals do, but are tighter for smooth ones.
        low, high = expression.extremes({name: (at - around[name], at + around[name]) for name, at in centres.items()})
        with np.errstate(invalid="ignore"):
            return np.fmin(np.maximum(high - (value := self.at(events)), value - low), np.inf)

    def applies(self, events: Floats, slack: float = 0.0) -> Bools:
        """Whether each is in the domain, or within `slack` working units of the term's wall."""
        space, place = self.process.space, self.process.frame.to_working(events[:, :TIME])
        if self.wall is None:
            return space.contains(place)
        nearest = space.nearest(place)
        return (space.condition[nearest.piece] == self.wall) & (nearest.distance <= slack)

    def _named(self, events: Floats) -> dict[str, Floats]:
        assert self.formula.expression
        columns = axis_names(self.formula.dimension) | {"t": TIME}
        return {name: events[:, columns[name]] for name in self.formula.expression.variables}


def varying_terms(posed: Posed) -> list[Term]:
    process, frame = posed.process, posed.process.frame
    length, rate = float(frame.extent.max()), 1 / frame.time_unit

    def term(formula: Formula, unit: float, place: Floats = posed.interior, wall: int | None = None) -> Term:
        events = np.column_stack([frame.to_user(place), process.units.time(posed.spread_clocks(len(place)))])
        return Term(formula, process, unit, events, wall)

    diffusivity = length**2 * rate / 8 if process.diffusion.divergence_form else length * rate**0.5 / 4
    inner = [(formula, diffusivity) for formula in process.diffusion.formulas.values()]
    inner += [(formula, length * rate) for formula in process.advection.formulas]
    inner.append((posed.payoff.absorption.formula, rate))
    terms = [term(formula, unit) for formula, unit in inner if formula.constant is None]
    for index, wall in enumerate(process.walls):
        if wall.leak and wall.leak.constant is None:
            place, piece = process.space.boundary_samples()
            if (own := process.space.condition[piece] == index).any():
                terms.append(term(wall.leak.formula, 1 / process.flux_unit[piece[own]].mean(), place[own], index))
    return terms
