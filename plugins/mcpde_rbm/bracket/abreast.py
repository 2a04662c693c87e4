"""The two passes of `sweep` and `refine`, for up to eight stations that feed back. They lie abreast in lanes.

A set of faces is a mask, so what the other passes find by searching and by LU factors is here looked up. The backward
pass stops where the past is already narrow enough, and the next sweep starts there.
"""

import math

from mcpde.plugin import Floats, hot, inlined
from mcpde.plugin_lanes import WIDTH, Lanes, flags_of, lane_of, load, lowest_flag, prefetch_row, store, unsigned, where
from mcpde_rbm.bracket.cuts import cut_or_draw
from mcpde_rbm.bracket.network import DRAWN, FINE, IDLE, Network
from mcpde_rbm.bracket.path import Cells, Path, free_slot
from mcpde_rbm.bracket.tables import Pushes

ALL_LANES = 2**WIDTH - 1
AHEAD = 6  # intervals; their slots are scattered, so the processor cannot foresee them


@inlined
def _prefetch(cells: Cells, slot: int) -> None:
    for rows in (cells.fall, cells.rise, cells.shift):
        prefetch_row(rows, slot)


@inlined
def _product(columns: Floats, start: int, vector: Lanes) -> Lanes:
    even, odd = load(columns, start) * lane_of(vector, 0), load(columns, start + WIDTH) * lane_of(vector, 1)
    for j in range(2, WIDTH, 2):
        even += load(columns, start + j * WIDTH) * lane_of(vector, j)
        odd += load(columns, start + (j + 1) * WIDTH) * lane_of(vector, j + 1)
    return even + odd


@inlined
def _settle(table: Pushes, pushes: Lanes, fed: Lanes, need: Lanes) -> tuple[Lanes, Lanes]:
    """Raise `pushes` by the least that makes pushes ≥ need + fed, where `fed` is Qᵀ·pushes. Returns both."""
    lack = (need + fed) - pushes
    pushing = lack > 0
    while True:
        remedy = _product(table.remedies, flags_of(pushing) * WIDTH * WIDTH, where(pushing, lack, 0.0))
        joining = ~pushing & (lack + remedy > 0)
        if not flags_of(joining):
            return where(pushing, pushes + remedy, pushes), fed + where(pushing, remedy - lack, remedy)
        pushing |= joining


@hot
def sweep_abreast(path: Path, network: Network) -> None:
    book, cells, notes, table = path.book[0], path.cells, path.notes, network.pushes
    low, gap = _padded(path, path.low), _padded(path, path.gap)
    slots = path.slots[book.side, book.first :]
    if book.settled:
        k = book.settled - 1
        low, gap = load(notes.low, k * WIDTH) + load(cells.shift, slots[k] * WIDTH), load(notes.gap, k * WIDTH)
    for k in range(book.settled, len(slots)):
        _prefetch(cells, slots[unsigned(min(k + AHEAD, len(slots) - 1))])
        row = slots[unsigned(k)] * WIDTH
        kind, rise = load(cells.kind, row), load(cells.rise, row)
        short, is_idle = load(cells.fall, row) - low, kind == IDLE
        push = taken = where(kind == DRAWN, max(short, 0.0), 0.0)
        if flags_of(kind == DRAWN):
            taken = _product(table.shares, 0, push)
        push, taken = _settle(table, push, taken, where(is_idle, -math.inf, short - rise))
        local = where(is_idle, -math.inf, (short - push) + taken)
        low = where(is_idle, low - taken, rise - local)
        gap = max(gap - push, 0.0)
        gap, fed = _settle(table, gap, _product(table.shares, 0, gap), local)
        store(notes.push, k * WIDTH, push)
        store(notes.local, k * WIDTH, local)
        store(notes.excess, k * WIDTH, local + fed)
        store(notes.low, k * WIDTH, low)
        store(notes.gap, k * WIDTH, gap)
        low += load(cells.shift, row)
    book.settled = len(slots)
    for i in range(len(path.faces)):
        path.low[i], path.gap[i] = lane_of(low, i), lane_of(gap, i)


@inlined
def _padded(path: Path, values: Floats) -> Lanes:
    store(path.need, 0, 0.0)
    for i in range(len(values)):
        path.need[i] = values[i]
    return load(path.need, 0)


