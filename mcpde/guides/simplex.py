"""Quadratic shape functions on a simplex of any dimension, and their integrals."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints

GAUSS_POINTS = 3  # along each axis, which is exact to degree 6 - d


class Shapes(NamedTuple):
    """One function for each corner, and then one for each edge. Integrals are over a simplex of volume 1, and
    derivatives are by the barycentric coordinates."""

    edges: Ints  # (edges, 2): their corners
    forms: Floats  # (functions, corners, corners): each function is a quadratic form in the coordinates
    nodes: Floats  # (functions, corners): where each is 1
    points: Floats  # (points, corners), of a quadrature rule
    loads: Floats  # (points, functions): the rule's weights times the functions
    mass: Floats  # (functions, functions)
    advection: Floats  # (corners, functions, functions): the first function times a derivative of the second
    stiffness: Floats  # (corners, corners, functions, functions): derivatives of both


@functools.cache
def shapes_of(dimension: int) -> Shapes:
    unit = np.eye(dimension + 1)
    edges = np.array(list(itertools.combinations(range(dimension + 1), 2)), int).reshape(-1, 2)
    products = [np.outer(corner, 2 * corner - 1) for corner in unit] + [4 * np.outer(*unit[edge]) for edge in edges]
    forms = np.array([(product + product.T) / 2 for product in products])
    points, weights = _quadrature(dimension)
    values, slopes = np.einsum("pi,aij,pj->pa", points, forms, points), 2 * np.einsum("aij,pj->pia", forms, points)
    loads = weights[:, None] * values
    advection, stiffness = np.einsum("pa,pib->iab", loads, slopes), np.einsum("p,pia,pjb->ijab", weights, *[slopes] * 2)
    nodes = np.concatenate([unit, unit[edges].mean(axis=1)])
    return Shapes(edges, forms, nodes, points, loads, loads.T @ values, advection, stiffness)


def shape_values(shares: Floats) -> Floats:
    """Shape (places, functions), from barycentric coordinates."""
    first, second = shapes_of(shares.shape[1] - 1).edges.T
    return np.hstack([shares * (2 * shares - 1), 4 * shares[:, first] * shares[:, second]])


@functools.cache
def exact_mass(dimension: int) -> Floats:
    """`Shapes.mass`, which its rule gives only roughly in three dimensions."""
    moments, forms = np.empty((dimension + 1,) * 4), shapes_of(dimension).forms
    for index in np.ndindex(moments.shape):
        moments[index] = math.prod(map(math.factorial, np.bincount(index))) / math.perm(dimension + 4, 4)
    return np.asarray(np.einsum("aij,bkl,ijkl->ab", forms, forms, moments, optimize=True))


def _quadrature(dimension: int) -> tuple[Floats, Floats]:
    """Gauss's rule on a cube, collapsed onto the simplex."""
    roots, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)
    points, total = np.ones((1, 1)), np.ones(1)
    for axis in range(dimension):
        share = np.repeat((roots + 1) / 2, len(points))
        points = np.column_stack([np.tile(points, (GAUSS_POINTS, 1)) * share[:, None], 1 - share])
        total = np.outer(weights, total).ravel() * share**axis
    return points, total / total.sum()
