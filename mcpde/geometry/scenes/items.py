"""The items that a scene is made of: boxes, balls, triangles and, in the plane, segments."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot, inlined
from mcpde.lanes import ROW, Numbers, count_of, gather_rows, where

ENDLESS = 1e120  # stands for infinity, so that 0 times it is 0 and its square is finite
RADIUS, ROLE = 6, 7  # columns of `Items.rows`
LEAK, INFLOW = 6, 7  # columns of `Items.more`, for a leaky item
STRENGTH, EXTENT, NORMAL = 0, 1, 3  # and for a source; see Charges
# Roles. Of two items in one place, that with the lower role counts. The last two are surfaces with two sides.
CONDUCTOR, SOURCE, LEAKY, INTERFACE = 0.0, 1.0, 2.0, 3.0


class Items(NamedTuple):
    """A row has a box's two corners, a radius and a role. A ball is a box of no size with a radius.

    A triangle has two of its vertices there and a radius of -1. `more` has its third vertex and its unit normal.
    A segment is a triangle whose last two vertices are the same.
    """

    rows: Floats
    more: Floats

    @classmethod
    def boxes(cls, corners: Floats, role: float = CONDUCTOR, radius: Floats | float = 0.0) -> Self:
        """From an array of shape (n, 2, d)."""
        rows = np.zeros((len(corners), ROW))
        rows[:, :6], rows[:, RADIUS], rows[:, ROLE] = boxes_in_space(corners).reshape(-1, 6), radius, role
        return cls(rows, np.zeros_like(rows))

    @classmethod
    def balls(cls, centres: Floats, radii: Floats | float, role: float = CONDUCTOR) -> Self:
        return cls.boxes(in_space(centres)[:, None].repeat(2, axis=1), role, radii)

    @classmethod
    def triangles(cls, vertices: Floats) -> Self:
        """From an array of shape (n, 3, 3), or (n, 2, 2) for segments."""
        first, second, third = in_space(vertices[:, [0, 1, -1]]).transpose(1, 0, 2)
        normal = np.cross(second - first, third - first)
        normal /= np.maximum(np.linalg.norm(normal, axis=1, keepdims=True), 1e-300)
        none = np.zeros(len(first))
        return cls(np.c_[first, second, none - 1, none + CONDUCTOR], np.c_[third, normal, none, none])

    @classmethod
    def joined(cls, parts: Sequence["Items"]) -> Self:
        return cls(*(np.concatenate([np.empty((0, ROW)), *(part[field] for part in parts)]) for field in range(2)))

    def only(self, chosen: Ints | Bools) -> "Items":
        return Items(self.rows[chosen], self.more[chosen])

    @property
    def radius(self) -> Floats:
        return self.rows[:, RADIUS]

    @property
    def role(self) -> Floats:
        return self.rows[:, ROLE]

    @property
    def vertices(self) -> Floats:
        """Shape (n, 3, 3); of use for triangles alone."""
        return np.c_[self.rows[:, :6], self.more[:, :3]].reshape(-1, 3, 3)

    @property
    def bounds(self) -> Floats:
        """Shape (n, 2, 3)."""
        found = self.rows[:, :6].reshape(-1, 2, 3) + np.maximum(self.radius, 0)[:, None, None] * [[-1.0], [1.0]]
        if (is_triangle := self.radius < 0).any():
            vertices = self.only(is_triangle).vertices
            found[is_triangle] = np.stack([vertices.min(axis=1), vertices.max(axis=1)], axis=1)
        return found

    def mapped(self, centre: Floats, scale: Floats) -> "Items":
        """With each place p at (p - centre) * scale. Where there are balls, all axes must scale alike."""
        rows, more, is_triangle = self.rows.copy(), self.more.copy(), self.radius < 0
        rows[:, :6] = moved(rows[:, :6].reshape(-1, 3), centre, scale).reshape(-1, 6)
        rows[~is_triangle, RADIUS] *= scale[0]
        more[:, :3] = moved(more[:, :3], centre, scale)
        more[is_triangle, 3:6] = Items.triangles(Items(rows, more).only(is_triangle).vertices).more[:, 3:6]
        return Items(rows, more)

    def offsets(self, item: Ints, places: Floats) -> tuple[Floats, Floats]:
        """For pairs: the distance, which is 0 in a box and negative in a ball, and the unit vector from the item."""
        found = np.empty((len(item), 4))
        _measure(self.rows, self.more, np.ascontiguousarray(item, np.int64), in_space(places), found)
        return found[:, 0], found[:, 1:]


def in_space(places: Floats) -> Floats:
    """A copy with three coordinates."""
    found = np.zeros((*places.shape[:-1], 3))
    found[..., : places.shape[-1]] = places
    return found


def boxes_in_space(corners: Floats) -> Floats:
    found = in_space(corners.clip(-ENDLESS, ENDLESS))
    if corners.shape[-1] == 2:
        found[..., 2] = -ENDLESS, ENDLESS
    return found


def moved(places: Floats, centre: Floats, scale: Floats) -> Floats:
    return np.where(np.abs(places) < ENDLESS, (places - centre) * scale, places)


@inlined
def _from_edge(x: Numbers, y: Numbers, z: Numbers, edge: tuple, normal: tuple) -> tuple:
    """For a place relative to the edge's start: the offset from the edge, its square, and whether it is to the left."""
    ex, ey, ez = edge
    share = min(max((x * ex + y * ey + z * ez) / (ex * ex + ey * ey + ez * ez + 1e-300), 0.0), 1.0)
    turn = (ey * z - ez * y) * normal[0] + (ez * x - ex * z) * normal[1] + (ex * y - ey * x) * normal[2]
    x, y, z = x - share * ex, y - share * ey, z - share * ez
    return x, y, z, x * x + y * y + z * z, turn > 0


