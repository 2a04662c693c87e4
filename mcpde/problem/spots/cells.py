"""Boxes that cover what a datum has beyond its ordinary range, and the law of points that they give."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.problem.spots.carriers import Carrier


class Cells(NamedTuple):
    """Boxes in a carrier's coordinates, which do not overlap."""

    panel: Ints
    cluster: Ints  # the box that holds a cluster has no excess outside its cells
    low: Floats
    high: Floats
    least: Floats  # bounds on the size of the excess
    most: Floats

    @classmethod
    def of(cls, panel: Ints, low: Floats, high: Floats) -> "Cells":
        """Each a cluster of its own, with no bounds yet."""
        return cls(panel, np.arange(len(panel)), low, high, np.zeros(len(panel)), np.zeros(len(panel)))

    @property
    def volume(self) -> Floats:
        return (self.high - self.low).prod(axis=1)

    def only(self, rows: Ints | Bools) -> "Cells":
        return Cells(*(column[rows] for column in self))  # type: ignore[arg-type]

    def joined(self, *others: "Cells") -> "Cells":
        return Cells(*map(np.concatenate, zip(self, *others, strict=True)))

    def cut(self, axis: int, level: float) -> tuple["Cells", "Cells"]:
        below, above = self.only(self.low[:, axis] < level), self.only(self.high[:, axis] > level)
        below.high[:, axis] = np.minimum(below.high[:, axis], level)
        above.low[:, axis] = np.maximum(above.low[:, axis], level)
        return below, above


@dataclass(frozen=True, eq=False)
class Excess:
    """What a datum has beyond its `ordinary` range. It is 0 outside the cells."""

    carrier: Carrier
    ordinary: Floats  # (clusters, 2)
    cells: Cells

    @cached_property
    def cumulative(self) -> Floats:
        return np.cumsum(self.cells.most * self.cells.volume)

    @cached_property
    def box(self) -> tuple[Floats, Floats]:
        return self.cells.low.min(axis=0), self.cells.high.max(axis=0)

    def at(self, cell: Ints | int, u: Floats) -> Floats:
        """At coordinates in those cells, or anywhere in their clusters."""
        return beyond(self.carrier.values(self.cells.panel[cell], u), self.ordinary[self.cells.cluster[cell]].T)

    def draw(self, count: int, generator: np.random.Generator, strata: int = 1) -> tuple[Ints, Floats]:
        """Cells, and points in them. Each run of `strata` draws is stratified."""
        share = (np.arange(count) % strata + generator.random(count)) / strata
        cell = self.cumulative[:-1].searchsorted(share * self.cumulative[-1], "right")
        low, high = self.cells.low.take(cell, axis=0), self.cells.high.take(cell, axis=0)
        return cell, low + (high - low) * generator.random(low.shape)

    def volume_of_draw(self, cell: Ints) -> Floats:
        """One over the density of `draw`, in working space and time."""
        return self.cumulative[-1] * self.carrier.jacobian / self.cells.most[cell]


def beyond(values: Floats, ordinary: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(values), values - values.clip(ordinary[0], ordinary[1]), 0.0)
