"""Dominated coupling from the past (Blanchet and Chen, 2015), for the stationary state.

Let Z be the input with its drift changed to -μ < 0, where R⁻¹μ is at most the spare capacity, and Y⁺ be Z reflected
orthogonally. Then 0 ≤ R⁻¹Y ≤ R⁻¹Y⁺ at all times, and R⁻¹Y at the path's start is the regulator's head start: the
sweep carries it as a first gap, which dies out like any other. Y⁺ is a supremum over all the earlier past. That past
is cut into blocks, and two things are known of it without drawing it: a random walk of the blocks' increments never
again climbs by more than `ceiling`, and no block dips further than its level allows.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpde.plugin import Floats, exponential, hot, uniform
from mcpde_rbm.bracket.cuts import correlated_noise, draw_marked, enclose, margin_at
from mcpde_rbm.bracket.motions import find_motions
from mcpde_rbm.bracket.network import DRAWN, MINIMA, MIXED, WAVELETS, Network, Records
from mcpde_rbm.bracket.path import Path, insert
from mcpde_rbm.bridges import exponential_below, trough
from mcpde_rbm.records import MARKS_BELOW, TENTS, poisson, remainder_bound

_FIRST_LEVEL, _LEVEL_SLOPE = 4.0, 0.25  # block k has the level _FIRST_LEVEL + k·_LEVEL_SLOPE
_RESERVE = 0.25  # the share of μ that pays for dips growing with the level, and not for the walk's drift
_FIRST_BLOCKS = 4

_WALK = np.dtype([(name, float) for name in ("offset", "tilt", "ceiling", "slack")])


class Past(NamedTuple):
    length: float  # of a block; 0 if the path has a start
    walks: Records  # a step is a block's increment less `offset`; `tilt` is its Cramér root
    inverse: Floats  # R⁻¹


def build_past(network: Network, stationary: bool) -> Past:
    drift, sigma, size = network.stations["drift"], network.stations["sigma"], len(network.stations)
    walks, inverse = np.zeros(size, _WALK), np.maximum(np.linalg.inv(network.reflection), 0.0)
    if not stationary:
        return Past(0.0, walks, inverse)
    # Each station's spare capacity is shared among those upstream of it, in proportion to their noise.
    upstream = np.linalg.matrix_power(network.reflection != 0, size)
    each = -(inverse @ drift) / (inverse @ sigma)
    mu = sigma * np.where(upstream, each[:, None], np.inf).min(axis=0)
    length = 2 * float(((sigma / mu) ** 2).max())
    walks["offset"] = (drift + (1 - _RESERVE) * mu) * length
    walks["tilt"] = 2 * (1 - _RESERVE) * mu / sigma**2
    walks["ceiling"] = (math.log(size) + 1) / walks["tilt"]
    # j blocks further back a dip is deeper by at most σ·√(growth·length·slope·j), while the reserve gains in proportion
    # to j. And a dip is measured on X, whose drift differs from Z's.
    growth = 2 * TENTS**2 if network.enclosure == WAVELETS else 0.5
    walks["slack"] = sigma**2 * growth * _LEVEL_SLOPE / (4 * _RESERVE * mu) + np.abs(drift + mu) * length
    return Past(length, walks, inverse)


@hot
def extend(path: Path, network: Network, past: Past) -> None:
    """Draw more of the past, keeping all that is drawn, and bound the state at its new start."""
    book, faces, size = path.book[0], path.faces, len(path.faces)
    if not book.blocks and (network.enclosure == MINIMA or network.enclosure == WAVELETS):
        marks = math.exp(-_FIRST_LEVEL) / -math.expm1(-_LEVEL_SLOPE)
        book.far_marks = poisson(marks * MARKS_BELOW if network.enclosure == WAVELETS else marks, path.stream)
    while True:
        newest = book.first - 1
        count = _walk_back(path, network, past, max(_FIRST_BLOCKS, book.blocks // 2))
        if not count:
            book.limited = 1
            return
        for block in range(count):
            _open_block(path, network, past, path.increments[block])
        draw_marked(path, network, newest)
        if not book.far_marks:
            break
    level = _FIRST_LEVEL + _LEVEL_SLOPE * book.blocks
    if network.enclosure == WAVELETS:
        dip = remainder_bound(level, size)
    elif network.enclosure == MINIMA:
        dip = math.sqrt(_rarest(level, size) / 2)
    else:
        dip = math.sqrt(network.rarity / 2)
    for i in range(size):
        faces[i].start_gap = 0.0
    for j in range(size):
        dominating = (
            past.walks[j].ceiling + past.walks[j].slack + dip * network.stations[j].sigma * math.sqrt(past.length)
        )
        for i in range(size):
            faces[i].start_gap += past.inverse[i, j] * dominating


@hot
def _rarest(level: float, size: int) -> float:
    """The rarity that a station's minimum passes exactly when the station has one of its block's marks."""
    return level + math.log(size) if level > 40 else -math.log(-math.expm1(-math.exp(-level) / size))


@hot
def _open_block(path: Path, network: Network, past: Past, steps: Floats) -> None:
    """Put an interval with these increments before the first."""
    book, cells, faces, size = path.book[0], path.cells, path.faces, len(path.faces)
    level, marks = _FIRST_LEVEL + _LEVEL_SLOPE * book.blocks, 0
    for _ in range(book.far_marks):
        marks += exponential(path.stream) < _LEVEL_SLOPE
    book.far_marks -= marks
    book.blocks += 1
    slot = insert(path, book.first)
    span = path.spans[slot]
    span.length, span.level, span.marks = past.length, level, marks if network.enclosure == WAVELETS else 0
    limit = _rarest(level, size) if network.enclosure == MINIMA else margin_at(path, network, level)
    for i in range(size):
        spread = network.stations[i].sigma ** 2 * past.length
        cells.shift[slot, i], faces[i].start = faces[i].start, 0.0
        if network.enclosure != MINIMA:
            enclose(cells, slot, i, steps[i], spread, limit, network)
            continue
        own = 0
        for _ in range(marks):
            own += uniform(path.stream) * (size - i) < 1
        marks -= own
        rarity = limit + exponential(path.stream) if own else exponential_below(limit, path.stream)
        cells.kind[slot, i] = DRAWN
        cells.fall[slot, i], cells.rise[slot, i] = trough(steps[i], spread, rarity)
    if network.enclosure == MIXED:
        find_motions(path, network, slot)


@hot
def _walk_back(path: Path, network: Network, past: Past, least: int) -> int:
    """Draw `least` or more `increments`, up to a point from which the walk never climbs by its ceiling.

    Returns their number, or 0 if there is no room. A walk that breaks the last call's promise is drawn again, which
    conditions it on that promise.
    """
    book, faces, size = path.book[0], path.faces, len(path.faces)
    count, tilted, resting = 0, -1, 0
    broken = True
    while True:
        if broken and tilted < 0:
            count, broken = 0, False
            for i in range(size):
                faces[i].walk = 0.0
        if count == book.first:
            return 0
        count += 1
        correlated_noise(faces, network, path.stream)
        highest, climbed = -math.inf, False
        for i in range(size):
            face, walk = faces[i], past.walks[i]
            step = network.stations[i].drift * past.length + math.sqrt(past.length) * face.noise
            if tilted >= 0:
                step += past.walks[tilted].tilt * network.covariance[i, tilted] * past.length
            path.increments[count - 1, i] = step
            face.walk += step - walk.offset
            highest = max(highest, face.walk)
            broken |= book.blocks > 0 and face.walk > walk.ceiling
            climbed |= face.walk - face.base > walk.ceiling
        if tilted >= 0 and climbed:
            # The tilted walk always climbs. The true one does, and in this way, with the likelihood ratio's chance.
            mixture = 0.0
            for i in range(size):
                mixture += math.exp(past.walks[i].tilt * (faces[i].walk - faces[i].base)) / size
            if uniform(path.stream) * mixture > 1:
                return resting
            tilted = -1
        elif tilted < 0 and not broken and count >= least and highest <= 0:
            tilted, resting = int(uniform(path.stream) * size), count
            for i in range(size):
                faces[i].base = faces[i].walk
