"""Walks with a rough solution as their control variate, against exact solutions."""

import numpy as np
import pytest
from scipy.stats import kstest

import mcpde
from mcpde.estimators.controlled import control, defects, effort
from mcpde.estimators.controlled.walks import ControlledWalks
from mcpde.estimators.field import shared
from mcpde.guides.elements import Elements
from mcpde.plugin import Walkers
from mcpde.problem.expression import Expression
from mcpde.runtime.runner import Runner
from shapes import L_SHAPE

RUN = {"seed": 1, "threads": 1}
PLANE, CUBE = {"polygon": L_SHAPE}, {"box": [[0, 1]] * 3}
WAVE, ROOT_2 = "exp(x)*cos(y)", 2**0.5  # insulated on y = 0
BLOCK = f"exp({ROOT_2}*x)*cos(y)*cos(z)"
FLOOR = {"where": "y == 0", "neumann": 0}
# name: domain, equation, walls that are not held at u, u
CASES = {
    "insulated": (PLANE, {}, [FLOOR], WAVE),
    "flux": (PLANE, {}, [FLOOR, {"where": "x == 2", "neumann": WAVE}], WAVE),
    "robin": (PLANE, {}, [{"where": "x == 0", "robin": {"h": 2, "ambient": f"{WAVE}/2"}}], WAVE),
    "source": (PLANE, {"source": "3*sin(2*x)*cosh(y)"}, [FLOOR], "sin(2*x)*cosh(y)"),
    "heated": (PLANE, {"source": -2}, [FLOOR], "x*x"),
    "absorption": (PLANE, {"absorption": 3}, [FLOOR], "exp(2*x)*cos(y)"),
    "drift": (PLANE, {"drift": [-1.5, 0]}, [FLOOR], "exp(2*x)*cos(y)"),
    "anisotropy": (PLANE, {"diffusivity": [[1, 0], [0, 4]]}, [FLOOR], "exp(2*x)*cos(y)"),
    "block": (CUBE, {}, [FLOOR, {"where": "x == 1", "robin": {"h": ROOT_2, "ambient": f"2*{BLOCK}"}}], BLOCK),
    "rod": ({"box": [[0, 1]]}, {"absorption": 4}, [{"where": "x == 0", "neumann": 0}], "cosh(2*x)"),
}


def problem_of(name, **query):
    domain, equation, walls, u = CASES[name]
    points = [[0.4, 0.3, 0.6][: len(domain.get("box", "xy"))]]
    query = query if {"grid", "points"} & query.keys() else {"points": points, **query}
    return mcpde.Problem(domain=domain, equation=equation, boundary=[*walls, {"dirichlet": u}], query=query)


def truth_of(name, points):
    columns = dict(zip("xyz", np.transpose(points), strict=False))
    return Expression(CASES[name][3], "xyz")(**columns)


def scores_of(result, name):
    return (result.values - truth_of(name, [e.about["point"] for e in result.estimates])) / result.stderrs


@pytest.fixture
def jobs(monkeypatch):
    """Those that run."""
    jobs, run = [], Runner.run
    monkeypatch.setattr(Runner, "run", lambda runner, job, goal=None: jobs.append(job) or run(runner, job, goal))
    return jobs


@pytest.fixture
def always(monkeypatch, jobs):
    """Controlled walks, even for a run that is too short for them to pay."""
    monkeypatch.setattr(control, "WORTHWHILE", 0.0)
    yield
    assert any(isinstance(getattr(job, "walker", job), ControlledWalks) for job in jobs)


@pytest.mark.parametrize("name", CASES)
def test_values(name, always):
    result = mcpde.solve(problem_of(name), rtol=1e-3, **RUN)
    assert abs(scores_of(result, name)[0]) < 4.5 and result.exact and not result.warnings
    plain = mcpde.solve(problem_of(name), samples=result.estimates[0].samples, sampling="independent", **RUN)
    assert result.stderrs[0] < plain.stderrs[0] / 8


@pytest.mark.parametrize("name", ["insulated", "robin", "absorption", "block"])
def test_a_deliberately_bad_guide_costs_only_variance(name, always, monkeypatch):
    solution = Elements.solution
    monkeypatch.setattr(Elements, "solution", lambda self: (good := solution(self)) * 0.8 + 0.2 * np.sin(3 * good))
    result = mcpde.solve(problem_of(name), rtol=5e-3, **RUN)
    assert abs(scores_of(result, name)[0]) < 4.5 and result.stderrs[0] < 0.0051 * result.values[0]


def test_a_wrong_dynkin_term_fails(always, monkeypatch):
    martingale = defects.Defects._martingale
    monkeypatch.setattr(defects.Defects, "_martingale", lambda *given: martingale(*given) + 1e-3)
    assert abs(scores_of(mcpde.solve(problem_of("robin"), rtol=1e-3, **RUN), "robin")[0]) > 4.5


def test_the_errors_are_normal_with_the_spread_that_is_reported(always, monkeypatch):
    monkeypatch.setattr(effort, "FEWEST_DEFECTS", 2)  # so that steps are passed over, as on long walks
    result = mcpde.solve(problem_of("insulated", points=[[0.4, 0.3]] * 120), rtol=1e-2, **RUN)
    assert kstest(scores_of(result, "insulated"), "norm").pvalue > 1e-4


def test_a_gradient(always):
    result = mcpde.solve(problem_of("insulated", gradient=True), rtol=5e-4, **RUN)
    truth = np.exp(0.4) * np.array([np.cos(0.3), -np.sin(0.3)])
    assert np.all(np.abs(result.gradients[0] - truth) < 4.5 * result.gradient_stderrs[0]) and not result.warnings


