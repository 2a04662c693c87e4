"""The materials of a scene: boxes and balls, of which the first that covers a place wins."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import inlined
from mcpde.geometry.scenes.items import ENDLESS, INTERFACE, RADIUS, ROLE, Items, in_space
from mcpde.lanes import Numbers, where

PERMITTIVITY = 7  # the column


class Media(NamedTuple):
    """`rows` are as for items, with the permittivity for a role. It is relative to that of the background."""

    rows: Floats

    @classmethod
    def of(cls, shapes: Items, permittivity: Floats) -> "Media":
        return cls(np.c_[shapes.rows[:, :PERMITTIVITY], permittivity])

    @property
    def shapes(self) -> Items:
        return Items(self.rows, np.zeros_like(self.rows))

    def number_at(self, places: Floats) -> Ints:
        """Of the row that holds each place, or -1."""
        found, places = np.full(len(places), -1), in_space(places)
        for number, row in reversed(list(enumerate(self.rows))):
            found[np.linalg.norm(places - places.clip(row[:3], row[3:6]), axis=1) <= row[RADIUS]] = number
        return found

    def at(self, places: Floats) -> Floats:
        return np.asarray(np.r_[self.rows[:, PERMITTIVITY], 1.0][self.number_at(places)])

    def interfaces(self, besides: Items) -> Items:
        """The surfaces of all shapes, hidden or not, each once, unless it is among those others."""
        rows = np.r_[besides.rows, surfaces_of(self.rows, INTERFACE)[0].rows]
        firsts = np.unique(rows[:, :ROLE] + 0.0, axis=0, return_index=True)[1]
        rows = rows[firsts[firsts >= len(besides.rows)]]
        return Items(rows, np.zeros_like(rows))


def surfaces_of(rows: Floats, role: float) -> tuple[Items, Ints]:
    """The spheres of balls and the finite faces of boxes, each with the number of its row."""
    boxes, balls = rows[:, :6].reshape(-1, 2, 3), np.flatnonzero(rows[:, RADIUS] > 0)
    box, side, axis = np.nonzero((np.abs(boxes) < ENDLESS) & (rows[:, RADIUS, None, None] == 0))
    faces = boxes[box]
    faces[np.arange(len(box)), :, axis] = boxes[box, side, axis][:, None]
    spheres = Items.balls(rows[balls, :3], rows[balls, RADIUS], role)
    return Items.joined([Items.boxes(faces, role), spheres]), np.r_[box, balls]


@inlined
def permittivity_at(rows: Floats, x: Numbers, y: Numbers, z: Numbers) -> Numbers:
    found = 0.0 * x + 1.0
    for number in range(len(rows) - 1, -1, -1):
        dx, dy = x - min(max(x, rows[number, 0]), rows[number, 3]), y - min(max(y, rows[number, 1]), rows[number, 4])
        dz = z - min(max(z, rows[number, 2]), rows[number, 5])
        found = where(dx * dx + dy * dy + dz * dz <= rows[number, RADIUS] ** 2, rows[number, PERMITTIVITY], found)
    return found
