"""What `mcpde inspect` says would run is what runs."""

import json

import numpy as np
import pytest

import mcpde
from in_process import run_mcpde
from mcpde.api import pose_problem, registry
from mcpde.estimators.plain import PlainWalks
from mcpde.planning import rules
from mcpde.planning.explain import explain
from mcpde.runtime.runner import Runner
from mcpde.runtime.tally import Tally

SQUARE, CUBE = [[0, 1]] * 2, [[0, 1]] * 3


def problem_of(box, equation=None, **solver):
    tables = {"boundary": {"dirichlet": "x"}, "query": {"points": [[0.3] * len(box)]}}
    return mcpde.Problem(domain={"box": box}, equation=equation or {}, solver={"seed": 1, **solver}, **tables)


def plan_of(problem):
    return explain(pose_problem(problem), registry(), problem.solver)


@pytest.mark.parametrize(
    "problem",
    [
        problem_of(SQUARE, samples=13_000),
        problem_of(SQUARE, samples=500),
        problem_of(SQUARE, {"source": 1}, samples=13_000, sampling="balanced"),
        problem_of(CUBE, samples=500),
        problem_of(SQUARE, samples=500, kernel="importance"),
        problem_of(SQUARE, samples=500, sampling="splitting"),
        problem_of(SQUARE, {"drift": ["x", 0]}, samples=500, kernel="frozen"),
        problem_of([[0, 1]], {"drift": "x"}, samples=500),
    ],
)
def test_the_plan_is_what_runs(problem, monkeypatch):
    jobs, run = [], Runner.run
    monkeypatch.setattr(Runner, "run", lambda runner, job, goal=None: jobs.append(job) or run(runner, job, goal))
    result, plan = mcpde.solve(problem, threads=1), plan_of(problem)
    assert (plan.kernel, plan.estimator) == (result.method, jobs[-1].name)


def test_the_plan_says_why_others_were_passed_over():
    plan = plan_of(problem_of(CUBE, {"drift": ["x", 0, 0]}, samples=500, options={"coarseness": 1}))
    assert "rectangle cannot, as it does not support a drift that varies" in plan.why_kernel
    assert "not balanced walks: they take at least 12,288 samples" in plan.further
    assert any("bias" in clause for clause in plan.further)


def test_a_new_estimator_needs_one_rule(monkeypatch):
    class Halved(PlainWalks):
        name, purpose, method = "halved walks", "to be seen", "halved walks"

        def run(self, task, count, generator):
            return Tally.of(self.scores(self.starts[[task] * count], np.zeros(count), generator) / 2)

    monkeypatch.setattr(rules, "ESTIMATORS", (rules.Rule(Halved), *rules.ESTIMATORS))
    problem = problem_of(SQUARE, samples=4000)
    result = mcpde.solve(problem, threads=1)
    assert plan_of(problem).estimator == "halved walks" and abs(result.values[0] - 0.15) < 4.5 * result.stderrs[0]


def test_the_command_gives_the_plan_or_the_refusal(problem_file, capsys):
    assert run_mcpde(["inspect", problem_file, "--format", "json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["kernel"], facts["estimator"]) == ("rectangle", "independent walks")
    problem_file.write_text(problem_file.read_text().replace("0.25", "9"))
    assert run_mcpde(["inspect", problem_file, "--format", "json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["kernel"] is None and "outside the domain" in facts["refusal"] and facts["area"] == 3
