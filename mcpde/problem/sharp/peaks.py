"""Narrow places where a coefficient is far from its usual values. An expression is bounded on ever smaller cells,
which no feature can hide from; a Python function can only be tried at many points."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.problem.formula import TIME
from mcpde.problem.sharp.terms import Term

HALVINGS = 30  # of each axis
MOST_CELLS = 1024  # beyond which a random share stands for all
MOST_AXES = 4
PROBES = 2**15


class Peaks(NamedTuple):
    """Cells that stand out, the highest first."""

    events: Floats
    heights: Floats  # above or below the median, in the term's unit
    shares: Floats  # of the bounding box

    def load(self, term: Term) -> float:
        """About the integral of the squared height along a walk from the highest cell, by Green's function."""
        axes = term.formula.axes
        if not (axes and len(self.heights)):
            return 0.0
        apart = (self.events[:, axes] - self.events[0, axes]) / term.process.frame.extent[axes]
        distance = np.maximum(np.linalg.norm(apart, axis=1), self.shares.min() ** (1 / len(axes)))
        green = [0.0, np.abs(np.log(distance)) / np.pi, 1 / (2 * np.pi * distance)][min(len(axes), 3) - 1]
        nearest = term.process.space.nearest(term.process.frame.to_working(self.events[:, :TIME]))
        # Walks spend little time beside a wall that ends them.
        stay = np.where(term.process.absorbs[nearest.piece], np.minimum(8 * nearest.distance, 1), 1)
        return float((self.heights**2 * self.shares * (1 + green) * stay).sum())


def find_peaks(term: Term, first: float, last: float) -> Peaks:
    """Between two of the user's times, which may be the same."""
    generator, points = np.random.default_rng(0), term.process.frame.to_user(term.process.space.boundary_samples()[0])
    low, high = np.r_[points.min(axis=0), first], np.r_[points.max(axis=0), last]
    axes = term.formula.axes + [TIME] * bool(term.formula.uses_time and first != last)

    def placed(centres: Floats) -> Floats:
        """The coordinates that the formula does not read are those of places where it applies."""
        events = term.events[generator.integers(len(term.events), size=len(centres))]
        events[:, TIME], events[:, axes] = first, centres[:, axes]
        return events

    (median, spread), centres, radii = term.usual, (low + high)[None] / 2, np.abs(high - low) / 2
    ordinary, shares, found = 2 * spread + term.unit, np.ones(1), []
    if len(axes) > MOST_AXES or term.stray(centres, radii) is None:
        events = term.events if term.wall is not None else placed(generator.uniform(low, high, (PROBES, len(low))))
        events = events if term.wall is not None else events[term.applies(events)]
        found.append((events, np.abs(term.at(events) - median), np.full(len(events), 1 / max(len(events), 1))))
        centres = centres[:0]
    for number in range(HALVINGS * len(axes)):
        if not len(centres):
            break
        radii[axis := axes[number % len(axes)]] /= 2
        shift = np.eye(len(radii))[axis] * radii
        centres, shares = np.concatenate([centres - shift, centres + shift]), np.tile(shares / 2, 2)
        if number < 7:
            continue
        height, stray = np.abs(term.at(centres) - median), term.stray(centres, radii)
        assert stray is not None
        # A formula need not make sense outside the domain.
        is_open = ~(height + stray <= ordinary) & (np.isfinite(height) | (number < 8 * len(axes)))
        is_known = is_open & ((stray <= height / 4) | (number + 1 == HALVINGS * len(axes)))
        if is_known.any():
            events, reach = placed(centres[is_known]), 2.0 ** -(number // len(axes))
            applies = term.applies(events, reach)
            found.append((events[applies], height[is_known][applies], shares[is_known][applies]))
        rows = np.flatnonzero(is_open & ~is_known)
        promise = np.log(np.fmin((height + stray)[rows] / ordinary, 1e12)) + 1
        chance = np.minimum(promise * MOST_CELLS / promise.sum(), 1) if len(rows) > MOST_CELLS else np.ones(len(rows))
        kept = generator.random(len(rows)) < chance
        centres, shares = centres[rows[kept]], (shares[rows] / chance)[kept]
    events, heights, shares = map(np.concatenate, zip((centres[:0], shares[:0], shares[:0]), *found, strict=True))
    rows = np.argsort(-heights, kind="stable")
    rows = rows[heights[rows] > ordinary]
    return Peaks(events[rows], heights[rows] / term.unit, shares[rows])
