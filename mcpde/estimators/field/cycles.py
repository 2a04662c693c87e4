"""A field from cycles: in each replicate, one set of levels and a short walk from every point."""

import math

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.cycles.walks import MOST_DOUBLINGS, CycleWalks
from mcpde.estimators.estimator import describe_walks
from mcpde.estimators.field.controlled import walks_per_point
from mcpde.estimators.field.replicates import Layout, Replicates
from mcpde.plugin.kernel import Kernel
from mcpde.problem.posed import Posed
from mcpde.runtime.chunks import Schedule
from mcpde.runtime.description import FIELD, Description


class CycleReplicates(Replicates):
    def __init__(self, posed: Posed, kernel: Kernel, places: Floats, known_scale: float) -> None:
        super().__init__(posed, kernel, Layout.lone_points(places), walks_per_point(len(places)), False, known_scale)
        self.walker = walker = CycleWalks(posed, kernel, places)
        # Replicates count alike here, so all have the same effort: about as much for the levels as for the points.
        doublings = int(np.clip(math.log2(self.walks * self.points / walker.schedule.first / 4), 0, MOST_DOUBLINGS))
        walker.doublings = (doublings, doublings)
        self.schedule, self.unseen = Schedule(first=1, largest=1), walker.unseen
        # The cycles have met the data, and a point's own walk ends nearby.
        self.span = self.jump = 0.0

    def describe(self) -> Description:
        return describe_walks(FIELD, f"replicates of {self.walker.method}", self.walker.kernel, None, walks=self.walks)
