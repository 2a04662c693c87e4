"""The true answer of each job in examples/, found without mcpde, in the order of its results.

A function has the name of its file, with `_` for `-`. For a large field it returns the answers by their indices.
"""

import runpy
from pathlib import Path

import numpy as np
import shapely
import skfem
from scipy import integrate, linalg, optimize, special
from skfem.helpers import dot, grad
from skfem.models import laplace, mass, unit_load

import barrier_problems
from docs.charges import bricks_over_ground, strips_on_a_board
from docs.elements import at, graded, harmonic, on_wall, triangles

ROOT = Path(__file__).parents[2]


def bracket(points=((15, 48), (42, 20), (98, 15))):
    shape = shapely.from_geojson((ROOT / "domains" / "bracket.geojson").read_text())
    walls = [(lambda p: p[1] == 90, 100), (lambda p: p[0] == 120, 20)]
    return at(*harmonic(triangles(shape, 2), walls), points)


def bracket_field():
    cells = [(64, 4), (38, 12), (16, 34), (2, 2), (12, 78), (22, 56)]
    return dict(zip(cells, bracket(1.25 * np.fliplr(cells)), strict=True))


def wall_corner():
    shape = shapely.box(0, 0, 1, 1) - shapely.box(0.3, 0.3, 1, 1)
    walls = [(lambda p: p.min(axis=0) == 0, -5), (lambda p: np.isclose(p.min(axis=0), 0.3), 20)]
    cells = [(15, 15), (27, 27), (5, 40), (90, 20), (25, 60)]
    field = harmonic(graded(triangles(shape, 0.025), [[0.3, 0.3]], 0.025, 8), walls)
    return dict(zip(cells, at(*field, np.array(cells) / 100), strict=True))


def thermal_bridge():
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 0.8, 81), np.linspace(0, 1, 101))
    mesh = mesh.restrict(lambda p: (p[0] < 0.3) | (abs(p[1] - 0.5) < 0.1))
    basis = skfem.Basis(mesh, skfem.ElementQuad2())
    conduction = skfem.BilinearForm(
        lambda u, v, w: np.select([abs(w.x[1] - 0.5) < 0.1, w.x[0] > 0.2], [2, 0.04], 0.6) * dot(grad(u), grad(v))
    )
    x, y = basis.doflocs
    is_inside = (x > 0.3 - 1e-9) & (abs(y - 0.5) > 0.1 - 1e-9)
    held = np.flatnonzero(is_inside | (x < 1e-9))
    field = skfem.solve(*skfem.condense(conduction.assemble(basis), x=np.where(is_inside, 20.0, -5.0), D=held))
    cells = [(25, 5), (25, 15), (25, 25), (10, 12), (35, 8)]
    return {cell: field[np.hypot(x - cell[1] / 50, y - cell[0] / 50).argmin()] for cell in cells}


def labyrinth():
    shape = shapely.box(0, 0, 6, 5) - shapely.box(0, 1, 5, 2) - shapely.box(1, 3, 6, 4)
    walls = [(lambda p: p[0] > -1, 0), (lambda p: (p[0] == 6) & (p[1] > 4), 1)]
    mesh = graded(triangles(shape, 0.1), [[5, 1], [5, 2], [1, 3], [1, 4], [6, 4], [6, 5]], 0.1)
    return at(*harmonic(mesh, walls), [[0.5, 0.5]])


def cooling_fin():
    basis = skfem.Basis(triangles(shapely.Polygon([[0, 0], [4, 0.3], [4, 0.7], [0, 1]]), 0.1), skfem.ElementTriP2())
    root, air = on_wall(basis, lambda p: p[0] == 0), on_wall(basis, lambda p: p[0] > 0)
    conduction = skfem.BilinearForm(lambda u, v, _: 20 * u.grad[0] * v.grad[0] + 8 * u.grad[1] * v.grad[1])
    rise = skfem.solve(conduction.assemble(basis) + 6 * mass.assemble(air), 500 * unit_load.assemble(root))
    return 20 + at(basis, rise, [[0, 0.5], [4, 0.5]])


