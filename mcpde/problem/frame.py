"""Working coordinates: the domain about one unit wide, and the motion a standard Brownian one."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcpde.arrays import Floats


@dataclass(frozen=True, eq=False)
class Frame:
    """user point = centre + inverse @ working point; user duration = duration_unit * working duration.

    `time_unit` takes the equation's coefficients to working units. It is `duration_unit` too, if the capacity is 1.
    """

    centre: Floats
    inverse: Floats
    time_unit: float
    extent: Floats  # of the domain along each of the user's axes
    lowest: Floats  # corner of its bounds
    capacity: float = 1.0

    @classmethod
    def fit(cls, corners: Floats, covariance: Floats) -> "Frame":
        """The frame in which `covariance` (2D, per unit of the user's time) is the identity."""
        low, high = corners.min(axis=0), corners.max(axis=0)
        # A round centre and a power of two for the scale bring most coordinates back without rounding.
        grain = 2.0 ** (np.floor(np.log2(high - low)) - 4)
        centre = np.round((low + high) / 2 / grain) * grain
        rates, axes = np.linalg.eigh(covariance)
        if np.array_equal(covariance, np.diag(np.diag(covariance))):
            root = np.diag(np.sqrt(np.diag(covariance) / rates[-1]))
        else:
            root = axes * np.sqrt(rates / rates[-1]) @ axes.T
        scale = 2.0 ** math.ceil(math.log2(np.ptp((corners - centre) @ np.linalg.inv(root), axis=0).max()))
        return cls(centre, root * scale, scale**2 / float(rates[-1]), high - low, low)

    @property
    def duration_unit(self) -> float:
        return self.time_unit * self.capacity

    @cached_property
    def volume_unit(self) -> float:
        """The user's volume of a working one."""
        return abs(float(np.linalg.det(self.inverse)))

    @cached_property
    def matrix(self) -> Floats:
        """working point = matrix @ (user point - centre)"""
        return np.asarray(np.linalg.inv(self.inverse), dtype=float)

    @cached_property
    def rounding(self) -> Floats:
        """How far, along each of the user's axes, rounding can put a point of the boundary."""
        return 1e-12 * self.extent.max() + 4 * np.spacing(np.abs(self.centre))

    def to_working(self, points: Floats) -> Floats:
        return np.ascontiguousarray((points - self.centre) @ self.matrix.T)

    def to_user(self, places: Floats) -> Floats:
        return np.stack([self.coordinate(places, axis) for axis in range(len(self.centre))], axis=-1)

    def coordinate(self, places: Floats, axis: int) -> Floats:
        """One of the user's coordinates."""
        values = places[..., axis] * self.inverse[axis, axis]
        for other, factor in enumerate(self.inverse[axis].tolist()):
            if factor and other != axis:
                values += places[..., other] * factor
        values += self.centre[axis]
        return values
