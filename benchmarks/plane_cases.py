"""The plane problems of solver.py, and their solution by finite elements."""

import time
from dataclasses import dataclass

import numpy as np
import shapely

import mcpde

L_SHAPE = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
SERPENTINE = [[0, 0], [5, 0], [5, 3], [1, 3], [1, 4], [5, 4], [5, 5], [0, 5], [0, 2], [4, 2], [4, 1], [0, 1]]


@dataclass(frozen=True)
class Case:
    shape: shapely.Polygon
    dirichlet: list  # (where, value) as functions of x and y; the rest is insulated
    point: tuple
    truth: float
    peer: tuple  # Zombie's variance a walk, and its time a walk in draws of NumPy's standard_normal
    source: float = 0

    def problem(self) -> mcpde.Problem:
        boundary = [{"where": where, "dirichlet": value} for where, value in self.dirichlet]
        boundary += [{"neumann": 0}] * (self.dirichlet[-1][0] is not None)
        equation, query = {"source": self.source}, {"points": [self.point]}
        return mcpde.Problem(domain=self.shape, equation=equation, boundary=boundary, query=query)


def snowflake(levels: int) -> shapely.Polygon:
    z = 1j * np.exp(2j * np.pi * np.arange(3) / 3)
    for _ in range(levels):
        third = (np.roll(z, -1) - z) / 3
        z = np.column_stack([z, z + third, z + third * (1 + np.exp(-1j * np.pi / 3)), z + 2 * third]).ravel()
    return shapely.Polygon(np.column_stack([z.real, z.imag]))


def harmonic(x, y):
    return np.exp(x) * np.cos(y)


HOLES = shapely.MultiPoint([[1.2, 1], [2.8, 1]]).buffer(0.5, quad_segs=16)
CASES = {
    "L-shape": Case(shapely.Polygon(L_SHAPE), [(None, lambda x, y: x**2)], (0.5, 0.5), 0.51210592, (0.543, 57)),
    "Motz": Case(
        shapely.box(-1, 0, 1, 1),
        [(lambda x, y: (y == 0) & (x <= 0), 0), (lambda x, y: x == 1, 500)],
        (0, 0.5),
        176.0454472,
        (57040, 164),
    ),
    "torsion": Case(shapely.Polygon(L_SHAPE), [(None, 0)], (0.5, 0.5), 0.131052962, (0.00854, 60), source=1),
    "serpentine": Case(
        shapely.Polygon(SERPENTINE),
        [(lambda x, y: (x == 0) & (y <= 1), 1), (lambda x, y: (x == 5) & (y >= 4), 0)],
        (2.5, 2.5),
        0.5,
        (0.25, 3070),
    ),
    "snowflake": Case(snowflake(5), [(None, harmonic)], (0.1, 0.2), harmonic(0.1, 0.2), (0.248, 403)),
    "plate": Case(
        shapely.box(0, 0, 4, 2) - HOLES,
        [(lambda x, y: x == 0, 1), (lambda x, y: x == 4, 0)],
        (2, 1),
        0.5,
        (0.25, 4140),
    ),
}


def finite_elements(case: Case, level: int) -> tuple[float, float]:
    """Seconds and relative error of cubic elements, on a mesh graded towards the singular point."""
    import skfem
    from skfem.models import laplace, unit_load

    started = time.process_time()
    x0, y0, x1, y1 = case.shape.bounds
    mesh = skfem.MeshTri.init_tensor(np.arange(x0, x1 + 1), np.arange(y0, y1 + 1))
    mesh = mesh.restrict(np.flatnonzero(shapely.contains_xy(case.shape, *mesh.p[:, mesh.t].mean(axis=1))))
    singular = np.array([0, 0] if x0 < 0 else [1, 1])
    mesh = mesh.refined(level // 6)
    for depth in range(level):
        gaps = np.linalg.norm(mesh.p[:, mesh.t].mean(axis=1).T - singular, axis=1)
        mesh = mesh.refined(np.flatnonzero(gaps < 1.5 * 0.5**depth))
    basis = skfem.Basis(mesh, skfem.ElementTriP3())
    field, fixed = basis.zeros(), []
    for where, value in case.dirichlet:
        facets = mesh.facets_satisfying(lambda p, where=where: where(*p), True) if where else None
        fixed.append(dofs := basis.get_dofs(facets).all())
        field[dofs] = value(*basis.doflocs[:, dofs]) if callable(value) else value
    load = case.source * unit_load.assemble(basis)
    field = skfem.solve(*skfem.condense(laplace.assemble(basis), load, x=field, D=np.concatenate(fixed)))
    value = (basis.probes(np.array(case.point, float)[:, None]) @ field)[0]
    return time.process_time() - started, abs(value / case.truth - 1)
