"""Carries out the stages that planning/rules.py lays down, for values at points."""

import functools
import math
from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np

from mcpde.arrays import Ints
from mcpde.errors import format_point
from mcpde.estimators.answers import Answers
from mcpde.estimators.bias import estimate_with_bias, rows_with_bias
from mcpde.estimators.controlled.walks import ControlledWalks
from mcpde.estimators.estimator import Declined, Estimator, Found, Request
from mcpde.estimators.guided.walks import HOPELESS
from mcpde.estimators.plain import PlainWalks
from mcpde.guides import guide_for
from mcpde.planning import rules
from mcpde.planning.ranking import Ranking
from mcpde.planning.rarity import PILOT, TrialGoal, UntilRare, false_alarms, served_by_plain
from mcpde.plugin.kernel import Kernel
from mcpde.problem.data import cut_off, payoff_bound
from mcpde.problem.posed import Posed
from mcpde.problem.starts import Starts
from mcpde.problem.unseen import for_guided
from mcpde.runtime.runner import Runner
from mcpde.runtime.stage import Outcome
from mcpde.runtime.stopping import Goal

NO_DATA = -1e15  # a guide with a logarithm below this has seen no data at all


def estimate_values(posed: Posed, kernel: Kernel, starts: Starts, runner: Runner, ranking: Ranking) -> Found:
    """The answer at each of `starts`, none of which is absorbed at once."""
    request = Request(posed, kernel, starts.place, runner.settings)
    job, notes = rules.specialist_for(request) if ranking.has_specialists else (None, [])
    answers = Answers(posed, kernel, starts)
    answers.notes += notes
    if job:
        rows = list(range(job.tasks)) if job.rows is None else job.rows.tolist()
        if kernel.exact:
            outcome = runner.run(job)
            answers.add_plain(outcome, dict(zip(rows, outcome.tasks, strict=True)))
        else:
            found = _with_bias(posed, job, starts.only(rows), runner)
            answers.estimates |= zip(rows, found.estimates, strict=True)
            answers.warnings, answers.notes = answers.warnings + found.warnings, answers.notes + found.notes
    if ranking.plugin and len(answers.estimates) < len(starts.place):
        answers.notes.append(f"by the estimator {ranking.plugin.name!r}, as {ranking.why}")
    return _completed(answers, lambda left: _from_trial(posed, kernel, starts.only(left), runner, ranking))


def _with_bias(posed: Posed, job: Estimator, starts: Starts, runner: Runner) -> Found:
    """Stage 0 at ever finer steps."""
    assert isinstance(job, ControlledWalks), "no other specialist takes a kernel that is not exact"

    def at_one_step(kernel: Kernel, rows: list[int], goal: Goal) -> Found:
        answers, outcome = Answers(posed, kernel, starts.only(rows)), runner.run(job.with_kernel(kernel, rows), goal)
        answers.add_plain(outcome, dict(enumerate(outcome.tasks)))
        return Found([answers.estimates[row] for row in range(len(rows))], answers.warnings, answers.notes)

    return rows_with_bias(posed, job.kernel, job, list(map(format_point, starts.points)), runner, at_one_step)


def _completed(answers: Answers, estimate: Callable[[list[int]], Found]) -> Found:
    """With the rows that are still open."""
    left = [row for row in range(len(answers.points)) if row not in answers.estimates]
    rest = estimate(left) if left else Found([], [], [])
    estimates = answers.estimates | dict(zip(left, rest.estimates, strict=True))
    in_order = [estimates[row] for row in range(len(estimates))]
    return Found(in_order, answers.warnings + rest.warnings, answers.notes + rest.notes)


def _from_trial(posed: Posed, kernel: Kernel, starts: Starts, runner: Runner, ranking: Ranking) -> Found:
    if ranking.plugin or not _has_trial(posed, kernel, runner):
        return _past_trial(posed, kernel, starts, runner, ranking)
    job, answers = PlainWalks(posed, kernel, starts.place), Answers(posed, kernel, starts)
    goal = TrialGoal(**asdict(Goal.of(runner.settings, job)), payoff_bound=payoff_bound(posed))
    trial = runner.run(job, goal)
    settled = {row: task for row, task in enumerate(trial.tasks) if task.tally and goal.is_met(task.tally, job)}
    if cut_short := next((task.ended for task in trial.tasks if task.ended in ("time", "interrupt")), None):
        settled = {row: settled.get(row) or replace(task, ended=cut_short) for row, task in enumerate(trial.tasks)}
    answers.add_plain(trial, settled)
    return _completed(answers, lambda left: _past_trial(posed, kernel, starts.only(left), runner, ranking))


def _has_trial(posed: Posed, kernel: Kernel, runner: Runner) -> bool:
    if not rules.may_try_independent(kernel, runner.settings):
        return False
    is_loose = rules.is_loose(posed, runner.settings)
    return runner.checkpoint.was_always_loose(is_loose) if runner.checkpoint else is_loose


