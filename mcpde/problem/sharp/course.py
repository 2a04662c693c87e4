"""The course of a coefficient in time: where it jumps, and where it changes much faster than steps are short."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.problem.formula import TIME
from mcpde.problem.sharp.terms import Term

FIRST_INTERVALS, FIRST_UNBOUNDED = 1024, 16384
MOST_CLOCKS = 200_000
INSTANT = 1e-12  # of the period
BEND, HIDDEN = 1e-3, 1e-2  # of a term's size: how far from a straight line it may be seen to lie, and be able to
STEEP = 64  # changes by its own size in a period


class Course(NamedTuple):
    clocks: Floats  # so close together that the term is nearly straight in between
    values: Floats  # (clocks, places)
    changes: Floats  # from each clock to the next, over the term's size there
    is_complete: bool

    def jumps(self) -> Floats:
        """The clocks just before and just after each, so that a step meets one side alone at both its ends."""
        rows = np.flatnonzero((np.diff(self.clocks) <= INSTANT * self.clocks[-1]) & (self.changes > BEND))
        return np.r_[self.clocks[rows], self.clocks[rows + 1]]

    def stations(self, change: float, period: float) -> Floats:
        """Clocks that cut each steep stretch into parts with no more than this change."""
        widths = np.diff(self.clocks)
        is_steep = (self.changes * period > STEEP * widths) & (widths > INSTANT * self.clocks[-1])
        total = np.r_[0.0, np.cumsum(self.changes * is_steep)]
        marks = np.arange(0, total[-1], max(change, total[-1] / MOST_CLOCKS))[1:]
        ends = self.clocks[np.diff(np.r_[False, is_steep, False])]
        return np.r_[ends, np.interp(marks, total, self.clocks)]


def trace(term: Term, places: Floats, period: float) -> Course:
    """At the places of these events, from clock 0 to `period`. Intervals are halved until the term is straight."""
    units = term.process.units

    def events(clocks: Floats) -> Floats:
        rows = np.tile(places, (len(clocks), 1))
        rows[:, TIME] = units.time(clocks).repeat(len(places))
        return rows

    def at(clocks: Floats) -> Floats:
        return term.at(events(clocks)).reshape(len(clocks), -1)

    is_bounded = term.stray(places, np.zeros(places.shape[1])) is not None
    edges = np.linspace(0, period, (FIRST_INTERVALS if is_bounded else FIRST_UNBOUNDED) + 1)
    first = at(edges)
    median = np.median(np.nan_to_num(first), axis=0)
    least = np.median(np.nan_to_num(np.abs(first - median)), axis=0) + term.unit
    clocks, values, width = [edges], [first], float(edges[1])
    starts, before, after = edges[:-1], first[:-1], first[1:]
    while len(starts) and width > INSTANT * period / 2 and sum(map(len, clocks)) + len(starts) <= MOST_CLOCKS:
        width /= 2
        middle = at(starts + width)
        size = least + np.abs(middle - median)
        is_open = np.abs(middle - (before + after) / 2) > BEND * size / 2
        radii = np.r_[np.zeros(places.shape[1] - 1), width * units.frame.duration_unit]
        if (stray := term.stray(events(starts + width), radii)) is not None:
            is_open |= stray.reshape(middle.shape) > 2 * np.abs(after - before) + HIDDEN * size
        rows = np.flatnonzero(is_open.any(axis=1))
        clocks.append(starts[rows] + width)
        values.append(middle[rows])
        starts = np.r_[starts[rows], clocks[-1]]
        before, after = np.r_[before[rows], middle[rows]], np.r_[middle[rows], after[rows]]
    order = np.argsort(np.concatenate(clocks), kind="stable")
    ordered = np.concatenate(values)[order]
    size = least + np.maximum(np.abs(ordered[1:] - median), np.abs(ordered[:-1] - median))
    changes = np.nan_to_num(np.abs(np.diff(ordered, axis=0)) / size).max(axis=1)
    return Course(np.concatenate(clocks)[order], ordered, changes, not len(starts) or width <= INSTANT * period / 2)


def switches(term: Term, edges: Floats) -> Floats:
    """Like `Course.jumps`, where a comparison of t alone turns between `edges`, wherever in space that matters."""
    expression, found = term.formula.expression, [np.empty(0)]
    for name, gap in expression.comparisons() if expression else ():
        if name == "t":
            found.append(_turns(gap, term.process.units.time, edges))
    return np.concatenate(found)


def _turns(gap: Callable[[Floats], Floats], time: Callable[[Floats], Floats], edges: Floats) -> Floats:
    # A gap of exactly 0 may count for either side, so the clocks enclose the whole of it.
    signs = np.sign(np.nan_to_num(gap(time(edges))))
    rows = np.flatnonzero(np.diff(signs))
    low, high = edges[rows], edges[rows + 1]
    slack = INSTANT * high
    for _ in range(44):
        middle = (low + high) / 2
        is_before = np.sign(np.nan_to_num(gap(time(middle)))) == signs[rows]
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return np.r_[low - slack, high + slack]