@hot
def refine_abreast(path: Path, network: Network, tolerance: float, boldness: float) -> bool:
    book, cells, notes, table = path.book[0], path.cells, path.notes, network.pushes
    old, slots = path.slots[book.side, book.first :], path.slots[1 - book.side]
    allowance = tolerance * load(table.allowance, 0)
    behind = carry = undercut = 0.0 * load(table.unit, 0)
    progress, place, book.settled = False, len(slots), 0
    for k in range(len(old) - 1, -1, -1):
        _prefetch(cells, old[unsigned(max(k - AHEAD, 0))])
        slot = old[unsigned(k)]
        row = slot * WIDTH
        if flags_of(load(notes.gap, k * WIDTH) <= allowance) == ALL_LANES:  # so no earlier cell offends
            store(cells.shift, row, load(cells.shift, row) + carry)
            carry, allowance, book.settled = 0.0 * carry, allowance + math.inf, k + 1
            break
        kind, push, excess = load(cells.kind, row), load(notes.push, k * WIDTH), load(notes.excess, k * WIDTH)
        fall, rise, shift = load(cells.fall, row), load(cells.rise, row), load(cells.shift, row)
        undercut = max(undercut - shift, 0.0)
        matters, behind, undercut = _that_matter(table, push, excess, rise, behind, undercut)
        too_wide, allowance = _pass_on(table, matters, excess, load(notes.local, k * WIDTH), allowance, boldness)
        progress |= flags_of(~matters & (excess > allowance)) != 0  # an offender is dropped
        behind, allowance = behind + push, allowance + push
        step, reached = where(kind == IDLE, 0.0, rise - fall), where((kind == DRAWN) & (undercut >= 0), fall, 0.0)
        undercut = where(kind == IDLE, undercut, max(undercut - step, reached))
        carry += shift + where(matters, 0.0, step)
        if not flags_of(matters):
            free_slot(path, slot)
            continue
        store(cells.kind, row, where(matters, kind, IDLE))
        store(cells.shift, row, carry)
        carry = 0.0 * carry
        place, has_gained = cut_or_draw(path, network, slot, place, too_wide, k)
        progress |= has_gained
    for i in range(len(path.faces)):
        path.faces[i].start += lane_of(carry, i)
        path.faces[i].allowance = lane_of(allowance, i)
    book.side, book.first = 1 - book.side, place - book.settled
    onto = slots[book.first : place]
    for k in range(len(onto)):
        onto[k] = old[k]
    return progress


@inlined
def _that_matter(
    table: Pushes, push: Lanes, excess: Lanes, rise: Lanes, behind: Lanes, undercut: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The cells that matter, and `behind` and `undercut` once their feeders are needed."""
    matters = ((excess >= behind) & (rise >= undercut)) | ((push > 0) & (behind <= 0))
    as_feeder = (excess >= -push) | (push > 0)
    while True:
        feeds = load(table.feeders, flags_of(matters) * WIDTH) != 0
        if not flags_of(feeds & as_feeder & ~matters):
            return matters, where(feeds, -push, behind), where(feeds, -math.inf, undercut)
        matters |= feeds & as_feeder


@inlined
def _pass_on(
    table: Pushes, matters: Lanes, excess: Lanes, local: Lanes, allowance: Lanes, boldness: float
) -> tuple[bool, Lanes]:
    """Whether the interval should be cut, and the allowances that its offenders leave to their feeders."""
    own, weight, fine = load(table.own, 0), load(table.weight, 0), FINE * load(table.unit, 0)
    guilty, offenders = local > own * excess, 0
    while True:
        new = flags_of(matters & (excess > allowance)) & ~offenders
        if not new:
            return offenders & flags_of(guilty) != 0, allowance
        offenders |= new
        passed = (allowance - where(guilty, 0.0, min(local, own * allowance))) * load(table.onward, 0)
        dared = boldness * allowance
        while new:
            i, new = lowest_flag(new), new & (new - 1)
            reciprocal = load(table.reciprocals, i * WIDTH)
            granted = max(lane_of(passed, i) * weight, min(lane_of(dared, i) * reciprocal, fine))
            allowance = where(reciprocal < math.inf, min(allowance, granted), allowance)
