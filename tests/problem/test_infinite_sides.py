from math import inf

import numpy as np
import pytest

import mcpde
from mcpde.problem.infinite_sides import finite_bounds, infinite_sides
from mcpde.problem.shapes import Shapes


def problem(box, **tables):
    tables = {"boundary": {"dirichlet": "x"}, "query": {"points": [[0.5] * len(box)]}} | tables
    return mcpde.Problem(domain={"box": box}, **tables)


def test_the_bounds_hold_all_that_is_finite():
    given = problem(
        [[-inf, inf], [0, inf], [-inf, inf]],
        body={"ball": {"center": [0, 3, 0], "radius": 1}},
        material={"box": [[-inf, inf], [-inf, 7], [-inf, inf]], "diffusivity": 2},
    )
    assert infinite_sides(given).tolist() == [[True, False, True], [True, True, True]]
    assert finite_bounds(Shapes(given, [])).tolist() == [[-1, 0, -1], [1, 7, 1]]
    assert infinite_sides(problem([[0, 1]])) is None


@pytest.mark.parametrize("pair", [[inf, inf], [inf, 0], [0, -inf], [np.nan, 1], [0, 1e200]])
def test_a_side_at_the_wrong_infinity_is_refused(pair):
    with pytest.raises(mcpde.InputError, match=r"domain\.box: each pair must have low below high"):
        mcpde.solve(problem([pair]))


def test_an_endless_body_is_cut_off_by_the_domain_and_stays_endless_in_a_stored_result(tmp_path):
    walls = [{"label": "far", "dirichlet": 1}, {"dirichlet": 0}]
    result = mcpde.solve(problem([[0, 4]], body={"name": "far", "box": [[2, inf]]}, boundary=walls), rtol=0.01, seed=1)
    assert abs(result.estimates[0].value - 0.25) < 4 * result.estimates[0].stderr + 1e-9
    result.save(tmp_path / "run.json")
    assert mcpde.load_result(tmp_path / "run.json").problem["body"][0]["box"] == [[2, "inf"]]


def test_an_endless_body_beyond_the_domain_is_refused():
    with pytest.raises(mcpde.InputError, match="lies outside the domain"):
        mcpde.solve(problem([[0, 1]], body={"box": [[50, inf]]}))
