"""Boxes less some absorbing balls as a space. The frame scales each axis apart, so a ball may become an ellipsoid."""

from typing import NoReturn, Self

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError, format_point
from mcpde.geometry.hollowed import HollowedBoxes, ball_volumes
from mcpde.problem.box_space import BoxSpace
from mcpde.problem.face_selection import split_faces
from mcpde.problem.frame import Frame
from mcpde.problem.selection import Selector, describe
from mcpde.problem.space import TOUCHING, Nearest, Panels, Space

PROBES = 1024  # on the balls
ROUNDING = 1e-10  # of a radius
NO_TOTALS = "beyond three dimensions, a domain with balls gives no totals; make the bodies boxes"


class HollowedSpace(Space):
    """The pieces are the faces of `flat`, and then the balls. A ball's `normal` holds only at one point."""

    feature = "balls"
    mixes_axes = False

    def __init__(self, flat: BoxSpace, centres: Floats, radii: Floats, tags: Ints, select: Selector) -> None:
        self.flat, self.centres, self.radii, self.round_pieces = flat, centres, radii, len(centres)
        self.dimension, self.bounds, self.boxes, self._first = flat.dimension, flat.bounds, flat.boxes, len(flat.normal)
        self.condition, self.labels = select.untagged(np.r_[flat.condition, tags])
        self.normal = np.r_[flat.normal, np.eye(self.dimension)[np.zeros(len(centres), int)]]
        self.corners = np.r_[flat.corners, np.stack([centres - radii, centres + radii], axis=1)]
        self._areas = ball_volumes(radii) * (1 / radii).sum(axis=1)  # exact for a sphere

    @classmethod
    def place(cls, region: HollowedBoxes, select: Selector, covariance: Floats) -> tuple[Frame, Self]:
        frame, count = Frame.fit(region.bounds, np.diag(np.diag(covariance))), len(region.radii)
        ball, first = np.arange(max(PROBES // count, 8) * count) % count, len(region.faces.axis)
        probes = region.centres[ball] + region.radii[ball, None] * _directions(len(ball), region.dimension)
        entries = select(probes, first + ball).reshape(-1, count)
        flat = BoxSpace(*split_faces(region, select, (entries[0], probes[:count])), region, frame)
        for number, own in enumerate(entries.T):
            entry = select.entries[own.max()]
            if np.ptp(own) or not (entry.dirichlet is not None or entry.kind == "absorbing"):
                raise InputError(
                    f"{describe(select.entries, own.max())}: beyond three dimensions, a ball is a target, with one "
                    "absorbing or dirichlet entry for all of it; put such an entry first, with the label of the ball "
                    f"at {format_point(region.centres[number])}"
                )
        radii = region.radii[:, None] * np.diag(frame.matrix)
        tags = select.tagged(entries[0], first + np.arange(count))
        return frame, cls(flat, frame.to_working(region.centres), radii, tags, select)

    @property
    def volume(self) -> float:
        """Of several boxes, it comes from the region, which has left out the balls already."""
        return self.flat.volume - float(ball_volumes(self.radii).sum()) * (len(self.boxes) == 1)

    @property
    def area(self) -> float:
        return self.flat.area + float(self._areas.sum())

    def _sizes(self, places: Floats, ball: int) -> Floats:
        """Distances from its centre, in radii."""
        return np.asarray(np.linalg.norm((places - self.centres[ball]) / self.radii[ball], axis=1))

    def nearest(self, places: Floats) -> Nearest:
        """On an ellipsoid, the foot lies towards the centre."""
        distance, piece, foot = self.flat.nearest(places)
        for ball, centre in enumerate(self.centres):
            sizes = self._sizes(places, ball)[:, None]
            own = centre + np.where(
                sizes > 0, (places - centre) / np.maximum(sizes, 1e-300), self.radii[ball] * self.normal[-1]
            )
            rows = np.flatnonzero((gaps := np.linalg.norm(places - own, axis=1)) < distance)
            distance[rows], piece[rows], foot[rows] = gaps[rows], self._first + ball, own[rows]
        return Nearest(distance, piece, foot)

    def contains(self, places: Floats) -> Bools:
        inside = self.flat.contains(places)
        for ball in range(len(self.centres)):
            inside &= self._sizes(places, ball) > 1 - ROUNDING
        return inside

    def touching(self, place: Floats) -> Ints:
        distance, piece, _ = self.nearest(place[None])
        return piece if piece[0] >= self._first and distance[0] <= TOUCHING else self.flat.touching(place)

    def inward(self, place: Floats) -> Floats | None:
        if (ball := int(self.nearest(place[None]).piece[0]) - self._first) < 0:
            return self.flat.inward(place)
        way = (place - self.centres[ball]) / self.radii[ball] ** 2
        return np.asarray(way / np.linalg.norm(way))

    def boundary_samples(self) -> tuple[Floats, Ints]:
        (place, piece), ball = self.flat.boundary_samples(), np.arange(max(PROBES, len(self.radii))) % len(self.radii)
        on_balls = self.centres[ball] + self.radii[ball] * _directions(len(ball), self.dimension)
        return np.r_[place, on_balls], np.r_[piece, self._first + ball]

    def scatter_inside(self, count: int, generator: np.random.Generator) -> Floats:
        places = self.flat.scatter_inside(count, generator)
        while len(rows := np.flatnonzero(~self.contains(places))):
            places[rows] = self.flat.scatter_inside(len(rows), generator)
        return places

    def panels(self, pieces: Ints) -> Panels:
        """A ball stands as a plate of its area, which serves only to judge how long walks are."""
        found, rows = self.flat.panels(np.minimum(pieces, self._first - 1)), np.flatnonzero(pieces >= self._first)
        sides = self._areas[pieces[rows] - self._first, None] ** (1 / (self.dimension - 1))
        found.origin[rows] = self.centres[pieces[rows] - self._first] - sides / 2 * (1 - self.normal[-1])
        found.axes[rows], found.lengths[rows] = np.eye(self.dimension)[1:], sides
        return found

    def cut_off(self, places: Floats, pieces: Bools) -> Bools:
        return (
            np.zeros(len(places), bool)
            if pieces[self._first :].any()
            else self.flat.cut_off(places, pieces[: self._first])
        )

    def stranded(self, absorbs: Bools) -> Floats | None:
        return self.flat.stranded(absorbs[: self._first], self.centres)

    def scatter(self, count: int, generator: np.random.Generator) -> tuple[Floats, Ints]:
        """On an ellipsoid they are only roughly uniform, which is enough for searches."""
        (place, piece), areas = self.flat.scatter(count, generator), np.r_[self._areas, self.flat.area]
        ball = generator.choice(len(areas), count, p=areas / areas.sum())
        ball = ball[rows := np.flatnonzero(ball < len(self.radii))]
        place[rows] = self.centres[ball] + self.radii[ball] * _directions(len(rows), self.dimension, generator)
        piece[rows] = self._first + ball
        return place, piece

    def headroom(self, places: Floats, pieces: Ints) -> NoReturn:
        raise InputError(NO_TOTALS)

    def beyond_rim(self, places: Floats, pieces: Ints, outward: Floats) -> NoReturn:
        raise InputError(NO_TOTALS)


def _directions(count: int, dimension: int, generator: np.random.Generator | None = None) -> Floats:
    ways = (generator or np.random.default_rng(0)).standard_normal((count, dimension))
    return np.asarray(ways / np.linalg.norm(ways, axis=1, keepdims=True))
