"""Walks in solids, against closed forms. The solids are turned off the axes, so that no step is a special case."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import trimesh
from scipy import special, stats
from scipy.spatial.transform import Rotation

import mcpde
from mcpde.api import pose_problem
from mcpde.errors import InputError, McpdeError
from mcpde.estimators.plain import PlainWalks
from mcpde.geometry.solids.triangle_tree import build_tree
from mcpde.guides.automatic import automatic_guide
from mcpde.guides.cut_cells import CutCells
from mcpde.kernels.solid import SolidWalks
from mcpde.plugin.guards import guarded_step
from mcpde.plugin.kernel import Walkers

TURN = Rotation.from_rotvec([0.4, -0.7, 0.3]).as_matrix()
U, V, W = (f"({a!r}*x + {b!r}*y + {c!r}*z)" for a, b, c in TURN.T.tolist())  # the coordinates before the turn
INSULATED = {"neumann": 0}
ELL = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
WEDGE = [[0, 0], [2, 0], [1.6, 0.7], [0.3, 1]]
ODD = 2 * np.arange(200) + 1


def turned(mesh):
    return {"mesh": {"vertices": mesh.vertices @ TURN.T, "faces": mesh.faces}}


def brick(*lengths):
    return trimesh.creation.box(bounds=[[0, 0, 0], lengths])


def at(*points):
    return (np.array(points, float) @ TURN.T).tolist()


def on(coordinate, level):
    return f"{coordinate} == {level}"


def agrees(exact, within, settings=None, **tables):
    result = mcpde.solve(mcpde.Problem(**tables), seed=1, **(settings or {"samples": 8000}))
    for estimate, value in zip(result.estimates, exact, strict=True):
        assert math.hypot(estimate.stderr, estimate.bias or 0) < within
        assert abs(estimate.value - value) < 4 * estimate.stderr + (estimate.bias or 0)
    return result


def slab_process(**equation):
    """Between walls at u = 0 and 1 that absorb, with mirrors all round."""
    walls = [{"where": f"{on(U, 0)} or {on(U, 1)}", "dirichlet": 0}, INSULATED]
    query = {"points": at([0.3, 0.1, 0.2]), "time": 100}
    return pose_problem(mcpde.Problem(domain=turned(brick(1, 0.4, 0.7)), boundary=walls, query=query, **equation))


def walked(kernel, deadline, count=4000):
    """Places before the turn, the user's times, and pieces."""
    frame, generator = kernel.process.frame, np.random.default_rng(3)
    place, clock = frame.to_working(np.array(at([0.3, 0.1, 0.2]))).repeat(count, axis=0), np.zeros(count)
    piece, limit = np.full(count, -1), deadline / frame.duration_unit
    while len(rows := np.flatnonzero((piece < 0) & (clock < limit))):
        moves = guarded_step(kernel, Walkers(place[rows], clock[rows], np.full(len(rows), limit)), generator, count)
        place[rows], clock[rows], piece[rows] = moves.place, moves.clock, moves.piece
    return frame.to_user(place) @ TURN, clock * frame.duration_unit, piece


def has_left(time):
    return 1 - np.exp(-np.outer(time, (np.pi * ODD) ** 2)) @ (4 / (np.pi * ODD) * np.sin(0.3 * np.pi * ODD))


def test_exits_are_on_the_wall_and_have_the_true_law_of_time():
    kernel = SolidWalks(slab_process().process, None)
    place, time, _ = walked(kernel, 100)
    assert kernel.exact and np.minimum(abs(place[:, 0]), abs(place[:, 0] - 1)).max() < 1e-14
    assert stats.kstest(time, has_left).pvalue > 1e-4


def test_balls_that_take_too_long_fail_that_test():
    kernel = SolidWalks(slab_process().process, None)
    scene = kernel.walks.scene
    kernel.walks = replace(kernel.walks, scene=scene._replace(ball_times=1.3 * scene.ball_times))
    assert stats.kstest(walked(kernel, 100)[1], has_left).pvalue < 1e-4


@pytest.mark.parametrize("time", [0.004, 0.04])
def test_survivors_have_the_true_law_along_and_across_the_mirrors(time):
    place, _, piece = walked(SolidWalks(slab_process().process, None), time)
    modes = np.pi * np.arange(1, 200)

    def along(u):
        return (1 - np.cos(np.outer(u, modes))) @ (np.sin(0.3 * modes) * np.exp(-time * modes**2) / modes)

    def across(v):
        weights = 2 * np.cos(modes / 4) * np.exp(-time * (modes / 0.4) ** 2) / modes
        return v / 0.4 + np.sin(np.outer(v / 0.4, modes)) @ weights

    assert stats.kstest(place[piece < 0, 0], lambda u: along(u) / along([1.0])).pvalue > 1e-4
    assert stats.kstest(place[piece < 0, 1], across).pvalue > 1e-4


