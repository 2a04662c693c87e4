"""Cutting boxes out of a union of boxes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.geometry.boxes import BoxUnion, Faces, check_face_count, snapped, subtract


def cut_out_boxes(region: BoxUnion, bodies: Mapping[str, Floats]) -> BoxUnion:
    """What is left, with each name as a label on its boxes' surface."""
    together = snapped(np.concatenate([region.boxes, *(b.clip(*region.bounds) for b in bodies.values())]))
    own, *named = np.split(together, np.cumsum([len(region.boxes), *map(len, bodies.values())])[:-1])
    if not (left := [part for box in own for part in subtract(box, together[len(own) :])]):
        raise InputError("the bodies leave nothing of the domain; enlarge the domain, or remove a body")
    rest = BoxUnion.of(np.array(left))
    faces = rest.faces
    for box in together[len(own) :]:
        faces = _cut_at_rim(faces, box)
    labels = {
        name: np.any([_lie_on(faces, box) for box in boxes], axis=0) for name, boxes in zip(bodies, named, strict=True)
    }
    return replace(rest, labels={name: mask for name, mask in labels.items() if mask.any()}, divided_faces=faces)


def _lie_on(faces: Faces, box: Floats) -> np.ndarray:
    """Which faces share some area with the box's surface."""
    shared = np.minimum(faces.corners[:, 1], box[1]) - np.maximum(faces.corners[:, 0], box[0])
    return np.asarray((shared >= 0).all(axis=1) & ((shared > 0).sum(axis=1) == box.shape[1] - 1))


def _cut_at_rim(faces: Faces, box: Floats) -> Faces:
    """So that each face lies either wholly on the box, or not at all."""
    is_cut = _lie_on(faces, box)
    parts, origin = list(faces.corners[~is_cut]), np.flatnonzero(~is_cut).tolist()
    for index in np.flatnonzero(is_cut).tolist():
        pieces = [faces.corners[index].clip(*box), *subtract(faces.corners[index], box[None])]
        parts, origin = parts + pieces, origin + [index] * len(pieces)
    check_face_count(len(parts), box.shape[1])
    return Faces(np.array(parts), faces.axis[origin], faces.inward[origin])
