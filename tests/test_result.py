import json

import mcpde

NAME = r"<b>$\nonsense$"
ESTIMATE = mcpde.Estimate({"point": [1.0, 2.0]}, 76.212345678, 0.1004, (76.01556, 76.40913), 5000)


def test_tables_are_rounded_to_the_error_and_files_are_not(tmp_path):
    result = mcpde.Result((ESTIMATE,), True, 1, "rectangle")
    assert str(result).splitlines()[1].split() == ["(1,", "2)", "76.21", "0.10", "[76.02,", "76.41]", "5,000"]
    assert "<td>76.21</td><td>0.10</td>" in result._repr_html_()
    result.save(tmp_path / "r.csv")
    assert "76.212345678,0.1004,76.01556,76.40913" in (tmp_path / "r.csv").read_text()
    assert json.loads((tmp_path / "r.csv.json").read_text())["results"][0]["value"] == ESTIMATE.value


def test_a_notebook_shows_a_field_as_a_picture():
    problem = mcpde.Problem(domain={"box": [[0, 1], [0, 1]]}, boundary={"dirichlet": "x"}, query={"grid": [9, 9]})
    html = mcpde.solve(problem, samples=64, seed=1, threads=1)._repr_html_()
    assert "data:image/png;base64,iVBOR" in html and "rms stderr" in html


def test_a_notebook_shows_no_markup_of_the_users():
    marked = mcpde.Result((mcpde.Estimate.known({"expect": NAME}, 1.0),), True, 1, "x", warnings=(NAME,))
    assert "<b>" not in marked._repr_html_() and "&lt;b&gt;" in marked._repr_html_()
