"""One total, or one row of a matrix: the trials that choose its method, and its run."""

import math
from dataclasses import asdict, replace

import numpy as np

from mcpde.estimators.bias import DEFAULT_RTOL, rows_with_bias
from mcpde.estimators.controlled.control import takes_heat_balance
from mcpde.estimators.estimator import Declined, Found
from mcpde.estimators.totals.job import RowGoal, TotalWalks, only_columns
from mcpde.estimators.totals.residual import Residual
from mcpde.estimators.totals.total import Total
from mcpde.planning.totals import rules
from mcpde.planning.totals.controlled import controlled_total
from mcpde.planning.totals.groups import Group
from mcpde.plugin.kernel import Kernel
from mcpde.problem.query import MATRICES
from mcpde.runtime.estimates import estimates_of, warnings_of
from mcpde.runtime.report import Estimate
from mcpde.runtime.runner import Runner
from mcpde.runtime.stage import Outcome
from mcpde.runtime.stopping import Goal, honest_stderr


class TotalRun:
    def __init__(self, group: Group, total: Total, runner: Runner) -> None:
        self.group, self.total, self.runner, self.solution = group, total, runner, group.solution
        self.kernel, self.notes = group.solution.walks.kernel, list[str]()
        self.trials: list[Outcome] = []
        self.abouts, self.diagonal, self.covariances = [total.about], 0, np.full((2, 1, 1), math.nan)
        if total.key in MATRICES:
            names = self.solution.posed.problem.query.matrix
            self.diagonal = names.index(total.name)
            self.abouts = [{total.key: [total.name, name]} for name in [*names, None][: self.solution.columns]]

    def estimate(self) -> Found:
        """With an estimate for each of the solution's columns."""
        if not (self.total.terms or self.total.obstacle):
            return Found([Estimate.known(self.total.about, self.total.known)], [], [])
        job = TotalWalks(self.total, self.solution)
        goal = Goal.asked(self.runner.settings, job.default_rtol if self.kernel.exact else DEFAULT_RTOL)
        job, settled = (self._controlled if rules.may_control(self.solution, self.total) else self._chosen)(job, goal)
        if self.kernel.exact:
            found = self._found(self._or_a_trial(settled or self._run(job, goal)))
        else:

            def at_one_step(kernel: Kernel, rows: list[int], goal: Goal) -> Found:
                found = self._found(self._run(job.with_kernel(kernel), goal))
                return found._replace(estimates=[found.estimates[row] for row in rows])

            names = [str(self.total)] * len(self.abouts)
            found = rows_with_bias(self.solution.posed, self.kernel, job, names, self.runner, at_one_step)
        return found._replace(notes=[*found.notes, *self.notes])

    def _chosen(self, direct: TotalWalks, goal: Goal) -> tuple[TotalWalks, Outcome | None]:
        """The better method, and the outcome of a trial if that is all that is needed or can be had."""
        posed, total = self.solution.posed, self.total
        is_cut = self.solution.walks.linked
        if (is_cut and not posed.process.materials) or rules.objection_to_elements(posed, total, self.runner.settings):
            return direct, None
        needed, deviation = 0.0, math.inf
        if not (total.obstacle or is_cut):
            if not rules.is_worth_a_mesh(posed.process, goal.samples or math.inf):
                return direct, None
            trial, needed, deviation = self._trial(direct, goal)
            if not rules.is_worth_a_mesh(posed.process, needed):
                return direct, None if needed else trial
        try:
            nodes = rules.NODES_IN_CYCLES[posed.process.dimension] if is_cut else rules.nodes_for(posed.process, needed)
            rough = self.group.rough(nodes)
            corrected = TotalWalks(total, self.solution, [Residual(rough, self.solution, total.functional)])
        except Declined as cause:
            rules.check_served(total, str(cause))
            self.notes.append(f"{total} went without finite elements, so it may be slow: {cause}")
            return direct, None
        if is_cut:
            return corrected, None
        trial, needed, its_deviation = self._trial(corrected, goal)
        return (direct, None) if its_deviation > deviation else (corrected, None if needed else trial)

    def _controlled(self, direct: TotalWalks, goal: Goal) -> tuple[TotalWalks, Outcome | None]:
        """The same, where no mesh fits, so that the rough solution is a control variate for the direct method."""
        if goal.samples:
            return direct, None
        needed: float = rules.TRIAL
        if not takes_heat_balance(self.solution.posed):  # else plain walks would hardly end
            trial, needed, _ = self._trial(direct, goal)
            if not needed:
                return direct, trial
        each, declined = self.group.controlled(self.runner.settings, needed)
        self.notes += declined
        return controlled_total(self.total, self.solution, each, self.diagonal, goal) if each else direct, None

    def _trial(self, job: TotalWalks, goal: Goal) -> tuple[Outcome, float, float]:
        """Also how many samples the goal would take, which is 0 if the trial ends the run; and their deviation."""
        trial = self._run(job, replace(goal, samples=min(rules.TRIAL, goal.samples or rules.TRIAL)))
        [task], whole = trial.tasks, replace(trial, goal=self._row_goal(goal))
        self.trials.append(whole)
        if task.tally is None or task.ended != "goal":
            return whole, 0.0, math.inf
        error = float(honest_stderr(task.tally, job)[self.diagonal])
        wanted = float(goal.tolerance(task.tally.mean)[self.diagonal])
        needed = min(task.tally.count * max(error / max(wanted, 1e-100 * error, 1e-300), 1) ** 2, goal.samples or 1e30)
        return whole, needed * (whole.goal.progress(task.tally, job) < 1), error * task.tally.count**0.5

    def _or_a_trial(self, last: Outcome) -> Outcome:
        """A run that was cut short may have found less than a trial did."""

        def error(outcome: Outcome) -> float:
            tally = outcome.tasks[0].tally
            return float(honest_stderr(tally, outcome.job)[self.diagonal]) if tally else math.inf

        best, ended = min([last, *self.trials], key=error), last.tasks[0].ended
        return (
            last if ended not in ("time", "interrupt") else replace(best, tasks=[replace(best.tasks[0], ended=ended)])
        )

    def _row_goal(self, goal: Goal) -> RowGoal:
        return RowGoal(**asdict(goal), diagonal=self.diagonal, columns=len(self.abouts))

    def _run(self, job: TotalWalks, goal: Goal) -> Outcome:
        return self.runner.run(job, self._row_goal(goal))

    def _found(self, outcome: Outcome) -> Found:
        [task], job = outcome.tasks, outcome.job
        assert isinstance(job, TotalWalks)
        if task.tally:
            self.covariances = job.covariances(task.tally)
        row, diagonal = (
            replace(task, tally=task.tally and only_columns(task.tally, columns))
            for columns in (range(len(self.abouts)), [self.diagonal])
        )
        warnings = warnings_of(replace(outcome, tasks=[diagonal]), [str(self.total)])
        return Found(estimates_of(outcome, row, self.abouts), warnings, [])