def _past_trial(posed: Posed, kernel: Kernel, starts: Starts, runner: Runner, ranking: Ranking) -> Found:
    at_one_step = functools.partial(_at_one_step, posed, runner, ranking)
    if kernel.exact:
        return at_one_step(kernel, starts, None)
    request, notes = Request(posed, kernel, starts.place, runner.settings), []
    if not ranking.plugin and not rules.objection_to_steering(request):
        from mcpde.planning.steering import estimate_steered

        try:
            return estimate_steered(request, starts, runner)
        except Declined as cause:
            notes.append(f"the run went without steered walks, so it may be slow: {cause}")
    found = estimate_with_bias(posed, kernel, starts, runner, at_one_step)
    return found._replace(notes=[*notes, *found.notes])


def _at_one_step(
    posed: Posed, runner: Runner, ranking: Ranking, kernel: Kernel, starts: Starts, goal: Goal | None
) -> Found:
    """Stages 2 and 3. Without a `goal`, the settings give it."""
    settings, answers, rows = runner.settings, Answers(posed, kernel, starts), np.arange(len(starts.place))
    request = Request(posed, kernel, starts.place, settings)
    rules.check_sampling(request)
    job = rules.choose(ranking.ordinary, request).estimator.of(request)
    wanted, rare = goal or Goal.of(settings, job), np.zeros(len(rows), bool)
    if rules.is_declared_rare(settings):
        pilot = runner.run(job, replace(wanted, rtol=0.0, atol=0.0, samples=PILOT // 4))
        rare[:] = True
    elif rules.watches_for_rarity(posed, settings):
        bound = 0.0 if kernel.steered else payoff_bound(posed)
        watch = UntilRare(**asdict(wanted), payoff_bound=bound, cancels=posed.given is not None)
        pilot = runner.run(job, watch)
        rare[:] = [task.tally is not None and watch.is_rare(task.tally, job) for task in pilot.tasks]
    else:
        pilot = runner.run(job, wanted)

    if len(idle := rows[[task.tally is not None and not task.tally.nonzero[0] for task in pilot.tasks]]):
        answers.add_zeros(idle[cut_off(posed.given or posed, starts.place[idle])])
    chosen = answers.missing(rows[rare])
    chosen = np.setdiff1d(chosen, served := served_by_plain(pilot, chosen))
    common = rows[:0] if posed.given else false_alarms(pilot, chosen, runner)
    chosen = np.setdiff1d(chosen, common)
    if (wanted.samples or 0) > PILOT:  # the pilot was stopped short of the count
        common = np.r_[common, served]
    else:
        rare[served] = False
    # Points that were not rare may have used up a limit that the user never set.
    extra = math.ceil(runner.seconds) * any(task.ended == "time" for task in pilot.tasks)
    if len(chosen) and not runner.interrupted:
        seldom = replace(request, posed=posed.given or posed, starts=starts.place[chosen])
        common = np.r_[common, _estimate_rare(seldom, answers, chosen, runner, goal, extra, pilot)]
    if len(common):
        request = replace(request, starts=starts.place[common])
        again = runner.run(rules.choose(ranking.ordinary, request).estimator.of(request), _extended(wanted, extra))
        answers.add_plain(again, {row: task for row, task in zip(common, again.tasks, strict=True) if task.tally})
    # Walks that were stopped for being rare did not run out of samples.
    stopped = replace(pilot, goal=replace(pilot.goal, accuracy_given=False))
    answers.add_plain(stopped, {row: pilot.tasks[row] for row in answers.missing(rows[rare])})
    answers.add_plain(pilot, {row: pilot.tasks[row] for row in answers.missing(rows)})
    return Found([answers.estimates[row] for row in rows.tolist()], answers.warnings, answers.notes)


def _estimate_rare(
    request: Request, answers: Answers, rows: Ints, runner: Runner, goal: Goal | None, extra: int, pilot: Outcome
) -> Ints:
    """Stage 3, which adds to the answers. Returns the rows for which it found nothing."""
    guide = guide_for(request.posed, request.starts, request.settings.guide)
    logs = guide.log_at(request.starts, np.zeros(len(rows))) if guide else np.zeros(len(rows))
    blind, hopeless = logs < NO_DATA, logs < HOPELESS
    request = replace(request, starts=request.starts[~hopeless], guide=guide)
    job = rules.choose(rules.RARE_ESTIMATORS, request).estimator.of(request)
    answers.say_too_small(rows[hopeless & ~blind])
    job.unseen = for_guided(request.posed.unseen)
    outcome = runner.run(job, _extended(goal or Goal.of(request.settings, job), extra))
    empty = answers.add_weighted(outcome, rows[~hopeless], pilot, guide.caveat if guide else None)
    return np.array([*rows[blind], *empty], int)


def _extended(goal: Goal, extra: int) -> Goal:
    return replace(goal, seconds=goal.seconds + extra) if goal.seconds and not goal.seconds_given else goal
