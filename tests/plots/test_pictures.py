import numpy as np
import pytest
import shapely
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import mcpde
from mcpde.plots import walks
from mcpde.plots.pictures import save_picture

NAME = r"<b>$\nonsense$"
DOOR = [{"where": "x == 0", "name": NAME, "kind": "absorbing"}, {"kind": "absorbing"}]


def solve(domain, boundary, query, equation=None, samples=64):
    problem = mcpde.Problem(domain=domain, equation=equation or {}, boundary=boundary, query=query)
    return mcpde.solve(problem, samples=samples, seed=1, threads=1)


@pytest.fixture
def axis():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def field():
    return solve(
        shapely.Polygon([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]), {"dirichlet": "x"}, {"grid": [9, 9]}
    )


def test_the_field_and_its_error_go_onto_the_given_axis_cut_to_the_domain(field):
    for show, expected in (("value", field.values), ("error", field.stderrs)):
        axis = Figure().add_subplot()
        assert field.plot(show, axis) is axis
        [image], inside = axis.images, ~np.isnan(expected)
        assert np.array_equal(image.get_array()[inside], expected[inside])
        clip = image.get_clip_path().get_fully_transformed_path()
        assert clip.contains_points(axis.transData.transform([[0.5, 1.5], [1.1, 1.1]])).tolist() == [True, False]


def test_small_probabilities_get_a_log_scale(field, axis):
    result = solve({"box": [[0, 4], [0, 1]]}, DOOR, {"grid": [33, 9], "hit": NAME})
    assert isinstance(result.plot(ax=axis).images[0].norm, LogNorm)
    assert not isinstance(result.plot(ax=axis, log=False).images[1].norm, LogNorm)
    assert not isinstance(field.plot(ax=axis).images[2].norm, LogNorm)


def test_walks_of_a_stored_result_start_inside_and_end_on_the_boundary(field, axis, tmp_path):
    field.save(tmp_path / "r.json")
    shape = shapely.from_wkt(field.problem["domain"]["polygon"]["wkt"])
    lines = mcpde.load_result(tmp_path / "r.json").plot("walks", axis).lines
    paths = [line.get_xydata() for line in lines if line.get_linewidth() < 0.5]
    assert len(paths) == 6
    for path in paths:
        assert shape.buffer(1e-9).contains(shapely.MultiPoint(path[~np.isnan(path[:, 0])]))
        assert shape.boundary.distance(shapely.Point(path[-1])) < 1e-9


def test_the_histogram_of_exit_times_has_the_true_mean(axis):
    boundary = [{"where": "x == 0 or x == 3", "kind": "absorbing"}, {"kind": "reflecting"}]
    result = solve({"box": [[0, 3], [0, 1]]}, boundary, {"points": [[1, 0.5]]}, {"sigma": 1})
    heights, edges, _ = result.plot("exit-times", axis).patches[0].get_data()
    shares = heights * np.diff(edges)
    beyond = (1 - shares.sum()) * (edges[-1] + 18 / np.pi**2)  # the tail is exponential
    assert shares @ (edges[1:] + edges[:-1]) / 2 + beyond == pytest.approx(2, abs=4 * 1.83 / 20_000**0.5)


def test_convergence_ends_at_the_estimate(axis):
    result = solve({"box": [[0, 1], [0, 1]]}, DOOR, {"points": [[0.3, 0.5]], "hit": NAME}, samples=5000)
    assert result.plot("convergence", axis).lines[0].get_xydata()[-1].tolist() == [5000, result.stderrs[0]]


def test_every_picture_of_points_takes_any_name(tmp_path):
    result = solve({"box": [[0, 1], [0, 1]]}, DOOR, {"points": [[0.3, 0.5]], "hit": NAME})
    save_picture(tmp_path / "all.svg", result, ["value", "error", "convergence", "exit-times"], replay=result._replay)
    assert "nonsense" in (tmp_path / "all.svg").read_text()


def test_what_cannot_be_drawn_is_refused(field, axis, tmp_path):
    solve({"box": [[0, 1], [0, 1]]}, {"dirichlet": lambda x: x}, {"points": [[0.3, 0.5]]}).save(tmp_path / "r.json")
    with pytest.raises(mcpde.InputError, match="Python functions"):
        mcpde.load_result(tmp_path / "r.json").plot("walks", axis)
    with pytest.raises(mcpde.InputError, match="no values at 3"):
        field.plot(ax=axis, time=3)


def test_a_walk_that_is_not_followed_to_its_end_gets_no_end_mark(field, axis, monkeypatch):
    assert {line.get_marker() for line in field.plot("walks", axis).lines} == {"None", "o", "*"}
    monkeypatch.setitem(walks.follow.__globals__, "MOST_ROUNDS", 3)
    cut = field.plot("walks", Figure().add_subplot())
    assert {line.get_marker() for line in cut.lines} == {"None", "X", "*"} and "not followed" in cut.get_title()


def test_points_on_a_line_are_drawn_against_x(axis):
    result = solve({"box": [[0, 1]]}, {"dirichlet": "x"}, {"points": [[0.25], [0.5]]})
    assert result.plot(ax=axis).lines[0].get_xydata().tolist() == [[0.25, result.values[0]], [0.5, result.values[1]]]
