"""A union of boxes less some balls, for four or more dimensions, where no triangles can stand for a sphere."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.errors import InputError
from mcpde.geometry.boxes import BoxUnion

MOST_BALLS = 1000


@dataclass(frozen=True, eq=False)
class HollowedBoxes(BoxUnion):
    """Its labels are masks over the faces and then the balls."""

    centres: Floats = field(kw_only=True)
    radii: Floats = field(kw_only=True)

    @classmethod
    def cut(
        cls, region: BoxUnion, centres: Floats, radii: Floats, names: Sequence[str], keys: Sequence[str]
    ) -> "HollowedBoxes":
        """`keys` name the balls in messages."""
        if len(radii) > MOST_BALLS:
            raise InputError(f"body: there are more than {MOST_BALLS:,} balls; remove some")
        corners, count = region.faces.corners, len(region.faces.axis)
        for number, (key, centre, radius) in enumerate(zip(keys, centres, radii, strict=True)):
            gaps = np.linalg.norm(centre - centre.clip(corners[:, 0], corners[:, 1]), axis=1)
            others = np.linalg.norm(centres[:number] - centre, axis=1) - radii[:number]
            if not (region.contains(centre[None])[0] and np.r_[gaps, others].min() > radius):
                raise InputError(
                    f"{key}: beyond three dimensions, a ball must lie inside the domain, clear of its walls and of "
                    "other bodies; move or shrink it"
                )
        labels = {name: np.r_[mask, np.zeros(len(radii), bool)] for name, mask in region.labels.items()}
        for name in dict.fromkeys(names):
            labels[name] = labels.get(name, False) | np.r_[np.zeros(count, bool), np.array(names) == name]
        return cls(region.boxes, labels, region.notes, region.warnings, region.faces, centres=centres, radii=radii)

    @property
    def volume(self) -> float:
        return super().volume - float(ball_volumes(self.radii[:, None].repeat(self.dimension, axis=1)).sum())

    def facts(self) -> dict[str, Any]:
        return super().facts() | {"balls": len(self.radii)}

    def contains(self, points: Floats) -> Bools:
        inside = super().contains(points)
        for centre, radius in zip(self.centres, self.radii, strict=True):
            inside &= np.linalg.norm(points - centre, axis=1) >= radius
        return inside

    def interior_points(self) -> Floats:
        points = super().interior_points()
        return np.asarray(points[self.contains(points)])


def ball_volumes(radii: Floats) -> Floats:
    """From a row of half axes for each."""
    half = radii.shape[1] / 2
    return np.asarray(np.exp(np.log(radii).sum(axis=1) + half * math.log(math.pi) - math.lgamma(half + 1)))
