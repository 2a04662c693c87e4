"""Sources at points or in balls, in a scene.

Each has a ball about it that is clear of all else. Walkers never step into the inner half of that ball. One that comes
near earns the ball's Green function at its place, and goes on from the ball's surface.
"""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.geometry.scenes.items import EXTENT, INTERFACE, NORMAL, SOURCE, STRENGTH, Items, in_space
from mcpde.geometry.scenes.media import Media
from mcpde.problem.scenes.scope import Unserved
from mcpde.problem.space import TOUCHING

INNER = 0.55  # of the ball's radius
LARGEST = 1.0


class Charges(NamedTuple):
    place: Floats  # (n, 3)
    extent: Floats  # the radius of a source that fills a ball, or 0
    strength: Floats  # the integral of permittivity times slope round it
    radius: Floats
    normal: Floats  # of an interface that it lies on, or 0
    permittivity: Floats  # about it, on average; mirrors through it count as 0 behind them

    @classmethod
    def among(cls, sources: Floats, items: Items, media: Media, mirrors: Floats) -> "Charges":
        """`sources` has a row for each: its place, its extent and its strength."""
        places, extents, found = in_space(sources[:, :-2]), sources[:, -2], []
        for number, place in enumerate(places):
            distances = np.abs(items.offsets(np.arange(len(items.rows)), np.tile(place, (len(items.rows), 1)))[0])
            through = items.only(distances <= TOUCHING)
            normals = np.unique(np.ptp(through.bounds, axis=1) == 0, axis=0).astype(float)
            if (through.role != INTERFACE).any():
                raise InputError(f"source[{number + 1}]: it lies on a wall that is not insulated; move it inside")
            if len(normals) > 1 or through.radius.any():
                raise Unserved(
                    f"source[{number + 1}]: it lies on an edge or a curve between materials; move it a little"
                )
            to_mirrors, apart = np.abs(mirrors - place).ravel(), np.linalg.norm(places - place, axis=1) / 2
            gaps = np.r_[distances, to_mirrors, apart]
            if (apart <= TOUCHING).sum() > 1:
                raise InputError(f"source[{number + 1}]: another source is at the same point; add their strengths")
            radius, normal = 0.999 * gaps.min(where=gaps > TOUCHING, initial=LARGEST), normals.sum(axis=0)
            if extents[number] > INNER * radius * (not normal.any()):
                raise Unserved(
                    f"source[{number + 1}]: in open space, a ball must be twice its radius from walls and "
                    "interfaces, and four times from other sources; make it smaller, or a point"
                )
            mean = media.at(place + np.outer([-radius / 2, radius / 2], normal)).mean()
            found.append((radius, *normal, mean / 2 ** (to_mirrors <= TOUCHING).sum()))
        table = np.reshape(found, (-1, 5))
        return cls(places, extents, sources[:, -1], table[:, 0], table[:, 1:4], table[:, 4])

    @property
    def items(self) -> Items:
        """Each with its strength over 4πε, its extent in radii of its ball, and its normal."""
        found, scale = Items.balls(self.place, INNER * self.radius, SOURCE), 4 * np.pi * self.permittivity
        found.more[:, STRENGTH], found.more[:, EXTENT] = self.strength / scale, self.extent / self.radius
        found.more[:, NORMAL : NORMAL + 3] = self.normal
        return found
