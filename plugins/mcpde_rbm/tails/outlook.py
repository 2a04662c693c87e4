"""The logarithm of a walker's chance of reaching the level before the base, as pilot walkers teach it.

The guide knows only exponents. The factors beside them can be hundreds, and it places the turns of a way only roughly.
Like the guide, an outlook only steers: a poor one costs time, and adds no bias.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcpde.plugin import Floats, hot
from mcpde_rbm.tails.walkers import Trails

MOST_TERMS, MOST_PATCHES = 200, 18
MOST_FITTED = 12_000  # states; neighbours on a trail tell much the same
TRACE = 0.97  # the λ of temporal differences (Sutton, 1988): a state learns from about 1 / (1 - λ) moves ahead
SWEEPS, DAMPING, LONGEST_STRIDE = 8, 0.8, 4.0  # the last in e-folds, at any state
REFRESH = 4  # sweeps that share their normal equations
LEAST_FLOW = 0.1  # that a state counts for, beside those of the main way; it keeps lesser ways in sight
LARGEST_SURPRISE = 30.0  # the factor by which one walker may beat its outlook
CAUTION = 30.0  # holds each coefficient to its first value, as this many states would


class Outlook(NamedTuple):
    """A smooth blend of patches. Each is linear in z = unit·y and in exp(-z), which bends it near the faces."""

    unit: Floats
    centres: Floats
    sharpness: float
    coefficients: Floats  # by patch

    def stretched(self, factor: float) -> "Outlook":
        """For a level that is higher by this factor. Exponents grow in proportion to it, and so do the ways."""
        return self._replace(unit=self.unit / factor, coefficients=self.coefficients * factor)


def learn(trails: Trails, unit: Floats, generator: np.random.Generator) -> tuple[Outlook, Floats]:
    """Starting from the trails' promises, make each outlook the mean of what follows it."""
    z, width = (np.maximum(trails.states, 0) * unit[:, None]).astype("f4"), 2 * len(unit) + 1
    centres, sharpness = _patches(z, int(np.clip(MOST_TERMS // width, 3, min(MOST_PATCHES, 2 * width))), generator)
    terms = _Terms.of(z, centres, sharpness)
    fitted = slice(None, None, len(trails.moves) // MOST_FITTED + 1)
    some = terms.at(fitted)

    first = np.zeros((len(centres), width))
    first[:, -1] = trails.promises[fitted][some.shares.argmax(axis=1)]
    weights = np.full(some.own.shape[1], CAUTION, "f4")
    inverse = some.inverse(weights)
    first += inverse(some.moments(weights * (trails.promises[fitted] - some.values(first))))
    coefficients, values, surprises = first.copy(), terms.values(first), np.empty(len(trails.moves))
    log_weights, highest = np.log(trails.weights[fitted] + 1e-300), trails.highest[fitted]
    for sweep in range(SWEEPS):
        _look_back(trails, np.clip(values, trails.lowest, trails.highest), surprises)
        # A state counts by its share of the flow to the level. Counted alike, errors of the fit would pass for gains.
        flow = np.minimum(values[fitted], highest) + log_weights
        sample = flow[::7]
        flow = np.exp(np.minimum(flow - np.partition(sample, rank := len(sample) * 9 // 10)[rank], 2.0)) + LEAST_FLOW
        flow *= (trails.moves[fitted] > 0) / flow.mean()
        if sweep % REFRESH == 0:
            # These weights make a step about the logarithm of a surprise.
            inverse = some.inverse(flow * (1 + surprises[fitted]) / 2)
        step = inverse(some.moments(flow * (surprises[fitted] - 1)) + CAUTION * (first - coefficients))
        change = terms.values(step)
        share = DAMPING / max(float(np.abs(change).max()) / LONGEST_STRIDE, 1.0)
        coefficients, values = coefficients + share * step, values + share * change
    return Outlook(unit, centres.astype(float), sharpness, coefficients), np.clip(values, trails.lowest, trails.highest)


@hot
def _look_back(trails: Trails, values: Floats, surprises: Floats) -> None:
    """What followed each state, over what its outlook expects."""
    for n in range(len(values)):
        surprises[n] = 0.0 if trails.moves[n] else 1.0
    for n in range(len(values) - 1, -1, -1):
        surprises[n], parent = min(surprises[n], LARGEST_SURPRISE), trails.parents[n]
        if parent >= 0:
            lead = trails.gains[n] - values[parent] + (0.0 if trails.is_past[n] else values[n])
            ahead = 1.0 if trails.is_past[n] else 1 - TRACE + TRACE * surprises[n]
            surprises[parent] += math.exp(lead) * ahead / trails.moves[parent]


def _squares(z: Floats, centres: Floats) -> Floats:
    """By centre and by column of z."""
    return np.asarray((z**2).sum(axis=0) - 2 * centres @ z + (centres**2).sum(axis=1, keepdims=True))


def _patches(z: Floats, count: int, generator: np.random.Generator) -> tuple[Floats, float]:
    """Centres by Lloyd's iteration, from seeds that lie far apart; and how sharply the patches should part."""
    some = z[:, generator.integers(z.shape[1], size=2000)]
    centres, nearest = np.empty((count, len(z)), z.dtype), np.full(some.shape[1], 1e9)
    for centre in centres:
        reached = np.cumsum(nearest + 1e-9)
        centre[:] = some[:, np.searchsorted(reached, generator.random() * reached[-1])]
        nearest = np.minimum(nearest, ((some - centre[:, None]) ** 2).sum(axis=0))
    for _ in range(8):
        members = (_squares(some, centres).argmin(axis=0) == np.arange(count)[:, None]).astype(z.dtype)
        centres = (members @ some.T + centres) / (members.sum(axis=1, keepdims=True) + 1)
    apart = np.partition(_squares(centres.T, centres), 1)[:, 1]
    return centres, 1.5 / max(float(np.median(apart)), 1.0)


class _Terms(NamedTuple):
    """Each is a patch's share times one of a state's own numbers. In single precision, since there are many states."""

    shares: Floats  # (patches, states)
    own: Floats  # (numbers, states): z, exp(-z) and 1
    origins: Floats  # (patches, numbers), from which they count

    @classmethod
    def of(cls, z: Floats, centres: Floats, sharpness: float) -> "_Terms":
        shares = (2 * sharpness * centres) @ z
        shares -= sharpness * (centres**2).sum(axis=1, keepdims=True)
        shares -= shares.max(axis=0)
        np.exp(np.maximum(shares, -15, out=shares), out=shares)
        shares /= shares.sum(axis=0)
        own = np.vstack([z, np.exp(-np.minimum(z, 12)), np.ones_like(z[:1])])
        return cls(shares, own, np.pad(centres, ((0, 0), (0, len(z) + 1))))

    def at(self, states: slice) -> "_Terms":
        return _Terms(self.shares[:, states].copy(), self.own[:, states].copy(), self.origins)

    def values(self, coefficients: Floats) -> Floats:
        plain = coefficients.astype("f4")
        plain[:, -1] -= (coefficients * self.origins).sum(axis=1)
        return np.asarray(np.einsum("ij,ij->j", plain.T @ self.shares, self.own), float)

    def moments(self, amounts: Floats) -> Floats:
        plain = (self.shares @ (self.own * amounts.astype("f4")).T).astype(float)
        return np.asarray(plain - plain[:, -1:] * self.origins)

    def inverse(self, weights: Floats) -> Callable[[Floats], Floats]:
        rows = (self.own - self.origins[:, :, None]) * (self.shares * np.sqrt(weights).astype("f4"))[:, None]
        rows = rows.reshape(-1, len(weights))
        gram = (rows @ rows.T).astype(float)
        inverse = np.linalg.inv(gram + np.diag(CAUTION + 1e-5 * gram.diagonal()))
        return lambda moments: (inverse @ moments.ravel()).reshape(moments.shape)
