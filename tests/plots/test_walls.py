import itertools

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

import mcpde
from mcpde.plots.pictures import fill_figure

LEFT, RIGHT, BOTTOM = {"where": "x == 0"}, {"where": "x == 1"}, {"where": "y == 0"}
REST = {"neumann": 0}


def solve(*boundary, **query):
    query = {"points": [[0.5, 0.5]]} | query
    problem = mcpde.Problem(domain={"box": [[0, 1], [0, 1]]}, boundary=list(boundary), query=query)
    return mcpde.solve(problem, samples=64, seed=1, threads=1)


def drawn(result):
    figure = Figure()
    fill_figure(figure, result, None)
    FigureCanvasAgg(figure).draw()
    return figure.axes[0]


def warmth(axis, *points):
    """Red less blue, in the pixels around each point."""
    pixels = np.asarray(axis.figure.canvas.buffer_rgba(), float)[::-1]
    places = axis.transData.transform(points).round().astype(int)
    return [(pixels[y - 3 : y + 3, x - 3 : x + 3] @ [1, 0, -1, 0]).mean() for x, y in places]


@pytest.mark.parametrize("order", [1, -1])
def test_hot_is_red_and_cold_is_blue_in_any_order_and_after_storing(order, tmp_path):
    result = solve(*[LEFT | {"dirichlet": 100}, RIGHT | {"robin": {"h": 1, "ambient": 20}}][::order], REST)
    result.save(tmp_path / "r.json")
    for each in (result, mcpde.load_result(tmp_path / "r.json")):
        hot, cold, insulated = warmth(drawn(each), (0, 0.3), (1, 0.3), (0.5, 0))
        assert hot > 60 and cold < -60 and insulated == 0


@pytest.mark.parametrize("data", ["y - 2*t*y", lambda y, t: y - 2 * t * y], ids=["expression", "function"])
def test_a_varying_wall_is_coloured_along_its_length_at_the_time_of_the_query(data):
    bottom, top = warmth(drawn(solve({"dirichlet": data}, time=1)), (0, 0.05), (0, 0.95))
    assert bottom > 60 and top < -60


def test_a_stored_function_has_no_value_to_show(tmp_path):
    solve({"dirichlet": lambda y: y}).save(tmp_path / "r.json")
    assert np.abs(warmth(drawn(mcpde.load_result(tmp_path / "r.json")), (0, 0.05), (0, 0.95))).max() < 10


def test_a_target_is_hot_whatever_data_the_query_ignores():
    result = solve(LEFT | {"name": "door", "dirichlet": 0}, {"dirichlet": 100}, hit="door")
    door, other = warmth(drawn(result), (0, 0.5), (1, 0.5))
    assert door > 60 and other < -60


def test_each_kind_of_wall_has_its_own_line():
    axis = drawn(solve(LEFT | {"dirichlet": 1}, RIGHT | {"robin": {"h": 1}}, BOTTOM | {"neumann": 1}, REST))
    thin = [line for line in axis.lines if line.get_linewidth() < 2]
    assert len({(line.get_color(), str(line._unscaled_dash_pattern)) for line in thin}) == len(thin) == 4


def test_labels_of_close_points_are_rounded_and_apart():
    result = solve({"dirichlet": "100*x"}, points=[[0.45, 0.5], [0.5, 0.5], [0.55, 0.5]])
    labels = drawn(result).texts
    assert [label.get_text() for label in labels] == [f"{e.value:.1f} ± {e.stderr:.1f}" for e in result.estimates]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(map(Text.get_window_extent, labels), 2))