@pytest.mark.parametrize("finer", [0, 2])
def test_a_finer_triangulation_of_a_hollow_solid_changes_nothing(finer):
    mesh = trimesh.util.concatenate(brick(2, 2, 2), trimesh.creation.icosphere(1, 0.4).apply_translation([1.2, 1, 1]))
    for _ in range(finer):
        mesh = mesh.subdivide()
    (x, y, z), data = at([0.5, 1, 0.8])[0], "exp(x/2)*cos(y/2) + z**3"
    tables = {"equation": {"source": "-6*z"}, "boundary": [{"dirichlet": data}], "query": {"points": [[x, y, z]]}}
    assert agrees(
        [math.exp(x / 2) * math.cos(y / 2) + z**3], 0.003, {"atol": 2e-3}, domain=turned(mesh), **tables
    ).exact


def test_exits_from_a_finely_faceted_ball_have_the_true_laws_of_time_and_place():
    ball = trimesh.creation.icosphere(5)
    ball.apply_scale((4 / 3 * np.pi / ball.volume) ** (1 / 3)).apply_translation([0.3, 0.1, 0.2 - 0.9])
    query = {"points": at([0.3, 0.1, 0.2]), "time": 100}
    process = pose_problem(mcpde.Problem(domain=turned(ball), boundary=[{"dirichlet": 0}], query=query)).process
    place, time, _ = walked(SolidWalks(process, None), 100)
    modes = np.pi * np.arange(1, 2000)

    def left_by(time):
        return 1 - np.exp(-np.outer(time, modes**2)) @ (2 * np.sin(0.1 * modes) / (0.9 * modes))

    def within(distance):
        return (1 - 0.9**2) / (2 * 0.9) * (1 / 0.1 - 1 / distance)

    assert stats.kstest(time, left_by).pvalue > 1e-4
    assert stats.kstest(np.linalg.norm(place - [0.3, 0.1, 0.2], axis=1), within).pvalue > 1e-4


def test_a_prism_agrees_with_its_section_and_reports_the_bias_of_its_inner_edge():
    walls = [{"where": "x == 2", "dirichlet": 1, "name": "hot"}, {"where": "y == 2", "dirichlet": 0}, INSULATED]
    query = {"points": [[1.2, 0.8]], "flux": ["hot"], "mean": ["domain"]}
    section = mcpde.solve(mcpde.Problem(domain={"polygon": ELL}, boundary=walls, query=query), rtol=2e-4, seed=1)
    exact = np.array([estimate.value for estimate in section.estimates]) * [1, 0.5, 1]
    query["points"] = [[1.2, 0.8, 0.1]]
    domain = {"polygon": ELL, "extrude": [0, 0.5]}
    result = agrees(exact, 0.006, {"rtol": 6e-3}, domain=domain, boundary=walls, query=query)
    assert not result.exact and all(estimate.bias > 0 for estimate in result.estimates)


def test_a_flux_a_source_and_a_robin_wall():
    walls = [{"where": on(U, 0), "neumann": 3}, {"where": on(U, 1), "robin": {"h": 2, "ambient": 1}, "name": "cool"}]
    query = {"points": at([0, 0.2, 0.2], [0.5, 0.2, 0.2]), "flux": ["cool"]}
    tables = {"equation": {"source": 2}, "boundary": [*walls, INSULATED], "query": query}
    agrees([7.5, 5.75, -1.25], 0.05, {"rtol": 4e-3}, domain=turned(brick(1, 0.5, 0.5)), **tables)


def test_metal_in_air_ends_by_heat_balance_however_small_its_biot_number():
    h = 1e-7
    walls = [{"where": on(U, 0), "neumann": 3}, {"where": on(U, 1), "robin": {"h": h, "ambient": 1}}, INSULATED]
    tables = {"equation": {"source": "24*" + f"{U}**2"}, "boundary": walls, "query": {"points": at([0.1, 0.2, 0.2])}}
    exact = 1 + 11 / h + 3 * 0.9 + 2 * (1 - 0.1**4)
    assert not agrees([exact], 0.04 / h, {"rtol": 3e-3}, domain=turned(brick(1, 0.6, 0.6)), **tables).warnings


