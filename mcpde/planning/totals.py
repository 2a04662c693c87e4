"""From a problem with totals to its report, by the rules in planning/total_rules.py."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.estimators.bias import DEFAULT_RTOL, rows_with_bias
from mcpde.estimators.controlled.control import is_balanced
from mcpde.estimators.estimator import Declined, Found, Request
from mcpde.estimators.totals import matrix
from mcpde.estimators.totals.job import MOST_CORRELATED, RowGoal, TotalWalks, only_columns
from mcpde.estimators.totals.residual import Residual
from mcpde.estimators.totals.rough import RoughProblem
from mcpde.estimators.totals.solution import (
    HeldSolutions,
    HeldSolutionsInCycles,
    OwnSolution,
    OwnSolutionInCycles,
    Solution,
)
from mcpde.estimators.totals.total import Total, average, flux
from mcpde.planning import total_rules as rules
from mcpde.planning.controlled_totals import controlled_total
from mcpde.planning.controls import controlled_walker, total_prospect
from mcpde.planning.cycle_rules import NODES_IN_CYCLES, takes_cycles_by_column
from mcpde.planning.kernels import prepare
from mcpde.planning.points import solve_points
from mcpde.planning.rules import takes_cycles
from mcpde.plugin.kernel import Kernel
from mcpde.plugin.registry import Registry
from mcpde.problem.posed import Posed
from mcpde.problem.query import MATRICES
from mcpde.problem.settings import Settings
from mcpde.problem.spec import Problem
from mcpde.problem.walls import check_finite_flux, pieces_named, rounded_place
from mcpde.runtime.estimates import estimates_of, warnings_of
from mcpde.runtime.report import Estimate, Report
from mcpde.runtime.runner import Runner
from mcpde.runtime.stage import Outcome
from mcpde.runtime.stopping import Goal, honest_stderr

Pose = Callable[[Problem], Posed]


@dataclass
class Group:
    """Totals of one solution."""

    solution: Solution
    totals: list[Total]
    _rough: dict[int, RoughProblem] = field(default_factory=dict)

    def rough(self, nodes: int) -> RoughProblem:
        """One that is there already will do if it is about as fine."""
        if (finest := max(self._rough, default=0)) * 2 >= nodes:
            return self._rough[finest]
        junctions = np.concatenate([total.junctions for total in self.totals])
        self._rough = {nodes: RoughProblem(self.solution, nodes, junctions)}
        return self._rough[nodes]


def groups_of(posed: Posed, pose: Pose, registry: Registry, settings: Settings) -> list[Group]:
    """Everything that can be refused is refused here, before any walk."""
    query, groups = posed.problem.query, []
    if settings.method is not None:
        raise InputError("method: only a model's sampler has methods; for a problem, choose a kernel")
    if query.totals != [query.matrix_key]:
        for name in query.flux or ():
            check_finite_flux(posed, name, np.flatnonzero(pieces_named(posed, "flux", name)))
        walked, kernel = prepare(posed, registry, settings)
        totals = [flux(walked, "flux", name) for name in query.flux or ()]
        totals += [average(walked, key, name) for key in ("mean", "integral") for name in getattr(query, key) or ()]
        is_long = takes_cycles(Request(walked, kernel, walked.interior, settings))
        own = OwnSolutionInCycles(walked, kernel, settings.samples) if is_long else OwnSolution(walked, kernel)
        groups.append(Group(own, totals))
    if query.matrix:
        held, kernel = prepare(pose(matrix.held_problem(posed.problem)), registry, settings)
        column, columns = matrix.columns_of_walls(held)
        if takes_cycles_by_column(Request(held, kernel, held.interior, settings), columns):
            solution: Solution = HeldSolutionsInCycles(held, kernel, column, columns, settings.samples)
        else:
            solution = HeldSolutions(held, kernel, column, columns)
        groups.append(Group(solution, [flux(held, query.matrix_key, name) for name in query.rows or query.matrix]))
        for total in [total for total in groups[-1].totals if len(total.junctions)][:1]:
            raise InputError(
                f"query.{total.key}: that of {total.name!r} is infinite, as it touches {total.touches} at "
                f"{rounded_place(held.process, total.junctions[0])}; leave an insulated gap between the two, or make "
                "one a Robin wall"
            )
    for group in groups:
        rules.check_settings(posed, group.solution.walks.kernel, settings)
        group.solution.balanced = rules.may_balance(group.solution, settings)
        if settings.names_estimator:
            from mcpde.planning.plugged_totals import by_named_estimator

            group.solution = by_named_estimator(group.solution, registry, settings)
        for total in group.totals:
            rules.check_served(total, rules.objection_to_elements(group.solution.posed, total, settings))
    return groups


def solve_totals(pose: Pose, posed: Posed, registry: Registry, runner: Runner) -> Report:
    """The points, if any, and then each total, all with equal shares of the time limit."""
    groups, query, (part, parts) = groups_of(posed, pose, registry, runner.settings), posed.problem.query, runner.part
    count = sum(len(group.totals) for group in groups) + (query.points is not None)
    turns, kernel = iter(range(part * count, (part + 1) * count)), groups[0].solution.walks.kernel
    found = [Found([], [*posed.region.warnings], [*posed.region.notes])]
    if query.points is not None:
        runner.begin_part(next(turns), parts * count)
        at_points = solve_points(posed, registry, runner)
        found.append(Found([*at_points.estimates], [*at_points.warnings], [*at_points.notes]))
    for group in groups:
        runs = []
        for total in group.totals:
            runner.begin_part(next(turns), parts * count)
            runs.append(_TotalRun(group, total, runner))
            found.append(runs[-1].estimate())
        if group.totals[0].key in MATRICES:
            found[-len(runs) :] = _as_matrix(found[-len(runs) :], runs)
        found.append(Found([], [*group.solution.posed.warnings], [*group.solution.posed.notes]))
    if runner.settings.names_estimator:
        found.append(Found([], [], [f"by the estimator {runner.settings.sampling!r}, as it was asked for"]))
    return Report(
        tuple(estimate for part in found for estimate in part.estimates),
        kernel.exact,
        runner.seed,
        kernel.name,
        warnings=tuple(dict.fromkeys(warning for part in found for warning in part.warnings)),
        notes=tuple(dict.fromkeys(note for part in found for note in part.notes)),
        details={"capacitance_unit": matrix.farads(posed.process.dimension)} if query.capacitance else {},
    )


class _TotalRun:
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
            nodes = NODES_IN_CYCLES[posed.process.dimension] if is_cut else rules.nodes_for(posed.process, needed)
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
        # Plain walks would hardly end where controlled ones take heat balance.
        trial, needed, _ = (None, rules.TRIAL, 0) if is_balanced(self.solution.posed) else self._trial(direct, goal)
        if not needed:
            return direct, trial
        request = Request(self.solution.posed, self.kernel, self.solution.posed.interior, self.runner.settings)
        walks, declined = controlled_walker(total_prospect(request, needed), is_field=True)
        self.notes += declined
        if not walks:
            return direct, None
        assert isinstance(self.solution, OwnSolution)
        return controlled_total(self.total, self.solution, walks, goal), None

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


def _as_matrix(found: list[Found], runs: list[_TotalRun]) -> list[Found]:
    """Without the column of the other walls. Rows with a bias, or with few samples, stay as they were found."""
    posed, rows = runs[0].solution.posed, [run.diagonal for run in runs]
    values, errors = (np.array([[getattr(e, key) for e in f.estimates] for f in found]) for key in ("value", "stderr"))
    if runs[0].kernel.exact and min(part.estimates[0].samples for part in found) >= TotalWalks.fewest_samples:
        if values.shape[1] <= MOST_CORRELATED:
            covariances, conserves = np.array([run.covariances for run in runs]), posed.payoff.absorption.constant == 0
            values, errors = matrix.reconciled(values, covariances, rows, matrix.is_symmetric(posed), conserves)
        elif matrix.is_symmetric(posed):
            values, errors = matrix.symmetrised(values, errors, rows)
    count = len(posed.problem.query.matrix)
    return [
        part._replace(estimates=[*map(_moved, part.estimates[:count], own_values, own_errors)])
        for part, own_values, own_errors in zip(found, values, errors, strict=True)
    ]


def _moved(estimate: Estimate, value: Floats, error: Floats) -> Estimate:
    if (value, error) == (estimate.value, estimate.stderr) or not estimate.samples:
        return estimate
    reach = float(error) * (estimate.ci[1] - estimate.value) / (estimate.stderr or 1.0)
    return replace(estimate, value=float(value), stderr=float(error), ci=(float(value) - reach, float(value) + reach))
