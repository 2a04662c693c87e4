"""Values, gradients and fields from cycles, against closed forms and finite elements."""

import math
import pickle

import numpy as np
import pytest
import skfem
from skfem.models import laplace, mass, unit_load

import mcpde
from mcpde.api import pose_problem, registry
from mcpde.estimators.cycles import legs, levels
from mcpde.estimators.cycles.walks import CycleWalks
from mcpde.estimators.estimator import Request
from mcpde.planning.explain import explain
from mcpde.planning.kernels import prepare
from mcpde.problem.settings import Settings
from mcpde.runtime.chunks import Chunk, run_chunk
from mcpde.runtime.estimates import estimates_of, warnings_of
from mcpde.runtime.stage import Outcome, Task
from mcpde.runtime.stopping import Goal

L_SHAPE = {"polygon": [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]}


def air(h, ambient=0):
    return {"robin": {"h": h, "ambient": ambient}}


def slab(h, dimension=2, equation=None, **query):
    """The solution is 1 / h + (1 - x²) / 2."""
    return mcpde.Problem(
        domain={"box": [[-1, 1]] + [[0, 1]] * (dimension - 1)},
        equation={"source": 1} | (equation or {}),
        boundary=[{"where": "abs(x) == 1", **air(h)}] + [{"neumann": 0}] * (dimension > 1),
        query=query if "grid" in query else {"points": [[x] + [0.5] * (dimension - 1) for x in (0, 0.9)]} | query,
    )


def plan_of(problem):
    return explain(pose_problem(problem), registry(), problem.solver)


def solved(problem, **settings):
    assert "cycles" in plan_of(problem).estimator
    result = mcpde.solve(problem, **{"seed": 1, "threads": 1, "rtol": 1e-2} | settings)
    assert not result.warnings
    return result


def misses(result, truth):
    return np.array([(e.value - true) / e.stderr for e, true in zip(result.estimates, truth, strict=True)])


def assert_right(result, truth, error):
    assert np.abs(misses(result, truth)).max() < 4.5
    assert max(estimate.stderr for estimate in result.estimates) < error


def job_of(problem):
    posed, kernel = prepare(pose_problem(problem), registry(), problem.solver)
    return CycleWalks.of(Request(posed, kernel, posed.interior[:2], problem.solver))


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_error_is_that_of_the_variation_and_not_of_the_level(dimension):
    assert_right(solved(slab(1e-8, dimension)), 1e8 + np.array([0.5, 0.095]), error=0.15)


def test_the_cost_does_not_depend_on_the_biot_number(monkeypatch):
    moved, step = [], legs.take_step
    monkeypatch.setattr(legs, "take_step", lambda k, w, g: moved.append(len(w.place)) or step(k, w, g))
    costs = []
    for h in (1e-3, 1e-8):
        moved.clear()
        solved(slab(h, 1))
        costs.append(sum(moved))
    assert 0.5 < costs[1] / costs[0] < 2


def fin(length=60, h=3e-4):
    """Its solution is cosh(m (length - x)) cos(m y), for a base that fits."""
    m = math.sqrt(2 * h * (1 - h / 6 + h**2 / 45))
    return mcpde.Problem(
        domain={"box": [[0, length], [-0.5, 0.5]]},
        boundary=[
            {"where": "x == 0", "dirichlet": f"{math.cosh(m * length)}*cos({m}*y)"},
            {"where": f"x == {length}", "neumann": 0},
            air(h),
        ],
        query={"points": [[length / 2, 0], [length, 0.5]]},
    ), [math.cosh(m * length / 2), math.cos(m / 2)]


def test_a_thin_fin_on_a_wall_of_fixed_temperature():
    problem, truth = fin()
    assert_right(solved(problem), truth, error=3e-3)


@pytest.mark.parametrize("is_wrong", [False, True])
def test_a_wrong_restart_law_is_caught(is_wrong, monkeypatch):
    """The solution is x. The wrong law restarts at random, wherever the step ends."""
    exits = legs.split_exits

    def careless(start, generator):
        return exits(start, generator)[0], generator.random(len(start)) < 0.5

    monkeypatch.setattr(legs, "split_exits", careless if is_wrong else exits)
    problem = mcpde.Problem(domain={"box": [[-1, 1]]}, boundary=air(1e-6, "1000001*x"), query={"points": [[0.9]]})
    assert (abs(misses(solved(problem, atol=0.03), [0.9])[0]) > 4.5) == is_wrong


def test_weak_absorption_with_flux_walls_and_a_source_that_varies():
    walls = [{"where": "x == 0", "neumann": -1}, {"where": "x == 2 or x == 1", "neumann": 1}, {"neumann": 0}]
    equation = {"absorption": 1e-4, "source": "1 + 1e-4*x + (pi**2 + 1e-4)*cos(pi*y)"}
    problem = mcpde.Problem(domain=L_SHAPE, equation=equation, boundary=walls, query={"points": [[2, 0], [0.25, 1]]})
    assert_right(solved(problem), 1e4 + np.array([3, -0.75]), error=1)


def test_absorption_along_a_channel():
    walls = [{"where": "x == 0", "dirichlet": 1}, {"where": "x == 80", "neumann": 0}, air(1e-12)]
    problem = mcpde.Problem(
        domain={"box": [[0, 80], [0, 1]]},
        equation={"absorption": 4e-4, "source": 2e-4},
        boundary=walls,
        query={"points": [[40, 0.5]]},
    )
    assert_right(solved(problem), [0.5 + 0.5 * math.cosh(0.8) / math.cosh(1.6)], error=1e-3)