def test_walks_correct_the_level_and_the_shape_of_a_poor_rough_solution_by_heat_balance(monkeypatch):
    walls = [{"where": on(U, 0), "neumann": 3}, {"where": on(U, 1), "robin": {"h": 0.05, "ambient": 1}}, INSULATED]
    solution = CutCells.solution
    monkeypatch.setattr(CutCells, "solution", lambda cells: 0.5 * solution(cells) + 29)
    query = {"points": at([0.1, 0.2, 0.2])}  # the rough solution is 2.85 too low there, and 1.5 at the cooled end
    agrees([63.7], 0.3, {"atol": 0.25}, domain=turned(brick(1, 0.6, 0.6)), boundary=walls, query=query)


def test_cooling_through_oblique_walls_keeps_a_mode():
    """cos(kz) between the two ends, whatever the section is."""
    walls = [{"where": "abs(z) == 1", "robin": {"h": math.tan(1), "ambient": 0}}, INSULATED]
    tables = {"equation": {"initial": "cos(z)", "absorption": 0.5}, "query": {"points": [[1, 0.3, 0.7]], "time": 0.3}}
    domain = {"polygon": WEDGE, "extrude": [-1, 1]}
    agrees([math.cos(0.7) * math.exp(-0.45)], 0.004, {"rtol": 4e-3}, domain=domain, boundary=walls, **tables)


def layers(**material):
    walls = [{"where": on(U, 0), "dirichlet": 1}, {"where": on(U, 2), "dirichlet": 0}, INSULATED]
    first = {**turned(brick(1, 1, 1)), "conductivity": 4, **material}
    return {"domain": turned(brick(2, 1, 1)), "material": [first], "boundary": walls}


def test_two_layers_are_exact_also_with_absorption():
    query = {"points": at([0.5, 0.3, 0.3], [1, 0.3, 0.3], [1.5, 0.3, 0.3])}
    assert agrees([0.9, 0.8, 0.4], 0.01, query=query, **layers()).exact
    middle = 4 / math.sinh(1) / (4 / math.tanh(1) + 1)
    assert agrees([middle], 0.01, query={"points": at([1, 0.3, 0.3])}, **layers(absorption=4)).exact


def test_the_flux_through_two_layers():
    tables = layers()
    tables["boundary"][0]["name"] = "hot"
    assert agrees([0.8], 0.03, {"rtol": 0.03}, query={"flux": ["hot"]}, **tables).exact
    with pytest.raises(InputError, match="an interface between materials ends on a Dirichlet wall"):
        agrees([0], 0, query={"flux": ["hot"]}, **tables | {"boundary": [{"name": "hot", "dirichlet": 1}]})


def test_conductances_between_a_held_end_and_a_cooled_one():
    ends = [{"where": on(U, 0), "dirichlet": 5, "name": "near"}, {"where": on(U, 1), "name": "far", "robin": {"h": 3}}]
    tables = {"domain": turned(brick(1, 0.5, 0.5)), "boundary": [*ends, INSULATED]}
    exact = 0.25 * 3 / 4 * np.array([1, -1, -1, 1])
    agrees(exact, 0.003, {"rtol": 1e-2}, query={"conductance": ["near", "far"]}, **tables)


def test_the_energy_product_with_a_source_absorption_and_a_robin_wall():
    """u = 1 + exp(-u), which has the slope -1 at the hot end."""
    walls = [{"where": on(U, 0), "dirichlet": 2, "name": "hot"}, {"where": on(U, 1), "robin": {"h": 1, "ambient": 1}}]
    tables = {"equation": {"absorption": 1, "source": 1}, "boundary": [*walls, INSULATED], "query": {"flux": ["hot"]}}
    agrees([0.25], 0.002, {"rtol": 5e-3}, domain=turned(brick(1, 0.5, 0.5)), **tables)


def test_two_bodies_in_contact_take_the_temperature_of_their_effusivities():
    tables = layers(capacity=2.25, initial=1) | {"boundary": [INSULATED]}
    assert not agrees([0.75], 0.01, query={"points": at([1, 0.3, 0.3]), "time": 0.01}, **tables).exact


def test_a_ball_of_another_material_has_a_uniform_field():
    inside = {"ball": {"center": [0, 0, 0], "radius": 0.5}, "conductivity": 4, "curve_tolerance": 1e-3}
    outside = "x * (1 - 0.0625 / (x**2 + y**2 + z**2)**1.5)"
    tables = {"material": [inside], "boundary": [{"dirichlet": outside}], "query": {"points": [[0.4, 0, 0.1]]}}
    posed = pose_problem(mcpde.Problem(domain={"box": [[-1, 1]] * 3}, **tables))
    start = posed.process.frame.to_working(np.array(posed.problem.query.points))
    tally = PlainWalks(posed, SolidWalks(posed.process, None), start).run(0, 3000, np.random.default_rng(1))
    assert abs(tally.mean[0] - 0.2) < 4 * tally.stderr[0] < 0.05


