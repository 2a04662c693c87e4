"""From a model to its report: a sampler's draws run through the same chunks and stopping rule as walks."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError, McpdeError
from mcpde.models.model_file import PosedModel
from mcpde.models.quantiles import FEWEST_BEYOND, Quantile, quantile_of
from mcpde.plugin.sampler import Draws, Review
from mcpde.runtime.chunks import Job, Schedule, is_milestone
from mcpde.runtime.description import DRAWS, Description
from mcpde.runtime.draws import MOST_KEPT, DrawTally, Kept
from mcpde.runtime.estimates import estimates_of, warnings_of
from mcpde.runtime.report import Estimate, Report
from mcpde.runtime.runner import Runner
from mcpde.runtime.stage import Outcome, Task
from mcpde.runtime.stopping import Goal, honest_stderr
from mcpde.runtime.tally import Tally

MOST_IN_A_CHUNK = 2**22  # numbers
KEPT_FOR_A_PLOT = 2**21


class Sampled(NamedTuple):
    """What pictures and files of draws are made from."""

    posed: PosedModel
    kept: Kept | None


class Sampling(Job):
    """One task, with a column for each expression at each moment."""

    tasks = 1

    def __init__(self, posed: PosedModel, numbers_kept: int) -> None:
        self.posed, sampler = posed, posed.sampler
        width = (len(sampler.variables) + len(posed.questions)) * len(posed.moments)
        self.room = numbers_kept // width
        self.fewest_samples = max(self.fewest_samples, min(sampler.draws_to_review, self.room))
        largest = max(min(sampler.chunk_size, MOST_IN_A_CHUNK // width), 1)
        self.schedule, self.default_rtol = Schedule(min(256, largest), largest), sampler.default_rtol

    def describe(self) -> Description:
        return Description(DRAWS, "draws", f"keeping {self.room}")

    def run(self, task: int, count: int, generator: np.random.Generator) -> Tally:
        draws = self.posed.sampler.draw(count, generator)
        state = self._checked(draws, count)
        rows = len(next(iter(state.values())))
        values = np.concatenate([question(state).reshape(rows, -1).T for question in self.posed.questions])
        if draws.weights is not None:
            owner = np.arange(count) if draws.owner is None else draws.owner
            values = np.array([np.bincount(owner, column * draws.weights, count) for column in values])
        tally = Tally.of(values, incidents=draws.incidents)
        return DrawTally(**vars(tally), room=self.room, parts=[Kept(state, values)]) if self.room else tally

    def _checked(self, draws: Draws, count: int) -> dict[str, Floats]:
        sampler = self.posed.sampler
        if not isinstance(draws, Draws):
            raise McpdeError(f"the sampler {sampler.name!r} is at fault: it should return Draws({{name: array}})")
        rows = count if draws.owner is None else len(draws.owner)
        shape = (rows, len(self.posed.moments)) if sampler.moments else (rows,)
        for name in sampler.variables:
            if name not in draws.state or np.shape(draws.state[name]) != shape:
                raise McpdeError(f"the sampler {sampler.name!r} is at fault: its {name!r} should have shape {shape}")
            if np.isnan(draws.state[name]).any():
                raise McpdeError(f"the sampler {sampler.name!r} is at fault: its {name!r} holds NaN")
        if (draws.weights is None and draws.owner is not None) or (draws.weights is not None and self.room):
            raise McpdeError(f"the sampler {sampler.name!r} is at fault: owners need weights, and weights `weighted`")
        return {name: np.asarray(draws.state[name], dtype=float) for name in sampler.variables}


@dataclass(frozen=True)
class _GoalWithQuantiles(Goal):
    levels: tuple[float, ...] = ()

    def progress(self, tally: Tally, job: Job) -> float:
        progress = super().progress(tally, job)
        if (
            progress < 1
            or not isinstance(tally, DrawTally)
            or tally.count >= min(tally.room, self.samples or tally.room)
        ):
            return progress
        if not is_milestone(tally.chunks):  # sorting after every chunk would cost more than the draws
            return 0.99
        met = all(self.is_met(found) for row in _quantiles(tally.kept(), self.levels) for found in row)
        return 1.0 if met else 0.99

    def is_met(self, quantile: Quantile) -> bool:
        return quantile.trusted and quantile.stderr <= max(self.atol, self.rtol * abs(quantile.value))


def _quantiles(kept: Kept, levels: tuple[float, ...]) -> list[list[Quantile]]:
    return [[quantile_of(ordered, level) for level in levels] for ordered in map(np.sort, kept.values)]


def sample_posed(posed: PosedModel, runner: Runner, draws: bool, plot: bool = False) -> tuple[Report, Sampled]:
    """With `draws`, all are kept; with `plot`, enough for histograms."""
    sampler, abouts = posed.sampler, posed.abouts
    keeps_all, histograms = draws or bool(posed.quantiles), plot and not sampler.moments
    if sampler.weighted and (keeps_all or histograms):
        raise InputError(
            f"the method {sampler.request.method!r} gives signed sums and not draws, so it has no raw draws, "
            "quantiles or histograms; ask for expectations alone, or choose another method"
        )
    job = Sampling(posed, MOST_KEPT if keeps_all or sampler.draws_to_review else KEPT_FOR_A_PLOT * histograms)
    if keeps_all and (runner.settings.samples or 0) > job.room:
        raise InputError(
            f"samples: raw draws and quantiles hold the draws in memory, at most {job.room:,} of this model; "
            "take fewer, in several runs with different seeds if need be"
        )
    goal = _GoalWithQuantiles(**vars(Goal.of(runner.settings, job)), levels=posed.quantiles)
    outcome = runner.run(job, goal if posed.quantiles else None)
    [task] = outcome.tasks
    kept = task.tally.kept() if isinstance(task.tally, DrawTally) else None

    units = [question.is_probability for question in posed.questions for _ in posed.moments]
    estimates = estimates_of(outcome, task, abouts, units)
    warnings = warnings_of(_by_column(outcome, len(abouts)), [_name(about) for about in abouts])
    if kept and keeps_all and estimates[0].samples > job.room:
        warnings.append(f"raw draws and quantiles come from the first {job.room:,} samples, the most that are kept")
    if kept and posed.quantiles:
        found, troubles = _quantile_estimates(posed, kept, goal)
        estimates, warnings = estimates + found, warnings + troubles
    review = sampler.review(kept.state) if kept and sampler.draws_to_review else Review()
    # Nothing bounds what draws that met a limit have done to an expression.
    limited = task.tally is not None and any(task.tally.incidents.values())
    exact, bias = sampler.exact and not limited, math.nan if limited else sampler.bias
    report = Report(
        tuple(estimate if exact else replace(estimate, bias=bias) for estimate in estimates),
        exact,
        runner.seed,
        sampler.request.method,
        (*warnings, *review.warnings),
        (*sampler.notes, *review.notes),
        details={**sampler.details, **review.details},
    )
    return report, Sampled(posed, kept)


def _name(about: dict[str, object]) -> str:
    return " ".join(str(value) if key == "expect" else f"({key} {value})" for key, value in about.items())


def _by_column(outcome: Outcome, columns: int) -> Outcome:
    """As if each column were a task, so that a warning names the expressions that it is about."""
    [task] = outcome.tasks
    if (whole := task.tally) is None:
        return replace(outcome, tasks=[task] * columns)
    met = honest_stderr(whole, outcome.job) <= outcome.goal.tolerance(whole.mean)
    tasks = []
    for column in range(columns):
        tally = replace(whole, moments=whole.moments[:, [column]], incidents=Counter() if column else whole.incidents)
        tasks.append(Task(tally, ended="goal" if met[column] and task.ended != "interrupt" else task.ended))
    return replace(outcome, tasks=tasks)


def _quantile_estimates(posed: PosedModel, kept: Kept, goal: _GoalWithQuantiles) -> tuple[list[Estimate], list[str]]:
    estimates, extreme, rough = [], set(), set()
    for about, row in zip(posed.abouts, _quantiles(kept, posed.quantiles), strict=True):
        for level, found in zip(posed.quantiles, row, strict=True):
            estimates.append(Estimate(about | {"quantile": level}, *found[:3], kept.values.shape[1]))
            if not found.trusted:
                extreme.add(level)
            elif goal.accuracy_given and not goal.is_met(found):
                rough.add(level)
    troubles = (
        (extreme, f"fewer than {FEWEST_BEYOND} draws lie beyond it, so the error bar cannot be trusted; take more"),
        (rough, "the run ended before the accuracy asked for was reached; allow it more samples or time"),
    )
    return estimates, [f"quantile {', '.join(map(str, sorted(at)))}: {trouble}" for at, trouble in troubles if at]
