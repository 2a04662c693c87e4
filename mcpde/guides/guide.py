"""Guides: rough values of the answer everywhere. Their errors cost time, and never bias."""

from abc import ABC, abstractmethod

import numpy as np

from mcpde.arrays import Bools, Floats

STRIDE = 2.0  # e-folds of the guide across half a step
# The same for the root of the rate in time. Where waiting pays, the weight of a long step has no variance beyond 1.1.
WAITING_STRIDE, HURRYING_STRIDE = 0.75, 1.3


class Guide(ABC):
    """About the mean size of what a walker will yet earn, in working coordinates. It must pickle."""

    caveat: str | None = None  # why it may have missed a way to the data

    @abstractmethod
    def log_at(self, place: Floats, clock: Floats, wanted: Bools | None = None) -> Floats:
        """Always finite. Rows that are not `wanted` may hold any finite number."""

    @abstractmethod
    def reach(self, place: Floats, clock: Floats) -> Floats:
        """How far a step may go, for the guide to change little over it."""


def reach_for(in_space: Floats, in_time: Floats | float = 0.0) -> Floats:
    """From how fast the guide's logarithm changes with distance, and rises with the walker's clock."""
    pace = np.sqrt(np.abs(in_time)) / np.where(np.greater(in_time, 0), WAITING_STRIDE, HURRYING_STRIDE)
    return 1 / np.maximum(np.maximum(in_space / STRIDE, pace), 1e-3)
