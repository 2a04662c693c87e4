"""A network's constants for code that holds its stations side by side in lanes. Spare lanes hold harmless numbers."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcpde.plugin import Floats
from mcpde.plugin_lanes import WIDTH, aligned_zeros, by_reference
from mcpde_rbm.skorokhod import inverses_by_set


@by_reference
class Motions(NamedTuple):
    """The noise is (I + mixing) times the stations' own motions, which are independent."""

    drift: Floats
    own_variance: Floats
    mixed_variance: Floats
    mixing: Floats  # by columns
    unmixing: Floats  # the inverse of I + mixing, by columns


@by_reference
class Pushes(NamedTuple):
    """A set of faces is a number with a bit for each."""

    allowance: Floats
    weight: Floats
    onward: Floats
    own: Floats
    unit: Floats
    shares: Floats  # Q: row j is what a push on j takes from each station
    reciprocals: Floats  # row i has 1 / Q_ji for each j, or infinity
    feeders: NDArray[np.uint8]  # for each set, whether a face feeds any of it
    # For each set, by columns: from what its faces lack to the pushes that make that up, and for the other faces
    # to what those pushes take.
    remedies: Floats


def _padded(values: Any, width: int, spare: float = 0.0) -> Floats:
    padded = aligned_zeros(*(width,) * values.ndim)
    padded[:] = spare
    if width:
        padded[tuple(map(slice, values.shape))] = values
    return padded


def symmetric_root(covariance: Floats) -> Floats:
    """Of all factors of a correlation, its symmetric root is the nearest to diagonal."""
    sigma = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(sigma, sigma))
    return np.ascontiguousarray(sigma[:, None] * (vectors * np.sqrt(values) @ vectors.T))


def motions_of(drift: Floats, covariance: Floats, width: int) -> Motions:
    root = symmetric_root(covariance) if width else np.eye(1)
    own_variance, whole, identity = root.diagonal() ** 2, root / root.diagonal(), np.eye(len(root))
    mixed_variance = ((whole - identity) ** 2 + 1e-32 * identity) @ own_variance  # never 0
    return Motions(
        _padded(drift, width),
        _padded(own_variance, width, 1.0),
        _padded(mixed_variance, width, 1.0),
        _padded((whole - identity).T, width),
        _padded(np.linalg.inv(whole).T, width),
    )


def pushes_of(stations: NDArray[Any], shares: Floats, in_lanes: bool) -> Pushes:
    """`shares` is Qᵀ."""
    width = WIDTH * in_lanes
    shares = _padded(shares, width)
    sets, pushes = (part[: 2 ** len(stations)] for part in inverses_by_set(np.eye(width) - shares))
    remedies = aligned_zeros(*pushes.shape)
    remedies[:] = np.where(sets[:, :, None], pushes, shares @ pushes).transpose(0, 2, 1)
    with np.errstate(divide="ignore"):
        reciprocals = _padded(1 / np.abs(shares), width)
    return Pushes(
        **{name: _padded(stations[name], width, 1.0) for name in ("allowance", "weight", "onward", "own", "unit")},
        shares=_padded(shares.T, width),
        reciprocals=reciprocals,
        feeders=(sets @ shares > 0).astype(np.uint8),
        remedies=remedies,
    )
