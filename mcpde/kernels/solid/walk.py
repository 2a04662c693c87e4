"""Walks in a solid: each step is as long as the walls that absorb, the interfaces and the creases allow."""

import math

from mcpde.arrays import Floats, Ints
from mcpde.compiled import hot, inlined, widened
from mcpde.geometry.solids.descent import dot, entry_of, foot_on, height_over, moved, nearest
from mcpde.geometry.solids.distances import Point
from mcpde.geometry.solids.triangle_tree import FACET, LEAST, NO_FACET, TriangleTree
from mcpde.kernels.materials.state import Batch, Medium, goes_on
from mcpde.kernels.solid.atlas import cell_of
from mcpde.kernels.solid.clearings import NO_CLEARING, RESPITE, clearing_over, room_in
from mcpde.kernels.solid.core import is_in, restarts
from mcpde.kernels.solid.folding import STUCK
from mcpde.kernels.solid.scene import Scene
from mcpde.kernels.solid.steps import leave_ball, leave_tile
from mcpde.kernels.solid.variates import seed_from_lead
from mcpde.laws.stream import uniform

ON = 1e-13  # a place this close to a facet is on it
LONGEST = 2.0  # the domain is about one unit wide
ROUGHLY = 0.8  # of the largest ball: finding that one costs more than it saves
TRUSTED = 4.0  # a bound from the atlas is taken if it is so many times what it may fall short
NOWHERE = (math.inf, 0.0, 0.0, 0.0)
NARROWEST, WIDEST = 1.5, 5.0  # the ball about a tile, in heights


@hot
def walk(scene: Scene, medium: Medium, batch: Batch, materials: Ints, known: Floats, scratch: Ints) -> int:
    """Returns -1, or the row of a walker that has got lost."""
    plan, planned = (0.0, 0.0, widened(-1), widened(-1), False), NOWHERE
    free = 0.0
    for row in range(len(batch.place)):
        at, material, steps = (batch.place[row, 0], batch.place[row, 1], batch.place[row, 2]), materials[row], 0
        reach = min(batch.reach[row], LONGEST) if len(batch.reach) else LONGEST
        # A step with a reach may be a candidate or be traced, so its law must depend on its start alone.
        clearing, next_clearing = NO_CLEARING, math.inf if len(batch.reach) else 0.0
        while goes_on(batch, row, steps):
            steps += 1
            seed_from_lead(batch, row)
            start, room, is_in_core = at, room_in(clearing, at), is_in(scene.core, at)
            if is_in_core:
                length = 2 * scene.core.radius * uniform(batch.led_stream) ** (1 / 3)
                plan, free, planned = (length, 0.0, widened(-1), widened(-1), False), 0.0, NOWHERE
            elif room > 0:
                plan, free, planned = (room, 0.0, widened(-1), widened(-1), False), room, NOWHERE
            elif planned != (at[0], at[1], at[2], reach):  # candidates share their start
                hindered, unstopped, free, off = _bounds_at(scene, known, at, scratch)
                plan, planned = _plan(scene, at, reach, hindered, unstopped, off, scratch), (at[0], at[1], at[2], reach)
            radius, width, slot, interface, absorbs = plan
            tree, has_landed = scene.absorbing if absorbs else scene.interfaces, absorbs and radius < ON
            if width:
                height = height_over(tree, slot, at)
                if absorbs and height < 0:
                    return row
                if not absorbs:
                    material = scene.sides[tree.triangle[slot], int(height < 0)]
                at, has_landed = leave_tile(tree, medium, batch, row, at, slot, height, width, material, scene.is_timed)
            elif not has_landed:
                if slot >= 0 and interface < 0 and steps >= next_clearing:
                    clearing = clearing_over(scene, tree, slot, at, radius, scratch)
                    next_clearing = steps + RESPITE * (clearing[2] > 0 and room_in(clearing, at) == 0)
                at, material = leave_ball(scene, medium, batch, row, at, radius, free, material, interface, scratch)
            if has_landed:
                slot = nearest(tree, at, 1e-5, widened(NO_FACET), 1.0, scratch)[1]
                if slot < 0:
                    return row
                at = foot_on(tree, slot, at)
            if material == STUCK or not _is_within(scene.bounds, at):
                return row
            batch.place[row, 0], batch.place[row, 1], batch.place[row, 2] = at
            if has_landed and absorbs:
                batch.piece[row] = tree.triangle[slot]
                break
            if is_in_core and len(batch.visits) and restarts(scene.core, start, at, radius):
                batch.piece[row] = scene.pieces
                break
    return -1


