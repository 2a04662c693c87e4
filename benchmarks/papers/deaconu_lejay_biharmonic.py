"""Table 2 of Deaconu and Lejay: a bi-harmonic problem on [-1, 1]², from the joint law of exit time and place.

With v = ½Δu and ½Δv = 1, Itô's formula gives v = E[ψ - τ] and u = E[φ - τψ + τ²/2], where φ and ψ are the boundary
values of u and v at the exit of a standard Brownian motion, and τ is its time. Here φ and ψ hold inside too.
"""

import numpy as np

import mcpde


def phi(place):
    return (place**4).sum(axis=-1) / 12


def psi(place):
    return (place**2).sum(axis=-1) / 2


def with_error(values):
    return f"{values.mean():.5f} ± {2 * values.std() / np.sqrt(len(values)):.5f}"


print(f"{'point':12}{'walks':>9}  {'u':9}{'estimate ± 2 SE':20}{'v':9}estimate ± 2 SE")
for seed, point in enumerate([(0.3, 0.5), (0.7, 0.8), (0.9, 0.9)]):
    problem = mcpde.Problem(
        domain={"box": [[-1, 1], [-1, 1]]},
        equation={"sigma": 1},
        boundary={"kind": "absorbing"},
        query={"points": [point]},
    )
    exits = mcpde.exits(problem, samples=10**6, seed=seed)
    u = phi(exits.place) - exits.time * psi(exits.place) + exits.time**2 / 2
    v = psi(exits.place) - exits.time
    true_u, true_v = phi(np.array(point)), psi(np.array(point))
    for n in (10**4, 10**5, 10**6):
        print(f"{point!s:12}{n:9,}  {true_u:<9.5f}{with_error(u[:n]):20}{true_v:<9.5f}{with_error(v[:n])}")
