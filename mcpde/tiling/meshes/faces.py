"""The faces of a mesh's simplices, within the domain and on its boundary."""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.tiling.meshes.mesh import Mesh


class Faces(NamedTuple):
    """Each face of a mesh once, with its nodes in rising order."""

    nodes: Ints  # (faces, d)
    size: Floats
    normal: Floats  # out of its first simplex
    piece: Ints  # of the boundary, or -1
    sides: Ints  # (faces, 2): the simplices; on the boundary, the second is -1
    corners: Ints  # (faces, 2, d): the nodes' numbers in those

    @classmethod
    def of(cls, mesh: Mesh) -> "Faces":
        count, dimension = len(mesh.simplices), mesh.points.shape[1]
        simplex, apex = np.indices((count, dimension + 1)).reshape(2, -1)
        corners = np.arange(dimension) + (np.arange(dimension) >= apex[:, None])
        corners = np.take_along_axis(corners, np.argsort(mesh.simplices[simplex[:, None], corners], axis=1), axis=1)
        nodes, radix = mesh.simplices[simplex[:, None], corners], len(mesh.points) ** np.arange(dimension)
        order = np.argsort(keys := nodes @ radix, kind="stable")
        is_first = np.r_[True, np.diff(keys[order]) != 0]
        first, is_inner = order[is_first], ~np.r_[is_first[1:], True][is_first]
        second = np.where(is_inner, np.roll(order, -1)[is_first], first)
        piece = np.full(len(first), -1)
        piece[keys[first].searchsorted(np.sort(mesh.facets, axis=1) @ radix)] = mesh.piece
        inward = mesh.gradients[simplex[first], apex[first]]
        steepness = np.linalg.norm(inward, axis=1)
        size = dimension * mesh.volume[simplex[first]] * steepness
        sides = np.column_stack([simplex[first], np.where(is_inner, simplex[second], -1)])
        return cls(nodes[first], size, -inward / steepness[:, None], piece, sides, corners[np.c_[first, second]])

    def only(self, rows: Bools) -> "Faces":
        return Faces(*(column[rows] for column in self))  # type: ignore[arg-type]
