"""Compiled searches of a triangle tree, for one place or one ray."""

import math

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, inlined, unsigned
from mcpde.geometry.solids.triangle_tree import (
    ACROSS,
    ALONG,
    APEX,
    AXIS,
    BASE,
    CENTRE,
    FACET,
    FAR,
    HALF_THICKNESS,
    HEIGHT,
    HIGH,
    LEAF_ROWS,
    LEAST,
    LOW,
    MIXED,
    NODE_FACET,
    NODE_LEAST,
    NODE_ROWS,
    NORMAL,
    ORIGIN,
    PER_LEFT,
    PER_RIGHT,
    RADIUS,
    SEAM,
    TWO_SIDED,
    TriangleTree,
)
from mcpde.lanes import (
    WIDTH,
    Lanes,
    Numbers,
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
Point = tuple[float, float, float]


def new_scratch() -> Ints:
    """One for each thread that searches: the numbers of the lanes, the children that wait at each level, and their
    parents."""
    return np.arange(PARENTS + LEVELS, dtype=np.int64)


@inlined
def _row(table: Floats, first: int, row: int) -> Lanes:
    return load(table, first + row * WIDTH)


@inlined
def _dot(leaves: Floats, first: int, row: int, x: Numbers, y: Numbers, z: Numbers) -> Lanes:
    return x * _row(leaves, first, row) + y * _row(leaves, first, row + 1) + z * _row(leaves, first, row + 2)


@inlined
def _offsets(table: Floats, first: int, row: int, at: Point) -> tuple[Lanes, Lanes, Lanes]:
    return at[0] - _row(table, first, row), at[1] - _row(table, first, row + 1), at[2] - _row(table, first, row + 2)


@inlined
def _distances(nodes: Floats, discs: Floats, first: int, at: Point) -> tuple[Lanes, Lanes]:
    """Squared: no triangle of a child is nearer than the first, and one is as near as the second."""
    x = max(max(_row(nodes, first, LOW) - at[0], at[0] - _row(nodes, first, HIGH)), 0.0)
    y = max(max(_row(nodes, first, LOW + 1) - at[1], at[1] - _row(nodes, first, HIGH + 1)), 0.0)
    z = max(max(_row(nodes, first, LOW + 2) - at[2], at[2] - _row(nodes, first, HIGH + 2)), 0.0)
    to_box, least = x * x + y * y + z * z, _row(nodes, first, NODE_LEAST)
    x, y, z = _offsets(discs, first, CENTRE, at)
    above = abs(_dot(discs, first, AXIS, x, y, z))
    aside = math.sqrt(max(x * x + y * y + z * z - above * above, 0.0))
    half, radius = _row(discs, first, HALF_THICKNESS), _row(discs, first, RADIUS)
    up, out = max(above - half, 0.0), max(aside - radius, 0.0)
    farthest = (above + half) * (above + half) + (aside + radius) * (aside + radius)
    return max(max(to_box, least), up * up + out * out), max(farthest, least * (1 + 1e-9))


@inlined
def _past_side(x: Numbers, y: Numbers, run: Numbers, rise: Numbers, per_length: Numbers) -> tuple[Numbers, Numbers]:
    """From the nearest point of the segment between the origin and (run, rise) to (x, y)."""
    share = min(max((x * run + y * rise) * per_length * per_length, 0.0), 1.0)
    return x - share * run, y - share * rise


@inlined
def _past_triangle(
    x: Numbers, y: Numbers, base: Numbers, apex: Numbers, height: Numbers, per_left: Numbers, per_right: Numbers
) -> tuple[Numbers, Numbers]:
    """The same for a triangle in its own frame. Its angles at the base are acute, so one side decides."""
    is_left = (x - apex) * (base - apex) * per_right - (y - height) * height * per_right < (
        (apex - x) * apex * per_left + (height - y) * height * per_left
    )
    start, run = where(is_left, 0.0, base), where(is_left, apex, apex - base)
    slant = _past_side(x - start, y, run, height, where(is_left, per_left, per_right))
    is_under = (y * apex <= x * height) & (y * (base - apex) <= (base - x) * height) & (x >= 0) & (x <= base)
    is_under = is_under & (y <= height)
    below = y <= 0
    return (
        where(below, x - min(max(x, 0.0), base), where(is_under, 0.0, slant[0])),
        where(below, y, where(is_under, 0.0, slant[1])),
    )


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
def _to_triangles(leaves: Floats, first: int, at: Point, skip: float) -> Lanes:
    """Squared distances."""
    x, y, z = _offsets(leaves, first, ORIGIN, at)
    along, across = _past_triangle(
        _dot(leaves, first, ALONG, x, y, z),
        _dot(leaves, first, ACROSS, x, y, z),
        _row(leaves, first, BASE),
        _row(leaves, first, APEX),
        _row(leaves, first, HEIGHT),
        _row(leaves, first, PER_LEFT),
        _row(leaves, first, PER_RIGHT),
    )
    above = _dot(leaves, first, NORMAL, x, y, z)
    keys = max(along * along + across * across + above * above, _row(leaves, first, LEAST))
    return where(_row(leaves, first, FACET) == skip, FAR, keys)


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
        keys, farthest = _distances(tree.nodes, tree.discs, node * (NODE_ROWS * WIDTH), at)
        facets = _row(tree.nodes, node * (NODE_ROWS * WIDTH), NODE_FACET)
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
            keys = _to_triangles(tree.leaves, (child - tree.first_leaf) * (LEAF_ROWS * WIDTH), at, skip)
            if count_of(keys < best):
                best, lane = _least(_ranked(keys, scratch))
                slot = (child - tree.first_leaf) * WIDTH + lane


@inlined
def _slab(nodes: Floats, first: int, axis: int, at: float, per: float) -> tuple[Lanes, Lanes]:
    low, high = (_row(nodes, first, LOW + axis) - at) * per, (_row(nodes, first, HIGH + axis) - at) * per
    return min(low, high), max(low, high)


@inlined
def _inverse(value: float) -> float:
    return 1 / math.copysign(max(abs(value), 1e-100), value)


@inlined
def _entries(nodes: Floats, first: int, at: Point, per: Point) -> Lanes:
    """How far the ray goes to each child's box. Testing the discs too costs more than it saves."""
    x_in, x_out = _slab(nodes, first, 0, at[0], per[0])
    y_in, y_out = _slab(nodes, first, 1, at[1], per[1])
    z_in, z_out = _slab(nodes, first, 2, at[2], per[2])
    enters = max(max(x_in, y_in), max(z_in, 0.0))
    return where(enters <= min(min(x_out, y_out), z_out), enters, FAR)


@inlined
def _hits(leaves: Floats, first: int, at: Point, way: Point, skip: float, from_behind: float) -> Lanes:
    """How far the ray goes to each triangle."""
    x, y, z = _offsets(leaves, first, ORIGIN, at)
    rise = _dot(leaves, first, NORMAL, way[0], way[1], way[2])
    above = _dot(leaves, first, NORMAL, x, y, z) * math.copysign(1.0, -rise)
    reach = max(above, 0.0) / max(abs(rise), 1e-100)
    x, y, z = x + reach * way[0], y + reach * way[1], z + reach * way[2]
    along, across = _dot(leaves, first, ALONG, x, y, z), _dot(leaves, first, ACROSS, x, y, z)
    base, apex, height = _row(leaves, first, BASE), _row(leaves, first, APEX), _row(leaves, first, HEIGHT)
    left = (along * height - across * apex) * _row(leaves, first, PER_LEFT)
    right = ((base - along) * height - across * (base - apex)) * _row(leaves, first, PER_RIGHT)
    margin = min(min(min(left, right), min(across, above)), min(min(along, base - along), height - across))
    faces = (rise < 0) | (_row(leaves, first, TWO_SIDED) + from_behind > 0)
    return where((margin > -SEAM) & faces & (_row(leaves, first, FACET) != skip), reach, FAR)


@hot
def first_hit(
    tree: TriangleTree, at: Point, way: Point, length: float, skipped: int, from_behind: float, scratch: Ints
) -> tuple[float, int]:
    """How far the ray goes along the unit vector `way`, and the slot that it meets; or `length` and -1.

    With `from_behind` at 1, all triangles are two-sided.
    """
    slot, per = -1, (_inverse(way[0]), _inverse(way[1]), _inverse(way[2]))
    node, level = 0, 1
    keys = _entries(tree.nodes, 0, at, per)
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
            keys = _entries(tree.nodes, node * (NODE_ROWS * WIDTH), at, per)
            continue
        first = (node - tree.first_leaf) * (LEAF_ROWS * WIDTH)
        reach = _hits(tree.leaves, first, at, way, float(skipped), from_behind)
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
    past = _past_triangle(x, y, base, apex, height, entry_of(tree, slot, PER_LEFT), entry_of(tree, slot, PER_RIGHT))
    return moved(moved(origin, x - past[0], along), y - past[1], across)
