"""Where a step that is folded at the walls is not exact, and how long it may be there all the same.

Folding is exact at one plane, and between planes that meet at π / n, where the images fill space. Every other edge is
a crease. The solution goes like r^λ near it, so a step of length ρ errs by the turn of the edge times ρ^(2λ): the
leading part is odd about the edge, and cancels. At an interface it may be even, and errs by the squared turn times ρ^λ.
"""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.geometry.solids.facets import Edges, facet_widths
from mcpde.geometry.solids.triangles import lengths, unit
from mcpde.problem.solid_space import SolidSpace

SAME_ANGLE = 2e-6  # single precision turns a facet by less
GENTLE = 0.1  # radians: an edge that turns by less takes a step of the usual length
SHARP = 0.5  # the same for the even part of the solution
SHORTEST = 1e-10


class Creases(NamedTuple):
    ends: Floats  # (creases, 2, 3)
    turn: Floats  # radians
    power: Floats  # λ, if it is below 1
    width: Floats  # of the wider facet beside it
    are_inner: bool = False  # whether they are those of interfaces

    def least_steps(self, usual: float, coarseness: float) -> Floats:
        """So that each errs in proportion to the square of the coarseness, and none outruns the wall's curvature."""
        singular = (coarseness**2 * np.minimum(GENTLE / self.turn, 1)) ** (1 / (2 * self.power))
        share = np.where(self.power < 1, singular, coarseness)
        if self.are_inner:
            share = np.minimum(share, (coarseness * SHARP / self.turn) ** (2 / self.power))
        return np.maximum(np.minimum(usual * share, coarseness * self.width / self.turn), SHORTEST)


def wall_creases(space: SolidSpace, absorbs: Bools) -> Creases:
    """No step reaches a wall that absorbs, so its edges do not count."""
    solid, edges = space.solid, space.edges
    is_closed = np.ones(len(solid.triangles), bool)
    is_closed[space.parent] = False  # a needle has no piece
    is_closed[space.parent[~absorbs]] = True
    sides = space.planes[edges.triangles]
    rows = np.flatnonzero(is_closed[edges.triangles].all(axis=1) & (sides[:, 0] != sides[:, 1]) & ~absorbs.all())
    turn = _turns(solid.vertices, edges, rows, space.plane_normals)
    images = np.pi / np.maximum(np.pi - turn, 1e-9)
    is_exact = (np.abs(np.pi / np.maximum(images.round(), 1) - (np.pi - turn)) < SAME_ANGLE) & (turn > -SAME_ANGLE)
    rows, turn = rows[~is_exact], turn[~is_exact]
    widths = facet_widths(solid.vertices, solid.triangles, edges, space.planes) if len(rows) else np.empty(0)
    power = np.pi / (np.pi - np.minimum(turn, 0))
    return Creases(solid.vertices[edges.ends[rows]], np.abs(turn), power, widths[edges.triangles[rows]].max(axis=1))


def interface_creases(
    space: SolidSpace, absorbs: Bools, vertices: Floats, triangles: Ints, edges: Edges, facet: Ints, normals: Floats
) -> Creases:
    """Where interfaces turn, meet each other, or meet a wall that reflects other than squarely."""
    sides = facet[edges.triangles]
    rows = np.flatnonzero((edges.meeting != 2) | (sides[:, 0] != sides[:, 1]))
    ends, count, normal = vertices[edges.ends[rows]], edges.meeting[rows], normals[edges.triangles[rows]]
    turn = np.where(count == 2, np.abs(_turns(vertices, edges, rows, normals)), np.pi)
    is_exact = (count == 2) & (np.minimum(turn, np.pi - turn) < SAME_ANGLE)
    on_wall = np.flatnonzero(count == 1)
    is_exact[on_wall] = True
    for share in (0.03, 0.5, 0.97):
        middle = ends[on_wall, 0] + share * (ends[on_wall, 1] - ends[on_wall, 0])
        for side in (1e-8, -1e-8):
            piece = space.nearest(middle + side * normal[on_wall, 0]).piece
            slant = np.abs(np.einsum("nd,nd->n", space.normal[piece], normal[on_wall, 0]))
            is_exact[on_wall] &= absorbs[piece] | (slant < SAME_ANGLE)
    power = np.where(count > 3, 0.25, np.pi / (np.pi + turn))
    width = facet_widths(vertices, triangles, edges, facet)[edges.triangles[rows]].max(axis=1)
    return Creases(*(column[~is_exact] for column in (ends, turn, power, width)), are_inner=True)  # type: ignore[misc]


def _turns(vertices: Floats, edges: Edges, rows: Ints, normals: Floats) -> Floats:
    """From one outward normal to the other: positive where the solid is convex."""
    one, other = normals[edges.triangles[rows]].transpose(1, 0, 2)
    # The edge runs anticlockwise in its first triangle.
    along = unit(vertices[edges.ends[rows, 1]] - vertices[edges.ends[rows, 0]])
    axis = np.cross(one, other)
    sine = np.copysign(lengths(axis), np.einsum("nd,nd->n", axis, along))
    return np.asarray(np.arctan2(sine, np.einsum("nd,nd->n", one, other)))
