"""Sources that are spread evenly over a shape, as a part of the equation's source."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import shapely

from mcpde.arrays import Bools, Floats
from mcpde.geometry.boxes import BoxUnion, meets
from mcpde.geometry.plane.region import Region
from mcpde.problem.formula import TIME, Formula

if TYPE_CHECKING:
    from mcpde.geometry.solids.solid import Solid

PROBES = 2**17  # of a Python function, whose range must stand in for bounds


class Support(ABC):
    """Where a source acts, in the user's coordinates."""

    volume: float  # of its part in the domain

    @abstractmethod
    def contains(self, points: Floats) -> Bools: ...

    @abstractmethod
    def overlaps(self, low: Floats, high: Floats) -> tuple[Bools, Bools]:
        """Which boxes surely lie within it, and which may meet it."""


@dataclass
class BallSupport(Support):
    centre: Floats
    radius: float

    def __post_init__(self) -> None:
        half = len(self.centre) / 2
        self.volume = math.exp(half * math.log(math.pi * self.radius**2) - math.lgamma(half + 1))

    def contains(self, points: Floats) -> Bools:
        offset = points - self.centre
        return np.asarray(np.einsum("nd,nd->n", offset, offset) <= self.radius**2)

    def overlaps(self, low: Floats, high: Floats) -> tuple[Bools, Bools]:
        furthest = np.where(self.centre - low > high - self.centre, low, high)
        return self.contains(furthest), self.contains(self.centre.clip(low, high))


@dataclass
class BoxSupport(Support):
    boxes: BoxUnion
    volume: float

    def contains(self, points: Floats) -> Bools:
        return self.boxes.contains(points)

    def overlaps(self, low: Floats, high: Floats) -> tuple[Bools, Bools]:
        cells, within, near = np.stack([low, high], axis=1), np.zeros(len(low), bool), np.zeros(len(low), bool)
        for box in self.boxes.boxes:
            within |= ((box[0] <= low) & (high <= box[1])).all(axis=1)
            near |= meets(cells, box)
        return within, near


@dataclass
class PlaneSupport(Support):
    region: Region
    volume: float

    def contains(self, points: Floats) -> Bools:
        low, high = self.region.bounds
        inside = ((low <= points) & (points <= high)).all(axis=1)
        # A copy, since Shapely builds its index on first use, which two threads must not do at once.
        shapely.prepare(shape := shapely.transform(self.region.shape, lambda vertices: vertices))
        inside[inside] = shapely.intersects_xy(shape, *points[inside].T)
        return np.asarray(inside)

    def overlaps(self, low: Floats, high: Floats) -> tuple[Bools, Bools]:
        shapely.prepare(self.region.shape)
        cells = shapely.box(*low.T, *high.T)
        return shapely.covers(self.region.shape, cells), shapely.intersects(self.region.shape, cells)


class SolidSupport(Support):
    def __init__(self, solid: Solid, volume: float) -> None:
        from mcpde.geometry.solids.triangle_tree import build_tree

        self.volume, self._bounds, self._size = volume, solid.bounds, solid.size
        self._tree = build_tree((solid.corners - self._bounds[0]) / self._size)

    def contains(self, points: Floats) -> Bools:
        from mcpde.geometry.solids.searches import seen_triangles

        inside = ((self._bounds[0] <= points) & (points <= self._bounds[1])).all(axis=1)
        triangle, in_front = seen_triangles(self._tree, (points[inside] - self._bounds[0]) / self._size)
        inside[inside] = (triangle >= 0) & ~in_front
        return np.asarray(inside)

    def overlaps(self, low: Floats, high: Floats) -> tuple[Bools, Bools]:
        from mcpde.geometry.solids.searches import nearest_triangles

        middles, near = (low + high) / 2, meets(np.stack([low, high], axis=1), self._bounds)
        distance = self._size * nearest_triangles(self._tree, (middles - self._bounds[0]) / self._size)[0]
        is_cut, inside = distance <= np.linalg.norm(high - low, axis=1) / 2, self.contains(middles)
        return inside & ~is_cut, near & (inside | is_cut)


class Deposit(NamedTuple):
    support: Support
    strength: Formula


class WithDeposits(Formula):
    """A source, plus each deposit's strength over its volume. It can be bounded, so that small ones are found.

    `box` holds the domain and the times: its corners have a last column for the time.
    """

    def __init__(self, base: Formula, deposits: Sequence[Deposit], box: Floats) -> None:
        key = deposits[0].strength.key.removesuffix(".strength") if len(deposits) == 1 else "source"
        super().__init__(key if base.constant is not None else f"{key} or {base.key}", 0, base.dimension, True)
        self.constant, self.base, self.deposits = None, base, deposits
        formulas = [base, *(deposit.strength for deposit in deposits)]
        self._axes = {f"x{axis + 1}": axis for axis in range(base.dimension)}
        self._axes |= {"t": TIME} if any(formula.uses_time for formula in formulas) else {}
        self._ranges = {formula.key: _probed_range(formula, box) for formula in formulas if formula.is_function}

    @property
    def may_jump(self) -> bool:
        return True

    @property
    def functions(self) -> list[str]:
        return list(self._ranges)

    def evaluate(self, column: Callable[[int], Floats], time: Floats | float, count: int, tolerance: Floats) -> Floats:
        points = np.column_stack([column(axis) for axis in range(self.dimension)])
        return self._added(self.base.at(points, time, tolerance), points, np.broadcast_to(time, count), tolerance)

    def unchecked(self, points: Floats, time: Floats, tolerance: Floats) -> Floats:
        return self._added(self.base.unchecked(points, time, tolerance), points, time, tolerance)

    def _added(self, values: Floats, points: Floats, time: Floats, tolerance: Floats) -> Floats:
        values = np.array(values)
        for support, strength in self.deposits:
            if len(rows := np.flatnonzero(support.contains(points))):
                values[rows] += strength.at(points[rows], time[rows], tolerance) / support.volume
        return values

    def extremes(self, low: Floats, high: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        def bounds(formula: Formula) -> Floats:
            if formula.is_function:
                return np.outer(self._ranges[formula.key], np.ones(len(low)))
            return np.array(formula.extremes(low, high, tolerance))

        least, most = bounds(self.base)
        for support, strength in self.deposits:
            within, near = support.overlaps(low[:, :-1], high[:, :-1])
            own_least, own_most = np.where(near, bounds(strength) / support.volume, 0.0)
            least += np.where(within, own_least, np.minimum(own_least, 0))
            most += np.where(within, own_most, np.maximum(own_most, 0))
        return least, most


def _probed_range(formula: Formula, box: Floats) -> tuple[float, float]:
    events = box[0] + (box[1] - box[0]) * np.random.default_rng(0).random((PROBES, box.shape[1]))
    values = formula.unchecked(events[:, :-1], events[:, -1], np.zeros(formula.dimension))
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
