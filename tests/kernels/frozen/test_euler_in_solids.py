import pytest

import barrier_problems as known
import mcpde


@pytest.mark.parametrize(("case", "kernel"), [(known.shell, "auto"), (known.heated_ball, "euler")])
def test_known_answers(case, kernel):
    problem, truth = case()
    result = mcpde.solve(problem, rtol=0.04, seed=1, threads=1, kernel=kernel)
    [found] = result.estimates
    assert (
        result.method == "euler"
        and abs(found.value - truth) < 4 * found.stderr + found.bias + 5e-3 * truth < 0.25 * truth
    )
