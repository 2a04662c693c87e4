"""What every kind of domain offers to kernels and to the estimator, in working coordinates."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError
from mcpde.geometry.boxes import Faces
from mcpde.geometry.layout import Layout
from mcpde.problem.frame import Frame
from mcpde.problem.selection import Selector

TOUCHING = 1e-12  # a start this close to the boundary is on it
NUDGE = 1e-11  # how far a start on a reflecting wall is moved inside


class Nearest(NamedTuple):
    distance: Floats
    piece: Ints
    foot: Floats  # the nearest point of the boundary


class Panels(NamedTuple):
    """Flat boxes, each of the places origin + u @ axes with u from 0 to `lengths`."""

    origin: Floats  # (n, d)
    axes: Floats  # (n, m, d): unit vectors
    lengths: Floats  # (n, m)

    def only(self, rows: Ints) -> "Panels":
        return Panels(self.origin[rows], self.axes[rows], self.lengths[rows])

    @property
    def are_boxes(self) -> bool:
        """If not, each is only a part of its box."""
        return True

    @property
    def areas(self) -> Floats:
        return np.asarray(self.lengths.prod(axis=1))

    @property
    def middles(self) -> Floats:
        rows = np.arange(len(self.origin))
        return self.places(rows, self.along(rows, np.full(self.lengths.shape, 0.5)))

    def along(self, rows: Ints, shares: Floats) -> Floats:
        """Coordinates, from numbers between 0 and 1. Uniform ones give uniform places, and 0 or 1 the rim."""
        return shares * self.lengths[rows]

    def places(self, rows: Ints, along: Floats) -> Floats:
        return np.asarray(self.origin[rows] + np.einsum("nm,nmd->nd", along, self.axes[rows]))

    def hold(self, rows: Ints, along: Floats) -> Bools:
        """Whether coordinates within a box are on its panel."""
        return np.ones(len(along), bool)

    def outward(self, rows: Ints, axis: Ints, is_end: Bools) -> Floats:
        """The unit vectors that leave panels across the rim at which that share is 0, or 1 if `is_end`."""
        return np.asarray(self.axes[rows, axis] * (2.0 * is_end - 1)[:, None])

    def distances(self, place: Floats) -> Floats:
        """From one place to each panel's box. Their axes must be at right angles."""
        along = np.einsum("nmd,nd->nm", self.axes, place - self.origin).clip(0, self.lengths)
        return np.linalg.norm(place - self.origin - np.einsum("nm,nmd->nd", along, self.axes), axis=1)

    def lowest(self, direction: Floats) -> Floats:
        """The least of place @ direction on each panel's box."""
        return self.origin @ direction + (np.minimum(self.axes @ direction, 0) * self.lengths).sum(axis=1)


class Rim(NamedTuple):
    """What lies beyond the edge of a piece of the boundary."""

    angle: Floats  # that the domain fills between the two pieces: π where the wall goes straight on
    piece: Ints


class Space(ABC):
    """A domain about one unit wide, whose boundary is cut into flat pieces with one condition each."""

    feature: ClassVar[str]
    dimension: int
    bounds: Floats  # (2, d): the lowest and the highest corner
    condition: Ints  # (pieces,): index into the process's walls
    labels: dict[str, Bools]  # masks over the pieces, for the labels that the query names
    normal: Floats  # (pieces, d): unit, inward
    corners: Floats  # (pieces, 2, d): the two ends of an edge, or opposite corners of a face
    boxes: Floats  # (count, 2, d): some that cover the domain
    faces: Faces | None = None  # the pieces, if the boxes make up the domain
    mixes_axes: ClassVar[bool]  # whether its frame may, so that any constant covariance becomes the identity
    is_gridded: ClassVar[bool] = False  # whether rough solutions live on a regular grid, since no mesh fits its walls
    hidden_from_plugins: str | None = None  # what walkers meet in it that no public attribute describes
    round_pieces = 0  # the last so many pieces are whole balls
    slack = 0.0  # how far the user's curves may lie from the flat pieces

    @classmethod
    @abstractmethod
    def place(cls, region: Any, select: Selector, covariance: Floats) -> tuple[Frame, Self]:
        """A region of this kind, cut into pieces where the condition changes, in a frame that suits the covariance."""

    @property
    @abstractmethod
    def volume(self) -> float:
        """In the plane, the area."""

    @property
    @abstractmethod
    def area(self) -> float:
        """Of the boundary; in the plane, its length."""

    @abstractmethod
    def panels(self, pieces: Ints) -> Panels:
        """The shapes of some pieces of the boundary."""

    @abstractmethod
    def nearest(self, places: Floats) -> Nearest:
        """The nearest point of the boundary to each place."""

    @abstractmethod
    def contains(self, places: Floats) -> Bools:
        """Whether each place is inside, or on the boundary to within rounding."""

    @abstractmethod
    def touching(self, place: Floats) -> Ints:
        """The pieces that pass through a place on the boundary."""

    @abstractmethod
    def inward(self, place: Floats) -> Floats | None:
        """A unit vector into the domain from a place on its boundary; None if there are two sides to choose from."""

    @abstractmethod
    def boundary_samples(self) -> tuple[Floats, Ints]:
        """A fixed spread of places on the boundary, some on every piece, and their pieces."""

    @abstractmethod
    def scatter(self, count: int, generator: np.random.Generator) -> tuple[Floats, Ints]:
        """Uniform random places on the boundary, and their pieces."""

    @abstractmethod
    def scatter_inside(self, count: int, generator: np.random.Generator) -> Floats:
        """Uniform random places in the domain."""

    @abstractmethod
    def headroom(self, places: Floats, pieces: Ints) -> Floats:
        """Half the width of the largest half cube that stands on a piece about each place, along its panel's axes."""

    @abstractmethod
    def beyond_rim(self, places: Floats, pieces: Ints, outward: Floats) -> Rim:
        """For places on the rims of pieces, with the unit vectors along which they would leave them."""

    def clearance(self, places: Floats, shear: Floats) -> tuple[Floats, float]:
        """The radius of a ball about each place that crosses no wall, and the factor by which a cube must be smaller.

        Both are shapes of a standard motion, which `shear` takes to working coordinates.
        """
        return self.nearest(places).distance, float(np.sqrt(self.dimension))

    @abstractmethod
    def cut_off(self, places: Floats, pieces: Bools) -> Bools:
        """For each place: true only if none of the marked pieces, of which there are some, can be reached from it."""

    @abstractmethod
    def stranded(self, absorbs: Bools) -> Floats | None:
        """A place from which no piece marked in `absorbs` can be reached, if there is one."""

    def perforated(self, cubes: Floats, condition: int) -> "Space | None":
        """For kernels: the same space less some cubes, of shape (n, 2, d), that touch neither a wall nor each other.

        Its own pieces keep their numbers, and each cube adds 2 d more, in order. None if this kind has no such space.
        """
        return None

    def lay_out(self, shapes: list[Any]) -> Layout:
        """Materials with these shapes, which are of the region's kind and in working coordinates."""
        raise InputError("material: it is not offered on this kind of domain; remove it")

    def plane_boundary(self) -> tuple[tuple[Floats, ...], Floats] | None:
        """For pictures, in the user's coordinates: the rings, and each piece as an edge. None if it is not plane."""
        return None
