"""Walks with no clock and no drift, where only places matter.

All walkers take one step a pass. The passes are short loops whose rounds do not wait for each other, and the
rare cases are set aside for loops of their own, so the processor overlaps many walkers.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot, inlined, unsigned
from mcpde.geometry.edge_tree import STACK, edge_coordinates
from mcpde.kernels.rectangle.batch import (
    STEPS_PER_CALL,
    TOTAL,
    Batch,
    fill_leads,
    is_balancing,
    set_probe,
    sort_along_curve,
    takes_probe,
)
from mcpde.kernels.rectangle.sectors import from_edge, length, sector_offset
from mcpde.laws import square, wedge
from mcpde.laws.square import MEAN_EXIT_TIME
from mcpde.laws.stream import uniform
from mcpde.tiling.corners import sector_room
from mcpde.tiling.cover import SECTOR_APPEAL, Cover, locate
from mcpde.tiling.growth import SLACK, outward
from mcpde.tiling.rooms import absorb, fold, keep_inside, room_at, settle_between
from mcpde.tiling.tiles import COS, FAR, FOLD, INTERIOR, SIDES, SIN, STEP, is_usable, largest_square, mirrored

BLOCK = 512  # walkers at a time, so that the lists stay in the fastest cache
ALONG, HEIGHT, OPENING, RADIUS, LEAD = range(5)


class Scratch(NamedTuple):
    rows: Ints
    sorted_rows: Ints
    keys: Ints
    starts: Ints
    leads: Floats
    shifts: Floats  # (2, BLOCK)
    aside: Ints  # (2, BLOCK): position in the block, and cell
    landed: Ints  # (2, BLOCK): row, and edge
    sectors: Floats  # (5, BLOCK)
    in_sectors: Ints  # (2, BLOCK): row, and corner
    stack: Ints


def new_scratch(batch: Batch) -> Scratch:
    count = len(batch.place)
    sorting = count if len(batch.curve) else 0
    lists = np.empty((3, 2, BLOCK + 1), np.int32)
    return Scratch(
        np.arange(count + 1, dtype=np.int32),
        np.empty(sorting, np.int32),
        np.empty(sorting, np.int32),
        np.empty(min(len(batch.curve), 2 * count) + 1, np.int32),
        np.empty(count),
        np.empty((2, BLOCK)),
        lists[0],
        lists[1],
        np.empty((5, BLOCK)),
        lists[2],
        np.empty(STACK, np.int64),
    )


@hot
def walk(cover: Cover, has_flux: Bools, has_mirrors: bool, batch: Batch, scratch: Scratch) -> int:
    """Returns the number of steps taken."""
    count, steps = len(batch.place), 0
    while count and steps < (1 if len(batch.reach) else STEPS_PER_CALL):
        rows = scratch.rows
        if is_balancing(batch, count):
            sort_along_curve(cover, batch, rows, count, scratch.keys, scratch.starts, scratch.sorted_rows)
            rows = scratch.sorted_rows
        fill_leads(batch, scratch.leads, count)
        steps, alive = steps + count + 16, 0
        for start in range(0, count, BLOCK):
            end = min(start + BLOCK, count)
            _step_block(cover, has_flux, has_mirrors, batch, scratch, rows[start:end], scratch.leads[start:end])
            for row in rows[start:end]:
                scratch.rows[unsigned(alive)] = row
                alive += batch.piece[unsigned(row)] < 0
        count = alive
    return steps


@hot
def _step_block(
    cover: Cover, has_flux: Bools, has_mirrors: bool, batch: Batch, scratch: Scratch, rows: Ints, leads: Floats
) -> None:
    shift_u, shift_v, lines = scratch.shifts[0], scratch.shifts[1], cover.tree.lines
    for i in range(len(leads)):
        shift_u[i], shift_v[i] = square.exit_place(leads[i])
    aside, landed = _cross_tiles(cover, has_flux, has_mirrors, batch, scratch, rows, leads)
    for i in range(landed):
        row, edge = unsigned(scratch.landed[0, i]), unsigned(scratch.landed[1, i])
        if absorb(lines, edge, batch.place, row):
            batch.piece[row] = edge

    waiting = 0
    for k in range(aside):
        i, corner = scratch.aside[0, k], cover.cell_corner[scratch.aside[1, k]]
        row = rows[i]
        x, y = batch.place[row, 0], batch.place[row, 1]
        if corner < 0 or sector_room(lines, cover.corners, corner, x, y) < cover.corners.radius[corner] / 16:
            corner = _cross_room(cover, has_flux, batch, row, leads[i], scratch.stack)
        if corner >= 0:
            along, height = edge_coordinates(lines, corner, x, y)
            opening, radius = cover.corners.opening[corner], cover.corners.radius[corner]
            if len(batch.reach):
                radius = min(radius, length(along, height) + batch.reach[row])
            if len(has_flux) or batch.source.size:
                edges = (corner + 0, cover.corners.before[corner])
                _probe_sector(lines, has_flux, batch, row, edges, 0.0, along, height, opening, radius)
            for column, value in enumerate((along, height, opening, radius, leads[i])):
                scratch.sectors[column, waiting] = value
            scratch.in_sectors[0, waiting], scratch.in_sectors[1, waiting] = row, corner
            waiting += 1

    _cross_sectors(scratch.sectors, waiting, shift_u, shift_v)
    for i in range(waiting):
        row, corner = unsigned(scratch.in_sectors[0, i]), unsigned(scratch.in_sectors[1, i])
        batch.place[row, 0], batch.place[row, 1] = from_edge(lines, corner, shift_u[i], shift_v[i])


@hot
def _cross_tiles(
    cover: Cover, has_flux: Bools, has_mirrors: bool, batch: Batch, scratch: Scratch, rows: Ints, leads: Floats
) -> tuple[int, int]:
    """One square for each walker whose cell has a tile. Lists those set aside, and those on an absorbing side."""
    place, tiles, walls, aside, landed = batch.place, cover.tiles, cover.walls, 0, 0
    for i in range(len(rows)):
        row = unsigned(rows[i])
        x, y = place[row, 0], place[row, 1]
        cell = locate(cover, x, y)
        entry = cover.cell_tile[unsigned(cell)]
        tile = unsigned(max(entry, 0))
        cos, sin = tiles[tile, COS], tiles[tile, SIN]
        u, v, _, _ = outward(cos, sin, x, y)
        if (entry < 0) | (not is_usable(tiles, tile, u, v)) or (len(has_flux) and _any_flux(walls[tile], has_flux)):
            scratch.aside[0, aside], scratch.aside[1, aside] = i, cell
            aside += 1
            continue
        half = largest_square(tiles, tile, u, v)
        if len(batch.reach):
            half = min(half, batch.reach[row])
        if batch.source.size and _takes_source(batch, row, MEAN_EXIT_TIME * half * half):
            sides = tiles[tile, SIDES:]
            _probe_square(batch, row, cos, sin, half, (sides[0] - u, sides[1] - v, sides[2] + u, sides[3] + v))
        shift_u, shift_v = scratch.shifts[0, i], scratch.shifts[1, i]
        u, v, side = u + half * shift_u, v + half * shift_v, unsigned(4 * leads[i])
        reached = u * np.trunc(shift_u) + v * np.trunc(shift_v)
        scratch.landed[0, unsigned(landed)], scratch.landed[1, unsigned(landed)] = row, walls[tile, side]
        landed += (walls[tile, side] >= 0) & (abs(reached - tiles[tile, STEP + side]) <= SLACK)
        limits = STEP
        if has_mirrors:
            limits = SIDES
            u = fold(u, -tiles[tile, SIDES + 2], tiles[tile, SIDES], tiles[tile, FOLD])
            v = fold(v, -tiles[tile, SIDES + 3], tiles[tile, SIDES + 1], tiles[tile, FOLD + 1])
        u = keep_inside(u, -tiles[tile, limits + 2], tiles[tile, limits])
        v = keep_inside(v, -tiles[tile, limits + 3], tiles[tile, limits + 1])
        place[row, 0], place[row, 1] = cos * u - sin * v, sin * u + cos * v
    return aside, landed


@hot
def _cross_sectors(sectors: Floats, count: int, along: Floats, height: Floats) -> None:
    for i in range(count):
        start = (sectors[ALONG, i], sectors[HEIGHT, i])
        along[i], height[i] = _sector_exit(*start, sectors[OPENING, i], sectors[RADIUS, i], sectors[LEAD, i])


@inlined
def _sector_exit(along: float, height: float, opening: float, radius: float, lead: float) -> tuple[float, float]:
    share_squared, angle = (
        (along * along + height * height) / (radius * radius),
        wedge.polar_angle(along, height, opening),
    )
    return sector_offset(radius, wedge.exit_angle(share_squared, angle, opening, lead), opening)


@inlined
def _has_flux(wall: int, has_flux: Bools) -> bool:
    return wall < INTERIOR and len(has_flux) > 0 and has_flux[mirrored(wall)]


@inlined
def _any_flux(walls: Ints, has_flux: Bools) -> bool:
    found = False
    for side in range(4):
        found |= _has_flux(walls[side], has_flux)
    return found


@hot
def _cross_room(cover: Cover, has_flux: Bools, batch: Batch, row: int, lead: float, stack: Ints) -> int:
    """One step by any means. If a sector is the best, the step is left to the caller, and its corner returned."""
    lines, x, y = cover.tree.lines, batch.place[row, 0], batch.place[row, 1]
    cos, sin, gaps, walls, corner = room_at(cover, x, y, stack)
    reach = batch.reach[row] if len(batch.reach) else FAR
    half, disc, disc_side = reach, 0.0, 0
    for side in range(4):
        if _has_flux(walls[side], has_flux):
            # A half disc on the wall has a Green function in closed form, which a mirrored square lacks.
            radius = min(gaps[(side + 1) % 4], gaps[(side + 3) % 4], gaps[side] + min(gaps[(side + 2) % 4], reach))
            if radius - gaps[side] > disc:
                disc, disc_side = radius - gaps[side], side
        if walls[side] >= INTERIOR or _has_flux(walls[side], has_flux):
            half = min(half, gaps[side])
        elif _has_flux(walls[(side + 2) % 4], has_flux):
            half = min(half, 2 * gaps[side] + gaps[(side + 2) % 4])
    if corner >= 0 and sector_room(lines, cover.corners, corner, x, y) > SECTOR_APPEAL * max(half, disc):
        return corner

    if disc > half / 2:
        edge, radius = mirrored(walls[disc_side]), (disc + gaps[disc_side]) * (1 - 1e-9)
        foot, height = edge_coordinates(lines, edge, x, y)
        _probe_sector(lines, has_flux, batch, row, (edge, edge), foot, 0.0, height, math.pi, radius)
        along, height = _sector_exit(0.0, height, math.pi, radius, lead)
        batch.place[row, 0], batch.place[row, 1] = from_edge(lines, edge, foot + along, height)
        return -1

    if batch.source.size and _takes_source(batch, row, MEAN_EXIT_TIME * half * half):
        _probe_square(batch, row, cos, sin, half, gaps)
    shift_u, shift_v = square.exit_place(lead)
    u, v = settle_between(half * shift_u, gaps[2], gaps[0]), settle_between(half * shift_v, gaps[3], gaps[1])
    batch.place[row, 0], batch.place[row, 1] = x + (cos * u - sin * v), y + (sin * u + cos * v)
    side = int(4 * lead)
    if walls[side] >= 0 and gaps[side] - half <= SLACK and absorb(lines, walls[side], batch.place, row):
        batch.piece[row] = walls[side]
    return -1


@inlined
def _takes_source(batch: Batch, row: int, mass: float) -> bool:
    if batch.place_probes:
        return takes_probe(batch.source, row, mass, batch.stream)
    batch.source[TOTAL, row] += mass
    return False


@hot
def _probe_square(batch: Batch, row: int, cos: float, sin: float, half: float, gaps: tuple[float, ...]) -> None:
    u, v = square.green_point(batch.stream)
    u, v = settle_between(half * u, gaps[2], gaps[0]), settle_between(half * v, gaps[3], gaps[1])
    x, y = batch.place[row, 0] + cos * u - sin * v, batch.place[row, 1] + sin * u + cos * v
    set_probe(batch.source, row, x, y, 0.0, 1.0, -1)


@hot
def _probe_sector(
    lines: Floats,
    has_flux: Bools,
    batch: Batch,
    row: int,
    edges: tuple[int, int],
    vertex: float,
    along: float,
    height: float,
    opening: float,
    radius: float,
) -> None:
    """The sector's vertex lies at `vertex` along the first of its `edges`, and the walker is given relative to it."""
    share = length(along, height) / radius
    in_source = batch.source.size > 0 and _takes_source(batch, row, (1 - share * share) * radius * radius / 2)
    if not (in_source or len(has_flux)):
        return
    angle = wedge.polar_angle(along, height, opening)
    if in_source:
        inner, turn = wedge.green_point(share, angle, opening, batch.stream)
        along, height = sector_offset(inner * radius, turn, opening)
        x, y = from_edge(lines, edges[0], vertex + along, height)
        set_probe(batch.source, row, x, y, 0.0, 1.0, -1)
    for side in range(2 if len(has_flux) else 0):
        edge, inner = edges[side], uniform(batch.stream)
        if has_flux[edge]:
            mass = radius * wedge.local_time_density(share, opening - angle if side else angle, opening, inner)
            if takes_probe(batch.flux, row, mass, batch.stream):
                origin = vertex if side == 0 or edge == edges[0] else lines[edge, 4]
                x, y = from_edge(lines, edge, origin + (1 - 2 * side) * inner * radius, 0.0)
                set_probe(batch.flux, row, x, y, 0.0, 1.0, edge)
