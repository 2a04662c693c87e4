"""Any polygon, with any mix of walls: walkers stay inside, and known solutions come out."""

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from skfem.models import laplace, unit_load

import mcpde
from mcpde.api import pose_problem
from mcpde.kernels.rectangle import Rectangle
from mcpde.plugin import Walkers
from shapes import assert_agrees, star

seeds, sizes = st.integers(0, 10**6), st.integers(5, 24)
EQUATIONS = [({}, {}), ({}, {"time": 50}), ({"drift": [2, -1], "diffusivity": [[2, 0.7], [0.7, 1]]}, {})]


def mixed_walls(region, seed, absorbing):
    reflects = [label for label in region.labels if label != "0" and (seed >> int(label) % 16) & 3]
    return [{"label": reflects, "neumann": 0}] * bool(reflects) + [absorbing]


@settings(max_examples=25)
@given(seeds, sizes, st.booleans(), st.sampled_from(EQUATIONS))
def test_no_walker_leaves(seed, vertices, hole, kind):
    region = star(seed, vertices, hole)
    boundary = mixed_walls(region, seed, {"dirichlet": 0})
    problem = mcpde.Problem(domain=region, equation=kind[0], boundary=boundary, query={"points": [0, 0], **kind[1]})
    posed = pose_problem(problem)
    process, generator = posed.process, np.random.default_rng(seed)
    kernel, place = Rectangle(process, None), posed.interior
    for _ in range(40):
        far = np.full(len(place), np.inf)
        moves = kernel.step(Walkers(place, np.zeros(len(place)), far, reach=far), generator)
        alive, nearest = moves.piece < 0, process.space.nearest(moves.place)
        assert region.contains(process.frame.to_user(moves.place[alive])).all()
        assert (nearest.distance[~alive] < 1e-15).all() and process.absorbs[moves.piece[~alive]].all()
        place = moves.place[alive]


def manufactured(region, seed, diffusivity, drift, absorption, timed, kinds):
    """A problem whose solution is u, with each edge's kind drawn from `kinds`."""
    t = "t" if timed else "0"
    u = f"(sin(2*x + y) + x*y + 3 + {t}*x)"
    ux, uy = f"(2*cos(2*x + y) + y + {t})", "(cos(2*x + y) + x)"
    (a, b), (_, c) = diffusivity
    diffusion = f"(-{4 * a + 4 * b + c}*sin(2*x + y) + {2 * b})"
    source = f"{int(timed)}*x - {diffusion} - {drift[0]}*{ux} - {drift[1]}*{uy} + ({absorption})*{u}"
    equation = {"diffusivity": diffusivity, "drift": drift, "absorption": absorption, "source": source}
    boundary = []
    for edge, (start, end) in enumerate(region.edges):
        conormal = np.array(diffusivity) @ (np.array([end[1] - start[1], start[0] - end[0]]) / np.hypot(*(end - start)))
        flux = f"{conormal[0]}*{ux} + {conormal[1]}*{uy}"
        options = {"dirichlet": u, "neumann": flux, "robin": {"h": 2.5, "ambient": f"{u} + ({flux})/2.5"}}
        kind = "dirichlet" if edge == 0 else kinds[np.random.default_rng([seed, edge]).integers(len(kinds))]
        boundary.append({"label": edge, kind: options[kind]})
    x, y = point = 0.6 * region.edges[2].mean(axis=0)
    query = {"points": [point], **({"time": 0.2} if timed else {})}
    equation |= {"initial": u} if timed else {}
    problem = mcpde.Problem(domain=region, equation=equation, boundary=boundary, query=query)
    return problem, np.sin(2 * x + y) + x * y + 3 + 0.2 * timed * x


@settings(max_examples=12)
@given(seeds, sizes, st.booleans())
def test_half_discs_and_squares_agree_between_insulated_walls(seed, vertices, hole):
    region = star(seed, vertices, hole)
    boundary, point = mixed_walls(region, seed, {"dirichlet": "x - y**2"}), 0.6 * region.edges[2].mean(axis=0)
    problem = mcpde.Problem(domain=region, boundary=boundary, query={"points": point})
    # A tiny source changes no digit that matters, but rules out half discs.
    squares = mcpde.Problem(domain=region, equation={"source": 1e-12}, boundary=boundary, query={"points": point})
    first, second = (
        mcpde.solve(problem, samples=10**5, seed=1, sampling="independent"),
        mcpde.solve(squares, samples=10**5, seed=2),
    )
    assert abs(first.values - second.values) < 4.5 * np.hypot(first.stderrs, second.stderrs)


