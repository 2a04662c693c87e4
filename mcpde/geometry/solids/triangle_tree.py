"""A hierarchy of boxes about triangles, for the nearest one to a place and the first one along a ray.

A node has WIDTH children and a leaf WIDTH triangles, so that each is tested in one pass of lanes. Node i has the
children WIDTH i + 1 and on, which needs no pointers. descent.py searches it.

A box about a slanted patch of surface is as thick as it is wide, so each node has a flat disc about it as well.
"""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints, aligned
from mcpde.compiled import by_reference
from mcpde.lanes import WIDTH

# Rows of a node, its discs and a leaf. A triangle has the corners (0, 0), (BASE, 0) and (APEX, HEIGHT) in its frame.
LOW, HIGH, NODE_LEAST, NODE_FACET, NODE_ROWS = 0, 3, 6, 7, 8
CENTRE, AXIS, HALF_THICKNESS, RADIUS = 0, 3, 6, 7
ORIGIN, ALONG, ACROSS, NORMAL = 0, 3, 6, 9
BASE, APEX, HEIGHT, PER_LEFT, PER_RIGHT, LEAST, FACET, TWO_SIDED, LEAF_ROWS = range(12, 21)
NO_FACET, MIXED = -1, -2
SLICES, MOST_SLICES, SHORTEST_SLICE = 3, 400_000, 1 / 64  # for each triangle on average; in all; and their length
AT_ONCE = 2**11  # leaves, which keeps the memory for building them small
FAR = 1e30
SEAM = 1e-13  # triangles are taken to overlap by this much, so that no ray slips between them


@by_reference
class TriangleTree(NamedTuple):
    """A slot is a triangle's place in the leaves."""

    nodes: Floats
    discs: Floats  # laid out as the nodes are, but apart, since rays do not read them
    leaves: Floats
    triangle: Ints  # for each slot
    first_leaf: int


def frames_of(corners: Floats) -> tuple[Floats, Floats, Floats]:
    """Each triangle's origin; its axes, of which the first runs along its longest side and the last is its normal by
    the right-hand rule; and its base, apex and height."""
    sides = np.roll(corners, -1, axis=1) - corners
    rows, first = np.arange(len(corners)), np.einsum("ncd,ncd->nc", sides, sides).argmax(axis=1)
    along, across = sides[rows, first], -sides[rows, first - 1]
    base = np.maximum(np.linalg.norm(along, axis=1), 1e-100)
    along /= base[:, None]
    apex = np.einsum("nd,nd->n", across, along)
    across -= apex[:, None] * along
    height = np.linalg.norm(across, axis=1)
    is_line = height <= 1e-15 * base
    across[is_line], height[is_line] = np.eye(3)[np.abs(along[is_line]).argmin(axis=1)], 0.0
    across -= np.einsum("nd,nd->n", across, along)[:, None] * along
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    axes = np.stack([along, across, np.cross(along, across)], axis=1)
    return corners[rows, first], axes, np.column_stack([base, apex.clip(0, base), height])


