"""What is known of one path: a list of intervals, and for each a cell for each station."""

import math
from typing import Any, NamedTuple

import numpy as np

from mcpde.plugin import Floats, Ints, Stream, exponential, hot, inlined, normal, normal_pair, uniform
from mcpde_rbm.bracket.motions import halve_motions, mix, unmix
from mcpde_rbm.bracket.network import (
    BOUNDED,
    DRAWN,
    FIRST_CUTS,
    GAUSSIAN,
    MAX_CELLS,
    MAX_CUTS,
    MINIMA,
    MIXED,
    WAVELETS,
    Network,
    Records,
)
from mcpde_rbm.bridges import halves_of, normal_above, trough
from mcpde_rbm.records import (
    LEVEL_STEP,
    MARKS_BELOW,
    ROOT_LEVEL,
    mark_is_real,
    poisson,
    remainder_bound,
    share_marks,
    threshold,
)

# `shift` is input that follows the interval, from idle cells. The last three are left by the sweep.
_CELL = np.dtype(
    [("kind", np.int64)] + [(name, float) for name in ("fall", "rise", "shift", "push", "local", "excess")]
)
_MOTION = np.dtype([("fall", float), ("rise", float)])
_SPAN = np.dtype([("length", float), ("level", float), ("marks", np.int64)])
_FACE = np.dtype(
    [(name, float) for name in ("start", "start_gap", "behind", "allowance", "carry", "noise", "walk", "base")]
    + [("undercut", float)]
    + [(name, np.int64) for name in ("matters", "offends", "touched", "stirred")]
)
_BOOK = np.dtype([(name, np.int64) for name in ("side", "first", "cuts", "blocks", "appended", "far_marks", "limited")])


class Path(NamedTuple):
    """Intervals run from `book[0].first` to the end of `cells[side]`; each refinement writes the other side."""

    cells: Records
    motions: Records  # beside the cells; never touched unless the enclosure is MIXED
    spans: Records
    faces: Records
    book: Records
    low: Floats  # Y at the end, if L is its lower bound
    gap: Floats  # between the bounds on L at the end
    push: Floats
    need: Floats
    pushers: Ints
    workspace: Floats
    stream: Stream


def new_path(size: int, stream: Stream, capacity: int | None = None) -> Path:
    capacity = capacity or MAX_CELLS // max(size, 4)
    return Path(
        np.empty((2, capacity, size), _CELL),
        np.empty((2, capacity, size), _MOTION),
        np.empty((2, capacity), _SPAN),
        np.zeros(size, _FACE),
        np.zeros(1, _BOOK),
        low=np.zeros(size),
        gap=np.zeros(size),
        push=np.zeros(size),
        need=np.zeros(size),
        pushers=np.zeros(size, np.int64),
        workspace=np.empty((size + 3, size)),
        stream=stream,
    )


@hot
def restart(path: Path, network: Network) -> None:
    book = path.book[0]
    book.first = path.spans.shape[1]
    book.cuts = book.blocks = book.appended = book.far_marks = book.limited = 0
    for i in range(len(path.faces)):
        path.faces[i].start, path.faces[i].start_gap = network.stations[i].start, 0.0


@inlined
def correlated_noise(faces: Records, network: Network, stream: Stream) -> None:
    """Set each face's `noise` to the input's, over unit time."""
    for i in range(len(faces)):
        faces[i].noise = normal(stream)
    for i in range(len(faces) - 1, -1, -1):
        total = 0.0
        for j in range(network.stations[i].first_column, i + 1):
            total += network.factor[i, j] * faces[j].noise
        faces[i].noise = total


@inlined
def margin_at(path: Path, network: Network, level: float) -> float:
    """The rarity of a Gaussian bound, or the `remainder_bound` of wavelets."""
    if network.enclosure == WAVELETS:
        return remainder_bound(level, len(path.faces))
    return network.rarity - math.log(MAX_CUTS / FIRST_CUTS) * (path.book[0].cuts < FIRST_CUTS)


@inlined
def enclose(cell: Any, step: float, spread: float, margin: float, network: Network) -> None:
    """Bound a cell's minimum; `margin` is from `margin_at`."""
    cell.kind = BOUNDED
    if network.enclosure != WAVELETS:
        cell.fall, cell.rise = trough(step, spread, margin)
    else:
        dip = margin * math.sqrt(spread)
        cell.fall, cell.rise = max(-step, 0.0) + dip, max(step, 0.0) + dip


@hot
def append_block(path: Path, network: Network, length: float) -> None:
    """Let the path run on for `length`."""
    book, size = path.book[0], len(path.faces)
    last = path.spans.shape[1] - 1
    if not _make_room(path, network, last + 1):
        return
    span = path.spans[book.side, last]
    span.length, span.level, span.marks = length, ROOT_LEVEL, 0
    correlated_noise(path.faces, network, path.stream)
    for i in range(size):
        station, cell = network.stations[i], path.cells[book.side, last, i]
        step, spread = station.drift * length + math.sqrt(length) * path.faces[i].noise, station.sigma**2 * length
        cell.shift = 0.0
        if network.enclosure == MINIMA:
            cell.kind = DRAWN
            cell.fall, cell.rise = trough(step, spread, exponential(path.stream))
        else:
            enclose(cell, step, spread, margin_at(path, network, ROOT_LEVEL), network)
    if network.enclosure == WAVELETS:
        span.marks = poisson(MARKS_BELOW * math.exp(-ROOT_LEVEL), path.stream)
        draw_marked(path, network, last)
    elif network.enclosure == MIXED:
        book.appended += 1
        span.level += 2 * math.log(book.appended)
        find_motions(path, network, last)


