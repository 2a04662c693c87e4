"""Cases 2 and 4 of ISO 10211, beside the standard's values and scikit-fem's quadratic elements.

python benchmarks/iso10211.py [2] [4]

The elements take the coarsest of a row of graded grids that agrees with the walks to their goal, but for their
own two standard errors.
"""

import sys
import time
from typing import NamedTuple

import numpy as np
import skfem
from skfem.helpers import dot, grad

import mcpde


class Case(NamedTuple):
    """Heat passes along y, from air at `warm` to air at 0. The first of the `solids` that covers a place wins."""

    solids: list  # each a box and its conductivity; the last is the background
    domain: list
    outside: float  # y of the cold wall
    films: tuple  # h outside and inside
    warm: float
    points: list
    standard: list  # at the points, and then the heat flow
    goal: float


ROOF = [[0, 0.5], [0, 0.0475]]
FRAME = [[[0, 0.5], [0, 0.0015]], [[0, 0.0015], [0, 0.0365]], [[0, 0.015], [0.035, 0.0365]]]
SLAB, BAR = [[0, 1], [0, 0.2], [0, 1]], [[0.45, 0.55], [0, 0.6], [0.475, 0.525]]
LAYERS = [([[0, 0.5], [0.0415, 0.0475]], 1.15), ([[0, 0.015], [0.0365, 0.0415]], 0.12)]
ROWS = {0.0475: [0, 0.5], 0.0415: [0, 0.015, 0.5], 0.0365: [0, 0.015], 0: [0, 0.5]}
CASES = {
    "2": Case(
        [*LAYERS, *((box, 230) for box in FRAME), (ROOF, 0.029)],
        [ROOF],
        0.0475,
        (1 / 0.06, 1 / 0.11),
        20,
        [[x, y] for y, row in ROWS.items() for x in row],
        [7.1, 0.8, 7.9, 6.3, 0.8, 16.4, 16.3, 16.8, 18.3, 9.5],
        0.02,
    ),
    "4": Case([(BAR, 50), (SLAB, 0.1)], [SLAB, BAR], 0, (10, 10), 1, [[0.5, 0, 0.5]], [0.805, 0.540], 0.0015),
}


def walks(case, seed, **settings):
    cut = "x == 0 or x == 0.5" if len(case.points[0]) == 2 else "x == 0 or x == 1 or z == 0 or z == 1"
    problem = mcpde.Problem(
        domain={"boxes": case.domain},
        equation={"conductivity": case.solids[-1][1]},
        material=[{"box": box, "conductivity": conductivity} for box, conductivity in case.solids[:-1]],
        boundary=[
            {"name": "outside", "where": f"y == {case.outside}", "robin": {"h": case.films[0], "ambient": 0}},
            {"where": cut, "neumann": 0},
            {"robin": {"h": case.films[1], "ambient": case.warm}},
        ],
        query={"points": case.points, "flux": ["outside"]},
    )
    return mcpde.solve(problem, atol=case.goal, threads=1, seed=seed, **settings).estimates


def within(box, place):
    return np.all([(low < along) & (along < high) for (low, high), along in zip(box, place, strict=True)], axis=0)


def elements(case, cells):
    """With so many cells between one face and the next, which shrink towards both."""
    shares = np.linspace(0, 1, cells + 1)
    shares = shares**3 / (shares**3 + (1 - shares) ** 3)
    breaks = [np.unique(along) for along in np.array([box for box, _ in case.solids], float).transpose(1, 0, 2)]
    ticks = [np.r_[(own[:-1, None] + np.diff(own)[:, None] * shares[:-1]).ravel(), own[-1]] for own in breaks]
    kind, element = (skfem.MeshQuad, skfem.ElementQuad2) if len(ticks) == 2 else (skfem.MeshTet, skfem.ElementTetP2)
    mesh = kind.init_tensor(*ticks)
    mesh = mesh.restrict(lambda middle: np.any([within(box, middle) for box in case.domain], axis=0))
    basis = skfem.Basis(mesh, element(), intorder=4)
    place = basis.global_coordinates().value
    conductivity = np.select([within(box, place) for box, _ in case.solids], [value for _, value in case.solids])
    matrix = skfem.BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v))).assemble(basis, k=conductivity)

    facets = mesh.boundary_facets()
    middle = mesh.p[:, mesh.facets[:, facets]].mean(axis=1)
    is_cold = np.isclose(middle[1], case.outside)
    is_cut = np.any(
        [np.isclose(middle[axis], breaks[axis][end]) for axis in range(0, len(ticks), 2) for end in (0, -1)], 0
    )
    cold, warm = (
        film * skfem.BilinearForm(lambda u, v, _: u * v).assemble(skfem.FacetBasis(mesh, element(), facets=facets[own]))
        for film, own in zip(case.films, (is_cold, ~is_cold & ~is_cut), strict=True)
    )
    values = skfem.solve(matrix + cold + warm, warm @ np.full(basis.N, case.warm))
    nodes = [np.abs(basis.doflocs.T - point).sum(axis=1).argmin() for point in case.points]
    return np.r_[values[nodes], (cold @ values).sum()]


def timed(function, *arguments):
    started = time.process_time()
    return function(*arguments), time.process_time() - started


def compare(name):
    case = CASES[name]
    walks(case, 0, samples=2, sampling="independent")  # compiles
    estimates, seconds = timed(walks, case, 1)
    found, errors = np.array([(abs(one.value), one.stderr) for one in estimates]).T
    for cells in (2, 4, 6, 8):
        values, fem_seconds = timed(elements, case, cells)
        if (np.abs(values - found) < case.goal + 2 * errors).all():
            break
    for label, standard, one, value in zip([*case.points, "heat flow"], case.standard, estimates, values, strict=True):
        print(f"| {name} | {label} | {standard} | {abs(one.value):.4f} ± {one.stderr:.4f} | {value:.4f} |")
    print(f"| {name} | CPU seconds | | {seconds:.0f} | {fem_seconds:.2f} |", flush=True)


if __name__ == "__main__":
    print("| case | where | standard | mcpde | scikit-fem |\n|---|---|---|---|---|")
    for argument in sys.argv[1:] or CASES:
        compare(argument)
