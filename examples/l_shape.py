"""Laplace's equation on an L-shaped region. The value at (0.99, 0.99) is 1.026791926..."""

import mcpde

problem = mcpde.Problem(
    domain={"polygon": [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]},
    boundary={"dirichlet": "x**2"},
    query={"points": [[0.99, 0.99], [0.5, 0.5]]},
)
print(mcpde.solve(problem, rtol=1e-4))
