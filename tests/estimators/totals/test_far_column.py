import math

import mcpde


def test_walks_that_escape_count_for_infinity_if_a_conductor_has_two_conditions():
    """By images, two unit balls five apart have the capacitances 1.0436 and -0.2091, in units of a lone one's."""
    stated = mcpde.Problem(
        domain={"box": [[-math.inf, math.inf]] * 3},
        body=[{"name": name, "ball": {"center": [x, 0, 0], "radius": 1}} for name, x in (("a", 0), ("b", 5))],
        boundary=[{"where": "z > 0.3", "dirichlet": 3}, {"dirichlet": 0}],
        query={"capacitance": ["a", "b"]},
    )
    found, lone = mcpde.solve(stated, samples=5000, seed=1, threads=1), 4 * math.pi * 8.8541878e-12
    assert (abs(found.values / lone - [1.0436, -0.2091, -0.2091, 1.0436]) < 4 * found.stderrs / lone + 1e-4).all()
    assert found.stderrs.max() < 0.05 * lone
