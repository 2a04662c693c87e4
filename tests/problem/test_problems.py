"""What a problem means, and what is refused."""

import numpy as np
import pytest
import shapely

import mcpde
from mcpde.api import pose_problem
from shapes import L_SHAPE, assert_agrees

SQUARE = {"domain": {"box": [[0, 1], [0, 1]]}, "boundary": [{"dirichlet": "x"}], "query": {"points": [[0.3, 0.5]]}}
ENDS = [
    {"name": "left", "where": "x == 0", "kind": "absorbing"},
    {"name": "right", "where": "x == 1", "kind": "absorbing"},
    {"name": "sides", "kind": "reflecting"},
]


def solve(**tables):
    return mcpde.solve(mcpde.Problem(**SQUARE | tables), samples=30_000, seed=1)


def governed(boundary, **tables):
    """The edges of each entry, in the user's coordinates."""
    process = pose_problem(mcpde.Problem(**SQUARE | tables | {"boundary": boundary})).process
    return [process.frame.to_user(process.space.edges[process.space.condition == i]) for i in range(len(boundary))]


def test_trefethens_l_shape():
    result = solve(domain={"polygon": L_SHAPE}, boundary={"dirichlet": "x**2"}, query={"points": [0.99, 0.99]})
    assert_agrees(result, [1.026791926])
    assert result.exact and result.method == "rectangle" and not result.warnings


def test_callables_and_shapely_give_the_same_bits_as_text():
    plain = solve(boundary=[{"where": "x == 0", "neumann": 0}, {"dirichlet": "x*y"}])
    boundary = [{"where": lambda x: x == 0, "neumann": 0}, {"dirichlet": lambda a, b: a * b}]
    assert solve(domain=shapely.box(0, 0, 1, 1), boundary=boundary).estimates == plain.estimates


def test_queries_on_the_process():
    def ask(**query):
        return solve(equation={"sigma": 1}, boundary=ENDS, query={"points": [0.3, 0.5], **query})

    assert_agrees(ask(hit="right"), [0.3])
    assert_agrees(ask(expect="t"), [0.21])
    assert_agrees(ask(expect="x**2 - t", time=0.1), [0.09])
    k = np.pi * np.arange(1, 50)
    modes = np.sin(0.3 * k) * np.exp(-0.05 * k**2) * 2 / k
    assert_agrees(ask(survive=True, time=0.1), [2 * modes[::2].sum()])
    assert_agrees(ask(hit="right", time=0.1), [0.3 + modes @ (-1) ** np.arange(1, 50)])


def test_a_robin_wall_can_be_hit():
    boundary = [ENDS[0], {"name": "right", "where": "x == 1", "robin": {"h": 2, "ambient": 7}}, ENDS[2]]
    result = solve(boundary=boundary, query={"points": [0.3, 0.5], "hit": "right"})
    assert_agrees(result, [0.2])
    assert "ambient" in result.notes[0]


def test_absorption_needs_no_absorbing_wall():
    assert_agrees(solve(equation={"absorption": 4, "source": 2}, boundary={"neumann": 0}), [0.5])


def test_points_on_the_boundary_and_at_time_zero():
    boundary = [{"where": "x == 0 or x == 1", "dirichlet": "x + 1"}, {"neumann": 0}]
    result = solve(boundary=boundary, query={"points": [[1, 0.5], [0, 0], [0.4, 1], [0.4, -1e-8]]})
    assert_agrees(result, [2, 1, 1.4, 1.4])
    assert result.stderrs[:2].tolist() == [0, 0]
    assert solve(equation={"initial": "y"}, query={"points": [0.3, 0.5], "time": 0}).values == [0.5]


def test_data_survive_rounding_on_slanted_edges():
    triangle = {"polygon": [[0.1, 0.1], [0.9, 0.1], [0.1, 0.9]]}
    assert_agrees(solve(domain=triangle, boundary={"dirichlet": "x + sqrt(1 - x - y)**2"}), [0.5])
    hit = solve(domain=triangle, boundary={"dirichlet": "(x + y == 1) + (x == 0.1) + (y == 0.1)"})
    assert_agrees(hit, [1])


def test_an_edge_is_cut_exactly_where_the_condition_changes():
    door, _ = governed([{"where": "y == 0 and 0.3 < x <= 0.3004", "dirichlet": 1}, {"neumann": 0}])
    assert door == pytest.approx(np.array([[[0.3, 0], [0.3004, 0]]]), abs=1e-13)


