"""Drawing more of a path: a block at its end, or the middle of an interval."""

import math

from mcpde.plugin import Stream, exponential, hot, inlined, normal, normal_pair, uniform
from mcpde.plugin_lanes import unsigned
from mcpde_rbm.bracket.motions import find_motions, halve_motions
from mcpde_rbm.bracket.network import (
    BOUNDED,
    DRAWN,
    FIRST_CUTS,
    GAUSSIAN,
    MAX_CUTS,
    MINIMA,
    MIXED,
    WAVELETS,
    Network,
    Records,
)
from mcpde_rbm.bracket.path import Cells, Path, has_room, insert, take_slot
from mcpde_rbm.bridges import chances_for_halving, halves_of, normal_above, trough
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
def enclose(cells: Cells, slot: int, i: int, step: float, spread: float, margin: float, network: Network) -> None:
    """Bound a cell's minimum; `margin` is from `margin_at`."""
    cells.kind[slot, i] = BOUNDED
    if network.enclosure != WAVELETS:
        cells.fall[slot, i], cells.rise[slot, i] = trough(step, spread, margin)
    else:
        dip = margin * math.sqrt(spread)
        cells.fall[slot, i], cells.rise[slot, i] = max(-step, 0.0) + dip, max(step, 0.0) + dip


@hot
def append_block(path: Path, network: Network, length: float) -> None:
    """Let the path run on for `length`."""
    if not has_room(path):
        return
    book, cells, slot = path.book[0], path.cells, insert(path, len(path.spans))
    span = path.spans[slot]
    span.length, span.level, span.marks = length, ROOT_LEVEL, 0
    correlated_noise(path.faces, network, path.stream)
    for i in range(len(path.faces)):
        station = network.stations[i]
        step, spread = station.drift * length + math.sqrt(length) * path.faces[i].noise, station.sigma**2 * length
        cells.shift[slot, i] = 0.0
        if network.enclosure == MINIMA:
            cells.kind[slot, i] = DRAWN
            cells.fall[slot, i], cells.rise[slot, i] = trough(step, spread, exponential(path.stream))
        else:
            enclose(cells, slot, i, step, spread, margin_at(path, network, ROOT_LEVEL), network)
    if network.enclosure == WAVELETS:
        span.marks = poisson(MARKS_BELOW * math.exp(-ROOT_LEVEL), path.stream)
        draw_marked(path, network, len(path.spans) - 1)
    elif network.enclosure == MIXED:
        book.appended += 1
        span.level += 2 * math.log(book.appended)
        find_motions(path, network, slot)


@hot
def draw_marked(path: Path, network: Network, last: int) -> None:
    """Halve the intervals up to `last` until none has a record-breaker under it; only then do their bounds hold."""
    book = path.book[0]
    slots, k = path.slots[book.side], last
    while k >= book.first:
        if not path.spans[slots[k]].marks:
            k -= 1
        elif has_room(path):
            cut(path, network, insert(path, k), slots[k])
        else:
            return


@inlined
def cut_or_draw(path: Path, network: Network, slot: int, place: int, too_wide: bool, k: int) -> tuple[int, bool]:
    """List interval k, which matters, before `place` on the other side. Returns the new place, and if more is known."""
    book = path.book[0]
    slots = path.slots[1 - book.side]
    slots[unsigned(place - 1)] = slot
    if network.enclosure == GAUSSIAN and _draw_minima(path, network, slot):
        return place - 1, True
    if not too_wide or place - 1 <= k:  # each earlier interval may still need a place
        return place - 1, False
    slots[unsigned(place - 2)] = earlier = take_slot(path)
    cut(path, network, earlier, slot)
    return place - 2, True


@hot
def cut(path: Path, network: Network, earlier: int, later: int) -> None:
    """Halve the interval in the slot `later`."""
    cells, faces, stream = path.cells, path.faces, path.stream
    left, right = path.spans[earlier], path.spans[later]
    half, level = 0.5 * right.length, right.level
    left.length = right.length = half
    left.level = right.level = level + LEVEL_STEP
    left.marks = 0
    if network.enclosure == MIXED:
        halve_motions(path, network, earlier, later)
        return
    if network.enclosure == WAVELETS:
        own, left.marks, right.marks = share_marks(right.marks, stream)
        _coefficient(faces, network, level, own > 0, stream)
    elif network.enclosure == GAUSSIAN:
        _noise_where_bounded(faces, network, cells, later, stream)
    margin = margin_at(path, network, level + LEVEL_STEP)
    for i in range(len(faces)):
        kind, fall, rise = cells.kind[later, i], cells.fall[later, i], cells.rise[later, i]
        cells.kind[earlier, i], cells.shift[earlier, i] = kind, 0.0
        spread = network.stations[i].sigma ** 2 * half
        if kind == DRAWN:
            halves = halves_of(fall, rise, spread, chances_for_halving(stream), exponential(stream))
            cells.fall[earlier, i], cells.rise[earlier, i], cells.fall[later, i], cells.rise[later, i] = halves
        elif kind == BOUNDED:
            offset = math.sqrt(0.5 * half) * faces[i].noise
            enclose(cells, earlier, i, 0.5 * (rise - fall) + offset, spread, margin, network)
            enclose(cells, later, i, 0.5 * (rise - fall) - offset, spread, margin, network)


@inlined
def _draw_minima(path: Path, network: Network, slot: int) -> bool:
    """Draw the minimum of each bounded cell that is independent of the others that matter in its interval.

    An idle cell stays idle, so nothing correlated with such a minimum is ever drawn there again.
    """
    cells, drew = path.cells, False
    for i in range(len(path.faces)):
        if cells.kind[slot, i] != BOUNDED:
            continue
        for j in range(network.stations[i].first_column, network.stations[i].last_column + 1):
            if j != i and cells.kind[slot, j] == BOUNDED and network.covariance[i, j] != 0:
                break
        else:
            step, spread = (
                cells.rise[slot, i] - cells.fall[slot, i],
                network.stations[i].sigma ** 2 * path.spans[slot].length,
            )
            cells.fall[slot, i], cells.rise[slot, i] = trough(step, spread, exponential(path.stream))
            cells.kind[slot, i], drew = DRAWN, True
    return drew


@inlined
def _noise_where_bounded(faces: Records, network: Network, cells: Cells, slot: int, stream: Stream) -> None:
    """Like `correlated_noise`, but it draws only the normals that the bounded cells of an interval depend on."""
    lowest, spare = len(faces), math.nan
    for i in range(len(faces) - 1, -1, -1):
        if cells.kind[slot, i] != BOUNDED:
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
