"""Cells of a scene, each with the few items that are near it, so that a step costs the same among any number."""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import by_reference
from mcpde.geometry.scenes.items import ENDLESS, Items
from mcpde.geometry.scenes.tree import BoxTree, around
from mcpde.lanes import ROW

LISTED = 5  # items in a cell, unless it cannot be split
FEW = 10  # items, which are quicker to try all at every step
REACH = 1.5  # half diagonals: a cell lists at least all that is this near to its middle
CELLS_FOR_AN_ITEM, FEWEST_CELLS, MOST_CELLS = 10, 400_000, 8_000_000
MOST_LEVELS = 24
FINEST = 0.4  # of the width of a cell's narrowest item: what still crowds so small a cell meets in a point
HORIZON, FIRST, COUNT = 3, 4, 5  # columns of a leaf, after its middle


@by_reference
class Cells(NamedTuple):
    """A grid of cubes, each the root of an octree. Leaf 0 is all that lies outside it, and lists the endless items.

    No item that a leaf leaves out is nearer to its middle than its horizon.
    """

    origin: tuple[float, float, float]
    shape: tuple[float, float, float]  # 0 if there is no grid
    per_unit: float
    core: tuple[float, ...]  # the bounds of the items that leaf 0 leaves out
    nodes: Ints  # the first of a node's children, or -1 less the number of its leaf
    leaves: Floats
    lists: Ints


def cells_of(items: Items, tree: BoxTree, dimension: int, focus: Bools | None = None) -> Cells:
    """If there cannot be cells enough, those near the items in `focus` are split first."""
    bounds = items.bounds[:, :, :dimension]
    is_endless = (np.abs(bounds) >= ENDLESS).any(axis=(1, 2)) | (len(bounds) <= FEW)
    lists: list[Ints] = [np.flatnonzero(is_endless)]
    leaves = [_leaves(np.zeros((1, 3)), np.zeros(1), np.array([is_endless.sum()]))]
    if is_endless.all():
        none = (0.0, 0.0, 0.0)
        return Cells(none, none, 0.0, (ENDLESS,) * 6, np.zeros(1, np.int32), leaves[0], _padded(lists, len(bounds)))
    core = np.zeros((2, 3))
    core[:, :dimension] = bounds[~is_endless, 0].min(axis=0), bounds[~is_endless, 1].max(axis=0)
    origin, shape, side = _grid(core, dimension, int((~is_endless).sum()))
    widths = np.where(is_endless, np.inf, np.sort(np.ptp(bounds, axis=1), axis=1)[:, 1])
    corners = np.zeros((2**dimension, 3))
    corners[:, :dimension] = (np.arange(2**dimension)[:, None] >> np.arange(dimension) & 1) - 0.5
    middles = origin + (np.indices(shape).reshape(3, -1).T + 0.5) * side
    middles[:, dimension:] = 0.0
    nodes, made, half = list[Ints](), 0, side / 2
    allowed = min(CELLS_FOR_AN_ITEM * len(bounds) + FEWEST_CELLS, MOST_CELLS)
    while len(middles):
        reach, made = REACH * half * math.sqrt(dimension), made + len(middles)
        distances, near = tree.nearest(items, middles, LISTED + 1)
        is_crowded = distances[:, -1] < reach
        splits = is_crowded & (half > FINEST * widths[near].min(axis=1))
        affordable = (allowed - made) // len(corners) // 2 * (len(nodes) < MOST_LEVELS)
        if splits.sum() > affordable:
            rows, wanted = np.flatnonzero(splits), items.only(focus) if focus is not None and focus.any() else None
            order = (
                BoxTree.of(wanted.bounds).nearest(wanted, middles[rows], 1)[0][:, 0] if wanted else distances[rows, -1]
            )
            splits[rows[np.argsort(order, kind="stable")[max(affordable, 0) :]]] = False
        node = np.empty(len(middles), np.int32)
        node[splits] = made + len(corners) * np.arange(splits.sum())
        roomy, crowded = np.flatnonzero(~is_crowded), np.flatnonzero(is_crowded & ~splits)
        node[np.r_[roomy, crowded]] = -1 - sum(map(len, leaves)) - np.arange(len(roomy) + len(crowded))
        leaves.append(_leaves(middles[roomy], distances[roomy, -1], np.full(len(roomy), LISTED)))
        lists.append(near[roomy, :-1].astype(np.int32).ravel())
        counts, within = _within(items, tree, middles[crowded], reach)
        leaves.append(_leaves(middles[crowded], np.full(len(crowded), reach), counts))
        lists.append(within)
        nodes.append(node)
        middles, half = (middles[splits, None] + corners * half).reshape(-1, 3), half / 2
    table = np.concatenate(leaves)
    table[1:, FIRST] = np.cumsum(table[:-1, COUNT])
    grid = tuple(origin.tolist()), tuple(map(float, shape)), 1 / side, tuple(core.ravel().tolist())
    return Cells(*grid, np.concatenate(nodes), table, _padded(lists, len(bounds)))  # type: ignore[arg-type]


def _grid(core: Floats, dimension: int, count: int) -> tuple[Floats, tuple[int, ...], float]:
    """Of about as many cubes as items, with a margin of half a cube or more. Round a few items it is wider."""
    side = float(np.ptp(core, axis=0).max())
    extent = np.ptp(core, axis=0) + side * count ** (-1 / 2) * 2 * (np.arange(3) < dimension)
    while np.prod(np.ceil(extent / side) + 1, where=np.arange(3) < dimension) < max(2 * count, 2048):
        side /= 1.1
    shape = np.ceil(extent / side) + 1
    return core.mean(axis=0) - shape * side / 2, tuple(shape.astype(int).tolist()), side


def _leaves(middles: Floats, horizons: Floats, counts: Ints) -> Floats:
    table = np.zeros((len(middles), ROW))
    table[:, :3], table[:, HORIZON], table[:, COUNT] = middles, horizons, counts
    return table


def _within(items: Items, tree: BoxTree, middles: Floats, reach: float) -> tuple[Ints, Ints]:
    counts, found = np.zeros(len(middles), np.int64), [np.empty(0, np.int32)]
    for first in range(0, len(middles), 2**15):
        own = middles[first : first + 2**15]
        cell, item = tree.meeting(around(own, reach))
        is_near = items.offsets(item, own[cell])[0] < reach
        counts[first : first + len(own)] = np.bincount(cell[is_near], minlength=len(own))
        found.append(item[is_near].astype(np.int32))
    return counts, np.concatenate(found)


def _padded(lists: list[Ints], blank: int) -> Ints:
    """The last entry is a blank item, for lanes whose list has ended."""
    return np.concatenate([*lists, [blank]], dtype=np.int32, casting="unsafe")
