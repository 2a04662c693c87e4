"""Triangles as a file gives them, with their names."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.errors import InputError
from mcpde.geometry.solids.triangles import check_triangle_count, members, unit

MAX_INSTANCES = 100_000
MAX_CORNERS = 100_000  # of one face


class Surface(NamedTuple):
    """Each triangle is in one group. A group has some names, and is in one of the file's bodies."""

    vertices: Floats
    triangles: Ints
    group: Ints
    names: list[tuple[str, ...]]
    body: Ints

    @classmethod
    def of(cls, vertices: Floats, triangles: Ints, names: Sequence[str] = ()) -> "Surface":
        """One group."""
        if np.shape(vertices)[1:] != (3,) or np.shape(triangles)[1:] not in ((), (3,)):
            raise InputError("a vertex must have three coordinates, and a face three corners; correct them")
        vertices, triangles = np.asarray(vertices, float), np.asarray(triangles, np.int64).reshape(-1, 3)
        check_corners(triangles, len(vertices))
        group, body = np.zeros(len(triangles), np.int64), np.zeros(1, np.int64)
        return cls(vertices, triangles, group, [tuple(names)], body)

    def placed(self, transform: Floats, names: Sequence[str] = ()) -> "Surface":
        """Moved by a matrix of 4 by 4, and with further names."""
        triangles = self.triangles[:, ::-1] if np.linalg.det(transform[:3, :3]) < 0 else self.triangles
        vertices = self.vertices @ transform[:3, :3].T + transform[:3, 3]
        return self._replace(vertices=vertices, triangles=triangles, names=[(*names, *own) for own in self.names])


def gathered(surfaces: Sequence[Surface]) -> Surface:
    """Their bodies stay distinct."""
    if len(surfaces) <= 1:
        return surfaces[0] if surfaces else Surface.of(np.empty((0, 3)), np.empty((0, 3), np.int64))
    check_triangle_count(sum(len(surface.triangles) for surface in surfaces))
    starts = np.cumsum([[0, 0], *([len(own.vertices), len(own.names)] for own in surfaces[:-1])], axis=0)
    return Surface(
        np.concatenate([own.vertices for own in surfaces]),
        np.concatenate([own.triangles + start for own, start in zip(surfaces, starts[:, 0], strict=True)]),
        np.concatenate([own.group + start for own, start in zip(surfaces, starts[:, 1], strict=True)]),
        [names for own in surfaces for names in own.names],
        np.concatenate([own.body + start for own, start in zip(surfaces, starts[:, 1], strict=True)]),
    )


def check_instance_count(count: float) -> None:
    if not count <= MAX_INSTANCES:
        raise InputError(f"the file places more than {MAX_INSTANCES:,} instances; export only the parts you need")


def check_corners(corners: Ints, vertex_count: int) -> None:
    if corners.size and not 0 <= corners.min() <= corners.max() < vertex_count:
        raise InputError(
            f"a face uses a vertex that is not among the {vertex_count:,} listed, so the file is damaged or cut "
            "short; export it again"
        )


def triangulated(vertices: Floats, corners: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """The triangles of polygons, and the polygon of each. `corners` lists one polygon after another."""
    check_corners(corners, len(vertices))
    if counts.min(initial=3) < 3 or counts.max(initial=3) > MAX_CORNERS:
        raise InputError(f"a face has fewer than 3 corners or more than {MAX_CORNERS:,}; export the file again")
    check_triangle_count((counts - 2).sum())
    polygon, starts = np.repeat(np.arange(len(counts)), counts - 2), np.cumsum(counts) - counts
    triangles = np.empty((len(polygon), 3), np.int64)
    sizes, kind = np.unique(counts, return_inverse=True)
    for size, rows in zip(sizes.tolist(), members(kind), strict=False):
        rings = corners[starts[rows, None] + np.arange(size)]
        triangles[(starts[rows] - 2 * rows)[:, None] + np.arange(size - 2)] = _cut_up(vertices, rings)
    return triangles, polygon


def _cut_up(vertices: Floats, rings: Ints) -> Ints:
    """A fan where that does not fold, as it would in most concave polygons."""
    steps = np.arange(1, rings.shape[1] - 1)
    fans = rings[:, np.c_[0 * steps, steps, steps + 1]]
    if len(steps) == 1:
        return fans
    import manifold3d

    arms = vertices[rings] - vertices[rings[:, :1]]
    blades = np.cross(arms[:, 1:-1], arms[:, 2:])
    normals = unit(blades.sum(axis=1))
    for row in np.flatnonzero((np.einsum("nkd,nd->nk", blades, normals) < 0).any(axis=1)).tolist():
        across = unit(np.cross(normals[row], np.eye(3)[np.abs(normals[row]).argmin()]))
        if np.isfinite(flat := arms[row] @ np.c_[across, np.cross(normals[row], across)]).all():
            fans[row] = rings[row][manifold3d.triangulate([flat], allow_convex=False)]
    return fans
