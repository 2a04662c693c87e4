"""A balanced tree of bounding boxes, for the items that meet a box and for those nearest to a place."""

import math
from typing import NamedTuple, Self

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, inlined, unsigned
from mcpde.geometry.scenes.items import ENDLESS, Items, distance, in_space
from mcpde.lanes import gather_rows

QUERIES_AT_ONCE = 2**14
FEW = 4096  # pairs, which are quicker to try all


class BoxTree(NamedTuple):
    """Node n has the children 2 n and 2 n + 1. The second half of the nodes are leaves, with one box or none."""

    bounds: Floats  # (nodes, 2, 3)
    leaves: Ints  # the box in each

    @classmethod
    def of(cls, boxes: Floats) -> Self:
        size = 1 << max(len(boxes) - 1, 1).bit_length()
        # The empty leaves take copies of the boxes' middles, which spreads them evenly.
        middles = np.resize(boxes.clip(-ENDLESS, ENDLESS).mean(axis=1), (size, 3))
        order, groups = np.arange(size), 1
        while groups < size // 2:
            own = middles[order].reshape(groups, -1, 3)
            along = own[np.arange(groups), :, np.ptp(own, axis=1).argmax(axis=1)]
            order = np.take_along_axis(order.reshape(groups, -1), along.argsort(axis=1, kind="stable"), 1).ravel()
            groups *= 2
        bounds = np.tile(np.array([[np.inf], [-np.inf]]), (2 * size, 1, 3))
        bounds[size:][order < len(boxes)] = boxes[order[order < len(boxes)]]
        while size > 1:
            left, right, size = bounds[size : 2 * size : 2], bounds[size + 1 : 2 * size : 2], size // 2
            bounds[size : 2 * size, 0] = np.minimum(left[:, 0], right[:, 0])
            bounds[size : 2 * size, 1] = np.maximum(left[:, 1], right[:, 1])
        return cls(bounds, order)

    def meeting(self, boxes: Floats) -> tuple[Ints, Ints]:
        """All pairs of one of these boxes and one of the tree's that touch or overlap, in the order of the first."""
        found, size = [np.empty((2, 0), np.int64)], len(self.leaves)
        for first in range(0, len(boxes), QUERIES_AT_ONCE):
            own = np.arange(first, min(first + QUERIES_AT_ONCE, len(boxes)))
            width = min(1 << max(FEW // len(own), 1).bit_length() - 1, size)
            query, node = own.repeat(width), np.tile(np.arange(width, 2 * width), len(own))
            while True:
                theirs, ours = self.bounds.take(node, axis=0), boxes.take(query, axis=0)
                overlaps = (theirs[:, 0] <= ours[:, 1]) & (ours[:, 0] <= theirs[:, 1])
                meets = overlaps[:, 0] & overlaps[:, 1] & overlaps[:, 2]
                query, node, width = query[meets], node[meets], 2 * width
                if width > size:
                    break
                query, node = query.repeat(2), (2 * node[:, None] + np.arange(2)).ravel()
            found.append(np.array([query, self.leaves[node - size]]))
        query, box = np.concatenate(found, axis=1)
        return query, box

    def nearest(self, items: Items, places: Floats, count: int) -> tuple[Floats, Ints]:
        """Shape (places, count): distances in order, and their items. Where items run out, infinity and -1."""
        distances, found = np.full((len(places), count), np.inf), np.full((len(places), count), -1, np.int64)
        stack = np.empty(128, np.int64)
        _find_nearest(self.bounds, self.leaves, *items, in_space(places), distances, found, stack, np.empty(128))
        return distances, found


def around(places: Floats, reach: Floats | float) -> Floats:
    """Cubes about places, or boxes widened, of shape (n, 2, 3)."""
    boxes = in_space(places)[:, None] if places.ndim == 2 else places
    return np.asarray(boxes + np.reshape(reach, (-1, 1, 1)) * [[-1.0], [1.0]])


@inlined
def _gap(bounds: Floats, node: int, x: float, y: float, z: float) -> float:
    node = unsigned(node)
    dx = max(max(bounds[node, 0, 0] - x, x - bounds[node, 1, 0]), 0.0)
    dy = max(max(bounds[node, 0, 1] - y, y - bounds[node, 1, 1]), 0.0)
    dz = max(max(bounds[node, 0, 2] - z, z - bounds[node, 1, 2]), 0.0)
    return math.sqrt(dx * dx + dy * dy + dz * dz)


@hot
def _find_nearest(
    bounds: Floats,
    leaves: Ints,
    rows: Floats,
    more: Floats,
    places: Floats,
    distances: Floats,
    found: Ints,
    stack: Ints,
    gaps: Floats,
) -> None:
    last = distances.shape[1] - 1
    for place in range(len(places)):
        x, y, z = places[place, 0], places[place, 1], places[place, 2]
        stack[0], gaps[0], depth = 1, _gap(bounds, 1, x, y, z), 1
        while depth:
            depth -= 1
            node = stack[depth]
            if gaps[depth] >= distances[place, last]:
                continue
            if node < len(leaves):
                left, right = _gap(bounds, 2 * node, x, y, z), _gap(bounds, 2 * node + 1, x, y, z)
                stack[depth], gaps[depth] = 2 * node + (left < right), max(left, right)
                stack[depth + 1], gaps[depth + 1] = 2 * node + (left >= right), min(left, right)
                depth += 2
                continue
            item = leaves[node - len(leaves)]
            own, rank = max(distance(gather_rows(rows, item), more, item, x, y, z), 0.0), last
            if own < distances[place, last]:
                while rank and own < distances[place, rank - 1]:
                    distances[place, rank], found[place, rank] = distances[place, rank - 1], found[place, rank - 1]
                    rank -= 1
                distances[place, rank], found[place, rank] = own, item
