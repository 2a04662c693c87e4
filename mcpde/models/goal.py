"""When a sampler has drawn enough."""

from dataclasses import dataclass, replace

import numpy as np

from mcpde.models.quantiles import Quantile, quantile_of
from mcpde.runtime.chunks import Job, is_milestone
from mcpde.runtime.draws import DrawTally, Kept
from mcpde.runtime.stopping import Goal
from mcpde.runtime.tally import Tally


def leading(tally: Tally, columns: int) -> Tally:
    return replace(tally, moments=tally.moments[:, :columns])


@dataclass(frozen=True)
class ModelGoal(Goal):
    columns: int  # only the first ones count
    levels: tuple[float, ...] = ()  # of quantiles

    def progress(self, tally: Tally, job: Job) -> float:
        progress = super().progress(leading(tally, self.columns), job)
        if (
            progress < 1
            or not self.levels
            or not isinstance(tally, DrawTally)
            or tally.count >= min(tally.room, self.samples or tally.room)
        ):
            return progress
        if not is_milestone(tally.chunks):  # sorting after every chunk would cost more than the draws
            return 0.99
        return 1.0 if all(self.is_met(found) for row in self.quantiles(tally.kept()) for found in row) else 0.99

    def is_hopeless(self, tally: Tally, job: Job, seconds: float) -> bool:
        return super().is_hopeless(leading(tally, self.columns), job, seconds)

    def is_met(self, quantile: Quantile) -> bool:
        return quantile.trusted and quantile.stderr <= max(self.atol, self.rtol * abs(quantile.value))

    def quantiles(self, kept: Kept) -> list[list[Quantile]]:
        columns = map(np.sort, kept.values[: self.columns])
        return [[quantile_of(ordered, level) for level in self.levels] for ordered in columns]
