"""Finite elements by scikit-fem, as independent truth for the gallery."""

import numpy as np
import shapely
import skfem
from scipy.spatial import Delaunay, KDTree
from skfem.models import laplace


def triangles(polygon, step):
    (left, low, right, high), walls = polygon.bounds, polygon.boundary
    rim = np.unique(shapely.get_coordinates(walls.segmentize(step / 2)), axis=0)
    lattice = np.mgrid[left:right:step, low:high:step].reshape(2, -1).T
    lattice = lattice[shapely.contains_xy(polygon, *lattice.T) & (KDTree(rim).query(lattice)[0] > 0.7 * step)]
    points = np.r_[rim, lattice]
    cells = Delaunay(points).simplices
    areas = shapely.area(shapely.polygons(points[cells]))
    inside = shapely.contains_xy(polygon, *points[cells].mean(axis=1).T) & (areas > 1e-9 * step**2)
    assert np.isclose(areas[inside].sum(), polygon.area, rtol=1e-8), "the mesh does not follow the boundary"
    return skfem.MeshTri(points.T.copy(), cells[inside].T.copy())


def graded(mesh, corners, step, levels=5):
    """Finer towards the corners, where the solution is singular."""
    for level in range(levels):
        distance = KDTree(corners).query(mesh.p[:, mesh.t].mean(axis=1).T)[0]
        mesh = mesh.refined(np.flatnonzero(distance < 1.5 * step / 2**level))
    return mesh


def harmonic(mesh, walls):
    """`walls` pairs a test of places with the value there; the rest is insulated. Returns the basis and the field."""
    basis = skfem.Basis(mesh, skfem.ElementTriP2())
    field, held = basis.zeros(), []
    for where, value in walls:
        held.append(basis.get_dofs(mesh.facets_satisfying(where, boundaries_only=True)).all())
        field[held[-1]] = value
    return basis, skfem.solve(*skfem.condense(laplace.assemble(basis), x=field, D=np.unique(np.concatenate(held))))


def on_wall(basis, where):
    return basis.boundary(basis.mesh.facets_satisfying(where, boundaries_only=True))


def at(basis, field, points):
    return basis.probes(np.array(points, float).T) @ field
