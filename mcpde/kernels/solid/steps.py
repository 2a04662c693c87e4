"""The two steps in a solid: out of a ball, which is folded at walls that reflect; and out of a tile that stands on a
facet, which ends on that facet about half the time."""

import math

import numpy as np

from mcpde.arrays import Ints
from mcpde.compiled import hot, inlined, widened
from mcpde.geometry.solids.descent import dot, entry_of, moved, vector_of
from mcpde.geometry.solids.distances import Point
from mcpde.geometry.solids.triangle_tree import ACROSS, ALONG, FACET, NO_FACET, NORMAL, TriangleTree
from mcpde.kernels.materials.state import CLOCK, PLACE, Batch, Medium, advance_clock, takes_source, variate_of
from mcpde.kernels.solid.folding import fold
from mcpde.kernels.solid.scene import Scene
from mcpde.kernels.solid.variates import signs_of, way_of
from mcpde.laws.ball import MEAN_TIME, green_radius, survivor_radius
from mcpde.laws.centred import place_at
from mcpde.laws.quantile_table import quantile
from mcpde.laws.stream import Stream, uniform


@inlined
def leave_ball(
    scene: Scene,
    medium: Medium,
    batch: Batch,
    row: int,
    at: Point,
    radius: float,
    free: float,
    material: int,
    interface: int,
    scratch: Ints,
) -> tuple[Point, int]:
    """No triangle is nearer than `free`. The walker stands on the slot `interface`, or -1. Returns its place and
    its material."""
    stream, leaving, toward = batch.led_stream, widened(NO_FACET), (0.0, 0.0, 0.0)
    way = way_of(batch, row, stream)
    if interface >= 0:
        way, radius, material, toward = _choose_side(scene, medium, batch, row, way, radius, interface)
        leaving = int(entry_of(scene.interfaces, interface, FACET))
    unit, share, time = (radius / medium.pace[material]) ** 2, 1.0, MEAN_TIME
    if scene.is_timed:
        time, left = quantile(scene.ball_times, variate_of(batch, row)), (batch.deadline[row] - batch.clock[row]) / unit
        if time > left:
            time, share = left, survivor_radius(left, stream)
    if takes_source(medium, batch, row, time * unit, material):
        moment = uniform(stream) * time if scene.is_timed else 0.0
        depth = radius * (survivor_radius(moment, stream) if scene.is_timed else green_radius(stream))
        aim = way_of(batch, row, stream)
        aim = moved(aim, -2 * min(dot(aim, toward), 0.0), toward)
        probe = fold(scene, medium, batch, widened(-1), at, aim, depth, material, leaving, scratch)[0]
        _keep_probe(batch, row, probe, moment * unit)
    start = batch.clock[row]
    if scene.has_mirrors and radius * share > free:
        batch.clock[row] += time * unit / 2 * scene.is_timed  # when a wall's flux is read
        at, material = fold(scene, medium, batch, row, at, way, radius * share, material, leaving, scratch)
        batch.clock[row] = start
    else:
        at = moved(at, radius * share, way)
    if scene.is_timed:
        advance_clock(batch, row, time * unit if share == 1 else math.inf)
    return at, material


@inlined
def _choose_side(
    scene: Scene, medium: Medium, batch: Batch, row: int, way: Point, radius: float, slot: int
) -> tuple[Point, float, int, Point]:
    """Half balls that take equally long, with chances in proportion to D over the radius. Candidates keep the side
    of their direction, and take the chance as a weight. Returns the way, radius, material and the normal to it."""
    tree = scene.interfaces
    normal, front, back = (
        vector_of(tree, slot, NORMAL),
        scene.sides[tree.triangle[slot], 0],
        scene.sides[tree.triangle[slot], 1],
    )
    ahead, behind = medium.conductivity[front] / medium.pace[front], medium.conductivity[back] / medium.pace[back]
    if len(batch.lead):
        is_front = dot(way, normal) > 0
        batch.weight[row] *= 2 * (ahead if is_front else behind) / (ahead + behind)
    else:
        is_front = uniform(batch.stream) * (ahead + behind) < ahead
    material, toward = front if is_front else back, moved((0.0, 0.0, 0.0), 1.0 if is_front else -1.0, normal)
    if medium.pace[front] != medium.pace[back]:
        radius = min(radius, medium.longest) * medium.pace[material] / max(medium.pace[front], medium.pace[back])
    return moved(way, -2 * min(dot(way, toward), 0.0), toward), radius, material, toward


@inlined
def _keep_probe(batch: Batch, row: int, place: Point, delay: float) -> None:
    batch.source[row, PLACE], batch.source[row, PLACE + 1], batch.source[row, PLACE + 2] = place
    batch.source[row, CLOCK] += delay


@inlined
def _offset(half: float, time: float, is_out: bool, stream: Stream) -> float:
    if is_out:
        return half if uniform(stream) < 0.5 else -half
    return half * place_at(time / (half * half), 0.0, stream)


@hot
def leave_tile(
    tree: TriangleTree,
    medium: Medium,
    batch: Batch,
    row: int,
    at: Point,
    slot: int,
    height: float,
    width: float,
    material: int,
    is_timed: np.bool,
) -> tuple[Point, bool]:
    """The walker is at the centre, `height` over the facet (negative behind it), and `width` from the four sides.
    Each axis is a motion of its own in an interval. Also returns whether it has landed."""
    stream, signs, half, rate = batch.led_stream, signs_of(batch, row), abs(height), medium.pace[material] ** 2
    up, left = (
        half * half * quantile(medium.exit_times, uniform(stream)),
        (batch.deadline[row] - batch.clock[row]) * rate,
    )
    along = width * width * quantile(medium.exit_times, uniform(stream))
    across = width * width * quantile(medium.exit_times, uniform(stream))
    time, has_landed, end = min(min(up, left), min(along, across)), False, at
    has_probe = takes_source(medium, batch, row, time / rate, material)
    for turn in range(1 + has_probe):
        moment = time * uniform(stream) if turn else time
        rise = signs[0] * _offset(half, moment, moment == up, stream)
        place = moved(at, rise, vector_of(tree, slot, NORMAL))
        place = moved(place, signs[1] * _offset(width, moment, moment == along, stream), vector_of(tree, slot, ALONG))
        place = moved(place, signs[2] * _offset(width, moment, moment == across, stream), vector_of(tree, slot, ACROSS))
        if turn:
            _keep_probe(batch, row, place, moment / rate * is_timed)
        else:
            end, has_landed = place, rise == -height
    if is_timed:
        advance_clock(batch, row, time / rate if time < left else math.inf)
    return end, has_landed
