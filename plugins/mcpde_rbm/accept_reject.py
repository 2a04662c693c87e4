"""Refine until accept or reject (Blanchet and Murthy, 2016): draws of Y(T) with no tolerance.

Once Y(T - h) is known to be far from every face, the independent motions B behind the input are run in a cube so
small that no face can push while they are in it. If they stay in it until T, then Y(T) is Y(T - h) plus an increment
of known density. If they leave the cube, the path goes on from there.

That density is a mixture of even, uniform ones. So Y(T) can be the point of a random grid that lies nearest to
Y(T - h), as in Wilson's layered multishift coupler (2000). The bracket on Y(T - h) is refined until all of it gives
the same verdict, which it does sooner than on the paper's proposals. Refining to a width w costs a power of log(1/w),
and is needed with a chance about w: the expected cost is finite.

The bracket must be narrow beside √h, and at T itself the nearest face leaves h little room. So a *patient* draw waits,
some time before T, for a moment when every face is far, and takes that step there. The state is then known exactly, and
the long past is dropped after only a coarse bracket. The short path that is left is ended in the same way.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from mcpde.plugin import Floats, Stream, hot, normal, uniform
from mcpde_rbm.bracket.cuts import append_block
from mcpde_rbm.bracket.draws import begin
from mcpde_rbm.bracket.network import Network
from mcpde_rbm.bracket.past import Past
from mcpde_rbm.bracket.path import Path, forget
from mcpde_rbm.bracket.refine import tighten
from mcpde_rbm.bracket.sweep import bounds, sweep, widest
from mcpde_rbm.bracket.tables import symmetric_root
from mcpde_rbm.bridges import normal_above, stay_probability
from mcpde_rbm.skorokhod import project

_FINEST = 1e-15  # a verdict that needs a narrower bracket is at the mercy of rounding
_IMAGES = 3  # on each side; the next is below 1e-28
_NARROWER = 0.75  # the bracket is asked to be, while a verdict is in doubt
_ROUGH = 2.0  # the tolerance at which the lower bound is a fair guess of the state
_CLEARANCE = 4.3  # the state is waited for to be as far from the faces as it is with the chance exp(-this)
_PATIENCE = 200.0  # stretches of the length that such a state allows; it comes about once in so many


class Cube(NamedTuple):
    """Lengths are in units of √h, for the stretch h."""

    radius: float
    reach: Floats  # how far the noise can move each station from within the cube
    colouring: Floats  # from B to Y
    whitening: Floats  # from Y to B
    pushing: Floats  # from L to B
    last_stretch: float  # the time left when the approach begins
    patience: float  # the first stretch may be as short as the time left over this
    increments: Floats  # scratch


def build_cube(network: Network, is_patient: bool = False) -> Cube:
    size = len(network.stations)
    radius = math.sqrt(2 * math.log(4 * size))  # so that the motions mostly stay
    # The first station of a triangular factor needs the least room, so try it on the one that has the least.
    order = np.argsort(network.stations["scale"] / network.stations["sigma"], kind="stable")
    by_room = np.ascontiguousarray(np.linalg.cholesky(network.covariance[np.ix_(order, order)])[np.argsort(order)])
    colouring = min(network.factor, by_room, symmetric_root(network.covariance), key=partial(_fineness, network))
    reach = radius * np.abs(colouring).sum(axis=1)
    last_stretch = float(((network.stations["scale"] / reach) ** 2).min()) / size**2
    if is_patient:
        last_stretch = _PATIENCE * (_CLEARANCE / float((reach / network.stations["scale"]).sum())) ** 2
    whitening = np.ascontiguousarray(np.linalg.inv(colouring), dtype=float)
    return Cube(
        radius,
        reach,
        colouring,
        whitening,
        whitening @ network.reflection,
        last_stretch,
        _PATIENCE if is_patient else 1.0,
        np.empty(size),
    )


def _fineness(network: Network, colouring: Floats) -> float:
    """Of the bracket that these motions will ask for."""
    crowding = np.abs(colouring).sum(axis=1) / network.stations["scale"]
    doubt = np.abs(np.linalg.solve(colouring, network.reflection)) @ network.stations["allowance"]
    return float(crowding.sum() * doubt.sum())


@hot
def draw_exactly(path: Path, network: Network, past: Past, cube: Cube, time: float, states: Floats) -> int:
    """Fill `states`. Returns how many draws met a limit."""
    book, size, limited = path.book[0], len(cube.reach), 0
    for row in range(len(states)):
        # A stationary state stays stationary, so it is run on for a stretch too.
        left, patience = cube.last_stretch if past.length else min(cube.last_stretch, time / 4), cube.patience
        begin(path, network, past, 0.0 if past.length else time - left)
        if patience > 1:
            tighten(path, network, past, _ROUGH)
        while left > 0 and not book.limited:
            stretch, left = _approach(path, network, past, cube, left, patience)
            _land(path, network, past, cube, stretch)
            if not book.limited:
                forget(path)
                left, patience = left - stretch, max(patience / 4, 1.0)
                for i in range(size):
                    face = path.faces[i]
                    face.start, face.start_gap = max(_coloured(cube, i) * math.sqrt(stretch), 0.0), 0.0
                sweep(path, network)
        if book.limited:
            append_block(path, network, left)
            sweep(path, network)
        for i in range(size):
            lower, upper = bounds(path, network, i)
            states[row, network.order[i]] = 0.5 * (lower + upper) if book.limited else path.faces[i].start
        limited += book.limited
    return limited


@hot
def _coloured(cube: Cube, i: int) -> float:
    total = 0.0
    for j in range(len(cube.reach)):
        total += cube.colouring[i, j] * cube.increments[j]
    return total


@hot
def _clear_for(path: Path, network: Network, cube: Cube, is_certain: bool) -> float:
    """How long no face can push while the motions stay in the cube: for certain, or by the likeliest state."""
    root = math.inf
    for i in range(len(cube.reach)):
        room = bounds(path, network, i)[0] if is_certain else max(path.low[i], 0.0)
        reach, sinking = cube.reach[i], max(-network.stations[i].drift, 0.0)
        root = min(root, 2 * room / (reach + math.sqrt(reach * reach + 4 * sinking * room)))
    return root * root


@hot
def _approach(
    path: Path, network: Network, past: Past, cube: Cube, left: float, patience: float
) -> tuple[float, float]:
    """Run the path on until the motions are known to stay in the cube for a stretch of about left / patience or more.

    Returns that stretch, and the time that is left at its start.
    """
    book, cells, size = path.book[0], path.cells, len(cube.reach)
    stretch, slack = left, 1.0 if patience == 1 else 1 / 3
    while not book.limited:
        if patience == 1 or _clear_for(path, network, cube, False) >= left / patience:
            tolerance = math.inf
            for i in range(size):
                tolerance = min(tolerance, cube.reach[i] * math.sqrt(left / patience) / network.stations[i].unit)
            sweep(path, network)
            tighten(path, network, past, tolerance)
            book.limited |= tolerance < _FINEST
            stretch = min(_clear_for(path, network, cube, True), left)
            if stretch >= left / patience * slack:
                share = _leave_cube(cube.radius, cube.increments, path.stream)
                if share == 1:
                    break
                for i in range(size):
                    moved = network.stations[i].drift * share * stretch
                    moved += _coloured(cube, i) * math.sqrt(stretch)
                    path.low[i] += moved
                    if book.first < len(path.spans):
                        cells.shift[path.slots[book.side, -1], i] += moved
                    else:
                        path.faces[i].start += moved
                left -= share * stretch
                continue
        step = min(0.75, 1.5 / patience) * left
        append_block(path, network, step)
        left -= step
        if patience > 1 and not book.limited:
            last = path.slots[book.side, -1]
            for i in range(size):
                path.low[i] += cells.rise[last, i] - cells.fall[last, i]
            project(path.low, path.push, network.reflection, path.workspace)
    return stretch, left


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
def _half_width(radius: float, stream: Stream) -> float:
    """Times a uniform number from -1 to 1, this is the end of a motion that has stayed in the cube."""
    while True:
        # Its density is -2·r·g'(r) for the density g of that end (Khinchine). By images, r·g' sums terms below 2/e.
        half_width, slope = radius * uniform(stream), 0.0
        for image in range(-_IMAGES, _IMAGES + 1):
            distance = half_width - 2 * image * radius
            slope += (1 - 2 * (image & 1)) * distance * math.exp(-0.5 * distance * distance)
        if uniform(stream) * 4 / math.e < half_width * slope:
            return half_width


@hot
def _centre(path: Path, network: Network, cube: Cube, stretch: float, j: int) -> tuple[float, float]:
    """Where motion j's coordinate of the end of the stretch is centred, and how far off that can be."""
    centre, error = 0.0, 0.0
    for i in range(len(cube.reach)):
        centre += cube.whitening[j, i] * (path.low[i] + network.stations[i].drift * stretch)
        centre += 0.5 * cube.pushing[j, i] * path.gap[i]
        error += 0.5 * abs(cube.pushing[j, i]) * path.gap[i]
    return centre / math.sqrt(stretch), error / math.sqrt(stretch)


@hot
def _land(path: Path, network: Network, past: Past, cube: Cube, stretch: float) -> None:
    """Leave the whitened end of the stretch in `cube.increments`. Given the past, its coordinates are independent."""
    book = path.book[0]
    for j in range(len(cube.reach)):
        spacing, phase = 2 * _half_width(cube.radius, path.stream), uniform(path.stream)
        narrower = _NARROWER
        while not book.limited:
            centre, error = _centre(path, network, cube, stretch, j)
            cube.increments[j] = spacing * (np.floor(centre / spacing - phase + 0.5) + phase)
            if abs(cube.increments[j] - centre) + error <= spacing / 2:
                break
            width = widest(path, network)
            tighten(path, network, past, narrower * width)
            narrower = max(0.9 * narrower, 0.3)  # the finer a bracket, the less it costs to narrow
            book.limited |= width < _FINEST
