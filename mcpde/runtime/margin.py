"""The goal for samples that are small corrections to a known value."""

import numpy as np

from mcpde.runtime.chunks import Job
from mcpde.runtime.stopping import Goal, trusted
from mcpde.runtime.tally import Tally


class WithMargin(Goal):
    """If few samples make up the spread, it is enough that the error would still be within the tolerance, were it
    larger by ten times its own uncertainty."""

    def trusts(self, tally: Tally) -> bool:
        most = tally.stderr * (1 + 5 * np.sqrt(tally.variance_of_variance.clip(0)))
        return bool((trusted(tally) | (most <= self.tolerance(tally.mean))).all())

    def progress(self, tally: Tally, job: Job) -> float:
        is_met = (tally.stderr <= self.tolerance(tally.mean)).all() and self.trusts(tally)
        return 1.0 if is_met and tally.count >= job.fewest_samples else super().progress(tally, job)
