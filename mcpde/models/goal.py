"""When a sampler has drawn enough."""

import math
from dataclasses import dataclass, fields

import numpy as np

from mcpde.models.job import Sampling
from mcpde.models.quantiles import Quantile, quantile_of
from mcpde.runtime.chunks import Job, is_milestone
from mcpde.runtime.draws import DrawTally, Kept
from mcpde.runtime.stopping import TRUSTED_VARIANCE_OF_VARIANCE, Goal
from mcpde.runtime.tally import M2, M4, Tally

ALIKE = 10  # of many plain variables, all but one in so many must have an error bar that can be trusted


def judged(tally: Tally, columns: int, job: Job) -> Tally:
    """Its first columns. If a few long samples are enough, so is the error bar that as many normal ones give."""
    shared = {field.name: getattr(tally, field.name) for field in fields(Tally)}
    first = Tally(**shared)
    first.moments = tally.moments[:, :columns]
    leniency = 2 / job.fewest_samples / TRUSTED_VARIANCE_OF_VARIANCE
    if leniency <= 2 or not isinstance(job, Sampling):
        return first
    # Among many columns some path is always far out, and that widens its error bar. The variables have tails of one
    # kind, so they vouch for each other. An expression's tail may be any.
    doubts, is_plain = first.variance_of_variance, job.is_plain[:columns]
    if is_plain.any():
        doubts[is_plain] = doubts[is_plain].clip(None, np.quantile(doubts[is_plain], 1 - 1 / ALIKE, method="higher"))
    leniency *= 1 + math.log(min(is_plain.sum(), ALIKE) + (~is_plain).sum()) / 3
    first.moments = first.moments.copy()
    first.moments[M4] = (doubts / leniency + 1 / tally.count) * first.moments[M2] ** 2
    return first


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
