"""Values at points from cycles. Each chunk is one replicate, with levels of its own that all points share."""

from dataclasses import replace
from typing import Self

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.estimator import Declined, Request, describe_walks
from mcpde.estimators.plain import PlainWalks
from mcpde.plugin.kernel import Kernel
from mcpde.problem.posed import Posed
from mcpde.runtime.chunks import Schedule, origin_of
from mcpde.runtime.description import VALUE, Description
from mcpde.runtime.tally import Tally

REPLICATES = 32  # of one size
FIRST_CHUNK, MOST_DOUBLINGS = 32, 10


class CycleWalks(PlainWalks):
    name = "cycles"
    purpose = "a whole walk would be very long, so walks end where they restart, and a linear system joins them"
    method, linked = "cycles", True
    shares_levels = True  # with the other stages of a run, whose errors are then correlated
    doublings = (0, MOST_DOUBLINGS)  # of the effort for a chunk's levels: the least and the most

    def __init__(self, posed: Posed, kernel: Kernel, starts: Floats, samples: int | None = None) -> None:
        from mcpde.estimators.cycles.solution import shared_solution
        from mcpde.estimators.length import length_of

        super().__init__(posed, kernel, starts, balanced=True)
        self.solution = shared_solution(posed, kernel, REPLICATES)
        first = max(self.solution.levels.count // 2, FIRST_CHUNK)
        if posed.process.materials:  # a point's walks then cost as much as the levels', and score no wall's value
            first, self.jump = max(2 * FIRST_CHUNK // self.tasks, FIRST_CHUNK), 0.0
        first = min(first, -(-samples // REPLICATES)) if samples else first
        # The replicates grow, so that their bias falls faster than the error.
        self.schedule = Schedule(first, first << MOST_DOUBLINGS, REPLICATES, waits=True)
        self.fewest_samples = first * REPLICATES
        life = max(length_of(posed).fading, 1.0)
        self.unseen = tuple(part._replace(effect=part.effect * life) for part in self.unseen)

    @classmethod
    def refusal(cls, request: Request) -> str | None:
        if request.posed.process.materials:
            from mcpde.estimators.cycles.materials import scope

            return scope.refusal(request)
        if "reflecting" not in request.posed.process.features:
            return "walks are short, since no wall reflects"
        from mcpde.estimators.cycles.scope import refusal

        return refusal(request.posed, request.kernel)

    @classmethod
    def of(cls, request: Request) -> Self:
        posed, kernel, starts, samples = request.posed, request.kernel, request.starts, request.settings.samples
        job = cls(posed, kernel, starts, samples)
        if job.quantity != VALUE or request.settings.atol or not (is_tiny := job.solution.levels.is_tiny(starts)).any():
            return job
        if is_tiny.all():
            raise Declined("the values are rare")
        job = cls(posed, kernel, starts[~is_tiny], samples)
        job.rows = np.flatnonzero(~is_tiny)
        return job

    def describe(self) -> Description:
        return describe_walks(self.quantity, self.method, self.kernel, self.starts, first=self.schedule.first)

    def run(self, task: int, count: int, generator: np.random.Generator) -> Tally:
        return replace(super().run(task, count, generator), linked=True)

    def scores(self, place: Floats, clock: Floats, generator: np.random.Generator) -> Floats:
        """For any job that takes this `schedule`, passes on its chunk's generator, and marks its tally as `linked`.

        All scores of a chunk share the error of its levels, as do those of the other tasks' chunks of that number.
        """
        seed, stage, number = origin_of(generator)
        stream = seed, 0 if self.shares_levels else stage
        levels = self.solution.replicate(stream, number, int(np.clip(number // REPLICATES, *self.doublings)))
        return self.solution.walker.walk(place, generator).values(levels)