def heat_sink():
    """A quarter of it, by symmetry."""
    across, up = [0, 2, 3.4, 3.9, 4, 4.1, 4.5, 5, 5.5, 7.5, 10], [0, 0.5, 2, 3.4, 3.9, 4, 4.1, 4.6, 7, 16]
    mesh = skfem.MeshHex.init_tensor(*map(np.array, (across, [0, 3.5, 5, 5.5, 7, 10], up)))
    basis = skfem.Basis(mesh.remove_elements(lambda p: (p[0] > 4) & (p[2] > 4)), skfem.ElementHex2(), intorder=4)
    chip = on_wall(basis, lambda p: (p[2] == 0) & (p[0] > 5) & (p[1] > 5))
    system = 0.2 * laplace.assemble(basis), 0.1 * unit_load.assemble(chip)
    rise = skfem.solve(*skfem.condense(*system, D=basis.get_dofs(lambda p: p[2] == 16)))
    nodes = [np.linalg.norm(basis.doflocs.T - [x, y, 0], axis=1).argmin() for x, y in [(10, 10), (5.5, 10), (5.5, 5.5)]]
    return 25 + rise[nodes]


def still_air():
    """A quarter of it, by symmetry."""
    across, up = [0, 1.5, 2.7, 3, 3.3, 5, 10], [0, 2, 3.7, 4, 4.3, 6, 12, 24]
    mesh = skfem.MeshHex.init_tensor(*map(np.array, (across, [0.0, 4, 10], up)))
    basis = skfem.Basis(mesh.remove_elements(lambda p: (p[0] > 3) & (p[2] > 4)), skfem.ElementHex2(), intorder=4)
    base, air = on_wall(basis, lambda p: p[2] == 0), on_wall(basis, lambda p: (p[2] > 0) & (p[:2] < 10).all(axis=0))
    rise = skfem.solve(0.2 * laplace.assemble(basis) + 1e-5 * mass.assemble(air), 0.005 * unit_load.assemble(base))
    return 25 + rise[[np.linalg.norm(basis.doflocs.T - p, axis=1).argmin() for p in ([10, 10, 0], [1.5, 10, 24])]]


def quenched_plate():
    """The series for a slab with a Biot number of 1.5."""
    roots = np.array(
        [optimize.brentq(lambda z: z * np.tan(z) - 1.5, n * np.pi, (n + 0.499) * np.pi) for n in range(20)]
    )
    shapes = np.cos(np.outer(roots, [1, 0]))
    sizes = 4 * np.sin(roots) / (2 * roots + np.sin(2 * roots))
    return 50 + 800 * (sizes * np.exp(-np.outer([5, 10, 20, 40, 60, 90, 120], roots**2) * 8 / 20**2)) @ shapes


def laser_flash():
    """Parker's series, averaged over the pulse."""
    times, n = np.array([0.04, 0.07, 0.1, 0.14, 0.2, 0.3, 0.4, 0.6]), np.arange(1, 20)
    rates = 4 * (n * np.pi / 2) ** 2
    return 1 + 2 * np.exp(-np.outer(times, rates)) @ ((-1) ** n * np.expm1(rates * 1e-6) / (rates * 1e-6))


def pumping_well():
    """The Green function of the strip between the rivers, with images in the rock."""

    def drawdown(x, y):
        images = np.add.outer(1200 * np.arange(-6, 7), [250, -250])
        far, near = (np.cosh(np.pi * (y - images) / 1000) - np.cos(np.pi * (x + s) / 1000) for s in (300, -300))
        return 1000 / (4 * np.pi * 250) * np.log(far / near).sum()

    centre = drawdown(300, 250.15) + 1000 / (4 * np.pi * 250)  # inside the well the level is a paraboloid
    return [centre, drawdown(300, 350), drawdown(550, 150), drawdown(800, 450)]


def spill_arrival():
    """The mean time in closed form, and the chance by 30 minutes from the backward equation along the canal."""
    mean = 400 / 6 - 300 / 6**2 * (np.exp(-6 * 100 / 300) - np.exp(-6 * 500 / 300))
    basis = skfem.Basis(skfem.MeshLine(np.linspace(0, 500, 51)), skfem.ElementLineP2())
    form = skfem.BilinearForm(lambda u, v, _: 300 * dot(grad(u), grad(v)) - 6 * u.grad[0] * v)
    return [mean, 1 - at(basis, _survival(basis, form, basis.get_dofs(lambda p: p[0] == 500), 30), [[100]])[0]]


def _survival(basis, form, absorbing, time):
    free, field = basis.complement_dofs(absorbing), basis.zeros()
    masses, stiffness = (each.assemble(basis)[free][:, free].toarray() for each in (mass, form))
    start = linalg.solve(masses, unit_load.assemble(basis)[free])
    field[free] = linalg.expm(-time * linalg.solve(masses, stiffness)) @ start
    return field


