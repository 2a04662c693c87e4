"""Steady steps and probes for one walker at a time, where the cover offers no tile."""

import math

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot, inlined
from mcpde.geometry.plane.edge_tree import edge_coordinates
from mcpde.kernels.rectangle.batch import Batch, set_probe, takes_probe, takes_source
from mcpde.kernels.rectangle.block import land
from mcpde.kernels.rectangle.order import Line, join
from mcpde.kernels.rectangle.sectors import from_edge, length, sector_exit, sector_offset
from mcpde.kernels.rectangle.steady_tables import SteadyTables
from mcpde.laws import half_disc, square, wedge
from mcpde.laws.square import MEAN_EXIT_TIME
from mcpde.laws.stream import uniform
from mcpde.tiling.corners import sector_clearance
from mcpde.tiling.cover import SECTOR_APPEAL, Cover
from mcpde.tiling.growth import MARGIN, SLACK, Four
from mcpde.tiling.local_tiles import settle_between, tile_at
from mcpde.tiling.tiles import FAR, INTERIOR, mirrored


@inlined
def _has_flux(wall: int, has_flux: Bools) -> bool:
    return wall < INTERIOR and len(has_flux) > 0 and has_flux[mirrored(wall)]


@hot
def cross_tile(
    cover: Cover,
    tables: SteadyTables,
    batch: Batch,
    row: int,
    x: float,
    y: float,
    variate: float,
    moved: Line,
    alive: int,
    stack: Ints,
) -> int:
    """One step by any means. Unless it is absorbed, the walker joins `moved`, whose length is returned."""
    lines, has_flux = cover.tree.lines, tables.has_flux
    cos, sin, gaps, walls, corner = tile_at(cover, x, y, stack)
    reach = batch.reach[row] if len(batch.reach) else FAR
    half, disc, disc_side = reach, 0.0, 0
    for side in range(4):
        if tables.any_flux and _has_flux(walls[side], has_flux):
            # A half disc on the wall has a Green function in closed form, which a mirrored square lacks.
            radius = min(gaps[(side + 1) % 4], gaps[(side + 3) % 4], gaps[side] + min(gaps[(side + 2) % 4], reach))
            if radius - gaps[side] > max(disc, gaps[side] / 2):
                disc, disc_side = radius - gaps[side], side
        if walls[side] >= INTERIOR or _has_flux(walls[side], has_flux):
            half = min(half, gaps[side])
        elif _has_flux(walls[(side + 2) % 4], has_flux):
            half = min(half, 2 * gaps[side] + gaps[(side + 2) % 4])
    least_room = SECTOR_APPEAL * max(half, disc)
    if tables.has_mirrors and corner >= 0 and sector_clearance(lines, cover.corners, corner, x, y) > least_room:
        along, height = edge_coordinates(lines, corner, x, y)
        radius = min(cover.corners.radius[corner], length(along, height) + reach)
        opening, before = cover.corners.opening[corner], cover.corners.before[corner]
        if batch.has_probes and batch.source.size:
            probe_sector(lines, batch, row, corner, 0.0, along, height, opening, radius)
        if tables.any_flux:
            share, angle = length(along, height) / radius, wedge.polar_angle(along, height, opening)
            inner = uniform(batch.stream)
            mass = radius * wedge.local_time_density(share, angle, opening, inner)
            probe_edge(lines, has_flux, batch, row, corner, inner * radius, mass)
            mass = radius * wedge.local_time_density(share, opening - angle, opening, inner)
            probe_edge(lines, has_flux, batch, row, before, lines[before, 4] - inner * radius, mass)
        along, height = sector_exit(along, height, opening, radius, variate)
        return join(moved, alive, row, *from_edge(lines, corner, along, height))

    if tables.any_flux and disc > half / 2:
        edge, radius = mirrored(walls[disc_side]), max(disc + gaps[disc_side] - MARGIN, MARGIN)
        foot, height = edge_coordinates(lines, edge, x, y)
        if batch.source.size:
            probe_sector(lines, batch, row, edge, foot, 0.0, height, math.pi, radius)
        share = min(max(height / radius, 0.0), 0.9)  # it is below 2/3, unless the disc is as small as the margin
        along, mass = radius * half_disc.wall_point(share, batch.stream), radius * half_disc.mean_local_time(share)
        probe_edge(lines, has_flux, batch, row, edge, foot + along, mass)
        along, height = sector_exit(0.0, height, math.pi, radius, variate)
        return join(moved, alive, row, *from_edge(lines, edge, foot + along, height))

    if batch.has_probes and batch.source.size and takes_source(batch, row, MEAN_EXIT_TIME * half * half):
        probe_square(batch, row, x, y, cos, sin, half, gaps)
    shift_u, shift_v = square.exit_place(variate)
    u, v = settle_between(half * shift_u, gaps[2], gaps[0]), settle_between(half * shift_v, gaps[3], gaps[1])
    x, y, side = x + (cos * u - sin * v), y + (sin * u + cos * v), int(4 * variate)
    if walls[side] >= 0 and gaps[side] - half <= SLACK and land(lines, batch, walls[side], row, x, y):
        return alive
    return join(moved, alive, row, x, y)


@hot
def probe_square(batch: Batch, row: int, x: float, y: float, cos: float, sin: float, half: float, gaps: Four) -> None:
    u, v = square.green_point(batch.stream)
    u, v = settle_between(half * u, gaps[2], gaps[0]), settle_between(half * v, gaps[3], gaps[1])
    set_probe(batch.source, row, x + cos * u - sin * v, y + sin * u + cos * v, 0.0, 1.0, -1)


@inlined
def probe_sector(
    lines: Floats,
    batch: Batch,
    row: int,
    edge: int,
    vertex: float,
    along: float,
    height: float,
    opening: float,
    radius: float,
) -> None:
    """Of the source. The sector's vertex lies at `vertex` along its first edge, and the walker is given from there."""
    share = length(along, height) / radius
    if takes_source(batch, row, (1 - share * share) * radius * radius / 2):
        inner, turn = wedge.green_point(share, wedge.polar_angle(along, height, opening), opening, batch.stream)
        along, height = sector_offset(inner * radius, turn, opening)
        x, y = from_edge(lines, edge, vertex + along, height)
        set_probe(batch.source, row, x, y, 0.0, 1.0, -1)


@inlined
def probe_edge(lines: Floats, has_flux: Bools, batch: Batch, row: int, edge: int, along: float, mass: float) -> None:
    if has_flux[edge] and takes_probe(batch.flux, row, mass, batch.stream):
        x, y = from_edge(lines, edge, along, 0.0)
        set_probe(batch.flux, row, x, y, 0.0, 1.0, edge)
