"""A loose goal is met by a few independent walks sooner than by the fewest replicates of balanced ones."""

from dataclasses import asdict, replace

from mcpde.engine.chunks import Job
from mcpde.engine.rare.answers import Answers
from mcpde.engine.rare.data import largest_prize
from mcpde.engine.rare.rarity import Watchful
from mcpde.engine.rare.switch import Found
from mcpde.engine.refinement import estimate_refined
from mcpde.engine.runner import Runner
from mcpde.engine.stopping import Goal, all_alike
from mcpde.engine.tally import Tally
from mcpde.engine.walks import PlainWalks
from mcpde.plugin.kernel import Kernel
from mcpde.problem.posed import Posed
from mcpde.problem.starts import Starts

LOOSE = 2e-3  # a relative error; for any less, the trial would seldom succeed
MOST_WALKS = 50_000  # about as costly as the shortest balanced run, whose small chunks are slow


class _Trial(Watchful):
    """Also ends a task that is rare, that shows no spread, or that would need too many walks."""

    def progress(self, tally: Tally, job: Job) -> float:
        share = super().progress(tally, job)
        is_lost = all_alike(tally).all() or tally.count > share * MOST_WALKS
        return 1.0 if is_lost and tally.count >= job.fewest_samples else share

    def is_met(self, tally: Tally, job: Job) -> bool:
        return super().progress(tally, job) >= 1 and not (self.is_rare(tally, job) or all_alike(tally).all())


def estimate_soonest(posed: Posed, kernel: Kernel, starts: Starts, runner: Runner) -> Found:
    """Like `estimate_refined`, which starts afresh at the points that independent walks do not settle."""
    if not (len(starts.place) and _is_worth_a_trial(posed, kernel, runner)):
        return estimate_refined(posed, kernel, starts, runner)
    job, answers = PlainWalks(posed, kernel, starts.place), Answers(posed, kernel, starts)
    goal = _Trial(**asdict(Goal.of(runner.settings, job)), prize=largest_prize(posed))
    trial = runner.run(job, goal)
    settled = {row: task for row, task in enumerate(trial.tasks) if task.tally and goal.is_met(task.tally, job)}
    if cut_short := next((task.ended for task in trial.tasks if task.ended in ("time", "interrupt")), None):
        settled = {row: settled.get(row) or replace(task, ended=cut_short) for row, task in enumerate(trial.tasks)}
    answers.add_plain(trial, settled)
    left = [row for row in range(job.tasks) if row not in settled]
    rest = estimate_refined(posed, kernel, starts.only(left), runner) if left else Found([], [], [])
    estimates = answers.estimates | dict(zip(left, rest.estimates, strict=True))
    in_order = [estimates[row] for row in range(job.tasks)]
    return Found(in_order, answers.warnings + rest.warnings, answers.notes + rest.notes)


def _is_worth_a_trial(posed: Posed, kernel: Kernel, runner: Runner) -> bool:
    settings = runner.settings
    is_free = settings.sampling == "auto" and settings.guide is None and settings.samples is None
    if not (is_free and kernel.exact and kernel.balances and not kernel.weighted):
        return False
    is_loose = (settings.rtol or 0.0) >= LOOSE or (settings.atol or 0.0) > LOOSE * posed.span
    return runner.checkpoint.was_always_loose(is_loose) if runner.checkpoint else is_loose
