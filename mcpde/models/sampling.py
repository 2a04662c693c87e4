"""From a model to its report: one run for the ordinary questions, and one for each tail that draws would miss."""

import functools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.models.findings import Findings, findings_of, quantile_estimates, with_bias
from mcpde.models.goal import ModelGoal
from mcpde.models.job import Sampling
from mcpde.models.model_file import PosedModel, Question
from mcpde.models.refining import Run, run_refining
from mcpde.models.tails import tail_of
from mcpde.plugin.sampler import Needs, Review, Sampler
from mcpde.runtime.draws import MOST_KEPT, DrawTally, Kept
from mcpde.runtime.report import Estimate, Report
from mcpde.runtime.runner import Runner
from mcpde.runtime.stopping import Goal

KEPT_FOR_A_PLOT = 2**21
LARGEST_RELATIVE_VARIANCE = 30  # that is believed of rough draws
RTOL_OF_THE_UNASKED = 0.03


class Sampled(NamedTuple):
    """What pictures and files of draws are made from."""

    posed: PosedModel
    kept: Kept | None


def sample_posed(posed: PosedModel, runner: Runner, draws: bool, plot: bool = False) -> tuple[Report, Sampled]:
    """With `draws`, all are kept; with `plot`, enough for histograms."""
    sampler, questions, moments = posed.sampler, posed.questions, len(posed.moments)
    needs = functools.partial(_needs, Goal.asked(runner.settings, sampler.default_rtol), draws or bool(posed.quantiles))
    tails = _tail_samplers(posed, needs((), False))
    ordinary = [question for question in questions if question not in tails]
    unasked = sampler.stations.keys() - {question.plain_variable for question in ordinary}
    drawn = (
        *ordinary,
        *(tails if draws or plot or posed.quantiles else ()),
        *(Question(variable, {variable: variable}) for variable in sampler.variables if variable in unasked),
    )

    parts = [(drawn, len(ordinary), sampler.suited_to(needs(drawn, plot)))] if drawn else []
    parts += [((question,), 1, own) for question, own in tails.items()]
    runs, found = list[Run](), list[Findings]()
    by_question: dict[Question, list[Estimate]] = {}
    for number, (asked, judged, own) in enumerate(parts):
        runner.begin_part(number, len(parts))
        part, columns = replace(posed, sampler=own, questions=asked), moments * judged
        if asked is drawn:
            runs.append(_run(part, runner, columns, draws, plot))
        else:
            runs.append(_run(replace(part, quantiles=()), runner, columns))
        found.append(findings_of(runs[-1], columns))
        by_question |= {q: found[-1].estimates[k * moments : (k + 1) * moments] for k, q in enumerate(asked)}

    estimates = [estimate for question in questions for estimate in by_question[question]]
    warnings = [warning for each in found for warning in each.warnings]
    first, tally = runs[0], runs[0].tally
    kept = _in_order(tally.kept(), drawn, questions) if isinstance(tally, DrawTally) else None
    if isinstance(tally, DrawTally) and (draws or posed.quantiles) and tally.count > tally.room:
        warnings.append(f"raw draws and quantiles come from the first {tally.room:,} samples, the most that are kept")
    if kept and posed.quantiles:
        quantiles, troubles = quantile_estimates(posed.abouts, kept, first.goal)
        estimates, warnings = estimates + with_bias(first, quantiles), warnings + troubles

    samplers = [run.posed.sampler for run in runs]
    means = {name: (own[0].value, own[0].stderr) for q, own in by_question.items() if (name := q.plain_variable)}
    reviews = [
        *(Review(own.notes, details=own.details) for own in samplers),
        samplers[0].review(kept.state) if kept and samplers[0].draws_to_review else Review(),
        Review() if sampler.moments else sampler.summarise(means),
        *(Review(tuple(each.notes)) for each in found),
    ]
    report = Report(
        tuple(estimates),
        all(each.exact for each in found),
        runner.seed,
        " and ".join(dict.fromkeys(own.request.method for own in samplers)),
        (*warnings, *(warning for review in reviews for warning in review.warnings)),
        tuple(dict.fromkeys(note for review in reviews for note in review.notes)),
        details={key: value for review in reviews for key, value in review.details.items()},
    )
    return report, Sampled(posed, kept)


def _in_order(kept: Kept, drawn: Sequence[Question], asked: Sequence[Question]) -> Kept:
    if drawn == asked:
        return kept
    rows = dict(zip(drawn, np.split(kept.values, len(drawn)), strict=True))
    return kept._replace(values=np.concatenate([rows[question] for question in asked]))


def _tail_samplers(posed: PosedModel, needs: Needs) -> dict[Question, Sampler]:
    if type(posed.sampler).for_tail is Sampler.for_tail:
        return {}
    tails = {question: tail for question in posed.questions if (tail := tail_of(question))}
    return {question: own for question, tail in tails.items() if (own := posed.sampler.for_tail(*tail, needs))}


def _needs(goal: Goal, draws: bool, questions: Sequence[Question], plot: bool) -> Needs:
    def samples_for(state: Mapping[str, Floats]) -> float:
        if goal.samples:
            return goal.samples
        most = 0.0
        for question in questions:
            with suppress(InputError):  # rough draws may lie where no true one does
                values = question(state)
                size = max(abs(values.mean()), values.std() / LARGEST_RELATIVE_VARIANCE**0.5)
                most = max(most, (values.std() / max(goal.atol, goal.rtol * size, 1e-150)) ** 2)
        return most

    used = frozenset(variable for question in questions for variable in question.variables.values())
    return Needs(used, draws, plot, goal.samples, samples_for, all(each.plain_variable for each in questions))


def _run(posed: PosedModel, runner: Runner, asked: int, draws: bool = False, plot: bool = False) -> Run:
    """The first `asked` columns are the user's."""
    sampler = posed.sampler
    keeps_all = draws or bool(posed.quantiles)
    if sampler.weighted and keeps_all:
        raise InputError(
            f"the method {sampler.request.method!r} gives averages or signed sums, and not draws, so it has no "
            "raw draws or quantiles; ask for expectations alone, or choose another method"
        )
    histograms = plot and not sampler.moments and not sampler.weighted
    numbers_kept = MOST_KEPT if keeps_all or sampler.draws_to_review else KEPT_FOR_A_PLOT * histograms
    job = Sampling(posed, numbers_kept)
    if keeps_all and (runner.settings.samples or 0) > job.room:
        raise InputError(
            f"samples: raw draws and quantiles hold the draws in memory, at most {job.room:,} of this model; "
            "take fewer, in several runs with different seeds if need be"
        )
    goal = ModelGoal(**vars(Goal.of(runner.settings, job)), columns=asked or job.columns, levels=posed.quantiles)
    if not asked and not goal.samples:  # the user's accuracy is for a tail, and would not suit these
        goal = replace(goal, rtol=RTOL_OF_THE_UNASKED, atol=1e-3)
    return run_refining(posed, goal, runner, numbers_kept)