@settings(max_examples=12)
@given(seeds, sizes, st.booleans())
def test_steady_solutions_with_flux(seed, vertices, hole):
    kinds = ("dirichlet", "neumann", "neumann")
    problem, truth = manufactured(star(seed, vertices, hole), seed, [[2, 0.5], [0.5, 1]], [0, 0], 0, False, kinds)
    assert_agrees(mcpde.solve(problem, samples=40_000, seed=1), [truth])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("drift", "absorption", "timed"), [([3, -2], 0, False), ([0, 0], 1.5, True), ([-1, 2], "2 + 3*sin(4*x)", True)]
)
def test_the_whole_equation(seed, drift, absorption, timed):
    kinds = ("dirichlet", "neumann", "robin")
    problem, truth = manufactured(star(seed, 7), seed, [[1, -0.3], [-0.3, 0.7]], drift, absorption, timed, kinds)
    assert_agrees(mcpde.solve(problem, samples=20_000, seed=1), [truth])


@pytest.mark.parametrize("seed", range(3))
def test_insulated_walls_against_finite_elements(seed):
    region = star(seed, 9)
    ring = region.rings[0]
    triangles = np.array([[9, edge, (edge + 1) % 9] for edge in range(9)])
    mesh = skfem.MeshTri(np.vstack([ring, [0, 0]]).T.copy(), triangles.T.copy())
    for level in range(11):  # graded towards the corners, where the solution is singular
        gaps = np.linalg.norm(mesh.p[:, mesh.t].mean(axis=1).T[:, None] - ring, axis=2).min(axis=1)
        mesh = mesh.refined(np.flatnonzero(gaps < 3 * 0.5**level))
    basis = skfem.Basis(mesh, skfem.ElementTriP2())
    (start, end) = region.edges[0]
    on_edge = basis.get_dofs(lambda p: abs((p.T - start) @ [end[1] - start[1], start[0] - end[0]]) < 1e-12)
    field = skfem.solve(*skfem.condense(laplace.assemble(basis), unit_load.assemble(basis), D=on_edge))
    points = np.array([[0, 0], 0.9 * ring[4]])
    boundary = [{"label": 0, "dirichlet": 0}, {"neumann": 0}]
    problem = mcpde.Problem(domain=region, equation={"source": 1}, boundary=boundary, query={"points": points})
    assert_agrees(mcpde.solve(problem, rtol=1e-3, seed=1), basis.probes(points.T) @ field, slack=3e-4)


@pytest.mark.parametrize("drift", [[0, 0], [2, -1]])
def test_reflection_keeps_the_stationary_law(drift):
    region = star(5, 11, hole=True)
    query = {"points": [0.3, 0], "time": 0.05}
    problem = mcpde.Problem(domain=region, equation={"drift": drift}, boundary={"neumann": 0}, query=query)
    process, generator = pose_problem(problem).process, np.random.default_rng(2)
    points = generator.uniform(-1, 1, (800_000, 2))
    points = points[
        region.contains(points) & (generator.random(len(points)) < np.exp(points @ drift - np.hypot(*drift)))
    ]
    place, others = np.split(process.frame.to_working(points[:10_000]), 2)
    kernel, clock, deadline = Rectangle(process, None), np.zeros(len(place)), np.full(len(place), process.horizon)
    while (clock < deadline).any():
        moves = kernel.step(Walkers(place, clock, deadline), generator)
        place, clock = moves.place, moves.clock
    vertices = process.space.edges[:, 0]
    for view in (
        lambda p: p[:, 0],
        lambda p: process.space.nearest(p).distance,
        lambda p: np.linalg.norm(p[:, None] - vertices, axis=2).min(axis=1),
    ):
        assert stats.ks_2samp(view(place), view(others)).pvalue > 1e-5
