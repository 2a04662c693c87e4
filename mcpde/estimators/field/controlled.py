"""A field as a rough solution, corrected at each point by a few controlled walks."""

import math

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.estimators.controlled.walks import ControlledWalks
from mcpde.estimators.field.replicates import Layout, Replicates
from mcpde.problem.grid import Grid
from mcpde.problem.posed import Posed
from mcpde.runtime.chunks import Schedule
from mcpde.runtime.description import FIELD, Description
from mcpde.runtime.tally import Tally

FEWEST_CONTROLLED, FEWEST_POOLED = 24, 8  # replicates
POOLED_FROM, WINDOW = 1000, 5  # points of the field; and of the square that each pools, along an axis
WALKS_IN_A_REPLICATE = 256  # at the least


class ControlledReplicates(Replicates):
    """`cells` are the flat indices of the walker's starts in the grid."""

    def __init__(self, posed: Posed, walker: ControlledWalks, grid: Grid, cells: Ints, known_scale: float) -> None:
        layout = Layout.lone_points(walker.starts)
        super().__init__(posed, walker.kernel, layout, walks_per_point(walker.tasks), False, known_scale)
        self.walker, self.schedule = walker, Schedule(first=2, largest=4, per_size=8)
        self.shape, self.cells, self.fewest_samples = grid.shape, cells, fewest_replicates(walker.tasks)
        # The rough solution has met all the data, so none can have gone unseen.
        self.span = self.jump = 0.0

    def describe(self) -> Description:
        own = self.walker.describe()
        return Description(FIELD, f"replicates of {own.method}", own.settings)

    def errors(self, tally: Tally) -> Floats:
        """On a fine grid the walks of neighbours go the same ways, so a few from each tell their common variance.
        A point that has met a rare large term keeps half of its own."""
        own = super().errors(tally)
        if self.points < POOLED_FROM:
            return own
        from scipy.ndimage import uniform_filter

        def summed(values: Floats | float) -> Floats:
            spread = np.zeros(self.shape)
            spread.flat[self.cells] = values
            return np.asarray(uniform_filter(spread, WINDOW, mode="constant").flat[self.cells])

        unit = float(own.max()) or 1.0
        return np.maximum(unit * np.sqrt(summed((own / unit) ** 2).clip(0) / summed(1.0)), own / 2)

    def degrees_of_freedom(self, tally: Tally) -> float:
        return (tally.count - 1) * (WINDOW if self.points >= POOLED_FROM else 1)


def fewest_replicates(points: int) -> int:
    return FEWEST_POOLED if points >= POOLED_FROM else FEWEST_CONTROLLED


def walks_per_point(points: int) -> int:
    return math.ceil(WALKS_IN_A_REPLICATE / points)
