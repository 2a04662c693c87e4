import json
import math

import numpy as np
import pytest
from scipy.special import erfc

import mcpde
from in_process import run_mcpde
from mcpde.api import pose_problem, registry
from mcpde.planning.explain import explain
from mcpde.plugin import Estimator, Table

L_SHAPE = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]


class Whole(Estimator):
    name, purpose = "whole", "it is simple"

    def draw(self, walkers, generator):
        return self.walks.scores(walkers, generator)


def registered(**attributes):
    return mcpde.register(type("Mine", (Whole,), attributes))


def problem(data="x^2 - y^2", solver=None, **query):
    query = query or {"points": [[0.7, 0.5]]}
    return mcpde.Problem(domain={"polygon": L_SHAPE}, boundary={"dirichlet": data}, query=query, solver=solver or {})


def solve(stated, **settings):
    return mcpde.solve(stated, **{"seed": 1, "threads": 1} | settings)


def plan_of(stated):
    return explain(pose_problem(stated), registry(), stated.solver)


def test_antithetic_walks_are_right_and_gain(plugin_files):
    registry().add_file(plugin_files / "antithetic.py")
    [pairs] = solve(problem(), sampling="antithetic", samples=20_000).estimates
    [singles] = solve(problem(), sampling="independent", samples=40_000).estimates
    assert abs(pairs.value - 0.24) < 4 * pairs.stderr and pairs.stderr < 0.9 * singles.stderr


def test_it_stops_at_its_accuracy_and_is_named():
    registered()
    result = solve(problem(), sampling="whole", rtol=0.02)
    assert 0.01 < result.stderrs[0] / 0.24 < 0.021 and "'whole', as it was asked for" in result.notes[-1]


def test_it_serves_a_grid_and_the_values_beside_gradients():
    registered(draw=lambda self, walkers, generator: 7 + generator.normal(0, 1e-6, len(walkers.place)))
    assert solve(problem(grid=[5, 5]), sampling="whole", samples=100).values[1, 1] == pytest.approx(7)
    sloped = solve(problem(points=[[0.7, 0.5]], gradient=True), sampling="whole", samples=4000)
    assert sloped.values[0] == pytest.approx(7)
    assert (abs(sloped.gradients - [1.4, -1]) < 4 * sloped.gradient_stderrs).all()


def slab(**query):
    """Steady, u = 1 - x/2. With a time it starts at -1, and is deep enough to count as a half-space."""
    walls = [{"name": "hot", "where": "x == 0", "dirichlet": 1}, {"name": "cold", "where": "x == 2", "dirichlet": 0}]
    equation = {"initial": -1} if "time" in query else {}
    return mcpde.Problem(domain={"box": [[0, 2]]}, equation=equation, boundary=walls, query=query)


@pytest.mark.parametrize(
    ("query", "truth"),
    [
        ({"flux": "hot", "mean": "domain"}, [0.5, 0.5]),
        ({"flux": "hot", "time": 0.1}, [2 / math.sqrt(0.1 * math.pi)]),
        ({"conductance": ["hot", "cold"]}, [0.5, -0.5, -0.5, 0.5]),
    ],
)
def test_it_serves_totals(query, truth):
    registered()
    result = solve(slab(**query), sampling="whole", samples=20_000)
    assert (abs(result.values - truth) < 4 * result.stderrs).all() and (result.stderrs < 0.05).all()
    assert "'whole', as it was asked for" in result.notes[-1]
    registered(draw=lambda self, walkers, generator: 2 * self.walks.scores(walkers, generator))
    doubled = solve(slab(**query), sampling="whole", samples=20_000)
    assert (abs(doubled.values - truth) > 4 * doubled.stderrs).any()


def test_it_serves_a_capacitance_in_open_space(plugin_files):
    """The balls share one wall, and are so far apart that each has the capacitance of a lone one."""
    registry().add_file(plugin_files / "antithetic.py")
    balls = [{"name": name, "ball": {"center": [x, 0, 0], "radius": 1}} for name, x in (("a", 0), ("b", 1000))]
    stated = mcpde.Problem(domain={"box": [[-math.inf, math.inf]] * 3}, body=balls, query={"capacitance": ["a", "b"]})
    found, lone = solve(stated, sampling="antithetic", samples=5000), 4 * math.pi * 8.8541878e-12
    assert (abs(found.values - lone * np.array([1, -1e-3, -1e-3, 1])) < 4 * found.stderrs + 2e-3 * lone).all()
    assert found.stderrs.max() < 0.1 * lone


def test_totals_are_refused_if_its_samples_depend_on_each_other():
    registered(independent=False)
    with pytest.raises(mcpde.InputError, match="'whole' gives no totals"):
        solve(slab(mean="domain"), sampling="whole")


def test_concentrated_data_are_added_back():
    """A unit source at the centre of a wide square, seen from so near that the square is a disc of radius 1.0787."""
    registered()
    stated = mcpde.Problem(
        domain={"box": [[-1, 1], [-1, 1]]},
        boundary={"dirichlet": 0},
        source={"point": [0, 0], "strength": 1},
        query={"points": [[0.05, 0]]},
    )
    [found] = solve(stated, sampling="whole", samples=4000).estimates
    assert abs(found.value - math.log(1.0787052 / 0.05) / (2 * math.pi)) < 4 * found.stderr + 1e-6


