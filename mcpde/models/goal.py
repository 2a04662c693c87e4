"""When a sampler has drawn enough."""

import math
from dataclasses import dataclass, fields

import numpy as np

from mcpde.arrays import Floats
from mcpde.models.quantiles import Quantile, quantile_of
from mcpde.runtime.chunks import Job, is_milestone
from mcpde.runtime.draws import DrawTally, Kept
from mcpde.runtime.stopping import TRUSTED_VARIANCE_OF_VARIANCE, Goal
from mcpde.runtime.tally import Tally


@dataclass
class _Lenient(Tally):
    leniency: float = 1.0

    @property
    def variance_of_variance(self) -> Floats:
        return super().variance_of_variance / self.leniency


def judged(tally: Tally, columns: int, job: Job) -> Tally:
    """Its first columns. If a few long samples are enough, so is the error bar that as many normal ones give."""
    shared = {field.name: getattr(tally, field.name) for field in fields(Tally)}
    shared["moments"] = tally.moments[:, :columns]
    leniency = 2 / job.fewest_samples / TRUSTED_VARIANCE_OF_VARIANCE
    # Among many columns some path is always far out, and that widens its error bar.
    return _Lenient(**shared, leniency=leniency * (1 + math.log(columns) / 3) if leniency > 2 else 1.0)


@dataclass(frozen=True)
class ModelGoal(Goal):
    columns: int  # only the first ones count
    levels: tuple[float, ...] = ()  # of quantiles

    def progress(self, tally: Tally, job: Job) -> float:
        progress = super().progress(judged(tally, self.columns, job), job)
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
        return super().is_hopeless(judged(tally, self.columns, job), job, seconds)

    def is_met(self, quantile: Quantile) -> bool:
        return quantile.trusted and quantile.stderr <= max(self.atol, self.rtol * abs(quantile.value))

    def quantiles(self, kept: Kept) -> list[list[Quantile]]:
        columns = map(np.sort, kept.values[: self.columns])
        return [[quantile_of(ordered, level) for level in self.levels] for ordered in columns]
