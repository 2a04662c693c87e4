"""What the two constructions of an ε-strong Brownian path share."""

import math
import numbers
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from mcpde.plugin import Bools, Floats, InputError, Stream, new_stream

MAX_VALUES = 2**24  # intervals × dimension


class StrongBrownian(ABC):
    """A standard Brownian motion from 0, known at `times` as `values` (one row for each), and enclosed in between.

    Refining reveals more of the same path: it never changes a value, and never widens the envelope.
    """

    _cells: Floats  # (intervals, dimension, fields); the first field is the envelope's bottom, the second its top

    def __init__(self, dimension: int = 1, horizon: float = 1.0, seed: int | np.random.Generator | None = None) -> None:
        if not isinstance(dimension, numbers.Integral) or not 1 <= dimension <= 1000:
            raise InputError(f"dimension: should be a whole number from 1 to 1000, not {dimension!r}")
        if not 1e-100 <= horizon <= 1e100:
            raise InputError(f"horizon: should be a positive, finite time, not {horizon!r}")
        generator = np.random.default_rng(seed)
        self._stream: Stream = new_stream(generator)
        self.times: Floats = np.array([0.0, horizon])
        self.values: Floats = np.array([np.zeros(dimension), generator.normal(0, math.sqrt(horizon), dimension)])
        self._enclose_whole()

    @property
    def lower(self) -> Floats:
        """Shape (intervals, dimension): the path stays above this on each interval."""
        return self._cells[..., 0].copy()

    @property
    def upper(self) -> Floats:
        """The path stays below this."""
        return self._cells[..., 1].copy()

    @property
    def error(self) -> float:
        """No coordinate is ever further than this from the straight lines through `values`."""
        return float(self._errors().max())

    def refine(self, tolerance: float | None = None) -> Self:
        """Halve intervals until `error` is at most `tolerance`; with none given, halve each once."""
        if tolerance is None:
            self._halve(np.ones(len(self._cells), bool))
            return self
        if not tolerance > 0:
            raise InputError(f"tolerance: should be positive, not {tolerance!r}")
        self._check_size(self.times[-1] / tolerance / tolerance)
        while (wide := self._errors().max(axis=1) > tolerance).any():
            self._halve(wide)
        return self

    def plot(self, axis: Any = None) -> Any:
        """Draw each coordinate within its envelope on a Matplotlib axis, and return the axis."""
        axis = axis or new_axis()
        for i, (values, lower, upper) in enumerate(zip(self.values.T, self.lower.T, self.upper.T, strict=True)):
            [line] = axis.plot(self.times, values, linewidth=0.8, label=f"B{i + 1}")
            sides = (np.r_[side, side[-1]] for side in (lower, upper))
            axis.fill_between(self.times, *sides, step="post", color=line.get_color(), alpha=0.25, linewidth=0)
        axis.set(xlabel="t")
        return axis

    def _errors(self) -> Floats:
        starts, ends = self.values[:-1], self.values[1:]
        return np.maximum(self.upper - np.minimum(starts, ends), np.maximum(starts, ends) - self.lower)

    def _check_size(self, intervals: float) -> None:
        if intervals * self.values.shape[1] > MAX_VALUES:
            raise InputError(
                f"tolerance: the path would hold more than {MAX_VALUES:,} values, as its size grows with "
                "horizon / tolerance²; allow a larger tolerance"
            )

    def _halve(self, chosen: Bools) -> None:
        rows = np.flatnonzero(chosen)
        self._check_size(len(chosen) + len(rows))
        early, late = self._cells[rows], self._cells[rows]
        lengths, middles = np.diff(self.times)[rows], np.empty(early.shape[:2])
        self._draw_halves(lengths, self.values[rows], self.values[rows + 1], middles, early, late)
        self._cells[rows] = early
        self._cells = np.insert(self._cells, rows + 1, late, axis=0)
        self.values = np.insert(self.values, rows + 1, middles, axis=0)
        self.times = np.insert(self.times, rows + 1, self.times[rows] + lengths / 2)

    @abstractmethod
    def _enclose_whole(self) -> None:
        """Set `_cells`, given the two ends of the path."""

    @abstractmethod
    def _draw_halves(
        self, lengths: Floats, starts: Floats, ends: Floats, middles: Floats, early: Floats, late: Floats
    ) -> None:
        """Fill `middles`, and turn `early` and `late` from copies of the intervals' cells into their halves'."""


def new_axis() -> Any:
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
