"""What pictures and fields need of a solid: its section by a plane, and its surface with about so many vertices."""

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.geometry.solids.searches import nearest_triangles
from mcpde.geometry.solids.solid import Solid
from mcpde.geometry.solids.triangle_tree import build_tree
from mcpde.geometry.solids.triangles import from_manifold, to_manifold

INSET = 1e-9  # of the size: a section through a face is taken just inside
COARSEST = 3e-3  # of the size: the last of the steps by which the surface is simplified
BISECTIONS = 8


def section(solid: Solid, axis: int, level: float) -> tuple[Floats, ...]:
    """Rings in the other two axes, in their order, with the solid on their left."""
    turned = solid.mapped(np.eye(3)[[*(other for other in range(3) if other != axis), axis]])
    low, high = solid.bounds[:, axis] + np.array([INSET, -INSET]) * solid.size
    if not solid.bounds[0, axis] <= level <= solid.bounds[1, axis]:
        return ()
    return tuple(np.array(ring, float) for ring in turned.manifold.slice(min(max(level, low), high)).to_polygons())


def even_mesh(solid: Solid, count: int) -> tuple[Floats, Ints]:
    """Its vertices lie on the surface. There are more than `count` if the shape needs them."""
    centre, size = solid.bounds.mean(axis=0), solid.size
    places = (solid.vertices - centre) / size
    coarse = to_manifold(places, solid.triangles, np.zeros(len(solid.triangles), np.int64)).as_original()
    for tolerance in np.geomspace(COARSEST / 256, COARSEST, 5).tolist():
        coarse = coarse if (simpler := coarse.simplify(tolerance)).is_empty() else simpler
        if coarse.num_vert() <= count / 3:
            break
    fine, short, long = coarse, (coarse.surface_area() / count) ** 0.5 / 2, 2.0
    for _ in range(BISECTIONS):
        if (tried := coarse.refine_to_length(length := (short * long) ** 0.5)).num_vert() > count:
            short = length
        else:
            fine, long = tried, length
    vertices, triangles, _ = from_manifold(fine)
    return centre + size * nearest_triangles(build_tree(places[solid.triangles]), vertices)[2], triangles
