"""Problems in open space, and a check of their results."""

import math

import numpy as np

import mcpde

INF = math.inf
SPACE, PLANE = {"box": [[-INF, INF]] * 3}, {"box": [[-INF, INF]] * 2}
UNIT_CUBE = 0.66067815 * 4 * math.pi  # Helsing and Perfekt (2013)
VACUUM = 8.8541878188e-12


def ball(*center, radius=1.0, **keys):
    return {"ball": {"center": list(center), "radius": radius}, **keys}


def layer(low, high, permittivity, dimension=3):
    return {"box": [[-INF, INF]] * (dimension - 1) + [[low, high]], "permittivity": permittivity}


def solved(domain=SPACE, samples=100_000, boundary=({"dirichlet": 0},), **tables):
    problem = mcpde.Problem(domain=domain, boundary=list(boundary), **tables)
    return mcpde.solve(problem, samples=samples, seed=1, threads=1)


def assert_close(result, truth, within=0.02):
    """Within 4 standard errors, which are at most that share of the largest value."""
    truth = np.ravel(truth)
    assert (result.stderrs <= within * np.abs(truth).max()).all(), result
    assert (np.abs(result.values - truth) <= 4 * result.stderrs + 1e-9 * np.abs(truth).max()).all(), (result, truth)
