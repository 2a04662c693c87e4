"""The diffusion that walkers follow, in working coordinates. This is all that a kernel sees of a problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError, format_point
from mcpde.geometry.layout import Layout
from mcpde.problem.formula import Coefficient, Units
from mcpde.problem.frame import Frame
from mcpde.problem.materials import Materials
from mcpde.problem.motion import Diffusion, Drift
from mcpde.problem.space import Space

# What a problem can ask of a kernel, with the words for it in messages.
FEATURES = {
    "polygon": "polygons",
    "boxes": "boxes in other than two dimensions",
    "solid": "solids bounded by triangles",
    "balls": "balls in more than three dimensions",
    "scene": "open space, sheets or a layout's nets",
    "time": "time",
    "source": "a source",
    "drift": "drift",
    "reflecting": "reflecting walls",
    "flux": "flux through a wall",
    "robin": "Robin walls",
    "oblique": "oblique reflection",
    "correlated": "a diffusivity that is not diagonal in a box",
    "varying diffusivity": "a diffusivity that varies",
    "varying drift": "a drift that varies",
    "varying robin": "a Robin coefficient that varies",
    "materials": "several materials",
}


@dataclass(frozen=True)
class Wall:
    """The condition of one [[boundary]] entry."""

    name: str | None
    kind: str  # 'absorbing', 'reflecting', 'robin' or 'oblique'
    leak: Coefficient | None = None  # a Robin wall's h, in the user's units: see Process.leak
    push: Floats | None = None  # an oblique wall's direction
    has_flux: bool = False  # whether the estimator needs the local time on it


@dataclass(frozen=True, eq=False)
class Process:
    """dX = drift dt + √covariance dB + covariance · normal dℓ, where ℓ is the local time on walls that reflect.

    The covariance is the identity unless the features hold 'varying diffusivity' or 'correlated'. With
    'materials', it and the walls' leaks and fluxes are those of the material that the others are multiples of.
    """

    space: Space
    units: Units
    walls: tuple[Wall, ...]
    horizon: float  # infinite for a steady problem
    features: frozenset[str]
    diffusion: Diffusion
    advection: Drift
    uniform_source: bool  # if so, only the weights of the source's probes are read
    materials: Materials | None = None

    @property
    def frame(self) -> Frame:
        return self.units.frame

    @property
    def dimension(self) -> int:
        return self.space.dimension

    @cached_property
    def absorbs(self) -> Bools:
        """For each piece of the boundary."""
        return np.array([wall.kind == "absorbing" for wall in self.walls])[self.space.condition]

    @cached_property
    def has_flux(self) -> Bools:
        """For each piece of the boundary."""
        return np.array([wall.has_flux for wall in self.walls])[self.space.condition]

    @cached_property
    def flux_unit(self) -> Floats:
        """For each piece: what a flux of 1 in the user's units adds per unit of local time."""
        return 2 * self.frame.time_unit * np.linalg.norm(self.space.normal @ self.frame.matrix, axis=1)

    @cached_property
    def constant_drift(self) -> Floats:
        """The drift, where it does not vary."""
        return self.drift(np.zeros((1, self.dimension)), 0.0)[0]

    @cached_property
    def constant_leak(self) -> Floats:
        """`leak` for each piece, where it does not vary."""
        rates = [(wall.leak.constant or 0.0) if wall.leak else 0.0 for wall in self.walls]
        return np.array(rates)[self.space.condition] * self.flux_unit

    @property
    def layout(self) -> Layout | None:
        return self.materials.layout if self.materials else None

    def conductivity(self, place: Floats) -> Floats:
        """Of the material at each place, as a multiple of that in `covariance`."""
        return self.materials.conductivity_at(place) if self.materials else np.ones(len(place))

    def drift(self, place: Floats, clock: Floats | float) -> Floats:
        """Shape (n, d): the user's b. In divergence form, a varying diffusivity adds a drift of its own."""
        given = self.advection.at(self.frame.to_user(place), self.units.time(clock), self.frame.rounding)
        return given @ self.frame.matrix.T * self.frame.time_unit

    def covariance(self, place: Floats, clock: Floats | float) -> Floats:
        """Shape (n, d, d)."""
        given = self.diffusion.at(self.frame.to_user(place), self.units.time(clock), self.frame.rounding)
        return self.frame.matrix @ given @ self.frame.matrix.T * self.frame.time_unit

    def leak(self, place: Floats, clock: Floats | float, piece: Ints) -> Floats:
        """The rate at which a walker's weight decays per unit of local time."""
        rates = by_wall([wall.leak for wall in self.walls], self.space.condition[piece], place, clock)
        for row in np.flatnonzero(rates < 0)[:1]:
            raise InputError(
                f"boundary[{self.space.condition[piece[row]] + 1}].robin.h is negative at "
                f"{format_point(self.frame.to_user(place[row]))}; a transfer coefficient must be 0 or more"
            )
        return rates * self.flux_unit[piece]


def by_wall(values: Sequence[Coefficient | None], wall: Ints, place: Floats, clock: Floats | float) -> Floats:
    """Each place's value under its own wall's formula; 0 where that wall has none."""
    found = np.array([(value.constant or 0.0) if value else 0.0 for value in values]).take(wall)
    for index, value in enumerate(values):
        if value and value.constant is None and len(rows := np.flatnonzero(wall == index)):
            found[rows] = value(place.take(rows, axis=0), np.take(clock, rows) if np.ndim(clock) else clock)
    return found
