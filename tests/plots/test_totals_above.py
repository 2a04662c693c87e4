import mcpde


def test_a_mean_over_a_material_bears_its_name():
    problem = mcpde.Problem(
        domain={"box": [[0, 2], [0, 1]]},
        material=[{"name": "steel", "box": [[0, 1], [0, 1]], "conductivity": 4}],
        boundary=[{"dirichlet": "x"}],
        query={"mean": ["steel"]},
    )
    title = mcpde.solve(problem, samples=200, seed=1).plot().get_title()
    assert title.startswith("mean over steel ")