def test_a_small_heater_against_finite_elements():
    spot, points = "exp(-((x + 0.5)**2 + (y - 0.5)**2)/2e-4)/(2e-4*pi)", [[0.5, -0.5], [-0.5, 0.25]]
    basis = skfem.Basis(skfem.MeshTri.init_lshaped().refined(5), skfem.ElementTriP2())
    rim = basis.boundary()
    load = basis.point_source(np.array([-0.5, 0.5])) + 1e-5 * 300 * unit_load.assemble(rim)
    field = skfem.solve(laplace.assemble(basis) + 1e-5 * mass.assemble(rim), load)
    polygon = [[-1, -1], [1, -1], [1, 0], [0, 0], [0, 1], [-1, 1]]
    problem = mcpde.Problem(
        domain={"polygon": polygon}, equation={"source": spot}, boundary=air(1e-5, 300), query={"points": points}
    )
    assert_right(solved(problem), basis.probes(np.array(points).T) @ field, error=10)


def test_separate_parts_have_levels_of_their_own():
    problem = mcpde.Problem(
        domain={"boxes": [[[0, 2]], [[3, 4]]]}, equation={"source": 1}, boundary=air(1e-7), query={"points": [[1], [4]]}
    )
    assert_right(solved(problem), [1e7 + 0.5, 5e6], error=1e5)


def test_gradients():
    for estimate, slope in zip(solved(slab(1e-7, gradient=True), atol=0.1).estimates, (0, -0.9), strict=True):
        found, error = (np.array(estimate.details[key]) for key in ("gradient", "gradient_stderr"))
        assert (np.abs(found - [slope, 0]) < 4.5 * error).all()
        assert error.max() <= 0.1


def test_totals():
    problem = mcpde.Problem(
        domain={"box": [[-1, 1], [0, 1]]},
        equation={"source": 1},
        boundary=[{"name": "air", "where": "abs(x) == 1", **air(1e-7)}, {"neumann": 0}],
        query={"flux": ["air"], "mean": ["domain"]},
    )
    flux, mean = mcpde.solve(problem, seed=1).estimates
    assert abs(abs(flux.value) - 2) < 4.5 * flux.stderr < 1e-6
    assert abs(mean.value - 1e7 - 1 / 3) < 4.5 * mean.stderr < 0.5


def test_a_field():
    estimates = solved(slab(1e-7, grid=[5, 3]), rtol=1e-8).estimates
    found = np.array([(e.value - 1e7 - (1 - e.about["point"][0] ** 2) / 2, e.stderr) for e in estimates])
    assert (np.abs(found[:, 0]) < 4.5 * found[:, 1]).all()
    assert found[:, 1].max() <= 0.1


def test_error_bars_are_true():
    """Without heat balance, so that the level is a ratio."""
    problem = mcpde.Problem(
        domain={"boxes": [[[-1, 1]], [[3, 4]]]},
        equation={"source": "1 + x**4"},
        boundary=air(1e-6),
        query={"points": [[0]]},
    )
    found = np.ravel([misses(mcpde.solve(problem, samples=1024, seed=seed), [1.2e6]) for seed in range(24)])
    assert abs(found.mean()) < 4 / 24**0.5
    assert 0.45 < found.std() < 1.65


def test_threads_a_resumed_run_and_a_pickled_job_give_the_same_bits(tmp_path):
    problem, path = slab(1e-6, 1), tmp_path / "run"
    whole = mcpde.solve(problem, samples=9216, seed=1, threads=1)
    mcpde.solve(problem, samples=2048, seed=1, threads=2, checkpoint=path)
    assert mcpde.solve(problem, samples=9216, seed=1, threads=3, checkpoint=path).estimates == whole.estimates
    job, chunk = job_of(problem), Chunk(1, 1, 1, 40, 64)
    assert run_chunk(job, chunk).mean == run_chunk(pickle.loads(pickle.dumps(job)), chunk).mean


def test_few_samples_still_show_the_error_of_the_levels():
    few = mcpde.solve(slab(1e-6, 1), samples=8, seed=1)
    assert "only 8 replicates" in few.warnings[0]
    job = job_of(slab(1e-6, 1))
    task = Task(run_chunk(job, Chunk(1, 1, 0, 0, 32)), ended="interrupt")
    outcome = Outcome(job, Goal.of(Settings(), job), [task])
    assert math.isnan(estimates_of(outcome, task, [{}])[0].value)
    assert "cannot tell its own error" in warnings_of(outcome, ["here"])[0]


def test_a_wall_that_no_cycle_finds_is_not_passed_over(monkeypatch):
    monkeypatch.setattr(levels, "MOST_CYCLES", 1000)
    walls = [{"where": "x == 0 and y < 1e-5 and z < 1e-5", "dirichlet": 0}, air(1e-4)]
    problem = mcpde.Problem(
        domain={"box": [[0, 1]] * 3}, equation={"source": 1}, boundary=walls, query={"points": [[0.5] * 3]}
    )
    with pytest.raises(mcpde.McpdeError, match="reach a small wall"):
        solved(problem)


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (slab(1), "too short"),
        (slab(1e-6, time=1e6), "not steady"),
        (slab(1e-6, equation={"drift": [1, 0]}), "do not support drift"),
        (slab(1e-6, equation={"absorption": "1e-6*x**2"}), "absorption varies"),
        (slab(1e-6, 5), "at most 4 dimensions"),
    ],
)
def test_inspect_says_why_cycles_are_not_taken(problem, reason):
    assert any(clause.startswith("not cycles") and reason in clause for clause in plan_of(problem).further)
