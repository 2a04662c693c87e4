"""Prisms, balls and boxes as solids."""

import math
from dataclasses import replace

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.geometry.boxes import BoxUnion
from mcpde.geometry.plane.curves import COARSE_TURN, DEFAULT_TOLERANCE, FINE_TURN
from mcpde.geometry.plane.region import Region
from mcpde.geometry.solids.booleans import united
from mcpde.geometry.solids.solid import Solid
from mcpde.geometry.solids.triangles import check_triangle_count, from_manifold, lengths

# Corner k of a box is high along the axes whose bits are set in k, with x as the highest bit.
CORNERS = np.array([[k >> 2, k >> 1 & 1, k & 1] for k in range(8)])
FACES = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])
BOX_TRIANGLES = FACES[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def prism(section: Region, low: float, high: float) -> Solid:
    """Its sides keep the labels of the section's edges."""
    import manifold3d

    points, count = np.concatenate(section.rings), len(section.edges)
    check_triangle_count(4 * count)
    if lengths(section.edges[:, 1] - section.edges[:, 0]).sum() > (1 + 1e-9) * section.shape.length:
        raise InputError("the shape has a slit, whose prism would have no thickness; give the slit a width")
    rings = [np.array(ring, order="C") for ring in section.rings]
    lid = np.array(manifold3d.triangulate(rings, allow_convex=False), np.int64)
    start = np.arange(count)
    end = np.concatenate([np.roll(own, -1) for own in np.split(start, np.cumsum([len(ring) for ring in rings])[:-1])])
    walls = np.r_[np.c_[start, end, end + count], np.c_[start, end + count, start + count]]
    return Solid(
        np.r_[np.c_[points, np.full(count, low)], np.c_[points, np.full(count, high)]],
        np.r_[walls, lid[:, ::-1], lid + count],
        {name: np.r_[mask, mask, np.zeros(2 * len(lid), bool)] for name, mask in section.labels.items()},
        section.notes,
        section.warnings,
        section.flattening_error,
    )


def ball(centre: Floats, radius: float, tolerance: float | None, size: float = 0.0) -> Solid:
    """A polyhedron of the ball's volume, so that a total has no error of first order in the tolerance."""
    import manifold3d

    turn = FINE_TURN if tolerance is None else COARSE_TURN
    tolerance = tolerance or DEFAULT_TOLERANCE * max(size, 2 * radius)
    needed = math.tau / min(turn, math.sqrt(5 * tolerance / radius))
    check_triangle_count(needed * needed / 2)
    inscribed = Solid(*from_manifold(manifold3d.Manifold.sphere(1.0, 4 * math.ceil(needed / 4)))[:2])
    reach = (4 / 3 * math.pi / inscribed.volume) ** (1 / 3)
    nearest = np.einsum("nd,nd->n", inscribed.normals, inscribed.corners[:, 0]).min()
    error = radius * max(reach - 1, 1 - reach * float(nearest))
    note = f"a sphere was flattened to within {error:.2g}; for less, set curve_tolerance"
    return Solid(centre + radius * reach * inscribed.vertices, inscribed.triangles, {}, (note,), (), error)


def box(corners: Floats) -> Solid:
    return Solid(corners[CORNERS, np.arange(3)], BOX_TRIANGLES)


def as_solid(shape: Solid | BoxUnion) -> Solid:
    """The labels of boxes are lost."""
    if isinstance(shape, Solid):
        return shape
    return replace(united([box(own) for own in shape.boxes]), notes=shape.notes, warnings=shape.warnings)
