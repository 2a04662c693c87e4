"""What a kernel is: it moves a batch of walkers, and knows nothing of what they earn."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.problem.process import FEATURES, Process
from mcpde.schema import Table


@dataclass(frozen=True)
class Walkers:
    """A batch of n walkers, in working coordinates. A kernel must not change these arrays."""

    place: Floats  # (n, d), inside the domain
    clock: Floats  # (n,)
    # With the feature 'time': a walker that is still walking then must stop with its clock at exactly this value.
    deadline: Floats | None = None
    # If given, take a single step, no longer than about this (which may be infinite). Else take as many as suit.
    reach: Floats | None = None
    # With `reach`: a uniform number for each walker. A kernel that draws its direction from it gains precision.
    lead: Floats | None = None
    # Set only for a kernel that `balances`: walkers may depend on each other, if each keeps its exact law.
    balanced: bool = False
    # With `lead`: another, independent of it, for the step's duration. Drift may then be given as a weight.
    time_lead: Floats | None = None

    def take(self, rows: Ints) -> "Walkers":
        """These rows, which may repeat."""
        arrays: Any = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **arrays)


@dataclass(frozen=True)
class Probes:
    """One point for each walker, such that weight * f(place, clock) has the mean of f's integral along the move.

    The integral is over time for a source, and over local time on the walls that have a flux. The weight includes
    the walker's loss of weight so far in this move. Where it is 0, the rest is not read.
    """

    place: Floats
    clock: Floats
    weight: Floats
    piece: Ints | None = None  # for a flux


@dataclass(frozen=True)
class Moves:
    """Where each walker is afterwards."""

    place: Floats
    piece: Ints  # the piece of boundary that absorbed it, or -1
    clock: Floats | None = None  # needed with the feature 'time'
    weight: Floats | None = None  # a factor, from Robin walls or importance sampling; None for 1
    source: Probes | None = None  # needed with the feature 'source'
    flux: Probes | None = None  # needed with the feature 'flux'


class Kernel(ABC):
    """Set `name` and `supports`, and write `step`. An instance must pickle, and serve several threads at once."""

    name: ClassVar[str]
    supports: ClassVar[frozenset[str]] = frozenset({"polygon"})  # of Process.features
    dimensions: ClassVar[Collection[int] | int | None] = None  # those that it serves; None for all
    priority: ClassVar[int | None] = None  # `auto` takes the highest that can serve; None is only used by name
    # Whether its walkers follow another process than the equation's. They may then land beyond an absorbing wall.
    own_process: ClassVar[bool] = False
    balances: ClassVar[bool] = False
    weighted: ClassVar[bool] = False  # whether it samples by importance; results then carry diagnostics
    Options: ClassVar[type[Table]] = Table  # keys of [solver.options]
    # For the conformance kit: the tables of problem files, each with a table `known` of its `values`.
    examples: ClassVar[tuple[Mapping[str, Any], ...]] = ()

    steered: bool = False  # whether its weights are meant to become small, so that light walkers must be kept
    # A kernel that is not exact has a bias about proportional to coarseness ** order.
    exact: bool = True
    order: float = 1.0
    refines_cheaply: bool = False  # whether a walk's cost grows far more slowly than its bias falls
    time_step: float | None = None  # if it has one: in the user's units, and proportional to coarseness ** 2
    notes: tuple[str, ...] = ()  # for the result: what it leaves out that no coarseness controls

    def __init__(self, process: Process, options: Any, coarseness: float = 1.0) -> None:
        self.process, self.options, self.coarseness = process, options, coarseness

    @classmethod
    def refusal(cls, process: Process) -> str | None:
        """Why this kernel cannot serve the process, or None."""
        dimensions = (cls.dimensions,) if isinstance(cls.dimensions, int) else cls.dimensions
        if dimensions is not None and process.dimension not in dimensions:
            return f"it works only in {' or '.join(map(str, dimensions))} dimension(s)"
        missing = sorted(process.features - cls.supports)
        return f"it does not support {', '.join(FEATURES[name] for name in missing)}" if missing else None

    @abstractmethod
    def step(self, walkers: Walkers, generator: np.random.Generator) -> Moves:
        """Move every walker, with all randomness from `generator`. Return within a fraction of a second."""
