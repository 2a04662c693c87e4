"""What a total is made of."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.totals.solution import Solution
from mcpde.problem.process import Process


class Term(ABC):
    """An integral, of which each sample is an independent estimate. It must pickle."""

    name: ClassVar[str]  # for checkpoints: a term that changes what a sample is takes a new one
    purpose: ClassVar[str]  # for `mcpde inspect`
    weight: float  # about what a change of 1 in a walk's score does to a sample

    @abstractmethod
    def samples(self, solution: Solution, count: int, generator: np.random.Generator) -> Floats:
        """Shape (columns, count), in the user's units."""


def flux_per_slope(process: Process) -> float:
    """The user's flux, for an outward derivative of 1 on a unit of wall in working coordinates."""
    return process.frame.volume_unit / process.frame.time_unit / 2
