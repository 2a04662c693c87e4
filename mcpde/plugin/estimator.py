"""What a plugin's estimator is: it makes samples of the solution out of walks."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.plugin.kernel import Kernel, Moves, Walkers
from mcpde.problem.payoff import Payoff
from mcpde.problem.process import Process
from mcpde.schema import Table


class Step(NamedTuple):
    """After one move. A walker's score is its `gain`, plus `factor` times its further score if it goes on."""

    gain: Floats  # for each walker
    rows: Ints  # the walkers that go on
    factor: Floats  # for each of `rows`
    walkers: Walkers  # the same ones, ready for their next move
    moves: Moves  # of all walkers, as the kernel gave them


class Walks(ABC):
    """The walks of one problem, in working coordinates. A walk's score has the solution at its start as its mean."""

    process: Process
    kernel: Kernel
    payoff: Payoff

    @abstractmethod
    def start(self, place: Floats, clock: Floats, generator: np.random.Generator) -> Walkers:
        """New walkers, at places of shape (n, d) and clocks of shape (n,)."""

    @abstractmethod
    def step(self, walkers: Walkers, generator: np.random.Generator) -> Step:
        """One move of the kernel, and what it earns."""

    @abstractmethod
    def scores(self, walkers: Walkers, generator: np.random.Generator) -> Floats:
        """What each walker earns from here to the end of its walk."""


class Ranked:
    """What the registry and planning know of any estimator, built in or not."""

    name: ClassVar[str]
    purpose: ClassVar[str]  # why it would be taken, for `mcpde inspect` and a result's notes


class Estimator(Ranked, ABC):
    """Set `name` and `purpose`, and write `draw`. An instance must pickle, and serve several threads at once."""

    priority: ClassVar[int | None] = None  # `auto` takes the highest that can serve; None is only used by name
    relies_on_equation: ClassVar[bool] = True  # if so, it is kept from a kernel with a process of its own
    Options: ClassVar[type[Table]] = Table  # keys of [solver.options], beside the kernel's
    examples: ClassVar[tuple[Mapping[str, Any], ...]] = ()  # for the conformance kit, as a kernel's

    independent: bool = True  # whether the samples of one call are; if not, the error comes from the calls' spread
    chunk_size: int = 32768  # the most samples asked for at once

    def __init__(self, walks: Walks, options: Any) -> None:
        self.walks, self.options = walks, options

    @classmethod
    def refusal(cls, walks: Walks) -> str | None:
        """Why it cannot serve these walks, or None. It must answer at once."""
        return None

    @abstractmethod
    def draw(self, walkers: Walkers, generator: np.random.Generator) -> Floats:
        """A sample for each walker, with the same mean as its score. Their places and clocks may differ."""
