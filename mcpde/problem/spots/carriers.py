"""Where each datum of a problem lives: the domain, some walls or a point, over the time of a walk."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.problem.formula import Coefficient
from mcpde.problem.materials import ByMaterial
from mcpde.problem.payoff import Payoff
from mcpde.problem.process import Process
from mcpde.problem.space import Panels

Kind = Literal["source", "initial", "dirichlet", "flux", "ambient", "point"]
LONGEST_WALK = 20.0  # in working time, for data that change with time where there is no horizon


@dataclass(frozen=True, eq=False)
class Carrier:
    """A datum as a function of a panel and of coordinates u on it, the last of which is the walker's clock."""

    kind: Kind
    datum: Coefficient
    process: Process
    panels: Panels
    pieces: Ints | None = None  # of the boundary, one for each panel; None for data in the domain

    @property
    def is_timed(self) -> bool:
        """Whether the datum is spread over the clock. If not, the last coordinate is idle, and runs from 0 to 1."""
        return self.kind != "initial" and (math.isfinite(self.process.horizon) or self.datum.uses_time)

    @property
    def follows_materials(self) -> bool:
        """Whether it is a steady source that changes only at interfaces, which steps and meshes resolve."""
        formula = self.datum.formula
        return self.kind == "source" and not self.is_timed and isinstance(formula, ByMaterial) and formula.is_stepped

    @cached_property
    def extents(self) -> Floats:
        """Shape (panels, coordinates)."""
        horizon = self.process.horizon
        duration = 1.0 if not self.is_timed else horizon if math.isfinite(horizon) else LONGEST_WALK
        return np.column_stack([self.panels.lengths, np.full(len(self.panels.lengths), duration)])

    @cached_property
    def jacobian(self) -> float:
        """Working volume for a unit of the coordinates. It differs from 1 only in a sheared frame."""
        return abs(float(np.linalg.det(self.panels.axes[0]))) if self.kind in ("source", "initial") else 1.0

    @cached_property
    def measure(self) -> float:
        """Of all that walks range over, in space and time: the domain, or the whole boundary."""
        space = self.process.space
        return (space.volume if self.pieces is None else space.area) * float(self.extents[0, -1])

    @cached_property
    def user_axes(self) -> Floats:
        return self.panels.axes @ self.process.frame.inverse.T

    @cached_property
    def read_coordinates(self) -> Ints:
        """Those that the datum can depend on."""
        reach = np.abs(self.user_axes)
        read = (reach[:, :, self.datum.formula.axes] > 1e-12 * reach.max(axis=2, keepdims=True, initial=0)).any((0, 2))
        return np.flatnonzero(np.r_[read, self.is_timed and self.datum.uses_time])

    def place(self, panel: Ints | int, u: Floats) -> Floats:
        return self.panels.origin[panel] + _along(u[:, :-1], self.panels.axes[panel])

    def clock(self, u: Floats) -> Floats:
        return np.full(len(u), self.process.horizon) if self.kind == "initial" else u[:, -1]

    def values(self, panel: Ints | int, u: Floats) -> Floats:
        """NaN where the datum has none, as it may outside the domain."""
        frame, datum = self.process.frame, self.datum
        time = datum.units.time(self.clock(u))
        return datum.formula.unchecked(frame.to_user(self.place(panel, u)), time, frame.rounding) * datum.factor

    def is_inside(self, panel: Ints, u: Floats) -> Bools:
        if self.pieces is None:
            return self.process.space.contains(self.place(panel, u))
        return self.panels.hold(panel, u[:, :-1])

    def probe(self, panel: Ints, u: Floats, inside_only: bool = False) -> Floats:
        """Locating points costs more than most functions do, so it waits until one objects to a point outside."""
        if not inside_only:
            with suppress(Exception):
                return self.values(panel, u)
        values, inside = np.full(len(u), np.nan), self.is_inside(panel, u)
        values[inside] = self.values(panel[inside], u[inside])
        return values

    def extremes(self, panel: Ints, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        frame, datum = self.process.frame, self.datum
        middle = frame.to_user(self.place(panel, (low + high) / 2))
        reach = _along((high - low)[:, :-1] / 2, np.abs(self.user_axes[panel]))
        times = datum.units.time(self.clock(low)), datum.units.time(self.clock(high))
        corners = (
            np.column_stack([middle - reach, np.minimum(*times)]),
            np.column_stack([middle + reach, np.maximum(*times)]),
        )
        least, most = datum.formula.extremes(*corners, frame.rounding)
        return least * datum.factor, most * datum.factor

    def spread(self, count: int, generator: np.random.Generator) -> tuple[Ints, Floats]:
        """Panels and coordinates of uniform points."""
        sizes = np.cumsum(self.extents.prod(axis=1))
        panel = sizes.searchsorted((np.arange(count) + 0.5) / count * sizes[-1])
        return panel, generator.random((count, self.extents.shape[1])) * self.extents[panel]

    def radii(self, panel: Ints | int, low: Floats, high: Floats) -> Floats:
        """Of the balls in space about boxes of coordinates."""
        axes, half = self.panels.axes[panel], (high - low)[:, :-1] / 2
        return np.sqrt((_along(half, np.abs(axes @ np.swapaxes(axes, -1, -2))) * half).sum(axis=1))


def _along(u: Floats, axes: Floats) -> Floats:
    return u @ axes if axes.ndim == 2 else np.einsum("nm,nmd->nd", u, axes)


def carriers_of(payoff: Payoff) -> Iterator[Carrier]:
    """The data that vary, and fluxes: even a constant one is concentrated, if its wall is tiny."""
    process, space = payoff.process, payoff.process.space
    inner: list[tuple[Kind, Coefficient]] = [("source", payoff.source)]
    inner += [("initial", payoff.final)] if math.isfinite(process.horizon) else []
    for kind, datum in inner:
        if datum.constant is None:
            yield Carrier(kind, datum, process, _bounding_panel(process))
    for source in payoff.point_sources:
        point = Panels(source.place[None], np.empty((1, 0, space.dimension)), np.empty((1, 0)))
        yield Carrier("point", source.strength, process, point)
    flat = space.condition[: len(space.condition) - space.round_pieces]
    on_walls: dict[Kind, tuple[Coefficient | None, ...]]
    on_walls = {"dirichlet": payoff.values, "flux": payoff.fluxes, "ambient": payoff.ambients}
    for kind, data in on_walls.items():
        for wall, given in enumerate(data):
            is_wanted = given and (given.constant is None or kind == "flux")
            if given and is_wanted and len(pieces := np.flatnonzero(flat == wall)):
                yield Carrier(kind, given, process, space.panels(pieces), pieces)


def _bounding_panel(process: Process) -> Panels:
    """Along the user's axes, so that a datum which ignores one of them is never cut along it."""
    frame = process.frame
    stretch = np.linalg.norm(frame.matrix, axis=0)
    origin = frame.to_working(frame.lowest[None])
    return Panels(origin, (frame.matrix / stretch).T[None], (frame.extent * stretch)[None])
