"""Gmsh meshes in space. The solid is bounded by the faces that belong to one element only."""

from collections import defaultdict

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.errors import InputError
from mcpde.geometry.plane.reading import Reading
from mcpde.geometry.readers.gmsh_file import Block, GmshFile
from mcpde.geometry.solids.mending import solid_of
from mcpde.geometry.solids.solid import Solid
from mcpde.geometry.solids.surface import Surface
from mcpde.geometry.solids.triangles import area_vectors, row_numbers

# By the number of an element's corners: its faces, of which a triangle ends in -1.
FACES = {
    4: [[0, 2, 1, -1], [0, 1, 3, -1], [0, 3, 2, -1], [1, 2, 3, -1]],
    5: [[0, 3, 2, 1], [0, 1, 4, -1], [1, 2, 4, -1], [2, 3, 4, -1], [3, 0, 4, -1]],
    6: [[0, 2, 1, -1], [3, 4, 5, -1], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    8: [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]],
}


def solid_of_mesh(mesh: GmshFile, points: Floats, blocks: list[Block], reading: Reading) -> Solid:
    """Physical surfaces and volumes are its labels. With no volume elements, it is what the surfaces enclose."""
    volumes, surfaces = ([block for block in blocks if block.dimension == own] for own in (3, 2))
    if any(block.nodes.shape[1] > block.corners for block in volumes or surfaces):
        reading.warnings.append("the elements are of higher order, and their faces were taken as flat")
    listed = np.concatenate([np.empty((0, 4), np.int64), *(_padded(b.nodes[:, : b.corners], 4) for b in surfaces)])
    named = _by_name(mesh, 2, surfaces)
    if volumes:
        elements = np.concatenate([_padded(block.nodes[:, : block.corners], 8) for block in volumes])
        first, element = row_numbers(np.sort(elements, axis=1))  # version 2 lists one again for each of its groups
        bodies = {name: element[rows] for name, rows in _by_name(mesh, 3, volumes).items()}
        chosen = reading.chosen_layers(bodies)
        kept = np.arange(len(first)) if chosen is None else np.unique(np.concatenate([bodies[n] for n in chosen]))
        faces, owner = _free_faces(points, elements[first[kept]])
        masks = {name: np.isin(kept[owner], own) for name, own in bodies.items()}
    else:
        faces, masks = listed[np.sort(row_numbers(np.sort(listed, axis=1))[0])], {}
    number = row_numbers(np.sort(np.r_[faces, listed], axis=1))[1]
    for name, rows in named.items():
        masks[name] = np.isin(number[: len(faces)], number[len(faces) :][rows]) | masks.get(name, False)
    table = np.array([np.ones(len(faces), bool), *masks.values()])
    first, group = row_numbers(np.packbits(table, axis=0).T)
    names = [tuple(name for name, mask in masks.items() if mask[row]) for row in first]
    triangles, face = _triangles(faces)
    surface = Surface(points, triangles, group[face], [*names, tuple(masks)], np.zeros(len(names) + 1, np.int64))
    return solid_of(surface, reading)


def _padded(nodes: Ints, width: int) -> Ints:
    return np.pad(nodes, ((0, 0), (0, width - nodes.shape[1])), constant_values=-1)


def _by_name(mesh: GmshFile, dimension: int, blocks: list[Block]) -> dict[str, Ints]:
    """The rows of each physical group. One without a name goes by its number."""
    owners = np.concatenate([np.empty(0, np.int64), *(block.owners for block in blocks)])
    names, owners_of = mesh.surface_names if dimension == 2 else mesh.volume_names, defaultdict(list)
    for owner in np.unique(owners).tolist():
        for group in filter(None, [owner] if mesh.version == 2 else mesh.groups.get((dimension, owner), [])):
            owners_of[names.get(group) or str(group)].append(owner)
    return {name: np.flatnonzero(np.isin(owners, own)) for name, own in owners_of.items()}


def _free_faces(points: Floats, elements: Ints) -> tuple[Ints, Ints]:
    """Turned outward, with the element of each."""
    corners, faces, owners = (elements >= 0).sum(axis=1), [], []
    for count, table in FACES.items():
        rows = np.flatnonzero(corners == count)
        faces.append(_padded(elements[rows, :count], count + 1)[:, table].reshape(-1, 4))
        owners.append(np.repeat(rows, len(table)))
    every = np.concatenate(faces)
    first, number = row_numbers(np.sort(every, axis=1))
    if (uses := np.bincount(number)).max() > 2:
        raise InputError("more than two elements share a face, so some overlap; mesh the geometry again")
    free, owner = every[first[uses == 1]], np.concatenate(owners)[first[uses == 1]]
    centres = (points[elements[owner]] * (elements[owner] >= 0)[:, :, None]).sum(axis=1) / corners[owner, None]
    is_inward = np.einsum("nd,nd->n", area_vectors(points, free[:, :3]), points[free[:, 0]] - centres) < 0
    turned = np.where(free[:, 3:] < 0, free[:, [0, 2, 1, 3]], free[:, [0, 3, 2, 1]])
    return np.where(is_inward[:, None], turned, free), owner


def _triangles(faces: Ints) -> tuple[Ints, Ints]:
    """A quadrangle is cut from its lowest node, so that a warped one is cut alike from either side."""
    quadrangles = np.flatnonzero(faces[:, 3] >= 0)
    order = (faces[quadrangles].argmin(axis=1)[:, None] + np.arange(4)) % 4
    faces = faces.copy()
    faces[quadrangles] = np.take_along_axis(faces[quadrangles], order, axis=1)
    return np.r_[faces[:, :3], faces[quadrangles][:, [0, 2, 3]]], np.r_[np.arange(len(faces)), quadrangles]
