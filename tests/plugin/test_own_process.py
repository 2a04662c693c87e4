"""Jumps of mean length 0.1 on [0, 1]. They overshoot by an exponential length, which gives the closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

import mcpde
from mcpde.api import pose_problem, registry
from mcpde.planning.explain import explain
from mcpde.plugin import Estimator, Kernel, Moves

ENDS = [{"name": "right", "where": "x > 0.5", "kind": "absorbing"}, {"kind": "absorbing"}]


@pytest.fixture(autouse=True)
def jumps(own_registry, plugin_files):
    registry().add_file(plugin_files / "jumps.py")
    return registry().find("kernel", "jumps")


def problem(boundary=ENDS, domain=None, source=(), **query):
    tables = {"domain": domain or {"box": [[0, 1]]}, "source": source or [], "solver": {"kernel": "jumps"}}
    return mcpde.Problem(boundary=boundary, query=query, **tables)


def solve(stated, **settings):
    return mcpde.solve(stated, **{"seed": 1, "threads": 1} | settings)


def assert_near(result, truth, share=0.05):
    assert (abs(result.values - truth) <= 4 * result.stderrs).all() and result.stderrs.max() < share * np.max(truth)


def test_data_are_read_where_a_walker_lands():
    assert_near(solve(problem({"dirichlet": "x"}, points=[[0.1]]), rtol=0.02), 0.1)
    assert_near(solve(problem(points=[[0.1]], hit="right"), rtol=0.02), 1 / 6)
    ends = mcpde.exits(problem(points=[[0.1]]), 4000, seed=1)
    assert stats.kstest(abs(ends.place[:, 0] - 0.5) - 0.5, "expon", (0, 0.1)).pvalue > 1e-4


def test_a_kernel_that_does_not_say_so_may_not_land_there(jumps):
    mcpde.register(type("Silent", (jumps,), {"own_process": False}))
    with pytest.raises(mcpde.McpdeError, match=r"outside the domain.*own_process"):
        solve(problem({"dirichlet": "x"}, points=[[0.1]]))


def test_it_is_never_chosen_unasked(jumps):
    with pytest.raises(mcpde.InputError, match="priority = None"):
        mcpde.register(type("Eager", (jumps,), {"priority": 500}))


def test_a_rare_event_goes_by_splitting():
    stated, time, length = problem(points=[[0.5]], time=20, hit="right"), 20, 0.016
    result = solve(stated, options={"length": length}, samples=20_000)
    assert result.estimates[0].details["sampling"] == "splitting"
    assert_near(result, chance_to_pass(0.5 / length, time), 0.15)
    plan = explain(pose_problem(stated), registry(), stated.solver)
    assert "rare goes to multilevel splitting" in plan.further[-1]
    with pytest.raises(mcpde.InputError, match="process of its own; use splitting"):
        solve(stated, sampling="guided")


def chance_to_pass(distance, time):
    """For unit jumps at unit rate, the time of passage has the transform (1 - r) exp(-r distance), r² = s / (1 + s)."""
    import mpmath

    def transform(s):
        root = mpmath.sqrt(s / (1 + s))
        return (1 - root) * mpmath.exp(-root * distance) / s

    with mpmath.workdps(30):
        return float(mpmath.invertlaplace(transform, time, method="dehoog"))


def test_data_that_only_a_long_jump_meets_are_not_taken_for_zero():
    [found] = solve(problem({"dirichlet": "x > 4"}, points=[[0.5]]), samples=2000).estimates
    assert found.ci[0] <= 0.5 * math.exp(-30) < found.ci[1]


def test_a_walker_may_jump_into_another_part():
    parts = {"boxes": [[[0, 1]], [[1.1, 2]]]}
    walls = [{"name": "far", "where": "x > 1.9", "kind": "absorbing"}, {"kind": "absorbing"}]
    [found] = solve(
        problem(walls, parts, points=[[0.5]], hit="far"),
        samples=500,
        options={"length": 0.01},
        max_seconds=60,
        sampling="independent",
    ).estimates
    assert found.value == 0 < found.ci[1]


class Hops(Kernel):
    """Goes 0.3 to the right in one hop, so the answer is the data a whole number of hops further on."""

    name, own_process, supports = "jumps", True, frozenset({"polygon"})

    def step(self, walkers, generator):
        place, space = walkers.place + self.process.frame.matrix @ [0.3, 0], self.process.space
        return Moves(place, np.where(space.contains(place), -1, space.nearest(place).piece))


def test_a_field_and_a_mean_use_no_solution_of_the_equation():
    mcpde.register(Hops)
    square = {"domain": {"box": [[0, 1], [0, 1]]}, "boundary": {"dirichlet": "x"}}
    field = solve(problem(**square, grid=[24, 24]), samples=64)
    x = field.grid["x"][1:-1]
    assert field.values[1:-1, 1:-1] == pytest.approx(np.tile(x + 0.3 * np.ceil((1 - x) / 0.3), (22, 1)))
    assert_near(solve(problem(**square, mean="domain"), rtol=1e-4), 1 + 0.9 * 0.15 + 0.1 * 0.25)


def test_what_relies_on_the_equation_is_refused():
    class Controlled(Estimator):
        name, purpose, draw = "controlled", "", None

    mcpde.register(Controlled)
    walls = [{"name": "all", "dirichlet": "x"}]
    for stated, settings in [
        (problem(walls, points=[[0.5]], gradient=True), {}),
        (problem(walls, flux="all"), {}),
        (problem(walls, points=[[0.5]], source={"point": [0.3], "strength": 1}), {}),
        (problem(walls, points=[[0.5]]), {"sampling": "controlled"}),
    ]:
        with pytest.raises(mcpde.InputError, match="relies on the equation"):
            solve(stated, **settings)


def test_concentrated_data_are_not_solved_for_apart():
    mcpde.register(Hops)
    spike = {"dirichlet": "exp(-((x - 1)^2 + (y - 0.5)^2) / 1e-8)"}
    result = solve(problem(spike, {"box": [[0, 1], [0, 1]]}, points=[[0.5, 0.5]]), samples=1000)
    assert result.values[0] == 0 and not any("own law" in note for note in result.notes)
