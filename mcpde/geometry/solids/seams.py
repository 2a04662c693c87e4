"""From the regions that Boolean operations return to triangles that meet side to side, each listed once."""

from collections.abc import Sequence

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError, format_point
from mcpde.geometry.solids.flush import Planes
from mcpde.geometry.solids.overlay import Faces, chained, settled
from mcpde.geometry.solids.solid import Solid
from mcpde.geometry.solids.stitching import Patchwork, is_flat, split_sides, welded, welded_exactly
from mcpde.geometry.solids.triangles import area_vectors, compacted, components, edge_keys, row_numbers, sides, unit

ROUNDING = 1e-13  # of the size


class TangledError(InputError):
    """The place is in the coordinates of the solids."""

    def __init__(self, place: Sequence[float]) -> None:
        super().__init__(tuple(place))

    def __str__(self) -> str:
        return (
            f"two faces all but coincide near {format_point(self.args[0])}, and could not be made to meet; "
            "let the shapes overlap clearly there, or move them apart"
        )


def seamless(vertices: Floats, faces: Faces, planes: Planes, kind: Ints, tolerance: float) -> tuple[Floats, Faces]:
    """In the shared planes, the faces are all the regions' own. Elsewhere each is listed once, and knows both sides."""
    rounding = ROUNDING * float(np.abs(vertices).max())
    mesh = welded_exactly(Patchwork(vertices, faces.triangles, np.arange(len(faces.source))))
    is_shared, distance = planes.number[faces.source] >= 0, min(64 * planes.mismatch + 16 * rounding, 3 * tolerance)
    if is_shared[mesh.source].any():
        mesh = welded(mesh, np.unique(mesh.triangles[is_shared[mesh.source]]), distance)
        keys = edge_keys(mesh.triangles)
        chosen = np.flatnonzero(np.isin(keys, keys[np.repeat(is_shared[mesh.source], 3)]))
        mesh = split_sides(mesh, chosen, distance) if len(chosen) else mesh
        faces, is_shared = _carried(faces, mesh), is_shared[mesh.source]
        vertices, own = settled(mesh.vertices, faces.only(is_shared), planes.number, kind)
        faces = chained([faces.only(~is_shared), own])
        mesh = Patchwork(vertices, faces.triangles, np.arange(len(faces.source)))
    mesh = mesh.only(~is_flat(mesh, np.where(planes.number[faces.source[mesh.source]] >= 0, distance / 2, rounding)))
    loose = _loose_sides(_carried(faces, mesh))
    for reach in np.geomspace(distance, 32 * tolerance, 9).tolist():
        if len(loose):
            mesh = welded(mesh, np.union1d(*(ends[loose] for ends in sides(mesh.triangles))), reach)
            loose = _loose_sides(_carried(faces, mesh))
        if len(loose):
            loose = _loose_sides(_carried(faces, mesh := split_sides(mesh, loose, reach)))
    if len(loose):
        raise TangledError(mesh.vertices[mesh.triangles.ravel()[loose[0]]].tolist())
    return mesh.vertices, _carried(faces, mesh)


def _carried(faces: Faces, mesh: Patchwork) -> Faces:
    return faces.only(mesh.source)._replace(triangles=mesh.triangles)


def _loose_sides(faces: Faces) -> Ints:
    """Those on an edge at which the surface of some region is open."""
    keys, direction = edge_keys(faces.triangles), np.where(np.less(*sides(faces.triangles)), 1, -1)
    first, number = row_numbers(np.c_[np.tile(keys, 2), np.repeat(np.r_[faces.behind, faces.ahead], 3)])
    is_open = np.bincount(number, np.r_[direction, -direction]) != 0
    return np.flatnonzero(np.isin(keys, keys[first[is_open] % max(len(keys), 1)]))


def region_of(vertices: Floats, faces: Faces, region: int) -> tuple[Solid, Ints]:
    """With the sources of its triangles. Where it touches itself in an edge or a point, each side gets its own."""
    is_behind, is_ahead = faces.behind == region, faces.ahead == region
    triangles = np.r_[faces.triangles[is_behind], faces.triangles[is_ahead, ::-1]]
    keys, (start, end) = edge_keys(triangles), sides(triangles)
    is_rising, turn = start < end, _turns(vertices, triangles, keys)
    rising, falling = (np.flatnonzero(own)[np.lexsort((turn[own], keys[own]))] for own in (is_rising, ~is_rising))
    following = np.roll(np.arange(triangles.size).reshape(-1, 3), -1, axis=1).ravel()
    fan = components(triangles.size, np.r_[rising, falling], following[np.r_[falling, rising]])
    places = np.empty((fan.max(initial=-1) + 1, 3))
    places[fan] = vertices[start]
    triangles, source = fan.reshape(-1, 3), np.r_[faces.source[is_behind], faces.source[is_ahead]]
    kept = (np.bincount(fan)[triangles] > 2).any(axis=1)  # and not two that stand back to back
    return Solid(*compacted(places, triangles[kept])), source[kept]


def _turns(vertices: Floats, triangles: Ints, keys: Ints) -> Floats:
    """On edges with four or more sides, each one's angle about the edge, from a side at which the solid begins."""
    _, edge, counts = np.unique(keys, return_inverse=True, return_counts=True)
    turn, crowd = np.zeros(len(keys)), np.flatnonzero(counts[edge] > 2)
    start, end = (ends[crowd] for ends in sides(triangles))
    is_falling: Bools = start > end
    along = unit(vertices[end] - vertices[start])
    inward = np.cross(unit(area_vectors(vertices, triangles[crowd // 3])), along)
    reference = np.zeros(len(counts), np.int64)
    reference[edge[crowd[is_falling]]] = np.flatnonzero(is_falling)
    zero = inward[own := reference[edge[crowd]]]
    sine, cosine = (np.einsum("nd,nd->n", inward, axis) for axis in (np.cross(-along[own], zero), zero))
    turn[crowd] = np.where(own == np.arange(len(crowd)), 0, np.arctan2(sine, cosine) % (2 * np.pi))
    return turn