def price_bands():
    """The logarithms of the prices have constant coefficients."""
    covariance, axis = np.array([[0.04, 0.03], [0.03, 0.0625]]), np.linspace(np.log(70), np.log(140), 11)
    drift = 0.03 - covariance.diagonal() / 2
    basis = skfem.Basis(skfem.MeshQuad.init_tensor(axis, axis), skfem.ElementQuad2())

    @skfem.BilinearForm
    def form(u, v, _):
        return dot(np.tensordot(covariance / 2, u.grad, 1), v.grad) - np.tensordot(drift, u.grad, 1) * v

    return at(basis, _survival(basis, form, basis.get_dofs(), 1), np.log([[100, 100]]))


def two_passes():
    return barrier_problems.two_channels()[1]


def reaction_rate():
    return [barrier_problems.escape(f"{height}*(x^2 - 1)^2")[1] / kramers for height, kramers in _KRAMERS.items()]


_KRAMERS = {height: 2 * np.pi * np.exp(height) / (32**0.5 * height) for height in (6, 12, 24)}


def barrier_option():
    """Merton's formula: the plain call, less its image in the floor."""

    def call(share):
        high = (np.log(share / 100) + 0.05 + 0.25**2 / 2) / 0.25
        return share * special.ndtr(high) - 100 * np.exp(-0.05) * special.ndtr(high - 0.25)

    share = np.array([85, 90, 100, 110])
    return call(share) - (80 / share) ** (2 * 0.05 / 0.25**2 - 1) * call(80**2 / share)


def first_alarm():
    """The sensors are independent, and each has a series of sines."""
    wave = np.arange(1, 200) * np.pi / 2

    def modes(time, sigma, drift):
        return np.sin(wave) * np.exp(-((sigma * wave) ** 2 + (drift / sigma) ** 2) * time / 2)

    def survival(time, sigma, drift):
        tilt = drift / sigma**2
        return modes(time, sigma, drift) @ (
            wave * (np.exp(-tilt) - np.cos(2 * wave) * np.exp(tilt)) / (tilt**2 + wave**2)
        )

    def density(time):
        others = [(1, 0)] * 2 + [(0.8, 0)] * 3 + [(0.5, 0)] * 3 + [(0.5, -1)]
        leaves_upwards = -np.exp(0.5) / 2 * modes(time, 1, 0.5) @ (wave * np.cos(2 * wave))
        return leaves_upwards * np.prod([survival(time, *other) for other in others])

    return [integrate.quad(density, 0.01, time)[0] for time in (0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 0.8)]


def buffer_overflow():
    """On x = 0 the push makes du/dx equal to du/dy."""
    basis = skfem.Basis(triangles(shapely.Polygon([[0, 0], [2, 0], [0, 2]]), 0.08), skfem.ElementTriP2())
    inside = skfem.BilinearForm(lambda u, v, _: dot(grad(u), grad(v)) / 2 + u.grad[0] * v / 2).assemble(basis)
    push = skfem.BilinearForm(lambda u, v, _: u.grad[1] * v / 2).assemble(on_wall(basis, lambda p: p[0] == 0))
    full = basis.get_dofs(lambda p: np.isclose(p[0] + p[1], 2))
    return at(basis, skfem.solve(*skfem.condense(inside + push, unit_load.assemble(basis), D=full)), [[0.3, 0.3]])


def pipeline():
    """The first k links together hold the workload of an M/M/1 queue that is served at the rate of the last."""
    return np.diff(1 / (np.array([2, 1.6, 1.4, 1.25]) - 1), prepend=0)


def help_desk():
    """The backlog's density, by the forward equation from an empty desk at 3 o'clock. The means come first."""
    _, calls, capacity = np.loadtxt(ROOT / "examples" / "help-desk.csv", delimiter=",", skiprows=1).T
    basis = skfem.Basis(skfem.MeshLine(160 * np.linspace(0, 1, 41) ** 2), skfem.ElementLineP2())
    transport = skfem.BilinearForm(lambda u, v, _: u * v.grad[0])
    masses, spread, carried = (form.assemble(basis).toarray() for form in (mass, laplace, transport))
    density, means = linalg.solve(masses, np.eye(basis.N)[0]), {}
    for hour in np.arange(3, 51) % 24:
        change = (calls - capacity)[hour] * carried - (calls + capacity)[hour] / 2 * spread
        density = linalg.expm(linalg.solve(masses, change)) @ density
        means[(hour + 1) % 24] = basis.doflocs[0] @ masses @ density
    hours = [0, 2, 4, 6, *range(8, 21), 22, 0]
    return {index: means[hour] for index, hour in enumerate(hours)}


