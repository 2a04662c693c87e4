"""A straight move, folded at the walls as a billiard ball's path is."""

from mcpde.arrays import Ints
from mcpde.compiled import hot, widened
from mcpde.geometry.solids.descent import dot, entry_of, first_hit, moved, vector_of
from mcpde.geometry.solids.distances import Point
from mcpde.geometry.solids.triangle_tree import FACET, NO_FACET, NORMAL
from mcpde.kernels.materials.state import CLOCK, FACTOR, PIECE, PLACE, Batch, Medium, takes_probe
from mcpde.kernels.solid.scene import Scene
from mcpde.laws.stream import uniform

CLEAR = 1e-12  # a path turns this far before a wall, so that it is never behind one
MOST_TURNS = 10_000_000
STUCK = -1  # in place of a material


@hot
def fold(
    scene: Scene,
    medium: Medium,
    batch: Batch,
    row: int,
    at: Point,
    way: Point,
    length: float,
    material: int,
    leaving: int,
    scratch: Ints,
) -> tuple[Point, int]:
    """Where it ends, and in which material. It may start on the facet `leaving`. For a `row` of -1, nothing counts.

    By Tanaka's formula, twice the depth to which the path would have gone is the local time. With the weight that
    Robin walls leave, the step is exact for a solution that is linear near the wall.
    """
    tree = scene.everything
    for _ in range(MOST_TURNS):
        reach, slot = first_hit(tree, at, way, length, leaving, 0.0, scratch)
        if slot < 0:
            return moved(at, length, way), material
        normal, piece = vector_of(tree, slot, NORMAL), tree.triangle[slot]
        rise, leaving = dot(way, normal), widened(NO_FACET)
        if piece >= scene.pieces:
            # Only a step at a crease gets here. This rule keeps the density of walkers in proportion to D.
            material, beyond = scene.sides[piece, int(rise > 0)], scene.sides[piece, int(rise <= 0)]
            if uniform(batch.stream) * medium.conductivity[material] < medium.conductivity[beyond]:
                reach = min(reach + CLEAR, length)
                at, length, material = moved(at, reach, way), length - reach, beyond
                leaving = int(entry_of(tree, slot, FACET))
                continue
        reach = max(reach - CLEAR / abs(rise), 0.0)
        at, way, length = moved(at, reach, way), moved(way, -2 * rise, normal), length - reach
        if piece < scene.pieces and row >= 0:
            depth = length * abs(rise) / medium.conductivity[material]
            lost = medium.leak[piece] * depth
            local_time = batch.weight[row] * 2 * depth / (1 + lost)
            if medium.has_flux[piece] and takes_probe(batch.flux, row, local_time, batch.stream):
                probe = batch.flux[row]
                probe[FACTOR], probe[CLOCK], probe[PIECE] = 1.0, batch.clock[row], piece
                probe[PLACE], probe[PLACE + 1], probe[PLACE + 2] = at
            batch.weight[row] *= (1 - lost) / (1 + lost)
    return at, widened(STUCK)
