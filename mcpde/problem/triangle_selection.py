"""Cuts the triangles of a solid's surface wherever the governing [[boundary]] entry changes."""

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError, format_point
from mcpde.problem.selection import Selector

RESOLUTION = 400  # probes per width of the domain
MOST_PROBES = 500_000  # in a round, beyond the few that every triangle gets
INSET = 3.0  # tolerances: a neighbour's condition holds this close to the rim
ROUNDS, HALVINGS = 60, 30
MOST_ADDED = 1_000_000
OFF_CENTRE = np.array([0.3517, 0.3329, 0.3154])  # in a symmetric part, x == 0 holds just through the centre


def split_triangles(corners: Floats, select: Selector) -> tuple[Floats, Ints, Ints]:
    """The pieces' corners, the triangle that each is a part of, and a tag for each."""
    parent, done = np.arange(len(corners)), list[tuple[Floats, Ints]]()
    most = len(corners) + MOST_ADDED
    for _ in range(ROUNDS * any(select.conditions)):
        rows, first, second = _crossings(corners, parent, select)
        done.append((np.delete(corners, rows, axis=0), np.delete(parent, rows)))
        corners, source = _cut(corners[rows], first, second)
        parent = parent[rows][source]
        if len(parent) + sum(len(own) for _, own in done) > most:
            raise InputError(
                f"boundary: near {format_point(corners[0, 0])}, `where` changes so often that it would add over "
                f"{MOST_ADDED:,} triangles; simplify it, or label the walls in the file"
            )
        if not len(parent):
            break
    corners, parent = (np.concatenate(parts) for parts in zip(*done, (corners, parent), strict=True))
    order = np.argsort(parent, kind="stable")
    corners, parent = corners[order], parent[order]
    condition = select(middles := OFF_CENTRE @ corners, parent)
    select.check(condition, middles)
    return corners, parent, select.tagged(condition, parent)


def _inset(corners: Floats, tolerance: Floats) -> tuple[Floats, Bools]:
    """Smaller triangles inside, and whether there is room for one."""
    scaled = corners / tolerance
    sides = np.roll(scaled, -1, axis=1) - np.roll(scaled, -2, axis=1)
    lengths = np.linalg.norm(sides, axis=2)
    radius = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / np.maximum(lengths.sum(axis=1), 1e-300)
    centre = np.einsum("nc,ncd->nd", lengths / np.maximum(lengths.sum(axis=1, keepdims=True), 1e-300), corners)
    share = np.minimum(INSET / np.maximum(radius, 1e-300), 1)[:, None, None]
    return corners + share * (centre[:, None] - corners), radius > 1.5 * INSET


def _on_rim(corners: Floats, rows: Ints, turn: Floats) -> Floats:
    """`turn` runs from 0 to 3 once round."""
    side = np.minimum(turn.astype(int), 2)
    start = corners[rows, side]
    return np.asarray(start + (turn - side)[:, None] * (corners[rows, (side + 1) % 3] - start))


def _crossings(corners: Floats, parent: Ints, select: Selector) -> tuple[Ints, Floats, Floats]:
    """The triangles that have several entries, and two points of a line along which to cut each."""
    inner, has_room = _inset(corners, select.tolerance)
    kept = np.flatnonzero(has_room)
    inner, parent = inner[kept], parent[kept]
    sides = (np.roll(inner, -1, axis=1) - inner) * (1e-6 * RESOLUTION / select.tolerance)
    lengths = np.linalg.norm(sides, axis=2).max(axis=1, initial=0)
    each = 3 * np.ceil(lengths * min(1, MOST_PROBES / max(3 * lengths.sum(), 1))).astype(int).clip(2)
    row, firsts = np.repeat(np.arange(len(each)), each), np.cumsum(each) - each
    turn = 3 * (np.arange(len(row)) - firsts[row]) / each[row]
    found, following = select(_on_rim(inner, row, turn), parent[row]), np.arange(1, len(row) + 1)
    following[firsts + each - 1] = firsts
    changes = np.flatnonzero(found != found[following])
    crossed, at = np.unique(row[changes], return_index=True)
    changes = changes[np.column_stack([at, at + 1]).ravel()]
    rows, low = row[changes], turn[changes]
    high = low + 3 / each[rows]
    for _ in range(HALVINGS * bool(len(rows))):
        same = select(_on_rim(inner, rows, middle := (low + high) / 2), parent[rows]) == found[changes]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    first, second = _on_rim(inner, rows, low).reshape(-1, 2, 3).transpose(1, 0, 2)
    # A bulge over one side is cut through its middle, towards the corner opposite.
    side = np.minimum(low.astype(int), 2).reshape(-1, 2)
    bulges = (side[:, 0] == side[:, 1]) | (np.abs(first - second) < 2 * INSET * select.tolerance).all(axis=1)
    opposite = corners[kept[crossed], (side[:, 0] + 2) % 3]
    first, second = np.where(bulges[:, None], [(first + second) / 2, opposite], [first, second])

    # An island that no rim meets is cut through a place in it.
    areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2
    counts = (areas * min(1, MOST_PROBES / max(areas.sum(), 1))).astype(int)
    counts[crossed] = 0
    row, shares = np.repeat(np.arange(len(counts)), counts), np.random.default_rng(0).dirichlet([1] * 3, counts.sum())
    places = np.einsum("nc,ncd->nd", shares, inner[row])
    differs = np.flatnonzero(select(places, parent[row]) != found[firsts[row]])
    islands, at = np.unique(row[differs], return_index=True)
    facing = corners[kept[islands], (np.linalg.norm(sides[islands], axis=2).argmax(axis=1) + 2) % 3]
    return kept[np.r_[crossed, islands]], np.r_[first, places[differs[at]]], np.r_[second, facing]


def _cut(corners: Floats, first: Floats, second: Floats) -> tuple[Floats, Ints]:
    """The parts of each triangle on both sides of a line in its plane, and the triangle of each part."""
    normal = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    level = np.einsum("ncd,nd->nc", corners - first[:, None], np.cross(second - first, normal))
    level[np.abs(level) < 1e-9 * np.abs(level).max(axis=1, keepdims=True, initial=0)] = 0.0
    is_above = level > 0
    lone = np.where(is_above.sum(axis=1) == 1, is_above.argmax(axis=1), is_above.argmin(axis=1))
    rows, turned = np.arange(len(corners))[:, None], (lone[:, None] + np.arange(3)) % 3
    (tip, left, right), level = corners[rows, turned].transpose(1, 0, 2), level[rows, turned]
    share = np.divide(level[:, :1], gap := level[:, :1] - level[:, 1:], out=np.ones(gap.shape), where=gap != 0).clip(
        0, 1
    )
    near, far = tip + share[:, :1] * (left - tip), tip + share[:, 1:] * (right - tip)
    parts = np.stack([[tip, near, far], [near, left, right], [near, right, far]]).transpose(2, 0, 1, 3)
    has_area = np.column_stack([share.prod(axis=1), 1 - share[:, 0], share[:, 0] * (1 - share[:, 1])]) > 0
    return parts[has_area], np.nonzero(has_area)[0]
