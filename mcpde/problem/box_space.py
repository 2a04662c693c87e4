"""A union of boxes as a space. Its frame only shifts and scales the axes, so the boxes stay boxes."""

import copy
from functools import cached_property
from typing import Self

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot
from mcpde.geometry.boxes import BoxUnion, Faces, meets, subtract
from mcpde.geometry.layout import Layout
from mcpde.problem.face_selection import split_faces
from mcpde.problem.frame import Frame
from mcpde.problem.selection import Selector
from mcpde.problem.space import TOUCHING, Nearest, Panels, Rim, Space

PAST_RIM = 1e-9  # how far beyond the edge of a face it is asked what lies there


class BoxSpace(Space):
    """`boxes` and `faces.corners` have the shape (count, 2, d). Each face is one piece of the boundary."""

    feature = "boxes"
    mixes_axes = False
    faces: Faces

    def __init__(self, faces: Faces, condition: Ints, region: BoxUnion, frame: Frame) -> None:
        scale = np.diag(frame.matrix)
        self._region, self._rounding = region, TOUCHING + scale * frame.rounding
        self.dimension = region.dimension
        self.boxes, self.bounds = (region.boxes - frame.centre) * scale, (region.bounds - frame.centre) * scale
        self._take_faces(faces._replace(corners=(faces.corners - frame.centre) * scale), condition)

    def _take_faces(self, faces: Faces, condition: Ints) -> None:
        self.faces, self.condition = faces, condition
        self._areas = np.where(faces.axis[:, None] == range(self.dimension), 1.0, np.ptp(faces.corners, 1)).prod(1)
        self.normal = np.zeros((len(condition), self.dimension))
        self.normal[np.arange(len(condition)), faces.axis] = faces.inward
        self.corners = self.faces.corners

    @classmethod
    def place(cls, region: BoxUnion, select: Selector, covariance: Floats) -> tuple[Frame, Self]:
        frame = Frame.fit(region.bounds, np.diag(np.diag(covariance)))
        space = cls(*split_faces(region, select), region, frame)
        space.condition, space.labels = select.untagged(space.condition)
        return frame, space

    @cached_property
    def volume(self) -> float:
        low, high = self.boxes.transpose(1, 0, 2)
        if len(low) == 1:
            return float(np.prod(high - low))
        return self._region.volume * float(np.prod(np.diff(self.bounds, axis=0) / np.diff(self._region.bounds, axis=0)))

    @property
    def area(self) -> float:
        return float(self._areas.sum())

    def panels(self, pieces: Ints) -> Panels:
        low, high = self.faces.corners[pieces].transpose(1, 0, 2)
        along = np.arange(self.dimension - 1) + (np.arange(self.dimension - 1) >= self.faces.axis[pieces, None])
        return Panels(low, np.eye(self.dimension)[along], np.take_along_axis(high - low, along, axis=1))

    def nearest(self, places: Floats) -> Nearest:
        places = np.require(places, float, ["C", "W"])
        found = Nearest(np.empty(len(places)), np.empty(len(places), np.int64), np.empty(places.shape))
        _find_nearest(self.faces.corners, self.faces.axis, places, *found)
        return found

    def clearance(self, places: Floats, shear: Floats) -> tuple[Floats, float]:
        """By the largest cube about each place that crosses no face."""
        low, high = self.corners.transpose(1, 0, 2)
        halves = np.array([np.maximum(low - place, place - high).max(axis=1).min() for place in places])
        return halves, float(np.abs(shear).sum(axis=1).max())

    def contains(self, places: Floats) -> Bools:
        inside = np.empty(len(places), bool)
        _find_inside(self.boxes + self._rounding * [[-1], [1]], np.require(places, float, ["C", "W"]), inside)
        return inside

    def lay_out(self, shapes: list[Floats]) -> Layout:
        from mcpde.geometry.box_layout import BoxLayout

        return BoxLayout(self.boxes, self.corners, shapes)

    def touching(self, place: Floats) -> Ints:
        return np.flatnonzero(meets(self.faces.corners, _around(place)))

    def inward(self, place: Floats) -> Floats | None:
        near = self.boxes[meets(self.boxes, _around(place))]
        # Seen from the place, each box goes on to one side of it along an axis, or to both.
        cones = np.stack([near[:, 0] < place - TOUCHING, near[:, 1] > place + TOUCHING], axis=1) * [[-1.0], [1.0]]
        seen = BoxUnion(cones)
        if seen.parts != 1:
            return None
        for direction in (np.sign(self.normal[self.touching(place)].sum(axis=0)), *cones.sum(axis=1)):
            if direction.any() and seen.contains(direction[None])[0]:
                return np.asarray(direction / np.linalg.norm(direction))
        return np.zeros(self.dimension)

    def boundary_samples(self) -> tuple[Floats, Ints]:
        piece = np.arange(max(2048, len(self.condition))) % len(self.condition)
        low, high = self.faces.corners[piece].transpose(1, 0, 2)
        return low + (high - low) * np.random.default_rng(0).random(low.shape), piece

    def scatter(self, count: int, generator: np.random.Generator) -> tuple[Floats, Ints]:
        shares = generator.random((count, self.dimension))
        piece = generator.choice(len(self._areas), count, p=self._areas / self.area)
        return self.corners[piece, 0] + shares * (self.corners[piece, 1] - self.corners[piece, 0]), piece

    @cached_property
    def _disjoint_boxes(self) -> Floats:
        return np.array([part for n, box in enumerate(self.boxes) for part in subtract(box, self.boxes[:n])])

    def scatter_inside(self, count: int, generator: np.random.Generator) -> Floats:
        low, high = self._disjoint_boxes.transpose(1, 0, 2)
        volumes = np.exp(np.log((high - low) / np.ptp(self.bounds, axis=0)).sum(axis=1))
        box = generator.choice(len(low), count, p=volumes / volumes.sum())
        return np.asarray(low[box] + (high - low)[box] * generator.random((count, self.dimension)))

    def headroom(self, places: Floats, pieces: Ints) -> Floats:
        halves = np.empty(len(places))
        _find_headroom(*self.faces, np.require(places, float, ["C", "W"]), np.require(pieces, np.int64, ["C"]), halves)
        return halves

    def beyond_rim(self, places: Floats, pieces: Ints, outward: Floats) -> Rim:
        normal = self.normal[pieces]
        above, below = (self.contains(places + PAST_RIM * (outward + side * normal)) for side in (1, -1))
        angle = np.where(above, np.where(below, 1.5, 1.0), 0.5) * np.pi
        along = np.sin(angle)[:, None] * normal - np.cos(angle)[:, None] * outward
        return Rim(angle, self.nearest(places + PAST_RIM * along).piece)

    def perforated(self, cubes: Floats, condition: int) -> Self:
        """Whether a place is inside is still told as without the holes."""
        cube, axis, side = np.indices((len(cubes), self.dimension, 2)).reshape(3, -1)
        corners = cubes[cube]
        corners[np.arange(len(cube)), :, axis] = cubes[cube, side, axis][:, None]
        faces = Faces(
            np.r_[self.corners, corners], np.r_[self.faces.axis, axis], np.r_[self.faces.inward, 2 * side - 1]
        )
        space = copy.copy(self)
        space._take_faces(faces, np.r_[self.condition, np.full(len(cube), condition)])
        return space

    def cut_off(self, places: Floats, pieces: Bools) -> Bools:
        part_of, middles, found = self._region.part_of, self.corners[pieces].mean(axis=1), np.zeros(len(places), bool)
        for part in (BoxUnion(self.boxes[part_of == label]) for label in np.unique(part_of)):
            found |= part.contains(places) & ~part.contains(middles).any()
        return found

    def stranded(self, absorbs: Bools, *more_doors: Floats) -> Floats | None:
        part_of, doors = self._region.part_of, np.concatenate([self.faces.corners[absorbs].mean(axis=1), *more_doors])
        for part in np.unique(part_of):
            if not BoxUnion(self.boxes[part_of == part]).contains(doors).any():
                return np.asarray(self.boxes[part].mean(axis=0))
        return None


