"""The `reflected` kernel against manufactured solutions, finite elements and the RBM sampler."""

import pickle

import numpy as np
import pytest
import shapely
from scipy import stats

import mcpde
from mcpde.api import pose_problem
from mcpde.estimators.plain import PlainWalks
from mcpde.plugin import Walkers
from mcpde_rbm.reflected import ReflectedKernel

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
TANDEM = [{"where": "x == 0", "reflect": [1, -1]}, {"where": "y == 0", "reflect": [0, 1]}]


def posed_with_kernel(coarseness=0.25, **tables):
    posed = pose_problem(mcpde.Problem(**tables))
    starts = posed.process.frame.to_working(np.array(tables["query"]["points"], float))
    return posed, ReflectedKernel(posed.process, None, coarseness), starts


def assert_solves(truth, count=20_000, **tables):
    posed, kernel, starts = posed_with_kernel(**tables)
    scores = PlainWalks(posed, kernel, starts).scores(
        starts.repeat(count, 0), np.zeros(count), np.random.default_rng(1)
    )
    stderr = scores.std() / np.sqrt(count)
    assert stderr < 0.02 * abs(truth)
    assert abs(scores.mean() - truth) < 4 * stderr


def test_one_oblique_wall_with_drift_time_absorption_and_correlation():
    # The gradient of u is along (1, -2), at right angles to the push; div(D grad u) = 0.9u, and b·grad u = 1.5u.
    u = "exp(x - 2*y - t)"
    equation = {"diffusivity": [[0.5, 0.1], [0.1, 0.2]], "drift": [0.5, -0.5], "absorption": 0.6}
    assert_solves(
        np.exp(0.3 - 0.2 - 0.4),
        domain={"polygon": SQUARE},
        equation=equation | {"source": f"-2.8*{u}", "initial": "exp(x - 2*y)"},
        boundary=[{"where": "y == 0", "reflect": [2, 1]}, {"dirichlet": u}],
        query={"points": [[0.3, 0.1]], "time": 0.4},
        count=60_000,
    )


@pytest.mark.parametrize(
    ("far", "pushes"),
    [([0, 1], [[-0.5, 1], [1, -0.6]]), ([1, 0.4], [[0.3, 1], [0.2, -1]]), ([-1, 0.7], [[1, 1], [0.2, 1]])],
)
def test_two_pushing_walls_meet(far, pushes):
    # u = 0.2 + ax² + 2bxy + cy², with each push at right angles to the gradient all along its wall.
    rows = [[r[0] * t[0], r[0] * t[1] + r[1] * t[0], r[1] * t[1]] for r, t in zip(pushes, ([1, 0], far), strict=True)]
    a, b, c = np.cross(*rows) / np.abs(np.cross(*rows)).max()

    def u(x, y):
        return 0.2 + a * x * x + 2 * b * x * y + c * y * y

    assert_solves(
        u(0.1, 0.02),
        domain={"polygon": [[0, 0], [1, 0], far]},
        equation={"sigma": 1, "drift": [-0.4, 0], "source": lambda x, y: 0.8 * (a * x + b * y) - a - c},
        boundary=[
            {"where": "y == 0", "reflect": pushes[0]},
            {"where": f"{far[1]}*x == {far[0]}*y", "reflect": pushes[1]},
            {"dirichlet": u},
        ],
        query={"points": [[0.1, 0.02]]},
        count=30_000,
    )


def test_a_reflex_corner_with_its_singular_solution():
    first, second = 0.5, -0.2  # how far each push leans towards the vertex
    power = (first + second + np.pi) / (1.5 * np.pi)

    def u(x, y):
        return np.hypot(x, y) ** power * np.cos(power * ((np.arctan2(y, x) + 0.5) % (2 * np.pi) - 0.5) - first)

    assert_solves(
        u(0.2, 0.05),
        domain={"polygon": [[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]]},
        boundary=[
            {"where": "y == 0 and x >= 0", "reflect": [-np.tan(first), 1]},
            {"where": "x == 0 and y <= 0", "reflect": [-1, np.tan(second)]},
            {"dirichlet": u},
        ],
        query={"points": [[0.2, 0.05]]},
    )


