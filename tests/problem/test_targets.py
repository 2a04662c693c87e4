import pytest

import mcpde


def rod(hit, **query):
    bodies = [{"name": "left", "box": [[-1, 0]]}, {"name": "right", "box": [[1, 2]]}]
    query = {"points": [[0.25]], "hit": hit} | query
    return mcpde.Problem(domain={"box": [[-1, 2]]}, body=bodies, boundary={"kind": "absorbing"}, query=query)


def test_a_list_of_bodies_gives_a_result_for_each(tmp_path):
    mcpde.solve(rod(["right", "left"]), rtol=0.01, seed=1).save(tmp_path / "run.csv")
    result = mcpde.load_result(tmp_path / "run.csv")
    assert result.problem["query"]["hit"] == [found.about["hit"] for found in result.estimates] == ["right", "left"]
    for found, truth in zip(result.estimates, (0.25, 0.75), strict=True):
        assert abs(found.value - truth) < 4 * found.stderr + 1e-9
    assert sum(result.values) == pytest.approx(1, abs=1e-12), "they come from one set of walks"


def test_a_rare_target_gets_walks_of_its_own():
    problem = rod(["left", "right"], points=[[1e-5]])
    left, right = mcpde.solve(problem, rtol=0.05, seed=1).estimates
    assert left.value > 0.999 and abs(right.value - 1e-5) < 4 * right.stderr + 1e-12 < 3e-6


@pytest.mark.parametrize(
    ("hit", "message"), [(["left", "rigth"], "did you mean 'right'"), ([], "list of names"), (["left"] * 2, "twice")]
)
def test_a_faulty_list_is_refused(hit, message):
    with pytest.raises(mcpde.InputError, match=message):
        mcpde.solve(rod(hit))
