"""The logarithm of a walker's chance of reaching the level before the base, as pilot walkers teach it.

The guide knows only exponents. The factors beside them can be hundreds, and it places the turns of a way only roughly.
Like the guide, an outlook only steers: a poor one costs time, and adds no bias.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpde.plugin import Bools, Floats, Ints, hot

MOST_TERMS, MOST_PATCHES = 200, 18
MOST_FITTED = 12_000  # states; neighbours on a trail tell much the same
TRACE = 0.93  # the λ of temporal differences (Sutton, 1988): a state learns from about 1 / (1 - λ) moves ahead
SWEEPS, DAMPING, LONGEST_STRIDE = 16, 0.8, 4.0  # the last in e-folds, at any state
LARGEST_SURPRISE = 30.0  # the factor by which one walker may beat its outlook
CAUTION = 30.0  # holds each coefficient to its first value, as this many states would


class Outlook(NamedTuple):
    """A smooth blend of patches. Each is linear in z = unit·y and in exp(-z), which bends it near the faces."""

    unit: Floats
    centres: Floats
    sharpness: float
    coefficients: Floats  # by patch

    def __call__(self, states: Floats) -> tuple[Floats, Floats]:
        """Its values and its gradients."""
        values, gradients = np.empty(len(states)), np.empty(states.shape)
        z, scratch = np.maximum(states, 0) * self.unit, np.empty((2, len(self.centres)))
        _blend(z, np.exp(-z), self.centres, self.sharpness, self.coefficients, scratch, values, gradients)
        return values, gradients * self.unit

    def stretched(self, factor: float) -> "Outlook":
        """For a level that is higher by this factor. Exponents grow in proportion to it, and so do the ways."""
        return self._replace(unit=self.unit / factor, coefficients=self.coefficients * factor)


@hot
def _blend(
    z: Floats,
    layers: Floats,
    centres: Floats,
    sharpness: float,
    coefficients: Floats,
    scratch: Floats,
    values: Floats,
    gradients: Floats,
) -> None:
    size, shares, own = z.shape[1], scratch[0], scratch[1]
    for row in range(len(z)):
        nearest = math.inf
        for k in range(len(centres)):
            square, value = 0.0, coefficients[k, 2 * size]
            for i in range(size):
                offset = z[row, i] - centres[k, i]
                square += offset * offset
                value += coefficients[k, i] * offset + coefficients[k, size + i] * layers[row, i]
            shares[k], own[k], nearest = square, value, min(nearest, square)
        total, mean = 0.0, 0.0
        for k in range(len(centres)):
            shares[k] = math.exp(sharpness * (nearest - shares[k]))
            total, mean = total + shares[k], mean + shares[k] * own[k]
        values[row] = mean = mean / total
        for i in range(size):
            slope = 0.0
            for k in range(len(centres)):
                inside = coefficients[k, i] - coefficients[k, size + i] * layers[row, i]
                slope += shares[k] * (inside + 2 * sharpness * centres[k, i] * (own[k] - mean))
            gradients[row, i] = slope / total


class Trails(NamedTuple):
    """The states that walkers met outside the base. Each comes after the one that it was reached from."""

    states: Floats
    parents: Ints  # -1 if it was reached from the base
    gains: Floats  # the logarithm of the weight of the move to it
    weights: Floats  # of the walker that met it
    lowest: Floats  # outlook that the guide allows
    highest: Floats
    is_past: Bools
    moves: Ints  # that were made from it, also those into the base

    @classmethod
    def joined(cls, parts: list["Trails"]) -> "Trails":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def followed_by(self, other: "Trails") -> "Trails":
        parents = np.where(other.parents < 0, -1, other.parents + len(self.parents))
        return Trails.joined([self, other._replace(parents=parents)])


def learn(trails: Trails, guesses: Floats, unit: Floats, generator: np.random.Generator) -> Outlook:
    """Starting from `guesses` at the trails' states, make each outlook the mean of what follows it."""
    z, width = np.maximum(trails.states, 0) * unit, 2 * len(unit) + 1
    centres, sharpness = _patches(z, int(np.clip(MOST_TERMS // width, 3, min(MOST_PATCHES, 2 * width))), generator)
    terms = _terms(z, centres, sharpness)
    fitted = slice(None, None, len(z) // MOST_FITTED + 1)
    rows = np.ascontiguousarray(terms[fitted])

    def values_of(coefficients: Floats) -> Floats:
        return np.asarray(terms @ coefficients.astype(terms.dtype), float)

    def regress(weights: Floats, residuals: Floats, pull: Floats | float = 0.0) -> Floats:
        scaled = rows * np.sqrt(weights[fitted, None]).astype(rows.dtype)
        gram = (scaled.T @ scaled).astype(float)
        gram += np.diag(CAUTION + 1e-5 * gram.diagonal())
        return np.asarray(np.linalg.solve(gram, residuals[fitted].astype(rows.dtype) @ rows + CAUTION * pull))

    first = np.zeros(terms.shape[1])
    first[width - 1 :: width] = guesses[_squares(z, centres).argmin(axis=0)]
    first += regress(np.full(len(z), CAUTION), CAUTION * (guesses - values_of(first)))
    coefficients, values, surprises = first.copy(), values_of(first), np.empty(len(z))
    for _ in range(SWEEPS):
        _look_back(trails, np.clip(values, trails.lowest, trails.highest), surprises)
        # A state counts by its share of the flow to the level. Counted alike, errors of the fit would pass for gains.
        flow = np.minimum(values, trails.highest) + np.log(trails.weights + 1e-300)
        flow = np.exp(np.minimum(flow - np.quantile(flow[::7], 0.9), 2.0)) + 0.01
        flow *= (trails.moves > 0) / flow.mean()
        # These weights make a step about the logarithm of a surprise.
        step = regress(flow * (1 + surprises) / 2, flow * (surprises - 1), first - coefficients)
        change = values_of(step)
        share = DAMPING / max(float(np.abs(change).max()) / LONGEST_STRIDE, 1.0)
        coefficients, values = coefficients + share * step, values + share * change
    return Outlook(unit, centres, sharpness, coefficients.reshape(-1, width))


@hot
def _look_back(trails: Trails, values: Floats, surprises: Floats) -> None:
    """What followed each state, over what its outlook expects."""
    for n in range(len(values)):
        surprises[n] = 0.0 if trails.moves[n] else 1.0
    for n in range(len(values) - 1, -1, -1):
        surprises[n], parent = min(surprises[n], LARGEST_SURPRISE), trails.parents[n]
        if parent >= 0:
            lead = trails.gains[n] - values[parent]
            ahead = 1.0 if trails.is_past[n] else math.exp(values[n]) * (1 - TRACE + TRACE * surprises[n])
            surprises[parent] += math.exp(lead) * ahead / trails.moves[parent]


def _squares(z: Floats, centres: Floats) -> Floats:
    return np.asarray((z**2).sum(axis=1)[:, None] - 2 * z @ centres.T + (centres**2).sum(axis=1))


def _patches(z: Floats, count: int, generator: np.random.Generator) -> tuple[Floats, float]:
    """Centres by Lloyd's iteration, from seeds that lie far apart; and how sharply the patches should part."""
    some = z[generator.integers(len(z), size=2000)]
    centres = some[:1]
    while len(centres) < count:
        chances = np.maximum(_squares(some, centres).min(axis=1), 1e-9)
        centres = np.vstack([centres, generator.choice(some, p=chances / chances.sum())])
    for _ in range(8):
        members = _squares(some, centres).argmin(axis=1) == np.arange(count)[:, None]
        centres = (members @ some + centres) / (members.sum(axis=1, keepdims=True) + 1)
    apart = np.partition(_squares(centres, centres), 1)[:, 1]
    return centres, 1.5 / max(float(np.median(apart)), 1.0)


def _terms(z: Floats, centres: Floats, sharpness: float) -> Floats:
    """In single precision, since there are many."""
    squares = _squares(z, centres).astype("f4")
    shares = np.exp(np.maximum(sharpness * (squares.min(axis=1, keepdims=True) - squares), -25))
    own = np.column_stack([z, np.exp(-np.minimum(z, 15)), np.ones(len(z))]).astype("f4")
    terms = own[:, None] - np.pad(centres, ((0, 0), (0, z.shape[1] + 1))).astype("f4")
    terms *= (shares / shares.sum(axis=1, keepdims=True))[:, :, None]
    return terms.reshape(len(z), -1)