def test_flux_and_robin_walls_beside_an_oblique_one():
    u = "exp(x - y)"  # with D = 1/2
    assert_solves(
        np.exp(0.1),
        domain={"polygon": SQUARE},
        equation={"sigma": 1, "source": f"-{u}"},
        boundary=[
            {"where": "y == 0", "reflect": [1, 1]},
            {"where": "x == 0", "neumann": f"-0.5*{u}"},
            {"where": "x == 1", "robin": {"h": 2, "ambient": f"1.25*{u}"}},
            {"dirichlet": u},
        ],
        query={"points": [[0.4, 0.3]]},
        count=40_000,
    )


def test_a_drift_that_varies():
    assert_solves(
        np.exp(0.1),
        domain={"polygon": SQUARE},
        equation={"sigma": 1, "drift": ["-3*x", "y"], "source": "(3*x + y - 1)*exp(x - y)"},
        boundary=[{"where": "y == 0", "reflect": [1, 1]}, {"dirichlet": "exp(x - y)"}],
        query={"points": [[0.4, 0.3]]},
        count=8000,
    )


def test_a_polygon_of_many_edges_with_a_thin_wall():
    ring = shapely.Point(0, 0).buffer(1, quad_segs=16).difference(shapely.box(-0.5, -1e-4, 0.5, 0))
    u = "x - y + 1"
    assert_solves(
        1.1,
        domain=ring,
        boundary=[
            {"where": "y == 0 and abs(x) <= 0.5", "reflect": [1, 1]},
            {"where": "y < 0 and x*x + y*y < 0.5", "dirichlet": u},
            {"dirichlet": u},
        ],
        query={"points": [[0.15, 0.05]]},
    )


def test_its_law_at_a_fixed_time_is_the_rbm_samplers(draw):
    model = {"drift": [-0.3, 0.1], "covariance": [[1, 0], [0, 2]], "reflection": [[1, -0.3], [-0.8, 1]]}
    posed, kernel, starts = posed_with_kernel(
        domain={"polygon": 12 * np.array(SQUARE)},
        equation={"sigma": [1, 2**0.5], "drift": model["drift"]},
        boundary=[
            {"where": "x == 0", "reflect": [1, -0.8]},
            {"where": "y == 0", "reflect": [-0.3, 1]},
            {"kind": "absorbing"},
        ],
        query={"points": [[0.4, 0.1]], "time": 1.5, "expect": "x"},
    )
    generator, horizon = np.random.default_rng(2), np.full(6000, posed.process.horizon)
    place, clock = starts.repeat(6000, 0), np.zeros(6000)
    while (clock < horizon).any():
        moves = kernel.step(Walkers(place, clock, horizon), generator)
        place, clock = moves.place, moves.clock
    assert (clock == horizon).all()
    ours, exact = posed.process.frame.to_user(place), draw(model | {"start": [0.4, 0.1]}, 1.5, 6000, 3, "accept-reject")
    for view in ([1, 0], [0, 1], [1, 1], [1, -1]):
        assert stats.ks_2samp(ours @ view, exact @ view).pvalue > 1e-4


def test_single_steps_keep_to_their_reach_and_follow_their_lead():
    _, kernel, starts = posed_with_kernel(
        domain={"polygon": SQUARE}, boundary=[*TANDEM, {"dirichlet": 1}], query={"points": [[0.5, 0.5]]}
    )
    lead, place = (np.arange(2000) + 0.5) / 2000, starts.repeat(2000, 0)
    walkers = Walkers(place, np.zeros(2000), None, np.full(2000, 0.02), lead)
    moved = pickle.loads(pickle.dumps(kernel)).step(walkers, np.random.default_rng(4)).place - starts
    assert (place == starts).all()
    assert 0.005 < np.median(np.hypot(*moved.T)) < 0.02
    assert np.allclose(np.arctan2(moved[:, 1], moved[:, 0]) % (2 * np.pi), 2 * np.pi * lead)