@pytest.mark.parametrize("side", [24, 50])  # the finer grid pools its variances
def test_a_field(side, always, monkeypatch):
    monkeypatch.setattr(shared, "SERVED", frozenset())
    result = mcpde.solve(problem_of("insulated", grid=[side, side]), rtol=1e-3, **RUN)
    walked = [e for e in result.estimates if e.samples]
    truth = truth_of("insulated", [e.about["point"] for e in walked])
    covered = np.mean([e.ci[0] <= value <= e.ci[1] for e, value in zip(walked, truth, strict=True)])
    assert abs(covered - 0.95) < 4.5 * np.sqrt(0.05 * 0.95 / len(walked)) and not result.warnings
    assert np.nanmax(result.stderrs) < 1e-3 * np.nanmax(np.abs(result.values))


@pytest.mark.parametrize("name", ["robin", "source", "heated"])
def test_a_field_whose_points_share_walks_corrects_a_bad_guide(name, always, jobs, monkeypatch):
    solution = Elements.solution
    monkeypatch.setattr(Elements, "solution", lambda self: (good := solution(self)) * 0.8 + 0.2 * np.sin(3 * good))
    for constant, value in {"POOLED_FROM": 0, "FEWEST_DISCS": 6}.items():
        monkeypatch.setattr(shared, constant, value)
    monkeypatch.setattr(shared.SharedReplicates, "pays", lambda self: True)
    result = mcpde.solve(problem_of(name, grid=[12, 12]), rtol=2e-2, **RUN)
    walked = [e for e in result.estimates if e.samples]
    errors = np.array([e.value for e in walked]) - truth_of(name, [e.about["point"] for e in walked])
    assert isinstance(jobs[-1], shared.SharedReplicates)
    assert np.abs(errors / [e.stderr for e in walked]).max() < 5.5


def test_long_steps_are_picked_more_often_and_count_for_less(always, jobs, monkeypatch):
    monkeypatch.setattr(effort, "LONG_WALK", 0)
    monkeypatch.setattr(effort, "choose_effort", lambda *_: effort.Effort(8, 0.1, 1 / 8, 100.0, 1.0, 1.0))
    assert abs(scores_of(mcpde.solve(problem_of("insulated"), atol=1e-3, **RUN), "insulated")[0]) < 4.5
    job, generator = jobs[-1], np.random.default_rng(0)
    walkers = Walkers(job.starts.repeat(5000, axis=0), np.zeros(5000), reach=np.full(5000, 1 / 8))
    moves, visits = job.kernel.trace(walkers, generator, 100_000)
    rows, chance = job.control.pick(visits, moves.place, generator)
    room = job.posed.process.space.nearest(visits.place).distance
    counted = room[rows] / chance
    assert abs(counted.sum() - room.sum()) < 4.5 * np.linalg.norm(counted)
    assert room[rows].mean() > room.mean() + 9 * room.std() / len(rows) ** 0.5 and 0.07 < len(rows) / len(room) < 0.13


def test_only_a_run_that_is_long_enough_builds_a_guide(jobs):
    for rtol in (1e-3, 3e-6):
        result = mcpde.solve(problem_of("insulated"), rtol=rtol, **RUN)
        assert abs(scores_of(result, "insulated")[0]) < 4.5
    assert [isinstance(job, ControlledWalks) for job in jobs] == [False, True]


def test_threads_and_a_resumed_run_give_the_same_bits(always, tmp_path):
    runs = [{"threads": 1}, {"threads": 2, "checkpoint": tmp_path / "a.run"}, {"checkpoint": tmp_path / "a.run"}]
    first, *others = (mcpde.solve(problem_of("insulated"), rtol=1e-4, seed=1, **run) for run in runs)
    assert all(other.estimates == first.estimates for other in others) and "resumed" in others[1].notes[-1]


@pytest.mark.parametrize(
    ("box", "data", "cause"),
    [
        ([[0, 9], [0, 1]], "y + 1e6*(x == 9)", "places that few walks reach"),
        ([[0, 1], [0, 1]], "x + 0.1*exp(-((x - 0.3137)/1e-6)**2)", "detail too fine"),
    ],
)
def test_a_guide_that_walks_could_not_check_is_not_used_and_the_result_says_so(box, data, cause, monkeypatch):
    monkeypatch.setattr(control, "WORTHWHILE", 0.0)
    problem = mcpde.Problem(domain={"box": box}, boundary={"dirichlet": data}, query={"points": [[0.5, 0.5]]})
    result = mcpde.solve(problem, atol=0.5, **RUN)
    assert any("went without controlled walks" in note and cause in note for note in result.notes)


def test_the_run_goes_on_where_no_mesh_fits(monkeypatch):
    monkeypatch.setattr(control, "WORTHWHILE", 0.0)
    monkeypatch.setattr("mcpde.tiling.meshes.meshing.MOST_EDGES", 3)
    result = mcpde.solve(problem_of("insulated"), rtol=1e-2, **RUN)
    assert abs(scores_of(result, "insulated")[0]) < 4.5 and "no mesh fits" in result.notes[0]


@pytest.mark.parametrize("unit", [1, 1e200, 1e-200])
def test_data_that_jump_within_a_wall_need_few_walks_in_any_unit(unit, always):
    tables = {"boundary": {"dirichlet": f"{unit}*(x > 0.5)"}, "query": {"points": [[0.5, 0.3]]}}
    result = mcpde.solve(mcpde.Problem(domain={"box": [[0, 1]] * 2}, **tables), rtol=1e-4, **RUN)
    assert abs(result.values[0] - unit / 2) < 4.5 * result.stderrs[0] and result.estimates[0].samples < 3000
