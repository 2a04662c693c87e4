"""Mixed problems on geometry files, against quadratic finite elements on the same polygon.

    python benchmarks/geometry_fem.py [FILE[:LABEL] ...]

With a label, that boundary reflects and the rest holds u = g. Without, u = g on the outer tenths in x and all
else reflects. g is linear. The elements' own error is estimated as the change from a mesh twice as coarse.
"In hindsight" is the least time of a mesh that agrees with the fine one to the goal. The field is
solved to 1e-3 of its range. Each time is the median of three.
"""

import contextlib
import sys
import time
from pathlib import Path

import numpy as np
import shapely
import skfem
from scipy.spatial import Delaunay, KDTree
from skfem.models import laplace

import mcpde
from mcpde.geometry.readers import BUILT_IN_READERS, ReadOptions, read_region

DOMAINS = Path(__file__).parent.parent / "domains"
DEFAULT = [f"{DOMAINS / 'flange.dxf'}:bore", str(DOMAINS / "flange.dxf")]
ATOL, GRID = 1e-3, [100, 100]
SEEDS = (1, 2, 3)


def triangulate(region, cuts, step):
    """Delaunay triangles on a lattice and a dense boundary, which has vertices where it meets the `cuts` in x."""
    (left, low), (right, high) = region.bounds
    walls = region.shape.boundary
    changes = shapely.get_coordinates([walls & shapely.LineString([(x, low - 1), (x, high + 1)]) for x in cuts])
    rim = np.unique(shapely.get_coordinates(walls.segmentize(step / 2)), axis=0)
    rim = np.r_[rim, changes[KDTree(rim).query(changes)[0] > 1e-9 * step]]
    lattice = np.stack(np.meshgrid(np.arange(left, right, step), np.arange(low, high, step)), axis=-1).reshape(-1, 2)
    lattice = lattice[region.contains(lattice) & (KDTree(rim).query(lattice)[0] > 0.7 * step)]
    points = np.r_[rim, lattice]
    cells = Delaunay(points).simplices
    areas = shapely.area(shapely.polygons(points[cells]))
    inside = region.contains(points[cells].mean(axis=1)) & (areas > 1e-9 * step**2)
    assert abs(areas[inside].sum() / region.area - 1) < 1e-8, "the mesh does not follow the boundary"
    mesh = skfem.MeshTri(points.T.copy(), cells[inside].T.copy())
    along = (region.edges[:, 1] - region.edges[:, 0]) @ [1, 1j]
    singular = np.r_[changes, region.edges[np.angle(along / np.roll(along, 1)) < -0.3, 0]]
    for level in range(7 if len(singular) else 0):
        distance = KDTree(singular).query(mesh.p[:, mesh.t].mean(axis=1).T)[0]
        mesh = mesh.refined(np.flatnonzero(distance < 1.5 * step / 2**level))
    return mesh


def finite_elements(region, cuts, step, is_fixed, data, points):
    mesh = triangulate(region, cuts, step)
    basis = skfem.Basis(mesh, skfem.ElementTriP2())
    fixed = basis.get_dofs(mesh.facets_satisfying(is_fixed, boundaries_only=True))
    system = skfem.condense(laplace.assemble(basis), x=data(*basis.doflocs), D=fixed)
    return basis.probes(points.T) @ skfem.solve(*system)


def timed(work):
    """What it gives for the last seed, and the median of its CPU times."""
    seconds = []
    for seed in SEEDS:
        started = time.process_time()
        found = work(seed)
        seconds.append(time.process_time() - started)
    return found, np.median(seconds)


def compare(file, label):
    region = read_region(file, ReadOptions(), BUILT_IN_READERS)
    (left, low), (right, high) = region.bounds.tolist()
    width = right - left
    cuts = [] if label else [left + width / 10, right - width / 10]
    walls = region.edges[region.labels[label]] if label else region.edges

    def data(x, y):
        return (x - left) / width + (y - low) / (high - low)

    def is_fixed(middles):
        if label:
            return shapely.distance(shapely.points(middles.T), shapely.multilinestrings(walls)) > 1e-9 * width
        return (middles[0] < cuts[0]) | (middles[0] > cuts[1])

    # Points close to reflecting walls, where those matter most.
    chosen = walls if label else walls[((walls[:, :, 0] > cuts[0]) & (walls[:, :, 0] < cuts[1])).all(axis=1)]
    chosen = chosen[[len(chosen) // 7, len(chosen) // 2, -len(chosen) // 5]]
    along = chosen[:, 1] - chosen[:, 0]
    points = chosen.mean(axis=1) + 0.003 * width * (along / np.hypot(*along.T)[:, None])[:, ::-1] * [-1, 1]

    step = np.sqrt(region.area / 6000)

    def elements(stretch):
        return timed(lambda _: finite_elements(region, cuts, stretch * step, is_fixed, data, points))

    (fine, fem_seconds), (coarse, coarse_seconds) = elements(1), elements(2)
    rough, rough_seconds, hindsight, stretch = coarse, coarse_seconds, fem_seconds, 2
    # Coarser meshes stop paying once the boundary's own vertices make up most of them.
    while np.abs(rough - fine).max() < ATOL and rough_seconds < hindsight:
        hindsight, gain, stretch = rough_seconds, hindsight / rough_seconds, 2 * stretch
        if gain < 1.5 or stretch > 8:
            break
        with contextlib.suppress(AssertionError, ValueError):  # so coarse a mesh may miss the boundary
            rough, rough_seconds = elements(stretch)

    reflecting = {"label": label} if label else {"where": f"{cuts[0]} < x < {cuts[1]}"}

    def walks(query, atol):
        boundary = [reflecting | {"neumann": 0}, {"dirichlet": data}]
        problem = mcpde.Problem(domain={"file": file}, boundary=boundary, query=query)
        return timed(lambda seed: mcpde.solve(problem, atol=atol, threads=1, seed=seed))

    walks({"points": points.tolist()}, ATOL)  # compiles
    result, seconds = walks({"points": points.tolist()}, ATOL)
    held = region.edges.mean(axis=1).T
    field_seconds = walks({"grid": GRID}, ATOL * np.ptp(data(*held[:, is_fixed(held)])))[1]
    values, errors = np.array([(one.value, one.stderr) for one in result.estimates]).T
    scores = ", ".join(f"{score:+.1f}" for score in (values - fine) / errors)
    print(
        f"| {file.name} | {label or 'the middle'} | {len(region.edges)} | {scores} | {errors.max():.0e} "
        f"| {np.abs(fine - coarse).max():.0e} | {seconds:.2f} | {fem_seconds:.2f} "
        f"| {hindsight:.2f} | {field_seconds:.1f} |",
        flush=True,
    )


if __name__ == "__main__":
    print(
        "| file | reflecting | edges | difference, in standard errors | standard error | FEM error | mcpde s | FEM s "
        "| in hindsight | mcpde's field, s |"
    )
    print("|---" * 10 + "|")
    for argument in sys.argv[1:] or DEFAULT:
        name, _, label = (argument, "", "") if Path(argument).exists() else argument.rpartition(":")
        compare(Path(name), label)
