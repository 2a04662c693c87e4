"""Sharp features of the coefficients, found before any walk: the clocks at which every walker must pause, the rate
at which absorption must be looked at, and what the user should know of the rest."""

import math
from weakref import WeakKeyDictionary

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import format_point
from mcpde.problem.formula import TIME
from mcpde.problem.payoff import Payoff
from mcpde.problem.posed import Posed
from mcpde.problem.sharp.course import INSTANT, Course, switches, trace
from mcpde.problem.sharp.peaks import Peaks, find_peaks
from mcpde.problem.sharp.terms import Term, Unprobed, varying_terms

LONG_LIFE = 64.0  # hundreds of times as long as it takes to cross the domain; later, only comparisons are followed
SHORT_LIFE = 4.0  # followed instead, for a term that changes too often
MOST_PAUSES = 10**6
PLACES = 8  # at which a term's course in time is traced
FASTEST = 1e4  # looks at a narrow absorption in the time that it takes to cross the domain
TOWERING = 8  # times a term's usual spread
OUT_OF_REACH = 10.0  # kT above the potential's median
NARROW = 0.01  # of the domain
NEGLIGIBLE = 1e-3  # a peak's height times its share of the domain


class Sharpness:
    """Absorption is in working units: `peak` is how far from its median it is wherever that matters."""

    def __init__(self, posed: Posed) -> None:
        process = posed.process
        self.warnings: list[str] = []
        self.peak, self.lowest = 0.0, math.inf
        self.absorption: Course | None = None
        self._horizon, self._time = process.horizon, process.units.time
        self._period = process.horizon if math.isfinite(process.horizon) else LONG_LIFE
        self._jumps, self._motion = [np.empty(0)], list[Course]()
        for term in varying_terms(posed) if process.horizon else ():
            try:
                self._search(term, term.formula is posed.payoff.absorption.formula)
            except Unprobed as error:
                self._doubt(
                    term, f"it could not be searched for jumps and peaks ({error.__cause__})", "define it there"
                )

    def pauses(self, level: float) -> Floats:
        """In order, and ending with the horizon. Those in a brief or steep stretch close up in proportion to a kernel's
        `level`, as its own steps do, so that no part of its bias can hide from the comparison of levels."""
        period = self._period if math.isfinite(self._horizon) else 1.0
        clocks = self._jumps + [course.stations(level / 2, period) for course in self._motion]
        if self._motion:
            edges = np.unique(np.concatenate([[0.0, self._period], *self._jumps]))
            lengths = np.diff(edges)
            brief = (lengths > 16 * INSTANT * self._period) & (lengths < period / 4)
            parts = min(math.ceil(1 / level), max(MOST_PAUSES // max(int(brief.sum()), 1), 1))
            clocks.append((edges[:-1][brief, None] + lengths[brief, None] * np.arange(1, parts) / parts).ravel())
        clocks += [self.absorption.stations(0.5, period)] if self.absorption else []
        ordered = np.unique(np.concatenate(clocks))
        return np.r_[ordered[(ordered > 0) & (ordered < self._horizon)], self._horizon]

    def absorption_rates(self, posed: Posed, pauses: Floats) -> tuple[float, Floats]:
        """A steady discount, and up to each pause a rate that is twice as large as any departure from it."""
        seen, clocks = posed.payoff.absorption(posed.interior, posed.clocks), posed.clocks
        median = float(np.median(seen))
        # A narrow trough must not set the discount, which would then have to be undone everywhere else.
        discount = max(float(seen.min()), median - 2 * float(np.quantile(np.abs(seen - median), 0.95)) - 1)
        departures = np.abs(seen - discount)
        if self.absorption and len(pauses) > 1:
            traced = np.nan_to_num(np.abs(self.absorption.values - discount)).max(axis=1)
            clocks = np.r_[clocks, self.absorption.clocks]
            departures = np.r_[departures, traced]
        largest = np.full(len(pauses), max(2.0, self.peak and self.peak + median - discount))
        np.maximum.at(largest, pauses[:-1].searchsorted(clocks), departures)
        if self.absorption and len(pauses) > 1:  # a stretch may lie between two clocks of the course
            middles = (pauses[:-1] + np.r_[0.0, pauses[:-2]]) / 2
            largest[:-1] = np.maximum(largest[:-1], np.interp(middles, self.absorption.clocks, traced))
        return discount, 2 * largest

    def _search(self, term: Term, is_absorption: bool) -> None:
        formula, places = term.formula, term.events[:1]
        if formula.axes:
            moments = self._time(min(self._period, 1.0) * np.array([0.137, 0.519, 0.883][: 1 + 2 * formula.uses_time]))
            found = [find_peaks(term, moment, moment) for moment in moments]
            for peaks in found:
                (self._take_absorption if is_absorption else self._judge_motion)(term, peaks)
            if formula.uses_time:
                found.append(find_peaks(term, *sorted(self._time(np.array([0.0, self._period])))))
            spread = term.events[:: max(len(term.events) // PLACES, 1)]
            places = np.concatenate([spread, *(peaks.events[:1] for peaks in found)])
        if not formula.uses_time:
            return
        course = trace(term, places, self._period)
        if not (course.is_complete or math.isfinite(self._horizon)):
            course = trace(term, places, SHORT_LIFE)
        edges = np.linspace(0, self._period, 1025)
        edges = edges if math.isfinite(self._horizon) else np.r_[edges, np.geomspace(LONG_LIFE, 1e12, 1025)[1:]]
        jumps, turns = course.jumps(), switches(term, edges)
        if len(jumps):  # most turns are among the jumps, and each pause costs a step
            known = np.sort(jumps)
            nearby = np.searchsorted(known, turns + np.array([[-4], [4]]) * INSTANT * self._period)
            turns = turns[nearby[0] == nearby[1]]
        self._jumps += [jumps, turns]
        if is_absorption:
            self.absorption = course._replace(values=course.values / term.unit)
            self.lowest = min(self.lowest, float(np.nan_to_num(course.values).min()) / term.unit)
        else:
            self._motion.append(course)
        if not course.is_complete:
            self._doubt(term, "it changes too often in time for steps to follow", "use its average over time")

    def _take_absorption(self, term: Term, peaks: Peaks) -> None:
        if not len(peaks.heights):
            return
        # Looks that are this frequent keep the variance of the weights finite, even beside a singularity.
        wanted = min(float(peaks.heights[0]), 2 * peaks.load(term))
        allowed = FASTEST / min(4 * self._horizon, 1.0)
        self.peak = max(self.peak, min(wanted, allowed))
        self.lowest = min(self.lowest, float(term.at(peaks.events).min()) / term.unit)
        if wanted > allowed:
            self._doubt(
                term,
                f"its peak near {_place(peaks)} is too high for walks to sample well",
                "make it lower and wider, or an absorbing wall",
            )

    def _judge_motion(self, term: Term, peaks: Peaks) -> None:
        towers = peaks.heights > TOWERING * term.usual[1] / term.unit + 1
        if (potential := term.process.advection.potential) and len(peaks.heights):
            # A force that is strong only high on the potential's walls is never met.
            there, usual = (
                potential.energy.unchecked(e[:, :TIME], e[:, TIME], 0 * e[0]) for e in (peaks.events, term.events)
            )
            towers &= ~(there > np.median(usual) + OUT_OF_REACH)
        if peaks.shares[towers].sum() < NARROW and (peaks.heights * peaks.shares)[towers].sum() > NEGLIGIBLE:
            cause = f"it has a narrow peak near {_place(peaks)}, which steps may pass over"
            self._doubt(term, cause, "make it lower and wider, or compare with a run at a much shorter fixed step")

    def _doubt(self, term: Term, cause: str, remedy: str) -> None:
        if not any(warning.startswith(f"{term.formula.key}: {cause[:12]}") for warning in self.warnings):
            self.warnings.append(f"{term.formula.key}: {cause}, so the error may be larger than is reported; {remedy}")


def _place(peaks: Peaks) -> str:
    return format_point(float(f"{x:.4g}") for x in peaks.events[0, :TIME])


_FOUND: WeakKeyDictionary[Payoff, Sharpness] = WeakKeyDictionary()


def sharpness_of(posed: Posed) -> Sharpness:
    """All stages of a run share it."""
    if posed.payoff not in _FOUND:
        _FOUND[posed.payoff] = Sharpness(posed)
    return _FOUND[posed.payoff]
