"""One run of a field with one kernel, and what the user should know of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mcpde.arrays import Floats
from mcpde.estimators.field.replicates import FieldGoal, Layout, Replicates
from mcpde.plugin.kernel import Kernel
from mcpde.problem.posed import Posed
from mcpde.problem.unseen import unseen_warnings
from mcpde.runtime.runner import Runner
from mcpde.runtime.stage import Task
from mcpde.runtime.stopping import Goal

UNRESOLVED_SHARE = 0.05


@dataclass(frozen=True)
class FieldRun:
    job: Replicates
    goal: FieldGoal
    task: Task
    bias: Floats | None = None
    troubles: tuple[str, ...] = ()

    def warnings(self) -> list[str]:
        tally, goal, found = self.task.tally, self.goal, list(self.troubles)
        if tally is None:
            return [
                "the run ended before any sample of the field was complete; allow it more time, or coarsen the grid"
            ]
        error, scale = float(self.job.errors(tally).max()), self.job.scale(tally)
        if self.task.ended == "interrupt":
            found.append("interrupted; this is the estimate so far")
        elif self.task.ended == "hopeless":
            found.append("the field cannot be told from 0, so no relative accuracy can be reached; give --atol")
        elif self.task.ended == "time":
            wanted = "the accuracy asked for" if goal.accuracy_given else "its goal"
            found.append(f"stopped at the time limit, short of {wanted}; --max-seconds raises the limit")
        elif goal.accuracy_given and goal.samples and error > goal.allowed(scale):
            found.append("the samples ran out before the accuracy asked for was reached; raise --samples")
        found += unseen_warnings(self.job.unseen, tally.count * self.job.walks, float(tally.stderr.max()))
        if tally.count < self.job.fewest_samples:
            found.append(f"the error bars come from only {tally.count} samples of the field, so they are rough")
        return found

    def notes(self) -> list[str]:
        tally, job = self.task.tally, self.job
        if tally is None or not job.is_probability:
            return []
        if (share := float(np.mean(tally.mean < 2 * job.errors(tally)))) < UNRESOLVED_SHARE:
            return []
        return [
            f"at {share:.0%} of the points the probability cannot be told from 0; "
            "--sampling guided finds each to a relative accuracy, best on a coarse grid"
        ]


@dataclass(frozen=True)
class FieldRuns:
    posed: Posed
    layout: Layout
    runner: Runner
    known_scale: float
    balanced: bool
    job_for: Callable[[Kernel], Replicates] | None = None  # if the walks are not plain ones

    def run(self, kernel: Kernel, share_of_time: float = 1.0) -> FieldRun:
        if self.job_for:
            return self.run_job(self.job_for(kernel), share_of_time)
        settings = self.runner.settings
        walks = self.layout.walks_per_point(settings.samples, kernel)
        job = Replicates(self.posed, kernel, self.layout, walks, self.balanced, self.known_scale)
        return self.run_job(job, share_of_time)

    def run_job(self, job: Replicates, share_of_time: float = 1.0) -> FieldRun:
        goal = FieldGoal(**vars(Goal.asked(self.runner.settings, self.layout.default_rtol)))
        goal = replace(goal, samples=goal.samples and goal.samples // job.walks)
        hurried = replace(goal, seconds=goal.seconds and goal.seconds * share_of_time)
        return FieldRun(job, goal, self.runner.run(job, hurried).tasks[0])