def build_tree(
    corners: Floats, facet: Ints | int = 0, least: Floats | float = 0.0, two_sided: Floats | float = 0.0
) -> TriangleTree:
    """`corners` has the shape (n, 3, 3), in a domain about one unit wide. A segment repeats one of its ends.

    A search can leave out one `facet`. No triangle counts as nearer than its `least`. A ray meets one only from the
    side of its normal, unless it is `two_sided`.
    """
    count = len(corners)
    if not count:
        nothing = np.full(NODE_ROWS * WIDTH, FAR)
        return TriangleTree(nothing, nothing, np.empty(0), np.empty(0, np.int64), 1)
    triangle, boxes = _slices(corners, *frames_of(corners))
    order = _ordered(boxes[:, :3] + boxes[:, 3:])
    order = np.r_[order, np.full(-len(order) % WIDTH, order[-1])]
    marks = [np.broadcast_to(given, count) for given in (least**2, facet, two_sided)]
    leaves, lowest = aligned(np.broadcast_to(0.0, (len(order) // WIDTH, LEAF_ROWS, WIDTH))), list[Floats]()
    for first in range(0, len(leaves), AT_ONCE):
        rows = order[first * WIDTH : (first + AT_ONCE) * WIDTH]
        own, own_marks = corners[triangle[rows]], np.column_stack([mark[triangle[rows]] for mark in marks])
        origin, axes, shape = frames_of(own)
        slants = 1 / np.maximum(np.hypot([shape[:, 1], shape[:, 0] - shape[:, 1]], shape[:, 2]), 1e-100)
        table = np.column_stack([origin, axes.reshape(-1, 9), shape, slants.T, own_marks])
        leaves[first : first + AT_ONCE] = table.reshape(-1, WIDTH, LEAF_ROWS).swapaxes(1, 2)
        padded = np.column_stack([boxes[rows] + np.repeat([-SEAM, SEAM], 3), own_marks[:, :2]])
        lowest.append(_joined(padded, *_own_discs(padded, own, axes[:, 2])))

    levels = [np.concatenate(lowest)]
    while len(top := levels[0]) > WIDTH:
        levels.insert(0, _joined(top[:, :NODE_ROWS], *np.split(top[:, NODE_ROWS:], [AXIS, HALF_THICKNESS, RADIUS], 1)))
    tables = [np.r_[own, np.full((WIDTH**at - len(own), 2 * NODE_ROWS), FAR)] for at, own in enumerate(levels, 1)]
    nodes, discs = np.concatenate(tables).reshape(-1, WIDTH, 2, NODE_ROWS).transpose(2, 0, 3, 1)
    return TriangleTree(aligned(nodes).ravel(), aligned(discs).ravel(), leaves.ravel(), triangle[order], len(nodes))


def _slices(corners: Floats, origin: Floats, axes: Floats, shape: Floats) -> tuple[Ints, Floats]:
    """Triangles, and boxes about slices across them. One box about a long sliver of a CAD export holds mostly air."""
    base, apex, height = shape.T
    length = max(float(base.sum()) / max(min(SLICES * len(base), MOST_SLICES - len(base)), 1), SHORTEST_SLICE)
    counts = np.ceil(base / np.maximum(2 * height, length)).astype(int).clip(1) ** (len(base) > WIDTH**2)
    triangle = np.repeat(np.arange(len(base)), counts)
    boxes, rows = np.hstack([corners.min(axis=1), corners.max(axis=1)])[triangle], np.flatnonzero(counts[triangle] > 1)
    own = triangle[rows]
    start = (rows - (np.cumsum(counts) - counts)[own]) * (step := base[own] / counts[own])
    x = np.stack([start, start + step, apex[own].clip(start, start + step), start, start + step])
    rises = x / np.maximum(apex[own], 1e-100), (base[own] - x) / np.maximum(base[own] - apex[own], 1e-100)
    y = height[own] * np.where(x == apex[own], 1, np.minimum(*rises).clip(0, 1)) * np.array([1, 1, 1, 0, 0])[:, None]
    places = origin[own] + x[..., None] * axes[own, 0] + y[..., None] * axes[own, 1]
    boxes[rows] = np.hstack([places.min(axis=0), places.max(axis=0)])
    return triangle, boxes


def _ordered(centres: Floats) -> Ints:
    """Each run of 2^k triangles is halved across its longest side."""
    order, size = np.arange(len(centres)), 1 << (len(centres) - 1).bit_length()
    centres = np.ascontiguousarray(centres.T, np.float32)
    while size > WIDTH:
        whole, moved = len(order) // size * size, np.arange(len(order))
        for first, last, length in ((0, whole, size), (whole, len(order), len(order) - whole)):
            if last > first and length > size // 2:
                runs = centres[:, first:last].reshape(3, -1, length)
                keys = runs[np.ptp(runs, axis=2).argmax(axis=0), np.arange(runs.shape[1])]
                moved[first:last] = (keys.argpartition(size // 2) + np.arange(first, last, length)[:, None]).ravel()
        order, centres, size = order[moved], centres.take(moved, axis=1), size // 2
    return order


def _own_discs(boxes: Floats, corners: Floats, normals: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The centres, axes, half thicknesses and radii for slices of these triangles."""
    middles, half_diagonals = _middles(boxes)
    centres = middles - normals * _dots(middles - corners[:, 0], normals)
    radii = np.sqrt(np.max([_dots(own - centres, own - centres) for own in corners.swapaxes(0, 1)], axis=0))
    return centres, normals, np.zeros(radii.shape), np.minimum(radii, half_diagonals)


def _joined(boxes: Floats, centres: Floats, axes: Floats, halves: Floats, radii: Floats) -> Floats:
    """The rows of a node and then of its disc, for each WIDTH of these boxes and discs."""
    firsts, parent = np.arange(0, len(boxes), WIDTH), np.arange(len(boxes)) // WIDTH
    joined, most = np.minimum.reduceat(boxes, firsts), np.maximum.reduceat(boxes, firsts)
    joined[:, HIGH : HIGH + 3] = most[:, HIGH : HIGH + 3]
    joined[joined[:, NODE_FACET] != most[:, NODE_FACET], NODE_FACET] = MIXED

    axis = np.add.reduceat(axes * np.copysign(radii + SEAM, _dots(axes, axes[firsts[parent]])), firsts)
    axis /= np.sqrt(_dots(axis, axis))
    (middle, half_diagonal), own_axis = _middles(joined), axis[parent]
    offsets, cosine = centres - middle[parent], _dots(axes, own_axis)
    height, tilt = _dots(offsets, own_axis), axes - cosine * own_axis
    sine, aside = np.sqrt(_dots(tilt, tilt)), offsets - height * own_axis
    spread = radii * sine + halves * np.abs(cosine) + SEAM
    low, high = np.minimum.reduceat(height - spread, firsts), np.maximum.reduceat(height + spread, firsts)
    radius = np.maximum.reduceat(np.sqrt(_dots(aside, aside)) + radii + halves * sine + SEAM, firsts)
    return np.hstack(
        [joined, middle + axis * (low + high) / 2, axis, (high - low) / 2, np.minimum(radius, half_diagonal)]
    )


def _middles(boxes: Floats) -> tuple[Floats, Floats]:
    """And half of each diagonal."""
    half = (boxes[:, HIGH : HIGH + 3] - boxes[:, LOW : LOW + 3]) / 2
    return boxes[:, LOW : LOW + 3] + half, np.sqrt(_dots(half, half))


def _dots(one: Floats, other: Floats) -> Floats:
    """As a column."""
    return np.asarray(np.einsum("nd,nd->n", one, other)[:, None])
