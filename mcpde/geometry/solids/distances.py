"""Distances from a place, or along a ray, to all the children of a node or all the triangles of a leaf."""

import math

from mcpde.arrays import Floats
from mcpde.compiled import inlined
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
    LEAST,
    LOW,
    NODE_LEAST,
    NORMAL,
    ORIGIN,
    PER_LEFT,
    PER_RIGHT,
    RADIUS,
    SEAM,
    TWO_SIDED,
)
from mcpde.lanes import (
    WIDTH,
    Lanes,
    Numbers,
    load,
    where,
)

Point = tuple[float, float, float]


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
def to_children(nodes: Floats, discs: Floats, first: int, at: Point) -> tuple[Lanes, Lanes]:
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
def past_triangle(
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
def to_triangles(leaves: Floats, first: int, at: Point, skip: float) -> Lanes:
    """Squared distances."""
    x, y, z = _offsets(leaves, first, ORIGIN, at)
    along, across = past_triangle(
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
def _slab(nodes: Floats, first: int, axis: int, at: float, per: float) -> tuple[Lanes, Lanes]:
    low, high = (_row(nodes, first, LOW + axis) - at) * per, (_row(nodes, first, HIGH + axis) - at) * per
    return min(low, high), max(low, high)


@inlined
def along_to_children(nodes: Floats, first: int, at: Point, per: Point) -> Lanes:
    """How far the ray goes to each child's box. Testing the discs too costs more than it saves."""
    x_in, x_out = _slab(nodes, first, 0, at[0], per[0])
    y_in, y_out = _slab(nodes, first, 1, at[1], per[1])
    z_in, z_out = _slab(nodes, first, 2, at[2], per[2])
    enters = max(max(x_in, y_in), max(z_in, 0.0))
    return where(enters <= min(min(x_out, y_out), z_out), enters, FAR)


@inlined
def along_to_triangles(leaves: Floats, first: int, at: Point, way: Point, skip: float, from_behind: float) -> Lanes:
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