def buried_pipe():
    hole = shapely.Point(0, 0).buffer(0.08, 64)
    basis = skfem.Basis(triangles(shapely.box(-0.25, -0.25, 0.25, 0.25) - hole, 0.01), skfem.ElementTriP2())
    ground = on_wall(basis, lambda p: np.hypot(*p) > 0.1)
    held = basis.get_dofs(basis.mesh.facets_satisfying(lambda p: np.hypot(*p) < 0.1, boundaries_only=True))
    matrix = 1.4 * laplace.assemble(basis) + 12 * mass.assemble(ground)
    rise = skfem.solve(*skfem.condense(matrix, x=basis.zeros() + 72, D=held))
    along, over = unit_load.assemble(ground), unit_load.assemble(basis)
    return [12 * along @ rise, -12 * along @ rise, 8 + along @ rise / 2, 8 + over @ rise / over.sum()]


def sheet_pile():
    """By symmetry the head below the pile is the mean of the two, and the flow is the energy over the drop."""
    walls = [(lambda p: p[1] == 10, 1.5), (lambda p: (p[0] == 0) & (p[1] < 6), 0)]
    mesh = skfem.MeshTri.init_tensor(np.linspace(-25, 0, 26), np.linspace(0, 10, 11))
    basis, head = harmonic(graded(mesh, [[0, 6]], 1, 14), walls)
    flow = 1.7 * head @ laplace.assemble(basis) @ head / 1.5
    return [flow, -flow]


def torsion_constant():
    shape = shapely.box(0, 0, 80, 60) - shapely.box(10, 10, 80, 60)
    basis = skfem.Basis(graded(triangles(shape, 2), [[10, 10]], 2, 8), skfem.ElementTriP2())
    load = unit_load.assemble(basis)
    stress = skfem.solve(*skfem.condense(laplace.assemble(basis), 2 * load, D=basis.get_dofs()))
    return [*at(basis, stress, [[6, 6]]), load @ stress]


def cooled_vane(step=2.0, layers=16):
    """Tetrahedra fill the prism over the vane's section, and are then twisted as the vane is. Lengths are in mm."""
    vane = runpy.run_path(str(ROOT / "domains" / "vane.py"))
    section, levels = vane["section"](), vane["SPAN"] * (1 - np.cos(np.linspace(0, np.pi, layers + 1))) / 2
    straight = triangles(section, step) * skfem.MeshLine(levels)
    straight = straight.to_meshtet()
    straight = straight.with_boundaries(
        {
            "gas": lambda p: (
                (p[2] == vane["SPAN"]) | (p[2] > 0) & shapely.dwithin(section.exterior, shapely.points(*p[:2]), 0.1)
            )
        }
    )
    mesh, gas = skfem.MeshTet(vane["twisted"](*straight.p).T.copy(), straight.t), straight.boundaries["gas"]
    basis = skfem.Basis(mesh, skfem.ElementTetP2())
    wall, held = basis.boundary(gas), basis.get_dofs(np.setdiff1d(mesh.boundary_facets(), gas))
    matrix, weights = 0.022 * laplace.assemble(basis) + 0.003 * mass.assemble(wall), 0.003 * unit_load.assemble(wall)
    rise = skfem.solve(*skfem.condense(matrix, 800 * weights, D=held))
    return [*(600 + at(basis, rise, [[-14, -0.4, 24], [18.1, -5.5, 24]])), weights @ (800 - rise)]


def plant():
    """The saw is an M/M/1 queue, so its output is Poisson (Burke), and the next two stations are as if alone."""
    stations = [(6, 6, 1, 7.5), (3.6, 3.6, 0.6, 4.4), (3.9, 2.4 + 1.5 * 2, 1.4, 5)]
    return {k: (variance + flow * scv) / (2 * (rate - flow)) for k, (flow, variance, scv, rate) in enumerate(stations)}


def chip_netlist():
    clock = [[[0, 2.5], [3, 3.5], [1, 1.5]], [[2, 2.5], [3, 3.5], [1.5, 2]], [[2, 2.5], [0, 3.5], [2, 2.5]]]
    data = [[[0, 6], [1, 1.5], [1, 1.5]]], [[[0, 5], [2, 2.5], [1, 1.5]], [[4.5, 5], [2, 4], [1, 1.5]]]
    return 3.9e-6 * bricks_over_ground([clock, *data], 0.5)


def coupled_lines():
    return strips_on_a_board([(-0.4, -0.075), (0.075, 0.4)], 0.2, 4.4)
