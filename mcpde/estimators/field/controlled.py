"""A field as a rough solution, corrected at each point by a few controlled walks."""

import math

from mcpde.estimators.controlled.walks import ControlledWalks
from mcpde.estimators.field.replicates import Layout, Replicates
from mcpde.problem.posed import Posed
from mcpde.runtime.chunks import Schedule
from mcpde.runtime.description import FIELD, Description

FEWEST_CONTROLLED = 16  # replicates
WALKS_IN_A_REPLICATE = 256  # at the least


class ControlledReplicates(Replicates):
    fewest_samples = FEWEST_CONTROLLED

    def __init__(self, posed: Posed, walker: ControlledWalks, known_scale: float) -> None:
        layout = Layout.lone_points(walker.starts)
        super().__init__(posed, walker.kernel, layout, walks_per_point(walker.tasks), False, known_scale)
        self.walker, self.schedule = walker, Schedule(first=2, largest=4, per_size=8)
        # The rough solution has met all the data, so none can have gone unseen.
        self.span = self.jump = 0.0

    def describe(self) -> Description:
        own = self.walker.describe()
        return Description(FIELD, f"replicates of {own.method}", own.settings)


def walks_per_point(points: int) -> int:
    return math.ceil(WALKS_IN_A_REPLICATE / points)
