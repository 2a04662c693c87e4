"""The Gaussian part of a step in lanes. With a diagonal covariance, it costs in proportion to the dimension."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import by_reference, hot, inlined, unsigned
from mcpde.kernels.frozen.population import SINGULAR, Pairs, entries
from mcpde.kernels.rectangle.order import fill_uniform
from mcpde.lanes import WIDTH, Lanes, first_lanes, load, store
from mcpde.laws.stream import Stream
from mcpde.laws.variates import normals_of


@by_reference
class Noise(NamedTuple):
    root: Floats  # (d, d, WIDTH): Cholesky's factor, or empty if the covariance is diagonal
    deviation: Floats  # (d, WIDTH): of each coordinate after unit time
    drawn: Floats  # lanes for each axis in turn, and for one more if they are odd


def new_noise(size: int, diagonal: bool) -> Noise:
    root = np.empty((0 if diagonal else size, size, WIDTH))
    return Noise(root, np.empty((size, WIDTH)), np.empty((size + size % 2) * WIDTH))


@inlined
def factorise(covariance: Floats, turn: Lanes, noise: Noise) -> Lanes:
    """Whether each covariance is symmetric and positive definite."""
    size, root, sound = len(noise.deviation), noise.root, first_lanes(WIDTH)
    for i in range(size):
        variance = entries(covariance, i * (size + 1) if len(root) else i, turn)
        sound &= (variance > 0) & (variance < math.inf)
        store(noise.deviation, i * WIDTH, math.sqrt(variance))
    for i in range(len(root)):
        for j in range(i + 1):
            total = entries(covariance, i * size + j, turn)
            scale = load(noise.deviation, i * WIDTH) * load(noise.deviation, j * WIDTH)
            sound &= abs(total - entries(covariance, j * size + i, turn)) <= 1e-9 * scale
            for k in range(j):
                total -= load(root, (i * size + k) * WIDTH) * load(root, (j * size + k) * WIDTH)
            if i == j:
                sound &= total > SINGULAR * scale
            entry = math.sqrt(total) if i == j else total / load(root, j * (size + 1) * WIDTH)
            store(root, (i * size + j) * WIDTH, entry)
    return sound


@hot
def draw(noise: Noise, stream: Stream) -> None:
    """Standard normals."""
    fill_uniform(noise.drawn, len(noise.drawn), stream)
    for at in range(0, len(noise.drawn), 2 * WIDTH):
        first, second = normals_of(load(noise.drawn, at), load(noise.drawn, at + WIDTH))
        store(noise.drawn, at, first)
        store(noise.drawn, at + WIDTH, second)


@hot
def correlate(noise: Noise) -> None:
    """Turns what was drawn into the motion after unit time, without drift."""
    size = len(noise.deviation)
    for axis in range(size - 1, -1, -1):
        total = (
            load(noise.drawn, axis * WIDTH) * load(noise.deviation, axis * WIDTH) * (0.0 if len(noise.root) else 1.0)
        )
        for other in range(min(axis + 1, len(noise.root))):
            total += load(noise.root, (axis * size + other) * WIDTH) * load(noise.drawn, other * WIDTH)
        store(noise.drawn, axis * WIDTH, total)


@inlined
def follow_partner(pairs: Pairs, row: int, root: float, drawn: Floats, lane: int) -> None:
    """Conditions a lane's normals on what the partner has drawn of their path, for a step that lasts root².

    A step within that stretch is a Brownian bridge. One beyond it draws the path for the partner in turn.
    """
    other, elapsed, ahead = pairs.partner[row], root * root, pairs.ahead[row]
    if other < 0 and ahead == 0:
        return
    is_within = elapsed < ahead
    share, scale = elapsed / ahead if is_within else 1.0, 1 / root
    fresh = math.sqrt(elapsed * (1 - share) if is_within else elapsed - ahead)
    pairs.ahead[row] = max(ahead - elapsed, 0.0)
    if other >= 0:
        pairs.ahead[other] = max(elapsed - ahead, 0.0)
    for axis in range(pairs.known.shape[1]):
        known, at = pairs.known[row, axis], unsigned(axis * WIDTH + lane)
        moved = share * known + fresh * drawn[at]
        drawn[at] = moved * scale
        pairs.known[row, axis] = known - moved if is_within else 0.0
        if other >= 0 and not is_within:
            pairs.known[unsigned(other), axis] = moved - known
