"""From one run of a sampler to its estimates and warnings."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mcpde.models.goal import ModelGoal, judged
from mcpde.models.quantiles import FEWEST_BEYOND
from mcpde.models.refining import Run, biases, excess
from mcpde.models.tails import OTHER_SHAPES
from mcpde.runtime.draws import Kept
from mcpde.runtime.estimates import estimates_of, warnings_of
from mcpde.runtime.report import Estimate
from mcpde.runtime.stage import Outcome, Task
from mcpde.runtime.stopping import honest_stderr


class Findings(NamedTuple):
    estimates: list[Estimate]  # for each column
    exact: bool
    warnings: list[str]
    notes: list[str]


def findings_of(run: Run, asked: int) -> Findings:
    """Only the first `asked` columns are the user's, and are warned of."""
    posed, tally, abouts = run.posed, run.tally, run.posed.abouts
    units = [question.is_probability for question in posed.questions for _ in posed.moments]
    task = replace(run.outcome.tasks[0], tally=tally and judged(tally, len(abouts), run.outcome.job))
    estimates = with_bias(run, estimates_of(run.outcome, task, abouts, units))
    names = [_name(about) for about in abouts[:asked]]
    warnings = warnings_of(_by_column(replace(run.outcome, tasks=[task]), asked), names)
    warnings += [
        f"the bias from the {source} is {factor:.2g} times what the accuracy allows, and may be more than shown; "
        + ("it cannot be refined further" if task.ended == "goal" else "allow the run more time")
        for source, factor in excess(posed.sampler, tally, run.goal).items()
    ]
    found = zip(names, units, estimates, strict=False)
    unmet = [name for name, is_unit, estimate in found if is_unit and estimate.value == 0]
    notes = [f"{', '.join(unmet[:3])}{', ...' * (len(unmet) > 3)}: {OTHER_SHAPES}"] if unmet else []
    return Findings(estimates, posed.sampler.exact and not _is_limited(run), warnings, notes)


def with_bias(run: Run, estimates: list[Estimate]) -> list[Estimate]:
    sampler = run.posed.sampler
    # Nothing bounds what draws that met a limit have done to an expression, and rougher rows tell only of means.
    if _is_limited(run) or (sampler.bias_sources and "quantile" in estimates[0].about):
        return [replace(estimate, bias=math.nan) for estimate in estimates]
    if sampler.exact:
        return estimates
    if not sampler.bias_sources or run.tally is None:
        return [replace(estimate, bias=sampler.bias) for estimate in estimates]
    rows = np.transpose([bias for bias, _ in biases(sampler, run.tally).values()]).tolist()
    return [
        replace(estimate, bias=sum(row), details={"bias_from": dict(zip(sampler.bias_sources, row, strict=True))})
        for estimate, row in zip(estimates, rows, strict=False)
    ]


def _is_limited(run: Run) -> bool:
    return run.tally is not None and any(run.tally.incidents.values())


def _name(about: Mapping[str, Any]) -> str:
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


def quantile_estimates(abouts: list[dict[str, Any]], kept: Kept, goal: ModelGoal) -> tuple[list[Estimate], list[str]]:
    estimates, extreme, rough = [], set(), set()
    for about, row in zip(abouts, replace(goal, columns=len(abouts)).quantiles(kept), strict=True):
        for level, found in zip(goal.levels, row, strict=True):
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