@inlined
def _is_within(bounds: Floats, at: Point) -> bool:
    return (
        bounds[0, 0] <= at[0] <= bounds[1, 0]
        and bounds[0, 1] <= at[1] <= bounds[1, 1]
        and bounds[0, 2] <= at[2] <= bounds[1, 2]
    )


@inlined
def _clear(tree: TriangleTree, at: Point, limit: float, skipped: int, scratch: Ints) -> tuple[float, int]:
    return nearest(tree, at, limit, skipped, ROUGHLY, scratch) if len(tree.leaves) else (limit, widened(-1))


@inlined
def _bounds_at(scene: Scene, known: Floats, at: Point, scratch: Ints) -> tuple[float, float, float, float]:
    """Lower bounds from the atlas: on the step that hindrances allow, and on the distances to what stops a walker and
    to any triangle. Also how much those may fall short."""
    cell, centre = cell_of(scene.atlas, at)
    if min(known[cell, 0], known[cell, 1], known[cell, 2]) <= 0:  # threads that race here write the same numbers
        none, tiny = widened(NO_FACET), 1e-300
        known[cell, 0] = max(nearest(scene.hindrances, centre, LONGEST, none, 0.95, scratch)[0], tiny)
        stops = nearest(scene.absorbing, centre, LONGEST, none, 0.95, scratch)[0]
        known[cell, 1] = max(nearest(scene.interfaces, centre, stops, none, 0.95, scratch)[0], tiny)
        known[cell, 2] = max(_clear(scene.everything, centre, LONGEST * scene.has_mirrors, none, scratch)[0], tiny)
    shift = moved(at, -1.0, centre)
    off = math.sqrt(dot(shift, shift))
    return known[cell, 0] - off, known[cell, 1] - off, known[cell, 2] - off, off


@hot
def _plan(
    scene: Scene, at: Point, reach: float, hindered: float, unstopped: float, off: float, scratch: Ints
) -> tuple[float, float, int, int, bool]:
    """The ball's radius; the half width of a tile, or 0 if none fits; the slot of the nearest triangle that stops
    walkers; that of the interface on which the walker stands, or -1; and whether the former absorbs."""
    none, interface = widened(NO_FACET), widened(-1)
    radius = min(hindered, reach)
    if radius < min(reach, TRUSTED * off):
        radius = _clear(scene.hindrances, at, reach, none, scratch)[0]
    if unstopped >= min(radius, max(TRUSTED * off, min(scene.highest_landing, scene.atlas.spacing * 8))):
        return min(radius, unstopped), 0.0, interface, interface, False
    free, slot = _clear(scene.absorbing, at, radius, none, scratch)
    radius, absorbs = free, slot >= 0 or free < ON
    inner, inner_slot = _clear(scene.interfaces, at, radius, none, scratch)
    if inner < ON <= radius:
        interface = nearest(scene.interfaces, at, 10 * ON, none, 1.0, scratch)[1]
        own = int(entry_of(scene.interfaces, interface, FACET))
        other = _clear(scene.interfaces, at, radius, own, scratch)[0]
        # The step ends short of other interfaces, unless it is near a crease, where they come ever closer.
        least = 100 * ON
        if other < radius:
            crease = nearest(scene.hindrances, at, LONGEST, none, 1.0, scratch)
            if crease[1] >= 0 and crease[0] ** 2 <= 1.000001 * entry_of(scene.hindrances, crease[1], LEAST):
                least = crease[0]
        return min(radius, max(other, least)), 0.0, interface, interface, False
    if inner < radius:
        radius, slot, absorbs = inner, inner_slot, False
    if slot < 0 or not ON <= radius < min(scene.highest_landing, scene.widest_facet):
        return radius, 0.0, slot, interface, absorbs
    tree = scene.absorbing if absorbs else scene.interfaces
    facet, height = int(entry_of(tree, slot, FACET)), abs(height_over(tree, slot, at))
    if not 0.999 * radius <= height <= scene.breadth[facet]:
        return radius, 0.0, slot, interface, absorbs
    room = nearest(scene.everything, at, min(WIDEST * height, max(reach, 2 * height)), facet, ROUGHLY, scratch)[0]
    width = math.sqrt((room * room - height * height) / 2) if room > NARROWEST * height else 0.0
    return radius, width, slot, interface, absorbs
