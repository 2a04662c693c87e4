"""Refine until accept or reject (Blanchet and Murthy, 2016): draws of Y(T) with no tolerance.

Once Y(T - h) is known to be far from every face, the independent motions B behind the input are run in a cube so
small that no face can push while they are in it. If they stay in it until T, then Y(T) is Y(T - h) plus an increment
of known density. A proposal for Y(T) is judged against that density from both ends of the bracket on Y(T - h), which
is refined until the two verdicts agree. If they leave the cube, the path goes on from there.

The density is even and log-concave, so its values at the bracket's ends bound it; the paper's Lipschitz constants
are not needed. Refining to a width w costs log(1/w) and is needed with a chance about w: the expected cost is finite.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpde.plugin import Floats, Stream, hot, normal, uniform
from mcpde_rbm.bracket.draws import begin
from mcpde_rbm.bracket.network import Network
from mcpde_rbm.bracket.past import Past
from mcpde_rbm.bracket.path import Path, append_block
from mcpde_rbm.bracket.refine import tighten
from mcpde_rbm.bracket.sweep import bounds
from mcpde_rbm.bridges import normal_above, stay_probability

_FINEST = 1e-15  # a verdict that needs a narrower bracket is at the mercy of rounding


class Cube(NamedTuple):
    """Lengths are in units of √h, for the time h that is left."""

    radius: float
    reach: Floats  # how far the noise can move each station from within the cube
    whitening: Floats  # from Y to B
    last_stretch: float  # the first h to try
    increments: Floats  # scratch


def build_cube(network: Network) -> Cube:
    size = len(network.stations)
    radius = math.sqrt(2 * math.log(4 * size))  # so that the motions mostly stay
    reach = radius * np.abs(network.factor).sum(axis=1)
    last_stretch = float(((network.stations["scale"] / reach) ** 2).min()) / size**2
    whitening = np.ascontiguousarray(np.linalg.inv(network.factor), dtype=float)
    return Cube(radius, reach, whitening, last_stretch, np.empty(size))


@hot
def draw_exactly(path: Path, network: Network, past: Past, cube: Cube, time: float, states: Floats) -> int:
    """Fill `states`. Returns how many draws met a limit."""
    limited = 0
    for row in range(len(states)):
        # A stationary state stays stationary, so it is run on for a stretch too.
        left = cube.last_stretch if past.length else min(cube.last_stretch, time / 4)
        begin(path, network, past, 0.0 if past.length else time - left)
        left = _approach(path, network, past, cube, left)
        if not path.book[0].limited:
            _propose_until_accepted(path, network, past, cube, left)
        for i in range(len(cube.reach)):
            if path.book[0].limited:
                lower, upper = bounds(path, network, i)
                states[row, network.order[i]] = 0.5 * (lower + upper)
            else:
                states[row, network.order[i]] = max(_coloured(network, cube, i) * math.sqrt(left), 0.0)
        limited += path.book[0].limited
    return limited


@hot
def _coloured(network: Network, cube: Cube, i: int) -> float:
    total = 0.0
    for j in range(i + 1):
        total += network.factor[i, j] * cube.increments[j]
    return total


@hot
def _approach(path: Path, network: Network, past: Past, cube: Cube, left: float) -> float:
    """Run the path on until the motions are known to stay in the cube for the time left, and return that time."""
    book, size = path.book[0], len(cube.reach)
    while not book.limited:
        tolerance, clear = math.inf, True
        for i in range(size):
            tolerance = min(tolerance, cube.reach[i] * math.sqrt(left) / network.stations[i].scale)
        tighten(path, network, past, tolerance)
        for i in range(size):
            furthest = cube.reach[i] * math.sqrt(left) + max(-network.stations[i].drift, 0.0) * left
            clear &= bounds(path, network, i)[0] > furthest
        if not clear:
            append_block(path, network, 0.75 * left)
            left *= 0.25
            book.limited |= tolerance < _FINEST
            continue
        share = _leave_cube(cube.radius, cube.increments, path.stream)
        if share == 1:
            break
        for i in range(size):
            moved = network.stations[i].drift * share * left + _coloured(network, cube, i) * math.sqrt(left)
            if book.first < path.spans.shape[1]:
                path.cells[book.side, path.spans.shape[1] - 1, i].shift += moved
            else:
                path.faces[i].start += moved
        left *= 1 - share
    return left


@hot
def _leave_cube(radius: float, place: Floats, stream: Stream) -> float:
    """When the motions leave the cube, with `place` set to where; or 1 if they stay for a unit of time."""
    time, first = 1.0, -1
    for j in range(len(place)):
        # Propose a passage through either wall as if the other were absent, and thin by the chance that it came first.
        if uniform(stream) < 2 * math.erfc(radius / math.sqrt(2)):
            square = normal_above(radius, stream) ** 2
            chance = 0.0
            for image in range(5):
                chance += (-1) ** image * (2 * image + 1) * math.exp(-2 * image * (image + 1) * square)
            if uniform(stream) < chance and radius * radius / square < time:
                time, first = radius * radius / square, j
    for j in range(len(place) if first >= 0 else 0):
        place[j] = radius if uniform(stream) < 0.5 else -radius
        while j != first:
            place[j] = math.sqrt(time) * normal(stream)
            if uniform(stream) < stay_probability(-radius, radius, 0.0, place[j], time):
                break
    return time


@hot
def _density(radius: float, distance: float) -> float:
    """Of a motion that has stayed in the cube, up to a factor; at most 1."""
    return math.exp(-0.5 * distance * distance) * stay_probability(-radius, radius, 0.0, distance, 1.0)


@hot
def _centre(path: Path, network: Network, cube: Cube, left: float, j: int) -> tuple[float, float]:
    """Where coordinate j of the whitened Y(T) is centred, and how far off that can be."""
    centre, error = 0.0, 0.0
    for i in range(j + 1):
        lower, upper = bounds(path, network, i)
        centre += cube.whitening[j, i] * (0.5 * (lower + upper) + network.stations[i].drift * left)
        error += abs(cube.whitening[j, i]) * 0.5 * (upper - lower)
    return centre / math.sqrt(left), error / math.sqrt(left)


@hot
def _propose_until_accepted(path: Path, network: Network, past: Past, cube: Cube, left: float) -> None:
    """Leave the whitened Y(T) in `cube.increments`. Given the past, its coordinates are independent."""
    j, proposal, height = 0, 0.0, math.nan
    while j < len(cube.reach) and not path.book[0].limited:
        centre, error = _centre(path, network, cube, left, j)
        if math.isnan(height):
            proposal = centre + (cube.radius + error) * (2 * uniform(path.stream) - 1)
            height = uniform(path.stream)
        distance = abs(proposal - centre)
        if height < _density(cube.radius, distance + error):
            cube.increments[j] = proposal
            j, height = j + 1, math.nan
        elif height >= _density(cube.radius, max(distance - error, 0.0)):
            height = math.nan
        else:
            width = 0.0
            for i in range(len(cube.reach)):
                lower, upper = bounds(path, network, i)
                width = max(width, (upper - lower) / network.stations[i].scale)
            tighten(path, network, past, 0.5 * width)
            path.book[0].limited |= width < _FINEST
