"""The backward pass: forget what cannot matter, and cut the intervals that keep the bounds apart.

L_i at the end is a supremum, and a cell matters if its upper bound could attain it. The faces that feed it are then
needed at that time, and so on back. For each face, `behind` is how much the lower bound rises from here to where the
face is next needed, and `allowance` is how far the upper bound may pass the lower one here without harm.
`undercut` is how far the input is known to sink before then: no feeder's push is ever taken back, so a cell that does
not reach so low cannot attain the supremum, however wide the feeders' gaps are.
"""

import math

from mcpde.plugin import hot, inlined
from mcpde_rbm.bracket.abreast import refine_abreast
from mcpde_rbm.bracket.cuts import cut_or_draw
from mcpde_rbm.bracket.network import DRAWN, FINE, IDLE, MAX_CUTS, Network, Records
from mcpde_rbm.bracket.past import Past, extend
from mcpde_rbm.bracket.path import Cells, Notes, Path, free_slot
from mcpde_rbm.bracket.sweep import sweep, widest

# Safe allowances let all of a face's feeders err at once, which they seldom do. So while they are small, each feeder is
# first granted this share of what it could take alone. The sweep judges the outcome, so no bound depends on it.
_FIRST_BOLDNESS, _FIRST_IN_LANES = 0.35, 0.2  # there a needless cut costs less beside a needless pass
_STALLED = 0.9  # a pass that leaves this share of the width was too bold


@hot
def tighten(path: Path, network: Network, past: Past, tolerance: float) -> None:
    """Refine until the bracket is within `tolerance` of each station's unit, or else set `limited`.

    A path that has changed must be swept first.
    """
    book, boldness = path.book[0], _FIRST_IN_LANES if network.in_lanes else _FIRST_BOLDNESS
    before, width = math.inf, widest(path, network)
    while width > tolerance and not book.limited:
        if _STALLED * before < width < 10 * tolerance and boldness > 0.1:
            boldness, width = 0.6 * boldness, math.inf
        before = width
        if book.cuts + len(path.spans) - book.first > MAX_CUTS:
            book.limited = 1
            return
        progress = _refine(path, network, tolerance, boldness)
        for i in range(len(path.faces)):
            if path.faces[i].start_gap > path.faces[i].allowance:
                extend(path, network, past)
                progress = True
                break
        if not progress:
            book.limited |= not boldness  # only rounding, or a full path, can do this
            boldness = 0.5 * boldness if boldness > 0.1 else 0.0
        width = sweep(path, network)


@hot
def _refine(path: Path, network: Network, tolerance: float, boldness: float) -> bool:
    """Returns whether more is known."""
    if network.in_lanes:
        return refine_abreast(path, network, tolerance, boldness)
    book, cells, faces, size = path.book[0], path.cells, path.faces, len(path.faces)
    for i in range(size):
        faces[i].behind, faces[i].allowance, faces[i].carry = 0.0, tolerance * network.stations[i].allowance, 0.0
        faces[i].undercut = 0.0
    progress, place = False, len(path.spans)
    notes, old = path.notes, path.slots[book.side, book.first :]
    for k in range(len(old) - 1, -1, -1):
        slot = old[k]
        matters, too_wide = _judge(cells, slot, notes, k, faces, network, boldness)
        for i in range(size):
            face, kind = faces[i], cells.kind[slot, i]
            face.carry += cells.shift[slot, i]
            if kind != IDLE:
                push, step = notes.push[k, i], cells.rise[slot, i] - cells.fall[slot, i]
                progress |= not face.matters and notes.excess[k, i] > face.allowance  # an offender is dropped
                face.behind += push
                face.allowance += push
                reached = cells.fall[slot, i] if kind == DRAWN and face.undercut >= 0 else 0.0
                face.undercut = max(face.undercut - step, reached)
                if not face.matters:
                    cells.kind[slot, i] = IDLE
                    face.carry += step
            if matters:
                cells.shift[slot, i], face.carry = face.carry, 0.0
        if matters:
            place, has_gained = cut_or_draw(path, network, slot, place, too_wide, k)
            progress |= has_gained
        else:
            free_slot(path, slot)
    for i in range(size):
        faces[i].start += faces[i].carry
    book.side, book.first = 1 - book.side, place
    return progress


@inlined
def _judge(
    cells: Cells, slot: int, notes: Notes, k: int, faces: Records, network: Network, boldness: float
) -> tuple[bool, bool]:
    """Set each face's `matters`. Returns whether any does, and whether the interval should be cut."""
    for i in range(len(faces)):
        faces[i].matters = faces[i].offends = 0
        faces[i].undercut = max(faces[i].undercut - cells.shift[slot, i], 0.0)
    matters, too_wide, again = False, False, True
    while again:
        again = False
        for i in range(len(faces) - 1, -1, -1):
            if cells.kind[slot, i] == IDLE:
                continue
            face, station, excess = faces[i], network.stations[i], notes.excess[k, i]
            # The lower bound's own record always matters, whatever rounding has done to its excess.
            may_attain = excess >= face.behind and cells.rise[slot, i] >= face.undercut
            if not face.matters and (may_attain or (notes.push[k, i] > 0 and face.behind <= 0)):
                face.matters, matters = 1, True
                for entry in range(station.first_feed, station.last_feed):
                    j = network.feeds[entry].source
                    faces[j].behind, faces[j].undercut = -notes.push[k, j], -math.inf
                again = not network.acyclic
            if face.matters and not face.offends and excess > face.allowance:
                face.offends = 1
                # Either the cell is cut, or a face that feeds it is left too small an allowance: so every pass gains.
                # A cell waits while most of its excess is inherited, for it may not matter once that has shrunk.
                guilty = notes.local[k, i] > station.own * excess
                too_wide |= guilty
                kept = 0.0 if guilty else min(notes.local[k, i], station.own * face.allowance)
                passed = (face.allowance - kept) * station.onward
                for entry in range(station.first_feed, station.last_feed):
                    j = network.feeds[entry].source
                    safe = passed * network.stations[j].weight
                    bold = min(boldness * face.allowance / network.feeds[entry].share, FINE * network.stations[j].unit)
                    faces[j].allowance = min(faces[j].allowance, max(safe, bold))
                again = not network.acyclic
    return matters, too_wide
