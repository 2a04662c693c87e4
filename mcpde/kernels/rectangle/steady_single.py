"""Steady steps and probes for one walker at a time: on walls with flux, and where the cover offers nothing."""

import math

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot, inlined
from mcpde.geometry.plane.edge_tree import edge_coordinates
from mcpde.kernels.rectangle.batch import Batch, set_probe, takes_probe, takes_source
from mcpde.kernels.rectangle.block import land
from mcpde.kernels.rectangle.order import Line, join
from mcpde.kernels.rectangle.sectors import from_edge, length, sector_exit, sector_offset
from mcpde.kernels.rectangle.steady_tables import SteadyTables
from mcpde.laws import square, wedge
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
        if batch.has_probes and _has_flux(walls[side], has_flux):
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
        if batch.has_probes:
            probe_corner(cover, has_flux, batch, row, corner, x, y, radius)
        along, height = sector_exit(along, height, cover.corners.opening[corner], radius, variate)
        return join(moved, alive, row, *from_edge(lines, corner, along, height))

    if tables.has_mirrors and batch.has_probes and disc > half / 2:
        edge, radius = mirrored(walls[disc_side]), max(disc + gaps[disc_side] - MARGIN, MARGIN)
        foot, height = edge_coordinates(lines, edge, x, y)
        _probe_sector(lines, has_flux, batch, row, (edge, edge), foot, 0.0, height, math.pi, radius)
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
def probe_corner(
    cover: Cover, has_flux: Bools, batch: Batch, row: int, corner: int, x: float, y: float, radius: float
) -> None:
    lines, edges = cover.tree.lines, (corner, cover.corners.before[corner])
    along, height = edge_coordinates(lines, corner, x, y)
    _probe_sector(lines, has_flux, batch, row, edges, 0.0, along, height, cover.corners.opening[corner], radius)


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
    in_source = batch.source.size > 0 and takes_source(batch, row, (1 - share * share) * radius * radius / 2)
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