@pytest.mark.parametrize(
    ("priority", "settings", "taken"),
    [
        (None, {"samples": 1000}, "independent walks"),
        (0, {"samples": 1000}, "independent walks"),
        (50, {"samples": 1000}, "whole"),
        (50, {"samples": 20_000}, "balanced walks"),
        (150, {"samples": 20_000}, "whole"),
        (150, {"rtol": 1e-5}, "controlled walks"),
        (250, {"rtol": 1e-5}, "whole"),
        (250, {"sampling": "independent"}, "independent walks"),
    ],
)
def test_planning_ranks_it_and_says_why(priority, settings, taken):
    registered(priority=priority)
    plan = plan_of(problem(solver=settings))
    assert plan.estimator == taken and (taken == "whole") == (f"priority of {priority}" in plan.why_estimator)
    if "samples" in settings:
        assert any("'whole'" in note for note in solve(problem(), **settings).notes) == (taken == "whole")


@pytest.mark.parametrize(
    ("refusal", "words"),
    [(lambda cls, walks: "it needs a time", "it needs a time"), (lambda *_: 1 / 0, "ZeroDivision")],
)
def test_a_refusal_is_passed_on(refusal, words):
    registered(priority=300, refusal=classmethod(refusal))
    assert any(
        clause.startswith("not whole") and words in clause
        for clause in plan_of(problem(solver={"samples": 99})).further
    )
    with pytest.raises(mcpde.InputError, match=f"'whole' cannot serve.*{words}"):
        solve(problem(), sampling="whole")


def test_a_rare_value_goes_on_to_the_estimators_for_those():
    registered(priority=300)
    stated = mcpde.Problem(
        domain={"box": [[-1, 1]]},
        equation={"sigma": 1},
        boundary={"kind": "absorbing", "name": "ends"},
        query={"points": [[0]], "time": 0.03, "hit": "ends"},
    )
    [found] = solve(stated, rtol=0.05).estimates
    assert abs(found.value - 2 * erfc(1 / math.sqrt(0.06))) < 4 * found.stderr < 0.3 * found.value


def test_options_reach_it_and_are_checked():
    class Options(Table):
        level: float = 0

    registered(
        Options=Options,
        draw=lambda self, walkers, generator: generator.normal(self.options.level, 1e-6, len(walkers.place)),
    )
    assert solve(problem(), sampling="whole", options={"level": 3}, samples=100).values[0] == pytest.approx(3)
    for settings in ({"sampling": "whole", "options": {"level": "high"}}, {"options": {"level": 3}}):
        with pytest.raises(mcpde.InputError, match=r"solver\.options.*level"):
            solve(problem(), **settings)


def test_samples_that_depend_on_each_other_get_their_error_from_the_calls():
    def draw(self, walkers, generator):
        return generator.normal() + generator.normal(0, 0.01, len(walkers.place))

    registered(draw=draw, independent=False, chunk_size=16)
    [found] = solve(problem(), sampling="whole", samples=16 * 400).estimates
    assert found.stderr == pytest.approx(1 / 20, rel=0.15)


@pytest.mark.parametrize(
    ("attributes", "words"),
    [
        ({"draw": lambda self, walkers, generator: np.zeros(len(walkers.place) + 1)}, "shape"),
        ({"draw": lambda self, walkers, generator: np.full(len(walkers.place), np.nan)}, "NaN"),
        ({"draw": lambda self, walkers, generator: None}, "NoneType"),
        ({"draw": lambda self, walkers, generator: 1 / 0}, "ZeroDivisionError.*test_estimators.py"),
        ({"__init__": lambda self, walks, options: walks.nothing}, "setting it up.*AttributeError"),
    ],
)
def test_a_fault_stops_the_run_by_name(attributes, words):
    registered(**attributes)
    with pytest.raises(mcpde.McpdeError, match=f"the estimator 'whole' is at fault.*{words}"):
        solve(problem(), sampling="whole")


def test_a_checkpoint_notices_that_its_code_has_changed(tmp_path):
    registered(draw=lambda self, walkers, generator: generator.random(len(walkers.place)))
    solve(problem(), sampling="whole", samples=1000, checkpoint=tmp_path / "run")
    registered(draw=lambda self, walkers, generator: generator.random(len(walkers.place)) + 1)
    with pytest.raises(mcpde.InputError, match="the estimator 'whole'"):
        solve(problem(), sampling="whole", samples=2000, checkpoint=tmp_path / "run")


def test_the_commands(plugin_files, problem_file, capsys):
    flag = ["--plugin", plugin_files / "antithetic.py"]
    assert run_mcpde(["solve", problem_file, "--sampling", "antithetik", *flag]) == 2
    assert "did you mean 'antithetic'" in capsys.readouterr().err
    assert run_mcpde(["plugins", "--format", "json", *flag]) == 0
    listed = {(entry["role"], entry["name"]) for entry in json.loads(capsys.readouterr().out)}
    assert {("estimator", "antithetic"), ("estimator", "balanced walks"), ("writer", "csv")} <= listed
