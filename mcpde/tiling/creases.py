"""The creases of a union of boxes: its re-entrant edges, and the lines where a flat wall changes its kind.

Between creases the domain is convex. So a box that holds no crease meets the domain in boxes, each of whose sides
is all of one kind.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.geometry.boxes import meets, subtract
from mcpde.problem.box_space import BoxSpace

ABSORBING, MIRROR = -2, -1


class Creases(NamedTuple):
    """Each lies on the rim of a face, which is an absorbing one if there is any along it."""

    corners: Floats
    face: Ints
    axis: Ints  # across the rim, within the face
    onward: Ints  # 1 or -1: which way along that axis leaves the face
    mirrors: Bools  # whether it is a re-entrant edge between two mirrors


def find_creases(space: BoxSpace, kind: Ints) -> Creases:
    """Faces of the same `kind` continue each other. That is ABSORBING, MIRROR, or else a number from 0."""
    corners, axes, inwards = space.faces
    levels, rank = space.faces.level, np.arange(len(axes)) + len(axes) * (kind != ABSORBING)
    on_plane: dict[tuple[int, float], list[int]] = defaultdict(list)
    for face, plane in enumerate(zip(axes.tolist(), levels.tolist(), strict=True)):
        on_plane[plane].append(face)
    planes = {plane: np.array(faces) for plane, faces in on_plane.items()}

    found, none = [], np.empty(0, int)
    # A rim on the bounds is a convex edge.
    for face, side, axis in np.argwhere((corners != space.bounds) & (corners[:, :1] < corners[:, 1:])).tolist():
        rim, onward, normal = corners[face].copy(), 2 * side - 1, int(axes[face])
        rim[:, axis] = level = corners[face, side, axis]
        flat, upright = (
            near[meets(corners[near], rim)] for near in (planes[normal, levels[face]], planes.get((axis, level), none))
        )
        rises = (inwards[face] * (corners[upright, :, normal] - levels[face]) > 0).any(axis=1)
        convex = rises & (inwards[upright] == -onward)
        folds_back = ~rises & (inwards[upright] == onward) & (rank[upright] < rank[face])
        flat = flat[(inwards[flat] == inwards[face]) & (corners[flat, 1 - side, axis] == level)]
        # Of two faces that meet in a crease, the one of lower rank reports it.
        others = np.r_[upright[convex | folds_back], flat[(kind[flat] == kind[face]) | (rank[flat] < rank[face])]]
        mirrors = (kind[np.r_[face, upright, flat]] == MIRROR).all()
        found += [(piece, face, axis, onward, mirrors) for piece in subtract(rim, corners[others])]
    if not found:
        return Creases(corners[:0], none, none, none, none > 0)
    return Creases(*map(np.array, zip(*found, strict=True)))
