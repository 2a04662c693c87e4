"""The equation for s, where u = exp(φ) s and φ is the logarithm of an envelope: Doob's transform.

Inside, ds/dt + ½ a : ∇²s + (b + a ∇φ)·∇s + growth × s + f exp(-φ) = 0, and the growth is 0 if exp(φ) is a solution.
"""

from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.guides.smooth.splines import Spline
from mcpde.kernels.frozen.coefficients import Coefficients
from mcpde.problem.payoff import Payoff

DEPTH = 1e-6  # inside a wall, where it is asked whether the noise fades there


class Rows(NamedTuple):
    """At each of some places: `factors` times the jet of s, summed, plus `data`, should be 0."""

    factors: Floats  # the first row is the growth
    data: Floats

    def residual(self, jet: Floats) -> Floats:
        return np.asarray(np.einsum("jn,jn->n", self.factors, jet) + self.data)


class Field(Protocol):
    def at(self, place: Floats, clock: Floats) -> tuple[Floats, Floats]:
        """Its jet, and its derivative by the clock."""


class Tilted:
    """The envelope and s depend on the coordinates in `axes`, by default all, and jets have rows for those alone."""

    def __init__(
        self, payoff: Payoff, coefficients: Coefficients, envelope: Field, axes: list[int] | None = None
    ) -> None:
        self.payoff, self.coefficients, self.envelope, self.process = payoff, coefficients, envelope, payoff.process
        self.axes: list[int] | slice = slice(None) if axes is None else axes
        self.size = len(np.arange(self.process.dimension)[self.axes])
        self.is_flat = isinstance(envelope, Spline) and not np.ptp(envelope.coefficients)

    def jet(self, field: Field, place: Floats, clock: Floats) -> tuple[Floats, Floats]:
        return field.at(place[:, self.axes], clock)

    def motion(self, place: Floats, clock: Floats) -> tuple[Floats, Floats]:
        """The covariance and the steered drift, as kernels take them."""
        covariance, drift = self.coefficients.at(place, clock)
        if self.is_flat:
            return covariance, drift
        slope = np.zeros(place.T.shape)
        slope[self.axes] = self.jet(self.envelope, place, clock)[0][1 : 1 + self.size]
        return covariance, drift + _times(covariance, slope)

    def inside(self, place: Floats, clock: Floats) -> Rows:
        """Per unit of time, but for ds/dt."""
        (covariance, drift), size, full = self.coefficients.at(place, clock), self.size, place.shape[1]
        if len(covariance) > full:
            covariance = covariance.reshape(full, full, -1)[self.axes][:, self.axes].reshape(size**2, -1)
        else:
            covariance = covariance[self.axes]
        factors = np.zeros((1 + size + size**2, len(place)))
        factors[0], factors[1 : 1 + size] = -self.payoff.absorption(place, clock), drift[self.axes]
        factors[1 + size :: 1 if len(covariance) > size else size + 1] = covariance / 2
        jet, rate = self.jet(self.envelope, place[: 1 if self.is_flat else None], clock)
        if not self.is_flat:
            slope = jet[1 : 1 + size]
            pull = _times(covariance, slope)
            factors[0] += rate + np.einsum("jn,jn->n", factors[1:], jet[1:]) + np.einsum("jn,jn->n", pull, slope) / 2
            factors[1 : 1 + size] += pull
        return Rows(factors, _in_units(self.payoff.source(place, clock), jet[0]))

    def on_wall(self, place: Floats, clock: Floats, piece: Ints) -> Rows:
        """Where a wall absorbs, what it pays less s. Elsewhere, the flux that is left over per unit of local time."""
        jet, size, absorbs = self.jet(self.envelope, place, clock)[0], self.size, self.process.absorbs[piece]
        factors, data = np.zeros(jet.shape), np.empty(len(place))
        factors[0], data[absorbs] = -1.0, self.payoff.at_wall(place[absorbs], clock[absorbs], piece[absorbs])
        if len(rows := np.flatnonzero(~absorbs)):
            there = place[rows], clock[rows], piece[rows]
            factors[1 : 1 + size, rows] = push = self.conormal(*there)[self.axes]
            factors[0, rows] = (push * jet[1 : 1 + size, rows]).sum(axis=0) - self.process.leak(*there)
            data[rows] = self.payoff.inflow(*there)
        counts = ~self.is_natural[piece]
        return Rows(factors * counts, _in_units(data, jet[0]) * counts)

    def at_horizon(self, place: Floats) -> Rows:
        jet = self.jet(self.envelope, place, np.full(len(place), self.process.horizon))[0]
        factors = np.zeros(jet.shape)
        factors[0] = -1.0
        return Rows(factors, _in_units(self.payoff.final(place, self.process.horizon), jet[0]))

    def conormal(self, place: Floats, clock: Floats, piece: Ints) -> Floats:
        """Shape (d, n): the push of a reflecting wall."""
        return _times(self.coefficients.covariance(place, clock), self.process.space.normal[piece].T)

    @cached_property
    def is_natural(self) -> Bools:
        """The pieces that take no condition: the noise fades there, and they reflect, or are never reached (Feller).

        The solution is then the one that stays smooth.
        """
        space, absorbs = self.process.space, self.process.absorbs
        if not self.process.diffusion.varies:
            return np.zeros(len(absorbs), bool)
        place, piece = space.boundary_samples()
        normal, clock = space.normal[piece], np.zeros(len(place))
        at_wall, near, deep = (
            (self.conormal(place + depth * normal, clock, piece) * normal.T).sum(axis=0)
            for depth in (1e-6 * DEPTH, DEPTH, 2 * DEPTH)
        )
        inward = (self.coefficients.at(place + DEPTH * normal, clock)[1] * normal.T).sum(axis=0)
        power = np.log2(np.maximum(deep, 1e-300) / np.maximum(near, 1e-300))
        is_unreached = (power > 1.9) | (2 * inward * DEPTH >= (1 - 1e-3) * near)
        is_passive = ~absorbs[piece] & ~self.process.has_flux[piece] & (self.process.leak(place, clock, piece) == 0)
        natural = (at_wall < 1e-3 * near) & (is_passive | (absorbs[piece] & is_unreached))
        return np.asarray(np.bincount(piece, ~natural, len(absorbs)) == 0)


def _times(covariance: Floats, vectors: Floats) -> Floats:
    if len(covariance) == len(vectors):
        return covariance * vectors
    return np.asarray((covariance.reshape(len(vectors), len(vectors), -1) * vectors).sum(axis=1))


def _in_units(data: Floats, log: Floats) -> Floats:
    return data * np.exp(np.minimum(-log, 700.0)) if data.any() else data
