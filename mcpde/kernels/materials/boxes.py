"""Walks through materials in a union of boxes.

A step leaves the largest cube about the walker that crosses nothing but walls that reflect, or the interface on which
it stands. Cubes shrink without end towards an edge, so very near one the step is that of a vertex in a plane.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.compiled import by_reference, hot, inlined, widened
from mcpde.geometry.box_layout import BoxLayout
from mcpde.geometry.boxes import Faces
from mcpde.kernels.materials.rectangles import FACING, GAP, HALF, cross_rectangle, new_plan, pushes, room_across
from mcpde.kernels.materials.sectors import (
    ABSORBS,
    ANGLE,
    CONDUCTIVITY,
    END,
    JOINS,
    REFLECTS,
    log_of,
    mixing_time,
    turn,
)
from mcpde.kernels.materials.state import Batch, Medium, goes_on
from mcpde.kernels.materials.stops import stop_at

ON = 1e-13  # a place this close to a face is on it
# The radius of an edge's step, as a share of the thinnest cell. That step takes no time and does not move along the
# edge, which errs by the square of this share. Nor does it count local time, which errs by the share itself.
TIP, LEAKY_TIP, SMALLEST_TIP = 1e-4, 1e-6, 1e-11
COARSE_TIP = 0.03  # where the bias is estimated, at a coarseness of 1


@by_reference
class Boxes(NamedTuple):
    faces: Floats  # the pieces of the boundary, and then the interfaces
    axis: Ints
    inward: Ints  # 0 for an interface
    sides: Ints  # of an interface
    cells: Floats
    material: Ints
    tip: float
    leaky_tip: float  # on a wall that leaks or has a flux


class BoxWalks:
    def __init__(self, layout: BoxLayout, walls: Faces, medium: Medium, tip: float) -> None:
        self.medium, faces = medium, np.concatenate([walls.corners, layout.interfaces])
        thinnest = min(np.diff(np.unique(faces[:, :, axis])).min() for axis in range(faces.shape[2]))
        tip = min(tip, TIP * thinnest)
        leaks = bool(medium.leak.any() or medium.has_flux.any())
        self.omits_exchange = leaks and math.isinf(medium.longest) and faces.shape[2] > 1
        leaky_tip = min(tip, LEAKY_TIP / (1 / thinnest + medium.leak.max() / medium.conductivity.min()))
        if math.isfinite(medium.longest):
            tip = COARSE_TIP * medium.shrink**2 * min(thinnest, medium.longest * medium.pace.min() / medium.pace.max())
            leaky_tip = tip
        inward = np.r_[walls.inward, np.zeros(len(layout.axis), np.int64)]
        sides = np.concatenate([np.zeros((len(walls.axis), 2), np.int64), layout.sides])
        tables = faces, np.r_[walls.axis, layout.axis], inward, sides, layout.cells, layout.material
        self.boxes = Boxes(*tables, float(max(tip, SMALLEST_TIP)), float(max(leaky_tip, SMALLEST_TIP)))

    def walk(self, batch: Batch) -> None:
        plan, walls = new_plan(batch.place.shape[1])
        _walk(self.boxes, self.medium, batch, plan, walls, np.empty(len(self.boxes.axis)), np.zeros((5, 3)))


@hot
def _walk(boxes: Boxes, medium: Medium, batch: Batch, plan: Floats, walls: Ints, gaps: Floats, rays: Floats) -> None:
    for row in range(len(batch.place)):
        place, steps = batch.place[row], 0
        while True:
            batch.piece[row] = stop_at(batch.stops, batch.place, row)
            if batch.piece[row] < 0:
                batch.piece[row] = _measure(boxes, medium, place, gaps)
            if batch.piece[row] >= 0 or not goes_on(batch, row, steps):
                break
            steps += 1
            half, interface = _fit_cube(boxes, medium, place, gaps, plan, walls)
            if half < boxes.tip / 4:
                tip = _tip_near(boxes, medium, gaps)
                if half < tip / 4 and _leaves_edge(boxes, medium, batch, row, tip, gaps, rays):
                    continue
            half = max(min(half, batch.reach[row]) if len(batch.reach) else half, ON)
            if interface >= 0:
                across, low, high = boxes.axis[interface], boxes.sides[interface, 0], boxes.sides[interface, 1]
                half = room_across(medium, low, high, half)
            else:
                across, low = widened(-1), boxes.material[_cell_of(boxes, place)[0]]
                high = low
            for axis in range(len(place)):
                plan[HALF, axis] = half
                if axis == across or plan[GAP, axis] >= half:
                    plan[FACING, axis] = 0.0
                elif plan[FACING, axis] and pushes(medium, walls[axis]):
                    plan[HALF, axis] = (half + plan[GAP, axis]) / 2
            cross_rectangle(medium, batch, row, plan, walls, (1.0, 0.0), across, low, high)


@inlined
def _gap(boxes: Floats, box: int, place: Floats) -> float:
    """The largest distance along an axis, which is negative inside."""
    gap = -np.inf
    for axis in range(len(place)):
        gap = max(gap, boxes[box, 0, axis] - place[axis], place[axis] - boxes[box, 1, axis])
    return gap


@inlined
def _measure(boxes: Boxes, medium: Medium, place: Floats, gaps: Floats) -> int:
    """Fills in the gap to each face. Returns the one that absorbs the walker, or -1."""
    for face in range(len(gaps)):
        gaps[face] = _gap(boxes.faces, face, place)
        if gaps[face] <= ON and boxes.inward[face] and medium.absorbs[face]:
            return face
    return -1


@hot
def _cell_of(boxes: Boxes, place: Floats) -> tuple[int, bool]:
    """The nearest cell, and whether the place is in it."""
    best, least = 0, np.inf
    for cell in range(len(boxes.cells)):
        gap = _gap(boxes.cells, cell, place)
        if gap <= 0:
            return cell, True
        if gap < least:
            best, least = cell, gap
    return best, False


@inlined
def _fit_cube(
    boxes: Boxes, medium: Medium, place: Floats, gaps: Floats, plan: Floats, walls: Ints
) -> tuple[float, int]:
    """Its half width, and the interface that the walker is on or -1. The plan gets the walls that it may cross."""
    interface, half, leaks = -1, 0.0, False
    for axis in range(len(place)):
        plan[FACING, axis], plan[GAP, axis], walls[axis] = 0.0, np.inf, -1
    for _ in range(len(place) + 1):
        face, half = 0, np.inf
        for other in range(len(gaps)):
            if gaps[other] < half and walls[boxes.axis[other]] != other:
                face, half = other, gaps[other]
        axis = boxes.axis[face]
        height = (place[axis] - boxes.faces[face, 0, axis]) * boxes.inward[face]
        if walls[axis] >= 0:
            break
        if boxes.inward[face] == 0:
            if half > ON or interface >= 0 or leaks:
                break
            interface = face
        elif medium.absorbs[face] or height < half - ON or (interface >= 0 and pushes(medium, face)):
            break
        else:
            plan[FACING, axis], plan[GAP, axis] = -boxes.inward[face], max(height, 0.0)
            leaks |= pushes(medium, face)
        walls[axis] = face
    # A face that is crossed must span the cube, or end at another wall that is.
    for own in range(len(place)):
        for axis in range(len(place) if walls[own] >= 0 else 0):
            for end in range(2 if axis != own else 0):
                rim, outward = boxes.faces[walls[own], end, axis], 2 * end - 1
                if plan[FACING, axis] != outward or boxes.faces[walls[axis], 0, axis] != rim:
                    half = min(half, max(outward * (rim - place[axis]), gaps[walls[own]]))
    return half, interface


@inlined
def _tip_near(boxes: Boxes, medium: Medium, gaps: Floats) -> float:
    for face in range(len(medium.leak)):
        if gaps[face] < 2 * boxes.tip and pushes(medium, face):
            return boxes.leaky_tip
    return boxes.tip


@hot
def _leaves_edge(boxes: Boxes, medium: Medium, batch: Batch, row: int, tip: float, gaps: Floats, rays: Floats) -> bool:
    """A step in the plane across an edge that is very near, if there is one."""
    place, one, other = batch.place[row], -1, -1
    centre_one = centre_other = 0.0
    gap_one = gap_other = tip / 2
    for axis in range(len(place)):
        level, gap = 0.0, np.inf
        for face in range(len(gaps)):
            for end in range(2 if gaps[face] < tip else 0):
                if abs(boxes.faces[face, end, axis] - place[axis]) < gap:
                    level, gap = boxes.faces[face, end, axis], abs(boxes.faces[face, end, axis] - place[axis])
        if gap < gap_one:
            other, centre_other, gap_other, one, centre_one, gap_one = one, centre_one, gap_one, axis, level, gap
        elif gap < gap_other:
            other, centre_other, gap_other = axis, level, gap
    if other < 0:
        return False
    x, y = place[one] - centre_one, place[other] - centre_other
    angle, inside = math.atan2(y, x), 0
    for quadrant in range(4):
        middle = (quadrant + 0.5) * math.pi / 2
        place[one], place[other] = centre_one + tip * math.cos(middle), centre_other + tip * math.sin(middle)
        cell, is_inside = _cell_of(boxes, place)
        rays[quadrant, ANGLE] = medium.conductivity[boxes.material[cell]]  # until the fan is known
        inside |= int(is_inside) << quadrant
    start, count = _fan_of(inside, angle)
    for ray in range(count):
        rays[ray, CONDUCTIVITY] = rays[(start + ray) % 4, ANGLE]
    for ray in range(count + 1):
        rays[ray, ANGLE], rays[ray, END] = (start + ray) * math.pi / 2, JOINS
    for ray in range(0, count + 1 if count < 4 else 0, count):
        place[one] = centre_one + tip * math.cos(rays[ray, ANGLE])
        place[other] = centre_other + tip * math.sin(rays[ray, ANGLE])
        rays[ray, END] = ABSORBS if _measure(boxes, medium, place, gaps) >= 0 else REFLECTS

    low, high, first = rays[0, ANGLE], rays[count, ANGLE], widened(0)
    angle = min(max(angle + math.tau * math.floor(((low + high) / 2 - angle) / math.tau + 0.5), low), high)
    depth, mixing = -log_of(math.sqrt(x * x + y * y) / tip), mixing_time(rays, first, count)
    angle, _, reached = turn(rays, first, count, mixing, angle, depth, medium.exit_times, batch.stream)
    radius = max(reached * tip, 4 * ON)
    place[one], place[other] = centre_one + radius * math.cos(angle), centre_other + radius * math.sin(angle)
    return True


@inlined
def _fan_of(inside: int, angle: float) -> tuple[int, int]:
    """The first and the number of the quadrants that can be reached from `angle`. Those inside have their bit set."""
    start, best, count = 0, -np.inf, 1
    for quadrant in range(4):
        nearness = math.cos(angle - (quadrant + 0.5) * math.pi / 2)
        if inside >> quadrant & 1 and nearness > best:
            start, best = quadrant, nearness
    while count < 4 and inside >> (start + 3) % 4 & 1:
        start, count = (start + 3) % 4, count + 1
    while count < 4 and inside >> (start + count) % 4 & 1:
        count += 1
    return start, count