@pytest.mark.parametrize("coarseness", [0.25, 2])
def test_no_walker_leaks_out_of_a_jagged_domain(coarseness):
    jagged = [[0, 0], [3, 0], [3, 2], [2.9, 0.3], [2, 1], [1.5, 0.1], [1.499, 1.5], [1, 0.5], [0, 3]]
    posed, kernel, starts = posed_with_kernel(
        coarseness,
        domain={"polygon": jagged},
        boundary=[{"where": "y == 0", "reflect": [-0.4, 1]}, {"kind": "reflecting"}],
        query={"points": [[1.5, 0.05]], "time": 1, "expect": "x"},
    )
    generator, place, clock = np.random.default_rng(5), starts.repeat(500, 0), np.zeros(500)
    for _ in range(40):
        moves = kernel.step(Walkers(place, clock, clock + 0.003), generator)
        place, clock = moves.place, moves.clock
        assert posed.process.space.contains(place).all()
    assert np.ptp(place[:, 0]) > 0.5


def overflow_by_finite_elements(level, drift, point):
    from skfem import Basis, BilinearForm, ElementTriP3, FacetBasis, MeshTri, condense, solve

    # Squares in (share of the total at station 2, total), laid over the trapezium 1 < x + y < level.
    square = MeshTri.init_tensor(np.linspace(0, 1, 41), 1 + (level - 1) * np.linspace(0, 1, 81) ** 1.5)
    mesh = MeshTri(np.array([(1 - square.p[0]) * square.p[1], square.p[0] * square.p[1]]), square.t)
    basis = Basis(mesh, ElementTriP3())
    wall = FacetBasis(mesh, basis.elem, facets=mesh.facets_satisfying(lambda x: x[0] < 1e-9, boundaries_only=True))
    inside = BilinearForm(lambda u, v, _: 0.5 * (u.grad * v.grad).sum(0) - np.tensordot(drift, u.grad, 1) * v)
    matrix = inside.assemble(basis) + BilinearForm(lambda u, v, _: 0.5 * u.grad[1] * v).assemble(wall)
    full, empty = (basis.get_dofs(lambda x, total=total: np.isclose(x.sum(0), total)).all() for total in (level, 1))
    values = np.zeros(basis.N)
    values[full] = 1
    return (basis.probes(np.array([point]).T) @ solve(*condense(matrix, x=values, D=np.r_[full, empty])))[0]


def test_a_rare_overflow_of_a_tandem():
    truth = overflow_by_finite_elements(9, np.array([-3, 0.6]), [1.0, 1.0])
    problem = mcpde.Problem(
        domain={"polygon": [[1, 0], [9, 0], [0, 9], [0, 1]]},
        equation={"sigma": 1, "drift": [-3, 0.6]},
        boundary=[*TANDEM, {"where": "x + y == 9", "name": "full", "kind": "absorbing"}, {"kind": "absorbing"}],
        query={"points": [[1, 1]], "hit": "full"},
    )
    result = mcpde.solve(problem, samples=2500, seed=6, threads=1)
    assert result.method == "reflected"
    assert truth < 1e-7
    assert result.stderrs[0] < 0.08 * truth
    assert abs(result.values[0] - truth) < 4 * result.stderrs[0]


def test_pushes_that_trap_a_walker_in_a_corner_are_refused():
    boundary = [{"where": "x == 0", "reflect": [1, -2]}, {"where": "y == 0", "reflect": [-1, 1]}, {"dirichlet": 1}]
    with pytest.raises(mcpde.InputError, match=r"meet at \(0, 0\) oppose"):
        mcpde.solve(mcpde.Problem(domain={"polygon": SQUARE}, boundary=boundary, query={"points": [[0.5, 0.5]]}))
