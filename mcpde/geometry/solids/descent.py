"""Compiled searches of a triangle tree, for one place or one ray."""

import math

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import hot, inlined, unsigned
from mcpde.geometry.solids.triangle_tree import (
    ACROSS,
    ALONG,
    APEX,
    BASE,
    FACET,
    FAR,
    HEIGHT,
    HIGH,
    LEAF_ROWS,
    LEAST,
    LOW,
    NODE_FACET,
    NODE_LEAST,
    NODE_ROWS,
    NORMAL,
    ORIGIN,
    PER_LEFT,
    PER_RIGHT,
    SEAM,
    TWO_SIDED,
    TriangleTree,
)
from mcpde.lanes import WIDTH, Lanes, Numbers, append, count_of, load, store, where

STACK = 96  # entries; twelve levels would need no more
KEYS, NODES, SPARE, ORDINALS = 0, STACK, 2 * STACK, 2 * STACK + WIDTH  # the parts of the scratch array
Point = tuple[float, float, float]


def new_scratch() -> Floats:
    """One for each thread that searches."""
    return np.r_[np.zeros(ORDINALS), np.arange(1.0, WIDTH + 1)]


@inlined
def _row(table: Floats, first: int, row: int) -> Lanes:
    return load(table, first + row * WIDTH)


@inlined
def _dot(leaves: Floats, first: int, row: int, x: Numbers, y: Numbers, z: Numbers) -> Lanes:
    return x * _row(leaves, first, row) + y * _row(leaves, first, row + 1) + z * _row(leaves, first, row + 2)


@inlined
def _offsets(leaves: Floats, first: int, at: Point) -> tuple[Lanes, Lanes, Lanes]:
    return at[0] - _row(leaves, first, 0), at[1] - _row(leaves, first, 1), at[2] - _row(leaves, first, 2)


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
def _push(scratch: Floats, top: int, node: int, keys: Lanes, limit: float) -> int:
    """Stacks the children whose keys are below the limit, the least one last. Returns the new height."""
    wanted = keys < limit
    append(scratch, KEYS + top, keys, wanted)
    append(scratch, NODES + top, load(scratch, ORDINALS) + float(node * WIDTH), wanted)
    last = top + count_of(wanted) - 1
    if last > top:
        least, key = last, scratch[unsigned(last)]
        for entry in range(top, last):
            is_less = scratch[unsigned(entry)] < key
            least, key = entry if is_less else least, min(key, scratch[unsigned(entry)])
        for part in (KEYS, NODES):
            one, other = unsigned(part + least), unsigned(part + last)
            scratch[one], scratch[other] = scratch[other], scratch[one]
    return last + 1


@inlined
def _least_lane(scratch: Floats, keys: Lanes) -> tuple[float, int]:
    store(scratch, SPARE, keys)
    key, least = scratch[SPARE], 0
    for lane in range(1, WIDTH):
        is_less = scratch[SPARE + lane] < key
        least, key = lane if is_less else least, min(key, scratch[SPARE + lane])
    return key, least


@hot
def nearest(
    tree: TriangleTree, at: Point, limit: float, skipped: int, share: float, scratch: Floats
) -> tuple[float, int]:
    """A distance within which no triangle lies, up to `limit`; and the slot of one at just that distance, or -1.

    The distance is at least `share` of the true one, and a smaller share makes the search quicker.
    """
    best, passed, slot, top, skip = limit * limit, np.inf, -1, 1, float(skipped)
    scratch[KEYS], scratch[NODES] = 0.0, 0.0
    while top:
        top -= 1
        key, node = scratch[unsigned(top)], int(scratch[unsigned(NODES + top)])
        if key >= best * share * share:
            passed = min(passed, key)
        elif node < tree.first_leaf:
            first, nodes = node * (NODE_ROWS * WIDTH), tree.nodes
            x = max(max(_row(nodes, first, LOW) - at[0], at[0] - _row(nodes, first, HIGH)), 0.0)
            y = max(max(_row(nodes, first, LOW + 1) - at[1], at[1] - _row(nodes, first, HIGH + 1)), 0.0)
            z = max(max(_row(nodes, first, LOW + 2) - at[2], at[2] - _row(nodes, first, HIGH + 2)), 0.0)
            keys = max(x * x + y * y + z * z, _row(nodes, first, NODE_LEAST))
            top = _push(scratch, top, node, where(_row(nodes, first, NODE_FACET) == skip, FAR, keys), best)
        else:
            first, leaves = (node - tree.first_leaf) * (LEAF_ROWS * WIDTH), tree.leaves
            x, y, z = _offsets(leaves, first, at)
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
            keys = where(_row(leaves, first, FACET) == skip, FAR, keys)
            if count_of(keys < best):
                best, lane = _least_lane(scratch, keys)
                slot = (node - tree.first_leaf) * WIDTH + lane
    return math.sqrt(min(best, passed)), slot if best <= passed else -1


@inlined
def _slab(nodes: Floats, first: int, axis: int, at: float, per: float) -> tuple[Lanes, Lanes]:
    low, high = (_row(nodes, first, LOW + axis) - at) * per, (_row(nodes, first, HIGH + axis) - at) * per
    return min(low, high), max(low, high)


@inlined
def _inverse(value: float) -> float:
    return 1 / math.copysign(max(abs(value), 1e-100), value)


@hot
def first_hit(
    tree: TriangleTree, at: Point, way: Point, length: float, skipped: int, from_behind: float, scratch: Floats
) -> tuple[float, int]:
    """How far the ray goes along the unit vector `way`, and the slot that it meets; or `length` and -1.

    With `from_behind` at 1, all triangles are two-sided.
    """
    slot, top, per = -1, 1, (_inverse(way[0]), _inverse(way[1]), _inverse(way[2]))
    scratch[KEYS], scratch[NODES] = 0.0, 0.0
    while top:
        top -= 1
        key, node = scratch[unsigned(top)], int(scratch[unsigned(NODES + top)])
        if key >= length:
            continue
        if node < tree.first_leaf:
            first = node * (NODE_ROWS * WIDTH)
            x_in, x_out = _slab(tree.nodes, first, 0, at[0], per[0])
            y_in, y_out = _slab(tree.nodes, first, 1, at[1], per[1])
            z_in, z_out = _slab(tree.nodes, first, 2, at[2], per[2])
            enters, leaves_at = max(max(x_in, y_in), max(z_in, 0.0)), min(min(x_out, y_out), z_out)
            top = _push(scratch, top, node, where(enters <= leaves_at, enters, FAR), length)
            continue
        first, leaves = (node - tree.first_leaf) * (LEAF_ROWS * WIDTH), tree.leaves
        x, y, z = _offsets(leaves, first, at)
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
        hits = (margin > -SEAM) & faces & (reach < length) & (_row(leaves, first, FACET) != float(skipped))
        if count_of(hits):
            length, lane = _least_lane(scratch, where(hits, reach, FAR))
            slot = (node - tree.first_leaf) * WIDTH + lane
    return length, slot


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
