"""Compiled searches of a triangle tree, for one place or one ray."""

import math

import numpy as np

from mcpde.arrays import Ints
from mcpde.compiled import hot, inlined, unsigned
from mcpde.geometry.solids.distances import (
    Point,
    along_to_children,
    along_to_triangles,
    past_triangle,
    to_children,
    to_triangles,
)
from mcpde.geometry.solids.triangle_tree import (
    ACROSS,
    ALONG,
    BASE,
    FAR,
    LEAF_ROWS,
    MIXED,
    NODE_FACET,
    NODE_ROWS,
    NORMAL,
    ORIGIN,
    PER_LEFT,
    PER_RIGHT,
    TriangleTree,
)
from mcpde.lanes import (
    WIDTH,
    Lanes,
    bits_of,
    count_of,
    flags_of,
    from_bits,
    least_of,
    load,
    lowest_flag,
    store,
    where,
)

LEVELS = 16  # far more than any tree has
PARENTS = LEVELS * WIDTH
LANE, SPENT = WIDTH - 1, int(np.float64(2 * FAR).view(np.int64))


def new_scratch() -> Ints:
    """One for each thread that searches: the numbers of the lanes, the children that wait at each level, and their
    parents."""
    return np.arange(PARENTS + LEVELS, dtype=np.int64)


@inlined
def _ranked(keys: Lanes, scratch: Ints) -> Lanes:
    """Whole numbers in the order of the keys, which are not negative. The last bits of each name its lane."""
    return bits_of(keys) & ~LANE | load(scratch, 0)


@inlined
def _least(ranks: Lanes) -> tuple[float, int]:
    """Its key, rounded down, and its lane."""
    rank = least_of(ranks)
    return from_bits(rank & ~LANE), rank & LANE


@inlined
def _without(ranks: Lanes, lane: int, scratch: Ints) -> Lanes:
    return where(load(scratch, 0) == lane, SPENT, ranks)


@inlined
def _first_slot(tree: TriangleTree, node: int) -> int:
    while node < tree.first_leaf:
        node = node * WIDTH + 1
    return (node - tree.first_leaf) * WIDTH


@hot
def nearest(
    tree: TriangleTree, at: Point, limit: float, skipped: int, share: float, scratch: Ints
) -> tuple[float, int]:
    """A distance within which no triangle lies, up to `limit`; and the slot of the nearest one found, or -1.

    The distance is at least `share` of that one's and of the true one. A smaller share makes the search quicker, and
    lets it end above the leaves where facets are small.
    """
    best, passed, slot, skip = limit * limit, np.inf, -1, float(skipped)
    node, level = 0, 1
    while True:
        keys, farthest = to_children(tree.nodes, tree.discs, node * (NODE_ROWS * WIDTH), at)
        facets = load(tree.nodes, (node * NODE_ROWS + NODE_FACET) * WIDTH)
        farthest = where(facets == float(MIXED), farthest, FAR)
        if share < 1 and count_of(farthest < best):
            best, lane = _least(_ranked(farthest, scratch))
            slot = _first_slot(tree, node * WIDTH + 1 + lane)
        ranks = _ranked(where(facets == skip, FAR, keys), scratch)
        while True:
            key, lane = _least(ranks)
            if key >= best * share * share:
                passed, node, level = min(passed, key), (node - 1) // WIDTH, level - 1
                if not level:
                    return math.sqrt(min(best, passed)), slot
                ranks = load(scratch, level * WIDTH)
                continue
            ranks, child = _without(ranks, lane, scratch), node * WIDTH + 1 + lane
            if child < tree.first_leaf:
                store(scratch, level * WIDTH, ranks)
                node, level = child, level + 1
                break
            keys = to_triangles(tree.leaves, (child - tree.first_leaf) * (LEAF_ROWS * WIDTH), at, skip)
            if count_of(keys < best):
                best, lane = _least(_ranked(keys, scratch))
                slot = (child - tree.first_leaf) * WIDTH + lane


@inlined
def _inverse(value: float) -> float:
    return 1 / math.copysign(max(abs(value), 1e-100), value)


@hot
def first_hit(
    tree: TriangleTree, at: Point, way: Point, length: float, skipped: int, from_behind: float, scratch: Ints
) -> tuple[float, int]:
    """How far the ray goes along the unit vector `way`, and the slot that it meets; or `length` and -1.

    With `from_behind` at 1, all triangles are two-sided.
    """
    slot, per = -1, (_inverse(way[0]), _inverse(way[1]), _inverse(way[2]))
    node, level = 0, 1
    keys = along_to_children(tree.nodes, 0, at, per)
    while True:
        met = keys < length
        while not count_of(met):
            level -= 1
            if not level:
                return length, slot
            keys, node = from_bits(load(scratch, level * WIDTH)), scratch[unsigned(PARENTS + level)]
            met = keys < length
        lane = lowest_flag(flags_of(met))
        if count_of(met) > 1:
            lane = _least(_ranked(keys, scratch))[1]
            store(scratch, level * WIDTH, _without(bits_of(keys), lane, scratch))
            scratch[unsigned(PARENTS + level)] = node
            level += 1
        node = node * WIDTH + 1 + lane
        if node < tree.first_leaf:
            keys = along_to_children(tree.nodes, node * (NODE_ROWS * WIDTH), at, per)
            continue
        first = (node - tree.first_leaf) * (LEAF_ROWS * WIDTH)
        reach = along_to_triangles(tree.leaves, first, at, way, float(skipped), from_behind)
        if count_of(reach < length):
            length, lane = _least(_ranked(reach, scratch))
            slot = (node - tree.first_leaf) * WIDTH + lane
        keys = max(keys, FAR)


@inlined
def entry_of(tree: TriangleTree, slot: int, row: int) -> float:
    return float(tree.leaves[unsigned((slot // WIDTH * LEAF_ROWS + row) * WIDTH + slot % WIDTH)])


@inlined
def vector_of(tree: TriangleTree, slot: int, row: int) -> Point:
    return entry_of(tree, slot, row), entry_of(tree, slot, row + 1), entry_of(tree, slot, row + 2)


@inlined
def dot(one: Point, other: Point) -> float:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]


@inlined
def moved(at: Point, length: float, way: Point) -> Point:
    return at[0] + length * way[0], at[1] + length * way[1], at[2] + length * way[2]


@inlined
def height_over(tree: TriangleTree, slot: int, at: Point) -> float:
    return dot(moved(at, -1.0, vector_of(tree, slot, ORIGIN)), vector_of(tree, slot, NORMAL))


@hot
def foot_on(tree: TriangleTree, slot: int, at: Point) -> Point:
    """The nearest point of that triangle."""
    origin, along, across = vector_of(tree, slot, ORIGIN), vector_of(tree, slot, ALONG), vector_of(tree, slot, ACROSS)
    x, y = dot(moved(at, -1.0, origin), along), dot(moved(at, -1.0, origin), across)
    base, apex, height = vector_of(tree, slot, BASE)
    past = past_triangle(x, y, base, apex, height, entry_of(tree, slot, PER_LEFT), entry_of(tree, slot, PER_RIGHT))
    return moved(moved(origin, x - past[0], along), y - past[1], across)