def _around(place: Floats) -> Floats:
    return np.array([place - TOUCHING, place + TOUCHING])


@hot
def _find_nearest(corners: Floats, axes: Ints, places: Floats, distance: Floats, piece: Ints, foot: Floats) -> None:
    for row in range(len(places)):
        best, nearest = np.inf, 0
        for face in range(len(axes)):
            if (places[row, axes[face]] - corners[face, 0, axes[face]]) ** 2 < best:
                square = 0.0
                for axis in range(places.shape[1]):
                    value = places[row, axis]
                    square += max(corners[face, 0, axis] - value, value - corners[face, 1, axis], 0.0) ** 2
                if square < best:
                    best, nearest = square, face
        distance[row], piece[row] = np.sqrt(best), nearest
        for axis in range(places.shape[1]):
            foot[row, axis] = min(max(places[row, axis], corners[nearest, 0, axis]), corners[nearest, 1, axis])


@hot
def _find_headroom(corners: Floats, axes: Ints, inward: Ints, places: Floats, pieces: Ints, halves: Floats) -> None:
    for row in range(len(places)):
        own, best = pieces[row], np.inf
        across, level = axes[own], corners[own, 0, axes[own]]
        for axis in range(places.shape[1]):
            if axis != across:
                best = min(best, places[row, axis] - corners[own, 0, axis], corners[own, 1, axis] - places[row, axis])
        for face in range(len(axes)):
            if corners[face, 1, across] > level if inward[own] > 0 else corners[face, 0, across] < level:
                gap = 0.0
                for axis in range(places.shape[1]):
                    value = places[row, axis]
                    gap = max(gap, corners[face, 0, axis] - value, value - corners[face, 1, axis])
                best = min(best, gap)
        halves[row] = best


@hot
def _find_inside(boxes: Floats, places: Floats, inside: Bools) -> None:
    for row in range(len(places)):
        box, axis = 0, 0
        while box < len(boxes) and axis < places.shape[1]:
            if boxes[box, 0, axis] <= places[row, axis] <= boxes[box, 1, axis]:
                axis += 1
            else:
                box, axis = box + 1, 0
        inside[row] = box < len(boxes)
