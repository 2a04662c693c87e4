"""Values at points by steered walks, with their bias."""

from dataclasses import asdict, replace

from mcpde.errors import format_point
from mcpde.estimators.answers import Answers
from mcpde.estimators.bias import TOO_BIASED, rows_with_bias
from mcpde.estimators.estimator import Found, Request
from mcpde.estimators.steered.cycles import WellWalks
from mcpde.estimators.steered.walks import SteeredWalks
from mcpde.kernels.frozen.stepper import Stepper
from mcpde.plugin.kernel import Kernel
from mcpde.problem.starts import Starts
from mcpde.runtime.runner import Runner
from mcpde.runtime.stopping import Goal, WithMargin


def estimate_steered(request: Request, starts: Starts, runner: Runner) -> Found:
    """Raises Declined before any sample is drawn."""
    posed, job, names = request.posed, SteeredWalks.of(request), [format_point(point) for point in starts.points]
    lasting = [0.0] * len(names)  # the bias that no step removes

    def at_one_step(kernel: Kernel, rows: list[int], goal: Goal) -> Found:
        assert isinstance(kernel, Stepper)
        outcome, answers = (
            runner.run(job.at_step(kernel, rows), WithMargin(**asdict(goal))),
            Answers(posed, kernel, starts.only(rows)),
        )
        answers.add_steered(outcome)
        estimates = [answers.estimates[at] for at in range(len(rows))]
        for at, (row, task) in enumerate(zip(rows, outcome.tasks, strict=True)):
            if task.tally:
                most, lasting[row] = job.bias_bounds(row, task.tally)
                estimates[at] = replace(estimates[at], bias=most)
        return Found(estimates, answers.warnings, answers.notes)

    found = rows_with_bias(posed, request.kernel, job, names, runner, at_one_step, top=1.0)
    goal, is_time = (
        Goal.of(request.settings, job),
        posed.problem.query.expect == "t" and posed.problem.query.time is None,
    )
    for row, estimate in enumerate(found.estimates):
        rate = {"rate": 1 / estimate.value} if is_time and estimate.value > 0 else {}
        found.estimates[row] = replace(
            estimate, bias=(estimate.bias or 0.0) + lasting[row], details={**estimate.details, **rate}
        )
        if lasting[row] > max(goal.atol, goal.rtol * abs(estimate.value), estimate.stderr) and (goal.rtol or goal.atol):
            found.warnings.append(f"{names[row]}: {TOO_BIASED}, and no shorter step would help; ask for less accuracy")
    note = f"by {job.name}"
    if isinstance(job.method, WellWalks):
        centres = [posed.process.frame.to_user(well.centre).round(9) for well, _ in job.method.wells]
        places = ", ".join(format_point(float(f"{x:.2g}") for x in centre) for centre in centres)
        note += f", cut into cycles at the well(s) near {places}"
    return found._replace(notes=[note, *found.notes])
