"""Standard Brownian motion with drift on (0, 1), from the Laplace transforms in time of its density and its flux.

They are inverted by the trapezoidal rule on a parabola through the integrand's saddle point. Unlike a series of images
or of eigenfunctions, that has no large terms that cancel, at any time and for any drift.

The parabola is s = w² / 2 - `edge` with w = c + iu. It encloses every pole but two, whose residues are added when
it passes to their left: s = 0 in a time integral, and the slow mode that a drift into a reflecting end traps.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mcpde.arrays import Floats

EARLY, LATE = 1e-90, 8.0  # after LATE, every mode but the slowest is below 1e-17 of it
TRAPPING = 4.0  # a drift into a reflecting end sets its slowest mode well apart from here on
STEP = 0.16
NODES = (np.arange(60) + 0.5) * STEP  # u √t
CIRCLE = np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)  # its upper half


class Laws(NamedTuple):
    """At a time and a place. Flux counts towards 1."""

    density: Floats
    flux: Floats
    passed: Floats  # the integral of the flux up to the time
    to_pass: Floats  # and from then on


class Resolvent:
    def __init__(self, reflects: tuple[bool, bool], drift: float) -> None:
        self.reflects, self.drift = reflects, drift
        pull = drift if reflects[1] else -drift  # into the reflecting end, if there is just one
        self.trapped = all(reflects) or (any(reflects) and pull > TRAPPING)
        # The first enclosed mode is sin(ωx); ω² is negative for a sinh.
        self.omega_squared = _first_mode(pull, self.trapped) if reflects[0] != reflects[1] else math.pi**2
        self.edge = (drift**2 + self.omega_squared) / 2
        self.shortfall = 0.0  # the trapped mode is sinh((pull - shortfall) x)
        if self.trapped and not all(reflects):
            for _ in range(12):
                self.shortfall = (2 * pull - self.shortfall) * math.exp(2 * (self.shortfall - pull))
        self.slowest_rate = self.shortfall * (pull - self.shortfall / 2) if self.trapped else self.edge

    def at(self, time: Floats, start: Floats, place: Floats, boost: Floats) -> Laws:
        """For flat arrays, and times up to LATE. All is multiplied by exp(boost), which must be 0 if `trapped`."""
        time = np.maximum(time, EARLY)
        unit, pole = 1 / np.sqrt(time), math.sqrt(2 * self.edge)
        c = np.sqrt(np.maximum(((place - start) / time) ** 2 + min(self.omega_squared, 0), unit**2))
        crossed = (c < pole) & (pole > 2 * unit)
        c = np.where(crossed, np.minimum(c, pole - unit), np.maximum(c, pole + unit))
        vertex = (c - pole) * (c + pole) / 2
        w = c[:, None] + 1j * unit[:, None] * NODES
        along = w.imag * (1j * w.real - w.imag / 2)
        s, exponent = vertex[:, None] + along, (vertex * time + boost)[:, None] + along * time[:, None]
        density, flux = self._transforms(s, np.sqrt(w * w - self.omega_squared), start, place, exponent)
        w *= unit[:, None] * STEP / np.pi
        density, flux, passed = ((values * w).real.sum(axis=1) for values in (density, flux, flux / s))

        # Left of the pole, `passed` lacks its limit, and so is minus what is still to pass.
        regular = self._round_zero(start, place, np.where(crossed, 0.0, boost))[1].real.mean(axis=1)
        slow_density, slow_flow = self._trapped_mode(start, place)
        decay, spent = np.exp(-self.slowest_rate * time), -np.expm1(-self.slowest_rate * time)
        return Laws(
            density + crossed * slow_density * decay,
            flux + crossed * slow_flow * self.slowest_rate * decay,
            passed + crossed * (regular + slow_flow * spent),
            np.where(crossed, slow_flow * decay, regular + slow_flow) - passed,
        )

    def boost(self, time: Floats, start: Floats) -> Floats:
        """About minus the log of the survival, so that boosted laws do not underflow."""
        if self.trapped:
            return np.zeros(len(time))
        beyond = np.maximum(abs(self.drift) * time - (1 - start if self.drift > 0 else start), 0)
        return beyond**2 / (2 * np.maximum(time, EARLY))

    def mean_flow_time(self, start: Floats, place: Floats) -> Floats:
        """The integral of time × flux."""
        s, flux = self._round_zero(start, place, np.zeros(len(start)))
        slow_flow = self._trapped_mode(start, place)[1]
        with np.errstate(divide="ignore", over="ignore"):
            slow = np.divide(slow_flow, self.slowest_rate, out=np.zeros(len(start)), where=slow_flow != 0)
        return np.asarray(slow - (flux / s).real.mean(axis=1))

    def _round_zero(self, start: Floats, place: Floats, boost: Floats) -> tuple[Any, Any]:
        """A circle that holds s = 0 and the trapped mode, and the flux's transform on it."""
        s = CIRCLE * min(self.edge / 4, max(abs(self.drift), 1))
        return s, self._transforms(s, np.sqrt(self.drift**2 + 2 * s), start, place, boost[:, None])[1]

    def _transforms(self, s: Any, k: Any, start: Floats, place: Floats, exponent: Any) -> tuple[Any, Any]:
        """Of the density and the flux, times exp(exponent), with k² = drift² + 2s. All is seen from the start, looking
        towards the place: an end is behind, and one ahead."""
        up = ((place > start) | ((place == start) & (place > 0.5)))[:, None]
        start, place = start[:, None], place[:, None]
        larger = k + abs(self.drift)
        downstream = up == (self.drift > 0)
        plus, minus = np.where(downstream, larger, 2 * s / larger), np.where(downstream, 2 * s / larger, larger)
        back, front = np.where(up, *self.reflects), np.where(up, *self.reflects[::-1])
        behind, ahead = -2 * k * np.where(up, start, 1 - start), -2 * k * np.where(up, 1 - place, place)

        if self.reflects[0] == self.reflects[1]:
            wronskian = -np.expm1(-2 * k) * (2 * s if self.reflects[0] else 1)
        else:
            wronskian = np.where(back, plus, minus) + np.where(back, minus, plus) * np.exp(-2 * k)
        common = np.exp(exponent - minus * np.abs(place - start)) / (k * wronskian)
        common *= np.where(back, plus + minus * np.exp(behind), -np.expm1(behind))
        echo, no_echo = np.exp(ahead), -np.expm1(ahead)
        flux = np.where(front, s * no_echo, (plus + minus * echo) / 2) * np.where(up, 1, -1)
        return common * np.where(front, minus + plus * echo, no_echo), common * flux

    def _trapped_mode(self, start: Floats, place: Floats) -> tuple[Floats, Floats]:
        """Its density at time 0, and all that it will carry past the place."""
        none, pull = np.zeros(len(start)), abs(self.drift)
        if not self.trapped:
            return none, none
        if self.drift < 0:
            start, place = 1 - start, 1 - place
        if all(self.reflects):
            return np.exp(-2 * pull * (1 - place)) / _exprel(np.array(-2 * pull)), none
        rest, kappa, gap = 1 - place, pull - self.shortfall, self.shortfall
        size = -np.expm1(-2 * kappa * start) * np.exp(gap * (1 - start)) * 2 * kappa
        size /= 1 - math.exp(-4 * kappa) - 4 * kappa * math.exp(-2 * kappa)
        beyond = rest * (_exprel(-(pull + kappa) * rest) - math.exp(-2 * kappa) * _exprel(-gap * rest))
        density = -np.expm1(-2 * kappa * place) * np.exp(-(pull + kappa) * rest)
        return size * density, -math.copysign(1, self.drift) * size * beyond


def _exprel(x: Floats) -> Floats:
    return np.asarray(np.divide(np.expm1(x), x, out=np.ones(x.shape), where=x != 0))


def _first_mode(pull: float, trapped: bool) -> float:
    """The least ω², other than a trapped mode's, with ω cot ω = pull."""

    def slope(square: float) -> float:
        root = math.sqrt(abs(square))
        return root / (math.tan(root) if square > 0 else math.tanh(root)) if square else 1.0

    bracket = (math.pi**2, 4 * math.pi**2) if trapped else (-(TRAPPING**2), math.pi**2)
    return _bisect(lambda square: slope(square) > pull, *bracket)


def _bisect(is_below: Callable[[float], bool], low: float, high: float) -> float:
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if is_below(middle) else (low, middle)
    return high
