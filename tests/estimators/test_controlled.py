import numpy as np
import pytest

import mcpde
from shapes import L_SHAPE, assert_agrees


def solve(data, polygon=L_SHAPE, points=((0.5, 0.5),), **settings):
    tables = {"boundary": {"dirichlet": data}, "query": {"points": points}}
    return mcpde.solve(mcpde.Problem(domain={"polygon": polygon}, **tables), samples=100_000, seed=1, **settings)


@pytest.mark.parametrize(("data", "truth"), [("x**2", 0.51210592), ("x*y", 0.25)])
def test_a_control_variate_shrinks_the_error_and_keeps_the_value(data, truth):
    controlled = solve(data)
    assert_agrees(controlled, [truth], slack=1e-6)
    assert 0 < controlled.stderrs[0] < solve(data, sampling="balanced").stderrs[0] / 2
    assert not controlled.warnings


def test_its_error_bars_are_true():
    result = solve("x**2", points=[[0.5, 0.5]] * 64)
    scores = (result.values - 0.51210592) / result.stderrs
    assert abs(scores.mean()) < 4.5 / 8 and abs(scores.std() - 1) < 4.5 / np.sqrt(128)


def test_none_is_used_where_a_rarely_reached_wall_would_stand_out():
    tables = {"data": "y + 3*(x == 6)", "polygon": [[0, 0], [6, 0], [6, 1], [0, 1]]}
    assert solve(**tables).estimates == solve(**tables, sampling="balanced").estimates
