"""Values at points, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import mcpde
from mcpde.api import pose_problem
from mcpde.kernels.open_space import OpenSpace
from mcpde.plugin.kernel import Walkers
from scenes import INF, PLANE, SPACE, assert_close, ball, layer, solved

CUBE = {"name": "cube", "box": [[-0.3, 0.7], [-0.5, 0.5], [-0.6, 0.4]]}
TILTED = {"name": "cube", "polygon": [[0.7, 0], [0, 0.6], [-0.5, 0], [0.1, -0.4]], "extrude": [-0.3, 0.5]}
HALF_SPACE = {"box": [[-INF, INF], [-INF, INF], [0, INF]]}


def coulomb(points, at):
    return 1 / (4 * math.pi * np.linalg.norm(np.subtract(points, at), axis=1))


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_walker_from_afar_lands_by_poissons_kernel(dimension):
    tables = {"domain": {"box": [[-INF, INF]] * dimension}, "body": ball(*[0] * dimension)}
    start = 2.5 * np.eye(dimension)[:1]
    process = pose_problem(mcpde.Problem(**tables, boundary={"dirichlet": "x"}, query={"points": start})).process
    walkers = Walkers(process.frame.to_working(start).repeat(20_000, axis=0), np.zeros(20_000))
    moves = OpenSpace(process, None).step(walkers, np.random.default_rng(1))
    cosine = process.frame.to_user(moves.place[moves.piece == 0])[:, 0].clip(-1, 1)

    def law(r):
        if dimension == 2:
            return lambda c: 1 - 2 / math.pi * np.arctan((r + 1) / (r - 1) * np.sqrt((1 - c) / (1 + c)))
        return lambda c: (r * r - 1) / 2 * (1 / np.sqrt(1 + r * r - 2 * r * c) - 1 / (r + 1))

    assert stats.kstest(cosine, law(2.5)).pvalue > 1e-4 > stats.kstest(cosine, law(2.9)).pvalue
    assert stats.binomtest(len(cosine), 20_000, 1 if dimension == 2 else 0.4).pvalue > 1e-4


@pytest.mark.parametrize("body", [CUBE, TILTED, ball(0.1, 0, 0, radius=0.5, name="cube")], ids=["box", "prism", "ball"])
def test_values_gradients_and_the_flux_round_a_body(body):
    points = np.array([[0.8, 0.6, 0], [30, 0, 40]])
    query = {"points": points, "gradient": True, "flux": "cube"}
    result = solved(SPACE | {"far": 2}, 30_000, [{"dirichlet": "2 + 1/sqrt(x^2 + y^2 + z^2)"}], body=body, query=query)
    assert_close(result, [3, 2.02, 4 * math.pi])
    gradient, errors = (np.array(result.estimates[0].details[key]) for key in ("gradient", "gradient_stderr"))
    assert (np.abs(gradient + points[0]) < 4 * errors).all() and errors.max() < 0.05


def test_hitting_a_ball_and_a_patch_of_the_ground():
    target = ball(0, 0, 0, name="target")
    assert_close(solved(body=target, query={"points": [[0, 0, 4], [0, 1, 0]], "hit": "target"}), [0.25, 1])
    walls = [{"name": "patch", "where": "abs(x) < 1", "kind": "absorbing"}, {"kind": "absorbing"}]
    result = solved({"box": [[-INF, INF], [0, INF]]}, 20_000, walls, query={"points": [[0, 1]], "hit": "patch"})
    assert_close(result, [0.5])


def test_a_field_round_a_wire_stays_bounded():
    result = solved(PLANE, 2000, [{"dirichlet": "1 + x"}], body=ball(0, 0), query={"grid": [5, 4]})
    x, y = np.meshgrid(result.grid["x"], result.grid["y"])
    outside = np.hypot(x, y) >= 1
    assert np.array_equal(np.isfinite(result.values), outside)
    assert (np.abs(result.values - 1 - x / (x * x + y * y))[outside] < 4.5 * result.stderrs[outside]).all()


@pytest.mark.parametrize("height", [0.5, 0.0])
def test_a_charge_over_a_dielectric_has_its_image(height):
    points, source = np.array([[1, 0, 0.25], [0, 0.1, 0.6], [0, 1, -0.5]]), {"point": [0, 0, height], "strength": 2}
    result = solved(material=layer(-INF, 0, 4), source=source, query={"points": points})
    direct, image = (2 * coulomb(points, [0, 0, sign * height]) for sign in (1, -1))
    assert result.exact
    assert_close(result, np.where(points[:, 2] > 0, direct - 0.6 * image, 0.4 * direct))


def test_an_electrode_on_insulated_ground_and_a_well_by_a_river():
    source, points = {"point": [0, 0, 0], "strength": 1}, [[1, 0, 0], [0, 1, 2]]
    result = solved(
        HALF_SPACE, boundary=[{"neumann": 0}], equation={"conductivity": 5}, source=source, query={"points": points}
    )
    assert_close(result, 2 / 5 * coulomb(points, 0))
    river, well = [{"name": "river", "dirichlet": 0}], {"point": [0, 1], "strength": 3}
    result = solved(
        {"box": [[-INF, INF], [0, INF]]}, boundary=river, source=well, query={"points": [[0, 2]], "flux": "river"}
    )
    assert_close(result, [3 / (2 * math.pi) * math.log(3), -3])


def test_endless_layers_report_their_bias():
    source = {"point": [0, 0, 0.5], "strength": 1}
    result = solved(samples=20_000, material=layer(-1, 0, 4), source=source, query={"points": [[1, 0, 0.25]]})
    images = [(1, 0.5), (-0.6, -0.5), *((0.64 * 0.6 ** (2 * n - 1), -0.5 - 2 * n) for n in range(1, 40))]
    assert_close(result, sum(share * coulomb([[1, 0, 0.25]], [0, 0, z]) for share, z in images))
    assert not result.exact and 0 < result.estimates[0].bias < 0.002


@pytest.mark.parametrize(("dimension", "inside"), [(3, 50), (3, 0.02), (2, 20)])
def test_strides_cross_a_thin_layer_of_high_contrast(dimension, inside):
    """In the plane, an opposite charge lets a line between the two be grounded."""
    ratio, turns, space = (inside - 1) / (inside + 1), np.arange(1, 2000), {"box": [[-INF, INF]] * dimension}
    shares, heights = np.r_[1, -ratio, (1 - ratio**2) * ratio ** (2 * turns - 1)], np.r_[1, -1, -1 - 0.2 * turns] - 0.05
    charges = {0: 1} if dimension == 3 else {1: 1, -1: -1}
    tables = {"source": [ball(*[x, 0][: dimension - 1], 1, radius=0.1, strength=q) for x, q in charges.items()]}
    if dimension == 3:
        truth = shares @ (1 / np.hypot(3, heights)) / (4 * math.pi)
    else:
        truth = shares @ np.log(np.hypot(4, heights) / np.hypot(2, heights)) / (2 * math.pi)
        tables["body"] = {"polygon": [[0, 0.3], [0, 2]]}
    tables |= {"material": layer(-0.1, 0, inside, dimension), "query": {"points": [[*[3, 0][: dimension - 1], 0.05]]}}
    assert_close(solved(space, 15_000 if dimension == 3 else 4000, **tables), [truth], 0.07)


@pytest.mark.parametrize(("dimension", "inside"), [(2, 5), (2, 0.2), (3, 5), (3, 0.2), (3, 0)])
def test_a_round_inclusion_in_a_uniform_field(dimension, inside):
    factor = (1 - inside) / (inside + dimension - 1)
    outer = f"x*(1 + {factor}/({' + '.join(f'{axis}^2' for axis in 'xyz'[:dimension])})^{dimension / 2})"
    # A sheet in a corner, with the true values on it, makes a scene of the bounded box.
    bodies = [{"box": [[-2, -1], [-2, -1], [-1.5, -1.5]]}] if dimension == 3 else [{"box": [[-INF, INF], [2, INF]]}]
    domain, walls = (
        {"box": [[-2, 2], [-2, 2], [-2, 2]] if dimension == 3 else [[-2, 2], [-2, INF]]},
        [{"dirichlet": outer}],
    )
    tables = {"body": bodies, "material": ball(*[0] * dimension, permittivity=inside)}
    if not inside:
        tables, walls = {"body": [*bodies, ball(0, 0, 0, name="void")]}, [{"label": "void", "neumann": 0}, *walls]
    result = solved(domain, 10_000, walls, **tables, query={"points": [1.1] + [0] * (dimension - 1)})
    assert_close(result, [1.1 * (1 + factor / 1.1**dimension)], 0.03)
    assert result.exact == (dimension == 2 or inside > 1)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"domain": PLANE, "source": {"point": [0, 0], "strength": 1}, "query": {"points": [[1, 0]]}}, "no bounded"),
        ({"body": CUBE, "query": {"points": [[0, 0, 0]]}}, "outside the domain"),
        ({"body": TILTED, "query": {"points": [[0, 0, 0]]}}, "outside the domain"),
        ({"body": {"box": [[0, 1], [0, 0], [0, 0]]}}, "flat along two axes"),
        ({"body": {"box": [[0, 1], [0, 1], [-INF, INF]]}}, "endless wire"),
        ({"body": {"box": [[0, 1], [0, 1]]}}, "add extrude"),
        ({"material": {"box": [[0, INF]] * 3, "permittivity": 2}}, "must be layers"),
        ({"domain": {"box": [[0, 9]] * 3, "far": 1}}, "domain.far"),
        ({"domain": HALF_SPACE, "body": ball(0, 0, -5)}, "outside the domain"),
        ({"body": CUBE, "query": {"mean": "domain"}}, "is endless"),
    ],
)
def test_refusals(tables, words):
    with pytest.raises(mcpde.InputError, match=words):
        solved(**{"query": {"points": [[5, 5, 5]]}} | tables)


def test_a_ball_with_a_flux_or_a_film():
    tables = {"equation": {"conductivity": 2}, "body": ball(0, 0, 0), "samples": 10_000}
    query = {"points": [[1, 0, 0], [0, 2, 0]]}
    assert_close(solved(**tables, boundary=[{"neumann": 3}], query=query), [1.5, 0.75])
    cooled = solved(**tables, boundary=[{"robin": {"h": 3, "ambient": 1}}], query=query | {"flux": "net1"})
    assert_close(cooled, [0.6, 0.3, 4.8 * math.pi])
    assert not cooled.exact


def test_a_cube_with_a_flux_is_a_charge_from_afar():
    result = solved(samples=20_000, boundary=[{"neumann": 1}], body=CUBE, query={"points": [[3.2, 0, -0.1]]})
    assert_close(result, [6 / (12 * math.pi)], 0.03)
    assert result.exact


def test_a_cable_under_a_ground_that_air_cools():
    def truth(y):
        images = integrate.quad(lambda k: math.exp(-k * (y + 1)) / (k + 2), 0, INF)[0]
        return (math.log((y + 1) / max(abs(y - 1), 0.1)) + (y == 1) / 2 + 2 * images) / (2 * math.pi)

    ground, cable = [{"robin": {"h": 2}}], ball(0, 1, radius=0.1, strength=1)
    result = solved({"box": [[-INF, INF], [0, INF]]}, 5000, ground, source=cable, query={"points": [[0, 0], [0, 1]]})
    assert_close(result, [truth(0), truth(1)])


@pytest.mark.parametrize(
    ("ends", "walls", "x", "truth"),
    [
        ([-INF, INF], [{"dirichlet": "sin(x)"}], 1000, math.sin(1000) * math.cosh(0.25) / math.cosh(0.5)),
        ([0, INF], [{"where": "x == 0", "dirichlet": "1 + sin(pi*y)"}, {"neumann": 0}], 1000, 1),
    ],
)
def test_far_along_a_strip(ends, walls, x, truth):
    assert_close(solved({"box": [ends, [-0.5, 0.5]]}, 10_000, walls, query={"points": [[x, 0.25]]}), [truth])


def test_a_small_far_target_is_found_by_splitting():
    problem = mcpde.Problem(
        domain=SPACE, body=ball(0, 0, 0), boundary={"dirichlet": 0}, query={"points": [[1e5, 0, 0]], "hit": "net1"}
    )
    assert_close(mcpde.solve(problem, rtol=0.2, sampling="splitting", seed=1), [1e-5], 0.22)
