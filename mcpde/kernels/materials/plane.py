"""Walks through materials in a polygon.

A step is centred on the nearest vertex, on the nearest edge or on the walker, whichever gives it most room. With no
clock it leaves a disc. With a clock, or beside a wall that leaks or has a flux, it leaves a rectangle.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import by_reference, hot, inlined, widened
from mcpde.geometry.plane.arrangement import ON, Arrangement, fan_radii, find_sector, material_beside, room_about
from mcpde.geometry.plane.edge_tree import STACK, edge_coordinates, nearest_edge
from mcpde.kernels.materials.rectangles import (
    FACING,
    GAP,
    HALF,
    MARGIN,
    cross_rectangle,
    new_plan,
    pushes,
    room_across,
)
from mcpde.kernels.materials.sectors import ABSORBS, JOINS, REFLECTS, green_radius, log_of, mixing_time, turn
from mcpde.kernels.materials.state import PLACE, Batch, Medium, advance_clock, goes_on, takes_source, variate_of
from mcpde.kernels.materials.stops import stop_at
from mcpde.kernels.materials.wedges import MOST_LEAK, leave_wedge
from mcpde.laws.stream import uniform

VERTEX_APPEAL = 2.5  # a vertex's step costs more, so it is taken only where it has this many times the room
UNLED = 1 / 16  # of the reach and the room: no lead steers a step among sectors, so as a candidate it is short
LEAKY_TIP = 1e-6  # of the radius of a vertex with an interface: within it, the local time on a wall is not counted
COARSE_TIP = 0.03  # the same where the bias is estimated, at a coarseness of 1
SMALLEST_TIP = 1e-10


@by_reference
class Fans(NamedTuple):
    rays: Floats
    room: Floats
    radius: Floats
    mixing: Floats
    is_wedge: Bools  # whether it has one material between two walls that reflect
    has_clock: int


class PlaneWalks:
    def __init__(self, layout: Arrangement, medium: Medium, tip: float, has_clock: bool) -> None:
        """With a clock, the steps about vertices take their mean time, so they are no larger than `tip`."""
        self.layout, self.medium = layout, medium
        piece, first = layout.piece[layout.ray_edge], layout.first_ray
        end = np.where(piece < 0, JOINS, np.where(medium.absorbs[piece], ABSORBS, REFLECTS))
        rays = np.column_stack([layout.ray_angle, medium.conductivity[layout.ray_material], end])
        radius = room = fan_radii(layout) - 4 * MARGIN
        if has_clock:
            radius = medium.shrink * np.minimum(room, tip)
        leaks = np.logical_or.reduceat((piece >= 0) & ((medium.leak > 0) | medium.has_flux)[piece], first[:-1])
        strongest = np.maximum.reduceat(medium.leak[piece] * (piece >= 0), first[:-1])
        strongest /= np.minimum.reduceat(np.where(layout.ray_material < 0, np.inf, rays[:, 1]), first[:-1])
        is_wedge = (np.diff(first) == 2) & (end[first[:-1]] == REFLECTS) & (end[first[1:] - 1] == REFLECTS)
        opening = layout.ray_angle[first[1:] - 1] - layout.ray_angle[first[:-1]]
        leaky_tip = LEAKY_TIP if math.isinf(medium.longest) else COARSE_TIP * medium.shrink**2
        largest = np.where(is_wedge, MOST_LEAK * opening / (strongest + 1e-100), leaky_tip / (strongest + 1 / room))
        self.omits_exchange = math.isinf(medium.longest) and bool((leaks & ~is_wedge).any())
        radius = np.where(leaks, np.minimum(radius, largest), radius)
        mixing = np.array([mixing_time(rays, *ends) for ends in np.column_stack([first[:-1], first[1:] - 1]).tolist()])
        radius = np.minimum(np.maximum(radius, SMALLEST_TIP), room)
        self.fans = Fans(rays, room, radius, mixing, is_wedge, int(has_clock))

    def walk(self, batch: Batch) -> None:
        _walk(self.layout, self.fans, self.medium, batch, *new_plan(2), np.empty(STACK, np.int64))


@hot
def _walk(
    layout: Arrangement, fans: Fans, medium: Medium, batch: Batch, plan: Floats, walls: Ints, stack: Ints
) -> None:
    for row in range(len(batch.place)):
        steps = 0
        while batch.piece[row] < 0:
            batch.piece[row] = stop_at(batch.stops, batch.place, row)
            if batch.piece[row] >= 0:
                break
            edge, distance = nearest_edge(layout.tree, batch.place[row, 0], batch.place[row, 1], stack)
            if distance <= ON and layout.piece[edge] >= 0 and medium.absorbs[layout.piece[edge]]:
                batch.piece[row] = layout.piece[edge]
            elif goes_on(batch, row, steps):
                _step(layout, fans, medium, batch, row, edge, distance, plan, walls, stack)
                steps += 1
            else:
                break


@inlined
def _step(
    layout: Arrangement,
    fans: Fans,
    medium: Medium,
    batch: Batch,
    row: int,
    edge: int,
    distance: float,
    plan: Floats,
    walls: Ints,
    stack: Ints,
) -> None:
    lines, x, y, piece = layout.tree.lines, batch.place[row, 0], batch.place[row, 1], layout.piece[edge]
    reach = batch.reach[row] if len(batch.reach) else math.inf
    along, height = edge_coordinates(lines, edge, x, y)
    cos, sin, room = lines[edge, 2], lines[edge, 3], min(along, lines[edge, 4] - along, distance + reach)
    foot_x, foot_y = lines[edge, 0] + along * cos, lines[edge, 1] + along * sin
    room = room_about(layout, foot_x, foot_y, room, stack) - 2 * MARGIN if room > 2 * distance else 0.0

    fan = layout.ends[edge, int(2 * along > lines[edge, 4])]
    apart = math.sqrt((x - layout.vertex[fan, 0]) ** 2 + (y - layout.vertex[fan, 1]) ** 2)
    largest = apart + reach if fans.is_wedge[fan] or reach == math.inf else UNLED * min(reach, fans.room[fan])
    if min(fans.radius[fan], largest) - apart > VERTEX_APPEAL * max(room - distance, distance):
        fan, _, angle = find_sector(layout, fan, x, y)
        if fans.radius[fan] > apart:
            _leave_vertex(layout, fans, medium, batch, row, fan, apart, angle, min(fans.radius[fan], largest))
            return

    material, is_leaky = material_beside(layout, edge, x, y), piece >= 0 and pushes(medium, piece)
    leaks_fast = is_leaky and medium.leak[piece] * room > MOST_LEAK * math.pi * medium.conductivity[material]
    if not fans.has_clock and not (leaks_fast and distance < 0.3 * room):
        if leaks_fast or room <= 2 * distance:
            _leave_disc(medium, batch, row, material, min(distance - MARGIN, reach))
        elif is_leaky:
            sector = (foot_x, foot_y, cos, sin, math.pi, room)
            leave_wedge(medium, batch, row, sector, (piece, piece), material, distance / room, math.pi / 2)
        else:
            sign = -1.0 if height < 0 and piece < 0 else 1.0
            other = layout.sides[edge, int(sign > 0)]
            centre = (foot_x, foot_y, sign * cos, sign * sin)
            _leave_edge(medium, batch, row, centre, distance / room, room, material, other, piece)
        return

    across, low, high = widened(-1), material, material
    plan[FACING, 0], plan[FACING, 1] = 0.0, 0.0
    if piece < 0 and distance <= ON:
        across, low, high = 1, layout.sides[edge, 1], layout.sides[edge, 0]
        plan[HALF, 0] = plan[HALF, 1] = room_across(medium, low, high, 0.707 * room)
    elif piece >= 0 and not medium.absorbs[piece] and distance < 0.3 * room:
        plan[FACING, 1], plan[GAP, 1], walls[1] = -1.0, max(height, 0.0), piece
        plan[HALF, 0] = (0.48 if is_leaky else 0.69) * room
        plan[HALF, 1] = 0.438 * room if is_leaky else 0.72 * room - distance
    else:
        plan[HALF, 0] = plan[HALF, 1] = min((1.0 if room > 2.24 * distance else 0.707) * distance - MARGIN, reach)
    cross_rectangle(medium, batch, row, plan, walls, (cos, sin), across, low, high)


@inlined
def _leave_disc(medium: Medium, batch: Batch, row: int, material: int, radius: float) -> None:
    if takes_source(medium, batch, row, radius * radius / 2, material):
        inner, angle = radius * green_radius(0.0, batch.stream)[0], math.tau * uniform(batch.stream)
        batch.source[row, PLACE] = batch.place[row, 0] + inner * math.cos(angle)
        batch.source[row, PLACE + 1] = batch.place[row, 1] + inner * math.sin(angle)
    angle = math.tau * variate_of(batch, row)
    batch.place[row, 0] += radius * math.cos(angle)
    batch.place[row, 1] += radius * math.sin(angle)


@inlined
def _mirrored_exit(share: float, variate: float) -> tuple[float, float, float]:
    """From (0, share) to the upper half of the unit circle, with a mirror below; and the chance that it was met."""
    start = complex(math.cos(math.tau * variate), math.sin(math.tau * variate))
    end = (start + 1j * share) / (1 - 1j * share * start)
    return end.real, abs(end.imag), 1 - 2 * share * abs(end.imag) / (1 + share * share)


@hot
def _leave_edge(
    medium: Medium,
    batch: Batch,
    row: int,
    centre: tuple[float, float, float, float],
    share: float,
    radius: float,
    own: int,
    other: int,
    piece: int,
) -> None:
    """A disc about a point of an edge, given with the direction that has the walker on its left."""
    x, y, cos, sin = centre
    stream, absorbs = batch.stream, piece >= 0 and medium.absorbs[piece]
    crossing = 0.0 if piece >= 0 else 1 / (1 + medium.conductivity[own] / medium.conductivity[other])
    if len(batch.source) and (medium.source_size[own] > 0 or (piece < 0 and medium.source_size[other] > 0)):
        inner, depth = green_radius(share, stream)
        u, v, met = _mirrored_exit(math.exp(-depth), uniform(stream))
        is_lost = uniform(stream) < (met if absorbs else met * crossing)
        time, v = (1 - share * share) * radius * radius / 2, -v if is_lost else v
        if not (is_lost and absorbs) and takes_source(medium, batch, row, time, other if is_lost else own):
            batch.source[row, PLACE] = x + inner * radius * (cos * u - sin * v)
            batch.source[row, PLACE + 1] = y + inner * radius * (sin * u + cos * v)

    variate = variate_of(batch, row)
    if absorbs:
        # ((1 + z) / (1 - z))² opens the half disc to a half plane, whose exit has Cauchy's law.
        start = 4 * math.atan(share)
        end = math.cos(start) + math.sin(start) * math.tan(math.pi * (variate - 0.5))
        root = math.sqrt(abs(end))
        u, v = ((root - 1) / (root + 1), 0.0) if end >= 0 else ((-end - 1) / (1 - end), 2 * root / (1 - end))
        batch.piece[row] = piece if end >= 0 else -1
    elif piece < 0 and len(batch.lead):
        # Half of the leads take each side, with a weight, since a chance may be far too small for them to resolve.
        u, v, met = _mirrored_exit(share, 2 * variate)
        batch.weight[row] *= 2 * (met * crossing if variate < 0.5 else 1 - met * crossing)
        v = -v if variate < 0.5 else v
    else:
        u, v, met = _mirrored_exit(share, variate)
        v = -v if piece < 0 and uniform(stream) < met * crossing else v
    u, v = radius * u, max(radius * v, MARGIN) if piece >= 0 and batch.piece[row] < 0 else radius * v
    batch.place[row, 0], batch.place[row, 1] = x + (cos * u - sin * v), y + (sin * u + cos * v)


@hot
def _leave_vertex(
    layout: Arrangement,
    fans: Fans,
    medium: Medium,
    batch: Batch,
    row: int,
    fan: int,
    apart: float,
    angle: float,
    radius: float,
) -> None:
    first, last, share = layout.first_ray[fan], layout.first_ray[fan + 1] - 1, apart / radius
    x, y, stream, times = layout.vertex[fan, 0], layout.vertex[fan, 1], batch.stream, medium.exit_times
    if fans.is_wedge[fan]:
        low, edge = layout.ray_angle[first], layout.ray_edge[first]
        sector = (x, y, layout.tree.lines[edge, 2], layout.tree.lines[edge, 3], layout.ray_angle[last] - low, radius)
        pieces = (layout.piece[edge], layout.piece[layout.ray_edge[last]])
        leave_wedge(medium, batch, row, sector, pieces, layout.ray_material[first], share, angle - low)
        return
    if len(batch.source) or fans.has_clock:
        inner, depth = green_radius(share, stream)
        end, ray, reached = turn(fans.rays, first, last, fans.mixing[fan], angle, depth, times, stream)
        if reached == 1:
            material = layout.ray_material[ray]
            time = (1 - share * share) * (radius / medium.pace[material]) ** 2 / 2
            if takes_source(medium, batch, row, min(time, batch.deadline[row] - batch.clock[row]), material):
                batch.source[row, PLACE] = x + inner * radius * math.cos(end)
                batch.source[row, PLACE + 1] = y + inner * radius * math.sin(end)
            advance_clock(batch, row, time)
    end, ray, reached = turn(fans.rays, first, last, fans.mixing[fan], angle, -log_of(share), times, stream)
    if reached < 1:
        batch.piece[row] = layout.piece[layout.ray_edge[ray]]
    else:
        end = min(max(end, layout.ray_angle[first] + MARGIN / radius), layout.ray_angle[last] - MARGIN / radius)
    batch.place[row, 0] = x + reached * radius * math.cos(end)
    batch.place[row, 1] = y + reached * radius * math.sin(end)
