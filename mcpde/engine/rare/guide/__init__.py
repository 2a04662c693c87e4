"""Guides: rough values of the answer everywhere. Their errors cost time, and never bias."""

from abc import ABC, abstractmethod

import numpy as np

from mcpde.arrays import Bools, Floats

STRIDE = 2.0  # e-folds of the guide across half a step
TIME_STRIDE = 0.8  # beyond about 1.1, the weight that a square's exit time gives has no variance


class Guide(ABC):
    """About the mean size of what a walker will yet earn, in working coordinates. It must pickle."""

    @abstractmethod
    def log_at(self, place: Floats, clock: Floats, wanted: Bools | None = None) -> Floats:
        """Always finite. Rows that are not `wanted` may hold any finite number."""

    @abstractmethod
    def slopes(self, place: Floats, clock: Floats) -> tuple[Floats, Floats]:
        """How fast the logarithm changes in space and in time, leaving aside its fall to an absorbing wall."""

    def reach(self, place: Floats, clock: Floats) -> Floats:
        """How far a step may go, for the guide to change little over it."""
        in_space, in_time = self.slopes(place, clock)
        return 1 / np.maximum(np.maximum(in_space / STRIDE, np.sqrt(in_time) / TIME_STRIDE), 1e-3)
