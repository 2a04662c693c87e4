"""Boxes that cover some conductors of a scene, each with the distance to which it is clear of all others."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.geometry.scenes.gaps import box_gaps
from mcpde.geometry.scenes.items import Items
from mcpde.geometry.scenes.tree import around
from mcpde.problem.scenes.space import SceneSpace

MOST_BOXES = 200_000  # that meet an obstacle, in one round
MOST_ROUNDS = 150
SLIGHT = 0.01  # of the weight so far: a lighter box is not worth splitting
LEAST_REACH = 1e-14


class TooClose(Exception):
    """Its argument is a place where no hull fits between two conductors."""


class Hull(NamedTuple):
    boxes: Floats  # (n, 2, 3)
    reach: Floats

    def grown(self, space: SceneSpace) -> Floats:
        return np.asarray(around(self.boxes, self.reach).clip(*space.box))

    def weights(self, space: SceneSpace) -> Floats:
        """Shape (n, 2, d): the area of each face of a grown box over its reach. It is 0 on a side of the domain."""
        grown, dimension = self.grown(space)[:, :, : space.dimension], space.dimension
        widths = np.ptp(grown, axis=1)
        areas = np.stack([np.delete(widths, axis, axis=1).prod(axis=1) for axis in range(dimension)], axis=1)
        return np.asarray((grown != self.boxes[:, :, :dimension]) * (areas / self.reach[:, None])[:, None])


class _Round(NamedTuple):
    hull: Hull
    costs: Floats  # infinite for a box that meets an obstacle, and 0 for an empty one
    splits: Ints  # the next round has two boxes for each of these


def hull_of(space: SceneSpace, own: Items, is_obstacle: Bools) -> Hull:
    """The bounds of the items are cut in two again and again. Then those boxes are kept whose weights add up least."""
    bounds, rounds, settled = own.bounds.clip(*space.box), list[_Round](), 0.0
    node, item, cells = np.zeros(len(bounds), int), np.arange(len(bounds)), space.box[None]
    while len(node):
        clipped = bounds[item].clip(cells[node, :1], cells[node, 1:])
        boxes, is_empty = np.tile([[np.inf], [-np.inf]], (len(cells), 1, 3)), np.bincount(node, None, len(cells)) == 0
        np.minimum.at(boxes[:, 0], node, clipped[:, 0])
        np.maximum.at(boxes[:, 1], node, clipped[:, 1])
        boxes[is_empty] = 0.0
        widths = np.sort(np.ptp(boxes[:, :, : space.dimension], axis=1), axis=1)
        most = np.maximum(widths[:, 1], np.maximum(1e-3 * widths[:, -1], 10 * LEAST_REACH))
        reach = _clearance(space, boxes, most, is_obstacle)
        must = (reach <= LEAST_REACH) & ~is_empty
        if must.sum() > MOST_BOXES or (must.any() and len(rounds) > MOST_ROUNDS):
            raise TooClose(boxes[must][0].mean(axis=0)[: space.dimension])
        hull = Hull(boxes, reach.clip(LEAST_REACH))
        costs = np.where(must, np.inf, hull.weights(space).sum(axis=(1, 2)) * ~is_empty)
        may = (reach < np.minimum(most, widths[:, -1] / 2)) & (costs > SLIGHT * (settled + costs[~must].sum()))
        splits = np.flatnonzero(must | (may & (len(rounds) < MOST_ROUNDS)))
        rounds.append(_Round(hull, costs, splits))
        settled += float(np.delete(costs, splits).sum())
        axis, level = _cuts(boxes, clipped[own.radius[item] == 0], node[own.radius[item] == 0], space.dimension)
        cells, node, item = _halves(bounds, boxes[splits], axis[splits], level[splits], splits, node, item)
        meets = box_gaps(cells[node], own.only(item)) <= LEAST_REACH / 10
        node, item = node[meets], item[meets]
    return _cheapest(rounds)


def _clearance(space: SceneSpace, boxes: Floats, most: Floats, is_obstacle: Bools) -> Floats:
    box, item = space.tree.meeting(around(boxes, most))
    box, item, reach = box[is_obstacle[item]], item[is_obstacle[item]], most.copy()
    np.minimum.at(reach, box, box_gaps(boxes[box], space.items.only(item)))
    return reach


def _cuts(boxes: Floats, members: Floats, node: Ints, dimension: int) -> tuple[Ints, Floats]:
    """Along the face of a member that lies deepest in its box; failing that, across the middle."""
    axis = np.ptp(boxes[:, :, :dimension], axis=1).argmax(axis=1)
    level = boxes[np.arange(len(boxes)), :, axis].mean(axis=1)
    depths = np.minimum(members - boxes[node, :1], boxes[node, 1:] - members).reshape(-1, 6)
    order = np.argsort(depths.max(axis=1), kind="stable")
    order = order[depths[order].max(axis=1) > LEAST_REACH]
    face = depths[order].argmax(axis=1)
    axis[node[order]], level[node[order]] = face % 3, members[order, face // 3, face % 3]
    return axis, level


def _halves(
    bounds: Floats, boxes: Floats, axis: Ints, level: Floats, splits: Ints, node: Ints, item: Ints
) -> tuple[Floats, Ints, Ints]:
    """Also the pairs of a half and an item whose bounds reach into it."""
    halves, first, is_split = boxes.repeat(2, axis=0), 2 * np.arange(len(boxes)), np.isin(node, splits)
    halves[first, 1, axis] = halves[first + 1, 0, axis] = level
    node, item = splits.searchsorted(node[is_split]), item[is_split]
    low, high = bounds[item, :, axis[node]].T
    in_first, in_second = low < level[node], (high > level[node]) | (low >= level[node])
    return halves, np.r_[2 * node[in_first], 2 * node[in_second] + 1], np.r_[item[in_first], item[in_second]]


def _cheapest(rounds: list[_Round]) -> Hull:
    below, gains = np.empty(0), list[Bools]()
    for _, costs, splits in reversed(rounds):
        halves, below = below.reshape(-1, 2).sum(axis=1), costs.copy()
        gains.insert(0, halves < costs[splits])
        below[splits] = np.minimum(halves, costs[splits])
    found, is_open = list[Hull](), np.ones(1, bool)
    for (hull, _, splits), gain in zip(rounds, gains, strict=True):
        is_kept = is_open & hull.boxes.any(axis=(1, 2))
        is_kept[splits[gain]], is_open = False, (is_open[splits] & gain).repeat(2)
        found.append(Hull(hull.boxes[is_kept], hull.reach[is_kept]))
    return Hull(*map(np.concatenate, zip(*found, strict=True)))
