import numpy as np
import pytest

import mcpde

L_SHAPE = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]


def solve(query, **tables):
    problem = mcpde.Problem(domain={"polygon": L_SHAPE}, boundary={"dirichlet": "x + 10*y"}, query=query, **tables)
    return mcpde.solve(problem, samples=64, seed=1, threads=1)


def test_the_grid_spans_the_bounds_and_is_masked_to_the_domain():
    result = solve({"grid": [5, 3]})
    assert {name: axis.tolist() for name, axis in result.grid.items()} == {"y": [0, 1, 2], "x": [0, 0.5, 1, 1.5, 2]}
    assert np.argwhere(np.isnan(result.values)).tolist() == [[2, 3], [2, 4]]
    assert [estimate.about["point"] for estimate in result.estimates[:2]] == [[0, 0], [0.5, 0]]
    assert result.estimates[-1] == mcpde.Estimate.known({"point": [1, 2]}, 21) and len(result.estimates) == 13


def test_a_window_and_a_line():
    assert solve({"grid": [2, 2], "window": {"y": [0.2, 0.4]}}).grid["y"].tolist() == [0.2, 0.4]
    line = solve({"grid": [4], "slice": {"x": 0.5}})
    assert list(line.grid) == ["y"] and line.estimates[3].about == {"point": [0.5, 2]}


def test_at_time_0_the_field_is_the_initial_state():
    result = solve({"grid": [5, 5], "time": [0, 0.1]}, equation={"initial": 7})
    assert result.values[0, 1, 1] == 7 and np.nanmax(result.stderrs[0]) == 0 < result.stderrs[1, 1, 1]


def test_points_at_several_times():
    result = solve({"points": [[0.5, 0.5], [0, 1]], "time": np.array([0.2, 0])}, equation={"initial": 7})
    assert [(e.about["time"], e.about["point"][0]) for e in result.estimates] == [
        (0.2, 0.5),
        (0.2, 0),
        (0, 0.5),
        (0, 0),
    ]
    assert result.values[1:].tolist() == [10, 7, 10]


def test_points_on_a_slit_with_two_values_are_left_out_and_counted():
    boundary = [{"where": "y == 0 and x >= 0", "neumann": 0}, {"dirichlet": "y"}]
    slit = {"polygon": [[-1, -1], [1, -1], [1, 0], [0, 0], [1, 0], [1, 1], [-1, 1]]}
    result = mcpde.solve(mcpde.Problem(domain=slit, boundary=boundary, query={"grid": [5, 5]}), samples=64)
    assert np.isnan(result.values[2, 3]) and "slit" in result.notes[-1]


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ({"grid": []}, "query.grid: give 1 to 2 counts"),
        ({"grid": [4, 1]}, "at least 2"),
        ({"grid": [4, 4, 4]}, "1 to 2 counts"),
        ({"grid": [10**6, 10**6]}, "more than 4,194,304"),
        ({"grid": [4], "slice": {"z": 1}}, "'z' is no coordinate"),
        ({"grid": [4], "slice": {"y": 9}}, "none of its points"),
        ({"grid": [4], "window": {"y": [0, 1]}}, "y is no axis of the grid"),
        ({"grid": [4, 4], "window": {"y": [1, 0]}}, "low well below high"),
        ({"points": [[0.5, 0.5]], "slice": {"y": 1}}, "slice applies to a grid"),
        ({"grid": [4, 4], "time": []}, "list of different numbers"),
        ({"grid": [4, 4], "time": [1, 1]}, "list of different numbers"),
        ({"grid": [4, 4], "time": [1, "a"]}, "list of different numbers"),
    ],
)
def test_a_faulty_grid_is_refused(query, words):
    with pytest.raises(mcpde.InputError, match=words):
        solve(query)
