"""Steps about a corner between reflecting edges, for walks with a clock, a drift or Robin walls."""

from mcpde.arrays import Floats
from mcpde.compiled import hot, inlined
from mcpde.geometry.plane.edge_tree import edge_coordinates
from mcpde.kernels.rectangle.batch import Batch, set_probe, takes_probe
from mcpde.kernels.rectangle.motion import ESCAPE, Motion, advance_clock, takes_timed_source
from mcpde.kernels.rectangle.sectors import from_edge, length, sector_offset
from mcpde.laws import wedge
from mcpde.laws.square import MEAN_EXIT_TIME
from mcpde.laws.stream import uniform
from mcpde.tiling.cover import Cover
from mcpde.tiling.tiles import FAR

# A corner, and a walker's radius and angle there.
Polar = tuple[int, float, float]


@inlined
def cross_corner(
    cover: Cover, motion: Motion, batch: Batch, row: int, corner: int, half: float, variate: float
) -> bool:
    """Takes a step about the corner's vertex, if that goes further than a square with this half side."""
    lines, opening, tip = cover.tree.lines, cover.corners.opening[corner], motion.tip[corner]
    along, height = edge_coordinates(lines, corner, batch.place[row, 0], batch.place[row, 1])
    start = length(along, height)
    room = min((tip or cover.corners.radius[corner]) - start, batch.reach[row] if len(batch.reach) else FAR)
    if room < half if tip else room * room < ESCAPE * MEAN_EXIT_TIME * half * half:
        return False
    polar = (corner, start, wedge.polar_angle(along, height, opening))
    if tip:
        end, angle = _cross_tip(lines, motion, batch, row, polar, cover.corners.before[corner], opening, room, variate)
    else:
        end, angle = _wait(lines, batch, row, polar, opening, room)
    batch.place[row, 0], batch.place[row, 1] = from_edge(lines, corner, *sector_offset(end, angle, opening))
    return True


@hot
def _wait(lines: Floats, batch: Batch, row: int, polar: Polar, opening: float, room: float) -> tuple[float, float]:
    """A step of a fixed time, too short to reach the sector's arc."""
    corner, start, angle = polar
    left = batch.deadline[row] - batch.clock[row]
    elapsed = min(room * room / ESCAPE, left)
    if batch.has_probes and takes_timed_source(batch, row, elapsed):
        moment = elapsed * uniform(batch.stream)
        inner, turn = wedge.after_time(start, angle, opening, moment, batch.stream)
        x, y = from_edge(lines, corner, *sector_offset(min(inner, start + room), turn, opening))
        set_probe(batch.source, row, x, y, batch.clock[row] + moment, 1.0, -1)
    advance_clock(batch, row, elapsed, elapsed >= left)
    end, angle = wedge.after_time(start, angle, opening, elapsed, batch.stream)
    return min(end, start + room), angle


@hot
def _cross_tip(
    lines: Floats,
    motion: Motion,
    batch: Batch,
    row: int,
    polar: Polar,
    before: int,
    opening: float,
    room: float,
    variate: float,
) -> tuple[float, float]:
    """A step to the arc. It takes its mean time and ignores the drift, so with either the sector must be tiny."""
    corner, start, angle = polar
    radius, stream = start + room, batch.stream
    share, elapsed = start / radius, (radius * radius - start * start) / 2
    leaks = (motion.leak[corner] * radius, motion.leak[before] * radius)
    if batch.has_probes and takes_timed_source(batch, row, elapsed):
        inner, turn = wedge.green_point(share, angle, opening, stream)
        x, y = from_edge(lines, corner, *sector_offset(inner * radius, turn, opening))
        kept = wedge.kept_weight(share, angle, opening, inner, turn, leaks, stream)
        set_probe(batch.source, row, x, y, batch.clock[row], kept, -1)
    for side, edge in enumerate((corner, before)):
        if batch.has_probes and motion.has_flux[edge]:
            inner = uniform(stream)
            mass = radius * wedge.local_time_density(share, opening - angle if side else angle, opening, inner)
            if takes_probe(batch.flux, row, batch.weight[row] * mass, stream):
                x, y = from_edge(lines, edge, lines[edge, 4] - inner * radius if side else inner * radius, 0.0)
                kept = wedge.kept_weight(share, angle, opening, inner, side * opening, leaks, stream)
                set_probe(batch.flux, row, x, y, batch.clock[row], kept, edge)
    end_angle = wedge.exit_angle(share * share, angle, opening, variate)
    batch.weight[row] *= wedge.kept_weight(share, angle, opening, 1.0, end_angle, leaks, stream)
    advance_clock(batch, row, elapsed, False)
    return radius, end_angle
