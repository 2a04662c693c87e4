"""The laws of Brownian motion with constant drift on an interval whose ends absorb or reflect."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcpde.arrays import Floats, Ints
from mcpde.errors import InputError
from mcpde.laws.inversion import quantiles
from mcpde.laws.resolvent import EARLY, LATE, Laws, Resolvent

MAX_PECLET = 1e6
BLOCK = 512  # values at a time, each with 60 complex nodes
LONGEST = 700.0  # the log of the longest exit time that is drawn; beyond it, a draw is infinite

Size = int | tuple[int, ...] | None


@dataclass(frozen=True)
class Interval:
    """dX = drift dt + sigma dB between `low` and `high`. Each of `ends` is "absorbing" or "reflecting".

    Arguments broadcast against each other. A `side` is 0 for the low end and 1 for the high one; None means either.
    A `seed` is anything that `numpy.random.default_rng` takes, a Generator included.
    """

    low: float = -1.0
    high: float = 1.0
    ends: tuple[str, str] = ("absorbing", "absorbing")
    drift: float = 0.0
    sigma: float = 1.0

    def __post_init__(self) -> None:
        if len(self.ends) != 2 or not set(self.ends) <= {"absorbing", "reflecting"}:
            raise InputError('ends: give two of "absorbing" and "reflecting", for the low end and the high one')
        if not (1e-60 < self._width < 1e60 and 1e-60 < self.sigma < 1e60):
            raise InputError("high - low and sigma must be positive, and within 1e-60 to 1e60; correct them")
        if not abs(self.drift) * self._width <= MAX_PECLET * self.sigma**2:
            raise InputError(
                f"drift: |drift| (high - low) / sigma² must be at most {MAX_PECLET:g}; use a shorter interval"
            )

    def density(self, time: ArrayLike, start: ArrayLike, place: ArrayLike) -> Floats:
        """Of being at `place` at `time`, and not yet absorbed."""
        time, start, place = self._scaled(time, start, place)
        inside = (place >= 0) & (place <= 1)
        density = self._laws(time, start, np.clip(place, 0, 1)).density
        return np.maximum(density, 0) * inside * self._decay(time) / self._width

    def distribution(self, time: ArrayLike, start: ArrayLike, place: ArrayLike) -> Floats:
        """The chance of being at or below `place` at `time`, and not yet absorbed."""
        time, start, place = self._scaled(time, start, place)
        below = self._below(time, start, np.clip(place, 0, 1))[0] * self._decay(time)
        return np.where(time > 0, below, (start <= place) & ~self._is_absorbed(start))[()]

    def survival(self, time: ArrayLike, start: ArrayLike) -> Floats:
        """The chance of not being absorbed by `time`."""
        return np.exp(self.log_survival(time, start))

    def log_survival(self, time: ArrayLike, start: ArrayLike) -> Floats:
        """Good where `survival` underflows."""
        time, start = self._scaled(time, start)
        boost = self._boost(time, start)
        with np.errstate(divide="ignore"):
            return np.minimum(np.log(self._alive(time, start, boost)) - boost + self._log_decay(time), 0)

    def exit_density(self, time: ArrayLike, start: ArrayLike, side: int | None = None) -> Floats:
        """Of being absorbed at `time`, on `side`."""
        time, start = self._scaled(time, start)
        return self._exit(time, start, side)[1] * ~self._is_absorbed(start) / self._time_unit

    def exit_probability(self, time: ArrayLike, start: ArrayLike, side: int | None = None) -> Floats:
        """The chance of being absorbed on `side` by `time`, which may be infinite."""
        time, start = self._scaled(time, start)
        return self._exit(time, start, side)[0]

    def mean_exit_time(self, start: ArrayLike) -> Floats:
        _, start = self._scaled(0, start)
        flat = start.ravel()
        total = np.full(len(flat), 0.0 if self._sides() else np.inf)
        for side in self._sides():
            total += (2 * side - 1) * self._unit.mean_flow_time(flat, np.full(len(flat), float(side)))
        return np.where(self._is_absorbed(start), 0, np.maximum(total, 0).reshape(start.shape)) * self._time_unit

    def sample_exit(self, start: ArrayLike, size: Size = None, seed: Any = None) -> tuple[Floats, Ints]:
        """Times and sides of absorption."""
        if not self._sides():
            raise InputError('both ends reflect, so there is no exit; make one "absorbing", or use sample_place')
        generator, (_, start) = np.random.default_rng(seed), self._scaled(0, start)
        ever = [self._exit(np.full(start.shape, np.inf), start, side)[0] for side in (0, 1)]
        alike, (start, *ever) = start.size == 1, _sized(size, start, *ever)
        sides, times = (
            (generator.random(start.shape) * (ever[0] + ever[1]) >= ever[0]).astype(int),
            np.zeros(start.shape),
        )
        for side in self._sides():
            chosen = (sides == side) & (start != side)
            times[chosen] = self._exit_times(start[chosen], side, ever[side][chosen], alike, generator)
        return times[()] * self._time_unit, sides[()]

    def sample_place(self, time: ArrayLike, start: ArrayLike, size: Size = None, seed: Any = None) -> Floats:
        """Places at `time`, given no absorption by then, however unlikely that is."""
        time, start = self._scaled(time, start)
        boost = self._boost(time, start)
        alive = self._alive(time, start, boost)
        if not alive.all():
            raise InputError("start: it is on an absorbing end, where nothing survives; move it inside")
        alike, sized = time.size == 1, _sized(size, time, start, boost, alive)
        time, start, boost, alive = (values.ravel() for values in sized)

        def law(place: Floats, rows: Ints) -> tuple[Floats, Floats]:
            below, density = self._below(time[rows], start[rows], place, boost[rows])
            return below / alive[rows], density / alive[rows]

        place = quantiles(law, np.random.default_rng(seed).random(len(time)), start, 0, 1, alike)
        return self.low + self._width * np.where(time > 0, place, start).reshape(sized[0].shape)

    # From here on, places and times are those of a standard motion on (0, 1).

    @property
    def _width(self) -> float:
        return self.high - self.low

    @property
    def _time_unit(self) -> float:
        return (self._width / self.sigma) ** 2

    @cached_property
    def _unit(self) -> Resolvent:
        reflects = (self.ends[0] == "reflecting", self.ends[1] == "reflecting")
        return Resolvent(reflects, self.drift * self._width / self.sigma**2)

    def _sides(self, side: int | None = None) -> list[int]:
        if side not in (0, 1, None):
            raise InputError("side: give 0 for the low end, 1 for the high one, or None for either")
        return [end for end in (0, 1) if self.ends[end] == "absorbing" and side in (end, None)]

    def _is_absorbed(self, start: Floats) -> Any:
        return np.isin(start, self._sides())

    def _scaled(self, time: ArrayLike, *places: ArrayLike) -> list[Floats]:
        times, start, *rest = np.broadcast_arrays(*(np.asarray(values, float) for values in (time, *places)))
        if not (times >= 0).all():
            raise InputError("time: it must be 0 or more")
        if not ((self.low <= start) & (start <= self.high)).all():
            raise InputError(f"start: it must be between {self.low:g} and {self.high:g}")
        if np.isnan(rest).any():
            raise InputError("place: it is not a number; correct it")
        return [
            np.asarray(times / self._time_unit),
            *(np.asarray((x - self.low) / self._width) for x in (start, *rest)),
        ]

    def _laws(self, time: Floats, start: Floats, place: Floats | float, boost: Floats | float = 0.0) -> Laws:
        """At LATE, for a later time."""
        given = [values.ravel() for values in np.broadcast_arrays(np.minimum(time, LATE), start, place, boost)]
        found = np.empty((len(Laws._fields), time.size))
        for first in range(0, time.size, BLOCK):
            found[:, first : first + BLOCK] = self._unit.at(*(values[first : first + BLOCK] for values in given))
        return Laws(*found.reshape(len(found), *time.shape))

    def _log_decay(self, time: Floats) -> Floats:
        """From LATE to `time`. Even a rate that underflows acts in the end."""
        rate = max(self._unit.slowest_rate, 5e-324)
        with np.errstate(over="ignore"):
            return -rate * np.maximum(time - LATE, 0) if self._sides() else np.zeros(time.shape)

    def _decay(self, time: Floats) -> Floats:
        return np.exp(self._log_decay(time))

    def _boost(self, time: Floats, start: Floats) -> Floats:
        return self._unit.boost(np.minimum(time, LATE).ravel(), start.ravel()).reshape(time.shape)

    def _alive(self, time: Floats, start: Floats, boost: Floats) -> Floats:
        if not self._sides():
            return np.ones(time.shape)
        alive = sum((2 * side - 1) * self._laws(time, start, side, boost).to_pass for side in self._sides())
        return np.where(time > 0, np.maximum(alive, 0), 1) * ~self._is_absorbed(start)

    def _below(self, time: Floats, start: Floats, place: Floats, boost: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """The distribution function and the density. What is below a place will leave past it, or at the low end."""
        laws = self._laws(time, start, place, boost)
        if not self._sides():
            below = ((start < place) | ((start == place) & (place > 0.5))) - laws.passed
        else:
            below = laws.to_pass - (self._laws(time, start, 0, boost).to_pass if 0 in self._sides() else 0)
        return np.maximum(below, 0) * ~self._is_absorbed(start), laws.density

    def _exit(self, time: Floats, start: Floats, side: int | None) -> tuple[Floats, Floats]:
        """The chance by `time`, and the density."""
        chance, density = np.zeros(time.shape), np.zeros(time.shape)
        for end in self._sides(side):
            laws, outward = self._laws(time, start, end), 2 * end - 1
            by_then = outward * (laws.passed - laws.to_pass * np.expm1(self._log_decay(time)))
            chance = chance + np.where(self._is_absorbed(start), start == end, np.maximum(by_then, 0))
            density = density + np.maximum(outward * laws.flux, 0) * self._decay(time)
        return np.minimum(chance, 1), density

    def _exit_times(
        self, start: Floats, side: int, ever: Floats, alike: bool, generator: np.random.Generator
    ) -> Floats:
        def law(log_time: Floats, rows: Ints) -> tuple[Floats, Floats]:
            chance, density = self._exit(np.exp(log_time), start[rows], side)
            return chance / ever[rows], density * np.exp(log_time) / ever[rows]

        gap, shortest = np.abs(side - start), math.log(EARLY)
        guess = np.maximum(2 * np.log(gap) - np.log1p(gap * abs(self._unit.drift)), shortest)
        log_time = quantiles(law, generator.random(len(start)), guess, shortest, LONGEST, alike)
        return np.where(log_time > LONGEST - 1e-9, np.inf, np.exp(log_time))


def _sized(size: Size, *arrays: Floats) -> list[Floats]:
    try:
        return [np.broadcast_to(values, np.shape(values) if size is None else size) for values in arrays]
    except (TypeError, ValueError):
        raise InputError(f"size: give a shape that the arguments' shape {np.shape(arrays[0])} broadcasts to") from None
