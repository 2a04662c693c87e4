"""A large empty ball that touches the wall under a walker. Steps within it need no search.

A walker must come down to the size of a facet before it can land, and balls about it take four steps to come three
times nearer. So a finer surface would take more searches, each of a deeper tree.
"""

import math

from mcpde.arrays import Ints
from mcpde.compiled import hot, inlined, widened
from mcpde.geometry.solids.descent import dot, height_over, moved, nearest, vector_of
from mcpde.geometry.solids.distances import Point
from mcpde.geometry.solids.triangle_tree import NO_FACET, NORMAL, TriangleTree
from mcpde.kernels.solid.scene import Scene

NARROWEST, WIDEST = 4.0, 16.0  # its radius, in heights of the walker
RESPITE = 6  # steps, after one that did not hold the walker

# Its centre, where it touches, its radius, and how near to its surface a walker may stay.
Clearing = tuple[Point, Point, float, float]
NO_CLEARING = ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0, 1.0)


@hot
def clearing_over(scene: Scene, tree: TriangleTree, slot: int, at: Point, height: float, scratch: Ints) -> Clearing:
    """The triangle in that slot gives the wall's direction. Any would be safe."""
    lift, up = min(WIDEST * height, scene.thickness), vector_of(tree, slot, NORMAL)
    if lift < NARROWEST * height:
        return NO_CLEARING
    if len(scene.interfaces.leaves) and height_over(tree, slot, at) < 0:
        up = moved((0.0, 0.0, 0.0), -1.0, up)
    centre, grain = moved(at, lift, up), height / lift
    radius = nearest(scene.everything, centre, lift + 2 * height, widened(NO_FACET), 1 - grain / 6, scratch)[0]
    return centre, moved(centre, -radius, up), radius, max(grain * height, (lift + height - radius) / 2)


@inlined
def room_in(clearing: Clearing, at: Point) -> float:
    """The distance to its surface; or 0 if the wall may be much farther than that."""
    centre, foot, radius, margin = clearing
    inward, aside = moved(at, -1.0, centre), moved(at, -1.0, foot)
    room = radius - math.sqrt(dot(inward, inward))
    return room if 4 * radius * (room - margin) > dot(aside, aside) else 0.0
