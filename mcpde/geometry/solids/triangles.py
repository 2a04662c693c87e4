"""Measures and connections of a list of triangles, which is an array of shape (triangles, 3) of vertex numbers."""

from typing import Any

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.errors import InputError

MAX_TRIANGLES = 10_000_000


def check_triangle_count(count: float) -> None:
    if not count <= MAX_TRIANGLES:
        raise InputError(
            f"the solid has more than {MAX_TRIANGLES:,} triangles; export it more coarsely, "
            "or set a larger curve_tolerance"
        )


def area_vectors(vertices: Floats, triangles: Ints) -> Floats:
    """Each triangle's normal, as long as its area."""
    first = vertices[triangles[:, 0]]
    return np.asarray(np.cross(vertices[triangles[:, 1]] - first, vertices[triangles[:, 2]] - first) / 2)


def centroids(vertices: Floats, triangles: Ints) -> Floats:
    return (vertices[triangles[:, 0]] + vertices[triangles[:, 1]] + vertices[triangles[:, 2]]) / 3


def lengths(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("...d,...d->...", vectors, vectors)))


def unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(lengths(vectors), 1e-300)[..., None]


def shell_volumes(vertices: Floats, triangles: Ints, shell: Ints) -> Floats:
    """Signed, for closed shells that are numbered from 0. Each is measured from a vertex of its own."""
    origin = np.zeros(shell.max(initial=-1) + 1, np.int64)
    origin[shell] = triangles[:, 0]
    arms = vertices[triangles[:, 0]] - vertices[origin[shell]]
    return np.bincount(shell, np.einsum("nd,nd->n", arms, area_vectors(vertices, triangles)) / 3).astype(float)


def sides(triangles: Ints) -> tuple[Ints, Ints]:
    """The start and the end of each side. Side 3 t + k leaves corner k of triangle t."""
    return triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()


def edge_keys(triangles: Ints) -> Ints:
    """For each side, a number that it shares with those between the same two vertices."""
    start, end = sides(triangles)
    return np.asarray(np.minimum(start, end).astype(np.int64) << 32 | np.maximum(start, end))


def components(count: int, first: Ints, second: Ints) -> Ints:
    """For each node of a graph with these links, its connected part, numbered from 0 in order of appearance."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)


def members(group: Ints, count: int = 0) -> list[Ints]:
    """The rows of each group, for groups that are numbered from 0."""
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group, minlength=count))[:-1])


def compacted(vertices: Floats, triangles: Ints) -> tuple[Floats, Ints]:
    """Without the vertices that no triangle uses."""
    if triangles.size < len(vertices):
        used, renumbered = np.unique(triangles, return_inverse=True)
        return vertices[used], renumbered.reshape(-1, 3)
    is_used = np.zeros(len(vertices), bool)
    is_used[triangles] = True
    return vertices[is_used], (np.cumsum(is_used) - 1)[triangles]


def row_numbers(rows: Any) -> tuple[Ints, Ints]:
    """The first of each distinct row, and for every row which of those it equals. Far quicker than np.unique."""
    order = np.lexsort(rows.T)
    ordered = rows[order]
    is_new = np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)][: len(rows)]
    number = np.empty(len(rows), np.int64)
    number[order] = np.cumsum(is_new) - 1
    return order[is_new], number


def to_manifold(vertices: Floats, triangles: Ints, source: Ints | None = None) -> Any:
    """`source` numbers the triangles. Whatever Boolean operations leave of one keeps its number."""
    import manifold3d

    numbers = np.arange(len(triangles)) if source is None else source
    mesh = manifold3d.Mesh64(
        np.array(vertices, float, order="C"),
        np.array(triangles, np.uint64, order="C"),
        face_id=numbers.astype(np.uint64),
    )
    return manifold3d.Manifold(mesh)


def from_manifold(manifold: Any) -> tuple[Floats, Ints, Ints]:
    """The vertices, the triangles and their sources."""
    mesh = manifold.to_mesh64()
    vertices = np.array(mesh.vert_properties, float).reshape(-1, 3)
    return vertices, np.array(mesh.tri_verts, np.int64).reshape(-1, 3), np.array(mesh.face_id, np.int64)


def windings(manifold: Any, points: Floats) -> Ints:
    """How many times the surface encloses each point."""
    return np.array(manifold.winding_number(np.array(points, float, order="C")) if len(points) else [], np.int64)
