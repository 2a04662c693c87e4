"""The options of the kernel, and the user's own side probabilities and densities."""

from typing import Any, Literal

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError, format_point
from mcpde.problem.expression import Expression
from mcpde.problem.files import naming
from mcpde.problem.formula import Coefficient, Formula
from mcpde.problem.process import Process
from mcpde.schema import Table

DEFENSIVE = 1e-3  # the share that is spread over all bins, so that no outcome is impossible


class ProposalOptions(Table):
    proposal: Literal["default", "triangular"] = "default"
    sides: list[Any] | None = None  # low and high on each axis: numbers, or expressions of the walker's place
    time_density: Any = None  # of s, the duration over the square of half the tile's width along the exit's axis
    place_density: Any = None  # of u, from -1 to 1 across the tile


class Histogram:
    """A density up to a factor, held constant within narrow bins. Draws and weights use the same one."""

    def __init__(self, key: str, given: Any, variable: str, edges: Floats) -> None:
        middles = (edges[1:] + edges[:-1]) / 2
        with naming(f"solver.options.{key}"), np.errstate(all="ignore"):
            if not callable(given) and not isinstance(given, str | int | float):
                raise InputError(f"should be an expression of {variable} in quotes, not a {type(given).__name__}")
            values = given(middles) if callable(given) else Expression(given, [variable])(**{variable: middles})
            masses = np.asarray(values, float) * np.diff(edges)
            for row in np.flatnonzero(~(np.isfinite(masses) & (masses >= 0)))[:1]:
                raise InputError(f"it is negative or not finite at {variable} = {middles[row]:.3g}; correct it")
            if not 0 < masses.sum() < np.inf:
                raise InputError("its integral must be positive and finite; correct it")
        self.edges, self.masses = edges, (1 - DEFENSIVE) * masses / masses.sum() + DEFENSIVE / len(masses)

    def draw(self, shape: Any, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """Values, and the density at them."""
        bins = np.searchsorted(np.cumsum(self.masses)[:-1], generator.random(shape))
        widths = np.diff(self.edges)[bins]
        return self.edges[bins] + widths * generator.random(shape), self.masses[bins] / widths


class Sides:
    def __init__(self, given: list[Any], process: Process) -> None:
        self.key, self.frame, dimension = "solver.options.sides", process.frame, process.dimension
        if len(given) != 2 * dimension:
            raise InputError(f"{self.key}: give {2 * dimension} values: the low and the high side of each axis in turn")
        timed = "time" in process.features
        self.odds = [Coefficient(Formula(self.key, entry, dimension, timed), process.units) for entry in given]

    def at(self, place: Floats, clock: Floats) -> Floats:
        """Shape (n, 2, d), up to a factor."""
        odds = np.column_stack([entry(place, clock) for entry in self.odds])
        for row, side in np.argwhere(odds <= 0)[:1]:
            raise InputError(
                f"{self.key}[{side + 1}]: it is {odds[row, side]:.3g} at {format_point(self.frame.to_user(place[row]))}"
                "; a side that is never drawn would bias the answer, so make it positive"
            )
        return odds.reshape(len(place), -1, 2).transpose(0, 2, 1)


def time_histogram(given: Any) -> Histogram:
    """Exits outside this range of s are beyond rounding, or have a chance below 1e-300."""
    return Histogram("time_density", given, "s", np.geomspace(1e-34, 1e4, 4096))


def place_histogram(given: Any) -> Histogram:
    return Histogram("place_density", given, "u", np.linspace(-1, 1, 1025))
