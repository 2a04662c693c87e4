"""The searches of a triangle tree, for whole arrays of places."""

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot, widened
from mcpde.geometry.solids.descent import dot, first_hit, foot_on, nearest, new_scratch, vector_of
from mcpde.geometry.solids.triangle_tree import NO_FACET, NORMAL, TriangleTree

ENDLESS = 1e12
SKEW = (0.5477225575051661, 0.6082762530298219, 0.5744562646538028)  # no drawing has edges along it


def nearest_triangles(
    tree: TriangleTree, places: Floats, skipped: Ints | None = None, within: float = ENDLESS
) -> tuple[Floats, Ints, Floats]:
    """Distances, triangles and nearest points. Each place may skip a facet. The triangle is -1 if none is `within`."""
    places = np.require(places, float, ["C", "W"])
    found = np.empty(len(places)), np.empty(len(places), np.int64), np.zeros(places.shape)
    facets = np.full(len(places), NO_FACET) if skipped is None else np.require(skipped, np.int64, ["C", "W"])
    _find_nearest(tree, places, facets, float(within), *found, new_scratch())
    return found


def seen_triangles(tree: TriangleTree, places: Floats) -> tuple[Ints, Bools]:
    """A triangle that each place can see, or -1; and whether it sees it from the side of its normal."""
    found = np.empty(len(places), np.int64), np.empty(len(places), bool)
    _find_seen(tree, np.require(places, float, ["C", "W"]), *found, new_scratch())
    return found


@hot
def _find_nearest(
    tree: TriangleTree,
    places: Floats,
    skipped: Ints,
    within: float,
    distance: Floats,
    triangle: Ints,
    foot: Floats,
    scratch: Ints,
) -> None:
    for row in range(len(places)):
        at = places[row, 0], places[row, 1], places[row, 2]
        distance[row], slot = nearest(tree, at, within, skipped[row], 1.0, scratch)
        triangle[row] = tree.triangle[slot] if slot >= 0 else -1
        if slot >= 0:
            foot[row, 0], foot[row, 1], foot[row, 2] = foot_on(tree, slot, at)


@hot
def _find_seen(tree: TriangleTree, places: Floats, triangle: Ints, in_front: Bools, scratch: Ints) -> None:
    for row in range(len(places)):
        at = places[row, 0], places[row, 1], places[row, 2]
        slot = first_hit(tree, at, SKEW, ENDLESS, widened(NO_FACET), 1.0, scratch)[1]
        triangle[row] = tree.triangle[slot] if slot >= 0 else -1
        in_front[row] = slot >= 0 and dot(vector_of(tree, slot, NORMAL), SKEW) < 0
