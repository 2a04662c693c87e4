"""The potential of a spot: the solution that it would give in free space, or beside its mirrors alone.

It is an integral over the spot, of which each call gives an unbiased estimate. So no quadrature error goes unseen.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.problem.spots.cells import Excess, beyond
from mcpde.problem.spots.green import green
from mcpde.problem.spots.mirrors import Mirror, Surroundings

DRAWS = 4  # for each estimate, stratified
BULK = 0.999  # of its mass
NEAR = 1.5  # in radii of the spot, from its centre


class Sources(NamedTuple):
    """Point sources, one for each place at which the potential is wanted."""

    place: Floats
    duration: Floats | None  # from the walker's clock to the source's
    strength: Floats


@dataclass(frozen=True, eq=False)
class Potential:
    """Of an excess on one panel. `mass` is about the integral of its size."""

    excess: Excess
    surroundings: Surroundings
    absorption: float
    mass: float

    @cached_property
    def panel(self) -> int:
        return int(self.excess.cells.panel[0])

    @property
    def strength(self) -> float:
        return self.mass * self._unit

    @cached_property
    def centre(self) -> Floats:
        return np.asarray(self.excess.carrier.place(self.panel, np.add(*self._boxes) / 2)[0])

    @cached_property
    def radius(self) -> float:
        """Of the ball about `centre` that holds it."""
        return float(self.excess.carrier.radii(self.panel, *self._boxes)[0])

    @cached_property
    def bulk(self) -> tuple[Floats, float]:
        """The centre and the radius of a ball that holds nearly all of its mass, where faint cells reach further."""
        carrier, cells = self.excess.carrier, self.excess.cells
        middles, masses = carrier.place(self.panel, (cells.low + cells.high) / 2), cells.most * cells.volume
        centre = np.average(middles, axis=0, weights=masses)
        reach = np.linalg.norm(middles - centre, axis=1) + carrier.radii(self.panel, cells.low, cells.high)
        order = np.argsort(reach)
        radius = float(reach[order[np.cumsum(masses[order]).searchsorted(BULK * masses.sum())]])
        return (centre, radius) if radius < self.radius else (self.centre, self.radius)

    @property
    def fill(self) -> float:
        """About the share that it takes up of the cube about its bulk."""
        cells, (low, high) = self.excess.cells, self.excess.box
        bulk = float(cells.most @ cells.volume / cells.most.max()) / (high[-1] - low[-1])
        return min(bulk / (2 * self.bulk[1]) ** (len(low) - 1), 1.0) if self.radius else 1.0

    def as_points(self, count: int, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """For a steady source: places and strengths, each of which is an independent stand-in for all of it."""
        cell, u = self.excess.draw(count, generator)
        place = self.excess.carrier.place(self.panel, u)
        return place, self._excess_at(u, place) * self.excess.volume_of_draw(cell)

    @property
    def span(self) -> tuple[float, float]:
        """Of its box along the first working axis, with room for rounding."""
        carrier, (low, high) = self.excess.carrier, self.excess.box
        middle = float(carrier.place(self.panel, (low + high)[None] / 2)[0, 0])
        reach = float((high - low)[:-1] @ np.abs(carrier.panels.axes[self.panel, :, 0])) / 2 + 1e-9
        return middle - reach, middle + reach

    def taken_from(self, values: Floats, place: Floats, clock: Floats) -> Floats:
        """The part of the datum's values, at places on the spot's panel, that the potential stands for."""
        taken = beyond(values, self.excess.ordinary[self.excess.cells.cluster[0]])
        u = np.column_stack([self._coordinates(place), clock])
        return taken * self._in_box(u if self.excess.carrier.is_timed else u[:, :-1])

    def at(
        self, place: Floats, clock: Floats, generator: np.random.Generator, sloped: bool, on: Mirror | None = None
    ) -> Floats:
        """Columns: the value, and if `sloped` its gradient. For places away from the spot. With `on`, the value is
        the flux that is left on that mirror."""
        place, clock = place.repeat(DRAWS, axis=0), clock.repeat(DRAWS)
        return _averaged(self._field(place, self._drawn(place, clock, generator), generator, sloped, on))

    def anywhere(self, place: Floats, clock: Floats, generator: np.random.Generator, sloped: bool) -> Floats:
        """Like `at`. Within the spot the Green function is singular, so at the clock 0 points are drawn about the
        place too, and the two laws share the integral (multiple importance sampling)."""
        is_near = np.linalg.norm(place - self.centre, axis=1) < NEAR * self.radius
        if math.isfinite(self.excess.carrier.process.horizon):
            is_near &= clock == 0
        found = np.empty((len(place), 1 + sloped * place.shape[1]))
        found[~is_near] = self.at(place[~is_near], clock[~is_near], generator, sloped)
        if is_near.any():
            near = place[is_near].repeat(DRAWS, axis=0)
            drawn = self._drawn(near, np.zeros(len(near)), generator, shared=True)
            parts = [self._field(near, part, generator, sloped) for part in (drawn, self._nearby(near, generator))]
            found[is_near] = _averaged(parts[0] + parts[1])
        return found

    @property
    def _boxes(self) -> tuple[Floats, Floats]:
        return self.excess.box[0][None], self.excess.box[1][None]

    @cached_property
    def _projection(self) -> Floats:
        return np.linalg.pinv(self.excess.carrier.panels.axes[self.panel])

    def _coordinates(self, place: Floats) -> Floats:
        return (place - self.excess.carrier.panels.origin[self.panel]) @ self._projection

    def _in_box(self, u: Floats) -> Bools:
        """A place on the panel's very edge may round to just beyond it."""
        low, high = (corner[: u.shape[1]] for corner in self.excess.box)
        extents = self.excess.carrier.extents[self.panel, : u.shape[1]]
        inside = np.ones(len(u), bool)
        for column, least, most, extent in zip(u.T, low, high, extents, strict=True):
            inside &= (column >= least if least > 0 else True) & (column < most if most < extent else True)
        return inside

    def _excess_at(self, u: Floats, source: Floats) -> Floats:
        """0 outside the domain. With a gap, only mirrors can put a point there."""
        carrier, (mirrors, gap) = self.excess.carrier, (self.surroundings.mirrors, self.surroundings.gap)
        if carrier.pieces is not None or carrier.kind == "point" or (gap > 0 and not mirrors):
            return self.excess.at(0, u)
        inside = (
            np.all([m.height(source) >= 0 for m in mirrors], 0) if mirrors else carrier.process.space.contains(source)
        )
        values = np.zeros(len(u))
        values[inside] = self.excess.at(0, u[inside])
        return values

    def _drawn(self, place: Floats, clock: Floats, generator: np.random.Generator, shared: bool = False) -> Sources:
        excess, carrier = self.excess, self.excess.carrier
        cell, u = excess.draw(len(place), generator, DRAWS)
        source, weight = carrier.place(self.panel, u), excess.volume_of_draw(cell)
        first, last = excess.cells.low[cell, -1], excess.cells.high[cell, -1]
        if carrier.is_timed:
            u[:, -1], density = _draw_clock(_delay(place - source), clock, first, last, generator)
            weight = weight / (last - first) / density
        values = self._excess_at(u, source)
        if shared:
            weight = weight * (1 - self._share_of_nearby(place, u, source, values)[0])
        return Sources(source, self._duration(u, clock), values * weight)

    @cached_property
    def _radial_law(self) -> tuple[float, float]:
        """Distances are drawn with a density in proportion to 1 / (core + distance), up to a reach."""
        carrier, cells = self.excess.carrier, self.excess.cells
        core = min(float((cells.high - cells.low)[:, :-1].min()), math.sqrt(carrier.process.horizon))
        return core, float(np.linalg.norm(np.subtract(*self.excess.box)[:-1])) * (NEAR + 1) / 2

    def _cores(self, place: Floats) -> Floats:
        core, carrier = np.full(len(place), self._radial_law[0]), self.excess.carrier
        if carrier.kind == "dirichlet":  # the Poisson kernel is as narrow as the place is near to the wall
            return np.minimum(core, np.abs(self.surroundings.mirrors[0].height(place)) + 1e-15)
        return core

    def _nearby(self, place: Floats, generator: np.random.Generator) -> Sources:
        carrier, (low, high) = self.excess.carrier, self.excess.box
        core, clock = self._cores(place), np.zeros(len(place))
        share = (np.arange(len(place)) % DRAWS + generator.random(len(place))) / DRAWS
        distance = core * np.expm1(share * np.log1p(self._radial_law[1] / core))
        direction = generator.standard_normal((len(place), len(low) - 1))
        direction *= (distance / np.linalg.norm(direction, axis=1))[:, None]
        u = np.column_stack([self._coordinates(place) + direction, np.full(len(place), (low[-1] + high[-1]) / 2)])
        source = carrier.place(self.panel, u)
        if carrier.is_timed:
            u[:, -1] = _draw_clock(_delay(place - source), clock, low[-1], high[-1], generator)[0]
        values, rows = np.zeros(len(u)), np.flatnonzero(((u >= low) & (u <= high)).all(axis=1))
        values[rows] = self._excess_at(u[rows], source[rows])
        share, density = self._share_of_nearby(place, u, source, values)
        return Sources(source, self._duration(u, clock), np.where(share > 0, values * share / density, 0.0))

    def _share_of_nearby(self, place: Floats, u: Floats, source: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The balance heuristic, with the excess itself standing in for the cells' density; and `_nearby`'s."""
        carrier, (low, high) = self.excess.carrier, self.excess.box
        core, reach, count = self._cores(place), self._radial_law[1], len(low) - 1
        distance = np.linalg.norm(u[:, :-1] - self._coordinates(place), axis=1) + 1e-100 ** (1 / count)
        sphere = 2 * math.pi ** (count / 2) / math.gamma(count / 2) * distance ** (count - 1)
        density = 1 / ((core + distance) * np.log1p(reach / core) * sphere * carrier.jacobian)
        if carrier.is_timed:
            delay = _delay(place - source)
            density /= (u[:, -1] + delay) * np.log1p((high[-1] - low[-1]) / (low[-1] + delay))
        return np.where(distance <= reach, density / (density + np.abs(values) / self.mass), 0.0), density

    def _duration(self, u: Floats, clock: Floats) -> Floats | None:
        carrier = self.excess.carrier
        return carrier.clock(u) - clock if math.isfinite(carrier.process.horizon) else None

    def _field(
        self, place: Floats, sources: Sources, generator: np.random.Generator, sloped: bool, on: Mirror | None = None
    ) -> Floats:
        """Girsanov's factor turns the drift into a higher rate, for which images work."""
        carrier, surroundings, (source, duration, strength) = self.excess.carrier, self.surroundings, sources
        drift, dimension = carrier.process.constant_drift, place.shape[1]
        is_live = (strength != 0) & (duration is None or duration > 0)
        duration, offset = None if duration is None else np.where(is_live, duration, 1.0), place - source
        offset[~is_live] = 1.0
        rate, tilt = self.absorption + float(drift @ drift) / 2, -(offset @ drift) * is_live if drift.any() else 0.0
        value, slope = np.zeros(len(place)), np.zeros((len(place), dimension * sloped))
        if is_dipole := carrier.kind == "dirichlet":
            own, dimension = surroundings.mirrors[0], dimension + 2
            surroundings = replace(surroundings, mirrors=surroundings.mirrors[1:])
        for shift, weight in surroundings.images(source, generator, on):
            apart = offset - shift
            squared = np.einsum("nd,nd->n", apart, apart) + 1e-60
            value += weight * green(dimension, rate, squared, duration, tilt)
            if sloped:
                slope -= (math.tau * weight * green(dimension + 2, rate, squared, duration, tilt))[:, None] * apart
        if is_dipole:
            height = math.tau * own.height(place)
            slope = height[:, None] * slope + math.tau * np.outer(value, own.normal[: slope.shape[1]])
            value *= height
        found = np.column_stack([value, slope - np.outer(value, drift)]) if sloped else value[:, None]
        return np.where(is_live[:, None], found, 0.0) * (strength * self._unit)[:, None]

    @cached_property
    def _unit(self) -> float:
        """From the datum to a source's strength. On a wall, local time has half the density of the walker."""
        carrier = self.excess.carrier
        if carrier.pieces is None or carrier.kind == "dirichlet":
            return 1.0
        per_local_time = carrier.process.flux_unit if carrier.kind == "flux" else carrier.process.constant_leak
        return float(per_local_time[carrier.pieces[self.panel]]) / 2


def _averaged(draws: Floats) -> Floats:
    return sum((draws[turn::DRAWS] for turn in range(1, DRAWS)), draws[::DRAWS]) / DRAWS


def _delay(offset: Floats) -> Floats:
    """About when the heat kernel arrives."""
    return np.einsum("nd,nd->n", offset, offset) / (offset.shape[1] + 1) + 1e-60


def _draw_clock(
    delay: Floats, clock: Floats, first: Floats | float, last: Floats | float, generator: np.random.Generator
) -> tuple[Floats, Floats]:
    """A source's clock after the walker's, in proportion to 1 / (delay + time between them), and its density."""
    first = np.clip(clock, first, last)
    start = np.maximum(first - clock, 0) + delay
    span = np.log1p((last - first) / start)
    later = start * np.expm1(span * generator.random(len(start)))
    with np.errstate(divide="ignore"):
        return first + later, 1 / ((start + later) * span)
