"""Uniform points in boxes and balls, and on the faces of items."""

import math

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.geometry.scenes.items import CONDUCTOR, Items
from mcpde.geometry.scenes.media import surfaces_of


def faces_of(items: Items, box: Floats, dimension: int) -> tuple[Items, Ints]:
    """Spheres, triangles and the flat faces that lie in the box, each with the number of its item."""
    faces, owner = surfaces_of(items.rows, CONDUCTOR)
    bounds, is_flat = faces.bounds, faces.radius == 0
    within = bounds.clip(*box)
    is_kept = ~is_flat | ((np.ptp(within, axis=1)[:, :dimension] == 0).sum(axis=1) == 1)
    is_kept &= ((bounds[:, 0] <= box[1]) & (bounds[:, 1] >= box[0])).all(axis=1)
    is_kept &= ~is_flat | ((np.ptp(within, axis=1) == 0) == (np.ptp(bounds, axis=1) == 0)).all(axis=1)
    is_kept &= np.isin(np.arange(len(owner)), np.unique(np.c_[owner, faces.rows], True, axis=0)[1])  # a sheet has one
    faces.rows[is_flat, :6], triangles = within[is_flat].reshape(-1, 6), np.flatnonzero(items.radius < 0)
    return Items.joined([faces.only(is_kept), items.only(triangles)]), np.r_[owner[is_kept], triangles]


def volumes_of(shapes: Items, dimension: int) -> Floats:
    of_boxes = np.ptp(shapes.bounds, axis=1)[:, :dimension].prod(axis=1)
    return np.where(shapes.radius > 0, of_boxes * math.pi / (4 if dimension == 2 else 6), of_boxes)


def vector_areas(faces: Items, dimension: int) -> Floats:
    """Normals whose lengths are the areas. That of a sphere points along the first axis."""
    widths, (first, second, third) = np.ptp(faces.bounds, axis=1)[:, :dimension], faces.vertices.transpose(1, 0, 2)
    of_boxes = (widths == 0) * np.where(widths == 0, 1.0, widths).prod(axis=1, keepdims=True)
    of_triangles = np.cross(second - first, (third - first) / 2 if dimension == 3 else [0, 0, 1])[:, :dimension]
    of_spheres = np.outer(math.pi * widths[:, 0] ** (dimension - 1), np.eye(dimension)[0])
    return np.select([faces.radius[:, None] < 0, faces.radius[:, None] > 0], [of_triangles, of_spheres], of_boxes)


def points_in(shapes: Items, dimension: int, on_spheres: bool, generator: np.random.Generator) -> Floats:
    """One in each box, triangle, segment or ball."""
    count, radius = len(shapes.rows), shapes.radius[:, None]
    first, second, third = shapes.vertices[:, :, :dimension].transpose(1, 0, 2)
    shares, way = generator.random((count, dimension)), generator.standard_normal((count, dimension))
    outward = shares[:, :1] ** (1 / (dimension - 1))
    in_triangles = first + outward * (second - first + shares[:, 1:2] * (third - second))
    way *= (
        radius / np.linalg.norm(way, axis=1, keepdims=True) * (1.0 if on_spheres else shares[:, :1] ** (1 / dimension))
    )
    return np.select([radius < 0, radius > 0], [in_triangles, first + way], first + shares * (second - first))