def test_a_gradient_and_a_field_report_their_bias():
    walls = [{"where": "z == 0", "dirichlet": 0}, {"where": "z == 1", "dirichlet": 2}, INSULATED]
    tables = {"domain": {"polygon": WEDGE, "extrude": [0, 1]}, "boundary": walls}
    query = {"points": [[1, 0.4, 0.3]], "gradient": True}
    [found] = mcpde.solve(mcpde.Problem(query=query, **tables), seed=1, rtol=0.05).estimates
    slope, error, bias = (np.array(found.details[f"gradient{key}"]) for key in ("", "_stderr", "_bias"))
    assert (abs(slope - [0, 0, 2]) < 4 * error + bias).all() and error.max() < 0.15
    field = mcpde.solve(mcpde.Problem(query={"grid": [4, 4, 3]}, **tables), seed=1, rtol=5e-3).to_xarray()
    assert (abs(field.value - 2 * field.z) <= 5 * field.stderr + field.bias + 1e-12).sum() == field.value.count() > 12


def test_a_rare_end_of_a_corridor():
    walls = [
        {"where": on(U, 6), "name": "end", "kind": "absorbing"},
        {"where": f"{on(W, 0)} or {on(W, 0.5)}", "kind": "reflecting"},
    ]
    tables = {"boundary": [*walls, {"kind": "absorbing"}], "query": {"points": at([1, 0.5, 0.2]), "hit": "end"}}
    exact = 4 / math.pi * math.sinh(math.pi) / math.sinh(6 * math.pi)
    agrees([exact], exact / 8, {"samples": 512, "sampling": "guided"}, domain=turned(brick(6, 1, 0.5)), **tables)


def test_the_guide_in_a_round_rod_writes_off_no_place():
    """The grid cannot follow this surface. Where its guide is far too low, walkers are lost with no sign of it."""
    walls = [{"where": "z == 3", "name": "end", "kind": "absorbing"}, {"kind": "absorbing"}]
    domain, query = {"mesh": trimesh.creation.cylinder(1, 6, sections=200)}, {"points": [[0, 0, -2]], "hit": "end"}
    posed = pose_problem(mcpde.Problem(domain=domain, boundary=walls, query=query))
    place = posed.process.space.scatter_inside(20_000, np.random.default_rng(1))
    x, y, z = posed.process.frame.to_user(place).T
    exact = np.log(1.602 * special.j0(2.4048 * np.hypot(x, y)) * np.sinh(2.4048 * (z + 3)) / np.sinh(2.4048 * 6))
    errors = (automatic_guide(posed, place[:1]).log_at(place, 0 * z) - exact)[z < 2]
    assert np.quantile(errors, 0.002) > np.median(errors) - 5 and abs(np.median(errors)) < 1.5


def test_controlled_walks_are_right_where_the_grid_misses_a_small_wall():
    """The answer is the chance of the small wall. A rough solution that overlooks it must not hide it."""
    walls = [{"where": "z == 1 and abs(x - 0.5) < 0.01 and abs(y - 0.5) < 0.01", "dirichlet": "x + 1"}]
    chance = 0.02**2 / (2 * math.pi) * 0.1 / 0.1**3  # in a half space, which is within 1.2% of the cube
    tables = {"boundary": [*walls, {"dirichlet": "x"}], "query": {"points": [[0.5, 0.5, 0.9]]}}
    domain = {"mesh": brick(1, 1, 1)}
    agrees([0.5 + chance], 6e-4, {"atol": 5e-4}, domain=domain, **tables)


def test_a_walker_that_gets_out_stops_the_run():
    posed = slab_process()
    kernel = pickle.loads(pickle.dumps(SolidWalks(posed.process, None)))
    holed = build_tree(posed.process.space.triangles[posed.process.absorbs])
    kernel.walks = replace(kernel.walks, scene=kernel.walks.scene._replace(everything=holed))
    with pytest.raises(McpdeError, match="a walk has left the solid"):
        PlainWalks(posed, kernel, posed.interior[:1]).run(0, 100, np.random.default_rng(1))


def test_it_refuses_drift():
    tables = {"equation": {"drift": [1, 0, 0]}, "boundary": [{"dirichlet": 0}], "query": {"points": [[0.5] * 3]}}
    with pytest.raises(InputError, match="it does not support drift; use euler"):
        mcpde.solve(mcpde.Problem(domain={"mesh": brick(1, 1, 1)}, **tables), kernel="solid")