@inlined
def _nearer(one: tuple, other: tuple) -> tuple:
    first = one[3] <= other[3]
    x, y, z = where(first, one[0], other[0]), where(first, one[1], other[1]), where(first, one[2], other[2])
    return x, y, z, min(one[3], other[3]), one[4] & other[4]


@inlined
def from_triangle(row: tuple, more: tuple, x: Numbers, y: Numbers, z: Numbers) -> tuple:
    """The offset from the nearest point, and the square of the distance to the nearest edge."""
    ax, ay, az, bx, by, bz = row[:6]
    cx, cy, cz, normal = more[0], more[1], more[2], more[3:6]
    first = _from_edge(x - ax, y - ay, z - az, (bx - ax, by - ay, bz - az), normal)
    second = _from_edge(x - bx, y - by, z - bz, (cx - bx, cy - by, cz - bz), normal)
    third = _from_edge(x - cx, y - cy, z - cz, (ax - cx, ay - cy, az - cz), normal)
    dx, dy, dz, square, is_over = _nearer(_nearer(first, second), third)
    height = (x - ax) * normal[0] + (y - ay) * normal[1] + (z - az) * normal[2]
    dx, dy = where(is_over, height * normal[0], dx), where(is_over, height * normal[1], dy)
    return dx, dy, where(is_over, height * normal[2], dz), square


@inlined
def offset(row: tuple, more: Floats, item: Numbers, x: Numbers, y: Numbers, z: Numbers) -> tuple:
    """From the item's nearest point, or from a ball's centre, to a place; and its length."""
    dx, dy = x - min(max(x, row[0]), row[3]), y - min(max(y, row[1]), row[4])
    dz, is_triangle = z - min(max(z, row[2]), row[5]), row[RADIUS] < 0
    if count_of(is_triangle):
        tx, ty, tz, _ = from_triangle(row, gather_rows(more, item), x, y, z)
        dx, dy, dz = where(is_triangle, tx, dx), where(is_triangle, ty, dy), where(is_triangle, tz, dz)
    return dx, dy, dz, math.sqrt(dx * dx + dy * dy + dz * dz)


@inlined
def distance(row: tuple, more: Floats, item: Numbers, x: Numbers, y: Numbers, z: Numbers) -> Numbers:
    """To the item; for a ball that is an interface, to its surface."""
    gap = offset(row, more, item, x, y, z)[3] - max(row[RADIUS], 0.0)
    return where(row[ROLE] >= LEAKY, abs(gap), gap)


@hot
def _measure(rows: Floats, more: Floats, item: Ints, places: Floats, found: Floats) -> None:
    for pair in range(len(item)):
        row = gather_rows(rows, item[pair])
        x, y, z, length = offset(row, more, item[pair], places[pair, 0], places[pair, 1], places[pair, 2])
        found[pair, 0], length = length - max(row[RADIUS], 0.0), max(length, 1e-300)
        found[pair, 1], found[pair, 2], found[pair, 3] = x / length, y / length, z / length
