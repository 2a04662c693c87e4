"""An approximate sampler is refined until each of its biases is small beside the accuracy asked for."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.models.goal import ModelGoal
from mcpde.models.job import Sampling
from mcpde.models.model_file import PosedModel
from mcpde.plugin.sampler import Sampler
from mcpde.runtime.chunks import Job
from mcpde.runtime.runner import Runner
from mcpde.runtime.stage import Outcome
from mcpde.runtime.tally import Tally

FEWEST_TO_JUDGE = 8  # samples
ALLOWED = 0.5  # for each source, as a share of the standard error that is asked for
EARLY_DOUBT = 3.0  # standard errors; a run is looked at after every chunk, so a false alarm has many chances


def biases(sampler: Sampler, tally: Tally) -> dict[str, tuple[Floats, Floats]]:
    """By source: the size of each column's bias, and the standard error of that."""
    sources = sampler.bias_sources
    means, errors = (np.abs(part).reshape(1 + len(sources), -1)[1:] for part in (tally.mean, tally.stderr))
    return {name: (factor * means[k], factor * errors[k]) for k, (name, factor) in enumerate(sources.items())}


def _as_student(normal: float, freedom: int) -> float:
    """The t that is about as rare. Among thousands of columns of a few samples, some error bar is far too small."""
    return math.sqrt(freedom * math.expm1(normal**2 * (freedom - 1.5) / (freedom - 1) ** 2))


def excess(sampler: Sampler, tally: Tally | None, goal: ModelGoal, least_doubt: float = 0.0) -> dict[str, float]:
    """By what factor each bias is too large, if it is so beyond doubt."""
    if not sampler.bias_sources or tally is None or tally.count < FEWEST_TO_JUDGE:
        return {}
    final_error = tally.stderr * math.sqrt(tally.count / goal.samples) if goal.samples else 0.0
    # A value that cannot be told from 0 has no relative accuracy to hold its bias against.
    wanted = np.maximum(goal.tolerance(np.maximum(np.abs(tally.mean), 2 * tally.stderr)), final_error)
    allowed = np.maximum(ALLOWED * wanted[: goal.columns], 1e-150)
    doubt = _as_student(max(1.5 + math.sqrt(2 * math.log(goal.columns)), least_doubt), tally.count - 1)
    found = {
        name: float(((bias - doubt * error)[: goal.columns] / allowed).max())
        for name, (bias, error) in biases(sampler, tally).items()
    }
    return {name: factor for name, factor in found.items() if factor > 1}


@dataclass(frozen=True)
class _UntilBiased(ModelGoal):
    def progress(self, tally: Tally, job: Job) -> float:
        assert isinstance(job, Sampling)
        return 1.0 if excess(job.posed.sampler, tally, self, EARLY_DOUBT) else super().progress(tally, job)


class Run(NamedTuple):
    posed: PosedModel  # with the sampler that made it
    outcome: Outcome
    goal: ModelGoal

    @property
    def tally(self) -> Tally | None:
        return self.outcome.tasks[0].tally


def run_refining(posed: PosedModel, goal: ModelGoal, runner: Runner, numbers_kept: int) -> Run:
    """A run ends as soon as it shows too much bias, and a finer sampler starts again."""
    aim: ModelGoal = _UntilBiased(**vars(goal))
    last = None
    while True:
        run = Run(posed, runner.run(Sampling(posed, numbers_kept, tuple(posed.sampler.bias_sources)), aim), goal)
        [task] = run.outcome.tasks
        if task.ended != "goal" and last and (task.tally.count if task.tally else 0) < FEWEST_TO_JUDGE:
            last.outcome.tasks[0].ended = task.ended
            return last
        if task.ended != "goal" or aim is goal or not (too_large := excess(posed.sampler, task.tally, goal)):
            return run
        last, finer = run, posed.sampler.refined(too_large)
        posed, aim = (replace(posed, sampler=finer), aim) if finer else (posed, goal)