@hot
def find_motions(path: Path, network: Network, k: int) -> None:
    side = path.book[0].side
    cells, motions, span = path.cells[side, k], path.motions[side, k], path.spans[side, k]
    unmix(cells, motions, span.length, network, path.stream)
    mix(cells, motions, span.length, span.level, network, path.need)


@hot
def draw_marked(path: Path, network: Network, last: int) -> None:
    """Halve the intervals up to `last` until none has a record-breaker under it; only then do their bounds hold."""
    book = path.book[0]
    spans, k = path.spans[book.side], last
    while k >= book.first:
        if not spans[k].marks:
            k -= 1
        elif _make_room(path, network, k):
            cut(path, network, book.side, k)
        else:
            return


@hot
def _make_room(path: Path, network: Network, before: int) -> bool:
    """Free the slot just before interval `before`."""
    book = path.book[0]
    if book.first == 0:
        book.limited = 1
        return False
    book.first -= 1
    book.cuts += 1
    cells, motions, spans = path.cells[book.side], path.motions[book.side], path.spans[book.side]
    for k in range(book.first, before - 1):
        spans[k] = spans[k + 1]
        for i in range(len(path.faces)):
            cells[k, i] = cells[k + 1, i]
        for i in range(len(path.faces) if network.enclosure == MIXED else 0):
            motions[k, i] = motions[k + 1, i]
    return True


@inlined
def cut(path: Path, network: Network, side: int, k: int) -> None:
    """Halve interval k, and put the earlier half in slot k - 1."""
    cells, motions, spans = path.cells[side], path.motions[side], path.spans[side]
    faces, stream, size = path.faces, path.stream, len(path.faces)
    half, level = 0.5 * spans[k].length, spans[k].level
    margin = margin_at(path, network, level + LEVEL_STEP)
    spans[k - 1].length = spans[k].length = half
    spans[k - 1].level = spans[k].level = level + LEVEL_STEP
    spans[k - 1].marks = 0
    if network.enclosure == MIXED:
        for i in range(size):
            cells[k - 1, i].kind, cells[k - 1, i].shift = cells[k, i].kind, 0.0
        halve_motions(motions[k - 1], motions[k], half, network, stream)
        for part in range(k - 1, k + 1):
            mix(cells[part], motions[part], half, level + LEVEL_STEP, network, path.need)
        return
    if network.enclosure == WAVELETS:
        own, spans[k - 1].marks, spans[k].marks = share_marks(spans[k].marks, stream)
        _coefficient(faces, network, level, own > 0, stream)
    elif network.enclosure == GAUSSIAN:
        _noise_where_bounded(faces, network, cells, k, stream)
    for i in range(size):
        left, right = cells[k - 1, i], cells[k, i]
        left.kind, left.shift = right.kind, 0.0
        fall, rise, spread = right.fall, right.rise, network.stations[i].sigma ** 2 * half
        if right.kind == DRAWN:
            left.fall, left.rise, right.fall, right.rise = halves_of(fall, rise, spread, stream)
        elif right.kind == BOUNDED:
            offset = math.sqrt(0.5 * half) * faces[i].noise
            enclose(left, 0.5 * (rise - fall) + offset, spread, margin, network)
            enclose(right, 0.5 * (rise - fall) - offset, spread, margin, network)


@inlined
def _noise_where_bounded(faces: Records, network: Network, cells: Records, k: int, stream: Stream) -> None:
    """Like `correlated_noise`, but it draws only the normals that the bounded cells of interval k depend on."""
    lowest, spare = len(faces), math.nan
    for i in range(len(faces) - 1, -1, -1):
        if cells[k, i].kind != BOUNDED:
            continue
        first = network.stations[i].first_column
        for j in range(first, min(lowest, i + 1)):
            if math.isnan(spare):
                faces[j].noise, spare = normal_pair(stream)
            else:
                faces[j].noise, spare = spare, math.nan
        lowest, total = min(lowest, first), 0.0
        for j in range(first, i + 1):
            total += network.factor[i, j] * faces[j].noise
        faces[i].noise = total


@hot
def _coefficient(faces: Records, network: Network, level: float, marked: bool, stream: Stream) -> None:
    """Set `noise` to a wavelet coefficient. It breaks the record if any coordinate is below its -threshold."""
    size = len(faces)
    limit = threshold(level, size)
    if marked and mark_is_real(level, size, stream):
        # Force one coordinate down; thinning by the number that are down gives the law on their union.
        chosen = int(uniform(stream) * size)
        sigma = network.stations[chosen].sigma
        correlated_noise(faces, network, stream)
        change = (-sigma * normal_above(limit, stream) - faces[chosen].noise) / sigma**2
        for i in range(size):
            faces[i].noise += network.covariance[i, chosen] * change
        if uniform(stream) * _count_below(faces, network, limit) < 1:
            return
    correlated_noise(faces, network, stream)
    while _count_below(faces, network, limit):
        correlated_noise(faces, network, stream)


@inlined
def _count_below(faces: Records, network: Network, limit: float) -> int:
    count = 0
    for i in range(len(faces)):
        count += faces[i].noise < -limit * network.stations[i].sigma
    return count