def test_a_condition_takes_no_sliver_of_the_next_edge():
    sharp = {"polygon": [[0, 0], [1, 0], [1, 0.01], [0.5, 1]]}
    floor, rest = governed([{"where": "y == 0", "dirichlet": 1}, {"neumann": 0}], domain=sharp)
    assert (len(floor), len(rest)) == (1, 3)


TWO_PARTS = shapely.MultiPolygon([shapely.box(0, 0, 1, 1), shapely.box(2, 0, 3, 1)])
WALLED_OFF = {"polygon": [[0, 0], [3, 0], [3, 1], [0, 1]], "holes": [[[2, 0], [2, 1]]]}
ONE_DOOR = [{"where": "x == 0", "dirichlet": 0}, {"neumann": 0}]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"equation": {"sorce": 1}}, "equation: unknown key 'sorce'; did you mean 'source'"),
        ({"equation": {"source": "t"}}, "equation.source.*steady"),
        ({"equation": {"source": [1]}}, "equation.source.*number or an expression"),
        ({"equation": {"source": "log(x - 2)"}}, r"equation.source.*NaN\) at \("),
        ({"equation": {"source": lambda x: float(x)}}, "NumPy"),
        ({"equation": {"initial": 1}}, "add time"),
        ({"equation": {"diffusivity": -1}}, "positive definite"),
        ({"equation": {"diffusivity": [[1, 0.5], [0, 1]]}}, "symmetric"),
        ({"equation": {"diffusivity": 1, "sigma": 1}}, "exclude each other"),
        ({"equation": {"drift": [1]}}, "list of 2"),
        ({"boundary": [{"where": "x == 0", "dirichlet": 0}]}, "covers the boundary near"),
        ({"boundary": [{"where": "x == 0.5", "dirichlet": 0}, {"neumann": 0}]}, "selects no part"),
        ({"boundary": [{"dirichlet": 0}, {"neumann": 0}]}, r"boundary\[2\].*selects no part"),
        ({"boundary": [{"label": "inlet", "dirichlet": 0}]}, "no label 'inlet'"),
        ({"boundary": [{"dirichlet": 0, "neumann": 0}]}, "exclude each other"),
        ({"boundary": [{"dirichlet": "1/x"}]}, "infinite"),
        ({"boundary": [{"robin": {"h": -1}}]}, "negative"),
        ({"boundary": [{"neumann": 0}]}, "ever absorbed"),
        ({"domain": TWO_PARTS, "boundary": ONE_DOOR}, r"around \(2.5, 0.5\) is ever absorbed"),
        ({"domain": WALLED_OFF, "boundary": ONE_DOOR}, r"around \(2.5, 0.5\) is ever absorbed"),
        ({"domain": {"polygon": [[0, 0], [1, 1], [1, 0], [0, 1]]}}, r"intersects itself at \(0.5, 0.5\)"),
        ({"domain": {"polygon": [[0, 0], [1, 1], [2, 2]]}}, "no area"),
        ({"domain": {"polygon": L_SHAPE, "holes": [[[5, 5], [6, 5], [6, 6]]]}}, "inside the outline"),
        ({"domain": {"box": [[1, 0], [0, 1]]}}, "low below high"),
        ({"query": {"points": [[1.5, 0.5]]}}, "outside the domain"),
        ({"query": {"points": [[0.5]]}}, "2 finite number"),
        ({"query": {"points": [0.5, 0.5], "survive": True}}, "add time"),
        ({"boundary": ENDS, "query": {"points": [0.5, 0.5], "hit": "rihgt"}}, "did you mean 'right'"),
        ({"boundary": ENDS, "query": {"points": [0.5, 0.5], "hit": "sides"}}, "reflects"),
        ({"solver": {"kernel": "rectangel"}}, "did you mean 'rectangle'"),
        ({"solver": {"rtol": 0}}, "solver.rtol.*greater than 0"),
        ({"solver": {"kernel": "rectangle"}, "equation": {"drift": ["x", 0]}}, "does not support a drift that varies"),
    ],
)
def test_refusals(tables, words):
    with pytest.raises(mcpde.InputError, match=words):
        solve(**tables)


def test_what_a_table_of_points_leaves_out_is_noted(tmp_path):
    (tmp_path / "probes.csv").write_text("name,x,y\nfirst,0.2,0.3\nsecond,0.4,0.5\n")
    query = {"points": tmp_path / "probes.csv"}
    problem = mcpde.Problem(domain={"box": [[0, 1]] * 2}, boundary={"dirichlet": "x"}, query=query)
    result = mcpde.solve(problem, samples=100, seed=1)
    assert len(result.values) == 2 and any(note.startswith("probes.csv: ignored the text") for note in result.notes)
