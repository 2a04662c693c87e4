"""A ball in a solid where a walker may forget its past, which is a restart (Nummelin, 1978).

A step from within the core goes to a uniform place in a ball of twice its radius. That ball holds the whole core, so
one step in eight ends in it unfolded, and is then uniform there wherever it began.
"""

from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats
from mcpde.compiled import inlined
from mcpde.geometry.solids.descent import dot, moved
from mcpde.geometry.solids.distances import Point
from mcpde.geometry.solids.searches import nearest_triangles
from mcpde.geometry.solids.triangle_tree import TriangleTree
from mcpde.problem.solid_space import AROUND

BEST = 512  # of the places, which are looked at more closely


class Core(NamedTuple):
    centre: Point = (0.0, 0.0, 0.0)
    radius: float = 0.0


def best_core(places: Floats, density: Floats, walls: TriangleTree, *hindrances: TriangleTree) -> Core:
    """About one of these places: that with the most walkers in it. Its steps keep within what hindrances allow."""

    def longest_step(places: Floats) -> Floats:
        return np.asarray(np.min([nearest_triangles(tree, places)[0] for tree in hindrances], axis=0))

    radius = np.minimum(0.999 * nearest_triangles(walls, places)[0], longest_step(places) / 2)
    rows = np.argsort(-density * radius)[:BEST]
    rims = places[rows, None] + radius[rows, None, None] * AROUND
    radius = np.minimum(radius[rows], longest_step(rims.reshape(-1, 3)).reshape(len(rows), -1).min(axis=1) / 2)
    best = int(np.argmax(density[rows] * radius))
    return Core(tuple(places[rows[best]].tolist()), float(radius[best]))


@inlined
def is_in(core: Core, at: Point) -> bool:
    return _squared_distance(core.centre, at) < core.radius * core.radius


@inlined
def restarts(core: Core, start: Point, end: Point, length: float) -> bool:
    """For a step of this length from within the core."""
    return is_in(core, end) and _squared_distance(start, end) > length * length * (1 - 1e-9)


@inlined
def _squared_distance(one: Point, other: Point) -> float:
    shift = moved(one, -1.0, other)
    return dot(shift, shift)
