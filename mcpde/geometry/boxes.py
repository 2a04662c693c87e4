"""A union of boxes in any dimension. A set of boxes is an array of shape (boxes, 2, d): low and high corners."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError

MAX_DIMENSION = 1000
MAX_BOXES = 10_000
MAX_FACES = 50_000
MAX_NUMBERS = 10_000_000  # boxes or faces, times the dimension
SAME = 1e-12  # of the extent along an axis: coordinates this close differ by rounding, as 0.1 + 0.2 and 0.3 do


class Faces(NamedTuple):
    """Flat pieces of boundary: boxes with no width along `axis`."""

    corners: Floats
    axis: Ints
    inward: Ints  # 1 or -1: which way along the axis the domain lies

    @property
    def level(self) -> Floats:
        """Where each one is on its axis."""
        return self.corners[np.arange(len(self.axis)), 0, self.axis]


@dataclass(frozen=True, eq=False)
class BoxUnion:
    """Build one with `of`. Boxes that overlap, or share a part of a face, are open to each other."""

    boxes: Floats
    labels: Mapping[str, Bools] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    divided_faces: Faces | None = None  # cut where `labels`, which are masks over them, begin and end

    @classmethod
    def of(cls, boxes: Floats) -> "BoxUnion":
        count, _, dimension = boxes.shape
        if dimension > MAX_DIMENSION:
            raise InputError(f"there are more than {MAX_DIMENSION:,} dimensions; drop those that play no part")
        if count > min(MAX_BOXES, MAX_NUMBERS // dimension**2):
            most = min(MAX_BOXES, MAX_NUMBERS // dimension**2)
            raise InputError(f"there are more than {most:,} boxes in {dimension} dimension(s); join some of them")
        boxes = snapped(boxes)
        for box, axis in np.argwhere(boxes[:, 0] >= boxes[:, 1])[:1]:
            raise InputError(
                f"box {box + 1} is thinner along axis {axis + 1} than {SAME:g} of the domain; widen or remove it"
            )
        return cls(_joined(boxes))

    @property
    def dimension(self) -> int:
        return int(self.boxes.shape[2])

    @cached_property
    def bounds(self) -> Floats:
        """Shape (2, d): the lowest and the highest corner."""
        return np.array([self.boxes[:, 0].min(axis=0), self.boxes[:, 1].max(axis=0)])

    @cached_property
    def faces(self) -> Faces:
        """The boundary, in pieces that do not overlap."""
        if self.divided_faces is not None:
            return self.divided_faces
        found = []
        for index, box in enumerate(self.boxes):
            near = self._neighbours(index)
            others = self.boxes[near]
            for axis in range(self.dimension):
                for side, inward in ((0, 1), (1, -1)):
                    face = box.copy()
                    face[:, axis] = level = box[side, axis]
                    ends = others[:, side, axis]
                    # Another box hides the face if it goes on beyond it; of two that end there, the first owns it.
                    hides = (inward * (level - ends) > 0) | ((ends == level) & (near < index))
                    found += [(piece, axis, inward) for piece in subtract(face, others[hides])]
            check_face_count(len(found), self.dimension)
        return Faces(*map(np.array, zip(*found, strict=True)))

    @cached_property
    def part_of(self) -> Ints:
        """For each box, the lowest number of a box that can be reached from it."""
        part = np.full(len(self.boxes), -1)
        for first in range(len(part)):
            waiting = [first] if part[first] < 0 else []
            while waiting:
                box = self.boxes[index := waiting.pop()]
                near = self._neighbours(index)
                shared = np.minimum(self.boxes[near, 1], box[1]) - np.maximum(self.boxes[near, 0], box[0])
                near = near[((shared == 0).sum(axis=1) <= 1) & (part[near] < 0)]
                part[index] = part[near] = first
                waiting += near.tolist()
        return part

    @property
    def parts(self) -> int:
        return len(np.unique(self.part_of))

    @property
    def volume(self) -> float:
        """By the divergence theorem."""
        faces, across = self.faces, self.faces.axis == 0
        with np.errstate(over="ignore"):
            areas = np.diff(faces.corners[across, :, 1:], axis=1).prod(axis=(1, 2))
        rise = (self.bounds[0, 0] - faces.level[across]) * faces.inward[across]
        return float(rise[rise != 0] @ areas[rise != 0])

    def facts(self) -> dict[str, Any]:
        """What `mcpde inspect` prints."""
        sizes = {"dimension": self.dimension, "volume": self.volume, "parts": self.parts}
        return sizes | {"bounds": self.bounds.ravel().tolist(), "faces": len(self.faces.axis), "labels": [*self.labels]}

    def contains(self, points: Floats) -> Bools:
        """Whether each point is inside or on the boundary."""
        inside = np.zeros(len(points), bool)
        for low, high in self.boxes:
            inside |= ((low <= points) & (points <= high)).all(axis=1)
        return inside

    def interior_points(self) -> Floats:
        """A fixed spread of points, some in every box."""
        count = max(min(2048, 4_000_000 // self.dimension**2), len(self.boxes), 8)
        low, high = self.boxes[np.arange(count) % len(self.boxes)].transpose(1, 0, 2)
        return np.asarray(low + (high - low) * np.random.default_rng(0).random(low.shape))

    def _neighbours(self, index: int) -> Ints:
        near = np.flatnonzero(meets(self.boxes, self.boxes[index]))
        return near[near != index]


def check_face_count(count: int, dimension: int) -> None:
    if count > (most := min(MAX_FACES, MAX_NUMBERS // dimension)):
        raise InputError(f"the boundary falls into more than {most:,} flat pieces; simplify the domain")


def meets(boxes: Floats, box: Floats) -> Bools:
    """Which of `boxes` have a point in common with `box`."""
    return np.asarray(((boxes[:, 0] <= box[1]) & (boxes[:, 1] >= box[0])).all(axis=1))


def subtract(box: Floats, others: Floats) -> list[Floats]:
    """What is left of `box`, as boxes. Axes along which it has no width play no part."""
    wide, left, waiting = box[0] < box[1], [], [(box, others)]
    while waiting:
        box, others = waiting.pop()
        others = others[((others[:, 0] < box[1]) & (others[:, 1] > box[0]))[:, wide].all(axis=1)]
        if not len(others):
            left.append(box)
            check_face_count(len(left), len(wide))
            continue
        sticks_out = np.stack([others[:, 0] > box[0], others[:, 1] < box[1]], axis=1) & wide
        fewest = np.argmin(sticks_out.sum(axis=(1, 2)))
        box = box.copy()
        for side, axis in np.argwhere(sticks_out[fewest]):
            slab = box.copy()
            slab[1 - side, axis] = box[side, axis] = others[fewest, side, axis]
            waiting.append((slab, others))
    return left


def snapped(boxes: Floats) -> Floats:
    values = boxes.reshape(-1, boxes.shape[2])
    order = np.argsort(values, axis=0)
    rising = np.take_along_axis(values, order, axis=0)
    apart = np.diff(rising, axis=0, prepend=-np.inf) > SAME * (rising[-1] - rising[0])
    snapped = np.empty_like(values)
    np.put_along_axis(snapped, order, np.maximum.accumulate(np.where(apart, rising, -np.inf), axis=0), axis=0)
    return snapped.reshape(boxes.shape)


def _joined(boxes: Floats) -> Floats:
    """Rows of boxes with the same cross-section become one, so that voxels make few faces."""
    for axis in np.flatnonzero(np.ptp(boxes, axis=0).any(axis=0)):
        section = np.delete(boxes, axis, axis=2).reshape(len(boxes), -1)
        order = np.lexsort((boxes[:, 0, axis], *section.T))
        boxes, section = boxes[order], section[order]
        continues = (section[1:] == section[:-1]).all(axis=1) & (boxes[1:, 0, axis] == boxes[:-1, 1, axis])
        ends = boxes[np.r_[~continues, True], 1, axis]
        boxes = boxes[np.r_[True, ~continues]]
        boxes[:, 1, axis] = ends
    return boxes
