"""The backward pass: forget what cannot matter, and cut the intervals that keep the bounds apart.

L_i at the end is a supremum, and a cell matters if its upper bound could attain it. The faces that feed it are then
needed at that time, and so on back. For each face, `behind` is how much the lower bound rises from here to where the
face is next needed, and `allowance` is how far the upper bound may pass the lower one here without harm.
`undercut` is how far the input is known to sink before then: no feeder's push is ever taken back, so a cell that does
not reach so low cannot attain the supremum, however wide the feeders' gaps are.
"""

import math

from mcpde.plugin import exponential, hot, inlined
from mcpde_rbm.bracket.network import BOUNDED, DRAWN, GAUSSIAN, IDLE, MAX_CUTS, MIXED, Network, Records
from mcpde_rbm.bracket.past import Past, extend
from mcpde_rbm.bracket.path import Path, cut
from mcpde_rbm.bracket.sweep import sweep
from mcpde_rbm.bridges import trough

# Safe allowances let all of a face's feeders err at once, which they seldom do. So while they are small, each feeder is
# first granted this share of what it could take alone. The sweep judges the outcome, so no bound depends on it.
_FIRST_BOLDNESS = 0.35
_FINE = 0.3  # of a station's scale
_STALLED = 0.9  # a pass that leaves this share of the width was too bold


@hot
def tighten(path: Path, network: Network, past: Past, tolerance: float) -> None:
    """Refine until the bracket is within `tolerance` of each station's scale, or else set `limited`."""
    book, boldness = path.book[0], _FIRST_BOLDNESS
    before = math.inf
    while True:
        width = sweep(path, network)
        if width <= tolerance or book.limited:
            return
        if _STALLED * before < width < 10 * tolerance and boldness > 0.1:
            boldness, width = 0.6 * boldness, math.inf
        before = width
        if book.cuts + path.spans.shape[1] - book.first > MAX_CUTS:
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


@hot
def _refine(path: Path, network: Network, tolerance: float, boldness: float) -> bool:
    book, faces, size = path.book[0], path.faces, len(path.faces)
    old, cells = path.cells[book.side], path.cells[1 - book.side]
    old_motions, motions = path.motions[book.side], path.motions[1 - book.side]
    old_spans, spans = path.spans[book.side], path.spans[1 - book.side]
    for i in range(size):
        faces[i].behind, faces[i].allowance, faces[i].carry = 0.0, tolerance * network.stations[i].allowance, 0.0
        faces[i].undercut = 0.0
    progress, slot = False, len(cells)
    for k in range(len(cells) - 1, book.first - 1, -1):
        matters, too_wide = _judge(old, k, faces, network, boldness)
        if matters:
            slot -= 1
            spans[slot] = old_spans[k]
            for i in range(size if network.enclosure == MIXED else 0):
                motions[slot, i] = old_motions[k, i]
        for i in range(size - 1, -1, -1):  # the way that k goes, so that the processor fetches ahead
            face, cell = faces[i], old[k, i]
            face.behind += cell.push
            face.allowance += cell.push
            face.carry += cell.shift
            if cell.kind != IDLE:
                progress |= not face.matters and cell.excess > face.allowance - cell.push  # an offender is dropped
                reached = cell.fall if cell.kind == DRAWN and face.undercut >= 0 else 0.0
                face.undercut = max(face.undercut - (cell.rise - cell.fall), reached)
                face.carry += 0.0 if face.matters else cell.rise - cell.fall
            if matters:
                kept = cells[slot, i]
                kept.kind = cell.kind if face.matters else IDLE
                kept.fall, kept.rise, kept.shift = cell.fall, cell.rise, face.carry
                face.carry = 0.0
        if matters and network.enclosure == GAUSSIAN and _draw_minima(path, network, cells, slot, spans[slot].length):
            progress = True
        elif too_wide and slot > k - book.first:  # each earlier interval may still need a slot
            cut(path, network, 1 - book.side, slot)
            book.cuts += 1
            progress, slot = True, slot - 1
    for i in range(size):
        faces[i].start += faces[i].carry
    book.side, book.first = 1 - book.side, slot
    return progress


@inlined
def _judge(cells: Records, k: int, faces: Records, network: Network, boldness: float) -> tuple[bool, bool]:
    """Set each face's `matters`. Returns whether any does, and whether interval k should be cut."""
    for i in range(len(faces)):
        faces[i].matters = faces[i].offends = 0
        faces[i].undercut = max(faces[i].undercut - cells[k, i].shift, 0.0)
    matters, too_wide, again = False, False, True
    while again:
        again = False
        for i in range(len(faces) - 1, -1, -1):
            face, cell, station = faces[i], cells[k, i], network.stations[i]
            # The lower bound's own record always matters, whatever rounding has done to its excess.
            may_attain = cell.excess >= face.behind and cell.rise >= face.undercut
            if not face.matters and (may_attain or (cell.push > 0 and face.behind <= 0)):
                face.matters, matters = 1, True
                for entry in range(station.first_feed, station.last_feed):
                    j = network.feeds[entry].source
                    faces[j].behind, faces[j].undercut = -cells[k, j].push, -math.inf
                again = not network.acyclic
            if face.matters and not face.offends and cell.excess > face.allowance:
                face.offends = 1
                # Either the cell is cut, or a face that feeds it is left too small an allowance: so every pass gains.
                # A cell waits while most of its excess is inherited, for it may not matter once that has shrunk.
                guilty = cell.local > station.own * cell.excess
                too_wide |= guilty
                kept = 0.0 if guilty else min(cell.local, station.own * face.allowance)
                passed = (face.allowance - kept) * station.onward
                for entry in range(station.first_feed, station.last_feed):
                    j = network.feeds[entry].source
                    safe = passed * network.stations[j].weight
                    bold = min(
                        boldness * face.allowance / network.feeds[entry].share, _FINE * network.stations[j].scale
                    )
                    faces[j].allowance = min(faces[j].allowance, max(safe, bold))
                again = not network.acyclic
    return matters, too_wide


@inlined
def _draw_minima(path: Path, network: Network, cells: Records, k: int, length: float) -> bool:
    """Draw the minimum of each bounded cell that is independent of the others that matter in interval k.

    An idle cell stays idle, so nothing correlated with such a minimum is ever drawn there again.
    """
    drew = False
    for i in range(len(path.faces)):
        cell = cells[k, i]
        if cell.kind != BOUNDED:
            continue
        for j in range(network.stations[i].first_column, network.stations[i].last_column + 1):
            if j != i and cells[k, j].kind == BOUNDED and network.covariance[i, j] != 0:
                break
        else:
            spread = network.stations[i].sigma ** 2 * length
            cell.fall, cell.rise = trough(cell.rise - cell.fall, spread, exponential(path.stream))
            cell.kind, drew = DRAWN, True
    return drew
